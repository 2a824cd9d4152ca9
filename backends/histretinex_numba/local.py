"""The pixels' part of a local look. See `method.local.apply_local`.

The regions' lines are blended down the picture once a row. Each is laid beside the next region's,
so that a pixel takes one look-up of four floats.
"""

import numba
import numpy as np

from histretinex.arrays import Array
from histretinex.method import regions
from histretinex.method.denoise import REACH
from histretinex.method.local import Finish
from histretinex.method.ops import TINY, TOP
from histretinex.method.regions import KNOTS, SIDE, Knots
from histretinex_numba import smoothing
from histretinex_numba.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import Form, channel, clear, next_band
from histretinex_numba.smoothing import LANES, F, join, kept_row, pixel, planes
from histretinex_numba.vectors import Vector, columns, larger, load, root, smaller, store

_STRETCH = 256
"""Pixels at a time: few, since several arrays of them must share the first cache."""
_REGION = 4 * (KNOTS - 1)
_TABLE = _REGION * (SIDE - 1) + 4
"""Floats in a row's lines, up to a whole vector."""
_FLOOR, _SCALE, _INDEX, _SHARE, _LUMA, _CHROMA, _WARM, _PURPLE, _FADING, _FAINT, _STRENGTH = range(
    11
)


def gathered(knots: Knots, finish: Finish, white: float) -> tuple[Array, Array]:
    """A row of numbers for each frame, in the order that the kernel reads, and the cautions."""
    luma, chroma, caution, *colour = finish
    scales = knots.scale, knots.scale * (TOP / white), np.full_like(luma, 1 / white)
    return np.array([knots.floor, *scales, luma * white, chroma * white, *colour]).T.copy(), caution


