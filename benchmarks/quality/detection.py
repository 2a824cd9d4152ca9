"""Print what each look, a gamma and CLAHE do for models trained on daylight, as Markdown.

    python -m benchmarks.quality.detection FOLDER... [--model detr|resnet]

Each FOLDER holds ExDark's photographs in images/, and their boxes in labels/, in YOLO's form. The
models are downloaded from Hugging Face and not changed. DETR takes about a second a picture on a
CPU. Needs torch, torchvision, transformers and timm.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr
from benchmarks.baselines import clahe
from benchmarks.quality.daylight_models import Classifier, Detector

GAMMA_TABLE = np.rint(255 * np.linspace(0, 1, 256) ** (1 / 1.3)).astype(np.uint8)
TREATMENTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "untouched": lambda image: image,
    '`look="machine"`': partial(hr.enhance, look="machine"),
    "a gamma of 1.3 on each channel": lambda image: GAMMA_TABLE[image],
    "OpenCV's CLAHE on luma": clahe,
    '`look="curve"`, the default': hr.enhance,
    '`look="photo"`': partial(hr.enhance, look="photo"),
}
MODELS = {"detr": Detector, "resnet": Classifier}
RESAMPLES = 2000


def read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A picture, and for each box its class, centre and size."""
    labels = path.parents[1] / "labels" / f"{path.stem}.txt"
    boxes = np.array(labels.read_text().split(), float).reshape(-1, 5)
    return np.asarray(Image.open(path).convert("RGB")), boxes


def print_table(folder: Path, model: Detector | Classifier) -> None:
    paths = sorted((folder / "images").iterdir())
    # How often each picture counts: once, and then as in each resample. All rows share them.
    even = np.full(len(paths), 1 / len(paths))
    drawn = np.random.default_rng(0).multinomial(len(paths), even, RESAMPLES)
    counts = np.vstack([np.ones(len(paths)), drawn])
    print(f"\n### {folder.resolve().name}: {len(paths)} pictures\n")
    print(f"| Pictures | {model.metric} | Change | Its 95% interval |\n|---|---:|---:|---|")
    untouched = None
    for name, treat in TREATMENTS.items():
        judged = [model.judge(treat(image), boxes) for image, boxes in map(read, paths)]
        scores = model.score(judged, counts)
        if untouched is None:
            untouched, change = scores, "|"
        else:
            gains = scores - untouched
            low, high = np.percentile(gains[1:], [2.5, 97.5])
            change = f"{gains[0]:+.3f} | {low:+.3f} to {high:+.3f}"
        print(f"| {name} | {scores[0]:.3f} | {change} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folders", metavar="FOLDER", type=Path, nargs="+")
    parser.add_argument("--model", choices=MODELS, default="detr")
    arguments = parser.parse_args()
    for folder in arguments.folders:
        if not ((folder / "images").is_dir() and (folder / "labels").is_dir()):
            parser.error(f"{folder} must hold the folders images/ and labels/")
    model = MODELS[arguments.model]()
    for folder in arguments.folders:
        print_table(folder, model)


if __name__ == "__main__":
    main()
