"""Processor time and file size for night video, beside FFmpeg's ``hqdn3d,eq``.

    python -m benchmarks.speed.video NIGHT.mp4 [--heights 720 1080] [--seconds 10] [--before DIR]

The clip is repeated and scaled to each size. Every row is a whole process that decodes, filters and
encodes it with x264 (preset faster, CRF 18). Needs the ``video`` extra, and ``ffmpeg`` on the path.

An encoder's time depends on the contrast of what it is given, so there are two rows for FFmpeg: a
plain gamma of 2.2, and ``eq`` fitted to the curve look's brightness, contrast and saturation.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

import histretinex as hr
from benchmarks.timing import heading, row

ENCODER = ["-c:v", "libx264", "-preset", "faster", "-crf", "18"]
FFMPEG = ["ffmpeg", "-v", "error", "-y"]
LOOKS = {
    "curve": ["--look", "curve"],
    "fast": ["--look", "photo", "--denoise-fast"],
    "photo": ["--look", "photo"],
}


class Result(NamedTuple):
    processor_seconds: float
    seconds: float
    size: int


def measure(command: list[str], output: Path, checkout: Path | None = None) -> Result:
    """Run a command that ends with the name of its output."""
    path = {"PYTHONPATH": f"{checkout}{os.pathsep}{checkout}/backends"} if checkout else {}
    output.unlink(missing_ok=True)
    before, started = os.times(), time.perf_counter()
    options = {"cwd": output.parent, "env": os.environ | path, "capture_output": True}
    if (done := subprocess.run([*command, str(output)], **options)).returncode:
        sys.exit(done.stderr.decode())
    seconds, after = time.perf_counter() - started, os.times()
    used = sum(after[2:4]) - sum(before[2:4])  # the children's user and system time
    return Result(used, seconds, output.stat().st_size)


def fitted_eq(clip: Path) -> str:
    """Return the ``eq`` filter that comes nearest to the curve look in luma and in saturation."""
    with av.open(str(clip)) as video:
        frames = list(islice(video.decode(video=0), 0, 150, 30))
    dark, bright = (
        np.stack([frame.to_ndarray()[:, ::8] for frame in each])
        for each in (frames, hr.enhance_batch(frames, look="curve", backend="numpy"))
    )
    height = frames[0].height  # the rows of luma, below which are those of chroma
    counts = np.bincount(dark[:, :height].ravel(), minlength=256)
    sums = np.bincount(dark[:, :height].ravel(), bright[:, :height].ravel(), 256)
    gamma, offset = np.meshgrid(np.linspace(1, 6, 101), np.linspace(-0.1, 0.1, 201))
    lifted = (np.arange(256) / 255 + offset[..., None]).clip(0, 1) ** (1 / gamma[..., None])
    best = ((255 * lifted - sums / np.maximum(counts, 1)) ** 2 @ counts).argmin()
    before, after = (np.abs(x[:, height:] - 128.0).mean() for x in (dark, bright))
    saturation = min(after / max(before, 1e-3), 3)  # the most that the filter takes
    tone = f"gamma={gamma.flat[best]:.2f}:brightness={offset.flat[best]:.3f}"
    return f"eq={tone}:saturation={saturation:.1f}"


def compare(source: Path, height: int, arguments: argparse.Namespace, folder: Path) -> None:
    clip, short, output = (folder / f"{name}.mp4" for name in ("in", "short", "out"))
    repeated = ["-stream_loop", "-1", "-i", str(source), "-t", str(arguments.seconds), "-an"]
    scaled = ["-vf", f"scale=-2:{height}", "-pix_fmt", "yuv420p", *ENCODER]
    subprocess.run([*FFMPEG, *repeated, *scaled, clip], check=True)
    subprocess.run([*FFMPEG, "-i", clip, "-frames:v", "3", "-c", "copy", short], check=True)
    with av.open(str(clip)) as video:
        frames = video.streams.video[0].frames

    def ffmpeg(eq: str) -> Result:
        return measure([*FFMPEG, "-i", str(clip), "-vf", f"hqdn3d,{eq}", *ENCODER], output)

    def ours(look: str, checkout: Path | None = None) -> Result:
        command = [sys.executable, "-m", "histretinex", "enhance", "--backend", "numba"]
        measure([*command, *LOOKS[look], str(short), "-o"], output, checkout)  # fills the cache
        return measure([*command, *LOOKS[look], str(clip), "-o"], output, checkout)

    peers = {eq: ffmpeg(eq) for eq in ("eq=gamma=2.2", fitted_eq(clip))}
    columns = "processor s", "× plain", "× fitted", "frames a second", "MB"
    heading(f"{frames} frames of {height}p", "", *columns)

    def show(name: str, result: Result) -> None:
        used = result.processor_seconds
        ratios = (f"{used / peer.processor_seconds:.2f}" for peer in peers.values())
        rate, size = frames / result.seconds, result.size / 1e6
        row(name, f"{used:.1f}", *ratios, f"{rate:.1f}", f"{size:.1f}")

    for eq, result in peers.items():
        show(f"`hqdn3d,{eq}`", result)
    for look in arguments.looks:
        show(f"`{' '.join(LOOKS[look])}`", ours(look))
        if arguments.before and look == "photo":
            show(f"`{' '.join(LOOKS[look])}`, before", ours(look, arguments.before.absolute()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", type=Path)
    parser.add_argument("--heights", type=int, nargs="+", default=[720, 1080])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--looks", nargs="+", choices=list(LOOKS), default=list(LOOKS))
    parser.add_argument(
        "--before", type=Path, help="another checkout, to run its photo look as well"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for height in arguments.heights:
            compare(arguments.clip.absolute(), height, arguments, Path(folder))


if __name__ == "__main__":
    main()
