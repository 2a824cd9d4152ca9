"""``histretinex explain``."""

from pathlib import Path
from typing import Any

import click

from histretinex.cli import flags
from histretinex.cli.flags import Option
from histretinex.cli.photo import PHOTO, check_output, first_frame

_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".svg", ".pdf")
_PARAMETERS = [
    PHOTO,
    Option("-o --output", f"The figure: {' '.join(_SUFFIXES)}", required=True, type=flags.FILE),
    *flags.look_options("gamma"),
    Option(
        "--gamma",
        "'auto' or a number. Several, as in 1,2.2,auto or by repeating the option, draw a sweep.",
        "Look",
        "auto",
        metavar="auto|NUMBER,...",
        multiple=True,
    ),
    *flags.PLACEMENT,
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def explain(photo: Path, output: Path, gamma: tuple[str, ...], **values: Any) -> None:
    """Draw a photo before and after, with its histograms and tone curve."""
    check_output(output, _SUFFIXES, photo)
    from histretinex.errors import import_extra

    import_extra("matplotlib", "plot", "Drawing a figure")
    from histretinex import analyze
    from histretinex.io import working
    from histretinex.views import figures

    frame = first_frame(photo)
    pixels = working.to_working_space(frame)
    settings = flags.given(**values)
    look = settings.get("look", "curve")
    analyses = {
        f"γ = {text}" if look == "curve" else f"The {look} look": analyze(
            pixels, **flags.given(gamma=text), **settings
        )
        for text in map(str.strip, ",".join(gamma or ["auto"]).split(","))
    }
    figure = figures.explanation(pixels, analyses, orientation=frame.metadata.orientation)
    figures.save(figure, output)
