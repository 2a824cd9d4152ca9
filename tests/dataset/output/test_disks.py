"""A disk that is full or read-only stops the run, blames no picture, and loses nothing."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import histretinex as hr
from histretinex.dataset.execute import worker
from histretinex.errors import FileError
from histretinex.io import disks
from tests.conftest import ROOT
from tests.dataset.trees import contents, plant
from tests.io.video.clips import make_clip
from tests.systems import unshared

FILES = 40


def on_a_disk_of_its_own(function, tmp_path):
    """Call a function of this module where it may mount things, unseen by any other process."""
    code = f"import sys; sys.path.append({str(ROOT)!r}); import {__name__} as tests; "
    code += f"tests.{function.__name__}()"
    (tmp_path / "disk").mkdir()
    command = [*unshared("--mount"), sys.executable, "-c", code]
    environment = os.environ | {"SQLITE_TMPDIR": str(tmp_path / "disk")}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stderr) == (0, "")  # a picture's failure would be logged there


def mount(options):
    subprocess.run(["mount", "-t", "tmpfs", "-o", options, "none", "disk"], check=True)


def stops_and_resumes(cause, output, report=None):
    with pytest.raises(OSError, match=f"{cause}.* {Path('disk').absolute()}"):
        hr.enhance_files("in", output, backend="numpy", report=report)
    mount("remount,rw,size=9m,nr_inodes=999")
    summary = hr.enhance_files("in", output, backend="numpy", report=report)
    assert (summary.failed, contents(Path(output))) == ({}, contents(Path("unbroken")))
    return summary


def each_disk_fails():
    hr.enhance_files("in", "unbroken", backend="numpy")
    for limit in ("size=4k", "size=24k", "nr_inodes=3", "nr_inodes=30"):
        mount(limit)
        stops_and_resumes("(disk is full|cannot write)", "disk/out")
    mount("size=200k")
    assert stops_and_resumes("disk is full", "disk/out").unchanged > 0
    mount("size=4k")
    stops_and_resumes("disk is full", "out", report="disk/report.jsonl")
    for output, report in ("disk/out", None), ("out", "disk/report.jsonl"):
        mount("ro")
        stops_and_resumes("disk is read-only", output, report)
    for name in ("1.png", "clip.mp4"):
        mount("size=4k")
        Path("disk/filler").write_bytes(bytes(4096))
        with pytest.raises(OSError, match="disk is full"):
            hr.enhance_files(f"in/{name}", f"disk/{name}", backend="numpy")
        assert os.listdir("disk") == ["filler"]  # noqa: PTH208


def test_real_disks(tmp_path):
    make_clip(plant(tmp_path / "in", *(f"{n}.png" for n in range(FILES))) / "clip.mp4")
    on_a_disk_of_its_own(each_disk_fails, tmp_path)


def the_list_spills():
    mount("size=4k")
    with pytest.raises(
        OSError, match=rf"list of files in {Path('disk').absolute()} .*SQLITE_TMPDIR"
    ):
        hr.enhance_files("in", "out", backend="numpy")
    mount("remount,size=99m")
    assert hr.enhance_files("in", "out", backend="numpy").enhanced == 1


def test_a_full_temporary_folder(tmp_path):
    deep = plant(tmp_path / "in", "a.png").joinpath(*["x" * 200] * 10)
    deep.mkdir(parents=True)
    for number in range(1000):
        (deep / f".{number}").touch()
    on_a_disk_of_its_own(the_list_spills, tmp_path)


@pytest.mark.parametrize(
    ("code", "said"),
    [
        (errno.ENOSPC, "disk is full"),
        (errno.EDQUOT, "quota is used up"),
        (errno.EROFS, "disk is read-only"),
        (errno.EACCES, "cannot write to"),
    ],
)
def test_a_disk_that_gives_up_halfway(tmp_path, out, monkeypatch, caplog, code, said):
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(20)))
    write, attempts = Path.write_bytes, []

    def failing(path, data):
        attempts.append(path)
        if len(attempts) > 3:
            write(path, data[:9])
            raise OSError(code, os.strerror(code), str(path))
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", failing)
        with pytest.raises(OSError, match=said) as raised:
            hr.enhance_files(folder, out, workers=1)
    assert (str(out) in str(raised.value), caplog.text) == (True, "")
    assert 3 < len(attempts) < 8
    done = contents(out)
    assert hr.enhance_files(folder, out).unchanged == len(done) == 3
    assert contents(out).items() >= done.items()


def test_a_disk_that_fills_during_a_video_stops_the_run_too(tmp_path, monkeypatch):
    def onto_a_full_disk(source, partial, *arguments, **settings):
        cause = OSError(errno.ENOSPC, "No space left on device")
        raise FileError("the video could not be written") from cause

    monkeypatch.setattr(worker, "transform_video", onto_a_full_disk)
    with pytest.raises(OSError, match="disk is full"):
        hr.enhance_files(make_clip(tmp_path / "clip.mp4"), "out.mp4")


def test_a_card_that_windows_calls_write_protected():
    error = PermissionError(errno.EACCES, "The media is write protected")
    assert disks.full_or_read_only(error) is None
    error.winerror = 19
    assert disks.full_or_read_only(error) == errno.EROFS


def test_a_report_that_was_cut_within_its_first_line_is_still_ours(photos, out):
    Path("report").write_text('{"version": 1, "st')
    assert hr.enhance_files(photos, out, report="report").enhanced == 3
