"""Pipes and devices hang no subcommand, and no name sends control characters to the terminal."""

import os
import sys
from pathlib import Path

import pytest

from tests.cli.program import call
from tests.dataset.trees import plant
from tests.systems import posix

pytestmark = posix
ODD = "\x1b[2J\x07a\nb"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(plant(tmp_path, "a.png", f"{ODD}.png", f"in/{ODD}.png"))
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    for name in ("pipe.png", "pipe.cube", "pipe.html", "pipe.npz", "in/pipe.png"):
        os.mkfifo(name)
    Path(f"in/bad{ODD}.jpg").write_bytes(b"\xff\xd8\xffxx")


@pytest.mark.parametrize(
    "command",
    [
        "enhance pipe.png",
        "enhance pipe.png -o x.png",
        "enhance /dev/zero -o x.png",
        "enhance a.png -o pipe.png",
        "enhance a.png --report pipe.png",
        "preview pipe.png",
        "preview a.png -o pipe.html",
        "lut pipe.png -o x.cube",
        "lut a.png -o pipe.cube",
        "explain /dev/zero -o x.png",
        "evaluate pipe.png a.png",
        "evaluate a.png pipe.png",
        "evaluate a.png --niqe-model pipe.npz",
        "evaluate in in",
    ],
)
def test_a_pipe_or_a_device_is_refused(capsys, command):
    status, _, err = call(capsys, *command.split())
    assert (status, "error: " in err) == (1, True)


@pytest.mark.parametrize(
    "command",
    [
        "enhance in -o out",
        "enhance ODD.png",
        "enhance in -o ODD",
        "enhance missingODD.png",
        "enhance a.png --exclude missingODD",
        "preview in",
        "preview ODD.png",
        "lut in/badODD.jpg -o x.cube",
        "lut a.png extraODD.png -o x.cube",
        "evaluate in in",
    ],
)
def test_control_characters_are_spelled_out(capsys, command):
    said = "".join(call(capsys, *(word.replace("ODD", ODD) for word in command.split()))[1:])
    assert r"\x1b[2J\x07a\nb" in said
    assert not set(said) & {"\x1b", "\x07"}


def test_a_preview_goes_beside_its_input_under_a_free_name(capsys):
    pages = [call(capsys, "preview", name).out.partition(":")[0] for name in ("a.png", "a.png")]
    pages += [call(capsys, "preview", name).out.partition(":")[0] for name in ("in", "in/*.png")]
    assert pages == ["a-preview.html", "a-preview-2.html", "in-preview.html", "in-preview-2.html"]
    assert all(Path(page).stat().st_size > 1000 for page in pages)


def test_a_terminal_hears_of_the_looks_unless_one_is_named(capsys, monkeypatch):
    assert call(capsys, "enhance", "a.png").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "--look photo is for people" in call(capsys, "enhance", "a.png").err
    assert "--look" not in call(capsys, "enhance", "a.png", "--look", "curve").err
    assert "--look photo is for people" in call(capsys, "enhance", "a.png", "b.png", "-o", "-").err
