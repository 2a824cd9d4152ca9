"""One GPU as a `Backend`."""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, cast

import array_api_compat as compat
import array_api_compat.cupy as xp
import cupy
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array
from histretinex.engine import gpu_thread, probe, registry
from histretinex.engine.backend import Backend, copy_with
from histretinex.engine.pipeline import Enhancer
from histretinex.engine.task import Task
from histretinex.engine.tracing.namespace import TracedPrimitives
from histretinex.errors import BackendError, refuse_capture
from histretinex.frames import Frames, Piece
from histretinex.method.cleaner import Cleaning
from histretinex.method.curve import Gains
from histretinex.method.denoise import DenoiseSettings
from histretinex.method.local import RenderSettings, Window
from histretinex.method.ops import Result
from histretinex.method.priors import Survey
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.temporal_denoise import History
from histretinex.options import Options, default_threads
from histretinex_cupy import limits, recorded_calls, schedule
from histretinex_cupy.codegen.program import replay, replay_in_order
from histretinex_cupy.kernels import averaging, cleaner, launch, primitives
from histretinex_cupy.kernels.clamping import clamping, margin
from histretinex_cupy.runtime import lists, staging, streams

_HELD = cupy.ndarray, lists.FrameList
# What a test picture is enhanced with, to check the kernel that is about to write.
_CURVE, _DENOISED = Options(look="curve"), Options(look="curve", denoise=True)
_FILTERED, _CLEANED = Options(look="photo", denoise="fast"), Options(look="photo")


