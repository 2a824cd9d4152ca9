import re
import sys

import numpy as np
import pytest

import histretinex as hr
from histretinex.engine import registry
from tests.cli.program import call
from tests.conftest import ROOT
from tests.dataset.trees import contents, lines, pixels, plant


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return plant(tmp_path / "photos", "a.png", "b.png")


def test_the_first_command_brightens_and_names_its_backend(capsys):
    rocket = ROOT / "examples" / "rocket.jpg"
    status, out, err = call(capsys, "enhance", rocket, "-o", "bright.jpg")
    assert (status, err) == (0, "")
    backend = registry.choose(pixels=640 * 427).name
    assert re.fullmatch(rf"bright\.jpg: 1 enhanced on {backend} \([\d.]+ s\)\n", out)
    assert pixels("bright.jpg").mean() > pixels(rocket).mean() + 5


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--gamma auto --strength 0.5", {"strength": 0.5}),
        ("--gamma 3 --alpha 5 --rounds 2", {"gamma": 3, "alpha": 5, "rounds": 2}),
        ("--gamma 3 --beta 5 --tolerance 1", {"gamma": 3, "beta": 5, "tolerance": 1}),
        ("--denoise", {"denoise": True}),
        ("--denoise-strength 3", {"denoise": 3}),
    ],
)
def test_flags_mean_what_the_librarys_options_do(capsys, flags, settings):
    call(capsys, "enhance", "photos/a.png", "-o", "a.png", "--backend", "numpy", *flags.split())
    expected = hr.enhance(pixels("photos/a.png"), backend="numpy", **settings)
    assert np.array_equal(pixels("a.png"), expected)


def test_a_folder_with_a_bad_file(capsys, photos, tmp_path):
    (photos / "bad.jpg").touch()
    (photos / "label.txt").write_text("cat")
    arguments = "enhance photos -o out --backend numpy --format jpg --quality 80 --report r.jsonl"
    status, out, err = call(capsys, *arguments.split())
    assert (status, err) == (1, "error: photos/bad.jpg: it is empty\n")
    assert out.startswith("out: 2 enhanced on numpy, 1 skipped, 1 failed (")
    assert (len(lines(tmp_path / "r.jsonl")), len(contents(tmp_path / "out"))) == (4, 2)
    (photos / "bad.jpg").unlink()
    status, out, _ = call(capsys, *arguments.split(), "--copy-others")
    assert (status, out.split(" (")[0]) == (0, "out: 2 already done, 1 copied")


def test_losses_and_old_outputs_are_told(capsys, photos):
    plant(photos, "a.png", "b.png", size=(200, 200))
    call(capsys, "enhance", "photos", "-o", "out")
    assert call(
        capsys, "enhance", "photos", "-o", "out", "--format", "gif", "--workers", 1
    ).err == (
        "warning: photos/a.png: reduced the colours to GIF's 256 a frame\n"
        "warning: 2 files in all: reduced the colours to GIF's 256 a frame\n"
        "warning: 2 of the files in out are from other settings\n"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing.jpg -o x.jpg", "nothing.jpg: there is no such file"),
        ("photos/a.png -o photos/a.png", "--overwrite-input"),
        ("photos -o out --gamma bright", "gamma must be 'auto' or a number"),
        ("photos -o out --backend numpy --device cuda:0", "--fallback"),
        ("photos -o photos/a.png/out", "Not a directory"),
    ],
)
def test_misuse_gets_a_message(capsys, arguments, message):
    status, out, err = call(capsys, "enhance", *arguments.split())
    assert (status, out) == (1, "")
    assert err.startswith("error: ")
    assert message in err


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_fallback_warns_once(capsys):
    arguments = "enhance photos -o out --backend numpy --device cuda:77 --fallback"
    status, out, err = call(capsys, *arguments.split())
    assert (status, err.count("warning: "), "2 enhanced" in out) == (0, 1, True)


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = call(capsys, "enhance", "photos", "-o", "out", "--scheduler", "127.0.0.1:0")
    assert (status, "histretinex[dask]" in err) == (1, True)
