"""``histretinex evaluate``."""

import sys
from functools import partial
from pathlib import Path

import click

from histretinex.cli import flags
from histretinex.cli.flags import Option
from histretinex.cli.messages import print_message

_EXISTING = click.Path(exists=True, path_type=Path)
_STYLES = click.Choice(["table", "csv", "json"])
_PARAMETERS = [
    click.Argument(["results"], type=_EXISTING),
    click.Argument(["references"], required=False, type=_EXISTING),
    Option("--originals", "What the results were made from. Gives LOE.", type=_EXISTING),
    Option("--niqe-model", "NIQE's .mat or .npz model. Gives NIQE.", type=flags.EXISTING_FILE),
    Option("--format style", "How to print.", shown="table", default="table", type=_STYLES),
]


@click.command(cls=flags.Command, params=_PARAMETERS)
def evaluate(
    results: Path,
    references: Path | None,
    originals: Path | None,
    niqe_model: Path | None,
    style: str,
) -> None:
    """Score pictures against those of the same name in another folder.

    RESULTS is a folder or one file. REFERENCES, what they should look like, gives PSNR and SSIM.
    """
    roles = {"reference": references, "original": originals}
    others = {role: path for role, path in roles.items() if path}
    if not others and not niqe_model:
        raise click.UsageError("nothing to measure; give REFERENCES, --originals or --niqe-model")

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
    write = {"table": tables.as_table, "csv": tables.as_csv, "json": tables.as_json}
    print(write[style](evaluation), end="", flush=True)
    for kind, problems in (("unpaired", evaluation.unpaired), ("error", evaluation.failed)):
        for problem in problems:
            print_message(kind, f"{problem.path}: {problem.reason}")
    if not matches:
        raise ValueError("nothing was paired; names must be the same, but for their extensions")
    if evaluation.failed:
        sys.exit(1)
