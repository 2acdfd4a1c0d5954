"""The commands that weigh objectives against each other."""

from pathlib import Path
from typing import Annotated, Any

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show
from optdesign.progress import DEFAULT_POINTS, DEFAULT_TIME_LIMIT

commands = typer.Typer()

Points = Annotated[
    int, typer.Option("--points", metavar="N", help="How many designs to sample, where they cannot be enumerated.")
]


@commands.command()
def compare(
    spec: options.Spec,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    plot: options.Plot = None,
    weights: Annotated[
        list[str] | None,
        typer.Option("--weight", metavar="LABEL=W", help="Weigh a loss in the compromise; others weigh 1. Repeatable."),
    ] = None,
    full: options.Full = False,
    explain: options.Explain = False,
    as_json: options.Json = False,
) -> None:
    """Set each objective's best design beside the others."""
    weighed: dict[str, Any] = {}
    for each in weights or ():
        label, equals, weight = each.partition("=")
        if not equals:
            raise optdesign.SpecError(f"--weight {each} is not LABEL=W. Write, for example, --weight payer=3.")
        weighed[label.strip()] = weight.strip()
    problem = options.load_problem(spec, settings, plugins)
    comparison = optdesign.compare(problem, solver=solver, time_limit=time_limit, weights=weighed, explain=explain)
    show(comparison, as_json, any(result.design is not None for result in comparison.results), plot, brief=not full)


@commands.command()
def pareto(
    spec: options.Spec,
    objectives: Annotated[
        list[str] | None,
        typer.Option("--objective", metavar="LABEL", help="An objective to weigh; by default all. Repeatable."),
    ] = None,
    points: Points = DEFAULT_POINTS,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """List the designs that no other beats on all objectives."""
    problem = options.load_problem(spec, settings, plugins)
    front = optdesign.pareto(problem, objectives=objectives or (), points=points, solver=solver, time_limit=time_limit)
    show(front, as_json, bool(front.front), plot)


@commands.command()
def portfolio(
    specs: Annotated[
        list[Path], typer.Argument(metavar="SPEC...", help="The candidate trials, as TOML files.", show_default=False)
    ],
    budget: Annotated[
        float,
        typer.Option(
            "--budget", metavar="B", parser=options.amount, help="The most that expect(cost, prior) may sum to."
        ),
    ],
    objective: options.Label = None,
    points: Points = DEFAULT_POINTS,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    as_json: options.Json = False,
) -> None:
    """Choose which trials to run within one budget, and the design of each."""
    from optdesign.spec.candidates import load_candidate

    problems = [load_candidate(spec, options.parsed(settings), plugins or []) for spec in specs]
    chosen = optdesign.portfolio(
        problems, budget=budget, objective=objective, points=points, solver=solver, time_limit=time_limit
    )
    show(chosen, as_json)
