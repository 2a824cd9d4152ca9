import itertools
import sys
import threading

import av
import numpy as np
import pytest

from histretinex.errors import FileError, MissingExtraError

from .clips import contents, make_clip, planes, rewrite

GRAIN = (np.random.default_rng(0).integers(30, 200, (48, 64)), 128, 128)


@pytest.fixture
def clip(tmp_path):
    return make_clip(tmp_path / "in.mp4", times=range(0, 1600, 40), sound="aac")


@pytest.fixture(autouse=True)
def no_thread_is_left_running():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


def test_progress_counts_the_frames(clip, tmp_path):
    calls = []
    rewrite(clip, tmp_path / "out.mp4", progress=lambda *call: calls.append(call))
    assert calls == [(done, 40) for done in range(1, 41)]


def test_the_transform_may_read_ahead_and_reuse_its_buffer(clip, tmp_path):
    def transform(frames):
        buffer = np.empty((48, 64, 3), np.uint8)
        for frame in list(frames):
            buffer[...] = frame
            yield buffer

    rewrite(clip, tmp_path / "out.mp4", transform)
    before, after = contents(clip), contents(tmp_path / "out.mp4")
    assert after.times == before.times
    old, new = ([planes(f)[0].mean() for f in c.frames] for c in (before, after))
    assert new == pytest.approx(old, abs=0.8)


def test_the_stages_overlap_and_decoding_stays_only_a_little_ahead(clip, tmp_path, monkeypatch):
    from histretinex.intake.video_frames import Converter

    decoded, leads = [], []
    decoding_ahead, transform_ahead = threading.Event(), threading.Event()
    unpack, pack = Converter.unpack, Converter.pack

    def counting_unpack(self, frame):
        decoded.append(frame.pts)
        if len(decoded) == 2:
            decoding_ahead.set()
        return unpack(self, frame)

    def waiting_pack(self, *arguments):
        assert transform_ahead.wait(30)
        return pack(self, *arguments)

    def transform(frames):
        for index, frame in enumerate(frames):
            assert decoding_ahead.wait(30)
            if index == 1:
                transform_ahead.set()
            leads.append(len(decoded) - index)
            yield frame

    monkeypatch.setattr(Converter, "unpack", counting_unpack)
    monkeypatch.setattr(Converter, "pack", waiting_pack)
    rewrite(clip, tmp_path / "out.mp4", transform)
    assert max(leads) < 10


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        (lambda frames: itertools.islice(frames, 5), "stopped after 5 frames"),
        (lambda frames: (copy for frame in frames for copy in (frame, frame)), "more frames"),
        (lambda frames: (frame / 255 for frame in frames), "returned float64"),
    ],
)
def test_a_transform_that_loses_or_reshapes_frames_is_an_error(clip, tmp_path, transform, message):
    with pytest.raises(ValueError, match=message):
        rewrite(clip, tmp_path / "out.mp4", transform)


def test_an_interruption_stops_the_run(clip, tmp_path):
    def interrupted(frames):
        yield from itertools.islice(frames, 9)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rewrite(clip, tmp_path / "out.mp4", interrupted)


@pytest.mark.parametrize("kept", [0.5, 0.97])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".mp4", {}),
        (".mp4", {"movflags": "faststart"}),
        (".mp4", {"movflags": "frag_keyframe+empty_moov"}),
        (".mkv", {}),
        (".avi", {}),
        (".ts", {}),
        (".flv", {}),
    ],
)
def test_a_truncated_video_is_an_error(tmp_path, suffix, options, kept):
    whole = make_clip(tmp_path / f"in{suffix}", options=options, yuv=GRAIN, gop_size=1)
    assert rewrite(whole, tmp_path / "whole.mp4") == []
    cut = tmp_path / f"cut{suffix}"
    cut.write_bytes(whole.read_bytes()[: int(kept * whole.stat().st_size)])
    with pytest.raises(FileError, match="truncated"):
        rewrite(cut, tmp_path / "out.mp4")


def test_damage_in_the_middle_is_an_error(tmp_path):
    clip = make_clip(tmp_path / "in.mp4", yuv=GRAIN, gop_size=1)
    content = bytearray(clip.read_bytes())
    middle = len(content) // 2
    content[middle : middle + 4000] = bytes(4000)
    clip.write_bytes(content)
    with pytest.raises(FileError, match="damaged"):
        rewrite(clip, tmp_path / "out.mp4")


def test_a_live_recording_and_a_makers_trailer_are_not_truncation(clip, tmp_path):
    live = make_clip(tmp_path / "live.mkv", options={"live": "1"})
    clip.write_bytes(clip.read_bytes() + b"a trailer that is not a box")
    for source, count in ((live, 12), (clip, 40)):
        rewrite(source, tmp_path / "out.mp4")
        assert len(contents(tmp_path / "out.mp4").frames) == count


def test_a_change_of_size_is_scaled_and_reported(tmp_path):
    first = make_clip(tmp_path / "first.h264")
    second = make_clip(tmp_path / "second.h264", size=(32, 32))
    first.write_bytes(first.read_bytes() + second.read_bytes())
    assert "scaled to 64×48" in rewrite(first, tmp_path / "out.mp4")[0]
    assert [frame.width for frame in contents(tmp_path / "out.mp4").frames] == [64] * 24


def test_sound_alone_is_refused(clip, tmp_path):
    with av.open(str(clip)) as source, av.open(str(tmp_path / "sound.mp4"), "w") as output:
        packet = next(source.demux(audio=0))
        packet.stream = output.add_stream_from_template(packet.stream)
        output.mux(packet)
    with pytest.raises(FileError, match="no video track"):
        rewrite(tmp_path / "sound.mp4", tmp_path / "out.mp4")


def test_bad_targets_are_refused(clip, tmp_path):
    content = clip.read_bytes()
    with pytest.raises(FileError, match="the output is the input"):
        rewrite(clip, clip)
    with pytest.raises(FileError, match=r"'\.png'; use one of \.mp4"):
        rewrite(clip, tmp_path / "out.png")
    with pytest.raises(FileError, match="could not be written"):
        rewrite(clip, tmp_path / "absent" / "out.mp4")
    assert clip.read_bytes() == content


def test_the_missing_extra_is_named(clip, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(MissingExtraError, match=r"histretinex\[video\]"):
        rewrite(clip, tmp_path / "out.mp4")


def test_the_bytes_do_not_depend_on_what_freed_memory_holds(tmp_path):
    clip, rng, results = make_clip(tmp_path / "in.mp4"), np.random.default_rng(0), set()
    for _ in range(12):
        litter = [rng.bytes(size) for size in rng.integers(100, 90_000, 300)]
        del litter
        rewrite(clip, tmp_path / "out.mp4", lambda frames: (frame * 4 for frame in frames))
        results.add((tmp_path / "out.mp4").read_bytes())
    assert len(results) == 1
