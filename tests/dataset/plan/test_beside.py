"""`histretinex enhance` without an output."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

import histretinex as hr
from histretinex.io import atomic
from tests.cli.program import call
from tests.dataset.trees import contents, lines, pixels, plant
from tests.io.kinds import write_dng
from tests.io.video.clips import make_clip
from tests.systems import posix


def enhance(capsys, *arguments):
    return call(capsys, "enhance", *arguments, "--backend", "numpy")


def test_a_file_gets_a_new_name_each_time(capsys, photos):
    before = contents(photos)
    for name in ("b-bright.jpg", "b-bright-2.jpg"):
        status, out, _ = enhance(capsys, "photos/b.jpg")
        assert (status, out.partition(":")[0]) == (0, f"photos/{name}")
        assert pixels(photos / name).mean() > pixels(photos / "b.jpg").mean() + 20
    assert before.items() < contents(photos).items()


def test_each_kind_of_file_gets_a_format_that_can_be_written(capsys, tmp_path):
    write_dng(tmp_path / "a.dng")
    make_clip(tmp_path / "b.flv")
    (plant(tmp_path, "c.png") / "c.png").rename("c")
    (tmp_path / "d.txt").write_text("cat")
    before = contents(tmp_path).keys()
    status, _, err = enhance(capsys, *before)
    assert contents(tmp_path).keys() - before == {"a-bright.tif", "b-bright.mp4", "c-bright.png"}
    assert (status, "d.txt: skipped" in err) == (0, True)
    enhance(capsys, "b.flv", "c", "--format", "webp")
    assert (Image.open("c-bright.webp").format, (tmp_path / "b-bright-2.mp4").exists()) == (
        "WEBP",
        1,
    )


def test_a_pattern_passes_over_earlier_results(capsys, photos):
    for strength in (1, 0.5):
        said = enhance(capsys, "photos/**/c*.png", "--strength", strength).err
    assert "c-bright.png: skipped, as its name marks it as the result" in said
    assert contents(photos / "trip").keys() == {"c.png", "c-bright.png", "c-bright-2.png"}


def test_a_folder_resumes_its_own_output_and_no_other(capsys, photos, tmp_path, monkeypatch):
    (tmp_path / "photos-bright").mkdir()
    assert enhance(capsys, "photos").out.startswith("photos-bright-2/: 3 enhanced")
    monkeypatch.chdir(photos)
    assert enhance(capsys, ".").out.startswith(f"{tmp_path}/photos-bright-2/: 3 already done")


def test_overwrite_input_replaces_the_input(capsys, photos):
    before = contents(photos)
    enhance(capsys, "photos/a.png", "--overwrite-input")
    assert [name for name, data in contents(photos).items() if before[name] != data] == ["a.png"]


def test_a_sequence_of_files_asks_for_an_output(capsys, photos):
    status, _, err = enhance(capsys, "photos/a.png", "photos/b.jpg", "--sequence")
    assert (status, "with -o" in err, len(contents(photos))) == (1, True, 3)


def test_a_lone_file_leaves_no_ledger(capsys, photos):
    enhance(capsys, "photos/a.png")
    assert not list(photos.glob(".*"))


def test_several_inputs_resume_and_share_a_report(capsys, photos, tmp_path):
    words = "photos/a.png", "photos/b.jpg", "photos/trip", "--report", "report"
    enhance(capsys, *words)
    (photos / "b-bright.jpg").unlink()
    out = enhance(capsys, *words).out
    assert out.startswith("beside each input: 1 enhanced on numpy, 2 already done")
    made = sorted(Path(line["output"]).relative_to(photos) for line in lines(tmp_path / "report"))
    assert made == [Path("a-bright.png"), Path("b-bright.jpg"), Path("trip-bright/c.png")]
    first = contents(photos)
    assert "3 enhanced" in enhance(capsys, *words, "--gamma", 3).out
    assert contents(photos)["a-bright.png"] == first["a-bright.png"]
    assert contents(photos).keys() - first.keys() == {"a-bright-2.png", "b-bright-2.jpg"}


@pytest.mark.parametrize("inputs", ["a.png b.jpg trip", "a.png b.jpg trip/c.png", "**/*.*g"])
def test_exclude_spares_what_it_would_with_an_output(capsys, photos, monkeypatch, inputs):
    monkeypatch.chdir(photos)
    before = contents(photos)
    enhance(capsys, *inputs.split(), "--exclude", "trip", "--exclude", "b.*", "--overwrite-input")
    assert [name for name, data in contents(photos).items() if before[name] != data] == ["a.png"]


@posix
def test_no_input_stops_those_after_it(capsys, photos, monkeypatch):
    monkeypatch.chdir(photos)
    (photos / "labels").mkdir()
    (photos / "labels/1.txt").write_text("0")
    (photos / "link.jpg").symlink_to("gone.jpg")
    (photos / "psd.jpg").write_bytes(b"8BPS\0\1" + bytes(99))
    plant(photos, long := "m" * 250 + ".png", "busy/a.png", "z.png")
    hr.enhance_files("busy", "busy-bright")
    with atomic.exclusive_workspace(photos / "busy-bright"):
        status, out, err = enhance(capsys, "busy", "labels", "link.jpg", long, "psd.jpg", "z.png")
    assert (status, "1 enhanced on numpy, 1 skipped, 4 failed" in out) == (1, True)
    assert "busy/a.png: another run is writing" in err
    assert {path.name for path in photos.glob("*-bright*")} == {"busy-bright", "z-bright.png"}


def test_commands_side_by_side_share_a_folder(tmp_path):
    """As under `xargs -P`."""
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(12)))

    def in_place(path):
        return hr.enhance_files(path, path, overwrite_input=True, backend="numpy", workers=1)

    with ThreadPoolExecutor(4) as pool:
        assert sum(one.enhanced for one in pool.map(in_place, folder.glob("*.png"))) == 12
        assert sum(one.unchanged for one in pool.map(in_place, folder.glob("*.png"))) == 12
