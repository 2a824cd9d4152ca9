"""Plot a picture's histograms and tone curve. Needs Matplotlib."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray
from PIL import Image

from histretinex.analysis import Analysis
from histretinex.io.atomic import atomic_write
from histretinex.io.conform import upright
from histretinex.io.samples import as_type

_WIDTH = 14.0  # inches
_DPI = 110
_CHARTS_HEIGHT = 3.4
_PREVIEW_SIDE = 1000  # pixels
_MAX_COLUMNS = 3
_GREY = "0.6"


def explanation(
    image: NDArray[Any], analyses: Mapping[str, Analysis], *, orientation: int = 1
) -> Figure:
    """Draw a picture before and after, above its histograms and tone curve (the paper's Fig. 3).

    Parameters
    ----------
    image : ndarray
        Channels last; unsigned integers over their whole range, or floats in [0, 1].
    analyses : mapping
        Analyses of the picture, by caption. Several give a sweep (Fig. 7). They share one set of
        histograms, since γ acts only after the solver.
    orientation : int
        The picture's EXIF orientation.
    """
    previews = {"Input": _preview(image, orientation)}
    for caption, analysis in analyses.items():
        previews[caption] = _preview(analysis.apply(image, backend="numpy"), orientation)
    columns = 2 if len(previews) in (2, 4) else _MAX_COLUMNS
    rows = math.ceil(len(previews) / columns)
    height, width = previews["Input"].shape[:2]
    pictures_height = rows * (_WIDTH / columns * min(height / width, 1) + 0.35)
    figure = Figure(figsize=(_WIDTH, pictures_height + _CHARTS_HEIGHT), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[pictures_height, _CHARTS_HEIGHT])
    pictures = figure.add_subfigure(grid[0])
    for place, (caption, pixels) in enumerate(previews.items(), 1):
        axes = pictures.add_subplot(rows, columns, place, title=caption)
        axes.imshow(pixels)
        axes.set_axis_off()
    _draw_charts(figure.add_subfigure(grid[1]), analyses)
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a figure, whole or not at all, in the format that the extension names."""
    with atomic_write(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=_DPI)


def _preview(image: NDArray[Any], orientation: int) -> NDArray[np.uint8]:
    """An upright 8-bit RGBA copy, no larger than it will be shown."""
    image = as_type(image, np.uint8)
    small = Image.fromarray(image[..., 0] if image.shape[2:] == (1,) else image)
    small.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    return upright(np.asarray(small.convert("RGBA")), orientation)


def _draw_charts(area: SubFigure, analyses: Mapping[str, Analysis]) -> None:
    found = next(iter(analyses.values()))
    light, surface, fit, curves = (area.add_subplot(1, 4, place) for place in range(1, 5))
    levels = 255 * found.levels
    _draw_histogram(light, "Illumination", levels, found.illumination)
    _draw_reflectance(surface, found.reflectance)
    _draw_histogram(fit, "Brightness, max(R, G, B)", levels, found.measured, label="true")
    fit.plot(levels, 100 * found.estimated, linewidth=1, label="estimated")
    fit.legend()
    light.set_ylabel("% of pixels")
    # A dark picture would otherwise be a spike at the left edge.
    reached = np.cumsum(found.measured + found.illumination).searchsorted(2 * 0.998)
    for axes in (light, fit):
        axes.set(xlabel="level (white is 255)", xlim=(0, levels[np.clip(reached + 4, 16, 255)]))
        axes.set_ylim(bottom=0)
    _draw_curves(curves, analyses)


def _draw_histogram(
    axes: Axes, title: str, levels: NDArray[Any], shares: NDArray[Any], label: str | None = None
) -> None:
    axes.fill_between(levels, 100 * shares, step="mid", color=_GREY, linewidth=0, label=label)
    axes.set_title(title)


def _draw_reflectance(axes: Axes, shares: NDArray[Any]) -> None:
    """The last bin is given in words: it holds about half the pixels, and would dwarf the rest."""
    _draw_histogram(axes, "Reflectance", np.linspace(0, 1, len(shares))[:-1], shares[:-1])
    axes.text(0.04, 0.96, f"and {shares[-1]:.0%} at 1", transform=axes.transAxes, va="top")
    axes.set(xlabel="share of light reflected", xlim=(0, 1))
    axes.set_ylim(bottom=0)


def _draw_curves(axes: Axes, analyses: Mapping[str, Analysis]) -> None:
    axes.plot([0, 255], [0, 255], color=_GREY, linestyle=":")
    for caption, analysis in analyses.items():
        # Above the levels that were measured, the curve runs straight on to white.
        points = np.append([analysis.levels, analysis.tone_curve], [[1], [1]], axis=1)
        axes.plot(*(255 * points), label=caption)
    axes.set(title="Tone curve", xlabel="level in", ylabel="level out")
    axes.set(xlim=(0, 255), ylim=(0, 256))
    axes.legend(loc="lower right")