class CupyBackend(TracedPrimitives, Backend):
    """Runs on GPU `index`. The constructor and the primitives expect it to be current."""

    strip_pixels = 2**62  # `schedule` lowers both to fit the free memory
    chunk_frames = 2**24
    clamping = staticmethod(clamping)

    def __init__(self, index: int) -> None:
        super().__init__("cupy", xp, cupy.cuda.Device(index))
        self._copies = staging.CopyStreams.create()
        self._sequences = streams.SequenceOrder()
        self._others: Sequence[CupyBackend] = ()
        self._follows_current = False
        self._verified: set[Hashable] | None = set()
        self._postponed: list[tuple[Frames, Gains, Array]] | None = None

    def sharing_with(self, others: Sequence["CupyBackend"], follows_current: bool) -> Backend:
        """A copy that splits host batches with `others`, or follows CuPy's current device."""
        return copy_with(self, _others=others, _follows_current=follows_current)

    def verify(
        self,
        dtype: Any,
        channels: int,
        planar: bool = False,
        clamped: bool = False,
        options: Options = _CURVE,
        sequence: bool = False,
    ) -> None:
        """Compare a tiny picture with the CPU's, the first time that its format is used."""
        key = dtype, channels, planar, clamped, options, sequence
        if self._verified is None or key in self._verified:
            return
        shape = 3 if sequence else 1, 97, 104, channels
        case = probe.Case(shape, str(dtype), options, planar, sequence)
        unchecked = copy_with(
            self, xp=xp, _verified=None, _others=(), strip_pixels=CupyBackend.strip_pixels
        )
        with launch.logged():  # apart from any call that is being recorded
            levels = probe.deviation(unchecked, case)
        if levels > probe.TOLERANCE:
            raise BackendError(
                f"cuda:{self.device.id} gets a {dtype} test picture wrong by {levels:.3g} levels; "
                "use the CPU, and report what `histretinex backends --check` prints"
            )
        self._verified.add(key)

    # Moving data

    def holds(self, array: Array) -> bool:
        return isinstance(array, _HELD) and array.device.id == self.device.id

    def adopt(self, array: Array) -> Array:
        """A tensor stays PyTorch's, as its result will be, and is viewed in `schedule`."""
        if compat.is_torch_array(array) and array.is_cuda and array.device.index == self.device.id:
            return array
        return super().adopt(array)

    def load(self, array: Array) -> Array:
        if self.holds(array):
            return array
        return cupy.asarray(array, staging.device_dtype(array.dtype), "C")

    def fetch(self, array: Array) -> NDArray[Any]:
        """Host synchronisation. In a recorded call, only the flags of invalid samples come here."""
        launch.note(lambda: array.get().any())
        return super().fetch(array)

    @contextmanager
    def writing_floats(self, out: Array, like: Array, frames: Frames) -> Iterator[Array]:
        """The photo look's kernels round to the dtype of `out` themselves."""
        with self.writing(out, cupy.empty(0, staging.device_dtype(out.dtype))) as target:
            yield target

    def constant(self, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array:
        return primitives.constant(make, *arguments)

    # Running a batch

    def with_threads(self, threads: int | None) -> Backend:
        """Every call comes through here, so it is where `with cupy.cuda.Device(1)` takes effect."""
        if self._follows_current and (current := cupy.cuda.runtime.getDevice()) != self.device.id:
            return registry.choose(self.name, current).with_threads(threads)
        return copy_with(self, _copies=self._copies._replace(threads=threads)) if threads else self

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        if not any(piece.frames.count for piece in pieces):
            return
        if self._others and not ordered and all(map(staging.on_host, pieces)):
            gpus = [copy_with(self, _others=()), *self._others]
            each = max((self._copies.threads or default_threads()) // len(gpus), 1)
            limited = [copy_with(gpu, _copies=gpu._copies._replace(threads=each)) for gpu in gpus]
            schedule.split_among_gpus(limited, task, pieces)
            return
        kinds = {type(piece.frames.pixels) for piece in pieces} - {np.ndarray}
        cupys = [issubclass(kind, cupy.ndarray) for kind in kinds]
        index = self.device.id
        stream: AbstractContextManager[None] = nullcontext()
        if not all(cupys):
            handle = sys.modules["torch"].cuda.current_stream(index).cuda_stream  # this thread's
            stream = streams.using_pytorchs(index, int(handle), any(cupys))
        gpu_thread.call(index, partial(self._run, task, pieces, ordered, stream))

    def per_frame(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return cast(Result, replay(function, arguments))

    def in_order(
        self, function: Callable[..., Result], arrays: tuple[Any, ...], memory: Any, *settings: Any
    ) -> Result:
        return cast(Result, replay_in_order(function, arrays, memory, settings))

    def _run(
        self, task: Task, pieces: list[Piece], ordered: bool, stream: AbstractContextManager[None]
    ) -> None:
        """Do what `schedule` was asked, in a thread where this GPU is current."""
        with stream:
            if cupy.cuda.get_current_stream().is_capturing():
                refuse_capture()
            self._sequences.free_finished()
            alone = len(pieces) == 1 and not staging.on_host(pieces[0])
            if alone and self._repeat_launches(task, pieces[0]):
                return
            fitting = limits.fit_to_memory(pieces, task, self.chunk_frames, self.strip_pixels)
            work = partial(self._work, task, ordered)
            with self._sequences.next_call(task) if ordered else nullcontext():
                schedule.run_chunks(work, pieces, fitting, self._copies)

    def _repeat_launches(self, task: Task, piece: Piece) -> bool:
        """Enhance a small piece on the GPU by recorded launches. Return whether that was done."""
        if type(task) is not Enhancer or task.smoothing or piece.frames.count > self.chunk_frames:
            return False
        if limits.temporary_bytes(piece.frames, task) > recorded_calls.MOST_BYTES:
            return False
        [piece] = lists.join_by_format([piece], ordered=False)
        recorded = recorded_calls.recorded_call_for(piece, task.look)
        # CuPy's own operations would not be recorded, so the work is given no namespace.
        return recorded.run(
            piece,
            task.look.options,
            lambda: copy_with(self, xp=None)._work(task, False, [piece], 2**62),
        )

    def _work(self, task: Task, ordered: bool, chunk: list[Piece], strip_pixels: int) -> None:
        """Apply the curves last, when nothing can fail: `out` may be the input of another try."""
        postponed: list[tuple[Frames, Gains, Array]] = []
        direct = staging.on_host(chunk[0])
        if not direct:  # running means are taken stack by stack
            groups = [[piece] for piece in chunk] if limits.averages(task) else [chunk]
            chunk = [piece for group in groups for piece in lists.join_by_format(group, ordered)]
        if any(type(piece.frames.pixels) is lists.FrameList for piece in chunk):
            strip_pixels = CupyBackend.strip_pixels  # a list has no common rows to cut
        task(
            copy_with(self, strip_pixels=strip_pixels, _postponed=None if direct else postponed),
            chunk,
        )
        for arguments in postponed:
            primitives.apply(*arguments)

    # Primitives

    choose_bins = primitives.choose_bins
    fit_bins = primitives.fit_bins
    shrink = primitives.shrink
    measure_noise = primitives.measure_noise
    survey_thumbnail = staticmethod(primitives.survey_thumbnail)
    sample_colours = staticmethod(primitives.sample_colours)
    count_priors = staticmethod(primitives.count_priors)
    map_light = staticmethod(primitives.map_light)
    join_edges = staticmethod(primitives.join_edges)

    def survey(self, frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
        self.verify(*_format(frames))
        return primitives.survey(frames, rows, scale, cell)

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None:
        self.verify(*_format(frames))
        if self._postponed is None:
            primitives.apply(frames, gains, out)
        else:
            self._postponed.append((frames, gains, out))

    def denoise(
        self, frames: Frames, rows: range, gains: Gains, plan: DenoiseSettings, out: Array
    ) -> None:
        self.verify(*_format(frames), _DENOISED)
        primitives.denoise(frames, rows, gains, plan, out)

    def apply_cleaned(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        cleaning: Cleaning,
        out: Array,
    ) -> None:
        self.verify(*_format(frames), _CLEANED)
        cleaner.apply_cleaned(frames, window, (knots, lines, finish), cleaning, out)

    def apply_local(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        out: Array,
    ) -> None:
        self.verify(*_format(frames), _FILTERED)
        primitives.apply_local(frames, window, (knots, lines, finish), out)

    def average_frames(
        self, frames: Frames, cleaning: Cleaning, history: History | None
    ) -> tuple[Frames, History]:
        """Takes the place of `engine.averaging.average`. The frames are not yet loaded."""
        frames = Frames(self.load(frames.pixels), frames.max_value, frames.bits)
        self.verify(*_format(frames), _FILTERED, sequence=True)
        return averaging.average(frames, cleaning, history)


def _format(frames: Frames) -> tuple[Any, int, bool, bool]:
    pixels = frames.pixels
    return pixels.dtype, pixels.shape[3], primitives.planar(pixels), bool(margin(frames))
