"""``histretinex explain``."""

from pathlib import Path
from typing import Annotated

import typer

from histretinex.cli import options
from histretinex.cli.photo import Photo, check_output, first_frame

_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".svg", ".pdf")

Gammas = Annotated[
    list[str] | None,
    options.option(
        "Look",
        "'auto' or a number. Several, as in 1,2.2,auto or by repeating the option, draw a sweep.",
        default="auto",
        metavar="auto|NUMBER,...",
    ),
]


def explain(
    photo: Photo,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", dir_okay=False, help=f"The figure: {' '.join(_SUFFIXES)}"),
    ],
    gamma: Gammas = None,
    strength: options.Strength = None,
    alpha: options.Alpha = None,
    beta: options.Beta = None,
    rounds: options.Rounds = None,
    tolerance: options.Tolerance = None,
    backend: options.Backend = None,
    device: options.Device = None,
    fallback: options.Fallback = False,
) -> None:
    """Draw a photo before and after, with its histograms and tone curve."""
    check_output(output, _SUFFIXES, photo)
    from histretinex.io import import_extra

    import_extra("matplotlib", "plot", "Drawing a figure")
    from histretinex import analyze, figures

    frame = first_frame(photo)
    solver = options.given(alpha=alpha, beta=beta, rounds=rounds, tolerance=tolerance)
    place = options.given(backend=backend, device=device, fallback=fallback)
    analyses = {
        f"γ = {text}": analyze(
            frame.pixels, **options.given(gamma=text, strength=strength), **solver, **place
        )
        for text in map(str.strip, ",".join(gamma or ["auto"]).split(","))
    }
    figure = figures.explanation(frame.pixels, analyses, orientation=frame.metadata.orientation)
    figures.save(figure, output)
