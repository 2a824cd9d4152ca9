"""Step 4 (Eq. 17-20): predict the picture's histogram under the brightened illumination."""

import numpy as np

from histretinex.arrays import Array
from histretinex.method.ops import BINS, Ops, count_rows


def sum_relit(ops: Ops, reflectance: Array, illumination: Array, locations: Array) -> Array:
    """Sum r_i l_j into the level nearest to c_i locations_j (Eq. 18-20). Ties go up."""
    xp = ops.xp
    bins = ops.constant(np.arange, 0.0, BINS)
    levels = xp.astype(bins[:, None] * locations[:, None, :] + 0.5, xp.int64)
    return count_rows(ops, levels, reflectance[:, :, None] * illumination[:, None, :], BINS)
