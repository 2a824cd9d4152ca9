"""``histretinex lut``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from histretinex.cli import flags
from histretinex.cli.photo import Photo, check_output, first_frame


@flags.with_options("denoise")
def lut(
    photo: Photo,
    output: Annotated[
        Path, typer.Option("--output", "-o", dir_okay=False, help="The .cube file to write.")
    ],
    size: Annotated[
        int | None,
        typer.Option(
            help="Points along each axis, 2 to 256. More is truer in deep shadow.",
            show_default="65",
        ),
    ] = None,
    backend: flags.Backend = None,
    device: flags.Device = None,
    fallback: flags.Fallback = False,
    **options: Any,
) -> None:
    """Save a photo's tone curve as a 3D LUT, for FFmpeg, Resolve or OBS."""
    check_output(output, [".cube"], photo)
    from histretinex import analyze

    settings = flags.given(**options, backend=backend, device=device, fallback=fallback)
    analyze(first_frame(photo).pixels, **settings).save_cube(output, **flags.given(size=size))
