"""Which files are taken, and where their outputs go."""

import ntpath
import os
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset.plan import find
from histretinex.dataset.stores import DISK, local
from histretinex.io import atomic
from tests.dataset.trees import contents, lines, pixels, plant
from tests.io.kinds import write_dng, write_heic
from tests.systems import posix


def test_a_tree_is_mirrored_with_the_pixels_that_enhance_gives(photos, out):
    summary = hr.enhance_files(photos, out, gamma=2.2, strength=0.8)
    assert contents(out).keys() == contents(photos).keys()
    expected = hr.enhance(pixels(photos / "trip/c.png"), gamma=2.2, strength=0.8)
    assert np.array_equal(pixels(out / "trip/c.png"), expected)
    assert (summary.enhanced, summary.failed) == (3, {})


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ("photos/a.png", {"a.png"}),
        (["photos/a.png", "photos/trip/c.png"], {"a.png", "c.png"}),
        (["photos/trip", "photos/b.jpg"], {"trip/c.png", "b.jpg"}),
        (
            ["photos", "photos/a.png", "./photos/"],
            {"photos/a.png", "photos/b.jpg", "photos/trip/c.png"},
        ),
        ("photos/*.png", {"a.png"}),
        ("photos/**/*.png", {"a.png", "trip/c.png"}),
        ("photos/t*", {"trip/c.png"}),
        ("photos/trip/../trip", {"c.png"}),
    ],
)
def test_files_folders_and_patterns(photos, out, inputs, expected):
    assert hr.enhance_files(inputs, "out").enhanced == len(expected)
    assert contents(out).keys() == expected


def test_inputs_of_one_name_keep_their_parents(tmp_path, out):
    plant(tmp_path, "train/images/1.png", "val/images/1.png")
    hr.enhance_files(["train/images", "val/images"], out)
    assert contents(out).keys() == {"train/images/1.png", "val/images/1.png"}


def test_names_as_people_have_them(tmp_path, out):
    names = {"été [1].JPG", "a b (2).Png", "夜.tiff", "-x.jpeg", "a.png", "A.png"}
    if sys.platform == "linux":
        names.add(os.fsdecode(b"latin-\xe9.png"))
    folder = plant(tmp_path / "trip [2020]", *names)
    hr.enhance_files(folder, out, report="report.jsonl")
    assert contents(out).keys() == contents(folder).keys()
    assert all(Path(line["output"]).exists() for line in lines(tmp_path / "report.jsonl"))
    assert hr.enhance_files("trip [2020]/*[[]1].JPG", "matched").enhanced == 1


def test_content_decides_the_format_and_the_name_stays(photos, out):
    (photos / "a.png").rename(photos / "png.jpg")
    (photos / "b.jpg").rename(photos / "scan.001")
    write_heic(photos / "heic.jpg")
    hr.enhance_files(photos, out)
    found = [Image.open(out / name).format for name in ("png.jpg", "scan.001", "heic.jpg")]
    assert found == ["PNG", "JPEG", "JPEG"]


def test_what_cannot_be_written_keeps_its_stem(tmp_path, out):
    folder = plant(tmp_path / "phone", "both.jpg")
    write_heic(folder / "only.HEIC")
    write_heic(folder / "both.heic")
    write_dng(folder / "raw.dng")
    write_dng(folder / "nameless")
    hr.enhance_files(folder, out)
    assert contents(out).keys() == {"only.jpg", "both.jpg", "both.heic.jpg", "raw.tif", "nameless"}


def test_two_inputs_never_land_on_one_output(tmp_path, out):
    folder = plant(tmp_path / "in", "a.bmp", "a.jpg", "a.png", "a.tif", "a.tif.png")
    summary = hr.enhance_files(folder, out, format="PNG")
    for name, source in {"a.png": "a.png", "a.bmp.png": "a.bmp", "a.tif.png": "a.tif.png"}.items():
        assert np.array_equal(pixels(out / name), hr.enhance(pixels(folder / source)))
    assert (summary.enhanced, list(summary.failed)) == (4, [folder / "a.tif"])


