"""``histretinex explain``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from histretinex.cli import flags
from histretinex.cli.photo import Photo, check_output, first_frame

_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".svg", ".pdf")

Gammas = Annotated[
    list[str] | None,
    flags.option(
        "Look",
        "'auto' or a number. Several, as in 1,2.2,auto or by repeating the option, draw a sweep.",
        default="auto",
        metavar="auto|NUMBER,...",
    ),
]


@flags.with_options("gamma")
def explain(
    photo: Photo,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", dir_okay=False, help=f"The figure: {' '.join(_SUFFIXES)}"),
    ],
    gamma: Gammas = None,
    backend: flags.Backend = None,
    device: flags.Device = None,
    fallback: flags.Fallback = False,
    **options: Any,
) -> None:
    """Draw a photo before and after, with its histograms and tone curve."""
    check_output(output, _SUFFIXES, photo)
    from histretinex.errors import import_extra

    import_extra("matplotlib", "plot", "Drawing a figure")
    from histretinex import analyze
    from histretinex.io import working
    from histretinex.views import figures

    frame = first_frame(photo)
    pixels = working.take(frame)
    settings = flags.given(**options, backend=backend, device=device, fallback=fallback)
    look = settings.get("look", "curve")
    analyses = {
        f"γ = {text}" if look == "curve" else f"The {look} look": analyze(
            pixels, **flags.given(gamma=text), **settings
        )
        for text in map(str.strip, ",".join(gamma or ["auto"]).split(","))
    }
    figure = figures.explanation(pixels, analyses, orientation=frame.metadata.orientation)
    figures.save(figure, output)
