"""The interface between the engine and a look."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from histretinex.arrays import Array
from histretinex.frames import Frames
from histretinex.method import denoise
from histretinex.method.cleaner import Cleaning
from histretinex.method.curve import Gains, ToneCurve
from histretinex.method.local import RenderSettings, Window
from histretinex.method.noise import Noise
from histretinex.method.ops import Ops
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.solver import Histograms
from histretinex.method.tone import Tone
from histretinex.options import Options

Choice: TypeAlias = Any
"""A look's tone mapping for some frames. Its `part(index)` is that for a slice of them."""
Renderer: TypeAlias = Callable[[Frames, Window, Array], None]
"""Writes the enhanced rows of a loaded strip to an array."""
ToneMapper: TypeAlias = Callable[[Frames, Array | None, Window, Array], None]
"""A `Renderer` that does not denoise. It also takes the rows' cleaned colours, if there are any."""


class Primitives(Ops, Protocol):
    """The primitives of a `Backend` that looks call."""

    def choose_bins(self, frames: Frames, spread: bool) -> tuple[Array, Array | None]: ...
    def fit_bins(self, frames: Frames) -> tuple[Array, Array | None]: ...
    def apply(self, frames: Frames, gains: Gains, out: Array) -> None: ...
    def denoise(
        self, frames: Frames, rows: range, gains: Gains, plan: denoise.Plan, out: Array
    ) -> None: ...
    def sample_colours(self, colours: Array, step: int) -> Array: ...
    def join_edges(self, lines: RegionCurves, centre: Array) -> RegionCurves: ...
    def map_light(self, centre: Array, span: Array, knots: GlobalCurve) -> RegionCurves: ...
    def apply_local(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        out: Array,
    ) -> None: ...
    def clean(self, frames: Frames, window: Window, cleaning: Cleaning, out: Array) -> None: ...
    def filter_colours(
        self, frames: Frames, window: Window, knots: GlobalCurve, finish: RenderSettings, out: Array
    ) -> None: ...
    def apply_tone(
        self,
        frames: Frames,
        cleaned: Array | None,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        out: Array,
    ) -> None: ...
    def apply_cleaned(
        self,
        frames: Frames,
        window: Window,
        knots: GlobalCurve,
        lines: RegionCurves,
        finish: RenderSettings,
        cleaning: Cleaning,
        out: Array,
    ) -> None: ...


class FrameStatistics(NamedTuple):
    """What was measured in frames of one size, besides their histograms."""

    span: Array
    """(N, 1): the brightness of the last bin."""
    noise: Noise | None = None
    """For a look that `measures_noise`."""
    levels: Array | None = None
    """For a `local` look: V at each cell of the thumbnail, in bins."""
    colours: Array | None = None
    """For a `local` look: the thumbnail's colours."""


class Averaging(NamedTuple):
    """How frames are denoised, each alone and then over time."""

    denoise: Renderer
    """Writes a strip's denoised colours, as `Backend.clean` does."""
    scale: Array
    """(N,): takes shares of white to 8-bit levels."""
    amount: Array
    """(N,): scales the weight of a frame's past. At 0 the past is forgotten."""
    follows_motion: bool
    """Whether the past is aligned with each frame. If not, it is forgotten where it has moved."""


class Look(ABC):
    """Chooses each frame's tone mapping from its histograms, and says how it is applied."""

    solves: ClassVar[bool] = True
    """Whether it needs the solver's priors."""
    local: ClassVar[bool] = False
    """Whether a pixel's result depends on where it lies. Such a look measures a thumbnail."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @property
    def smooths(self) -> bool:
        """Whether a pixel's result depends on other pixels, so that it cannot work in place."""
        return self.local or self.measures_noise

    @property
    @abstractmethod
    def measures_noise(self) -> bool:
        """Whether it uses the edge-avoiding filter, which must be told the noise."""

    @property
    def cleans(self) -> bool:
        """Whether it uses the learned cleaner, which needs the most memory of any step."""
        return False

    def reach(self, height: int, width: int) -> int:
        """Return the rows of neighbours that a strip needs at each side, in frames of this size."""
        return denoise.REACH if self.smooths else 0

    def choose_bins(self, ops: Primitives, frames: Frames) -> tuple[Array, Array | None]:
        """Return the span of the histograms' bins, and the scale that takes pixels to them."""
        return ops.fit_bins(frames)

    @abstractmethod
    def choose(
        self,
        ops: Primitives,
        histograms: Histograms,
        span: Array,
        statistics: list[FrameStatistics],
    ) -> Choice:
        """Choose for each frame alone. A `local` look gets statistics for all frames, in order."""

    @abstractmethod
    def smooth_over_time(
        self, ops: Ops, choice: Choice, measured: Array, state: Any, smoothing: float
    ) -> tuple[Choice, Any]:
        """Smooth the choices of a sequence. The state is None at its start."""

    def cleaning_over_time(self, ops: Primitives, choice: Choice) -> Averaging | None:
        """How these frames of a sequence are denoised over time; None if none of them is."""
        return None

    @abstractmethod
    def renderer(
        self, ops: Primitives, choice: Choice, statistics: FrameStatistics, max_value: float
    ) -> Renderer:
        """Prepare to write frames of one size. The options matter only if the look `smooths`."""

    def tone_mapper(
        self, ops: Primitives, choice: Choice, statistics: FrameStatistics
    ) -> ToneMapper:
        """As `renderer`, for colours that are denoised already. Only `local` looks have one."""
        raise NotImplementedError

    @abstractmethod
    def explain(
        self,
        ops: Primitives,
        histograms: Histograms,
        span: Array,
        statistics: list[FrameStatistics],
    ) -> tuple[Tone, dict[str, Array]]:
        """Choose, and return the overall curve, what led to it, and any (N, 1) settings besides."""

    @abstractmethod
    def restore(self, ops: Ops, curve: ToneCurve, settings: dict[str, Array]) -> Choice:
        """Make the choice again from what `explain` gave."""
