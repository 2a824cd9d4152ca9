"""The settings that decide the result.

An option is declared here alone: as a field of `Options`, and for type checkers as a key below it.
The functions' signatures, the command's flags and the PyTorch transform all follow from that.
This module does not import NumPy, for which the command's --help would have to wait.
"""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache, partial
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, TypeVar

from histretinex import limits

Gamma: TypeAlias = float | Literal["auto"]
LookName: TypeAlias = Literal["curve", "photo", "machine"]
Denoise: TypeAlias = bool | float | Literal["fast"] | None
Function = TypeVar("Function", bound=Callable[..., Any])

MOST_STOPS = 3
"""How far `exposure` goes either way."""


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
        return limits.cores()
    if not (setting.strip().isdecimal() and int(setting) > 0):
        raise ValueError(f"HISTRETINEX_THREADS is {setting!r}; set it to 1 or more, or unset it")
    return int(setting)


def _rounds(name: str, value: object) -> int:
    if (rounds := positive_integer(name, value)) > 1000:
        raise ValueError(f"{name} must be at most 1000 (the paper uses 10); got {value!r}")
    return rounds


def _gamma(name: str, value: object) -> Gamma:
    wanted = "'auto' or a number above 0 (the paper uses 2.2; above 1 brightens)"
    if not isinstance(value, str):
        return number(name, value, 1e-30, math.inf, wanted)
    if value != "auto":
        raise ValueError(f"{name} must be {wanted}; got {value!r}")
    return "auto"


def _look(name: str, value: object) -> str:
    if not isinstance(value, str) or value not in LOOKS:
        raise (ValueError if isinstance(value, str) else TypeError)(
            f"{name} must be 'curve' (the paper's), 'photo' (for people) or 'machine' "
            f"(for detectors); got {value!r}"
        )
    return str.__str__(value)  # a member of a StrEnum becomes its text


def _denoise(name: str, value: Any) -> float | str:
    wanted = "True, False, 'fast' or a strength up to 10"
    if isinstance(value, str) and value == "fast":
        return "fast"
    switch = isinstance(value, bool) or type(value).__name__ == "bool"  # NumPy's too
    return number(name, float(value) if switch else value, 0, 10, wanted)


_weight = partial(number, low=0, high=1e6, wanted="a number from 0 to 1e6 (the paper uses 0.1)")
_share = partial(number, low=0, high=1, wanted="a number from 0 to 1")
_SOLVER = ("alpha", "beta", "rounds", "tolerance")
LOOKS: dict[str, dict[str, Any]] = {
    "curve": dict.fromkeys(("strength", "gamma", *_SOLVER)) | {"denoise": False},
    "photo": dict.fromkeys(("strength", "exposure", *_SOLVER)) | {"denoise": True, "shadows": 0.5},
    "machine": dict.fromkeys(("strength",)),
}
"""The options that each look honours, with its own defaults for those that default to None."""


class Flag(NamedTuple):
    """An option's command-line flag. `shown` replaces its default in the help."""

    panel: str
    kind: type
    help: str
    metavar: str | None = None
    shown: str | None = None


def _option(default: Any, check: Callable[[str, Any], Any], flag: Flag) -> Any:
    return field(default=default, metadata={"check": check, "flag": flag})


