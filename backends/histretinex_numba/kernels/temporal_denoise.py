"""The passes over the pixels of `method.temporal_denoise`. Every array has adjacent columns."""

import numpy as np

from histretinex.arrays import Array, clamp, mix
from histretinex.method.denoise import REACH
from histretinex.method.flow import CELL, TILE
from histretinex.method.temporal_denoise import PIXEL_STAYS
from histretinex_numba.kernels import denoise
from histretinex_numba.kernels.denoise import join, store_pixel
from histretinex_numba.kernels.flow import SHARING, F, step
from histretinex_numba.kernels.local import write_floats
from histretinex_numba.runtime.compiler import Kernel, build, helper, kernel_factory, reads, writes
from histretinex_numba.simd import namespace as xp
from histretinex_numba.simd.pointers import PixelFormat, Pointer, at, clear, local, next_band, shift
from histretinex_numba.simd.vectors import LANES, Vector, load, picker, store

_ZERO_AT, _ONE_AT = PIXEL_STAYS
_first, _second, _third, _fourth = (picker(range(k, TILE, CELL)) for k in range(CELL))


def scratch(width: int) -> tuple[int, int]:
    """The shape of one thread's rows for `change_kernel` and `blend_kernel`."""
    return 4, width + TILE  # the spare ends hold what lies beyond the edges


