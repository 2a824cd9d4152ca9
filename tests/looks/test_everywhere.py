"""Each way in takes a look, and gives what `enhance` gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import histretinex as hr
from histretinex_torch import Enhance
from tests.cli.program import call
from tests.io.video import clips
from tests.pictures import photo, read, shot

DARK = shot(photo(0.25), noise=1)
CHOICES = [{"look": "photo", "shadows": 0.8, "exposure": -0.5}, {"look": "machine"}]
each_look = pytest.mark.parametrize("options", CHOICES, ids=lambda one: one["look"])


@pytest.fixture
def file(tmp_path):
    Image.fromarray(DARK).save(tmp_path / "dark.png")
    return tmp_path / "dark.png"


@each_look
def test_arrays(options):
    wanted = hr.enhance(DARK, **options)
    assert np.abs(wanted.astype(int) - hr.enhance(DARK)).mean() > 2
    assert_array_equal(hr.enhance_batch([DARK[:50, :, 0], DARK], **options)[1], wanted)
    assert_array_equal(next(hr.enhance_stream([DARK], **options)), wanted)
    assert_array_equal(hr.analyze(DARK, **options).apply(DARK), wanted)
    assert_array_equal(Enhance(channel_axis=-1, **options)(DARK), wanted)


@each_look
def test_the_command(options, file, tmp_path, capsys):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    assert call(capsys, "enhance", file, "-o", tmp_path / "out.png", *flags).status == 0
    assert_array_equal(read(tmp_path / "out.png"), hr.enhance(DARK, **options))
    assert call(capsys, "explain", file, "-o", tmp_path / "why.svg", *flags).status == 0
    assert f"The {options['look']} look" in (tmp_path / "why.svg").read_text("utf-8")


@each_look
def test_a_video(options, tmp_path):
    clips.make_clip(source := tmp_path / "dark.mkv", codec="ffv1")
    hr.enhance_files(source, result := tmp_path / "out.mkv", **options)
    wanted = list(hr.enhance_stream(clips.frames_handed_over(source), **options))
    assert np.abs(np.subtract(clips.frames_handed_over(result), wanted, dtype=float)).mean() < 1.5


def test_another_look_is_other_work_for_a_ledger(file, tmp_path):
    runs = {"look": "photo"}, {"look": "photo", "shadows": 0.5, "exposure": 0}
    runs += {"look": "photo", "exposure": 1}, {"look": "machine"}, {}
    done = [hr.enhance_files(file, tmp_path / "out", **options).enhanced for options in runs]
    assert done == [1, 0, 1, 1, 1]


def test_lut_refuses_the_photo_look(file, tmp_path, capsys):
    status, _, err = call(capsys, "lut", file, "-o", tmp_path / "a.cube", "--look", "photo")
    assert status == 1
    assert "cannot hold the 'photo' look" in err


def test_an_analysis_keeps_denoising(tmp_path):
    found = hr.analyze(DARK, denoise=True)
    assert_array_equal(found.apply(DARK), hr.enhance(DARK, denoise=True))
    with pytest.raises(ValueError, match="leave denoise out"):
        found.save_cube(tmp_path / "look.cube")


@pytest.mark.parametrize(
    ("look", "option", "able"),
    [
        ("curve", {"shadows": 0.5}, "'photo'"),
        ("curve", {"exposure": 1}, "'photo'"),
        ("machine", {"exposure": -1}, "'photo'"),
        ("photo", {"gamma": 2.2}, "'curve'"),
        ("machine", {"denoise": True}, "'curve' or 'photo'"),
        ("machine", {"rounds": 3}, "'curve' or 'photo'"),
        ("machine", {"shadows": 0}, "'photo'"),
    ],
)
def test_an_option_that_a_look_cannot_honour_is_refused(look, option, able):
    [name] = option
    with pytest.raises(ValueError, match=f"'{look}' look has no use for {name}.*{able}$"):
        hr.enhance(DARK, look=look, **option)


@pytest.mark.parametrize(("look", "error"), [("Photo", ValueError), (None, TypeError)])
def test_an_unknown_look_is_told_the_choices(look, error):
    with pytest.raises(error, match=r"'curve'.*'photo'.*'machine'"):
        hr.enhance(DARK, look=look)
