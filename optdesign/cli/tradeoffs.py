"""The commands that weigh objectives against each other."""

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show
from optdesign.progress import DEFAULT_TIME_LIMIT

commands = typer.Typer()


@commands.command()
def compare(
    spec: options.Spec,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Set each objective's best design beside the others."""
    comparison = optdesign.compare(options.load_problem(spec, settings, plugins), solver=solver, time_limit=time_limit)
    show(comparison, as_json, any(result.design is not None for result in comparison.results), plot)
