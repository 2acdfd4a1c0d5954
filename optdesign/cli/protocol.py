"""The commands that check a design, and those for the data before and after a trial."""

from pathlib import Path
from typing import Annotated

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import show
from optdesign.errors import SpecError
from optdesign.progress import DEFAULT_TIME_LIMIT

commands = typer.Typer()

SpecOrSaved = Annotated[
    Path, typer.Argument(metavar="SPEC", help="The trial as a TOML file, or a saved result.", show_default=False)
]


def _counts(text: str) -> list[float]:
    try:
        return [options.amount(each) for each in text.split(",")]
    except typer.BadParameter:
        raise SpecError(f"--reached {text} is not a list of numbers. Write it as in 205,390.") from None


def _z_values(text: str) -> float | list[float | None]:
    """A dash stands for a treatment that has been dropped."""
    try:
        if "," not in text:
            return options.amount(text)
        return [None if each.strip() == "-" else options.amount(each) for each in text.split(",")]
    except typer.BadParameter as error:
        raise typer.BadParameter(error.message, param_hint="'--observed-z'") from None


@commands.command()
def evaluate(
    spec: SpecOrSaved,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    look: Annotated[int | None, typer.Option(metavar="K", help="The look that the trial is at, from 1.")] = None,
    observed_z: Annotated[
        str | None,
        typer.Option(metavar="Z", help="The z at that look, with benefit positive; or each treatment's, as 1.2,-,0.4."),
    ] = None,
    responses: Annotated[
        int | None, typer.Option(metavar="X", help="One rate: the patients with the outcome by that look.")
    ] = None,
    reached: Annotated[
        str | None, typer.Option(metavar="N1,N2", help="The events, or patients analysed, at each look so far.")
    ] = None,
    final: Annotated[
        bool | None, typer.Option("--final/--not-final", help="Whether this look ends the trial, if not as planned.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Give the figures of a pinned or saved design, or its decision at a look."""
    result = optdesign.evaluate(
        spec,
        objective=objective,
        settings=options.parsed(settings),
        plugins=plugins or [],
        look=look,
        observed_z=None if observed_z is None else _z_values(observed_z),
        reached=None if reached is None else _counts(reached),
        final=final,
        responses=responses,
    )
    show(result, as_json, plot=plot)


@commands.command()
def simulate(
    spec: SpecOrSaved,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Trials under each scenario; by default 100,000.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same trials.")] = 1,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    as_json: options.Json = False,
) -> None:
    """Check a design's figures against virtual trials."""
    simulation = optdesign.simulate(
        spec,
        runs=runs,
        seed=seed,
        objective=objective,
        settings=options.parsed(settings),
        plugins=plugins or [],
        solver=solver,
        time_limit=time_limit,
    )
    show(simulation, as_json, simulation.design is not None)


# Without this, a negative count would be reported as an unknown option.
@commands.command(context_settings={"ignore_unknown_options": True})
def interval(
    responses: Annotated[int, typer.Argument(metavar="RESPONSES", help="In all stages.", show_default=False)],
    patients: Annotated[int, typer.Argument(metavar="PATIENTS", help="In all stages.", show_default=False)],
    confidence: Annotated[str, typer.Option(metavar="LEVEL", help="The two-sided level, as 0.9 or 90%.")] = "0.95",
    method: Annotated[str, typer.Option(metavar="NAME", help="exact (Clopper-Pearson), wilson or wald.")] = "exact",
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved result, or a pinned spec: allow for its interim look.")
    ] = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Give a confidence interval for a response rate."""
    level = options.share("--confidence", confidence, example=0.95)
    found = optdesign.interval(
        responses, patients, confidence=level, method=method, design=design, plugins=plugins or []
    )
    show(found, as_json)


@commands.command()
def historical(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Earlier studies, as CSV.", show_default=False)],
    design: Annotated[
        Path | None,
        typer.Option(
            "--design", "--spec", metavar="FILE", help="A one-arm spec or saved result: give its false-positive rate."
        ),
    ] = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
    robust: Annotated[
        float, typer.Option(metavar="WEIGHT", help="The weight of the vague component in the prior for borrowing.")
    ] = 0.2,
) -> None:
    """Measure how much a rate has varied between earlier studies."""
    changes = options.parsed(settings)
    show(optdesign.historical(file, design=design, settings=changes, plugins=plugins or [], robust=robust), as_json)
