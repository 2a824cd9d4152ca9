"""The pictures and the clock that the speed benchmarks share."""

import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from PIL import Image

ROCKET = Path(__file__).resolve().parent.parent / "examples" / "rocket.jpg"
Call = Callable[[], object]


class Pictures:
    """Dark pictures of any size, tiled from a folder's, or else from the darkened sample."""

    def __init__(self, folder: Path | None) -> None:
        paths = sorted(folder.iterdir()) if folder else [ROCKET] * 8
        self.tiles = [np.array(Image.open(x).convert("RGB").resize((600, 400))) for x in paths]
        if not folder:
            noise = np.random.default_rng(0).normal(0, 1.5, (8, 400, 600, 3))
            dark = self.tiles * np.linspace(0.08, 0.3, 8)[:, None, None, None] + noise
            self.tiles = list(dark.round().clip(0, 255).astype(np.uint8))

    def one(self, width: int, height: int) -> np.ndarray:
        image = np.empty((height, width, 3), np.uint8)
        for y in range(0, height, 400):
            for x in range(0, width, 600):
                tile = self.tiles[(y // 400 + x // 600) % len(self.tiles)]
                image[y : y + 400, x : x + 600] = tile[: height - y, : width - x]
        return image

    def stack(self, count: int, width: int, height: int) -> np.ndarray:
        """Frames no larger than a tile, cut from different places."""
        places = ((n, 7 * n % (401 - height), 13 * n % (601 - width)) for n in range(count))
        return np.stack(
            [self.tiles[n % len(self.tiles)][y : y + height, x : x + width] for n, y, x in places]
        )


def seconds(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turn(calls: Iterable[Call], turns: int) -> list[float]:
    """Each call's median seconds. They take turns, and the second of two calls is timed."""
    calls = list(calls)
    times = [[(call(), seconds(call))[1] for call in calls] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def megabytes(maxrss: int) -> float:
    """Convert `ru_maxrss`, which counts bytes on macOS and kibibytes elsewhere."""
    return maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    print("|---" + "|---:" * (len(columns) - 1) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ms(duration: float) -> str:
    return f"{duration * 1e3:,.0f}" if duration >= 0.1 else f"{duration * 1e3:.3g}"
