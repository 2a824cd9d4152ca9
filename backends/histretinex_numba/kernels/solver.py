"""The solver's steps that are not elementwise, as the `ROUTINES` that generated code calls.

Each matches its twin in `engine.exact` bit for bit. The passes over all pairs of levels come first:
a frame's runs are found once, and kept as 16-bit numbers.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from histretinex.engine.exact.pairs import PARTIAL_SUMS, WINDOW
from histretinex.engine.exact.relit import BLOCK, BLOCKS, PATTERNS
from histretinex.method.model import HALVES
from histretinex.method.ops import BINS, TOP
from histretinex_numba.runtime.compiler import build_routines, helper
from histretinex_numba.runtime.machine_code import LoadedCode
from histretinex_numba.simd.pointers import Pointer, clear, least, local, most, retyped, shift
from histretinex_numba.simd.vectors import Vector, halves, joined, load, store

_DIAGONAL, _GROUPS = 1, 1 + BINS
"""After the number of groups come the diagonal's levels, and then the groups. A group is a range
of half-levels that have one nearest level."""
_LEVEL, _LOW, _HIGH, _PIECES, _HEAD = range(5)
"""A group starts with its level, its range of rows, and the number of cut-off pieces. Then come the
slot of each row's first run, and each piece's row and slot."""
RUNS_SIZE = (
    _GROUPS + HALVES * (_HEAD + BINS // 4 + 2 * PARTIAL_SUMS + 2) + BINS * BINS // WINDOW
) // 4 + 1
"""Doubles that hold all that: a level lies in a quarter of the rows, on average, at most."""

_STRIDE = BINS + WINDOW
"""A slot is an index into the table of window sums, which has a row this long for each length."""
_TAILS = WINDOW * _STRIDE
_ZEROS = _TAILS + BINS
"""Slots that hold 0, for rows that have no run in a group. Several, so that stores overlap."""
_SLOTS = _TAILS + _STRIDE
_TWO_ROWS, _TWO_TABLES = 2 * BINS, 2 * _SLOTS


def find_runs(out: Pointer, nearest: Pointer, _: Pointer, __: Pointer, size: int, ___: int) -> None:
    """Encode the runs. Slots are doubled, as the passes keep two numbers side by side for each."""
    runs, starts, stops = retyped(out, np.uint16), local(np.int32, BINS), local(np.int32, BINS)
    for i in range(BINS):
        runs[_DIAGONAL + i], stops[i] = int(nearest[2 * i * i // TOP]), i + 1
    group, groups, low, high = shift(runs, _GROUPS), 0, 0, 0
    for half in range(1, HALVES + 1):
        if half < HALVES and nearest[half] == nearest[half - 1]:
            continue
        while high < TOP and 2 * high * (high + 1) < TOP * half:
            high += 1
        first = low & -PARTIAL_SUMS
        rows = (high + PARTIAL_SUMS - 1 & -PARTIAL_SUMS) - first
        slots, ends, reach = shift(group, _HEAD), shift(stops, first), np.float32(TOP * half)
        longest = np.int32(0)
        for k in range(rows):
            row, start = np.int32(first + k), ends[k]
            column = np.ceil(reach / max(np.float32(np.int32(2 * row)), np.float32(0.5)))
            stop = max(np.int32(min(column, np.float32(BINS))), start)
            length = np.int32(0 if stop == BINS else stop - start)
            last = np.int32(WINDOW if stop == BINS else min(length, np.int32(WINDOW)) - 1)
            slot = (
                np.int32(last * _STRIDE + start)
                if start < stop
                else np.int32(_ZEROS + (row & WINDOW - 1))
            )
            slots[k], starts[k], ends[k], longest = 2 * slot, start, stop, max(longest, length)
        pieces, count = shift(slots, rows), 0
        for k in range(rows if longest > WINDOW else 0):
            if ends[k] - starts[k] > WINDOW and ends[k] < BINS:
                for left in range(starts[k] + WINDOW, ends[k], WINDOW):
                    piece = (min(ends[k] - left, WINDOW) - 1) * _STRIDE + left
                    pieces[2 * count], pieces[2 * count + 1] = first + k, 2 * piece
                    count += 1
        group[_LEVEL], group[_PIECES] = int(nearest[half - 1]), count
        group[_LOW], group[_HIGH] = first, first + rows
        group, groups, low = shift(pieces, 2 * count), groups + 1, min((half + 1) // 2, high)
    runs[0] = groups


@helper
def _sum_windows(windows: Pointer) -> None:
    """Fill the slots from the windows of length 1."""
    clear(shift(windows, _TWO_ROWS), 2 * WINDOW)
    for x in range(0, _TWO_ROWS, 4):
        total = load(windows, x, 4)
        for last in range(1, WINDOW):
            total = total + load(windows, x + 2 * last, 4)
            store(windows, x + 2 * last * _STRIDE, total)
    clear(shift(windows, 2 * _ZEROS), 2 * WINDOW)
    tail = load(windows, _TWO_ROWS, 2)
    for j in range(BINS, -1, -1):
        tail = tail + load(windows, 2 * j, 2)
        store(windows, 2 * (_TAILS + j), tail)


def sum_pairs(
    out: Pointer, found: Pointer, first: Pointer, second: Pointer, size: int, _: int
) -> None:
    runs = retyped(found, np.uint16)
    rows, windows = local(np.float64, _TWO_ROWS), local(np.float64, _TWO_TABLES)
    for i in range(BINS):
        rows[2 * i] = windows[2 * i + 1] = first[i]
        rows[2 * i + 1] = windows[2 * i] = second[i]
    _sum_windows(windows)

    clear(out, BINS)
    both, zero, group = local(np.float64, 2), load(windows, 2 * _ZEROS, 2), shift(runs, _GROUPS)
    for _group in range(runs[0]):
        slots, front, back, rest = shift(group, _HEAD), joined(zero, zero), joined(zero, zero), zero
        for row in range(group[_LOW], group[_HIGH], PARTIAL_SUMS):
            front = front + load(rows, 2 * row, 4) * _pairs(windows, slots)
            back = back + load(rows, 2 * row + 4, 4) * _pairs(windows, shift(slots, 2))
            slots = shift(slots, PARTIAL_SUMS)
        for _piece in range(group[_PIECES]):
            rest = rest + load(rows, 2 * slots[0], 2) * load(windows, slots[1], 2)
            slots = shift(slots, 2)
        low, high = halves(front + back)
        store(both, 0, (low + high) + rest)
        out[group[_LEVEL]] += both[0] + both[1]
        group = slots
    for i in range(BINS):
        out[runs[_DIAGONAL + i]] += first[i] * second[i]


@helper
def _pairs(windows: Pointer, slots: Pointer) -> Vector:
    """Both numbers of two slots."""
    return joined(load(windows, slots[0], 2), load(windows, slots[1], 2))


@helper
def _firsts(windows: Pointer, slot: int, other: int) -> Vector:
    """The first number of two slots."""
    return joined(load(windows, slot, 1), load(windows, other, 1))


def weigh_pairs(
    out: Pointer, found: Pointer, ratio: Pointer, other: Pointer, size: int, _: int
) -> None:
    """Beside each window's sum, the table accumulates what is to be added to its columns."""
    runs = retyped(found, np.uint16)
    rows, windows = local(np.float64, BINS), local(np.float64, _TWO_TABLES)
    for i in range(BINS):
        windows[2 * i] = other[i]
        rows[i] = windows[2 * i + 1] = 0.0
    _sum_windows(windows)

    group, column_sums = shift(runs, _GROUPS), shift(windows, 1)
    for _group in range(runs[0]):
        factor, slots = ratio[group[_LEVEL]], shift(group, _HEAD)
        for row in range(group[_LOW], group[_HIGH], PARTIAL_SUMS):
            own = slots[0], slots[1], slots[2], slots[3]
            sums = joined(_firsts(windows, own[0], own[1]), _firsts(windows, own[2], own[3]))
            store(rows, row, load(rows, row, PARTIAL_SUMS) + sums * factor)
            for lane in range(PARTIAL_SUMS):
                column_sums[own[lane]] += factor * other[row + lane]
            slots = shift(slots, PARTIAL_SUMS)
        for _piece in range(group[_PIECES]):
            rows[slots[0]] += factor * windows[slots[1]]
            column_sums[slots[1]] += factor * other[slots[0]]
            slots = shift(slots, 2)
        group = slots

    columns, covering, total = local(np.float64, _STRIDE), local(np.float64, BINS), 0.0
    for j in range(BINS):
        columns[j] = total = total + windows[2 * (_TAILS + j) + 1]
    clear(shift(columns, BINS), WINDOW)
    clear(covering, BINS)
    for last in range(WINDOW - 1, -1, -1):
        for j in range(BINS):
            covering[j] += windows[2 * (last * _STRIDE + j) + 1]
            columns[last + j] += covering[j]
    for i in range(BINS):
        out[i] = rows[i] + columns[i] + ratio[runs[_DIAGONAL + i]] * other[i]


