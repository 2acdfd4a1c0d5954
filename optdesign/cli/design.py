"""The command that finds a design."""

import json
from pathlib import Path
from typing import Annotated

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show, tell
from optdesign.files import check_output, write_atomically
from optdesign.progress import DEFAULT_TIME_LIMIT

commands = typer.Typer()


def _check_saved(path: Path | None) -> Path | None:
    return path and check_output(path, (".json",))


Saved = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE.json", callback=_check_saved, help="Also save the result."),
]


@commands.command()
def solve(
    spec: options.Spec,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    output: Saved = None,
    plot: options.Plot = None,
    full: options.Full = False,
    explain: options.Explain = False,
    as_json: options.Json = False,
) -> None:
    """Find the best design for one objective."""
    problem = options.load_problem(spec, settings, plugins)
    result = optdesign.solve(problem, objective=objective, solver=solver, time_limit=time_limit, explain=explain)
    # Saved before it is shown, so that a closed pipe cannot lose it.
    if output is not None and result.design is not None:
        write_atomically(output, json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n")
    elif output is not None:
        tell(f"{output} was not written, since there is no design to save.")
    show(result, as_json, result.design is not None, plot, brief=not full)
