"""pixels -> histograms -> curve -> pixels for one chunk of frames, in strips of bounded size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import host
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, Piece
from histretinex.method import denoise, noise, priors, span, temporal
from histretinex.method.curve import ToneCurve, gains
from histretinex.method.ops import TOP
from histretinex.method.solver import Histograms
from histretinex.method.tone import find_curve
from histretinex.options import Options


class Counts(NamedTuple):
    """The (N, 1) span of the bins, and the (N, 256) counts of V, L0 and B / L0."""

    span: Array
    measured: Array
    illumination: Array
    reflectance: Array


class Enhancer:
    """The task that enhances chunks. With `smoothing` they are one sequence, given in order."""

    def __init__(self, options: Options, smoothing: float | None = None) -> None:
        self.options = options
        self.smoothing = smoothing
        self._memory: dict[int, temporal.Memory] = {}

    def __call__(self, backend: Backend, chunk: list[Piece]) -> None:
        histograms, spans = measure(backend, [piece.frames for piece in chunk])
        curves = backend.per_frame(find_curve, histograms, spans, self.options)
        if self.smoothing:
            # The memory from before the chunk is kept too, in case the chunk is run again.
            start, count = chunk[0].start, spans.shape[0]
            before = self._memory.get(start)
            curves, after = temporal.steady(
                backend, curves, histograms.measured, before, self.smoothing
            )
            self._memory = {start + count: after} | ({start: before} if before else {})
        first = 0
        for frames, out, _ in chunk:
            own = curves.part(slice(first, first + frames.count))
            render(backend, frames, own, out, self.options.denoise * self.options.strength)
            first += frames.count


def measure(backend: Backend, stacks: list[Frames]) -> tuple[Histograms, Array]:
    """Return the solver's input for all the frames, and the span of their bins."""
    each = [count(backend, frames) for frames in stacks]
    spans, *counts = (_join(backend, part, axis=0) for part in zip(*each, strict=True))
    return backend.per_frame(priors.to_histograms, *counts), spans


def count(backend: Backend, frames: Frames) -> Counts:
    """Count the three histograms of frames of one size."""
    xp, cell = backend.xp, priors.cell_size(frames.area)
    if frames.bits == 8:
        spans = xp.ones((frames.count, 1), dtype=backend.real, device=backend.device)
    else:
        spans = span.choose_span(backend, _load(backend, span.sample(frames)))
    scale = None
    if not frames.plain:
        scale = xp.astype((TOP * priors.FINE / frames.max_value) / spans[:, 0], xp.float32)

    strips = [
        backend.survey(strip, rows, scale, cell) for strip, rows, _ in _strips(backend, frames, 1)
    ]
    counts, mean, centre, coverage, invalid = zip(*strips, strict=True)
    # Host synchronisation, and the only one: a flag, for dtypes that can hold invalid samples.
    if frames.limit is not None and xp.any(_join(backend, invalid, axis=0)):
        raise range_error(frames)
    cells = priors.Survey(
        sum(counts[1:], counts[0]),
        _join(backend, mean, axis=1),
        _join(backend, centre, axis=1),
        _join(backend, coverage, axis=1) if frames.weighted else None,
        None,
    )
    return Counts(spans, cells.counts, *backend.count_priors(cells, cell))


def render(
    backend: Backend, frames: Frames, curves: ToneCurve, out: Array, denoising: float = 0.0
) -> None:
    """Write the frames, through their curves and denoised by so much, to `out`."""
    table, plan = backend.per_frame(gains, curves, frames.max_value), None
    if denoising:
        sample = _load(backend, noise.sample(host.namespace(frames.pixels), frames))
        patches = noise.measure_patches(backend, sample)
        plan = backend.per_frame(denoise.plan, patches, curves, frames.max_value, denoising)
    frames = Frames(frames.pixels, frames.max_value, frames.bits)
    for strip, rows, place in _strips(backend, frames, denoise.REACH if denoising else 0):
        with backend.writing(out[:, place, ...], strip.pixels) as target:
            if plan is None:
                backend.apply(strip, table, target)
            else:
                backend.denoise(strip, rows, table, plan, target)


def check_range(backend: Backend, frames: Frames) -> None:
    """Refuse invalid samples in frames that are not going to be measured."""
    if frames.limit is not None:
        for strip, _, _ in _strips(backend, frames, 0):
            if backend.xp.any(priors.invalid_frames(backend.xp, strip)):
                raise range_error(frames)


def range_error(frames: Frames) -> ValueError:
    """Say what is wrong with frames that were found invalid."""
    pixels = host.to_numpy(frames.pixels)
    low, high, white = float(pixels.min()), float(pixels.max()), frames.max_value
    if not np.isfinite([low, high]).all():
        return ValueError("the picture holds NaN or infinity; replace them, as nan_to_num does")
    return ValueError(
        f"the picture's values run from {low:g} to {high:g}, outside [0, {white:g}]; "
        "pass max_value= with the value of white (255 for floats in 0-255), or clip them"
    )


def _strips(backend: Backend, frames: Frames, halo: int) -> Iterator[tuple[Frames, range, slice]]:
    """Yield loaded strips with `halo` more rows, the rows that are theirs, and where those lie."""
    frame_count, height, width, _ = frames.pixels.shape
    fitting = backend.strip_pixels // (frame_count * width)
    if fitting >= height:
        yield _load(backend, frames), range(height), slice(None)
        return
    step = max(fitting // priors.LARGEST_CELL, 1 + halo // 2) * priors.LARGEST_CELL
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - halo, 0)
        strip = frames.part(slice(None), slice(top, min(stop + halo, height)))
        yield _load(backend, strip), range(start - top, stop - top), slice(start, stop)


def _load(backend: Backend, frames: Frames) -> Frames:
    mask = None if frames.mask is None else backend.load(frames.mask)
    return Frames(backend.load(frames.pixels), frames.max_value, frames.bits, mask)


def _join(backend: Backend, parts: Sequence[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else backend.xp.concat(list(parts), axis=axis)
