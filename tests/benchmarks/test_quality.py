import importlib
import sys

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from tests.conftest import ROOT


@pytest.fixture
def quality(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    return importlib.import_module("benchmarks.quality.scores")


@pytest.fixture
def pairs(tmp_path):
    with Image.open(ROOT / "examples" / "rocket.jpg") as image:
        high = np.array(image.resize((60, 40)))
    for folder, pixels in (("low", high // 4), ("high", high)):
        (tmp_path / "set" / folder).mkdir(parents=True)
        Image.fromarray(pixels).save(tmp_path / "set" / folder / "a.png")
        Image.fromarray(pixels[:30]).save(tmp_path / "set" / folder / "b.png")
    return tmp_path / "set"


def run(quality, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["quality.py", *map(str, arguments)])
    quality.main()


def test_the_tables_hold_the_mean_scores(quality, pairs, monkeypatch, capsys):
    run(quality, monkeypatch, pairs)
    text = capsys.readouterr().out
    cells = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("|")]
    rows = {name: values for name, *values in cells}
    assert text.startswith("### set: mean of 2 pairs\n\n| Method | PSNR")
    assert set(rows) == {"Method", "---", *quality.METHODS, *quality.SWEEP}

    lows, highs = (
        [np.array(Image.open(path)) for path in sorted((pairs / folder).iterdir())]
        for folder in ("low", "high")
    )
    results = [hr.enhance(low, gamma=2.2) for low in lows]
    for row, references in (("histretinex, `gamma=2.2`", highs), ("γ = 2.2", lows)):
        assert rows[row][0] == f"{np.mean(list(map(hr.metrics.psnr, results, references))):.2f}"


def test_a_missing_partner_is_named(quality, pairs, monkeypatch):
    (pairs / "high" / "b.png").unlink()
    with pytest.raises(SystemExit, match=r"no partner: .*b\.png"):
        run(quality, monkeypatch, pairs)


def test_lime_divides_by_the_illumination_on_each_side_of_an_edge(quality):
    image = np.full((4, 800, 3), 20, np.uint8)
    image[:, 400:] = 160
    expected = 255 * (image / 255) ** 0.2
    assert quality.baselines.lime(image) == pytest.approx(expected, rel=0.07)


def test_the_simple_baselines(quality):
    ramp = np.broadcast_to(np.arange(64, dtype=np.uint8)[None, :, None], (64, 64, 3)).copy()
    curve = 255 * (ramp / 255) ** (1 / 2.2)
    assert quality.baselines.plain_gamma(ramp) == pytest.approx(curve, abs=0.51)
    assert quality.baselines.equalize(ramp) == pytest.approx(ramp * (255 / 63), abs=0.51)
    assert quality.baselines.clahe(ramp).mean() > ramp.mean()
