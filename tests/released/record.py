"""Write down what a release offers and stores, for `test_promises.py` to hold later ones to.

Run this file in a checkout of that release, and name a new folder beside it after the version.
Two releases were numbered 0.1.0: `0.1.0` is commit 3a974b3, and `0.1.0-f09a429` added the looks.
"""

import importlib
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr
import histretinex_torch
from histretinex.cli.app import app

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
INTERNAL = [
    f"method.{name}"
    for name in ("cleaner", "formulas", "surround", "temporal_denoise", "thumbnail", "unet")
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
    return found


def flags():
    commands = app.commands.items()
    return {name: sorted(x for one in c.params for x in one.opts) for name, c in commands}


def record(target):
    work = Path(tempfile.gettempdir(), f"histretinex-{hr.__version__}")
    (work / "photos").mkdir(parents=True)
    Image.fromarray(picture()).save(work / "photos" / "dark.png")
    shutil.copytree(work / "photos", work / "in-place")
    hr.enhance_files(work / "in-place", work / "in-place", overwrite_input=True, backend="numpy")
    for name, settings in RUNS.items():
        report = work / "report.jsonl" if name == "default" else None
        hr.enhance_files(work / "photos", work / name, report=report, backend="numpy", **settings)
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
    interface = {"names": names(), "flags": flags()}
    (work / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    shutil.move(work, target)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
