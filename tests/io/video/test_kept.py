from fractions import Fraction

import av
import numpy as np
import pytest

from histretinex.io.video import VIDEO_SUFFIXES

from .clips import contents, make_clip, planes, rewrite

UNEVEN = [0, 40, 50, 130, 170, 400, 420, 440]


@pytest.mark.parametrize("suffix", VIDEO_SUFFIXES)
def test_every_container_gets_every_frame_in_order(tmp_path, suffix):
    clip, target = make_clip(tmp_path / "in.mp4", sound="aac"), tmp_path / f"out{suffix}"
    rewrite(clip, target, lambda frames: (2 * frame for frame in frames))
    before, after = contents(clip), contents(target)
    assert after.sound_packets
    old, new = ([planes(f)[0].mean() - 16 for f in c.frames] for c in (before, after))
    assert new == pytest.approx(2 * np.array(old), abs=1.5)


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm"])
def test_a_variable_frame_rate_is_kept(tmp_path, suffix):
    rewrite(make_clip(tmp_path / "in.mkv", times=UNEVEN), tmp_path / f"out{suffix}")
    assert contents(tmp_path / f"out{suffix}").times == [Fraction(t, 1000) for t in UNEVEN]


def test_avi_reports_that_it_cannot_hold_a_variable_rate(tmp_path):
    [note] = rewrite(make_clip(tmp_path / "in.mkv", times=UNEVEN), tmp_path / "out.avi")
    assert "retimed" in note
    assert len(contents(tmp_path / "out.avi").frames) == len(UNEVEN)


def test_reordered_frames_in_avi_come_out_evenly(tmp_path):
    assert rewrite(make_clip(tmp_path / "in.avi"), tmp_path / "out.mp4") == []
    assert set(np.diff(contents(tmp_path / "out.mp4").times)) == {Fraction(1, 25)}


def test_a_broadcast_clock_does_not_become_a_wait(tmp_path):
    clip = make_clip(tmp_path / "in.ts", sound="mp2", options={"output_ts_offset": "3600"})
    rewrite(clip, tmp_path / "out.mkv")
    assert contents(clip).times[0] >= 3600
    assert contents(tmp_path / "out.mkv").duration < 600_000


@pytest.mark.parametrize(("sound", "suffix"), [("aac", ".mp4"), ("pcm_s16le", ".mov")])
def test_sound_is_copied(tmp_path, sound, suffix):
    clip = make_clip(tmp_path / "in.mov", sound=sound)
    assert rewrite(clip, tmp_path / f"out{suffix}") == []
    before, after = contents(clip), contents(tmp_path / f"out{suffix}")
    assert b"".join(after.sound_packets) == b"".join(before.sound_packets)
    assert after.duration == before.duration


@pytest.mark.parametrize(("suffix", "codec"), [(".mp4", "aac"), (".webm", "opus")])
def test_sound_is_re_encoded_where_it_must_be(tmp_path, suffix, codec):
    notes = rewrite(make_clip(tmp_path / "in.mov", sound="pcm_s16le"), tmp_path / f"out{suffix}")
    assert notes == [f"pcm_s16le sound was re-encoded as {codec}"]
    with av.open(str(tmp_path / f"out{suffix}")) as video:
        samples = np.hstack([frame.to_ndarray()[0] for frame in video.decode(audio=0)])
    assert 23040 <= len(samples) < 23040 + 1024
    error = samples[:23040] - 8000 / 32768 * np.sin(np.arange(23040) * 0.06)
    assert np.median(np.abs(error)) < 0.005  # one sample out of step would give 0.01


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
def test_rotation_is_kept_or_reported(tmp_path, suffix):
    clip = make_clip(tmp_path / "in.mp4", prepare=lambda c: c.streams[0].set_display_rotation(-90))
    notes = rewrite(clip, tmp_path / f"out{suffix}", strip_metadata=True)
    frame = contents(tmp_path / f"out{suffix}").frames[0]
    assert (frame.width, frame.height) == (64, 48)
    assert (frame.rotation, len(notes)) == ((0, 1) if suffix == ".ts" else (-90, 0))


@pytest.mark.parametrize("suffix", [".mp4", ".webm", ".mkv"])
@pytest.mark.parametrize("size", [(63, 47), (64, 47)])
def test_odd_sizes(tmp_path, suffix, size):
    clip = make_clip(tmp_path / "in.mkv", codec="ffv1", size=size)
    notes = rewrite(clip, tmp_path / f"out{suffix}")
    frame = contents(tmp_path / f"out{suffix}").frames[0]
    assert (frame.width, frame.height) == size
    assert ["4:4:4" in note for note in notes] == ([True] if suffix == ".mp4" else [])


