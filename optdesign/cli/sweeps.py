"""The commands that vary the inputs."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import optdesign
from optdesign.cli import options
from optdesign.cli.console import BAD_INPUT, INFEASIBLE, INTERRUPTED, show, tell, write, write_blocks
from optdesign.errors import SpecError
from optdesign.files import check_output, refuse_to_overwrite, write_atomically
from optdesign.progress import DEFAULT_TIME_LIMIT

if TYPE_CHECKING:
    from optdesign.results.sweep import Sweep

commands = typer.Typer()

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="KEY=VALUES",
        help="An input and its values: a list a,b,c, a range LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log. Repeatable.",
    ),
]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV, at full precision.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        callback=lambda path: path and check_output(path, (".csv", ".json")),
        help="Write the points to a .csv or .json file.",
    ),
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="COUNT", help="Processes to use; by default one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Checkpoint = Annotated[
    Path | None,
    typer.Option("--checkpoint", metavar="FILE", help="Keep finished points in this file, and not in the cache."),
]


@commands.command()
def sweep(
    spec: options.Spec,
    vary: Vary = None,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    plot: options.Plot = None,
    output: Output = None,
    as_csv: Csv = False,
    as_json: options.Json = False,
) -> None:
    """Find the best design as inputs change.

    Each point has the time limit. After Ctrl-C, the same command resumes.
    """
    from optdesign.parallel.run import ExecutionOptions
    from optdesign.spec.draw_files import tables_in
    from optdesign.spec.load import load, problem_and_goal
    from optdesign.spec.sweep_grid import read_grid, split_option
    from optdesign.studies.sweep import SweepJob, load_for, swept

    if as_csv and as_json:
        raise SpecError("--csv and --json both print the points. Choose one, and write the other with --output.")
    grid, execution = read_grid(map(split_option, vary or [])), ExecutionOptions(workers, scheduler, checkpoint)
    if plot is not None:
        from optdesign.views.plots.sweep_data import layout

        layout(grid)  # refuses a grid that cannot be drawn, before the work starts
    fixed = options.parsed(settings)
    loaded = load_for(grid, lambda point: load(spec, settings={**fixed, **point}, plugins=plugins or []))
    problem, goal = problem_and_goal(loaded, objective)
    tables = [problem.spec[name].get("source", "") for name in tables_in(problem.spec)]
    tables += [str(each) for axis in grid.axes if axis.key.endswith("prior.file") for each in axis.values]
    for written in filter(None, (output, checkpoint)):
        refuse_to_overwrite(written, [spec.parent / name for name in tables])
    with _resumable(), swept(SweepJob(problem, goal.label, solver, time_limit), grid, execution) as answer:
        if answer._resumed:
            tell(f"Resumed: {answer._resumed:,} of {len(grid):,} points came from an earlier run.")
        _deliver(answer, output, "csv" if as_csv else "json" if as_json else None)
        statuses = {point.status for point in answer.points}
        has_design = not statuses.isdisjoint({"optimal", "best_found"})
        if plot is not None and has_design:
            from optdesign.views.plots import save

            save(answer, plot)
    if not has_design:
        tell("No point has a design" + (", so nothing was drawn." if plot else "."))
        raise typer.Exit(INFEASIBLE if statuses - {"failed"} else BAD_INPUT)


@commands.command()
def sensitivity(
    spec: options.Spec,
    by: Annotated[str, typer.Option("--by", metavar="SHARE", help="How far each input is off, as 0.2 or 20%.")] = "0.2",
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="KEY", help="Move only this input, as in endpoint.p0. Repeatable."),
    ] = None,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """See what it costs if one input is off.

    Each input in turn is made lower and higher. It shows how the best design moves, and what keeping today's loses.
    """
    problem = options.load_problem(spec, settings, plugins)
    with _resumable():
        answer = optdesign.sensitivity(
            problem,
            by=options.share("--by", by),
            inputs=inputs or None,
            objective=objective,
            solver=solver,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            checkpoint=checkpoint,
        )
    show(answer, as_json, answer.result.design is not None, plot)


@commands.command()
def detectable(
    spec: options.Spec,
    n: Annotated[
        int | None,
        typer.Option("--n", metavar="PATIENTS", help="All that can be recruited; by default the pinned n, or max_n."),
    ] = None,
    power: Annotated[
        str | None, typer.Option("--power", metavar="POWER", help="The power required; by default min_power.")
    ] = None,
    objective: options.Label = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the smallest effect that a given n detects."""

    answer = optdesign.detectable(
        spec,
        settings=options.parsed(settings),
        plugins=plugins or [],
        n=n,
        power=None if power is None else options.share("--power", power),
        objective=objective,
        solver=solver,
        time_limit=time_limit,
    )
    show(answer, as_json, answer.design is not None, plot)


def _deliver(answer: "Sweep", output: Path | None, form: str | None) -> None:
    from optdesign.results.storage.sweep_files import csv_lines, json_lines
    from optdesign.views.sweep_view import sweep_blocks

    lines = {"csv": lambda: csv_lines(answer.points), "json": lambda: json_lines(answer._summary(), answer.points)}
    if output is not None:
        text = "".join(lines[output.suffix.lower().removeprefix(".")]())
        # Excel reads a CSV file as UTF-8 only if it starts with this mark. JSON is always ASCII.
        write_atomically(output, text if text.isascii() else f"\ufeff{text}")
    if form is not None:
        for piece in lines[form]():
            write(piece.removesuffix("\n"))
        return
    for index, block in enumerate(sweep_blocks(answer, output is not None, shutil.get_terminal_size().columns)):
        if index:
            write("")
        write_blocks([block])


@contextmanager
def _resumable() -> Iterator[None]:
    """After Ctrl-C, says what was kept."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        tell(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
        sys.exit(INTERRUPTED)
