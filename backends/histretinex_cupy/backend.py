"""One GPU as a `Backend`."""

import copy
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import array_api_compat as compat
import array_api_compat.cupy as xp
import cupy
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine import probe, registry
from histretinex.engine.backend import Backend, Task
from histretinex.engine.recording.namespace import Recorder
from histretinex.errors import BackendError
from histretinex.frames import Frames, Piece
from histretinex.method.curve import Gains
from histretinex.method.denoise import Plan
from histretinex.method.priors import Survey
from histretinex.options import Options
from histretinex_cupy import kernels, limits, schedule, staging, tensors
from histretinex_cupy.replay import replay

Result = TypeVar("Result")


class CupyBackend(Backend):
    """Runs on GPU `index`. The primitives expect it to be current, as it is within `schedule`."""

    strip_pixels = 2**62  # `schedule` lowers both to fit the free memory
    chunk_frames = 2**24

    def __init__(self, index: int) -> None:
        with cupy.cuda.Device(index) as device:
            super().__init__("cupy", xp, device)
            self._lanes = staging.Lanes.create()
        self._others: Sequence[CupyBackend] = ()
        self._follows_current = False
        self._verified: set[Hashable] | None = set()
        self._postponed: list[tuple[Frames, Gains, Array]] | None = None

    def sharing_with(self, others: Sequence["CupyBackend"], follows_current: bool) -> Backend:
        """This GPU as the first of several, or as the one that is current for now."""
        return self._but(_others=others, _follows_current=follows_current)

    def verify(self, dtype: str, channels: int, denoise: bool = False) -> None:
        """Compare a tiny picture with the CPU's, the first time that its format is used."""
        if self._verified is None or (dtype, channels, denoise) in self._verified:
            return
        case = probe.Case((1, 97, 101, channels), dtype, Options(denoise=denoise))
        unchecked = self._but(_verified=None, _others=(), strip_pixels=CupyBackend.strip_pixels)
        levels = probe.deviation(unchecked, case)
        if levels > probe.TOLERANCE:
            raise BackendError(
                f"cuda:{self.device.id} gets a {dtype} test picture wrong by {levels:.3g} levels; "
                "use the CPU, and report what `histretinex backends --check` prints"
            )
        self._verified.add((dtype, channels, denoise))

    # Moving data

    def holds(self, array: Array) -> bool:
        return isinstance(array, cupy.ndarray) and array.device.id == self.device.id

    def adopt(self, array: Array) -> Array:
        """A tensor stays PyTorch's, as its result will be, and is borrowed in `schedule`."""
        if compat.is_torch_array(array) and array.is_cuda and array.device.index == self.device.id:
            return array
        return super().adopt(array)

    def load(self, array: Array) -> Array:
        if self.holds(array):
            return array
        return cupy.asarray(array, staging.device_dtype(array.dtype), "C")

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array:
        return kernels.constant(make, *arguments)

    # Running a batch

    def with_threads(self, threads: int | None) -> Backend:
        """Every call comes through here, so it is where `with cupy.cuda.Device(1)` takes effect."""
        if self._follows_current and (current := cupy.cuda.runtime.getDevice()) != self.device.id:
            return registry.choose(self.name, current)
        return self

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        if not any(piece.frames.count for piece in pieces):
            return
        if self._others and not ordered and all(map(staging.on_host, pieces)):
            schedule.share_out([self._but(_others=()), *self._others], task, pieces)
            return
        with self.device, tensors.borrowed(pieces, self.device.id) as views:
            fitting = limits.fitting(views, self.chunk_frames, self.strip_pixels)
            schedule.run_chunks(partial(self._work, task), views, fitting, self._lanes)

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        result: Result = replay(function, arguments)
        return result

    def _work(self, task: Task, chunk: list[Piece], strip_pixels: int) -> None:
        """Apply the curves last, when nothing can fail: `out` may be the input of another try."""
        postponed: list[tuple[Frames, Gains, Array]] = []
        direct = staging.on_host(chunk[0])
        task(self._but(strip_pixels=strip_pixels, _postponed=None if direct else postponed), chunk)
        for arguments in postponed:
            kernels.apply(*arguments)

    def _but(self, **changes: Any) -> "CupyBackend":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    # Primitives

    def survey(self, frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
        self.verify(*_format(frames))
        return kernels.survey(frames, rows, scale, cell)

    def count_priors(self, cells: Survey, cell: int) -> tuple[Array, Array]:
        return kernels.count_priors(cells, cell)

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None:
        self.verify(*_format(frames))
        if self._postponed is None:
            kernels.apply(frames, gains, out)
        else:
            self._postponed.append((frames, gains, out))

    def denoise(self, frames: Frames, rows: range, gains: Gains, plan: Plan, out: Array) -> None:
        self.verify(*_format(frames), denoise=True)
        kernels.denoise(frames, rows, gains, plan, out)

    def sum_pairs(self, nearest: Array, first: Array, second: Array) -> Array:
        return self.per_frame(Recorder.sum_pairs, nearest, first, second)

    def weigh_pairs(self, nearest: Array, ratio: Array, other: Array) -> Array:
        return self.per_frame(Recorder.weigh_pairs, nearest, ratio, other)

    def sum_relit(self, reflectance: Array, illumination: Array, locations: Array) -> Array:
        return self.per_frame(Recorder.sum_relit, reflectance, illumination, locations)

    def search(self, rows: Array, values: Array) -> Array:
        return self.per_frame(Recorder.search, rows, values)


def _format(frames: Frames) -> tuple[str, int]:
    return frames.pixels.dtype.name, frames.pixels.shape[3]