# `method.relight.sum_relit`, as `exact.relit` computes it.

_SUMS, _TARGETS = BLOCKS * PATTERNS * BLOCK, BINS * BLOCK


def sum_relit(
    out: Pointer, locations: Pointer, reflectance: Pointer, light: Pointer, size: int, _: int
) -> None:
    sums, targets = local(np.float64, _SUMS), local(np.float64, _TARGETS)
    firsts = local(np.float64, BINS)
    clear(sums, _SUMS)
    clear(targets, _TARGETS)
    for pattern in range(PATTERNS):
        above = 0
        for item in range(BLOCK):
            above += (pattern >> (BLOCK - 1 - item)) & 1
            for block in range(BLOCKS):
                firsts[item * BLOCKS + block] = block * BLOCK + item
                place = (block * PATTERNS + pattern) * BLOCK + above
                sums[place] += reflectance[block * BLOCK + item]

    levels, found = local(np.uint32, BLOCKS), local(np.uint32, BLOCKS)
    lands, starts = local(np.uint32, BINS), local(np.uint32, BLOCKS)
    for block in range(BLOCKS):
        starts[block] = BLOCK * PATTERNS * block
    for j in range(BINS):
        moved = least(most(locations[j], 0.0), 1.0)
        for k in range(BINS):
            lands[k] = np.int32(moved * firsts[k] + 0.5)
        for block in range(BLOCKS):
            a, b = lands[block], lands[BLOCKS + block]
            c, d = lands[2 * BLOCKS + block], lands[3 * BLOCKS + block]
            levels[block] = BLOCK * a
            found[block] = BLOCK * (2 * b + c + d - 4 * a) + starts[block]
        share = light[j]
        for block in range(BLOCKS):
            added = load(sums, found[block], BLOCK) * share
            store(targets, levels[block], load(targets, levels[block], BLOCK) + added)
    clear(out, BINS)
    for step in range(BLOCK):
        for level in range(BINS - step):
            out[level + step] += targets[level * BLOCK + step]


