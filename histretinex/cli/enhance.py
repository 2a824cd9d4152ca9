"""``histretinex enhance``."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from histretinex.cli import flags, pipes
from histretinex.cli.flags import WHERE, Option
from histretinex.cli.messages import print_message
from histretinex.errors import printable
from histretinex.options import FIELDS

if TYPE_CHECKING:
    from histretinex.dataset.run import Result

_MAX_NOTES = 10


def _switch(name: str, text: str, section: str = "Files") -> Option:
    return Option(name, text, section, is_flag=True)


# Each has the name of the argument of `enhance_files` that it sets.
_PARAMETERS = [
    click.Argument(["inputs"], nargs=-1, required=True, metavar="INPUT..."),
    Option(
        "-o --output",
        "A file for one input, a folder, or - for standard output.",
        shown="beside each input, as NAME-bright",
        metavar="PATH",
    ),
    *flags.look_options(),
    flags.DENOISE_STRENGTH,
    Option(
        "--smoothing",
        "Frames over which the curve follows the light; 0 for none.",
        "Look",
        "12",
        type=float,
    ),
    _switch("--sequence", "Treat each folder as a time-lapse, in natural name order.", "Look"),
    Option(
        "--format",
        "jpeg, png, tiff, webp, avif, jxl, gif, bmp or pnm. With -o -, for video: y4m, mkv or ts.",
        "Files",
        "each picture's own",
        metavar="NAME",
    ),
    Option("--quality", "1 to 100, for lossy formats.", "Files", "95 for JPEG, else 90", type=int),
    _switch("--strip-metadata", "Keep only the colour profile and orientation."),
    Option(
        "--exclude",
        "Do not enhance these, such as 'masks/**' or '*_depth.png'. May be repeated.",
        "Files",
        metavar="PATTERN",
        multiple=True,
    ),
    _switch("--archives", "Open tar, zip and Parquet files inside folders too."),
    _switch("--copy-others", "Copy excluded and other files instead of skipping."),
    _switch("--overwrite", "Replace outputs that were edited, or that no earlier run made."),
    _switch("--overwrite-input", "Let an output replace its own input."),
    Option(
        "--max-pixels", "Refuse larger pictures and video frames.", "Files", "500000000", type=int
    ),
    Option("--report", "Write a line of JSON for each input here.", "Files", metavar="FILE"),
    *flags.PLACEMENT,
    Option("--workers", "Cores to use here.", WHERE, "all", type=int),
    Option("--scheduler client", "Run on this Dask cluster.", WHERE, metavar="ADDRESS"),
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def enhance(**values: Any) -> None:
    """Brighten pictures, videos and folders of them. Run it again to resume.

    An INPUT is a picture, a video, a tar, zip or Parquet file, a folder, a quoted pattern, an
    address such as s3://bucket/folder, or - for standard input.
    """
    settings, output = flags.given(**values), values["output"]
    if "look" not in settings and sys.stderr and sys.stderr.isatty():
        print_message("note", "--look photo is for people, and --look machine for detectors")
    if pipes.is_requested(values["inputs"], output):
        return pipes.enhance(settings)
    started = time.perf_counter()
    try:
        from histretinex.dataset.api import make_job
        from histretinex.dataset.run import run
        from histretinex.dataset.stores import shown

        looks = {name: settings.pop(name) for name in FIELDS if name in settings}
        job = make_job({"output": None, "options": looks, "progress": True} | settings)
        result = run(job, isolate=True)
    except KeyboardInterrupt:
        print_message("interrupted", "finished files are kept; run the same command to go on")
        raise
    _show(result, shown(output) if output else _named(result.output), time.perf_counter() - started)
    if result.summary.failed:
        sys.exit(1)


def _named(written: str | None) -> str:
    """Say where the results went, for a user who named no output."""
    if written is None:
        return "beside each input"
    return written.removeprefix(f"{Path.cwd()}{os.sep}") + os.sep * Path(written).is_dir()


def _show(result: "Result", output: str, seconds: float) -> None:
    summary, same = result.summary, result.needed_no_change
    repeated = [(note, count) for note, count in summary.notes.items() if count > 1]
    for note, count in repeated[:_MAX_NOTES]:
        print_message("warning", f"{count:,} files in all: {note}")
    if summary.stale:
        print_message(
            "warning", f"{summary.stale:,} of the files in {output} are from other settings"
        )
    counts = {
        f"enhanced on {' and '.join(summary.backends)}": summary.enhanced,
        "needed no change": same.total(),
        "already done": summary.unchanged - same["unchanged"],
        "copied": summary.copied - same["copied"],
        "skipped": summary.skipped,
        "failed": len(summary.failed),
    }
    parts = ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)
    print(f"{printable(output)}: {parts} ({seconds:.1f} s)")
