"""``histretinex lut``."""

from pathlib import Path
from typing import Annotated

import typer

from histretinex.cli import flags
from histretinex.cli.photo import Photo, check_output, first_frame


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
    gamma: flags.Gamma = None,
    strength: flags.Strength = None,
    alpha: flags.Alpha = None,
    beta: flags.Beta = None,
    rounds: flags.Rounds = None,
    tolerance: flags.Tolerance = None,
    backend: flags.Backend = None,
    device: flags.Device = None,
    fallback: flags.Fallback = False,
) -> None:
    """Save a photo's tone curve as a 3D LUT, for FFmpeg, Resolve or OBS."""
    check_output(output, [".cube"], photo)
    from histretinex import analyze

    analysis = analyze(
        first_frame(photo).pixels,
        **flags.given(gamma=gamma, strength=strength),
        **flags.given(alpha=alpha, beta=beta, rounds=rounds, tolerance=tolerance),
        **flags.given(backend=backend, device=device, fallback=fallback),
    )
    analysis.save_cube(output, **flags.given(size=size))
