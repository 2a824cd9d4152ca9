"""An evaluation as text: a table to read, CSV for a spreadsheet, JSON for a program."""

import csv
import io
import json
import math
from typing import Any

from histretinex.errors import printable
from histretinex.evaluation.pairing import Problem
from histretinex.evaluation.scoring import Evaluation, Scores, mean

JSON_VERSION = 1
_DECIMALS = {"psnr": 2, "ssim": 3, "loe": 1, "niqe": 2}


def formatted(scores: Scores) -> list[str]:
    """Each score with as many decimals as are usually quoted."""
    return [f"{value:.{_DECIMALS[metric]}f}" for metric, value in scores.items()]


def as_table(evaluation: Evaluation) -> str:
    """Aligned columns, with the means last. Nothing if no file was scored."""
    means = mean(evaluation.scores.values())
    if not means:
        return ""
    rows = [
        ["file", *map(str.upper, means)],
        *([printable(name), *formatted(scores)] for name, scores in evaluation.scores.items()),
        [f"mean of {len(evaluation.scores)}", *formatted(means)],
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in rows)
    return "".join("  ".join(line) + "\n" for line in lines)


def as_csv(evaluation: Evaluation) -> str:
    """A row for each file that was scored, at full precision."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["file", *mean(evaluation.scores.values())])
    for name, scores in evaluation.scores.items():
        writer.writerow([_spreadsheet_text(name), *scores.values()])
    return text.getvalue()


def as_json(evaluation: Evaluation) -> str:
    """Everything, including the files that have no score."""
    document = {
        "version": JSON_VERSION,
        "files": [{"file": name, **_finite(row)} for name, row in evaluation.scores.items()],
        "mean": _finite(mean(evaluation.scores.values())),
        "unpaired": _listed(evaluation.unpaired),
        "failed": _listed(evaluation.failed),
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _spreadsheet_text(name: str) -> str:
    """The same path, spelt so that a spreadsheet takes it for no formula, number or date."""
    plain = name[0].isalnum() and name.rpartition(".")[2][:1].isalpha()
    return printable(name if plain else f"./{name}")


def _finite(scores: Scores) -> dict[str, Any]:
    """JSON has no infinity. Python's float() and JavaScript's Number() both read this word."""
    return {metric: "Infinity" if math.isinf(x) else x for metric, x in scores.items()}


def _listed(problems: list[Problem]) -> list[dict[str, str]]:
    return [{"path": str(problem.path), "reason": problem.reason} for problem in problems]
