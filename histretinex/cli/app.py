"""The subcommands, gathered into one program."""

import sys
from typing import Any

import click

from histretinex.cli.backends import backends
from histretinex.cli.enhance import enhance
from histretinex.cli.evaluate import evaluate
from histretinex.cli.explain import explain
from histretinex.cli.lut import lut
from histretinex.cli.messages import plain_messages
from histretinex.cli.precompile import precompile
from histretinex.cli.preview import preview
from histretinex.cli.process import (
    quick_start_and_exit,
    repeated_interrupts,
    signals_as_interrupts,
    stopping_signal,
)
from histretinex.errors import printable
from histretinex.version import __version__


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in our order, not the alphabet's

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            sys.exit(128 + stopping_signal(interrupt))
        except click.UsageError as error:  # which may quote a file's name
            raise click.UsageError(printable(error.format_message()), error.ctx) from None


@click.group(
    cls=_Program,
    commands=[enhance, preview, explain, evaluate, lut, backends],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="histretinex", message="%(prog)s %(version)s")
def app() -> None:
    """Brighten low-light pictures and videos."""


app.command("compile")(precompile)
for _command in app.commands.values():  # or click would cut it to one line
    _command.short_help = _command.get_short_help_str(limit=200)


def main() -> None:
    """Run the command on the program's arguments."""
    with signals_as_interrupts(), quick_start_and_exit(), plain_messages(), repeated_interrupts():
        # Patterns are expanded by the run itself, which mirrors the folders that they match.
        app(prog_name="histretinex", windows_expand_args=False)
