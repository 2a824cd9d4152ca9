"""What recorders do to containers, timestamps and tracks costs no frame. Damage is refused."""

from itertools import pairwise

import av
import numpy as np
import pytest

import histretinex as hr
from histretinex.errors import FileError

from .clips import contents, make_clip, rewrite

GRAIN = [np.random.default_rng(0).integers(20, 90, (48 // n, 64 // n)) for n in (1, 2, 2)]


def segment(folder, start=0, **options):
    times = range(start, start + 480, 40)
    return make_clip(folder / "part.ts", times=times, **options).read_bytes()


def steps(path):
    return {round(float(b - a), 2) for a, b in pairwise(contents(path).times)}


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.h264", "libx264"),
        ("a.hevc", "libx265"),
        ("a.m2v", "mpeg2video"),
        ("a.mxf", "mpeg2video"),
    ],
)
def test_a_video_is_found_whatever_its_name(tmp_path, name, codec):
    with av.open(str(tmp_path / name), "w") as output:
        track = output.add_stream(codec, 50, width=64, height=48)
        for _ in range(12):
            output.mux(track.encode(av.VideoFrame.from_ndarray(np.full((48, 64, 3), 9, "u1"))))
        output.mux(track.encode(None))
    (tmp_path / name).rename(tmp_path / "export.bin")
    assert hr.enhance_files(tmp_path, tmp_path / "out", backend="numpy").enhanced == 1
    result = tmp_path / "out/export.mp4"
    assert (len(contents(result).frames), steps(result)) == (12, {0.02})


@pytest.mark.parametrize("suffix", [".mp4", ".webm", ".ts"])
@pytest.mark.parametrize("starts", [(0, 480, 960), (0, 0, 0), (9_000_000, 0, 5_000_000)])
def test_joined_segments_play_on_with_their_sound(tmp_path, starts, suffix):
    parts = [
        segment(tmp_path, sound="mp2", options={"output_ts_offset": f"{s + 99}ms"}) for s in starts
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(parts))
    notes = rewrite(tmp_path / "in.ts", result := tmp_path / f"out{suffix}")
    assert "segments were joined" in notes[0]
    found = contents(result)
    assert (len(found.frames), 0.04 <= min(steps(result)) <= max(steps(result)) < 0.15) == (
        36,
        True,
    )
    with av.open(str(result)) as video:
        sound_ends = max(frame.time for frame in video.decode(audio=0))
    assert sound_ends == pytest.approx(float(found.times[-1]), abs=0.1)


def test_a_segment_may_number_its_tracks_anew(tmp_path):
    other = segment(tmp_path, 480, options={"mpegts_start_pid": "800"})
    (tmp_path / "in.ts").write_bytes(segment(tmp_path) + other + bytes(100))
    rewrite(tmp_path / "in.ts", tmp_path / "out.mp4")
    assert len(contents(tmp_path / "out.mp4").frames) == 24


def test_a_recording_may_begin_between_key_frames(tmp_path):
    data = segment(tmp_path, yuv=GRAIN, gop_size=6)
    (tmp_path / "in.ts").write_bytes(data[188 * 8 + 50 :])
    assert "before the first key frame" in rewrite(tmp_path / "in.ts", tmp_path / "out.mp4")[0]
    assert len(contents(tmp_path / "out.mp4").frames) == 6


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_lost_packets_are_damage(tmp_path, codec):
    data = segment(tmp_path, codec=codec, yuv=GRAIN, gop_size=30)
    (tmp_path / "in.ts").write_bytes(data[: 188 * 20] + data[188 * 22 :])
    with pytest.raises(FileError, match="damaged"):
        rewrite(tmp_path / "in.ts", tmp_path / "out.mp4")


@pytest.mark.parametrize("suffix", [".mov", ".mkv"])
def test_sound_that_cannot_be_decoded_is_dropped_and_named(tmp_path, suffix):
    clip = make_clip(tmp_path / "in.mov", sound="aac")
    clip.write_bytes(clip.read_bytes().replace(b"mp4a", b"apac").replace(b"esds", b"dapa"))
    notes = rewrite(clip, tmp_path / f"out{suffix}")
    assert notes == ["tracks were dropped: 1 sound that FFmpeg cannot decode"]
    assert len(contents(tmp_path / f"out{suffix}").frames) == 12


def test_sound_whose_timestamps_repeat_is_all_kept(tmp_path):
    plain = make_clip(tmp_path / "plain.mkv", sound="aac")
    with av.open(str(plain)) as source, av.open(str(tmp_path / "in.mkv"), "w") as output:
        tracks = [output.add_stream_from_template(stream) for stream in source.streams]
        for packet in (packet for packet in source.demux() if packet.size):
            if packet.stream.type == "audio":
                packet.pts = packet.dts = packet.pts // 60 * 60
            packet.stream = tracks[packet.stream.index]
            output.mux(packet)
    rewrite(tmp_path / "in.mkv", tmp_path / "out.mp4")
    assert contents(tmp_path / "out.mp4").sound_packets == contents(plain).sound_packets


@pytest.mark.parametrize(("suffix", "index"), [(".avi", b"idx1"), (".mkv", b"\x1c\x53\xbb\x6b")])
def test_a_file_cut_in_its_index_has_every_frame(tmp_path, suffix, index):
    clip = make_clip(tmp_path / f"in{suffix}")
    data = clip.read_bytes()
    clip.write_bytes(data[: data.rindex(index) + 10])
    assert "after the last frame" in rewrite(clip, tmp_path / "out.mp4")[0]
    assert len(contents(tmp_path / "out.mp4").frames) == 12
