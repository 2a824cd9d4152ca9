import sys

import pytest

from histretinex.errors import FileError
from tests.processes import python

from .clips import contents, make_clip, rewrite

KINDS = [("a.mp4", "libx264"), ("a.flv", "libx264"), ("a.ts", "libx265"), ("a.mkv", "ffv1")]


@pytest.mark.parametrize(("name", "codec"), KINDS)
def test_the_limit_is_exact_and_is_for_one_frame(tmp_path, name, codec):
    clip = make_clip(tmp_path / name, codec=codec, size=(66, 50))
    rewrite(clip, tmp_path / "out.mkv", max_pixels=3300)
    assert len(contents(tmp_path / "out.mkv").frames) == 12
    with pytest.raises(FileError, match=r"3,300 pixels, more than the limit of 3,299; raise --max"):
        rewrite(clip, tmp_path / "out.mkv", max_pixels=3299)


@pytest.mark.parametrize("size", [(128, 96), (1024, 1024)])
def test_frames_that_outgrow_the_header_are_refused(tmp_path, size):
    parts = [make_clip(tmp_path / "a.h264").read_bytes() * 8]
    parts.append(make_clip(tmp_path / "a.h264", size=size, times=[0]).read_bytes())
    (tmp_path / "in.h264").write_bytes(b"".join(parts))
    with pytest.raises(FileError, match=r"limit of 10,000.*raise --max-pixels"):
        rewrite(tmp_path / "in.h264", tmp_path / "out.mkv", max_pixels=10_000)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("name", ["a.mp4", "a.flv"])
def test_a_refused_frame_is_never_decoded(tmp_path, name):
    clip = make_clip(tmp_path / name, size=(3072, 3072), times=[0], yuv=(20, 128, 128))
    said = python(f"""
        import re
        from pathlib import Path

        from histretinex.io.video.reader import open_reader

        def peak():
            return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

        before = peak()
        try:
            open_reader(Path({str(clip)!r}), 1, 10_000).__enter__()
        except ValueError:
            print((peak() - before) * 1024)
    """)
    assert int(said) < 3072 * 3072 * 3 // 2
