"""What the engine asks of a look, and what it gives it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import denoise
from histretinex.method.curve import Gains, ToneCurve
from histretinex.method.local import Finish, Window
from histretinex.method.noise import Noise
from histretinex.method.ops import Ops
from histretinex.method.regions import Knots, Lines
from histretinex.method.solver import Histograms
from histretinex.method.tone import Tone
from histretinex.options import Options

Choice: TypeAlias = Any
"""What a look has decided for some frames. Its `part(index)` is that for a slice of them."""
Brush: TypeAlias = Callable[[Frames, Window, Array], None]
"""Writes a window of a loaded strip to an array."""


class Primitives(Ops, Protocol):
    """A backend, as a look sees it."""

    def apply(self, frames: Frames, gains: Gains, out: Array) -> None: ...
    def denoise(
        self, frames: Frames, rows: range, gains: Gains, plan: denoise.Plan, out: Array
    ) -> None: ...
    def map_light(self, centre: Array, span: Array, knots: Knots) -> Lines: ...
    def apply_local(
        self, frames: Frames, window: Window, knots: Knots, lines: Lines, finish: Finish, out: Array
    ) -> None: ...


class Sight(NamedTuple):
    """What the engine saw in frames of one size, besides their histograms."""

    span: Array
    centre: Array | None
    """The `Survey`'s."""
    noise: Noise | None
    """For a look that smooths."""


class Look(ABC):
    """Decides from the histograms what is to become of each frame, and then has it done."""

    solves: ClassVar[bool] = True
    """Whether it needs the priors, and bins that are spread over a dark, deep picture's range."""
    local: ClassVar[bool] = False
    """Whether a pixel's result depends on where it lies."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @property
    def smooths(self) -> bool:
        """Whether it measures the noise, and reads each pixel's neighbours."""
        return self.local

    @abstractmethod
    def choose(self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]) -> Choice:
        """Decide for each frame alone. For a `local` look, the sights cover the frames in order."""

    @abstractmethod
    def steady(
        self, ops: Ops, choice: Choice, measured: Array, memory: Any, smoothing: float
    ) -> tuple[Choice, Any]:
        """Smooth the choices of a sequence over time. The memory is None at its start."""

    @abstractmethod
    def brush(self, ops: Primitives, choice: Choice, sight: Sight, max_value: float) -> Brush:
        """Prepare to write frames of one size. Unless it `smooths`, the options have no say."""

    @abstractmethod
    def explain(
        self, ops: Ops, histograms: Histograms, span: Array, sights: list[Sight]
    ) -> tuple[Tone, dict[str, Array]]:
        """Choose, and return the overall curve, what led to it, and any (N, 1) settings besides."""

    @abstractmethod
    def recall(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> Choice:
        """Make the choice again from what `explain` gave."""
