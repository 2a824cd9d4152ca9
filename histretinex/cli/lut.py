"""``histretinex lut``."""

from pathlib import Path
from typing import Annotated

import typer

from histretinex.cli import options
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
    gamma: options.Gamma = None,
    strength: options.Strength = None,
    alpha: options.Alpha = None,
    beta: options.Beta = None,
    rounds: options.Rounds = None,
    tolerance: options.Tolerance = None,
    backend: options.Backend = None,
    device: options.Device = None,
    fallback: options.Fallback = False,
) -> None:
    """Save a photo's tone curve as a 3D LUT, for FFmpeg, Resolve or OBS."""
    check_output(output, [".cube"], photo)
    from histretinex import analyze

    analysis = analyze(
        first_frame(photo).pixels,
        **options.given(gamma=gamma, strength=strength),
        **options.given(alpha=alpha, beta=beta, rounds=rounds, tolerance=tolerance),
        **options.given(backend=backend, device=device, fallback=fallback),
    )
    analysis.save_cube(output, **options.given(size=size))
