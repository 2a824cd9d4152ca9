"""The backends under test, each with a way to put arrays where its users keep them."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import array_api_strict as strict
import numpy as np
import pytest

from histretinex.engine import host, pipeline, registry
from histretinex.engine.backend import Backend, NumpyBackend
from histretinex.engine.pipeline import Enhancer
from histretinex.intake.inputs import InputPicture
from histretinex.intake.placement import run
from histretinex.method.priors import cell_size
from histretinex.options import Options
from tests.backends.cupy.standin import simulation
from tests.conformance.needs import need_gpu, need_module

REFERENCE = NumpyBackend()
REFERENCE.strip_pixels = 2**40


def count_all(backend, frames):
    """The span of the bins, and the counts of V, L0 and B / L0."""
    span, scale = backend.choose_bins(frames, True)
    cells = pipeline.survey(backend, frames, scale)
    return span, cells.counts, *backend.count_priors(cells, cell_size(frames.area))


class Subject(NamedTuple):
    backend: Backend
    put: Callable = np.asarray
    lacks: tuple[str, ...] = ()
    """The dtypes that its arrays cannot have. They reach it as NumPy's."""

    def place(self, array):
        return array if array.dtype.name in self.lacks else self.put(array)

    def limited(self, **limits):
        backend = copy.copy(self.backend)
        vars(backend).update(limits)
        return self._replace(backend=backend)

    def enhance(self, frames, *, mask=None, max_value=None, channel_axis=-1, **options):
        """Enhance NumPy frames as this backend's own arrays, and bring the result back."""
        placed = self.place(frames)
        picture = InputPicture(
            placed, batched=True, channel_axis=channel_axis, max_value=max_value, mask=mask
        )
        [result] = self.run([picture], **options)
        assert type(result) is type(placed)
        assert (result.device, result.dtype, result.shape) == (
            placed.device,
            placed.dtype,
            placed.shape,
        )
        return host.to_numpy(result)

    def run(self, pictures, smoothing=None, **options):
        return run(self.backend, Enhancer(Options(**options), smoothing), pictures)


def numpy_in_strips(request):
    return Subject(NumpyBackend()).limited(strip_pixels=2**13)


def numba(request):
    return Subject(registry.choose("numba"))


def _strict(request, name, lacks):
    _hold(request, strict.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False))
    device = strict.Device(name)
    return Subject(
        Backend("strict", strict, device), lambda x: strict.asarray(x, device=device), lacks
    )


def strict_device1(request):
    return _strict(request, "device1", ("float16",))


def strict_no_float64(request):
    return _strict(request, "no_float64", ("float16", "float64"))


def torch_cpu(request):
    torch = need_module("torch")
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(1)  # on a busy machine, more spend their time waiting for each other
    return Subject(registry.choose("torch"), lambda x: torch.from_numpy(x.copy()))


def _cupy(resident):
    import cupy

    return Subject(registry.choose("cupy"), cupy.asarray if resident else np.asarray)


def cupy_standin(request):
    _hold(request, simulation())
    return _cupy(resident=True)


def cupy_standin_from_host(request):
    _hold(request, simulation())
    return _cupy(resident=False)


def cupy_gpu(request):
    need_gpu()
    return _cupy(resident=True)


def cupy_gpu_from_host(request):
    need_gpu()
    return _cupy(resident=False)


def _cuda_tensors(name):
    need_gpu()
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        pytest.skip("needs a CUDA build of PyTorch")
    return Subject(registry.choose(name, "cuda"), lambda x: torch.from_numpy(x.copy()).cuda())


def torch_gpu(request):
    return _cuda_tensors("torch")


def cupy_gpu_from_tensors(request):
    return _cuda_tensors("cupy")


def _hold(request, context):
    context.__enter__()
    request.addfinalizer(lambda: context.__exit__(None, None, None))


def _params(simulated, on_hardware):
    return [*simulated, *(pytest.param(make, marks=pytest.mark.gpu) for make in on_hardware)]


SUBJECTS = _params(
    [numpy_in_strips, numba, strict_device1, strict_no_float64, torch_cpu, cupy_standin],
    [cupy_gpu, torch_gpu],
)
CALLERS = _params([cupy_standin_from_host], [cupy_gpu_from_host, cupy_gpu_from_tensors])
"""The same backends, given other kinds of array. Only whole calls can tell."""
