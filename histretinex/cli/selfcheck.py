"""Compare a backend with the portable definitions, on the machine where it is to be used."""

import time
from typing import NamedTuple

from histretinex.engine import registry
from histretinex.engine.probe import TOLERANCE, Case, deviation
from histretinex.options import Options


class CheckResult(NamedTuple):
    """One case: the largest difference from NumPy in 255ths of white, and the time of one call."""

    case: str
    levels: float
    seconds: float
    passed: bool


_PHOTO = Options(look="photo")
CASES = {
    "uint8 RGB 1000x664": Case((1, 664, 1000, 3)),
    "uint8 RGB, gamma 2.2": Case((1, 201, 303, 3), options=Options(gamma=2.2)),
    "uint8 RGB, channels first": Case((1, 97, 131, 3), channels_first=True),
    "uint8 grey": Case((1, 97, 131, 1)),
    "uint8 RGBA": Case((1, 97, 131, 4)),
    "uint16 RGB": Case((1, 201, 303, 3), "uint16"),
    "float16 RGB": Case((1, 61, 83, 3), "float16"),
    "float32 RGB, channels first": Case((1, 201, 303, 3), "float32", channels_first=True),
    "float64 grey and alpha": Case((1, 61, 83, 2), "float64"),
    "uint8 RGB, denoised": Case((1, 201, 303, 3), options=Options(denoise=True)),
    "uint16 RGBA, denoised": Case((1, 97, 131, 4), "uint16", Options(denoise=True)),
    "uint8 RGB, photo look": Case((1, 201, 303, 3), options=_PHOTO),
    "float32 RGBA, photo look": Case((1, 97, 131, 4), "float32", _PHOTO),
    "uint16 RGB, photo look, fast": Case(
        (1, 97, 131, 3), "uint16", Options(look="photo", denoise="fast")
    ),
    "uint8 RGB, photo look, sequence": Case((4, 97, 131, 3), options=_PHOTO, sequence=True),
    "uint8 RGB, machine look": Case((1, 201, 303, 3), options=Options(look="machine")),
    "batch of 8": Case((8, 48, 64, 3)),
}


def check(name: str, device: registry.Device = None) -> list[CheckResult]:
    """Run every case from host memory to host memory, timing a second call.

    Raises
    ------
    BackendError
        If the backend or device cannot be used.
    """
    backend, results = registry.choose(name, device), []
    for title, case in CASES.items():
        frames = case.frames()
        levels = deviation(backend, case)
        start = time.perf_counter()
        case.enhance(backend, frames)
        results.append(CheckResult(title, levels, time.perf_counter() - start, levels <= TOLERANCE))
    return results
