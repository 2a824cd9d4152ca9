"""Tensors in and out, and the solver in PyTorch."""

import sys

import numpy as np
import pytest

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart
from tests.conformance.needs import need_module
from tests.conformance.subjects import Subject

torch = need_module("torch")
FRAMES = dark_scene((2, 40, 50, 3), "float32")


def nchw():
    return torch.from_numpy(FRAMES.copy()).permute(0, 3, 1, 2)


def apart(tensor, frames=FRAMES):
    wanted = hr.enhance_batch(frames, backend="numpy")
    return levels_apart(tensor.float().permute(0, 2, 3, 1).numpy(), wanted)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last], ids=str)
def test_the_memory_format_is_kept_and_the_gradient_is_not(backend, layout):
    tensor = nchw().contiguous(memory_format=layout).requires_grad_()
    found = hr.enhance_batch(tensor, channel_axis=1, backend=backend)
    assert (found.stride(), found.requires_grad) == (tensor.stride(), False)
    assert apart(found) <= TOLERANCE


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_bfloat16_which_numpy_lacks(backend):
    tensor = nchw().bfloat16()
    frames = tensor.float().permute(0, 2, 3, 1).numpy()
    found = hr.enhance_batch(tensor, channel_axis=1, backend=backend)
    assert found.dtype == torch.bfloat16
    assert apart(found, frames) <= TOLERANCE
    assert hr.enhance_batch(tensor, channel_axis=1, backend=backend, out=tensor) is tensor
    assert torch.equal(tensor, found)


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16], ids=str)
def test_a_device_whose_values_cannot_be_read(dtype):
    """On "meta", reading a value or mixing in a CPU tensor fails, where a GPU would wait."""
    tensor = torch.empty((2, 4, 40, 50), dtype=dtype, device="meta")
    found = hr.enhance_batch(tensor, channel_axis=1, denoise=True, smoothing=3, rounds=2)
    assert (found.device, found.shape, found.dtype) == (tensor.device, tensor.shape, dtype)


def test_a_device_without_float64_never_sees_one():
    from torch.utils._python_dispatch import TorchDispatchMode

    class NoFloat64(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **(keywords or {}))
            if getattr(result, "dtype", None) == torch.float64:
                raise TypeError("this device has no float64")  # as Apple's does
            return result

    from histretinex_torch.backend import open_backend

    with NoFloat64():
        found = Subject(open_backend("cpu"), torch.from_numpy).enhance(FRAMES, denoise=True)
    assert levels_apart(found, hr.enhance_batch(FRAMES, backend="numpy", denoise=True)) <= TOLERANCE


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_autocast_changes_nothing(dtype):
    wanted = hr.enhance(FRAMES[0] / 4, look="photo", backend="torch")
    with torch.autocast("cpu", dtype=dtype):
        found = hr.enhance(FRAMES[0] / 4, look="photo", backend="torch")
        assert torch.is_autocast_enabled("cpu")
    np.testing.assert_array_equal(found, wanted)


def test_the_default_dtype_does_not_matter():
    wanted = hr.enhance_batch(FRAMES, backend="torch", denoise=True)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_array_equal(
            hr.enhance_batch(FRAMES, backend="torch", denoise=True), wanted
        )
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"device": "cuda:99"}, hr.BackendError, "cannot use device 'cuda:99'"),
        ({"device": "abacus"}, hr.BackendError, "cannot use device 'abacus'"),
        ({"device": [0, 1]}, hr.BackendError, "runs on one device"),
        ({"out": torch.ones(4, 4, requires_grad=True)}, ValueError, r"out\.detach\(\)"),
        ({"image": torch.ones(4, 4).to_sparse()}, TypeError, r"to_dense\(\)"),
        ({"image": torch.ones(4, 4, dtype=torch.int64)}, TypeError, "convert to uint8"),
    ],
)
def test_misuse(arguments, error, message):
    with pytest.raises(error, match=message):
        hr.enhance(**{"image": torch.ones(4, 4), "backend": "torch"} | arguments)


def test_without_pytorch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "histretinex_torch.backend", raising=False)
    monkeypatch.setattr(registry, "_opened", {})
    with pytest.raises(hr.BackendError, match="PyTorch is not installed; pip install torch"):
        hr.enhance(FRAMES[0], backend="torch")
