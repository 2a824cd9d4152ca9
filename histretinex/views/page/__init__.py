"""The preview page: one file, with its pictures, style and script inside it."""

import base64
import hashlib
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, TypeAlias

from histretinex.errors import printable
from histretinex.options import MOST_STOPS
from histretinex.views.commands import enhance_command
from histretinex.views.comparison import Comparison, View
from histretinex.views.sampling import Selection

Settings: TypeAlias = Mapping[str, Mapping[str, Any]]
"""The options for each of the page's choices: the looks, and those that `with_brackets` adds."""

PURPOSES = {
    "darker": "by a stop",
    "photo": "for people",
    "brighter": "by a stop",
    "curve": "the paper's",
    "machine": "for detectors",
}
_MAX_LEFT_OUT = 50


class _Markup(str):
    """Text that is HTML already. All other text is escaped on its way into a template."""


def with_brackets(settings: Settings) -> Settings:
    """Add the photo look a stop darker and a stop brighter, if `exposure` goes so far."""
    photo, found = settings["photo"], dict(settings)
    for name, stops in ("darker", -1), ("brighter", 1):
        exposure = round(photo.get("exposure", 0.0) + stops, 6)
        if abs(exposure) <= MOST_STOPS:
            found[name] = {**photo, "exposure": exposure}
    return found


def picture(path: Path, name: Path, comparison: Comparison, settings: Settings) -> str:
    """The part of the page that shows one picture."""
    (width, height), (left, top, right, bottom), before, after = comparison
    shares = left / width, top / height, (right - left) / width, (bottom - top) / height

    def images(part: str) -> _Markup:
        return _join(
            _fill(_IMAGE, look=look, source=_data(view, part), text=f"After: {look}")
            for look, view in after.items()
        )

    return _fill(
        _asset("picture.html"),
        name=printable(name),
        width=width,
        height=height,
        box="left:{:.2%};top:{:.2%};width:{:.2%};height:{:.2%}".format(*shares),
        crop_height=bottom - top,
        before=_data(before, "whole"),
        before_crop=_data(before, "crop"),
        after=images("whole"),
        after_crop=images("crop"),
        commands=_commands([path], settings),
    )


def page(
    pictures: list[str], selection: Selection, inputs: list[Path], settings: Settings, first: str
) -> str:
    """The whole page, which opens on the look `first`."""
    script = _asset("page.js")
    choices = (
        _fill(_CHOICE, look=look, purpose=purpose, checked="checked" * (look == first))
        for look, purpose in PURPOSES.items()
        if look in settings
    )
    everything = _commands(inputs, settings, "bright")
    return _fill(
        _asset("page.html"),
        style=_Markup(_asset("page.css")),
        script=_Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        first=first,
        choices=_join(choices),
        summary=summary(selection, len(pictures)),
        everything=_fill(_EVERYTHING, commands=everything) if selection.pictures > 1 else "",
        pictures=_join(pictures),
        left_out=_left_out(selection.left_out),
    )


def summary(selection: Selection, shown: int) -> str:
    """Say which of the pictures are shown."""
    _, count, screened, _ = selection
    if len(selection.chosen) == count:
        return f"{shown:,} picture{'s' * (shown != 1)}"
    among = f" among {screened:,} taken evenly by name" if screened < count else ""
    return (
        f"A sample of {shown:,} of {count:,} pictures: the darkest{among}, "
        "and others from dark to bright"
    )


_IMAGE = '<img class="after" data-for="$look" alt="$text" src="$source">'
_COMMAND = '<pre data-for="$look"><code>$command</code></pre>'
_CHOICE = (
    '<label><input type="radio" name="look" value="$look" autocomplete="off" $checked>'
    "<span><b>$look</b> <small>$purpose</small></span></label>"
)
_EVERYTHING = "<p>To enhance them all:</p>$commands"
_LEFT_OUT = "<section><h2>Not shown</h2><ul>$items</ul></section>"


def _commands(paths: list[Path], settings: Settings, output: str = "") -> _Markup:
    return _join(
        _fill(_COMMAND, look=look, command=printable(enhance_command(paths, options, output)))
        for look, options in settings.items()
    )


def _left_out(entries: list[tuple[str, str]]) -> str:
    items = [
        _fill("<li><bdi>$path</bdi>: $cause</li>", path=printable(path), cause=printable(cause))
        for path, cause in entries[:_MAX_LEFT_OUT]
    ]
    if more := len(entries) - len(items):
        items.append(_fill("<li>and $more more</li>", more=f"{more:,}"))
    return _fill(_LEFT_OUT, items=_join(items)) if items else ""


def _data(view: View, part: str) -> _Markup:
    return _Markup(
        f"data:{view.media_type};base64,{base64.b64encode(getattr(view, part)).decode()}"
    )


def _fill(template: str, **values: object) -> _Markup:
    safe = {name: x if isinstance(x, _Markup) else escape(str(x)) for name, x in values.items()}
    return _Markup(Template(template).substitute(safe))


def _join(parts: Any) -> _Markup:
    return _Markup("\n".join(parts))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
