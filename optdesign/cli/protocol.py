"""The commands that check a design and write it up."""

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show

commands = typer.Typer()


@commands.command()
def evaluate(
    spec: options.Spec,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Give the figures of a design that the spec pins."""
    show(optdesign.evaluate(options.load_problem(spec, settings, plugins), objective=objective), as_json)
