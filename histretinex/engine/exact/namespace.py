"""NumPy with reproducible sums and elementary functions, for `Backend.per_frame` functions."""

import math
from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.engine.exact import elementary


class ExactNamespace:
    """Forwards all else to NumPy. `**` bypasses it, so the method uses that only to square."""

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, getattr(np, name))

    exp, log, pow = elementary.exp, elementary.log, elementary.pow

    def log2(self, x: Array) -> Array:
        return self.log(x) / math.log(2)

    def two_to(self, n: Array) -> Array:
        return np.ldexp(1.0, n.astype(np.int32))

    def exponent(self, x: Array) -> Array:
        return np.frexp(x)[1] - 1.0

    def sum(self, x: Array, *, axis: int, keepdims: bool = False) -> Array:
        """Sum pairwise, by adding the upper half to the lower. Trailing zeros change nothing."""
        x = x.swapaxes(axis, 0)
        while half := 2 ** (len(x) - 1).bit_length() // 2:
            rest = len(x) - half
            folded = x[:rest] + x[half:]
            x = folded if rest == half else np.concatenate([folded, x[rest:half]])
        x = x.swapaxes(axis, 0)
        return x if keepdims else x.squeeze(axis)

    def vecdot(self, first: Array, second: Array) -> Array:
        return self.sum(first * second, axis=-1)
