"""Nothing is lost, and one bad file does not stop the rest."""

import os
from pathlib import Path

import pytest

import histretinex as hr
from tests.dataset.trees import contents, lines, plant
from tests.io.kinds import write_heic
from tests.systems import posix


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
    summary = hr.enhance_files(photos, photos, overwrite_input=True, gamma=3)
    assert "in place before" in summary.failed[photos / "a.png"]
    assert contents(photos)["a.png"] == expected["a.png"]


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
        assert report["b.heic"] == {
            "version": 1,
            "status": state,
            "input": str(photos / "b.heic"),
            "output": str(out / "b.heic.jpg"),
            "reason": None,
            "notes": list(summary.notes),
            "backend": "numpy" if state == "enhanced" else None,
        }
        assert (report["bad.png"]["status"], report["bad.png"]["reason"]) == (
            "failed",
            "it is empty",
        )
        assert (report["notes.txt"]["status"], len(report), len(summary.notes)) == ("skipped", 6, 1)
