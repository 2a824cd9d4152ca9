"""Print the paper's Tables I-III as Markdown, for our settings and the baselines.

    python -m benchmarks.quality.scores PAIRS... [--scene Cadik.png] [--niqe-model MODEL.mat]

Each PAIRS folder holds low/ and high/ with the same file names, and gives a table like the paper's
I and II. Table III sweeps γ on the scene, or else on the dark pictures of the first folder.
With --denoisers, a table compares denoisers on the first folder, whose pictures are of one size.
"""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

import histretinex as hr
from benchmarks import baselines
from benchmarks.quality import denoisers
from histretinex.evaluation.pairing import pair
from histretinex.evaluation.scoring import Scores, mean, read_upright, score
from histretinex.evaluation.tables import formatted
from histretinex.io import samples

Method = Callable[[np.ndarray], np.ndarray]
Pair = tuple[Path, Path]

METHODS: dict[str, Method] = {
    "input": lambda image: image,
    "histogram equalisation": baselines.equalize,
    "plain gamma 2.2": baselines.plain_gamma,
    "CLAHE": baselines.clahe,
    "LIME": baselines.lime,
    "histretinex, `gamma=2.2`": partial(hr.enhance, gamma=2.2),
    "histretinex, default": hr.enhance,
    "histretinex, `denoise=True`": partial(hr.enhance, denoise=True),
    'histretinex, `look="photo"`': partial(hr.enhance, look="photo"),
}
SWEEP = {f"γ = {gamma}": partial(hr.enhance, gamma=gamma) for gamma in (1, 1.5, 2.2, 5, 10)}
HEADINGS = {"psnr": "PSNR ↑", "ssim": "SSIM ↑", "loe": "LOE ↓", "niqe": "NIQE ↓"}


def read(path: Path) -> np.ndarray:
    """A picture as uint8 RGB, which is all that the baselines take."""
    colour, _ = samples.split_alpha(read_upright(path)[0])
    return np.array(samples.as_type(samples.as_rgb(colour), np.uint8), order="C")


def find_pairs(folder: Path) -> list[Pair]:
    if not ((folder / "low").is_dir() and (folder / "high").is_dir()):
        raise ValueError(f"{folder} must hold the folders low/ and high/")
    matches, unpaired = pair(folder / "low", {"reference": folder / "high"})
    if unpaired:
        names = ", ".join(str(problem.path) for problem in unpaired)
        raise ValueError(f"low/ and high/ need the same names; these have no partner: {names}")
    return [(match.result, match.partners["reference"]) for match in matches]


def score_pair(method: Method, paths: Pair, model: Path | None) -> Scores:
    try:
        low, reference = map(read, paths)
        return score(method(low), reference, low, model)
    except ValueError as error:
        raise ValueError(f"the pair {paths[0].name}: {error}") from error


def print_row(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_table(
    title: str, methods: dict[str, Method], pairs: list[Pair], model: Path | None
) -> None:
    for row, (name, method) in enumerate(methods.items()):
        means = mean(score_pair(method, paths, model) for paths in pairs)
        if row == 0:
            print(f"### {title}\n")
            print_row(["Method", *(HEADINGS[metric] for metric in means)])
            print_row(["---", *["---:"] * len(means)])
        print_row([name, *formatted(means)])
    print()


def print_denoisers(title: str, pairs: list[Pair]) -> None:
    print(f"### {title}: denoisers, each with the photo look's tone\n")
    print_row(denoisers.HEADINGS)
    print_row(["---", *["---:"] * (len(denoisers.HEADINGS) - 1)])
    for row in denoisers.rows(
        *([read(path) for path in side] for side in zip(*pairs, strict=True))
    ):
        print_row(row)
    print()


def print_tables(arguments: argparse.Namespace) -> None:
    sets = {folder: find_pairs(folder) for folder in arguments.folders}
    methods = {k: v for k, v in METHODS.items() if not (k == "LIME" and arguments.skip_lime)}
    for folder, pairs in sets.items():
        title = f"{folder.resolve().name}: mean of {len(pairs)} pairs"
        print_table(title, methods, pairs, arguments.niqe_model)
    if arguments.denoisers:
        print_denoisers(arguments.folders[0].resolve().name, sets[arguments.folders[0]])
    scenes = [arguments.scene] if arguments.scene else [p for p, _ in sets[arguments.folders[0]]]
    subject = scenes[0].stem if len(scenes) == 1 else f"Mean of {len(scenes)} dark pictures"
    against_input = [(scene, scene) for scene in scenes]
    print_table(f"{subject}: against the input", SWEEP, against_input, arguments.niqe_model)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", metavar="PAIRS", type=Path, nargs="+")
    parser.add_argument("--scene", type=Path, help="the picture for the γ sweep")
    parser.add_argument("--niqe-model", type=Path, help="adds NIQE")
    parser.add_argument("--denoisers", action="store_true", help="compare denoisers; needs ffmpeg")
    parser.add_argument("--skip-lime", action="store_true", help="LIME takes seconds a picture")
    arguments = parser.parse_args()
    for path in (arguments.scene, arguments.niqe_model):
        if path and not path.is_file():
            parser.error(f"{path} is not a file")
    try:
        print_tables(arguments)
    except (ValueError, OSError) as error:
        raise SystemExit(f"error: {error}") from error


if __name__ == "__main__":
    main()
