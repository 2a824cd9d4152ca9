"""`Enhance(pad_value=)` gives a letterboxed scene the pixels that it gets alone."""

import pickle

import numpy as np
import pytest
from PIL import Image

from histretinex.engine.probe import dark_scene
from histretinex_torch import Enhance
from tests.conformance.needs import need_module

torch = need_module("torch")
PLACES = [np.s_[:, 9:31, :], np.s_[:, :, 5:30], np.s_[:, :33, :41], np.s_[:, :, :]]


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def letterboxed(grey=114):
    """Four scenes in uint8, and a picture that is all padding."""
    batch = torch.full((5, 3, 40, 48), grey, dtype=torch.uint8)
    scenes = torch.from_numpy(dark_scene((4, 40, 48, 3))).permute(0, 3, 1, 2)
    for picture, scene, place in zip(batch, scenes, PLACES, strict=False):
        picture[place] = scene[place] // 2 + 1
    return batch


def each_alone(batch, mask=None, **settings):
    wanted = batch.clone()
    for picture, place in zip(wanted, PLACES, strict=False):
        own = None if mask is None else mask[place[1:]]
        picture[place] = Enhance(mask=own, **settings)(picture[place])
    assert not torch.equal(wanted[0], batch[0])
    return wanted


@pytest.mark.parametrize("look", ["machine", "curve", "photo"])
@pytest.mark.parametrize("grey", [0, 114])
def test_each_look(look, grey):
    batch, step = letterboxed(grey), pickle.loads(pickle.dumps(Enhance(look=look, pad_value=grey)))
    assert torch.equal(step(batch), each_alone(batch, look=look))
    assert torch.equal(batch, letterboxed(grey))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16], ids=str)
def test_floats_however_they_were_rounded(dtype):
    batch = (letterboxed() * (1 / 255)).to(dtype)
    batch[0, 0, 20, 20] = -0.1  # as a resize leaves
    found = Enhance(look="machine", pad_value=114 / 255)(batch)
    assert torch.equal(found, each_alone(batch, look="machine"))


def test_the_scene_may_hold_the_same_value():
    batch = letterboxed()
    batch[0, :, 9, :20] = batch[0, :, 15] = 114
    found = Enhance(look="machine", pad_value=114)(batch)
    assert torch.equal(found, each_alone(batch, look="machine"))
    assert found[0, :, 15].min() > 114


def test_any_layout_and_kind_with_a_mask():
    batch, mask = letterboxed(), np.arange(40 * 48).reshape(40, 48) % 48 > 11
    wanted, step = each_alone(batch, mask, rounds=1), Enhance(pad_value=114, mask=mask, rounds=1)
    assert torch.equal(step(batch[None]), wanted[None])
    assert torch.equal(step(batch[1]), wanted[1])
    assert np.array_equal(step(batch.numpy()), wanted)
    last, wanted_last = batch.permute(0, 2, 3, 1).contiguous(), wanted.permute(0, 2, 3, 1)
    each = Enhance(pad_value=114, mask=np.stack([mask] * 5), channel_axis=-1, rounds=1)
    assert torch.equal(each(last), wanted_last)
    assert np.array_equal(step(Image.fromarray(last[2].numpy())), wanted_last[2])
    grey = Enhance(look="machine", pad_value=114)(batch[0, 0])
    assert torch.equal(grey, each_alone(batch[:, :1], look="machine")[0, 0])
    assert torch.equal(step(batch[4]), batch[4])
    assert step(batch[:0]).shape == batch[:0].shape


def test_compiled():
    step, batch = Enhance(look="machine", pad_value=114), letterboxed()
    assert torch.equal(torch.compile(step, backend="eager", fullgraph=True)(batch), step(batch))


def test_a_value_in_other_units_is_refused():
    with pytest.raises(ValueError, match="such as 114 for uint8"):
        Enhance(pad_value=114 / 255)(letterboxed())
    with pytest.raises(ValueError, match="such as 114 / 255 for floats"):
        Enhance(pad_value=114)(letterboxed() / 255)
    for wrong in (-1, np.nan, (114, 114, 114)):
        with pytest.raises((TypeError, ValueError), match="pad_value must be the one value"):
            Enhance(pad_value=wrong)
