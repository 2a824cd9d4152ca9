"""A clean aperture: the part of the stored frames that players show."""

import struct

import av
import pytest

from tests.io.video.clips import contents, make_clip, rewrite

APERTURE = struct.pack(">I4s8i", 40, b"clap", 48, 1, 40, 1, -4, 2, 2, 2)


@pytest.fixture
def clip(tmp_path):
    """64×48 is stored, and 48×40 of it is shown, off the centre."""
    path = make_clip(tmp_path / "in.mov", sound="aac")
    data = bytearray(path.read_bytes())
    at = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(name, at)
        data[at - 4 : at] = (int.from_bytes(data[at - 4 : at]) + len(APERTURE)).to_bytes(4)
    at = data.index(b"avcC", at) - 4
    path.write_bytes(data[:at] + APERTURE + data[at:])
    return path


@pytest.mark.parametrize("name", ["out.mov", "out.mp4"])
@pytest.mark.parametrize("strip_metadata", [False, True])
def test_it_is_kept(clip, name, strip_metadata):
    output = clip.with_name(name)
    assert rewrite(clip, output, strip_metadata=strip_metadata) == []
    assert output.read_bytes().count(APERTURE) == 1
    before, after = contents(clip), contents(output)
    assert (after.times, after.sound_packets) == (before.times, before.sound_packets)
    assert "48×40" in rewrite(output, clip.with_name("again.ts"))[0]  # so FFmpeg finds it


def test_matroskas_margins_become_one(clip):
    with av.open(str(clip)) as old, av.open(str(clip.with_name("in.mkv")), "w") as new:
        track = new.add_stream_from_template(old.streams.video[0])
        for packet in old.demux(video=0):
            if packet.size:
                packet.stream = track
                new.mux(packet)
    rewrite(clip.with_name("in.mkv"), clip.with_name("out.mp4"))
    assert APERTURE in clip.with_name("out.mp4").read_bytes()


def test_its_loss_is_named(clip):
    notes = rewrite(clip, clip.with_name("out.mkv"))
    assert any("clean aperture, a crop to 48×40, was lost" in note for note in notes)
