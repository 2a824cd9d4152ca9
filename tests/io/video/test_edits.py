"""What an edit list hides stays hidden, and the sound stays in step with the picture."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from histretinex.errors import FileError

from .clips import planes, rewrite

RATE, SECONDS = 48000, 4
SUFFIXES = [".mp4", ".mov", ".mkv", ".webm", ".ts", ".avi"]
SHOWN, HIDDEN, FLASH = 40, 120, 220
QUIET, LOUD, CLICK = 0.02, 0.3, 0.9


def film(path, parts, flash, sound="aac", **options):
    """A film that is bright and loud outside the (start, length) parts, and clicks at a flash."""

    def shown(time, margin=0.0):
        return np.any([(s - 1e-6 <= time) & (time < s + n + margin - 1e-6) for s, n in parts], 0)

    time = np.arange(SECONDS * RATE) / RATE
    # A packet that a cut's end falls into is kept whole.
    level = np.where(shown(time, 0.025), QUIET, LOUD)
    level[(flash <= time) & (time < flash + 0.01)] = CLICK
    samples = (32767 * level * np.sin(time * 2 * np.pi * 1000)).astype(np.int16)
    with av.open(str(path), "w", options=options) as output:
        picture = output.add_stream("libx264", 25, {"g": "50", "sc_threshold": "0"})
        picture.codec_context.width = picture.codec_context.height = 32
        voice = output.add_stream(sound, RATE, layout="mono")
        for number in range(SECONDS * 25):
            frame = av.VideoFrame(32, 32, "yuv420p")
            luma = FLASH if number == round(flash * 25) else SHOWN if shown(number / 25) else HIDDEN
            for plane, value in zip(planes(frame), (luma, 128, 128), strict=True):
                plane[...] = value
            frame.pts = number
            first = number * RATE // 25
            part = av.AudioFrame.from_ndarray(samples[None, first:][:, : RATE // 25], layout="mono")
            part.rate, part.pts, part.time_base = RATE, first, Fraction(1, RATE)
            output.mux([*picture.encode(frame), *voice.encode(part)])
        output.mux([*picture.encode(None), *voice.encode(None)])
    return path


def edit(path, picture, sound=None):
    """Give each track an edit list of (start, length) in seconds. A start of None is a wait."""
    lists = iter([picture, sound or picture])

    def timescale(content, name):
        return int.from_bytes(content[content.index(name) + 16 :][:4])

    def rewritten(data, movie=0, media=0, parts=()):
        boxes = b""
        while data:
            size, name = struct.unpack(">I4s", data[:8])
            content, data = data[8:size], data[size:]
            if name == b"moov":
                content = rewritten(content, timescale(content, b"mvhd"))
            elif name == b"trak":
                content = rewritten(content, movie, timescale(content, b"mdhd"), next(lists))
            elif name == b"edts":
                delay = int.from_bytes(content[20:24])
                entries = b"".join(
                    struct.pack(">Ii2H", round(n * movie), delay + round(s * media), 1, 0)
                    if s is not None
                    else struct.pack(">Ii2H", round(n * movie), -1, 1, 0)
                    for s, n in parts
                )
                content = struct.pack(">I4s2I", 16 + len(entries), b"elst", 0, len(parts)) + entries
            boxes += struct.pack(">I4s", 8 + len(content), name) + content
        return boxes

    path.write_bytes(rewritten(path.read_bytes()))
    return path


def check(path, frames):
    """Assert so many frames, nothing hidden in sight or earshot, and the click at the flash."""
    with av.open(str(path)) as video:
        seen = [
            (f.dts / 25 if path.suffix == ".avi" else f.time, planes(f)[0].mean())  # AVI has no pts
            for f in video.decode(video=0)
        ]
    with av.open(str(path)) as video:
        resampler = av.AudioResampler("flt", "mono", RATE)
        parts = [new for old in video.decode(audio=0) for new in resampler.resample(old)]
    lumas = np.array([luma for _, luma in seen])
    assert len(lumas) == frames
    assert not np.any(abs(lumas - HIDDEN) < 30)
    # A player lays the samples end to end.
    heard = abs(np.concatenate([part.to_ndarray()[0] for part in parts]))
    click = np.argmax(heard > 2 * LOUD)
    heard[max(click - RATE // 40, 0) : click + RATE // 25] = 0
    assert heard.max() < LOUD / 3
    assert parts[0].time + click / RATE == pytest.approx(seen[lumas.argmax()][0], abs=0.045)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("parts", "sound"),
    [
        ([(1.2, 1.6)], "aac"),
        ([(1.2, 1.6)], "pcm_s16le"),
        ([(0.04, 2.4)], "aac"),
        ([(0.4, 0.6), (2.2, 0.8)], "aac"),
    ],
    ids=["both ends", "PCM", "one frame", "the middle"],
)
def test_a_trimmed_film(tmp_path, parts, sound, suffix):
    clip = edit(film(tmp_path / "in.mov", parts, 2.32, sound), parts)
    notes = rewrite(clip, tmp_path / f"out{suffix}")
    assert not [note for note in notes if "jump" in note]
    check(tmp_path / f"out{suffix}", round(25 * sum(length for _, length in parts)))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("late", ["picture", "sound", "both"])
def test_a_track_that_starts_late(tmp_path, late, suffix):
    whole, waiting = [(1.2, 2)], [(None, 0.8), (2, 1.2)]
    clip = film(tmp_path / "in.mov", [(2, 1.2)] if late == "both" else whole, 2.32)
    edit(clip, whole if late == "sound" else waiting, whole if late == "picture" else waiting)
    rewrite(clip, tmp_path / f"out{suffix}")
    check(tmp_path / f"out{suffix}", 50 if late == "sound" else 30)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_fragmented_film(tmp_path, suffix):
    options = {"movflags": "frag_keyframe+delay_moov", "output_ts_offset": "-1.2"}
    clip = film(tmp_path / "in.mp4", [(1.2, 2.8)], 2.32, **options)
    rewrite(clip, tmp_path / f"out{suffix}")
    check(tmp_path / f"out{suffix}", 70)


def test_an_mp4_holds_no_more_hidden_sound_than_its_decoder_needs(tmp_path):
    rewrite(edit(film(tmp_path / "in.mov", [(2, 1)], 2.32), [(2, 1)]), tmp_path / "out.mp4")
    with av.open(str(tmp_path / "out.mp4"), options={"ignore_editlist": "1"}) as video:
        assert 1 < sum(frame.samples for frame in video.decode(audio=0)) / RATE < 1.2


def test_avi_is_not_filled_with_hours_of_silence(tmp_path):
    clip = edit(film(tmp_path / "in.mov", [(0, 1)], 0.4), [(0, 1)], [(None, 40_000), (0, 1)])
    with pytest.raises(FileError, match=r"over an hour late.*\.mkv"):
        rewrite(clip, tmp_path / "out.avi")
