import doctest
import inspect
import multiprocessing
import pickle
import runpy

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex_torch import Enhance
from tests.conformance.needs import need_module
from tests.conftest import ROOT

torch = need_module("torch")
FRAMES = dark_scene((4, 30, 40, 3))
NCHW = torch.from_numpy(FRAMES).permute(0, 3, 1, 2).contiguous()


def test_every_shape_after_pickling():
    transform = pickle.loads(pickle.dumps(Enhance(gamma=2.2)))
    wanted = hr.enhance_batch(FRAMES, gamma=2.2)
    assert np.array_equal(transform(NCHW).permute(0, 2, 3, 1), wanted)
    assert np.array_equal(transform(NCHW[0]).permute(1, 2, 0), wanted[0])
    assert np.array_equal(transform(NCHW[0, 0]), hr.enhance(FRAMES[0, ..., 0], gamma=2.2))
    assert np.array_equal(transform(Image.fromarray(FRAMES[0])), wanted[0])
    assert np.array_equal(Enhance(gamma=2.2, channel_axis=-1)(torch.from_numpy(FRAMES)), wanted)
    assert repr(transform) == "Enhance(channel_axis=-3, gamma=2.2)"


def test_bad_settings_are_refused_at_once():
    with pytest.raises(TypeError, match=r"no setting 'gama'; use .*gamma"):
        Enhance(gama=2)
    with pytest.raises(ValueError, match="strength must be"):
        Enhance(strength=2)


@pytest.mark.parametrize(
    ("start", "backend"), [("fork", "auto"), ("fork", "torch"), ("spawn", "auto")]
)
def test_in_dataloader_workers(start, backend):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {start}")
    transform = Enhance(backend=backend)
    wanted = transform(NCHW)  # first here, so that a fork inherits whatever this starts
    loader = torch.utils.data.DataLoader(
        list(NCHW),
        batch_size=None,
        collate_fn=transform,
        num_workers=2 if start == "fork" else 1,
        multiprocessing_context=start,
        timeout=300,
    )
    assert torch.equal(torch.stack(list(loader)), wanted)


def test_the_example(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["torch_dataloader.py", str(ROOT / "examples")])
    runpy.run_path(str(ROOT / "examples" / "torch_dataloader.py"), run_name="__main__")
    assert "(3, 224, 224)" in capsys.readouterr().out


def test_the_docstrings_example(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    failed, attempted = doctest.testmod(inspect.getmodule(Enhance))
    assert (failed, attempted > 0) == (0, True)
