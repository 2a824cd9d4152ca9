import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import histretinex as hr
from histretinex.engine import pipeline
from tests.pictures import photo

pytestmark = pytest.mark.usefixtures("cpu")
STACK = np.stack([photo(exposure, step=8) for exposure in np.linspace(0, 1, 70)])


def test_a_stack_gives_a_stack():
    assert_array_equal(hr.enhance_batch(STACK), [hr.enhance(x) for x in STACK], strict=True)


def test_frames_are_solved_together_in_bounded_chunks(monkeypatch):
    counts, measure = [], pipeline.count

    def spy(backend, stacks, *others):
        counts.append(sum(frames.count for frames in stacks))
        return measure(backend, stacks, *others)

    monkeypatch.setattr(pipeline, "count", spy)
    hr.enhance_batch(list(STACK), threads=2)
    assert sum(counts) == 70
    assert 16 <= max(counts) <= 32


def test_a_sequence_of_mixed_sizes_and_kinds():
    images = [photo(0.2), photo(0.5, 5)[..., 0], photo(0.3, 7) / 255, Image.fromarray(STACK[9])]
    for result, image in zip(hr.enhance_batch(iter(images)), images, strict=True):
        assert type(result) is type(image)
        assert_array_equal(result, hr.enhance(image), strict=True)


def test_an_empty_batch():
    assert hr.enhance_batch([]) == []
    assert_array_equal(hr.enhance_batch(STACK[:0]), STACK[:0], strict=True)


def test_masks_out_and_channels_first():
    stack, masks = np.moveaxis(STACK[10:15], -1, 1).copy(), STACK[10:15, ..., 2] > 12
    out = np.empty_like(stack)
    assert hr.enhance_batch(stack, mask=masks, channel_axis=1, out=out) is out
    for image, mask, result in zip(STACK[10:15], masks, out, strict=True):
        assert_array_equal(np.moveaxis(result, 0, -1), hr.enhance(image, mask=mask))


def test_one_picture_is_not_taken_for_grey_frames():
    with pytest.raises(ValueError, match=r"ambiguous.*use enhance"):
        hr.enhance_batch(STACK[5])


def test_a_bad_frame_in_a_late_chunk_is_reported():
    frames = STACK / np.float32(255)
    frames[-1, 0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        hr.enhance_batch(frames)


@pytest.mark.parametrize(
    ("options", "white"), [({}, np.float32(1 / 255)), ({"look": "photo", "smoothing": 5}, 1)]
)
def test_a_list_of_small_pictures_is_stacked_and_each_result_is_its_own(
    options, white, monkeypatch
):
    images = [*(STACK[10:42, ::2, ::2] * white), photo(0.2, 5), STACK[9]]
    before, counts, count = [image.copy() for image in images], [], pipeline.count
    monkeypatch.setattr(
        pipeline,
        "count",
        lambda b, stacks, *rest: counts.extend(x.count for x in stacks) or count(b, stacks, *rest),
    )
    results = hr.enhance_batch(images, threads=1, **options)
    assert max(counts) >= 16
    singly = hr.enhance_stream(before, **{"smoothing": 0} | options)
    for result, expected, image, original in zip(results, singly, images, before, strict=True):
        assert_array_equal(result, expected, strict=True)
        assert_array_equal(image, original)
        assert result.base is None


def test_a_long_list_is_written_to_its_outs():
    images = [np.moveaxis(x, -1, 0).copy() for x in STACK[10:20]]
    results = hr.enhance_batch(images, channel_axis=0, out=images)
    assert all(result is image for result, image in zip(results, images, strict=True))
    assert_array_equal(np.moveaxis(images, 1, -1), hr.enhance_batch(STACK[10:20]))
