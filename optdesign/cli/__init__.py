"""The command line. Each module holds a few thin commands, and imports what they need only when one runs."""

from typing import Annotated

import typer

from optdesign import __version__
from optdesign.cli import design, plugins, protocol, reference, report, sweeps, tradeoffs
from optdesign.cli.console import guarded, write

app = typer.Typer(
    help="Design a clinical trial by optimising what it is for. Start from `optdesign examples`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (design, tradeoffs, sweeps, protocol, report, reference, plugins):
    app.add_typer(module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        write(f"optdesign {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    with guarded():
        app(prog_name="optdesign")
