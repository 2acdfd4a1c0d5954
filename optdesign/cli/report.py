"""The command that writes a report."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from optdesign.cli import options
from optdesign.cli.console import show, tell
from optdesign.cli.protocol import SpecOrSaved
from optdesign.files import REPORT_SUFFIXES, check_output
from optdesign.progress import DEFAULT_TIME_LIMIT

commands = typer.Typer()


@commands.command()
def report(
    spec: SpecOrSaved,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it, as .docx, .html or .md.")
    ],
    full: Annotated[bool, typer.Option("--full", help="Add the technical appendix.")] = False,
    objective: options.Label = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", min=100, help="Simulated trials; by default 100,000.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="The same seed gives the same trials.")] = 1,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    explain: options.Explain = False,
    as_json: options.Json = False,
) -> None:
    """Write a document for a protocol or an ethics committee."""
    check_output(output, REPORT_SUFFIXES)

    with _importing():
        from optdesign.results.storage.saved import open_source
        from optdesign.studies.report import design_to_report, write_up

    opened = open_source(spec, objective, options.parsed(settings), plugins or [])
    result = design_to_report(opened, objective, solver, time_limit)
    if result.design is None:
        tell("No report was written.")
        show(result, as_json, feasible=False)
    document = write_up(result, result is not opened, runs, seed, solver, time_limit, full, explain)
    with _importing():
        import_module("optdesign.views.report.outline")  # and with it matplotlib
    document.save(output)
    show(document, as_json)
    tell(f"Wrote {output}.")


@contextmanager
def _importing() -> Iterator[None]:
    """What a library makes as it loads lasts until the command ends, so the collector need never look at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
