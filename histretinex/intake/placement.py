"""Choosing the backend for a call's pictures, and running them on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from histretinex.engine import registry
from histretinex.engine.backend import Backend
from histretinex.engine.pipeline import Enhancer
from histretinex.intake.inputs import InputPicture
from histretinex.intake.stacking import StackingEnhancer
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

    def choose(self, pictures: Sequence[InputPicture]) -> Backend:
        """Choose by the size of the job, and by the first picture that is outside host memory."""
        pixels, resident = 0, None
        for picture in pictures:
            pixels += picture.pixels
            resident = picture.resident if resident is None else resident
        where = self.backend, self.device, self.fallback
        return registry.choose(*where, pixels=pixels, resident=resident).with_threads(self.threads)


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
