"""``histretinex evaluate``."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from histretinex.cli.messages import complain


class Style(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def evaluate(
    results: Annotated[
        Path, typer.Argument(exists=True, help="The pictures to score: a folder, or one file.")
    ],
    references: Annotated[
        Path | None,
        typer.Argument(exists=True, help="What they should look like. Gives PSNR and SSIM."),
    ] = None,
    originals: Annotated[
        Path | None, typer.Option(exists=True, help="What they were made from. Gives LOE.")
    ] = None,
    niqe_model: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="NIQE's .mat or .npz model. Gives NIQE."),
    ] = None,
    form: Annotated[Style, typer.Option("--format", help="How to print.")] = Style.table,
) -> None:
    """Score pictures against those of the same name in another folder."""
    roles = {"reference": references, "original": originals}
    others = {role: path for role, path in roles.items() if path}
    if not others and not niqe_model:
        raise typer.BadParameter("nothing to measure; give REFERENCES, --originals or --niqe-model")

    from rich.console import Console
    from rich.progress import track

    from histretinex.evaluation import tables
    from histretinex.evaluation.pairing import pair
    from histretinex.evaluation.scoring import score_files

    matches, unpaired = pair(results, others)
    console = Console(stderr=True)
    bar = partial(track, description="Scoring", console=console, transient=True)
    shown = bar(matches) if console.is_terminal else matches
    evaluation = score_files(shown, unpaired, niqe_model)
    write = {Style.table: tables.as_table, Style.csv: tables.as_csv, Style.json: tables.as_json}
    print(write[form](evaluation), end="", flush=True)
    for kind, problems in (("unpaired", evaluation.unpaired), ("error", evaluation.failed)):
        for problem in problems:
            complain(kind, tables.described(problem))
    if not matches:
        raise ValueError("nothing was paired; names must be the same, but for their extensions")
    if evaluation.failed:
        raise typer.Exit(1)
