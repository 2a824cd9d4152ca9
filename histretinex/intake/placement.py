"""Where a call runs: the caller's choice of backend, resolved against the pictures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from histretinex import registry
from histretinex.backend import Backend
from histretinex.options import positive_integer
from histretinex.picture import Picture
from histretinex.pipeline import Enhancer


@dataclass(frozen=True)
class Placement:
    """The arguments that decide where the work is done, and not what comes of it."""

    backend: str | None = None
    device: registry.Device = None
    fallback: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            positive_integer("threads", self.threads)

    def choose(self, pictures: Sequence[Picture]) -> Backend:
        """Choose by the size of the job, and by the first picture that is outside host memory."""
        residents = [picture.resident for picture in pictures if picture.resident is not None]
        return registry.choose(
            self.backend,
            self.device,
            self.fallback,
            pixels=sum(picture.pixels for picture in pictures),
            resident=residents[0] if residents else None,
        ).with_threads(self.threads)


def run(backend: Backend, task: Enhancer, pictures: Sequence[Picture], start: int = 0) -> list[Any]:
    """Enhance the pictures, whose first frame is number `start` of its sequence."""
    pieces = []
    for picture in pictures:
        pieces.append(picture.piece(backend, start, reads_neighbours=bool(task.options.denoise)))
        start += picture.count
    backend.schedule(task, pieces, ordered=bool(task.smoothing))
    return [picture.result() for picture in pictures]