# Sums, scans and searches. Like the passes above, each takes pointers to its result and to three
# operands, the result's size, and the last operand's.


def pairwise_sum(
    out: Pointer, row: Pointer, spare: Pointer, _: Pointer, size: int, length: int
) -> None:
    """Sum in the order of `exact.namespace`."""
    half = 1
    while 2 * half < length:
        half *= 2
    while length > 1:
        rest = length - half
        for k in range(0, rest & -4, 4):
            store(spare, k, load(row, k, 4) + load(shift(row, half), k, 4))
        for k in range(rest & -4, half):
            spare[k] = row[k] + row[half + k] if k < rest else row[k]
        row, length, half = spare, half, half // 2
    out[0] = row[0]


def lowest(out: Pointer, row: Pointer, _: Pointer, __: Pointer, size: int, length: int) -> None:
    found = row[0]
    for k in range(length):
        found = least(found, row[k])
    out[0] = found


def highest(out: Pointer, row: Pointer, _: Pointer, __: Pointer, size: int, length: int) -> None:
    found = row[0]
    for k in range(length):
        found = most(found, row[k])
    out[0] = found


def accumulate(out: Pointer, row: Pointer, _: Pointer, __: Pointer, size: int, length: int) -> None:
    total = 0.0
    for k in range(size):
        out[k] = total = total + row[k]


def gather(out: Pointer, places: Pointer, row: Pointer, _: Pointer, size: int, length: int) -> None:
    for k in range(size):
        out[k] = row[int(least(most(places[k], 0.0), length - 1.0))]


def search(out: Pointer, values: Pointer, row: Pointer, _: Pointer, size: int, length: int) -> None:
    """Search linearly from the last result, since the values mostly ascend."""
    place = 0
    for k in range(size):
        while place > 0 and row[place - 1] >= values[k]:
            place -= 1
        while place < length - 1 and row[place] < values[k]:
            place += 1
        out[k] = place


ROUTINES: dict[str, Callable[..., None]] = {
    "sum": pairwise_sum,
    "min": lowest,
    "max": highest,
    "cumulative_sum": accumulate,
    "gather": gather,
    "search": search,
    "runs": find_runs,
    "sum_pairs": sum_pairs,
    "weigh_pairs": weigh_pairs,
    "sum_relit": sum_relit,
}


@cache
def routines() -> LoadedCode:
    """The machine code of the `ROUTINES`, whose addresses are in their order."""
    return build_routines("routines", ROUTINES.values())
