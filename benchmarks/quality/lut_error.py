"""Print, as Markdown, how far FFmpeg's lut3d with a picture's own LUT is from `enhance`.

python -m benchmarks.quality.lut_error PICTURE...
"""

import argparse
import tempfile
from pathlib import Path

import av
import numpy as np
from PIL import Image

import histretinex as hr

SIZES = (33, 65, 129)
BANDS = ((0, 3), (4, 15), (16, 255))  # of max(R, G, B) in the input


def through_ffmpeg(image: np.ndarray, cube: Path) -> np.ndarray:
    """Apply a LUT to uint8 RGB with the filter's default, tetrahedral, interpolation."""
    frame = av.VideoFrame.from_ndarray(image, format="rgb24")
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format="rgb24", time_base=1)
    graph.link_nodes(source, graph.add("lut3d", file=str(cube)), graph.add("buffersink"))
    graph.configure()
    graph.push(frame)
    return graph.pull().to_ndarray(format="rgb24")


def error_counts(path: Path, size: int) -> np.ndarray:
    """For each band, how many samples are off by 0, 1, ... 255 levels."""
    with Image.open(path) as picture, tempfile.TemporaryDirectory() as folder:
        image, cube = np.array(picture.convert("RGB")), Path(folder, "look.cube")
        hr.analyze(image).save_cube(cube, size=size)
        error = np.abs(through_ffmpeg(image, cube).astype(int) - hr.enhance(image))
    value = image.max(axis=2)
    in_bands = (error[(low <= value) & (value <= high)] for low, high in BANDS)
    return np.array([np.bincount(band.ravel(), minlength=256) for band in in_bands])


def summary(counts: np.ndarray) -> str:
    if not counts.any():
        return "no pixels"
    return f"{np.average(np.arange(256), weights=counts):.1f} ({np.flatnonzero(counts)[-1]})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", metavar="PICTURE", type=Path, nargs="+")
    pictures = parser.parse_args().pictures
    print("| `--size` |", " | ".join(f"levels {low}–{high}" for low, high in BANDS), "|")
    print("|---:" * (1 + len(BANDS)) + "|")
    for size in SIZES:
        counts = sum(error_counts(path, size) for path in pictures)
        print(f"| {size} |", " | ".join(map(summary, counts)), "|", flush=True)


if __name__ == "__main__":
    main()
