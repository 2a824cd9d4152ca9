"""The kernel that replays recorded steps. See `histretinex.engine.recording` and `replay`.

A step is a row of integers: the operation, its size, and the places where its result and up to
three operands start. Each is a run of doubles in a frame's row of `work`.
"""

import math
from enum import IntEnum
from functools import cache

import numpy as np

from histretinex.arrays import Array
from histretinex_numba.compiler import Kernel, build, helper, reads, writes
from histretinex_numba.pairs import pair_summer, pair_weigher, sum_relit
from histretinex_numba.pointers import Pointer, at, local, shift
from histretinex_numba.rows import copy, least, most
from histretinex_numba.vectors import load, store

Operation = IntEnum(
    "Operation",
    "load store setting copy again spread pick sum_pairs weigh_pairs sum_relit "
    "gather search sum min max cumulative_sum "
    "add subtract multiply divide pow minimum maximum less less_equal equal where "
    "abs sqrt exp log floor trunc round",
)
LANES = 4
"""Frames that go through the steps together."""

# Globals, since a kernel that closes over a helper is never found in the cache.
_sum_alone, _sum_together = pair_summer(1), pair_summer(LANES)
_weigh_alone, _weigh_together = pair_weigher(1), pair_weigher(LANES)


@cache
def machine(lanes: int) -> Kernel:
    """Take 1 or `LANES` frames through the steps at once. The last frame fills spare lanes."""

    def replay(
        steps: Array,
        lists: Array,
        pairs: Array,
        ends: Array,
        settings: Array,
        inputs: Array,
        outputs: Array,
        work: Array,
    ) -> None:
        for first in range(0, len(inputs), lanes):
            number = 0
            while number < len(steps):
                step = at(steps, (number,))
                number += 1
                operation, size, out, a, b, c = step[0], step[1], step[2], step[3], step[4], step[5]
                if operation == Operation.again:
                    work[0, out] -= 1
                    for lane in range(len(work)):
                        if work[0, out] > 0 and work[lane, a] != 0:
                            number = b
                    continue
                if operation == Operation.sum_pairs:
                    if lanes == 1:
                        _sum_alone(work, out, a, b, c, pairs, ends)
                    else:
                        _sum_together(work, out, a, b, c, pairs, ends)
                    continue
                if operation == Operation.weigh_pairs:
                    if lanes == 1:
                        _weigh_alone(work, out, a, b, c)
                    else:
                        _weigh_together(work, out, a, b, c)
                    continue
                for lane in range(len(work)):
                    row, frame = at(work, (lane,)), min(first + lane, len(inputs) - 1)
                    result = shift(row, out)
                    if operation == Operation.load:
                        copy(result, at(inputs, (frame, b)), size)
                    elif operation == Operation.store:
                        copy(at(outputs, (frame, b)), shift(row, a), size)
                    elif operation == Operation.setting:
                        result[0] = settings[b]
                    elif operation == Operation.copy:
                        copy(result, shift(row, a), size)
                    elif operation == Operation.pick:
                        for k in range(size):
                            result[k] = row[at(lists, (a,))[k]]
                    elif operation < Operation.add:
                        _on_rows(operation, size, result, shift(row, a), shift(row, b), row, c)
                    else:
                        _on_items(
                            operation, size, result, shift(row, a), shift(row, b), shift(row, c)
                        )

    tables = reads(np.int32, 2), reads(np.int32, 1), reads(np.uint8, 2), reads(np.int64, 1)
    rows = reads(np.float64, 1), reads(np.float64, 2), writes(np.float64, 2), writes(np.float64, 2)
    return build(replay, (lanes,), *tables, *rows)


@helper
def _on_rows(
    operation: int, size: int, out: Pointer, a: Pointer, b: Pointer, row: Pointer, c: int
) -> None:
    """Steps that read a whole row. `c` is that row's length, except for `sum_relit`."""
    if operation == Operation.spread:
        value = a[0]
        for k in range(size):
            out[k] = value
    elif operation == Operation.sum:
        parts, done = local(np.float64, 8), c & -8
        for k in range(8):
            parts[k] = a[done + k] if done + k < c else 0.0
        totals = load(parts, 0, 8)
        for k in range(0, done, 8):
            totals = totals + load(a, k, 8)
        store(parts, 0, totals)
        out[0] = (
            parts[0] + parts[1] + parts[2] + parts[3] + parts[4] + parts[5] + parts[6] + parts[7]
        )
    elif operation == Operation.min or operation == Operation.max:
        found = a[0]
        for k in range(c):
            found = least(found, a[k]) if operation == Operation.min else most(found, a[k])
        out[0] = found
    elif operation == Operation.cumulative_sum:
        total = 0.0
        for k in range(size):
            out[k] = total = total + a[k]
    elif operation == Operation.gather:
        for k in range(size):
            out[k] = b[int(least(most(a[k], 0.0), c - 1.0))]
    elif operation == Operation.search:  # by walking, since the method's values ascend
        place = 0
        for k in range(size):
            while place > 0 and b[place - 1] >= a[k]:
                place -= 1
            while place < c - 1 and b[place] < a[k]:
                place += 1
            out[k] = place
    else:
        sum_relit(out, a, b, shift(row, c))


@helper
def _on_items(operation: int, size: int, out: Pointer, a: Pointer, b: Pointer, c: Pointer) -> None:
    """Steps that go item by item. The common ones have a loop each, so that it vectorises."""
    if operation == Operation.add:
        for k in range(size):
            out[k] = a[k] + b[k]
    elif operation == Operation.subtract:
        for k in range(size):
            out[k] = a[k] - b[k]
    elif operation == Operation.multiply:
        for k in range(size):
            out[k] = a[k] * b[k]
    elif operation == Operation.divide:
        for k in range(size):
            out[k] = a[k] / b[k]
    elif operation == Operation.minimum:
        for k in range(size):
            out[k] = least(a[k], b[k])
    elif operation == Operation.maximum:
        for k in range(size):
            out[k] = most(a[k], b[k])
    elif operation == Operation.sqrt:
        for k in range(size):
            out[k] = math.sqrt(a[k])
    elif operation == Operation.abs:
        for k in range(size):
            out[k] = abs(a[k])
    elif operation == Operation.where:
        for k in range(size):
            chosen, otherwise = b[k], c[k]
            out[k] = chosen if a[k] != 0 else otherwise
    else:
        for k in range(size):
            out[k] = _rare(operation, a[k], b[k])


@helper
def _rare(operation: int, a: float, b: float) -> float:
    if operation == Operation.less:
        return 1.0 if a < b else 0.0
    if operation == Operation.less_equal:
        return 1.0 if a <= b else 0.0
    if operation == Operation.equal:
        return 1.0 if a == b else 0.0
    if operation == Operation.pow:
        return math.pow(a, b)
    if operation == Operation.exp:
        return math.exp(a)
    if operation == Operation.log:
        return math.log(a)
    if operation == Operation.floor:
        return float(np.floor(a))
    return float(np.trunc(a) if operation == Operation.trunc else np.rint(a))
