"""Read and compress pictures, and tell which show one scene, so that a fit can leave it out."""

import io
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image

SAME_SCENE = 0.7
"""The correlation of two thumbnails from which they count as one scene."""


def read(file: Path | IO[bytes]) -> np.ndarray:
    return np.asarray(Image.open(file).convert("RGB"))


def compressed(picture: np.ndarray, quality: int, kind: str = "JPEG", **options: int) -> np.ndarray:
    """Return the picture as it is after being saved in a lossy format."""
    Image.fromarray(picture).save(file := io.BytesIO(), kind, quality=int(quality), **options)
    return read(file)


def without_scenes_of(paths: list[Path], held_out: list[Path]) -> list[Path]:
    """Return the paths that show none of the held-out scenes. LOL has most scenes several times."""
    likeness = (_thumbnails(paths) @ _thumbnails(held_out).T).max(axis=1)
    return [path for path, alike in zip(paths, likeness, strict=True) if alike < SAME_SCENE]


def _thumbnails(paths: list[Path]) -> np.ndarray:
    small = (Image.open(path).convert("L").resize((24, 16), Image.Resampling.BOX) for path in paths)
    rows = np.array([np.ravel(picture) for picture in small], float)
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
