"""Write down what a release offers and stores, for `test_promises.py` to hold later ones to.

Run `python -m tests.released.record tests/released/VERSION` in a checkout of that release.
Two releases were numbered 0.1.0: `0.1.0` is commit 3a974b3, and `0.1.0-f09a429` added the looks.
`0.2.0` is commit 067d37b.
"""

import importlib
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr
import histretinex_torch
from histretinex.cli.app import app
from histretinex.looks.revisions import REVISIONS
from tests.dataset.buckets import mock_s3

RUNS = {
    "default": {},
    "paper": {"gamma": 2.2, "denoise": True, "strength": 0.5, "quality": 80, "smoothing": 3},
    **{name: {"format": name} for name in "jpeg png tiff webp avif gif bmp pnm".split()},  # noqa: SIM905
    "photo": {"look": "photo", "shadows": 0.7},
    "machine": {"look": "machine"},
}
PICKLED = {
    "curve": {"look": "curve"},
    "paper": {"look": "curve", "gamma": 2.2, "denoise": True, "strength": 0.5},
    "photo": {"look": "photo", "shadows": 0.7},
    "photo-undenoised": {"look": "photo", "denoise": False, "strength": 0.8},
    "machine": {"look": "machine", "strength": 0.9},
}
FIXED = {"look": "machine", "backend": "numpy"}
"""For containers, buckets and bytes: the look whose pixels never change."""
CONTAINERS = "tar", "zip", "parquet"
BUCKET = "released"
INTERNAL = [
    f"method.{name}"
    for name in (
        *("cell_blending", "cleaner", "flow", "formulas", "grids", "surround"),
        *("temporal_denoise", "thumbnail", "unet"),
    )
]


def picture():
    return (np.random.default_rng(0).random((12, 16, 3)) * np.arange(16)[:, None] * 4).astype("u1")


def scene():
    """Large enough for the photo look's regions and its denoising."""
    with Image.open(Path(__file__).parents[2] / "examples" / "rocket.jpg") as image:
        return np.asarray(image.resize((96, 64), Image.Resampling.BOX)) // 4


def parameters(thing):
    """The names that can be passed, and how. None for what is not called."""
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return " ".join(
        {one.KEYWORD_ONLY: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "") + one.name
        for one in listed
    )


def names():
    """Each name that the manual offers, as "module:name" or "module:Class.member": its parameters.

    The manuals of the two releases numbered 0.1.0 offered all of `method.*`, `arrays` and `frames`,
    so their lists hold every name that those modules defined.
    """
    docs = Path(hr.__file__).parents[1] / "docs"
    pages = "".join((docs / page).read_text("utf-8") for page in ("api.md", "writing-a-backend.md"))
    offered = [
        (x.__name__, name) for x in (hr, hr.metrics, histretinex_torch) for name in x.__all__
    ]
    for module, name in re.findall(r"`(arrays|frames|method\.\w+)\.(\w+)`", pages):
        if module not in INTERNAL:
            offered.append((f"histretinex.{module}", name))
    found = {}
    for module, name in offered:
        thing = getattr(importlib.import_module(module), name)
        found[f"{module}:{name}"] = parameters(thing)
        for member in vars(thing) if isinstance(thing, type) else ():
            if re.search(rf"[`.]{member}[`(]", pages):
                found[f"{module}:{name}.{member}"] = parameters(getattr(thing, member))
    for member in vars(hr.Backend):  # a subclass may override or call any of them
        if not member.startswith("_"):
            found[f"histretinex:Backend.{member}"] = parameters(getattr(hr.Backend, member))
    return found


def flags():
    commands = app.commands.items()
    return {name: sorted(x for one in c.params for x in one.opts) for name, c in commands}


def record_containers(work):
    """Run on a tar, a zip and a Parquet file, each with one picture and one label."""
    import pyarrow.parquet

    png, label = work / "photos" / "dark.png", work / "dark.txt"
    label.write_text("a label")
    (shards := work / "shards").mkdir()
    with (
        tarfile.open(shards / "dark.tar", "w") as tar,
        zipfile.ZipFile(shards / "dark.zip", "w") as z,
    ):
        for path in png, label:
            tar.add(path, path.name)
            z.write(path, path.name)
    table = pyarrow.table({"image": [png.read_bytes()], "label": [label.read_text()]})
    pyarrow.parquet.write_table(table, shards / "dark.parquet")
    label.unlink()
    for kind in CONTAINERS:
        hr.enhance_files(shards / f"dark.{kind}", f"{work / kind}/", **FIXED)


def run_in_bucket(bucket, objects):
    """Put the objects in `BUCKET`, and enhance its photos. Return the summary and all objects."""
    bucket.name = BUCKET
    bucket.client.create_bucket(Bucket=BUCKET)
    bucket.put(objects)
    folders = f"s3://{BUCKET}/photos/", f"s3://{BUCKET}/bright/"
    summary = hr.enhance_files(*folders, storage_options=bucket.options, **FIXED)
    return summary, bucket.contents("", hidden=True)


def record_bucket(work):
    with mock_s3() as new_bucket:
        photos = {"photos/dark.png": (work / "photos" / "dark.png").read_bytes()}
        for key, data in run_in_bucket(new_bucket(), photos)[1].items():
            (path := work / "bucket" / key).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)


def record(target):
    work = Path(tempfile.gettempdir(), f"histretinex-{hr.__version__}")
    (work / "photos").mkdir(parents=True)
    Image.fromarray(picture()).save(work / "photos" / "dark.png")
    shutil.copytree(work / "photos", work / "in-place")
    hr.enhance_files(work / "in-place", work / "in-place", overwrite_input=True, backend="numpy")
    for name, settings in RUNS.items():
        report = work / "report.jsonl" if name == "default" else None
        hr.enhance_files(work / "photos", work / name, report=report, backend="numpy", **settings)
    record_containers(work)
    record_bucket(work)
    png = (work / "photos" / "dark.png").read_bytes()
    (work / "bytes.png").write_bytes(hr.enhance_bytes(png, **FIXED))
    evaluate = [sys.executable, "-m", "histretinex", "evaluate", "default", "photos"]
    scores = subprocess.check_output([*evaluate, "--format", "json"], cwd=work)
    (work / "evaluation.json").write_bytes(scores)
    Image.fromarray(dark := scene()).save(work / "scene.png")
    for name, settings in PICKLED.items():
        (folder := work / "pickles" / name).mkdir(parents=True)
        analysis = hr.analyze(dark, backend="numpy", **settings)
        transform = histretinex_torch.Enhance(channel_axis=-1, backend="numpy", **settings)
        (folder / "analysis.pickle").write_bytes(pickle.dumps(analysis))
        (folder / "transform.pickle").write_bytes(pickle.dumps(transform))
        Image.fromarray(transform(dark)).save(folder / "result.png")
        np.save(folder / "tone_curve.npy", analysis.tone_curve)
    interface = {"names": names(), "flags": flags(), "revisions": REVISIONS}
    (work / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    shutil.move(work, target)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