def test_labels_are_skipped_or_copied(photos, out):
    (photos / "trip/c.txt").write_text("0 0.5 0.5 0.1 0.1")
    (photos / "index.ts").write_text("export {}")
    (photos / "._b.jpg").write_bytes(b"\0\5\x16\7")
    summary = hr.enhance_files(photos, out)
    assert (summary.skipped, summary.failed, len(contents(out))) == (3, {}, 3)
    summary = hr.enhance_files(photos, out, copy_others=True)
    assert (summary.copied, summary.unchanged, summary.skipped) == (2, 3, 1)
    assert contents(out)["trip/c.txt"] == b"0 0.5 0.5 0.1 0.1"


@pytest.mark.parametrize("inputs", ["photos", "photos/**/*.*"])
def test_an_output_inside_the_input_is_not_read_back(photos, inputs):
    for gamma in (2, 3):
        summary = hr.enhance_files(inputs, photos / "bright", gamma=gamma, report="photos/r.jsonl")
        assert (summary.enhanced, summary.skipped, summary.failed) == (3, 0, {})


@posix
@pytest.mark.parametrize("inputs", ["photos", "photos/*"])
def test_links_are_followed_and_loops_end(tmp_path, photos, out, inputs):
    (photos / "more").symlink_to(plant(tmp_path / "elsewhere", "d.png"))
    (photos / "trip/again").symlink_to(photos)
    (photos / "up").symlink_to(tmp_path)
    (photos / "self.png").symlink_to("self.png")
    (photos / "gone.png").symlink_to("nowhere")
    os.mkfifo(photos / "pipe.png")
    summary = hr.enhance_files(inputs, out)
    assert contents(out).keys() == {"a.png", "b.jpg", "trip/c.png", "more/d.png"}
    assert (summary.skipped, {path.name for path in summary.failed}) == (
        3,
        {"self.png", "gone.png"},
    )


def test_a_named_output_decides_the_format_and_leaves_nothing_else(photos, out):
    hr.enhance_files(photos / "a.png", out / "bright.WEBP")
    assert [path.name for path in out.iterdir()] == ["bright.WEBP"]
    assert Image.open(out / "bright.WEBP").format == "WEBP"


@pytest.mark.parametrize(
    ("inputs", "output", "settings", "error", "message"),
    [
        ("missing.jpg", "out.jpg", {}, FileNotFoundError, "no such file"),
        ("photos/*.gif", "out", {}, FileNotFoundError, "pattern"),
        ([], "out", {}, ValueError, "no picture or video"),
        ("photos/a.png", "-", {}, ValueError, "name a file"),
        ("photos", "", {}, ValueError, "empty"),
        ("photos", "out.jpg", {}, ValueError, "name a folder"),
        ("photos/a.png", "out.heic", {}, ValueError, "cannot be written as '.heic'"),
        ("photos/a.png", "out.mp4", {}, ValueError, "cannot be written as '.mp4'"),
        ("photos/a.png", "out.png", {"format": "jpg"}, ValueError, "contradicts"),
        ("photos", "out", {"format": "exr"}, ValueError, "use jpeg, png"),
        ("photos", "out", {"quality": 0}, ValueError, "from 1 to 100"),
        ("photos", "out", {"workers": 0}, ValueError, "workers"),
        ("photos", "out", {"gamma": 0}, ValueError, "gamma"),
        ("photos", "out", {"gama": 2}, TypeError, "no option 'gama'"),
        ("photos", "out", {"backend": "nope"}, hr.BackendError, "unknown backend"),
        ("photos", "out", {"report": "photos/b.jpg"}, ValueError, "is no report"),
        ("photos", "out", {"sequence": True, "client": "x"}, ValueError, "one machine"),
        ("photos", "photos", {"sequence": True, "overwrite_input": True}, ValueError, "resume"),
        (np.zeros((2, 2)), "out", {}, TypeError, "Use enhance for arrays"),
    ],
)
def test_misuse_is_explained_and_writes_nothing(
    tmp_path, photos, inputs, output, settings, error, message
):
    before = contents(tmp_path)
    with pytest.raises(error, match=message):
        hr.enhance_files(inputs, output, **settings)
    assert (contents(tmp_path), list(tmp_path.iterdir())) == (before, [photos])


