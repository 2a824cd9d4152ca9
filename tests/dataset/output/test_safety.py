"""Nothing is lost, and one bad file does not stop the rest."""

import os
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

import histretinex as hr
from histretinex.io import read_picture
from tests.cli.program import call
from tests.dataset.trees import contents, lines, pixels, plant
from tests.io.kinds import write_heic
from tests.systems import linux, posix


@posix
@pytest.mark.parametrize(
    ("inputs", "output"), [("photos", "photos"), ("photos", "link"), ("photos/a.png", "link/a.png")]
)
def test_an_input_is_not_its_own_output(tmp_path, photos, inputs, output):
    (tmp_path / "link").symlink_to(photos)
    with pytest.raises(ValueError, match="--overwrite-input"):
        hr.enhance_files(inputs, output, overwrite=True)


def test_files_sent_to_their_own_folder_are_untouched(photos):
    before = contents(photos)
    summary = hr.enhance_files("photos/*.*", photos, overwrite=True)
    assert (len(summary.failed), contents(photos)) == (2, before)
    assert not list(photos.glob(".*"))


def test_no_output_lands_on_another_input(tmp_path, out):
    plant(out, "raw/a.png", "raw/raw/a.png")
    before = contents(out / "raw")
    summary = hr.enhance_files(out / "raw", out, overwrite=True, overwrite_input=True)
    assert "another of the inputs" in summary.failed[out / "raw/raw/a.png"]
    assert contents(out / "raw") == before


def test_in_place_happens_once(photos, out):
    write_heic(photos / "phone.heic")
    hr.enhance_files(photos, out)
    expected = contents(out) | {"phone.heic": contents(photos)["phone.heic"]}
    for enhanced in (4, 0):
        summary = hr.enhance_files(photos, photos, overwrite_input=True)
        assert (summary.enhanced, summary.failed, contents(photos)) == (enhanced, {}, expected)
    summary = hr.enhance_files(photos, photos, overwrite_input=True, overwrite=True, gamma=3)
    assert "in place before" in summary.failed[photos / "a.png"]
    assert contents(photos)["a.png"] == expected["a.png"]


WAYS = [
    "photos -o photos",
    "photos",
    "photos/trip",
    "photos/trip/c.png",
    "photos/a.png photos/trip/c.png",
    "photos/trip/c.png -o photos/trip/c.png",
    "photos/**/*.png -o photos",
]


@pytest.mark.parametrize("first", WAYS)
def test_in_place_happens_once_by_whichever_ways(capsys, photos, first):
    once = hr.enhance(pixels(photos / "trip/c.png"), gamma=2.2, backend="numpy")
    for way in (first, *WAYS):
        words = *way.split(), "--overwrite-input", "--gamma", 2.2, "--backend", "numpy"
        assert call(capsys, "enhance", *words).status == 0
        assert (pixels(photos / "trip/c.png") == once).all(), way


@posix
def test_a_replaced_file_is_known_when_touched_renamed_or_linked(photos):
    hr.enhance_files(photos, photos, overwrite_input=True)
    (photos / "b.jpg").touch()
    (photos / "a.png").rename(photos / "trip/best.png")
    (photos / "link.png").symlink_to("trip/c.png")
    copy = shutil.copytree(photos, "copy", symlinks=True, copy_function=shutil.copyfile)
    for folder in (photos, copy):
        assert hr.enhance_files(folder, folder, overwrite_input=True).unchanged == 4


@linux
def test_in_place_keeps_the_owner_the_mode_and_the_attributes(photos):
    try:
        os.setxattr(path := photos / "a.png", "user.xdg.tags", b"night")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    owner = (1234, 5678) if os.geteuid() == 0 else (os.getuid(), os.getgid())
    os.chown(path, *owner)
    path.chmod(0o640)
    summary, now = hr.enhance_files(path, path, overwrite_input=True), path.stat()
    assert (summary.enhanced, summary.notes) == (1, {})
    assert (now.st_uid, now.st_gid, now.st_mode & 0o777) == (*owner, 0o640)
    assert os.getxattr(path, "user.xdg.tags") == b"night"


@linux
def test_an_owner_that_cannot_be_kept_is_told(photos, monkeypatch, caplog):
    if os.geteuid():
        pytest.skip("only root can make another's file")
    os.chown(photos / "a.png", 1234, 1234)
    monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    assert hr.enhance_files(photos, photos, overwrite_input=True).enhanced == 3
    assert caplog.messages == [
        "photos/a.png: could not keep the owner of the file that it replaced"
    ]


def test_somebody_elses_file_is_replaced_only_on_request(photos, out):
    before = contents(plant(out, "a.png", size=(5, 5)))["a.png"]
    assert "--overwrite" in hr.enhance_files(photos, out).failed[photos / "a.png"]
    assert contents(out)["a.png"] == before
    assert hr.enhance_files(photos, out, overwrite=True).enhanced == 1
    assert contents(out)["a.png"] != before


def test_a_second_dataset_does_not_replace_the_first(tmp_path, out):
    for folder in ("train", "val"):  # alike in name, size and time
        os.utime(plant(tmp_path / folder, "1.bmp") / "1.bmp", (0, 0))
    hr.enhance_files("train", out)
    assert "was made from" in hr.enhance_files("val", out).failed[tmp_path / "val/1.bmp"]


def test_bad_files_are_reported_and_the_rest_go_on(tmp_path, photos, out, caplog):
    (photos / "cut.jpg").write_bytes((photos / "b.jpg").read_bytes()[:-30])
    (photos / "empty.heic").touch()
    (photos / "empty.mp4").touch()
    (photos / "page.png").write_text("<html>Not found</html>")
    plant(photos, "large.png", size=(100, 100))
    summary = hr.enhance_files(photos, out, max_pixels=5000)
    causes = {path.name: cause for path, cause in summary.failed.items()}
    assert causes.keys() == {"cut.jpg", "empty.heic", "empty.mp4", "page.png", "large.png"}
    assert "truncated" in causes["cut.jpg"]
    assert "10,000 pixels" in causes["large.png"]
    assert "photos/cut.jpg: it is truncated" in caplog.text
    assert contents(out).keys() == {"a.png", "b.jpg", "trip/c.png"}


def test_an_output_that_cannot_be_written_fails_alone(photos, out):
    out.mkdir()
    (out / "trip").write_text("in the way")
    summary = hr.enhance_files(photos, out)
    assert "cannot be written" in summary.failed[photos / "trip/c.png"]
    assert summary.enhanced == 2


def test_the_report_has_a_line_for_each_input(tmp_path, photos, out):
    (photos / "notes.txt").write_text("hello")
    (photos / "bad.png").touch()
    write_heic(photos / "b.heic")
    for state in ("enhanced", "unchanged"):
        summary = hr.enhance_files(photos, out, report="logs/report.jsonl", backend="numpy")
        report = {Path(line["input"]).name: line for line in lines(tmp_path / "logs/report.jsonl")}
        moved = pixels(out / "b.heic.jpg").mean() - read_picture(photos / "b.heic").pixels.mean()
        assert report["b.heic"] == {
            "version": 1,
            "status": state,
            "input": str(photos / "b.heic"),
            "output": str(out / "b.heic.jpg"),
            "reason": None,
            "notes": list(summary.notes),
            "backend": "numpy" if state == "enhanced" else None,
            "level_change": pytest.approx(moved, abs=1),
        }
        assert (report["bad.png"]["status"], report["bad.png"]["reason"]) == (
            "failed",
            "it is empty",
        )
        assert (report["notes.txt"]["status"], len(report), len(summary.notes)) == ("skipped", 6, 1)
