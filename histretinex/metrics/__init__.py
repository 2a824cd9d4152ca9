"""The four measures of picture quality that the paper reports.

Each takes NumPy arrays, PIL images or CPU tensors: grey or RGB, channels last, as uint8, uint16 or
floats in [0, 1]. Alpha is ignored.
"""

from histretinex.metrics._fidelity import psnr, ssim
from histretinex.metrics._naturalness import niqe
from histretinex.metrics._order import loe

__all__ = ["loe", "niqe", "psnr", "ssim"]
