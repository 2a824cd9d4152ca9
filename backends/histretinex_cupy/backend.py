"""One GPU as a `Backend`: how a call reaches it, on which stream, and in which chunks."""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import array_api_compat as compat
import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.engine import gpu_thread, registry
from histretinex.engine.backend import Backend, copy_with
from histretinex.engine.task import Task
from histretinex.errors import refuse_capture
from histretinex.frames import Piece
from histretinex.options import default_threads
from histretinex_cupy import limits, schedule
from histretinex_cupy.checks import FirstUseChecks
from histretinex_cupy.chunk_backend import WHOLE_FRAMES, ChunkBackend, PostponingBackend
from histretinex_cupy.runtime import lists, staging, streams


class CupyBackend(ChunkBackend):
    """Runs on GPU `index`, which must be current for the constructor, but not for `schedule`.

    If `checked`, each kind of call is first tried on a test picture, and compared with NumPy.
    """

    chunk_frames = 2**24  # `schedule` lowers this, and `strip_pixels`, to fit the free memory

    def __init__(self, index: int, checked: bool = True) -> None:
        super().__init__(cupy.cuda.Device(index))
        self.checks = FirstUseChecks(CupyBackend(index, checked=False)) if checked else None
        self._copies = staging.CopyStreams.create()
        self._sequences = streams.SequenceOrder()
        self._others: Sequence[CupyBackend] = ()
        self._follows_current = False

    def sharing_with(self, others: Sequence["CupyBackend"], follows_current: bool) -> Backend:
        """A copy that splits host batches with `others`, or follows CuPy's current device."""
        return copy_with(self, _others=others, _follows_current=follows_current)

    def adopt(self, array: Array) -> Array:
        """A tensor stays PyTorch's, as its result will be, and is viewed in `schedule`."""
        if compat.is_torch_array(array) and array.is_cuda and array.device.index == self.device.id:
            return array
        return super().adopt(array)

    def with_threads(self, threads: int | None) -> Backend:
        """Every call comes through here, so it is where `with cupy.cuda.Device(1)` takes effect."""
        if self._follows_current and (current := cupy.cuda.runtime.getDevice()) != self.device.id:
            return registry.choose(self.name, current).with_threads(threads)
        return self._copying_with(threads) if threads else self

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        if not any(piece.frames.count for piece in pieces):
            return
        if self._others and not ordered and all(map(staging.on_host, pieces)):
            self._split_among_gpus(task, pieces)
        else:
            stream = self._callers_stream(pieces)
            gpu_thread.call(self.device.id, partial(self._run, task, pieces, ordered, stream))

    def _copying_with(self, threads: int) -> "CupyBackend":
        return copy_with(self, _copies=self._copies._replace(threads=threads))

    def _split_among_gpus(self, task: Task, pieces: list[Piece]) -> None:
        gpus = [self, *self._others]
        for gpu in gpus:  # all are checked before any writes, so that the CPU can still take over
            gpu_thread.call(gpu.device.id, partial(gpu._check, task, pieces))
        each = max((self._copies.threads or default_threads()) // len(gpus), 1)
        runs = {x.device.id: partial(x._copying_with(each)._run, task) for x in gpus}
        schedule.split_among_gpus(runs, pieces)

    def _callers_stream(self, pieces: list[Piece]) -> AbstractContextManager[None]:
        """Return a context in which CuPy's current stream is PyTorch's, if there are tensors."""
        kinds = {type(piece.frames.pixels) for piece in pieces} - {np.ndarray}
        cupys = [issubclass(kind, cupy.ndarray) for kind in kinds]
        if all(cupys):
            return nullcontext()
        handle = sys.modules["torch"].cuda.current_stream(self.device.id).cuda_stream
        return streams.using_pytorchs(self.device.id, int(handle), any(cupys))

    def _check(self, task: Task, pieces: list[Piece]) -> None:
        if cupy.cuda.get_current_stream().is_capturing():
            refuse_capture()
        if self.checks:
            self.checks.require_for(task, pieces)

    def _run(
        self,
        task: Task,
        pieces: list[Piece],
        ordered: bool = False,
        stream: AbstractContextManager[None] | None = None,
    ) -> None:
        """Run the task on this GPU alone, in a thread where it is current."""
        with stream or nullcontext():
            self._check(task, pieces)
            self._sequences.free_finished()
            fitting = limits.fit_to_memory(pieces, task, self.chunk_frames, self.strip_pixels)
            work = partial(self._run_chunk, task, ordered)
            with self._sequences.next_call(task) if ordered else nullcontext():
                schedule.run_chunks(work, pieces, fitting, self._copies)

    def _run_chunk(self, task: Task, ordered: bool, chunk: list[Piece], strip_pixels: int) -> None:
        if staging.on_host(chunk[0]):  # a frame that is too large to upload whole
            return task(ChunkBackend(self.device, strip_pixels), chunk)
        # Running means and the second scale are taken stack by stack, so those are not joined.
        apart = limits.averages(task) or limits.has_two_scales(task, chunk)
        groups = [[piece] for piece in chunk] if apart else [chunk]
        chunk = [piece for group in groups for piece in lists.join_by_format(group, ordered)]
        if any(type(piece.frames.pixels) is lists.FrameList for piece in chunk):
            strip_pixels = WHOLE_FRAMES  # a list has no common rows to cut
        backend = PostponingBackend(self.device, strip_pixels)
        task(backend, chunk)
        backend.finish()
