"""Write down what a release offers and stores, for `test_promises.py` to hold later ones to.

Run this file with that release installed, and name a new folder beside it after the version.
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer
from PIL import Image

import histretinex as hr
import histretinex.method
import histretinex_torch
from histretinex.cli.app import app

RUNS = {
    "default": {},
    "paper": {"gamma": 2.2, "denoise": True, "strength": 0.5, "quality": 80, "smoothing": 3},
    **{name: {"format": name} for name in "jpeg png tiff webp avif gif bmp pnm".split()},  # noqa: SIM905
}


def picture():
    return (np.random.default_rng(0).random((12, 16, 3)) * np.arange(16)[:, None] * 4).astype("u1")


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
    """Each public name, as "module:name" or "module:Class.member", with its parameters."""
    modules = {"histretinex": hr.__all__, "histretinex_torch": histretinex_torch.__all__}
    modules["histretinex.metrics"] = hr.metrics.__all__
    method = [f"method.{one.name}" for one in pkgutil.iter_modules(histretinex.method.__path__)]
    for module in (
        importlib.import_module(f"histretinex.{x}") for x in ["arrays", "frames", *method]
    ):
        modules[module.__name__] = [
            name
            for name, thing in vars(module).items()
            if name[0] != "_"
            and (name.isupper() or getattr(thing, "__module__", None) == module.__name__)
        ]
    found = {}
    for module, own in modules.items():
        for name in own:
            thing = getattr(importlib.import_module(module), name)
            found[f"{module}:{name}"] = parameters(thing)
            for member in vars(thing) if isinstance(thing, type) else ():
                if member[0] != "_":
                    found[f"{module}:{name}.{member}"] = parameters(getattr(thing, member))
    return found


def flags():
    commands = typer.main.get_command(app).commands.items()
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
    (work / "analysis.pickle").write_bytes(pickle.dumps(hr.analyze(picture(), backend="numpy")))
    transform = histretinex_torch.Enhance(channel_axis=-1, gamma=2.2, denoise=True, backend="numpy")
    (work / "transform.pickle").write_bytes(pickle.dumps(transform))
    Image.fromarray(transform(picture())).save(work / "transformed.png")
    interface = {"names": names(), "flags": flags()}
    (work / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    shutil.move(work, target)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