@dataclass(frozen=True)
class Options:
    """See `histretinex.enhance`. Each is validated once; a bool `denoise` becomes a number."""

    look: LookName = _option(
        "curve",
        _look,
        Flag(
            "Look",
            str,
            "'photo' is for people: local, with noise and colour handled. 'machine' is for "
            "detectors. 'curve' is the paper's one tone curve.",
            "curve|photo|machine",
        ),
    )
    gamma: Gamma = _option(
        "auto",
        _gamma,
        Flag(
            "Look",
            str,
            "'auto' chooses the exposure from the picture. A number fixes it; the paper uses 2.2.",
            "auto|NUMBER",
        ),
    )
    strength: float = _option(
        1.0, _share, Flag("Look", float, "From 0, the input, to 1, the full result.")
    )
    exposure: float = _option(
        0.0,
        partial(number, low=-MOST_STOPS, high=MOST_STOPS, wanted="a number of stops from -3 to 3"),
        Flag("Look", float, "Stops to add to the photo look's own exposure, from -3 to 3."),
    )
    shadows: float | None = _option(
        None,
        _share,
        Flag("Look", float, "How far the photo look lifts shadows, from 0 to 1.", shown="0.5"),
    )
    denoise: Denoise = _option(
        None,
        _denoise,
        Flag("Look", bool, "Remove the noise that brightening brings out.", shown="on for photo"),
    )
    alpha: float = _option(
        0.1, _weight, Flag("Solver", float, "The weight of the illumination's prior.")
    )
    beta: float = _option(
        0.1, _weight, Flag("Solver", float, "The weight of the reflectance's prior.")
    )
    rounds: int = _option(10, _rounds, Flag("Solver", int, "The most rounds to take."))
    tolerance: float = _option(
        0.01,
        partial(number, low=0, high=math.inf, wanted="0 or more"),
        Flag("Solver", float, "Stop when a round changes less than this."),
    )

    def __post_init__(self) -> None:
        honoured = LOOKS[_look("look", self.look)]
        for name, option in FIELDS.items():
            value = getattr(self, name)
            if value is None and option.default is None:
                value = honoured.get(name, False if name == "denoise" else None)
            if value is not None or option.default is not None:
                value = option.metadata["check"](name, value)
            unused = value == (False if name == "denoise" else option.default)
            if name != "look" and name not in honoured and not unused:
                others = " or ".join(repr(other) for other in LOOKS if name in LOOKS[other])
                remedy = f"leave {name} out, or set look to {others}"
                raise ValueError(f"the {self.look!r} look has no use for {name}; {remedy}")
            object.__setattr__(self, name, value)
        if self.denoise == "fast" and self.look != "photo":
            raise ValueError(
                f"the {self.look!r} look has only one denoiser, so it has no use for 'fast'; "
                "set denoise to True, or set look to 'photo'"
            )

    def __repr__(self) -> str:
        """Ledgers store a hash of this, so it omits newer options where they have no effect."""
        newer = ["look", "shadows"] if self.look == "curve" else []
        newer += [] if self.exposure else ["exposure"]
        listed = (f"{name}={getattr(self, name)!r}" for name in FIELDS if name not in newer)
        return f"Options({', '.join(listed)})"

    @property
    def denoising(self) -> float:
        """The strength of the denoising."""
        return 1.0 if self.denoise == "fast" else float(self.denoise or 0)


class Keywords(TypedDict, total=False):
    """The options, for type checkers."""

    look: LookName
    gamma: Gamma
    strength: float
    exposure: float
    shadows: float | None
    denoise: Denoise
    alpha: float
    beta: float
    rounds: int
    tolerance: float


FIELDS = {option.name: option for option in fields(Options)}
_DEFAULTS = Options()
_recent_options = lru_cache(maxsize=64, typed=True)(Options)
"""Checking the options takes a fifth as long as the machine look does on a small picture."""


def spelled_out(function: Function) -> Function:
    """Expand `**options` in the signature that `help` and `inspect` show for the function."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    listed = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=option.default, annotation=option.type)
        for name, option in FIELDS.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *listed])
    return function


def options_for(function: Callable[..., Any], given: Mapping[str, Any]) -> Options:
    """Validate the options that a `spelled_out` function received."""
    if not given:
        return _DEFAULTS
    if unknown := sorted(given.keys() - FIELDS.keys()):
        name = function.__name__
        raise TypeError(f"{name} has no option {unknown[0]!r}; see help({name})")
    if all(type(value) in (str, float, int, bool, type(None)) for value in given.values()):
        return _recent_options(**given)
    return Options(**given)