def test_names_that_differ_in_case_clash_where_the_disk_ignores_it(tmp_path, out):
    folder = plant(tmp_path / "in", "A.png", "a.png", "b.PNG", "B.bmp")
    with atomic.exclusive_workspace(out) as (workspace, _):
        (out / workspace.parent.name.upper()).mkdir(exist_ok=True)  # how such a disk looks
    assert list(hr.enhance_files(folder, out, format="png").failed) == [folder / "a.png"]
    assert contents(out).keys() == {"A.png", "B.bmp.png", "b.PNG"}


def test_a_sidecar_follows_its_photos_new_name(tmp_path, out):
    folder = plant(tmp_path / "in", "1.png", "2.png", "2.jpg", "3.jpg")
    for name in ("1.png.xmp", "1.png.meta.json", "1.txt", "2.png.xmp", "2.jpg.xmp", "3.jpg.xmp"):
        (folder / name).write_text(name)
    for unchanged in (0, 10):
        assert hr.enhance_files(folder, out, format="jpeg", copy_others=True).unchanged == unchanged
    assert {new: old.decode() for new, old in contents(out).items() if len(old) < 99} == {
        "1.jpg.xmp": "1.png.xmp",
        "1.jpg.meta.json": "1.png.meta.json",
        "1.txt": "1.txt",
        "2.png.jpg.xmp": "2.png.xmp",
        "2.jpg.xmp": "2.jpg.xmp",
        "3.jpg.xmp": "3.jpg.xmp",
    }


@pytest.mark.parametrize(("inputs", "album"), [("photos", ".album"), ("photos/**/*.*g", "e.png")])
def test_a_hidden_picture_is_named(photos, out, caplog, inputs, album):
    plant(photos, ".d.png", ".album/e.png")
    (photos / "._a.png").write_bytes(b"\0\5\x16\7")
    (photos / ".git").mkdir()
    assert hr.enhance_files(inputs, out).enhanced == 3
    named = {Path(line.partition(": left dark: it is hidden")[0]).name for line in caplog.messages}
    assert named == {".d.png", album}
    assert hr.enhance_files([photos / ".d.png", photos / ".album"], "named").enhanced == 2


@posix
def test_a_deep_tree_resolves_no_path_for_each_level(tmp_path, out, monkeypatch):
    plant(tmp_path / "in", "d/" * 300 + "a.png", "d/" * 300 + "x/a.png")
    resolve, resolved = os.path.realpath, []
    monkeypatch.setattr(os.path, "realpath", lambda *x, **k: resolved.append(x) or resolve(*x, **k))
    assert hr.enhance_files("in", out, exclude="**/d/**/d/**/d/**/x").enhanced == 1
    assert len(resolved) < 30


@pytest.mark.parametrize(
    ("inputs", "names"),
    [
        ([r"E:\DCIM", r"F:\dcim"], ["E/DCIM", "F/dcim"]),
        (["E:\\", "F:\\"], ["E", "F"]),
        ([r"E:\a\DCIM", r"\\nas\my share\DCIM"], ["E/a/DCIM", "nas-my-share/DCIM"]),
        ([r"E:\a\DCIM", r"E:\b\DCIM"], ["a/DCIM", "b/DCIM"]),
        ([r"E:\DCIM", r"F:\scans"], ["DCIM", "scans"]),
    ],
)
def test_inputs_on_several_drives_by_windowss_rules(monkeypatch, inputs, names):
    monkeypatch.setattr(find, "os", SimpleNamespace(path=ntpath))
    monkeypatch.setattr(local, "Path", lambda path: Mock(absolute=lambda: PureWindowsPath(path)))
    found = find.distinct_names(list(map(DISK.parts, inputs)))
    assert [name.replace("\\", "/") for name in found] == names
