"""The subcommands, gathered into one program."""

from typing import Annotated

import typer

from histretinex.cli.backends import backends
from histretinex.cli.enhance import enhance
from histretinex.cli.evaluate import evaluate
from histretinex.cli.explain import explain
from histretinex.cli.lut import lut
from histretinex.cli.messages import plain_messages
from histretinex.cli.precompile import precompile
from histretinex.cli.preview import preview
from histretinex.cli.process import insistent_interrupts, orderly_stops, quick_start_and_exit
from histretinex.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (enhance, preview, explain, evaluate, lut, backends):
    app.command()(command)
app.command("compile")(precompile)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"histretinex {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Brighten low-light pictures and videos."""


def main() -> None:
    """Run the command on the program's arguments."""
    with orderly_stops(), quick_start_and_exit(), plain_messages(), insistent_interrupts():
        # Patterns are expanded by the run itself, which mirrors the folders that they match.
        app(prog_name="histretinex", windows_expand_args=False)
