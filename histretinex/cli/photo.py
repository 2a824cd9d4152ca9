"""Helpers for the subcommands that make one file from one photo."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from histretinex.cli import flags
from histretinex.cli.messages import print_message

if TYPE_CHECKING:
    from histretinex.io.picture import Frame

PHOTO = click.Argument(["photo"], type=flags.EXISTING_FILE)


def check_output(output: Path, suffixes: Sequence[str], photo: Path) -> None:
    """Refuse an output that has the wrong extension, or is the photo under any name."""
    if output.exists() and photo.exists() and output.samefile(photo):
        raise ValueError(f"{output} is the input; choose another name for the output")
    if output.suffix.lower() not in suffixes:
        raise ValueError(f"{output}: the output's name must end in {' or '.join(suffixes)}")


def first_frame(photo: Path) -> "Frame":
    """Read the photo, and say so if it has further frames."""
    from histretinex.errors import FileError
    from histretinex.io import read_picture

    try:
        first, *others = read_picture(photo).frames
    except FileError as error:
        raise FileError(f"{photo}: {error}") from error
    if others:
        print_message("note", f"{photo}: only the first of its {len(others) + 1} frames is used")
    return first
