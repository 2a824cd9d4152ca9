import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from tests.pictures import photo

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
STACK = np.stack([photo(exposure, step=16) for exposure in np.linspace(0.1, 0.4, 6)])
MASKS = STACK[..., 2] > 12


@pytest.fixture(autouse=True)
def nothing_is_computed_unasked(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a Dask array was computed")

    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    with dask.config.set(scheduler=refuse):
        yield


def computed(array):
    return array.compute(scheduler="threads")


def test_only_the_chunks_that_are_asked_for_are_loaded():
    loaded = []

    def load(index):
        loaded.append(index)
        return STACK[index]

    frames = [da.from_delayed(dask.delayed(load)(i), STACK.shape[1:], "u1") for i in range(6)]
    result = hr.enhance_batch(da.stack(frames), look="machine")
    assert result.npartitions == 6
    assert_array_equal(computed(result[4]), hr.enhance(STACK[4], look="machine"), strict=True)
    assert loaded == [4]


@pytest.mark.parametrize("chunks", [(4, -1, -1, -1), (2, 10, 15, 1)])
@pytest.mark.parametrize(
    "options", [{"look": "photo"}, {"smoothing": 4}, {"mask": MASKS}, {"mask": MASKS[3]}]
)
def test_the_chunks_do_not_change_the_result(chunks, options):
    result = hr.enhance_batch(da.from_array(STACK, chunks), **options)
    assert_array_equal(computed(result), hr.enhance_batch(STACK, **options), strict=True)


def test_channels_first_with_a_lazy_mask_and_out():
    stack = da.from_array(np.moveaxis(STACK, -1, 1), 2)
    out = da.empty_like(stack)
    assert hr.enhance_batch(stack, channel_axis=1, mask=da.from_array(MASKS, 5), out=out) is out
    assert_array_equal(np.moveaxis(computed(out), 1, -1), hr.enhance_batch(STACK, mask=MASKS))


def test_one_picture_and_a_list_of_them_stay_lazy():
    picture, expected = da.from_array(STACK[2], 10), hr.enhance(STACK[2], strength=0.5)
    assert_array_equal(computed(hr.enhance(picture, strength=0.5)), expected)
    assert_array_equal(computed(hr.enhance_batch([picture], strength=0.5)[0]), expected)


def test_an_analysis_is_applied_lazily():
    first, second = hr.analyze(STACK[0]), hr.analyze(STACK[5])
    both = da.stack([one.apply(da.from_array(STACK[2], 10)) for one in (first, second)])
    assert_array_equal(computed(both), [first.apply(STACK[2]), second.apply(STACK[2])])


def test_two_results_in_one_graph_keep_their_own_options():
    stack = da.from_array(STACK, 3)
    both = da.stack([hr.enhance_batch(stack, strength=strength) for strength in (0, 1)])
    assert_array_equal(computed(both), [STACK, hr.enhance_batch(STACK)])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.astype(int), {}, "dtype int"),
        (lambda x: x[0], {}, "use enhance"),
        (lambda x: x[x[:, 0, 0, 0] > 0], {}, "compute_chunk_sizes"),
        (lambda x: x, {"mask": MASKS[:2]}, "mask has shape"),
        (lambda x: x, {"strength": 2}, "strength"),
    ],
)
def test_mistakes_are_reported_by_the_call_itself(change, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hr.enhance_batch(change(da.from_array(STACK, 3)), **options)
