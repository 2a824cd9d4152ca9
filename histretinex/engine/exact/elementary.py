"""`exp`, `log` and `pow` of float64, from operations that round alike on every processor.

They are within a few units of the last place, and treat what is under 1e-307 as zero.
Besides the Array API, `xp` has `two_to(n)` for a whole n, and `exponent(x)`, the floor of log2.
"""

import math
from collections.abc import Sequence

from histretinex.arrays import Array, Namespace, clamp

_LN2_HEAD = math.floor(math.log(2) * 2**32) / 2**32
"""Short enough that its product with an exponent is exact."""
_LN2_TAIL = 1.9082149292705877e-10
_EXP_SERIES = [1 / math.factorial(k) for k in range(14)]
_ATANH_SERIES = [2 / (2 * k + 1) for k in range(11)]
_LOWEST, _HIGHEST = -708.0, 709.0


def exp(xp: Namespace, x: Array) -> Array:
    """e^x = 2^n e^r, with |r| at most half of ln 2."""
    held = clamp(xp, x, _LOWEST, _HIGHEST)
    n = xp.round(held * (1 / math.log(2)))
    rest = held - n * _LN2_HEAD - n * _LN2_TAIL
    return xp.where(x < _LOWEST, 0.0, _polynomial(_EXP_SERIES, rest) * xp.two_to(n))


def log(xp: Namespace, x: Array) -> Array:
    """ln x, which is minus infinity at 0 and NaN below."""
    return xp.where(x > 0.0, _log_of_positive(xp, x), xp.where(x < 0.0, math.nan, -math.inf))


def pow(xp: Namespace, x: Array, y: Array) -> Array:
    """x^y for x above 0, or for x = 0 and y above 0."""
    return xp.where(x > 0.0, exp(xp, y * _log_of_positive(xp, x)), 0.0)


def _log_of_positive(xp: Namespace, x: Array) -> Array:
    """ln(2^n m) = n ln 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor of √2 from 1."""
    x = clamp(xp, x, 1e-307, 1e307)
    n = xp.exponent(x * math.sqrt(2))
    m = x * xp.two_to(n * -1.0)
    ratio = (m - 1.0) / (m + 1.0)
    return ratio * _polynomial(_ATANH_SERIES, ratio * ratio) + n * _LN2_TAIL + n * _LN2_HEAD


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    value = x * coefficients[-1] + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        value = value * x + coefficient
    return value
