"""How far a picture's statistics are from those of clean photographs: NIQE."""

import math
import os
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from histretinex.metrics._niqe_model import load_model
from histretinex.metrics._pictures import Floats, colour_channels, filtered, gaussian, white

_BLOCK = 96
_WINDOW = gaussian(7, 7 / 6)
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
# Keys' cubic stretched to twice its width, which is how MATLAB's imresize halves a picture.
_HALVING = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256
_LUMA = np.array([65.481, 128.553, 24.966])  # ITU-R BT.601, from [0, 1] to 16-235


def niqe(
    image: ArrayLike, model: str | os.PathLike[str], *, max_value: float | None = None
) -> float:
    """Naturalness image quality evaluator (Mittal et al., 2013). Lower is better.

    It needs no reference. Colour is measured on the rounded Y of YCbCr, and grey as it is.

    Parameters
    ----------
    image : array_like
        A grey or RGB picture with room for at least two blocks of 96×96.
    model : str or path
        The standard model of pristine pictures: ``modelparameters.mat`` from the authors'
        release, or BasicSR's ``niqe_pris_params.npz``.
    max_value : float, optional
        The value of white. By default 255 for uint8, 65535 for uint16 and 1 for floats.

    Returns
    -------
    float
        The distance between the picture's statistics and the model's.

    Examples
    --------
    >>> niqe(picture, "modelparameters.mat")  # doctest: +SKIP
    """
    pristine_mean, pristine_covariance = load_model(Path(model))
    luma = _luma(image, max_value)
    half = filtered(np.pad(luma, 3, "symmetric"), _HALVING, step=2)
    features = np.hstack([_features(luma, _BLOCK), _features(half, _BLOCK // 2)])
    complete = features[~np.isnan(features).any(axis=1)]
    if len(complete) < 2:
        raise ValueError("NIQE needs texture in at least two 96×96 blocks; this picture is flat")
    difference = pristine_mean - np.nanmean(features, axis=0)
    covariance = (pristine_covariance + np.cov(complete, rowvar=False)) / 2
    return math.sqrt(difference @ np.linalg.pinv(covariance) @ difference)


def _luma(image: ArrayLike, max_value: float | None) -> Floats:
    """Luma in 8-bit levels, cropped to whole blocks."""
    pixels = colour_channels(image, "image")
    height, width, channels = pixels.shape
    if (height // _BLOCK) * (width // _BLOCK) < 2:
        raise ValueError(f"NIQE needs room for two 96×96 blocks, got {width}×{height}")
    scale = white(pixels, max_value, "image")
    pixels = pixels[: height - height % _BLOCK, : width - width % _BLOCK]
    weights, black = (_LUMA, 16) if channels == 3 else (np.array([255.0]), 0)
    return np.asarray(np.floor(pixels @ weights / scale + black + 0.5))


def _features(luma: Floats, side: int) -> Floats:
    """Eighteen features for each block: the fits to its coefficients and to their products."""
    coefficients = _normalised(luma)
    grid = coefficients.reshape(len(luma) // side, side, -1, side).swapaxes(1, 2)
    blocks = grid.reshape(-1, side, side)
    shape, _, left, right = _fit(blocks)
    columns = [shape, (left + right) / 2]
    for shift in _NEIGHBOURS:
        columns.extend(_fit(blocks * np.roll(blocks, shift, axis=(1, 2))))
    return np.stack(columns, axis=1)


def _normalised(luma: Floats) -> Floats:
    """Subtract the local mean and divide by the local deviation."""
    padded = np.pad(luma, len(_WINDOW) // 2, "edge")
    mean = filtered(padded, _WINDOW)
    deviation = np.sqrt(np.abs(filtered(padded**2, _WINDOW) - mean**2))
    detail = luma - mean
    detail[np.abs(detail) < 1e-9] = 0  # or rounding would decide the sign in flat areas
    return np.asarray(detail / (deviation + 1))


def _fit(blocks: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Shape, mean and the two scales of an asymmetric generalised Gaussian for each block.

    They are found by matching moments, and are NaN where a block lacks one of the signs.
    """
    values = blocks.reshape(len(blocks), -1)
    squares = values**2
    with np.errstate(invalid="ignore"):
        left, right = (
            np.sqrt(np.sum(squares * side, axis=1) / np.sum(side, axis=1))
            for side in (values < 0, values > 0)
        )
        skew = left / right
        ratio = np.abs(values).mean(axis=1) ** 2 / squares.mean(axis=1)
    ratio *= (skew**3 + 1) * (skew + 1) / (skew**2 + 1) ** 2
    shapes, gamma1, gamma2, gamma3 = _gamma_table()
    ratios = gamma2**2 / (gamma1 * gamma3)
    best = np.searchsorted((ratios[1:] + ratios[:-1]) / 2, ratio)
    spread = np.sqrt(gamma1[best] / gamma3[best])
    mean = (right - left) * spread * gamma2[best] / gamma1[best]
    return np.where(np.isnan(ratio), np.nan, shapes[best]), mean, left * spread, right * spread


@cache
def _gamma_table() -> tuple[Floats, ...]:
    """The shapes that the authors try, and Γ(1/shape), Γ(2/shape) and Γ(3/shape)."""
    shapes = np.linspace(0.2, 10, 9801)
    return shapes, *(np.array([math.gamma(n / shape) for shape in shapes]) for n in (1, 2, 3))
