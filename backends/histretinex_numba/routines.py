"""The operations of a trace that are not elementwise, as functions that generated code calls.

Each takes pointers to its result and to three operands, the result's size, and the last operand's.
"""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from numpy.typing import NDArray

from histretinex_numba import pairs, relit
from histretinex_numba.compiler import build_routine
from histretinex_numba.pointers import Pointer, shift
from histretinex_numba.rows import least, most
from histretinex_numba.vectors import load, store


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
    "runs": pairs.find_runs,
    "sum_pairs": pairs.sum_pairs,
    "weigh_pairs": pairs.weigh_pairs,
    "sum_relit": relit.sum_relit,
}


@cache
def addresses() -> NDArray[np.uintp]:
    """Where each of the `ROUTINES` starts, once it is compiled."""
    row = numba.types.CPointer(numba.float64)
    arguments = row, row, row, row, numba.intp, numba.intp
    return np.array([build_routine(x, *arguments) for x in ROUTINES.values()], np.uintp)
