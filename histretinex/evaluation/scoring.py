"""Compute the metrics that the given pictures allow, for arrays and for files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import TypeAlias

from histretinex import metrics
from histretinex.errors import FileError, MissingExtraError
from histretinex.evaluation.pairing import Match, Problem
from histretinex.io import read_picture
from histretinex.io.conform import upright
from histretinex.io.disks import open_regular
from histretinex.io.picture import Pixels
from histretinex.metrics._niqe_model import load_model

Scores: TypeAlias = dict[str, float]


@dataclass
class Evaluation:
    """The scores of each result by name, and the files that have none."""

    scores: dict[str, Scores] = field(default_factory=dict)
    unpaired: list[Problem] = field(default_factory=list)
    failed: list[Problem] = field(default_factory=list)


def score(
    result: Pixels, reference: Pixels | None, original: Pixels | None, niqe_model: Path | None
) -> Scores:
    """PSNR and SSIM if there is a reference, LOE if an original, and NIQE if a model."""
    scores = {}
    if reference is not None:
        scores["psnr"] = metrics.psnr(result, reference)
        scores["ssim"] = metrics.ssim(result, reference)
    if original is not None:
        scores["loe"] = metrics.loe(result, original)
    if niqe_model is not None:
        scores["niqe"] = metrics.niqe(result, niqe_model)
    return scores


def mean(rows: Iterable[Scores]) -> Scores:
    """The mean of each metric. No rows give no metrics."""
    rows = list(rows)
    return {name: fmean(row[name] for row in rows) for name in (rows[0] if rows else ())}


def score_files(
    matches: Iterable[Match], unpaired: list[Problem], niqe_model: Path | None
) -> Evaluation:
    """Score results against their "reference" and "original". A bad file fails alone."""
    if niqe_model is not None:
        open_regular(niqe_model).close()
        load_model(niqe_model)  # a bad model is one error, not one for each file
    evaluation = Evaluation(unpaired=unpaired)
    for match in matches:
        try:
            evaluation.scores[match.name] = _score_match(match, niqe_model)
        except (ValueError, MissingExtraError) as error:
            evaluation.failed.append(Problem(match.result, str(error)))
    return evaluation


def read_upright(path: Path) -> list[Pixels]:
    """Each page or frame of a file, turned as a viewer shows it."""
    return [upright(f.pixels, f.metadata.orientation) for f in read_picture(path).frames]


def _score_match(match: Match, niqe_model: Path | None) -> Scores:
    results = read_upright(match.result)
    references, originals = (
        _read_partner(match, role, len(results)) for role in ("reference", "original")
    )
    frames = zip(results, references, originals, strict=True)
    return mean(score(*pictures, niqe_model) for pictures in frames)


def _read_partner(match: Match, role: str, count: int) -> list[Pixels] | list[None]:
    path = match.partners.get(role)
    if path is None:
        return [None] * count
    try:
        frames = read_upright(path)
    except FileError as error:
        raise FileError(f"its {role} {path}: {error}") from error
    if len(frames) != count:
        raise FileError(f"it and its {role} have {count} and {len(frames)} frames; they must agree")
    return frames
