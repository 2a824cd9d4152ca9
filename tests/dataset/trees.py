"""Making folders of pictures, and seeing what is in one."""

import json
import time

import numpy as np
from PIL import Image

from histretinex.dataset import ledger
from tests.io.kinds import dim


def plant(root, *names, size=(24, 40)):
    """Write a dark picture under each name, no two alike. Returns the folder."""
    for seed, name in enumerate(names):
        noise = np.random.default_rng(seed).integers(0, 4 + seed % 30, (*size, 3), np.uint8)
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(dim(size=size) + noise).save(root / name)
    return root


def contents(root):
    """The bytes of every file but the ledger, hidden ones included, by name."""
    files = (path for path in root.rglob("*") if path.is_file() and path.name != ledger.NAME)
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def pixels(path):
    with Image.open(path) as image:
        return np.array(image)


def lines(report):
    return [json.loads(line) for line in report.read_text().splitlines()]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
