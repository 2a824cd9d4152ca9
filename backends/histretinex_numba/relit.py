"""`method.relight.sum_relit` as one of the `routines`. It matches `exact.relit` bit for bit."""

import numpy as np

from histretinex.engine.exact.relit import BLOCK, BLOCKS, PATTERNS
from histretinex.method.ops import BINS
from histretinex_numba.pointers import Pointer, local
from histretinex_numba.rows import clear, least, most
from histretinex_numba.vectors import load, store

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
