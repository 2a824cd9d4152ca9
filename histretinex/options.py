"""The settings that decide the result, validated once."""

import math
import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, TypeAlias

import numpy as np

Gamma: TypeAlias = float | Literal["auto"]


def number(name: str, value: object, low: float, high: float, wanted: str) -> float:
    """Return `value` as a finite float in [low, high], or say what is `wanted` instead."""
    real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if real and low <= (found := float(value)) <= high and math.isfinite(found):  # type: ignore[arg-type]
        return found
    raise (ValueError if real else TypeError)(f"{name} must be {wanted}; got {value!r}")


def positive_integer(name: str, value: object) -> int:
    """Return `value` as an int of at least 1."""
    message = f"{name} must be a whole number of at least 1; got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < 1:
        raise ValueError(message)
    return int(value)


def default_threads() -> int:
    """`HISTRETINEX_THREADS`, or else the cores that this process may use."""
    setting = os.environ.get("HISTRETINEX_THREADS")
    if not setting:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not (setting.strip().isdecimal() and int(setting) > 0):
        raise ValueError(f"HISTRETINEX_THREADS is {setting!r}; set it to 1 or more, or unset it")
    return int(setting)


@dataclass(frozen=True)
class Options:
    """See `histretinex.enhance`. `denoise` is stored as a strength, 0 for off."""

    gamma: Gamma = "auto"
    strength: float = 1.0
    denoise: bool | float = False
    alpha: float = 0.1
    beta: float = 0.1
    rounds: int = 10
    tolerance: float = 0.01

    def __post_init__(self) -> None:
        denoise = float(self.denoise) if isinstance(self.denoise, bool | np.bool_) else self.denoise
        weight = "a number from 0 to 1e6 (the paper uses 0.1)"
        checked = {
            "gamma": _gamma(self.gamma),
            "strength": number("strength", self.strength, 0, 1, "a number from 0 to 1"),
            "denoise": number("denoise", denoise, 0, 10, "True, False or a strength up to 10"),
            "alpha": number("alpha", self.alpha, 0, 1e6, weight),
            "beta": number("beta", self.beta, 0, 1e6, weight),
            "rounds": _rounds(self.rounds),
            "tolerance": number("tolerance", self.tolerance, 0, math.inf, "0 or more"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _rounds(value: object) -> int:
    if (rounds := positive_integer("rounds", value)) > 1000:
        raise ValueError(f"rounds must be at most 1000 (the paper uses 10); got {value!r}")
    return rounds


def _gamma(value: object) -> Gamma:
    wanted = "'auto' or a number above 0 (the paper uses 2.2; above 1 brightens)"
    if not isinstance(value, str):
        return number("gamma", value, 1e-30, math.inf, wanted)
    if value != "auto":
        raise ValueError(f"gamma must be {wanted}; got {value!r}")
    return "auto"
