"""``histretinex enhance``."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from histretinex.cli import flags, pipes
from histretinex.cli.flags import option
from histretinex.cli.messages import complain
from histretinex.cli.process import stopping_signal
from histretinex.errors import printable
from histretinex.options import FIELDS

if TYPE_CHECKING:
    from histretinex.dataset import Summary

_MOST_NOTES = 10

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Pictures, videos, containers, folders, patterns, addresses, or - for a pipe.",
        show_default=False,
    ),
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="A file for one input, a folder, or - for standard output.",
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
        "jpeg, png, tiff, webp, avif, jxl, gif, bmp or pnm. With -o -, for video: y4m, mkv or ts.",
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
Archives = Annotated[
    bool, option("Files", "Open tar, zip and Parquet files inside folders too.", "--archives")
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
MaxPixels = Annotated[
    int | None, option("Files", "Refuse larger pictures and video frames.", default="500000000")
]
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
    archives: Archives = False,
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
    if pipes.is_asked(inputs, output):
        return pipes.enhance(settings)
    if "look" not in settings and sys.stderr and sys.stderr.isatty():
        complain("note", "--look photo is for people, and --look machine for detectors")
    started = time.perf_counter()
    try:
        from histretinex.dataset.api import make_request
        from histretinex.dataset.remote import is_address, public
        from histretinex.dataset.run import run

        looks = {name: settings.pop(name) for name in FIELDS if name in settings}
        request = make_request({"output": None, "options": looks, "progress": True} | settings)
        summary, outputs = run(request, settings["client"], isolate=True)
    except KeyboardInterrupt as interrupt:
        complain("interrupted", "finished files are kept; run the same command to go on")
        raise typer.Exit(128 + stopping_signal(interrupt)) from None
    shown = public(output) if output and is_address(output) else output or _named(outputs)
    _show(summary, shown, time.perf_counter() - started)
    if summary.failed:
        raise typer.Exit(1)


def _named(outputs: list[str]) -> str:
    """Say where the results went, for a user who named no output."""
    if len(outputs) != 1:
        return "beside each input"
    folder = os.sep * Path(outputs[0]).is_dir()
    return outputs[0].removeprefix(f"{Path.cwd()}{os.sep}") + folder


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
    print(f"{printable(output)}: {parts} ({seconds:.1f} s)")
