import sys

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.views import figures
from tests.cli.program import call

DARK = np.random.default_rng(0).integers(1, 50, (30, 40, 3), np.uint8)


@pytest.fixture
def photo(tmp_path):
    Image.fromarray(DARK).save(tmp_path / "photo.png")
    return tmp_path / "photo.png"


@pytest.fixture
def charts(capsys, monkeypatch):
    """Run the command, and return the figure's charts by title instead of saving it."""

    def run(photo, *arguments):
        drawn = []
        monkeypatch.setattr(figures, "save", lambda figure, _: drawn.append(figure))
        done = call(capsys, "explain", photo, "-o", "figure.png", "--backend", "numpy", *arguments)
        assert done.status == 0, done.err
        return {axes.get_title(): axes for axes in drawn[0].axes}

    return run


def shown(axes):
    return np.asarray(axes.images[0].get_array())[..., :3]


@pytest.mark.parametrize(("name", "signature"), [("f.PNG", b"\x89PNG"), ("new/f.pdf", b"%PDF")])
def test_the_extension_names_the_format(capsys, photo, tmp_path, name, signature):
    assert call(capsys, "explain", photo, "-o", tmp_path / name, "--backend", "numpy").status == 0
    assert (tmp_path / name).read_bytes().startswith(signature)


def test_the_figure_shows_what_the_library_finds(charts, photo):
    drawn, found = (
        charts(photo, "--strength", "0.5"),
        hr.analyze(DARK, strength=0.5, backend="numpy"),
    )
    assert np.array_equal(shown(drawn["Input"]), DARK)
    assert np.array_equal(shown(drawn["γ = auto"]), found.apply(DARK, backend="numpy"))
    brightness = drawn["Brightness, max(R, G, B)"]
    assert brightness.lines[0].get_ydata() == pytest.approx(100 * found.estimated)
    assert drawn["Tone curve"].lines[1].get_ydata()[:256] == pytest.approx(255 * found.tone_curve)
    for axes, shares in (
        (drawn["Illumination"], found.illumination),
        (drawn["Reflectance"], found.reflectance[:-1]),
        (brightness, found.measured),
    ):
        assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {0, *(100 * shares)}


def test_several_gammas_draw_a_sweep(charts, photo):
    drawn = charts(photo, "--gamma", "1.5, 2.2", "--gamma", "5")
    for gamma in (1.5, 2.2, 5):
        expected = hr.enhance(DARK, gamma=gamma, backend="numpy")
        assert np.array_equal(shown(drawn[f"γ = {gamma}"]), expected)
    assert len(drawn["Tone curve"].get_legend().texts) == 3


def test_a_turned_16_bit_photo_is_shown_upright(charts, tmp_path):
    exif, grey = Image.Exif(), DARK[..., 0]
    exif[274] = 6
    Image.fromarray(np.rot90(grey) * np.uint16(257)).save(tmp_path / "deep.png", exif=exif)
    assert np.array_equal(shown(charts(tmp_path / "deep.png")["Input"])[..., 0], grey)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "./photo.png"], "is the input"),
        (["-o", "link.png"], "is the input"),
        (["-o", "figure.txt"], "must end in .png"),
        (["-o", "figure.png", "--gamma", "2,bright"], "got 'bright'"),
    ],
)
def test_misuse_writes_nothing(capsys, photo, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.png").hardlink_to(photo)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = call(capsys, "explain", photo, "--backend", "numpy", *arguments)
    assert (done.status, message in done.err) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_missing_extra_is_named(capsys, photo, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "histretinex[plot]" in call(capsys, "explain", photo, "-o", tmp_path / "f.png").err
