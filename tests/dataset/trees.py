"""Making folders of pictures, and seeing what is in one."""

import io
import json
import re
import tarfile
import time
import zipfile

import numpy as np
from PIL import Image

import histretinex as hr
from histretinex.dataset.output import ledger
from tests.conftest import ROOT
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


def encoded(seed, format="JPEG"):
    """The bytes of a dark picture."""
    noise = np.random.default_rng(seed).integers(0, 9, (24, 40, 3), np.uint8)
    Image.fromarray(dim() + noise).save(file := io.BytesIO(), format)
    return file.getvalue()


def pack(path, members):
    """Write (name, bytes) pairs as the tar or the zip that the path names."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members:
                archive.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].removesuffix("tar")) as archive:
        for name, data in members:
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime, entry.mode, entry.uname = len(data), 1e9 + 0.5, 0o640, "ann"
            archive.addfile(entry, io.BytesIO(data))
    return path


def unpack(path):
    """Undo `pack`."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return [(entry.filename, archive.read(entry)) for entry in archive.infolist()]
    with tarfile.open(path, "r:" + path.suffix[1:].removesuffix("tar")) as archive:
        return [(one.name, archive.extractfile(one).read()) for one in archive if one.isfile()]


def recipe(library):
    """Run the manual's example that imports a library, and return its variables."""
    page, names = (ROOT / "docs/datasets.md").read_text("utf-8"), {"hr": hr, "__name__": "recipe"}
    exec(re.search(rf"```python\n(import {library}\n.*?)```", page, re.DOTALL)[1], names)
    return names
