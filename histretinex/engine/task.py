"""`Task`, the work that a call hands to `Backend.schedule`."""

from abc import ABC, abstractmethod
from typing import Any

from histretinex.frames import Piece
from histretinex.looks.look import Look


class Task(ABC):
    """Work on chunks of frames. Its attributes are all that a backend may know of it."""

    look: Look
    """The look that it runs, from which a backend can tell the time and memory that it needs."""
    smoothing: float | None
    """If set, the frames are one sequence, whose exposure is smoothed over so many frames."""
    state: dict[int, Any]
    """What a chunk of a sequence leaves for the next, by the number of the frame that follows."""

    def __init__(self, look: Look, smoothing: float | None = None) -> None:
        self.look, self.smoothing, self.state = look, smoothing, {}

    @property
    def is_one_curve(self) -> bool:
        """Whether all it does is to choose a tone curve for each frame alone, and apply it."""
        return False

    @abstractmethod
    def __call__(self, backend: Any, chunk: list[Piece]) -> None:
        """Do the work for one chunk, with the primitives of a `Backend`."""
