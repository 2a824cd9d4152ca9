"""Other ways to brighten a picture, to compare with. Each takes and returns uint8 RGB."""

from collections.abc import Callable

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_CLAHE = cv2.createCLAHE(clipLimit=2.0, tileGridSize=(8, 8))
_EPSILON = 1e-3


def equalize(image: np.ndarray) -> np.ndarray:
    """OpenCV's histogram equalisation, on luma."""
    return _through_luma(image, cv2.equalizeHist)


def clahe(image: np.ndarray) -> np.ndarray:
    """OpenCV's contrast-limited adaptive equalisation, on luma."""
    return _through_luma(image, _CLAHE.apply)


def plain_gamma(image: np.ndarray, gamma: float = 2.2) -> np.ndarray:
    """Raise V = max(R, G, B) to the power 1/γ, keeping hue and saturation."""
    levels = np.maximum(np.arange(256, dtype=np.float32), 1) / 255
    gain = levels ** (1 / gamma - 1)
    return _to_uint8(image * gain[_value(image)][..., None])


def lime(
    image: np.ndarray, alpha: float = 0.15, sigma: float = 2.0, gamma: float = 0.8
) -> np.ndarray:
    """LIME (Guo, Li and Ling, 2017) by its sped-up solver, without the optional BM3D step.

    The illumination T starts as max(R, G, B), is smoothed everywhere but across structure by one
    sparse linear solve, and the picture is divided by T to the power γ.
    """
    rough = _value(image) / 255
    system = sparse.eye_array(rough.size) + alpha * _weighted_laplacian(rough, sigma)
    # The system is symmetric and positive definite, which SuperLU must be told.
    factors = splu(
        system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    illumination = factors.solve(rough.ravel()).reshape(rough.shape)
    return _to_uint8(image / np.clip(illumination, _EPSILON, 1)[..., None] ** gamma)


def _weighted_laplacian(rough: np.ndarray, sigma: float) -> sparse.sparray:
    """The sum of Dᵀ diag(w) D over both directions, with LIME's third weighting strategy."""
    height, width = rough.shape
    directions = (
        sparse.kron(_difference(height), sparse.eye_array(width)),
        sparse.kron(sparse.eye_array(height), _difference(width)),
    )
    total = sparse.csr_array((rough.size, rough.size))
    for difference in directions:
        gradient = (difference @ rough.ravel()).reshape(rough.shape)
        structure = np.abs(cv2.GaussianBlur(gradient, (0, 0), sigma))
        weight = 1 / ((structure + _EPSILON) * (np.abs(gradient) + _EPSILON))
        total += difference.T @ sparse.diags_array(weight.ravel()) @ difference
    return total


def _difference(size: int) -> sparse.sparray:
    """Forward differences, the last being zero."""
    ones = np.ones(size - 1)
    return sparse.diags_array([np.append(-ones, 0), ones], offsets=[0, 1])


def _through_luma(image: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    planes = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
    luma = change(cv2.extractChannel(planes, 0))
    return cv2.cvtColor(cv2.insertChannel(luma, planes, 0), cv2.COLOR_YCrCb2RGB)


def _value(image: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2])


def _to_uint8(pixels: np.ndarray) -> np.ndarray:
    return np.minimum(pixels + 0.5, 255).astype(np.uint8)
