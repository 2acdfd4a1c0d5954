"""Arguments and options that several commands share."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optdesign.errors import SpecError
from optdesign.files import check_output
from optdesign.numerals import read_fraction

if TYPE_CHECKING:
    from optdesign.spec.problem import Problem

Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="The trial, as a TOML file.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, at full precision.")]
Label = Annotated[
    str | None, typer.Option("--objective", metavar="LABEL", help="The objective to use; by default the first.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the spec, as in constraints.max_n=100. Repeatable."),
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load objectives from a file. Repeatable.")
]
Solver = Annotated[
    str | None, typer.Option("--solver", metavar="NAME", help="Force enumeration, scipy or pyomo.", show_default=False)
]


def amount(text: str) -> float:
    """A number as Python writes it, or as a spec may."""
    with suppress(ValueError):
        return float(text)
    try:
        if (value := read_fraction(text)) is None:
            raise ValueError("is not a number.")
    except ValueError as error:
        raise typer.BadParameter(f"{text} {error}") from None
    return value


TimeLimit = Annotated[
    float,
    typer.Option("--time-limit", metavar="SECONDS", parser=amount, help="Then return the best design found so far."),
]


def _check_plot(path: Path | None) -> Path | None:
    return path and check_output(path, (".png", ".svg", ".pdf"))


Full = Annotated[bool, typer.Option("--full", help="Print every figure, and not one screen.")]
Explain = Annotated[bool, typer.Option("--explain", help="Also say which constraints bind, and what each costs.")]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=_check_plot, help="Also draw it, as .png, .svg or .pdf."),
]


def load_problem(spec: Path, settings: list[str] | None, plugins: list[Path] | None) -> "Problem":
    from optdesign.spec.load import load

    return load(spec, settings=parsed(settings), plugins=plugins or [])


def parsed(settings: list[str] | None) -> dict[str, Any]:
    from optdesign.spec.reading.read import parse_settings

    return parse_settings(settings or [])


def share(option: str, text: str, example: float = 0.8) -> float:
    with suppress(ValueError):
        if (value := read_fraction(text)) is not None:
            return value
    raise SpecError(f"{option} {text} is not a number. Write a share such as {example:g}, or {example:.0%}.")
