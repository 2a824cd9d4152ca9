"""The options that several subcommands share, and the sections of --help.

Each defaults to None, or to False for a switch, and `given` passes on only those that the user
set. So the defaults are the library's, without the wait of importing it.
"""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from histretinex.options import FIELDS


class Option(click.Option):
    """An option that --help lists under `section`. `shown` is the default that it names."""

    def __init__(
        self, names: str, text: str, section: str = "Options", shown: str = "", **more: Any
    ) -> None:
        text += f"  [default: {shown}]" if shown else ""
        super().__init__(names.split(), help=text, **more)
        self.section = section


class Command(click.Command):
    """A subcommand whose --help groups the options in sections."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections[getattr(parameter, "section", "Options")].append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


FILE = click.Path(dir_okay=False, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
WHERE = "Where to run"

BACKEND = Option("--backend", "A name from 'histretinex backends'.", WHERE, "auto", metavar="NAME")
DEVICE = Option("--device", "Such as cpu or cuda:1.", WHERE, metavar="NAME")
PLACEMENT = [
    BACKEND,
    DEVICE,
    Option("--fallback", "Use the CPU if that backend or device is missing.", WHERE, is_flag=True),
]
DENOISE_STRENGTH = Option(
    "--denoise-strength", "Denoise by this much; --denoise alone is 1.", "Look", type=float
)
_DENOISE_FAST = Option(
    "--denoise-fast",
    "Give the photo look a quicker filter, which leaves compression artefacts. For live video.",
    "Look",
    is_flag=True,
)


def look_options(*but: str) -> list[Option]:
    """Return an option for each field of the library's `Options`, except those named."""
    options = []
    for name in (name for name in FIELDS if name not in but):
        default = FIELDS[name].default
        section, kind, text, metavar, shown = FIELDS[name].metadata["flag"]
        shown = shown or (default if isinstance(default, str) else f"{default:g}")
        names = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
        options.append(
            Option(names, text, section, shown, type=kind, default=None, metavar=metavar)
        )
        if name == "denoise":
            options.append(_DENOISE_FAST)
    return options


def given(**values: Any) -> dict[str, Any]:
    """Return the options that were set, as keyword arguments for the library."""
    chosen = {name: value for name, value in values.items() if value is not None}
    if "gamma" in chosen:
        with suppress(ValueError):  # it is "auto", or else the library says what it takes
            chosen["gamma"] = float(chosen["gamma"])
    if chosen.pop("denoise_fast", False):
        if "denoise_strength" in chosen or chosen.get("denoise") is False:
            raise click.UsageError(
                "--denoise-fast goes with neither --no-denoise nor --denoise-strength; give one"
            )
        chosen["denoise"] = "fast"
    if "denoise_strength" in chosen:
        chosen["denoise"] = chosen.pop("denoise_strength")
    return chosen
