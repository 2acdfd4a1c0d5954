"""The command that finds a design."""

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show
from optdesign.progress import DEFAULT_TIME_LIMIT

commands = typer.Typer()


@commands.command()
def solve(
    spec: options.Spec,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the best design for one objective."""
    problem = options.load_problem(spec, settings, plugins)
    result = optdesign.solve(problem, objective=objective, solver=solver, time_limit=time_limit)
    show(result, as_json, result.design is not None, plot)