@kernel_factory
def local_kernel(form: Form) -> Kernel:
    _, channels, step, _ = form
    colours, largest = form.colours, form.largest

    def apply_local(
        pixels: Array,
        first_row: int,
        uppers: Array,
        downs: Array,
        lefts: Array,
        acrosses: Array,
        slopes: Array,
        offsets: Array,
        settings: Array,
        cautions: Array,
        white: np.float32,
        out: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        above, below, lines = local(F, _TABLE), local(F, _TABLE), local(F, _TABLE)
        plane, row = rows.shape[2], smoothing.in_hand(rows)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            own, table, upper = at(settings, (frame,)), at(cautions, (frame,)), -1
            units, caution = (own[_LUMA], own[_CHROMA]), (table, own[_INDEX], white)
            for ahead in range(max(first_row + start - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    smoothing.read_row(pixels, frame, ahead, step, colours, rows)
                    smoothing.begin(rows, ahead, width, colours, units, caution)
                if not smoothing.advance(
                    rows, ahead, first_row + start, height, width, colours > 1
                ):
                    continue

                y = ahead - REACH
                if uppers[y - first_row] != upper:
                    upper = uppers[y - first_row]
                    _lay_out(slopes, offsets, frame, upper, above)
                    _lay_out(slopes, offsets, frame, upper + 1, below)
                _blend(above, below, downs[y - first_row], lines)
                for left in range(0, width, _STRETCH):
                    stretch = shift(row, left), shift(kept_row(rows, y), left), plane
                    sideways = at(lefts, (left,)), at(acrosses, (left,))
                    size = min(_STRETCH, width - left)
                    _finish(stretch, size, sideways, lines, own, colours, white)
                if own[_STRENGTH] < 1:
                    for index in range(colours):
                        before = channel(pixels, frame, y, index, step)
                        _weaken(
                            shift(row, index * plane), before, step, width, own[_STRENGTH], white
                        )
                alpha, place = channel(pixels, frame, y, channels - 1, step), (frame, y - first_row)
                layout = step, colours, channels
                smoothing.write_row(rows, alpha, out, place, layout, white, largest)

    along, grid, each = (reads(np.int64, 1), reads(F, 1)), reads(F, 4), reads(F, 2)
    inputs = reads(form.dtype, 4), numba.intp, *along, *along, grid, grid, each, each, numba.float32
    sharing = numba.intp, writes(np.int64, 1), writes(F, 3)
    return build(apply_local, form, *inputs, writes(form.dtype, 4), *sharing)


@helper
def _lay_out(slopes: Array, offsets: Array, frame: int, y: int, table: Pointer) -> None:
    """For a row of regions: each line's slope and offset, and the next region's."""
    for x in range(SIDE - 1):
        for k in range(KNOTS - 1):
            line = shift(table, x * _REGION + 4 * k)
            line[0], line[1] = slopes[frame, y, x, k], offsets[frame, y, x, k]
            line[2], line[3] = slopes[frame, y, x + 1, k], offsets[frame, y, x + 1, k]
    for spare in range(_REGION * (SIDE - 1), _TABLE):
        table[spare] = 0


@helper
def _blend(above: Pointer, below: Pointer, down: F, lines: Pointer) -> None:
    for x in range(0, _TABLE, LANES):
        first = load(above, x, LANES)
        store(lines, x, first + (load(below, x, LANES) - first) * down)


@helper
def _weaken(after: Pointer, before: Pointer, step: int, width: int, strength: F, white: F) -> None:
    for x in range(width):
        after[x] = min(F(before[x * step]) + strength * (after[x] - F(before[x * step])), white)


@helper
def _finish(
    stretch: tuple[Pointer, Pointer, int],
    size: int,
    sideways: tuple[Pointer, Pointer],
    lines: Pointer,
    settings: Pointer,
    colours: int,
    white: F,
) -> None:
    """Turn a stretch of smoothed luma and chroma into its final colours, in place."""
    (row, noisy, plane), (lefts, acrosses) = stretch, sideways
    luma, warm, purple = planes(row, plane)
    values, knots, gains = local(F, _STRETCH), local(F, _STRETCH), local(F, _STRETCH)
    places, ways = local(np.int32, _STRETCH), local(F, _STRETCH)
    floor, scale, units = settings[_FLOOR], settings[_SCALE], (settings[_LUMA], settings[_CHROMA])
    share = settings[_SHARE]
    for x in range(0, size, LANES):
        y, u, v = smoothing.smoothed(row, noisy, x, plane, units)
        y, u, v = y * share, u * share, v * share
        store(luma, x, y)
        store(warm, x, u)
        store(purple, x, v)
        r, g, b = join(y, u, v)
        value = larger(larger(larger(r, g), b) if colours == 3 else y, TINY)
        store(values, x, value)
        above = larger(value - floor, 0.0)
        knot = (root(root(above * scale + regions.TOE)) - regions.FIRST) * regions.STRETCH
        store(knots, x, smaller(larger(knot, 0.0), KNOTS - 2.0))
    for x in range(size):
        places[x] = np.int32(lefts[x]) * np.int32(_REGION) + np.int32(4) * np.int32(knots[x])
        ways[x] = acrosses[x]
    clear(shift(places, size), -size % LANES)
    for x in range(0, size, LANES):
        slope, offset, next_slope, next_offset = columns(lines, shift(places, x))
        value, across = load(values, x, LANES), load(ways, x, LANES)
        slope = slope + across * (next_slope - slope)
        offset = offset + across * (next_offset - offset)
        store(gains, x, larger((slope * larger(value - floor, 0.0) + offset) / value, 1.0))

    colour = settings[_WARM], settings[_PURPLE], settings[_FADING], settings[_FAINT]
    for x in range(0, size, LANES):
        gain = load(gains, x, LANES)
        y, u, v = pixel(row, x, plane)
        mended = _recolour(y, u, v, gain, colour) if colours == 3 else (y, y, y)
        for index in range(colours):
            store(row, index * plane + x, smaller(larger(mended[index], 0.0) * gain, 1.0) * white)


@helper
def _recolour(
    luma: Vector, warm: Vector, purple: Vector, gain: Vector, settings: tuple[F, F, F, F]
) -> tuple[Vector, Vector, Vector]:
    warm_cast, purple_cast, fading, faint = settings
    share = 1.0 - 1.0 / gain
    cast = share * luma
    warm, purple = warm - cast * warm_cast, purple - cast * purple_cast
    doubt = faint / (warm * warm + purple * purple + faint + TINY)
    kept = (1.0 - share * fading) * (1.0 - share * doubt)
    return join(luma, warm * kept, purple * kept)
