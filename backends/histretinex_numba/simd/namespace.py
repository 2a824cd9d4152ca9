"""The namespace `xp` that the method's per-pixel formulas get in kernels: functions on vectors.

Importing it lets kernels call those formulas.
"""

import histretinex.method.cleaner  # noqa: F401  # it and its imports register the formulas
from histretinex.arrays import clamp, mix
from histretinex.method.formulas import FORMULAS
from histretinex_numba.runtime.compiler import SETTINGS, helper
from histretinex_numba.runtime.deferred import extending
from histretinex_numba.simd import vectors

maximum, minimum, sqrt = vectors.larger, vectors.smaller, vectors.root


@helper
def abs(value: vectors.Vector) -> vectors.Vector:
    return maximum(value, 0.0 - value)


for _formula in clamp, mix, *FORMULAS:
    extending.register_jitable(forceinline=True, **SETTINGS)(_formula)
