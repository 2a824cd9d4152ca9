"""Memory is traced through NumPy's allocator, which the kernels' scratch comes from too."""

import tracemalloc

import numpy as np
import pytest

import histretinex as hr
from tests.pictures import photo

pytestmark = pytest.mark.usefixtures("cpu")


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("cpu", "look"), [("numpy", "curve"), ("numba", "curve"), ("numba", "photo")], indirect=["cpu"]
)
def test_100_megapixels_need_little_beyond_input_and_output(look):
    hr.enhance(photo(), look=look)
    image = np.tile(photo(0.3, step=1), (24, 16, 1))
    assert image.size >= 3e8
    assert peak_megabytes(lambda: hr.enhance(image, look=look)) - image.nbytes / 1e6 < 256


@pytest.mark.parametrize(("options", "most"), [({"denoise": True}, 80), ({"look": "photo"}, 128)])
def test_denoising_a_strided_picture_works_in_strips(options, most):
    hr.enhance(photo(), **options)
    image = np.tile(photo(0.3, step=1), (4, 8, 1))[..., ::-1]
    assert peak_megabytes(lambda: hr.enhance(image, **options)) - image.nbytes / 1e6 < most


def test_a_stream_does_not_grow():
    def run(count):
        for _ in hr.enhance_stream(photo(0.3, step=8) for _ in range(count)):
            pass

    run(2)
    assert peak_megabytes(lambda: run(80)) < peak_megabytes(lambda: run(10)) + 0.2
