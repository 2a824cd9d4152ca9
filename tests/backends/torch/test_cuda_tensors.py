"""CUDA tensors reach the CuPy kernels through DLPack. Here both of them are simulated."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend
from histretinex.engine.probe import dark_scene
from histretinex_torch import Enhance
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu
from tests.backends.cupy.standin import simulation
from tests.conformance.needs import need_module

torch = need_module("torch")
cuda = SimpleNamespace(device=0, stream=None, machine=None)
"""PyTorch's own current device, and its current stream on GPU 1."""


class CudaTensor(torch.Tensor):
    """Claims to be on GPU 1, and exports itself as a CUDA tensor does."""

    device, is_cuda, is_cpu = torch.device("cuda", 1), True, False

    def __dlpack_device__(self):
        return 2, 1

    def __dlpack__(self, *, stream, max_version):
        if cuda.device != 1:
            raise BufferError("not the current device")
        assert stream == (cuda.stream.ptr or 1), "CuPy is in another stream than PyTorch"
        return self.as_subclass(torch.Tensor).__dlpack__(max_version=max_version)

    def cpu(self):
        return self.as_subclass(torch.Tensor).clone()

    def __array__(self, *arguments, **keywords):
        raise TypeError("a CUDA tensor is not converted implicitly")


@contextmanager
def current_device(index):
    before, cuda.device = cuda.device, index
    yield
    cuda.device = before


@pytest.fixture(params=["default stream", "side stream"])
def machine(monkeypatch, request):
    with simulation() as cuda.machine:
        cupy = sys.modules["cupy"]
        with cupy.cuda.Device(1):
            stream = SimpleNamespace(cuda_stream=cupy.cuda.Stream(non_blocking=True).ptr)
        if request.param == "default stream":
            stream.cuda_stream = 0
        cuda.stream = cuda.machine.queues.get(stream.cuda_stream, cuda.machine.default_queues[1])
        monkeypatch.setattr(torch.cuda, "device", current_device)
        monkeypatch.setattr(torch.cuda, "current_stream", lambda device: stream)
        yield cuda.machine


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_the_kernels_run_in_pytorchs_stream_without_a_copy(machine, dtype):
    frames = dark_scene((2, 30, 40, 3), dtype).transpose(0, 3, 1, 2).copy()
    tensor = torch.from_numpy(frames).as_subclass(CudaTensor)
    mask = torch.from_numpy(frames[0, 0] > 0).as_subclass(CudaTensor)
    cuda.stream.add("operation", "PyTorch makes the tensor")
    found = Enhance(mask=mask, **QUICK)(tensor)

    assert {(entry.device, entry.stream) for entry in machine.log} == {(1, cuda.stream.ptr)}
    assert sum(entry.size for entry in machine.entries("download")) <= len(frames)
    assert not [entry for entry in machine.log if entry.name == "set"]
    assert type(found) is CudaTensor
    assert_as_on_cpu(found.numpy(), frames, channel_axis=1, mask=mask.numpy())


def test_letterboxed_tensors_stay_on_their_device(machine):
    """One picture, since the stand-in knows the memory of only the first tensor of a list."""
    frames = dark_scene((1, 30, 40, 3)).transpose(0, 3, 1, 2).copy()
    frames[..., :6, :] = frames[..., -9:] = 114
    found = Enhance(pad_value=114, **QUICK)(torch.from_numpy(frames).as_subclass(CudaTensor))
    wanted = Enhance(pad_value=114, backend="numpy", **QUICK)(frames)
    assert {(entry.device, entry.stream) for entry in machine.log} == {(1, cuda.stream.ptr)}
    np.testing.assert_allclose(found.numpy(), wanted, atol=1)


def test_in_place(machine):
    frames = dark_scene((1, 30, 40, 3))
    tensor = torch.from_numpy(frames.copy()).as_subclass(CudaTensor)
    assert hr.enhance_batch(tensor, out=tensor, **QUICK) is tensor
    assert_as_on_cpu(tensor.numpy(), frames)


def test_a_list_of_tensors_and_of_cupys_arrays(machine):
    cupy, frames = sys.modules["cupy"], dark_scene((3, 20, 24, 3))
    stack = torch.from_numpy(frames[[1, 0, 2]]).as_subclass(CudaTensor)
    with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True):
        # The stand-in knows a tensor's memory only while a view of it lives.
        theirs = cupy.cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=stream_handle))
        with theirs, current_device(1):
            known = cupy.from_dlpack(stack)
        images = [stack[1], cupy.asarray(frames[1]), stack[2]]
        hr.enhance_batch(images, out=images, **QUICK)
        assert_as_on_cpu(np.stack([stack[1].numpy(), images[1].get(), stack[2].numpy()]), frames)
    del known


def stream_handle():
    return 0, cuda.stream.ptr or 1


def test_capture_in_pytorchs_stream_is_refused(machine):
    tensor = torch.zeros((8, 8), dtype=torch.uint8).as_subclass(CudaTensor)
    cuda.stream.capturing = True
    with pytest.raises(hr.BackendError, match="cannot be captured in a CUDA graph"):
        Enhance()(tensor)


def test_the_torch_backend_refuses_capture_too(monkeypatch):
    from histretinex_torch.backend import open_backend

    backend = open_backend("cpu")
    backend.device = torch.device("cuda", 1)
    monkeypatch.setattr(torch.cuda, "device", current_device)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: cuda.device == 1)
    with pytest.raises(hr.BackendError, match="cannot be captured in a CUDA graph"):
        backend.schedule(print, [], ordered=False)


def test_without_cupy_they_stay_on_their_device_in_pytorch(monkeypatch):
    asked = []
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(registry, "_opened", {})
    monkeypatch.setattr(
        "histretinex_torch.backend.open_backend", lambda name: asked.append(name) or NumpyBackend()
    )
    registry.choose("auto", resident=torch.ones(2, 2).as_subclass(CudaTensor))
    assert asked == ["cuda:1"]
