"""``histretinex enhance``."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from histretinex.cli import flags
from histretinex.cli.flags import option
from histretinex.cli.messages import complain
from histretinex.cli.process import stopping_signal

if TYPE_CHECKING:
    from histretinex.dataset import Summary

_MOST_NOTES = 10

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...", help="Pictures, videos, folders or quoted patterns.", show_default=False
    ),
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="A file for one input, or a folder.",
        show_default="beside each input, as NAME-bright",
    ),
]
Smoothing = Annotated[
    float | None,
    option("Look", "Frames over which the curve follows the light; 0 for none.", default="12"),
]
Sequence = Annotated[
    bool, option("Look", "Treat each folder as a time-lapse, in natural name order.", "--sequence")
]
FormatName = Annotated[
    str | None,
    option(
        "Files",
        "jpeg, png, tiff, webp, avif, jxl, gif, bmp or pnm.",
        default="each picture's own",
        metavar="NAME",
    ),
]
Quality = Annotated[
    int | None, option("Files", "1 to 100, for lossy formats.", default="95 for JPEG, else 90")
]
StripMetadata = Annotated[
    bool, option("Files", "Keep only the colour profile and orientation.", "--strip-metadata")
]
Exclude = Annotated[
    list[str] | None,
    option(
        "Files",
        "Do not enhance these, such as 'masks/**' or '*_depth.png'. May be repeated.",
        metavar="PATTERN",
    ),
]
CopyOthers = Annotated[
    bool, option("Files", "Copy excluded and other files instead of skipping.", "--copy-others")
]
Overwrite = Annotated[
    bool, option("Files", "Replace files in the output folder that are not ours.", "--overwrite")
]
OverwriteInput = Annotated[
    bool, option("Files", "Let an output replace its own input.", "--overwrite-input")
]
MaxPixels = Annotated[int | None, option("Files", "Refuse larger pictures.", default="500000000")]
Report = Annotated[
    str | None, option("Files", "Write a line of JSON for each input here.", metavar="FILE")
]
Workers = Annotated[int | None, option("Where to run", "Cores to use here.", default="all")]
Scheduler = Annotated[
    str | None, option("Where to run", "Run on this Dask cluster.", metavar="ADDRESS")
]


@flags.with_options()
def enhance(
    inputs: Inputs,
    output: Output = None,
    denoise_strength: flags.DenoiseStrength = None,
    smoothing: Smoothing = None,
    sequence: Sequence = False,
    format: FormatName = None,
    quality: Quality = None,
    strip_metadata: StripMetadata = False,
    exclude: Exclude = None,
    copy_others: CopyOthers = False,
    overwrite: Overwrite = False,
    overwrite_input: OverwriteInput = False,
    max_pixels: MaxPixels = None,
    report: Report = None,
    backend: flags.Backend = None,
    device: flags.Device = None,
    fallback: flags.Fallback = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Brighten pictures, videos and folders of them. Run it again to resume."""
    own = dict(locals())  # each has the name that enhance_files gives it, but one
    settings = flags.given(**own.pop("options"), **own)
    settings["client"] = settings.pop("scheduler", None)
    failed = False
    try:
        from histretinex.dataset import beside, crew, enhance_files

        paths = beside.expand(inputs, exclude) if output is None else []
        with crew.outliving_crashes(several_runs=len(paths) > 1):
            for run in _beside_inputs(paths, settings) if output is None else [settings]:
                started = time.perf_counter()
                summary = enhance_files(**run, progress=True)
                _show(summary, run["output"], time.perf_counter() - started)
                failed |= bool(summary.failed)
    except KeyboardInterrupt as interrupt:
        complain("interrupted", "finished files are kept; run the same command to go on")
        raise typer.Exit(128 + stopping_signal(interrupt)) from None
    if failed:
        raise typer.Exit(1)


def _beside_inputs(paths: list[Path], settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the settings of a run for each input, with an output beside it."""
    from histretinex.dataset import beside
    from histretinex.dataset.naming import left_dark
    from histretinex.io.video import VIDEO_SUFFIXES

    if len(paths) > 1 and "report" in settings:
        raise ValueError("--report covers one output; name a folder for it with -o")
    if settings["sequence"] and not all(path.is_dir() for path in paths):
        raise ValueError(
            "--sequence takes folders, or else needs an output folder; name it with -o"
        )
    runs = 0
    for path in paths:
        output = beside.output_for(path, settings.get("format"), settings["overwrite_input"])
        if output is None:
            cause = left_dark(path) or "skipped, as it is no picture or video in a known format"
            complain("warning", f"{path}: {cause}")
            continue
        runs += 1
        run = settings | {"inputs": [path], "output": output}
        if output.lower().endswith(VIDEO_SUFFIXES):
            run["format"] = None  # as in a folder, it is for the pictures alone
        yield run if path.is_dir() else run | {"exclude": None}
    if not runs:
        raise ValueError("found no picture or video in a known format among the inputs")


def _show(summary: "Summary", output: str, seconds: float) -> None:
    repeated = [(note, count) for note, count in summary.notes.items() if count > 1]
    for note, count in repeated[:_MOST_NOTES]:
        complain("warning", f"{count:,} files in all: {note}")
    if summary.stale:
        complain("warning", f"{summary.stale:,} of the files in {output} are from other settings")
    counts = {
        f"enhanced on {' and '.join(summary.backends)}": summary.enhanced,
        "already done": summary.unchanged,
        "copied": summary.copied,
        "skipped": summary.skipped,
        "failed": len(summary.failed),
    }
    parts = ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)
    print(f"{output}: {parts} ({seconds:.1f} s)")
