"""Each release's pickles of `Analysis` and `Enhance` open whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from tests.pictures import read
from tests.released import record


@pytest.fixture
def first_release(monkeypatch):
    """It had no looks, and stored one pickle of each class."""
    monkeypatch.chdir(Path(__file__).parent / "0.1.0")


@pytest.mark.usefixtures("first_release")
def test_the_first_releases_analysis_gives_its_picture(tmp_path):
    analysis = pickle.loads(Path("analysis.pickle").read_bytes())
    assert_allclose(analysis.apply(record.picture()), read("default/dark.png"), atol=1)
    analysis.save_cube(tmp_path / "look.cube", size=2)
    assert np.loadtxt(tmp_path / "look.cube", skiprows=2).shape == (8, 3)


@pytest.mark.usefixtures("first_release")
def test_the_first_releases_transform_gives_its_picture():
    transform = pickle.loads(Path("transform.pickle").read_bytes())
    assert_allclose(transform(record.picture()), read("transformed.png"), atol=1)
    assert "gamma=2.2" in repr(transform)


each_pickle = pytest.mark.parametrize(
    "folder",
    sorted(Path(__file__).parent.glob("*/pickles/*")),
    ids=lambda path: f"{path.parents[1].name}-{path.name}",
)


@each_pickle
def test_a_pickled_analysis_keeps_its_curve_and_gives_its_picture(folder):
    """The photo look keeps its exposure and colour. Its regions and its denoiser are today's."""
    analysis = pickle.loads((folder / "analysis.pickle").read_bytes())
    assert_array_equal(analysis.tone_curve, np.load(folder / "tone_curve.npy"))
    found = analysis.apply(read(folder.parents[1] / "scene.png"), backend="numpy")
    difference = np.abs(found.astype(int) - read(folder / "result.png"))
    assert difference.mean() <= {"photo": 5, "photo-undenoised": 1}.get(folder.name, 0)
    assert abs(found.mean() - read(folder / "result.png").mean()) < 1.5, "its exposure"


@each_pickle
def test_a_pickled_transform_keeps_its_settings(folder):
    """It gives its look's pixels of today, which for two of the looks never change."""
    transform = pickle.loads((folder / "transform.pickle").read_bytes())
    dark, settings = read(folder.parents[1] / "scene.png"), record.PICKLED[folder.name]
    assert_array_equal(transform(dark), hr.enhance(dark, backend="numpy", **settings))
    if folder.name in ("paper", "machine"):
        assert_array_equal(transform(dark), read(folder / "result.png"))
