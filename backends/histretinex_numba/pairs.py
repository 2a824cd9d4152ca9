"""The solver's passes over all pairs of levels. See `exact.pairs`, which they match bit for bit.

They are `routines`. A frame's runs are found once, and lie in the workspace as 16-bit numbers.
"""

import numpy as np

from histretinex.engine.exact.pairs import TURNS, WINDOW
from histretinex.method.model import HALVES
from histretinex.method.ops import BINS, TOP
from histretinex_numba.compiler import helper
from histretinex_numba.pointers import Pointer, local, retyped, shift
from histretinex_numba.rows import clear
from histretinex_numba.vectors import Vector, load, store

_DIAGONAL, _LEVELS, _ENDS, _RUNS = 1, 1 + BINS, 1 + BINS + HALVES, 1 + BINS + 2 * HALVES
"""After the number of groups: the diagonal's levels; each group's level, and where its runs end;
and each run's row and slot. A group is a stretch of half-levels that have one nearest level."""
RUNS_SIZE = (_RUNS + BINS * BINS + 2 * TURNS * HALVES) // 4 + 1
"""Doubles that hold all that."""

_APART = BINS + WINDOW
"""Slots from the windows of one length to the next. The tails come last."""
_TAILS = WINDOW * _APART
_NOTHING = _TAILS + BINS
"""A slot that holds 0, with which a group is filled up to whole turns."""
_SLOTS = _TAILS + _APART
_TWO_ROWS, _TWO_TABLES = 2 * BINS, 2 * _SLOTS


def find_runs(out: Pointer, nearest: Pointer, _: Pointer, __: Pointer, size: int, ___: int) -> None:
    plan, slots, stops = retyped(out, np.uint16), local(np.int32, BINS), local(np.int32, BINS)
    starts, runs = local(np.int32, BINS), shift(plan, _RUNS)
    for i in range(BINS):
        plan[_DIAGONAL + i], stops[i] = int(nearest[2 * i * i // TOP]), i + 1
    groups = count = low = high = 0
    for half in range(1, HALVES + 1):
        if half < HALVES and nearest[half] == nearest[half - 1]:
            continue
        while high < TOP and 2 * high * (high + 1) < TOP * half:
            high += 1
        reach = np.float32(TOP * half)
        for k in range(high - low):
            row, start = np.int32(low + k), shift(stops, low)[k]
            column = np.ceil(reach / max(np.float32(np.int32(2 * row)), np.float32(0.5)))
            stop = np.int32(min(column, np.float32(BINS)))
            length = np.int32(WINDOW if stop == BINS else stop - start - 1)
            whole = (start < stop) & ((stop == BINS) | (length < WINDOW))
            slots[k] = np.int32(length * _APART + start) if whole else np.int32(-1)
            starts[k], shift(stops, low)[k] = start, stop
        for k in range(high - low):
            if slots[k] >= 0:
                count = _note(runs, count, low + k, slots[k])
                continue
            for column in range(starts[k], stops[low + k], WINDOW):
                last = min(stops[low + k] - column, WINDOW) - 1
                count = _note(runs, count, low + k, last * _APART + column)
        while count % TURNS:
            count = _note(runs, count, 0, _NOTHING)
        plan[_LEVELS + groups], plan[_ENDS + groups] = int(nearest[half - 1]), count
        groups, low = groups + 1, min((half + 1) // 2, high)
    plan[0] = groups


@helper
def _note(runs: Pointer, count: int, row: int, slot: int) -> int:
    """Both are doubled, as the passes keep two numbers side by side for each."""
    runs[2 * count], runs[2 * count + 1] = 2 * row, 2 * slot
    return count + 1


@helper
def _sum_windows(windows: Pointer) -> None:
    """Fill the slots from the windows of length 1."""
    clear(shift(windows, _TWO_ROWS), 2 * WINDOW)
    for x in range(0, _TWO_ROWS, 4):
        total = load(windows, x, 4)
        for last in range(1, WINDOW):
            total = total + load(windows, x + 2 * last, 4)
            store(windows, x + 2 * last * _APART, total)
    tail = load(windows, _TWO_ROWS, 2)
    for j in range(BINS, -1, -1):
        tail = tail + load(windows, 2 * j, 2)
        store(windows, 2 * (_TAILS + j), tail)


def sum_pairs(
    out: Pointer, found: Pointer, first: Pointer, second: Pointer, size: int, _: int
) -> None:
    plan = retyped(found, np.uint16)
    rows, windows = local(np.float64, _TWO_ROWS), local(np.float64, _TWO_TABLES)
    for i in range(BINS):
        rows[2 * i] = windows[2 * i + 1] = first[i]
        rows[2 * i + 1] = windows[2 * i] = second[i]
    _sum_windows(windows)

    clear(out, BINS)
    both, zero, done = local(np.float64, 2), load(windows, 2 * _NOTHING, 2), 0
    for group in range(plan[0]):
        a = b = c = d = zero
        while done < plan[_ENDS + group]:
            runs, done = shift(plan, _RUNS + 2 * done), done + TURNS
            a, b = a + _product(rows, windows, runs, 0), b + _product(rows, windows, runs, 2)
            c, d = c + _product(rows, windows, runs, 4), d + _product(rows, windows, runs, 6)
        store(both, 0, (a + b) + (c + d))
        out[plan[_LEVELS + group]] += both[0] + both[1]
    for i in range(BINS):
        out[plan[_DIAGONAL + i]] += first[i] * second[i]


@helper
def _product(rows: Pointer, windows: Pointer, runs: Pointer, index: int) -> Vector:
    return load(rows, runs[index], 2) * load(windows, runs[index + 1], 2)


def weigh_pairs(
    out: Pointer, found: Pointer, ratio: Pointer, other: Pointer, size: int, _: int
) -> None:
    """Beside each row and each window lies what it is owed."""
    plan = retyped(found, np.uint16)
    rows, windows = local(np.float64, _TWO_ROWS), local(np.float64, _TWO_TABLES)
    for i in range(BINS):
        rows[2 * i] = windows[2 * i] = other[i]
        rows[2 * i + 1] = windows[2 * i + 1] = 0.0
    _sum_windows(windows)

    done = 0
    for group in range(plan[0]):
        factor = ratio[plan[_LEVELS + group]]
        while done < plan[_ENDS + group]:
            runs, done = shift(plan, _RUNS + 2 * done), done + TURNS
            for turn in range(TURNS):
                row, window = shift(rows, runs[2 * turn]), shift(windows, runs[2 * turn + 1])
                row[1] += factor * window[0]
                window[1] += factor * row[0]

    columns, reaching, owed = local(np.float64, _APART), local(np.float64, BINS), 0.0
    for j in range(BINS):
        columns[j] = owed = owed + windows[2 * (_TAILS + j) + 1]
    clear(shift(columns, BINS), WINDOW)
    clear(reaching, BINS)
    for last in range(WINDOW - 1, -1, -1):
        for j in range(BINS):
            reaching[j] += windows[2 * (last * _APART + j) + 1]
            columns[last + j] += reaching[j]
    for i in range(BINS):
        out[i] = rows[2 * i + 1] + columns[i] + ratio[plan[_DIAGONAL + i]] * other[i]
