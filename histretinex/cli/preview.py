"""``histretinex preview``."""

import os
from itertools import count
from pathlib import Path
from typing import Any

import click

from histretinex.cli import flags
from histretinex.cli.flags import Option
from histretinex.cli.messages import print_message
from histretinex.cli.photo import check_output
from histretinex.errors import printable
from histretinex.options import LOOKS, Options, positive_integer

_PARAMETERS = [
    click.Argument(["inputs"], nargs=-1, required=True, metavar="INPUT..."),
    Option(
        "-o --output",
        "The .html page to write.",
        shown="beside the first input, as NAME-preview.html",
        type=flags.FILE,
    ),
    Option("--most", "Show a sample if there are more pictures.", shown="24", default=24),
    Option("--look", "The look to open on.", "Look", "photo", default="photo", metavar="NAME"),
    *flags.look_options("look"),
    flags.DENOISE_STRENGTH,
    *flags.PLACEMENT,
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def preview(
    inputs: tuple[str, ...], output: Path | None, most: int, look: str, **values: Any
) -> None:
    """Write a page that compares the looks on your pictures. It works offline.

    An INPUT is a picture, a folder or a quoted pattern. An option goes to each look that has a use
    for it. The photo look is also shown a stop darker and a stop brighter.
    """
    if any("://" in name for name in inputs):
        raise ValueError("preview reads local files; download a sample of the pictures first")
    paths = list(map(Path, inputs))
    output = output or _beside(paths[0])
    for path in paths:
        check_output(output, [".html", ".htm"], path)
    Options(**flags.given(look=look))
    given = flags.given(**values)
    settings: dict[str, dict[str, Any]] = {
        name: {"look": name} | {key: value for key, value in given.items() if key in honoured}
        for name, honoured in LOOKS.items()
    }
    for own in settings.values():
        Options(**own)

    from histretinex.errors import FileError, MissingExtraError
    from histretinex.io import read_picture
    from histretinex.io.atomic import atomic_write
    from histretinex.views import page, sampling
    from histretinex.views.comparison import compare

    place = {key: given[key] for key in ("backend", "device", "fallback") if key in given}
    choices = page.with_brackets(settings)
    placed = {name: {**own, **place} for name, own in choices.items()}
    selection, parts = sampling.select(paths, output, positive_integer("--most", most)), []
    for found in selection.chosen:
        path = Path(found.path)
        try:
            comparison = compare(read_picture(path).frames[0], placed)
        except (FileError, MissingExtraError) as error:
            selection.left_out.append((found.path, str(error)))
        else:
            parts.append(page.picture(path, Path(found.name), comparison, choices))
    for name, cause in selection.left_out:
        print_message("warning", f"{name} is not shown: {cause}")
    if not parts:
        raise ValueError("found no picture to show; name a picture, or a folder that holds some")
    with atomic_write(output) as partial:
        partial.write_text(page.page(parts, selection, paths, choices, look), "utf-8")
    print(f"{printable(output)}: {page.summary(selection, len(parts)).lower()}")


def _beside(first: Path) -> Path:
    """Choose a free name beside a picture or a folder, or beside the folder of a pattern."""
    place = next(path for path in (first, *first.parents) if os.path.lexists(path))
    place = place.resolve() if place.name in ("", "..") else place
    stem = place.name if place.is_dir() else place.stem
    names = (f"{stem}-preview{f'-{number}' * (number > 1)}.html" for number in count(1))
    return next(place.parent / name for name in names if not os.path.lexists(place.parent / name))
