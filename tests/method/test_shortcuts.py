"""Cells, early stopping and the unrounded curve must stay 45 dB from the steps as stated."""

import json

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.engine import pipeline
from histretinex.frames import Frames
from histretinex.looks import look_for
from histretinex.options import Options
from tests.method import transcription
from tests.pictures import photo, psnr, read


def test_small_pictures_get_the_full_priors(ops):
    image = photo(0.5, step=6)
    image[:20, :30] = 0
    frames = Frames(ops.load(image[None]), 255.0, 8)
    found = pipeline.measure(ops, [frames], look_for(Options()), solving=True)[0]
    for ours, full in zip(found, transcription.measure(image), strict=True):
        assert np.abs(np.cumsum(ops.fetch(ours)[0] - full)).max() < 0.004


@pytest.mark.parametrize("size", [(150, 100), (640, 427), (1000, 664)], ids=str)
def test_every_size_of_cell(size):
    image = np.array(Image.fromarray(photo(0.4, step=1)).resize(size))
    assert psnr(hr.enhance(image, gamma=2.2), transcription.enhance(image)) >= 45


def test_real_pictures(data):
    for path in sorted(data.glob("scenes/*/*"))[::6] + sorted(data.glob("lol/tune/low/*"))[::20]:
        image = read(path)
        assert psnr(hr.enhance(image, gamma=2.2), transcription.enhance(image)) >= 45, path.name


def test_the_authors_curves(data):
    agreement = []
    for name, curve in json.loads((data / "reference_curves.json").read_text()).items():
        image = read(data / name)
        gain = np.array(curve) / np.maximum(np.arange(256), 1)
        wanted = np.rint(image * gain[image.max(axis=2)][..., None])
        agreement.append(psnr(hr.enhance(image, gamma=2.2), wanted))
    assert np.median(agreement) >= 44
    assert min(agreement) >= 36
