"""Choosing the backend for a call's pictures, and running them on it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from histretinex.engine import registry
from histretinex.engine.backend import Backend
from histretinex.engine.pipeline import Enhancer
from histretinex.errors import FailedCheckError
from histretinex.intake.inputs import InputPicture
from histretinex.intake.stacking import StackingEnhancer
from histretinex.method.ops import Result
from histretinex.options import positive_integer


@dataclass(frozen=True)
class Placement:
    """The arguments that choose the backend, device and threads. They do not change the result."""

    backend: str | None = None
    device: registry.Device = None
    fallback: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            positive_integer("threads", self.threads)

    def choose(self, pictures: Sequence[InputPicture], denoises: bool = False) -> Backend:
        """Choose by the size of the job, and by the first picture that is outside host memory."""
        pixels, resident = 0, None
        for picture in pictures:
            pixels += picture.pixels
            resident = picture.resident if resident is None else resident
        where = self.backend, self.device, self.fallback
        chosen = registry.choose(*where, pixels=pixels, resident=resident, denoises=denoises)
        return chosen.with_threads(self.threads)

    def attempt(
        self, backend: Backend, pictures: Sequence[InputPicture], work: Callable[[Backend], Result]
    ) -> Result:
        """Return `work(backend)`; or if that fails its check at first use, what the CPU gives."""
        try:
            return work(backend)
        except FailedCheckError as error:
            unasked = self.device is None and registry.is_auto(self.backend)
            allowed = self.fallback or (unasked and all(x.resident is None for x in pictures))
            cpu = registry.fall_back(str(error), allowed, sum(x.pixels for x in pictures))
        return work(cpu.with_threads(self.threads))

    def enhance(self, task: Enhancer, pictures: Sequence[InputPicture]) -> list[Any]:
        """Choose a backend, and enhance the pictures on it."""
        chosen = self.choose(pictures, task.look.options.denoising > 0)
        return self.attempt(chosen, pictures, lambda x: run(x, task, pictures))

    def enhance_in_turn(
        self, task: Enhancer, batches: Iterable[Sequence[InputPicture]]
    ) -> Iterator[Any]:
        """Enhance a sequence. It stays on one backend, in whose arrays its state is held."""
        chosen: Backend | None = None
        start = 0

        def enhance(pictures: Sequence[InputPicture], backend: Backend) -> list[Any]:
            nonlocal chosen
            if backend is not chosen:
                chosen, task.state = backend, {}
            return run(backend, task, pictures, start)

        for pictures in batches:
            backend = chosen or self.choose(pictures, task.look.options.denoising > 0)
            yield from self.attempt(backend, pictures, partial(enhance, pictures))
            start += len(pictures)


def run(
    backend: Backend, task: Enhancer, pictures: Sequence[InputPicture], start: int = 0
) -> list[Any]:
    """Enhance the pictures, whose first frame is number `start` of its sequence."""
    pieces = []
    for picture in pictures:
        pieces.append(picture.piece(backend, start, reads_neighbours=task.look.smooths))
        start += picture.count
    work = StackingEnhancer(task) if len(pieces) > 1 and backend.on_host else task
    backend.schedule(work, pieces, ordered=bool(task.smoothing))
    return [picture.result() for picture in pictures]