def test_wide_pixels_and_interlacing_are_kept(tmp_path):
    flags = av.codec.context.Flags
    interlaced = flags.interlaced_dct | flags.global_header
    clip = make_clip(tmp_path / "in.mp4", sample_aspect_ratio=Fraction(4, 3), flags=interlaced)
    assert rewrite(clip, tmp_path / "out.mp4") == []
    with av.open(str(tmp_path / "out.mp4")) as video:
        assert video.streams.video[0].sample_aspect_ratio == Fraction(4, 3)
        assert next(video.decode(video=0)).interlaced_frame


@pytest.mark.parametrize(
    ("codec", "layout", "kept"),
    [("libx265", "yuv420p", "hevc"), ("prores_ks", "yuv422p10le", "prores")],
)
def test_the_codec_is_kept(tmp_path, codec, layout, kept):
    rewrite(make_clip(tmp_path / "in.mov", codec=codec, layout=layout), tmp_path / "out.mov")
    written = contents(tmp_path / "out.mov")
    assert (written.codec, written.frames[0].format.name) == (kept, layout)


@pytest.mark.parametrize("strip", [False, True])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_tags_and_chapters(tmp_path, suffix, strip):
    def describe(output):
        output.metadata.update(title="Nuit étoilée", location="+48.8577+002.2950/")
        output.streams[1].metadata["language"] = "fra"
        chapter = {"id": 1, "start": 0, "end": 400, "time_base": Fraction(1, 1000)}
        output.set_chapters([chapter | {"metadata": {"title": "Dusk"}}])

    clip = make_clip(tmp_path / f"in{suffix}", sound="aac", prepare=describe)
    assert rewrite(clip, tmp_path / f"out{suffix}", strip_metadata=strip) == []
    with av.open(str(tmp_path / f"out{suffix}")) as video:
        tags = {key.lower(): value for key, value in video.metadata.items()}
        assert tags.get("title") == (None if strip else "Nuit étoilée")
        assert ("location" in tags) != strip
        assert [c["metadata"]["title"] for c in video.chapters()] == ([] if strip else ["Dusk"])
        assert video.streams.audio[0].language == "fra"


def test_a_tag_that_is_not_utf8_is_kept(tmp_path):
    clip = make_clip(
        tmp_path / "in.mp4", prepare=lambda out: out.metadata.update(title="Nuit d'ete")
    )
    legacy = "Nuit d'été".encode("latin-1")
    clip.write_bytes(clip.read_bytes().replace(b"Nuit d'ete", legacy))
    assert rewrite(clip, tmp_path / "out.mp4") == []
    assert legacy in (tmp_path / "out.mp4").read_bytes()


def test_subtitles_are_copied_or_reported(tmp_path):
    (tmp_path / "words.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nHello\n")

    def add_subtitles(output):
        with av.open(str(tmp_path / "words.srt")) as words:
            track = output.add_stream_from_template(words.streams[0])
            packet = next(words.demux())
            packet.stream = track
            output.mux(packet)

    clip = make_clip(tmp_path / "in.mkv", prepare=add_subtitles)
    assert rewrite(clip, tmp_path / "out.mp4") == ["tracks were dropped: 1 subtitle"]
    assert rewrite(clip, tmp_path / "out.mkv") == []
    with av.open(str(tmp_path / "out.mkv")) as video:
        packet = next(video.demux(subtitles=0))
        assert (bytes(packet), packet.pts, packet.duration) == (b"Hello", 100, 200)


def test_quality_sets_the_size(tmp_path):
    grain = np.random.default_rng(0).integers(60, 120, (48, 64))
    clip = make_clip(tmp_path / "in.mp4", yuv=(grain, 128, 128))
    for quality in (20, 60, 100):
        rewrite(clip, tmp_path / f"{quality}.mp4", quality=quality)
    low, middle, high = ((tmp_path / f"{q}.mp4").stat().st_size for q in (20, 60, 100))
    assert low < middle < high


def test_a_phone_clip_in_hlg(data, tmp_path):
    clip = data / "formats" / "androidx-media" / "sample_with_color_info.mp4"
    notes = rewrite(clip, tmp_path / "out.mp4", quality=1)
    before, after = contents(clip), contents(tmp_path / "out.mp4")
    assert (after.times, after.duration) == (before.times, before.duration)
    assert after.sound_packets == before.sound_packets
    assert after.tags["com.apple.quicktime.model"] == "iPhone 12 Pro Max"
    frame = after.frames[0]
    assert (frame.rotation, frame.color_trc, frame.format.name) == (-90, 18, "yuv420p10le")
    assert "Dolby Vision" in notes[0]
