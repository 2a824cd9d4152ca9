import subprocess
import sys

import pytest

from histretinex.io.video import is_video

from .clips import make_clip


def ftyp(major, *compatible):
    body = b"ftyp" + major + bytes(4) + b"".join(compatible)
    return (len(body) + 4).to_bytes(4) + body + bytes(64)


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        *(
            (suffix, "libx264")
            for suffix in (".mp4", ".mov", ".mkv", ".avi", ".ts", ".m2ts", ".flv")
        ),
        (".webm", "libvpx-vp9"),
        (".wmv", "wmv2"),
        (".mpg", "libx264"),
    ],
)
def test_videos_are_recognised(tmp_path, suffix, codec):
    clip = make_clip(tmp_path / f"clip{suffix}", codec=codec)
    assert is_video(clip.read_bytes()[:4096])


@pytest.mark.parametrize(
    "header",
    [
        b"",
        b"The free software movement",
        b"G" * 4096,
        b"RIFF\x00\x10\x00\x00WAVEfmt ",
        b"\x1a\x45\xdf\xa3\x9f" + bytes(200) + b"\x86\x86A_OPUS",
        ftyp(b"heic", b"mif1"),
        ftyp(b"avis", b"msf1", b"iso8"),
        ftyp(b"crx ", b"isom"),
        ftyp(b"M4A ", b"mp42", b"isom"),
    ],
    ids=lambda header: repr(header[:12]),
)
def test_other_files_are_not(header):
    assert not is_video(header)


def test_an_itunes_film_is_a_video():
    assert is_video(ftyp(b"M4V ", b"M4A ", b"mp42"))


def test_real_files(data):
    files = [path for path in (data / "formats").rglob("*") if path.is_file()]
    videos = {path for path in files if is_video(path.read_bytes()[:4096])}
    assert videos == {path for path in files if path.suffix in (".mp4", ".mov")}


def test_recognising_needs_no_pyav():
    code = "import sys, histretinex.io.video; sys.exit('av' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