@kernel_factory
def filter_kernel(form: PixelFormat) -> Kernel:
    colours, pixel_step = form.colours, form.step

    def filter_colours(
        pixels: Array,
        first_row: int,
        settings: Array,
        cautions: Array,
        white: np.float32,
        share: np.float32,
        out: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        count, height, width, _ = pixels.shape
        plane, row = rows.shape[2], denoise.current_row(rows)
        while True:
            frame, start, stop = next_band(taken, count, out.shape[1], band)
            if frame == count:
                return
            first, units = first_row + start, (settings[0, frame], settings[1, frame])
            caution = at(cautions, (frame,)), settings[2, frame], white
            for ahead in range(max(first - REACH, 0), first_row + stop + REACH):
                if ahead < height:
                    denoise.read_row(pixels, frame, ahead, pixel_step, colours, row, plane)
                    denoise.begin(rows, ahead, width, colours, units, caution)
                if denoise.advance(rows, ahead, first, height, width, colours == 3):
                    saved = denoise.saved_row(rows, ahead - REACH)
                    for x in range(0, width, LANES):
                        a, b, c = denoise.smoothed(row, saved, x, plane, units)
                        rgb = join((a * share, b * share, c * share), colours)
                        store_pixel(row, x, plane, rgb)
                    write_floats(row, plane, colours, out, frame, ahead - REACH - first_row)

    inputs = reads(form.dtype, 4), np.intp, reads(F, 2), reads(F, 2), F, F
    return build(filter_colours, *inputs, writes(F, 4), *SHARING, writes(F, 3))


@kernel_factory
def change_kernel(colours: int) -> Kernel:
    def measure_change(
        frame: Array,
        past: Array,
        last: Array,
        luma: Array,
        sums: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        (_, height, width), zeros = frame.shape, local(F, TILE)
        planes = step(frame, 0), step(past, 0)
        above, own, below, tall = at(rows, (0,)), at(rows, (1,)), at(rows, (2,)), at(rows, (3,))
        clear(zeros, TILE)
        while True:
            done, start, stop = next_band(taken, 1, sums.shape[1], band)
            if done:
                return
            for down in range(start, stop):
                for y in range(down * CELL, (down + 1) * CELL):
                    # A ring holds the lumas' differences of three rows, with the edges repeated.
                    for ahead in range(y - 1 if y == start * CELL else y + 1, y + 2):
                        source = 0, min(max(ahead, 0), height - 1)
                        pair = at(frame, source), at(past, source)
                        above, own, below = own, below, above
                        for x in range(0, width, TILE):
                            d = _difference(pair, planes, x, colours)
                            store(below, x, _luma(d, colours))
                    for x in range(0, width, TILE):
                        ends = load(above, x, TILE) + load(below, x, TILE)
                        store(tall, x, ends + 2 * load(own, x, TILE))
                    tall[-1], tall[width] = tall[0], tall[width - 1]
                    for x in range(0, width, TILE):
                        ends = load(tall, x - 1, TILE) + load(tall, x + 1, TILE)
                        store(at(luma, (y,)), x, (ends + 2 * load(tall, x, TILE)) * (1 / 16))

                for x in range(0, width, TILE):
                    r = g = b = wide = fine = chroma = total = product = load(zeros, 0, TILE)
                    for k in range(CELL):
                        y = down * CELL + k
                        d = _difference((at(frame, (0, y)), at(past, (0, y))), planes, x, colours)
                        blurred = load(at(luma, (y,)), x, TILE)
                        energy = _energies(d, blurred, colours)
                        r, g, b, total = r + d[0], g + d[1], b + d[2], total + blurred
                        wide, fine, chroma = wide + energy[0], fine + energy[1], chroma + energy[2]
                        product = product + blurred * load(at(last, (y,)), x, TILE)
                    red, green, blue = _cell_sums(r), _cell_sums(g), _cell_sums(b)
                    squares = red * red + green * green + blue * blue if colours == 3 else red * red
                    row, grid = at(sums, (0, down, x // CELL)), step(sums, 0)
                    store(row, 0, squares)
                    store(row, grid, _cell_sums(wide))
                    store(row, 2 * grid, _cell_sums(fine))
                    store(row, 3 * grid, _cell_sums(chroma))
                    store(row, 4 * grid, _cell_sums(total))
                    store(row, 5 * grid, _cell_sums(product))

    inputs = reads(F, 3), reads(F, 3), reads(F, 2)
    return build(measure_change, *inputs, writes(F, 2), writes(F, 3), *SHARING, writes(F, 2))


@kernel_factory
def blend_kernel(colours: int) -> Kernel:
    def blend_past(
        frame: Array,
        past: Array,
        luma: Array,
        weights: Array,
        sensitivity: Array,
        band: int,
        taken: Array,
        rows: Array,
    ) -> None:
        (_, height, width), planes = frame.shape, (step(frame, 0), step(past, 0))
        upper, lower, last = at(rows, (0,)), at(rows, (1,)), len(weights) - 1
        while True:
            # The work is shared by the gaps between the centres of the rows of cells.
            done, start, stop = next_band(taken, 1, len(weights) + 1, band)
            if done:
                return
            _widen(weights, max(start - 1, 0), lower)
            for gap in range(start, stop):
                upper, lower, top = lower, upper, gap * CELL - CELL // 2
                _widen(weights, min(gap, last), lower)
                for y in range(max(top, 0), min(top + CELL, height)):
                    pair, share = (at(frame, (0, y)), at(past, (0, y))), (y - top + 0.5) / CELL
                    factors, bands = at(sensitivity, (0, y // TILE)), step(sensitivity, 0)
                    for x in range(0, width, TILE):
                        d, own = _difference(pair, planes, x, colours), shift(factors, x // TILE)
                        wide, fine, chroma = _energies(d, load(at(luma, (y,)), x, TILE), colours)
                        ratio = xp.maximum(wide * own[0], fine * own[bands])
                        ratio = xp.maximum(ratio, chroma * own[2 * bands])
                        stays = clamp(xp, (ratio - _ZERO_AT) / (_ONE_AT - _ZERO_AT), 0.0, 1.0)
                        place = x + CELL // 2
                        weight = mix(load(upper, place, TILE), load(lower, place, TILE), share)
                        for c in range(colours):
                            new = load(pair[0], c * planes[0] + x, TILE) - (weight * stays) * d[c]
                            store(pair[0], c * planes[0] + x, new)

    inputs = reads(F, 3), reads(F, 2), reads(F, 2), reads(F, 3)
    return build(blend_past, writes(F, 3), *inputs, *SHARING, writes(F, 2))


@helper
def _difference(
    pair: tuple[Pointer, Pointer], planes: tuple[int, int], x: int, colours: int
) -> tuple[Vector, Vector, Vector]:
    """Subtract the past from the frame, for a tile's width of a row. Grey is given thrice."""
    (frame, past), (own, other) = pair, planes
    first = load(frame, x, TILE) - load(past, x, TILE)
    if colours == 1:
        return first, first, first
    second = load(frame, own + x, TILE) - load(past, other + x, TILE)
    return first, second, load(frame, 2 * own + x, TILE) - load(past, 2 * other + x, TILE)


@helper
def _luma(d: tuple[Vector, Vector, Vector], colours: int) -> Vector:
    return (d[0] + d[1] + d[2]) * (1 / 3) if colours == 3 else d[0]


@helper
def _energies(
    d: tuple[Vector, Vector, Vector], blurred: Vector, colours: int
) -> tuple[Vector, Vector, Vector]:
    own = _luma(d, colours)
    fine, r, g, b = own - blurred, d[0] - own, d[1] - own, d[2] - own
    return blurred * blurred, fine * fine, _luma((r * r, g * g, b * b), colours)


@helper
def _cell_sums(lanes: Vector) -> Vector:
    return _first(lanes) + _second(lanes) + _third(lanes) + _fourth(lanes)


@helper
def _widen(weights: Array, y: int, row: Pointer) -> None:
    """Interpolate a row of cells to pixels, from half a cell before the first."""
    shares, cells = local(F, CELL), weights.shape[1]
    for k in range(CELL):
        shares[k] = (k + 0.5) / CELL
    for gap in range(cells + 1):
        left, right = weights[y, max(gap - 1, 0)], weights[y, min(gap, cells - 1)]
        store(row, gap * CELL, left + load(shares, 0, CELL) * (right - left))
