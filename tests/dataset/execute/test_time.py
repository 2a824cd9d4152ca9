"""Time-lapses, animations and videos."""

from types import SimpleNamespace

import numpy as np
import pytest

import histretinex as hr
from histretinex.dataset.execute import enhancer
from histretinex.io import read_picture
from tests.dataset.trees import contents, pixels, plant
from tests.io.kinds import write_animation
from tests.io.video import clips

FRAMES = [f"frame{number}.png" for number in range(1, 13)]


@pytest.fixture
def lapse(tmp_path):
    return plant(tmp_path / "lapse", *FRAMES, "other/1.png")


def test_a_folder_is_one_sequence_in_natural_order(lapse, out):
    (lapse / "frame3b.png").touch()
    (lapse / "frame5.txt").write_text("label")
    summary = hr.enhance_files(lapse, out, sequence=True, smoothing=5, copy_others=True, gamma=2.2)
    assert (summary.enhanced, summary.copied, len(summary.failed)) == (13, 1, 1)
    frames = [pixels(lapse / name) for name in FRAMES]
    found = [pixels(out / name) for name in FRAMES]
    assert np.array_equal(found, list(hr.enhance_stream(frames, smoothing=5, gamma=2.2)))
    assert not np.array_equal(found, hr.enhance_batch(frames, gamma=2.2))
    alone = hr.enhance(pixels(lapse / "other/1.png"), gamma=2.2)
    assert np.array_equal(pixels(out / "other/1.png"), alone)


def test_a_resumed_sequence_equals_an_unbroken_one(lapse, out):
    hr.enhance_files(lapse, out, sequence=True, gamma=2.2)
    unbroken = contents(out)
    for name in FRAMES[4:9:2]:
        (out / name).unlink()
    assert hr.enhance_files(lapse, out, sequence=True, gamma=2.2).enhanced == 3
    assert contents(out) == unbroken


def test_removing_a_frame_redoes_those_after_it(lapse, out):
    hr.enhance_files(lapse, out, sequence=True)
    (lapse / "frame9.png").unlink()
    assert hr.enhance_files(lapse, out, sequence=True).enhanced == 3


def test_an_animation_is_smoothed_as_one_sequence(tmp_path):
    write_animation(tmp_path / "a.png")
    frames = [frame.pixels for frame in read_picture(tmp_path / "a.png").frames]
    results = []
    for smoothing in (0, 12):
        hr.enhance_files("a.png", "b.png", smoothing=smoothing, gamma=2.2)
        results.append([frame.pixels for frame in read_picture(tmp_path / "b.png").frames])
        expected = hr.enhance_stream(frames, smoothing=smoothing, gamma=2.2)
        assert np.array_equal(results[-1], list(expected))
    assert not np.array_equal(*results)


def test_videos_in_a_folder(photos, out):
    old = clips.contents(clips.make_clip(photos / "clip.MP4", sound="aac"))
    clips.make_clip(photos / "old.flv")
    (photos / "cut.mp4").write_bytes((photos / "clip.MP4").read_bytes()[:-500])
    summary = hr.enhance_files(photos, out, format="png")
    assert list(summary.failed) == [photos / "cut.mp4"]
    assert contents(out).keys() == {"a.png", "b.png", "trip/c.png", "clip.MP4", "old.mp4"}
    new = clips.contents(out / "clip.MP4")
    assert (new.times, new.sound_packets) == (old.times, old.sound_packets)
    before, after = (clip.frames[0].to_ndarray(format="rgb24").mean() for clip in (old, new))
    assert after > 2 * before


def test_max_pixels_bounds_a_videos_frames(tmp_path):
    clip = clips.make_clip(tmp_path / "clip.mp4")
    assert "pixels" in hr.enhance_files(clip, "out.mp4", max_pixels=99).failed[clip]


def test_a_video_goes_to_the_container_that_is_named(tmp_path):
    clips.make_clip(tmp_path / "clip.mp4")
    hr.enhance_files("clip.mp4", "clip.mkv")
    assert (tmp_path / "clip.mkv").read_bytes().startswith(b"\x1a\x45\xdf\xa3")
    assert (
        "use one of .mp4" in hr.enhance_files("clip.mp4", "clip.jpg").failed[tmp_path / "clip.mp4"]
    )
    assert contents(tmp_path).keys() == {"clip.mp4", "clip.mkv"}


@pytest.mark.parametrize("device", [[0, 1, 2], "cuda:0,cuda:1,cuda:2"])
def test_videos_take_turns_on_the_gpus(tmp_path, out, monkeypatch, device):
    for number in range(6):
        clips.make_clip(tmp_path / f"{number}.mp4")
        (tmp_path / f"{number}.txt").write_text("label")
    gpus, used = SimpleNamespace(name="gpus", on_host=False), []
    monkeypatch.setattr(enhancer.registry, "choose", lambda *_, **__: gpus)
    monkeypatch.setattr(enhancer.registry, "is_registered", lambda _: False)
    monkeypatch.setattr(
        enhancer.api, "enhance_stream", lambda frames, device, **_: used.append(device) or frames
    )
    assert hr.enhance_files(tmp_path, out, device=device, copy_others=True).enhanced == 6
    assert sorted(str(one)[-1] for one in used) == list("001122")
