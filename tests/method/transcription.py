"""The method as docs/method.md states it: loop by loop, with no shortcut and no shared code."""

import numpy as np
from scipy import ndimage

LEVELS = range(256)


def measure(image):
    """Step 1 on every pixel: s, l0 and r0."""
    value = image.max(axis=2).astype(float)
    light = ndimage.gaussian_filter(value, 8, mode="reflect", radius=20)
    blurred = ndimage.gaussian_filter(value, 1, mode="reflect", radius=1)
    lit = blurred > 0
    levels = value[lit], light[lit], 255 * np.minimum(blurred[lit] / light[lit], 1)
    return [np.bincount(np.rint(x).astype(int), minlength=256) / lit.sum() for x in levels]


def make_index(s):
    """Eq. 7: the occupied level nearest to c_i c_j. Ties go up."""
    occupied = np.flatnonzero(s)[::-1]
    return [
        [int(occupied[np.abs(occupied * 255 - i * j).argmin()]) for j in LEVELS] for i in LEVELS
    ]


def estimate(index, r, light):
    """Eq. 6 and 8."""
    e = [0.0] * 256
    for i in LEVELS:
        for j in LEVELS:
            e[index[i][j]] += r[i] * light[j]
    return e


def shares(index, s, r, light):
    """W_ij = K_ij s_index(i,j), with K of Eq. 9."""
    e, w = estimate(index, r, light), [[0.0] * 256 for _ in LEVELS]
    for i in LEVELS:
        for j in LEVELS:
            k = index[i][j]
            w[i][j] = r[i] * light[j] / e[k] * s[k] if e[k] else 0.0
    return w


def solve(s, l0, r0, alpha, beta, rounds):
    """Algorithm 1."""
    index, s = make_index(s), list(map(float, s))
    w, light = shares(index, s, [1.0] * 256, [1.0] * 256), s
    for _ in range(rounds):
        scale = sum(x * x for x in light) + beta
        r = [float(sum(w[i][j] * light[j] for j in LEVELS) + beta * r0[i]) / scale for i in LEVELS]
        scale = sum(x * x for x in r) + alpha
        light = [float(sum(w[i][j] * r[i] for i in LEVELS) + alpha * l0[j]) / scale for j in LEVELS]
        r, light = ((np.array(h) / sum(h)).tolist() for h in (r, light))
        w = shares(index, s, r, light)
    return r, light


def objective(w, r, light, l0, r0, alpha, beta):
    """Eq. 10."""
    fit = np.sum((np.outer(r, light) - w) ** 2)
    return fit + alpha * np.sum((light - l0) ** 2) + beta * np.sum((r - r0) ** 2)


def relight(r, light, gamma):
    """Eq. 17-20."""
    t = [0.0] * 256
    for j in LEVELS:
        moved = (j / 255) ** (1 / gamma)
        for i in LEVELS:
            t[int(i * moved + 0.5)] += r[i] * light[j]
    return t


def match(s, t):
    """Step 5, for the occupied levels above black."""
    mapping, level, reached, below = {}, 0, t[0], s[0]
    for v in range(1, 256):
        while s[v] and reached < below + s[v] / 2:
            level += 1
            reached += t[level]
        if s[v]:
            mapping[v] = max(level, v)
        below += s[v]
    return mapping


def enhance(image, gamma=2.2):
    """All six steps."""
    s, l0, r0 = measure(image)
    mapping = match(s, relight(*solve(s, l0, r0, 0.1, 0.1, 10), gamma))
    gain = np.array([mapping.get(v, v) / max(v, 1) for v in LEVELS])
    return np.rint(image * gain[image.max(axis=2)][..., None])
