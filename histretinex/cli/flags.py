"""The options that several subcommands share.

Each defaults to None, or to False for a switch, and `given` passes on only those that the user
set. So the defaults are the library's, without the wait of importing it.
"""

from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, default: str | None = None, **more: Any) -> Any:
    """Declare an option in a panel of the help. `default` is only shown."""
    return typer.Option(
        *names, help=text, rich_help_panel=panel, show_default=default or False, **more
    )


Gamma = Annotated[
    str | None,
    option(
        "Look",
        "'auto' chooses the exposure from the picture. A number fixes it; the paper uses 2.2.",
        default="auto",
        metavar="auto|NUMBER",
    ),
]
Strength = Annotated[
    float | None, option("Look", "From 0, the input, to 1, the full result.", default="1")
]
Denoise = Annotated[
    bool, option("Look", "Smooth the noise that brightening brings out.", "--denoise")
]
DenoiseStrength = Annotated[
    float | None, option("Look", "Denoise by this much; --denoise alone is 1.")
]
Alpha = Annotated[
    float | None, option("Solver", "The weight of the illumination's prior.", default="0.1")
]
Beta = Annotated[
    float | None, option("Solver", "The weight of the reflectance's prior.", default="0.1")
]
Rounds = Annotated[int | None, option("Solver", "The most rounds to take.", default="10")]
Tolerance = Annotated[
    float | None, option("Solver", "Stop when a round changes less than this.", default="0.01")
]
Backend = Annotated[
    str | None,
    option("Where to run", "A name from 'histretinex backends'.", default="auto", metavar="NAME"),
]
Device = Annotated[str | None, option("Where to run", "Such as cpu or cuda:1.", metavar="NAME")]
Fallback = Annotated[
    bool, option("Where to run", "Use the CPU if that backend or device is missing.", "--fallback")
]


def given(**values: Any) -> dict[str, Any]:
    """Return the options that were set, as keyword arguments for the library."""
    chosen = {name: value for name, value in values.items() if value is not None}
    if "gamma" in chosen:
        chosen["gamma"] = _gamma(chosen["gamma"])
    if "denoise_strength" in chosen:
        chosen["denoise"] = chosen.pop("denoise_strength")
    return chosen


def _gamma(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or else the library says what it takes
