"""The options that several subcommands share.

Each defaults to None, or to False for a switch, and `given` passes on only those that the user
set. So the defaults are the library's, without the wait of importing it.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from histretinex.options import FIELDS, Function


def option(panel: str, text: str, *names: str, default: str | None = None, **more: Any) -> Any:
    """Declare an option in a panel of the help. `default` is only shown."""
    return typer.Option(
        *names, help=text, rich_help_panel=panel, show_default=default or False, **more
    )


DenoiseStrength = Annotated[
    float | None, option("Look", "Denoise by this much; --denoise alone is 1.")
]
_DenoiseFast = Annotated[
    bool | None,
    option(
        "Look",
        "Give the photo look a quicker filter, which leaves a codec's blocks. For live video.",
        "--denoise-fast",
    ),
]
Backend = Annotated[
    str | None,
    option("Where to run", "A name from 'histretinex backends'.", default="auto", metavar="NAME"),
]
Device = Annotated[str | None, option("Where to run", "Such as cpu or cuda:1.", metavar="NAME")]
Fallback = Annotated[
    bool, option("Where to run", "Use the CPU if that backend or device is missing.", "--fallback")
]


def with_options(*but: str) -> Callable[[Function], Function]:
    """Give a subcommand that ends in `**options` a flag for each of the library's, `but` some."""

    def decorate(command: Function) -> Function:
        signature = inspect.signature(command)
        *own, _ = (one.replace(kind=one.KEYWORD_ONLY) for one in signature.parameters.values())
        added = [one for name in FIELDS if name not in but for one in _parameters(name)]
        vars(command)["__signature__"] = signature.replace(parameters=[*added, *own])
        return command

    return decorate


def _parameters(name: str) -> list[inspect.Parameter]:
    default = FIELDS[name].default
    panel, kind, text, metavar, shown = FIELDS[name].metadata["flag"]
    shown = shown or (default if isinstance(default, str) else f"{default:g}")
    declared = Annotated[kind | None, option(panel, text, default=shown, metavar=metavar)]  # type: ignore[valid-type]
    flags = {name: declared} | ({"denoise_fast": _DenoiseFast} if name == "denoise" else {})
    return [
        inspect.Parameter(flag, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for flag, annotation in flags.items()
    ]


def given(**values: Any) -> dict[str, Any]:
    """Return the options that were set, as keyword arguments for the library."""
    chosen = {name: value for name, value in values.items() if value is not None}
    if "gamma" in chosen:
        chosen["gamma"] = _gamma(chosen["gamma"])
    if chosen.pop("denoise_fast", False):
        if "denoise_strength" in chosen or chosen.get("denoise") is False:
            raise typer.BadParameter(
                "--denoise-fast goes with neither --no-denoise nor --denoise-strength; give one"
            )
        chosen["denoise"] = "fast"
    if "denoise_strength" in chosen:
        chosen["denoise"] = chosen.pop("denoise_strength")
    return chosen


def _gamma(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or else the library says what it takes
