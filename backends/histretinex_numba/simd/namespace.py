"""The namespace `xp` that the method's per-pixel formulas get in kernels: functions on vectors.

Importing it lets kernels call those formulas.
"""

from numba.extending import register_jitable

import histretinex.method.cleaner  # noqa: F401  # it and its imports register the formulas
from histretinex.arrays import clamp, mix
from histretinex.method.formulas import FORMULAS
from histretinex_numba.runtime.compiler import helper
from histretinex_numba.simd import vectors

maximum, minimum, sqrt = vectors.larger, vectors.smaller, vectors.root


@helper
def abs(value: vectors.Vector) -> vectors.Vector:
    return maximum(value, 0.0 - value)


for _formula in clamp, mix, *FORMULAS:
    register_jitable(forceinline=True, error_model="numpy", _nrt=False)(_formula)
