"""The commands that show objectives, and make and check plugins."""

import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from optdesign.cli import options
from optdesign.cli.console import show, tell, write, write_blocks, write_json
from optdesign.errors import SpecError

commands = typer.Typer()
plugin = typer.Typer(help="Start or check a plugin of your own.", no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(plugin, name="plugin")


@commands.command()
def objectives(
    name: Annotated[str | None, typer.Argument(help="The objective to show in full.", show_default=False)] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Write its formula as LaTeX.")] = False,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """List the registered objectives, or show one."""
    from optdesign.spec.registry import Registry
    from optdesign.views.document import Facts, Paragraph
    from optdesign.views.objective_view import Reference

    if latex and name is None:
        raise SpecError("--latex writes one objective's formula. Name it, as in: optdesign objectives npv --latex")
    registry = Registry(plugins or [])
    found = [registry.objective(each) for each in (sorted(registry.objectives) if name is None else [name])]
    references = [Reference(each, registry.providers[each.name]) for each in found]
    for warning in registry.warnings:
        tell(f"Warning: {warning.message}")
    if as_json:
        stored = [each.to_dict() for each in references]
        write_json({"objectives": stored} if name is None else stored[0])
    elif name is None:
        hint = Paragraph("For one's formula and parameters: optdesign objectives NAME")
        write_blocks([Facts([(each.name, each.description) for each in found]), hint])
    else:
        write(references[0].text(latex, min(shutil.get_terminal_size().columns, 100)))


def quoted(path: str) -> str:
    """As one word for the user's shell. Windows's cmd takes single quotes as part of the name."""
    if sys.platform != "win32":
        return shlex.quote(path)
    return path if re.fullmatch(r"[\w.:/\\-]+", path) else f'"{path}"'


@plugin.command()
def new(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Its name, and the new folder's.")],
    endpoint: Annotated[bool, typer.Option("--endpoint", help="Write an endpoint, and not an objective.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a small package with one working objective or endpoint."""
    from optdesign.authoring.scaffold import write_starter
    from optdesign.views.document import Facts

    kind: Literal["objective", "endpoint"] = "endpoint" if endpoint else "objective"
    files = write_starter(name, kind)
    if as_json:
        write_json({"name": name.name, "files": [str(file) for file in files]})
        return
    folder, spec = quoted(str(name) if name.is_absolute() else f"./{name}"), quoted(str(files[1]))
    jobs = [f"the {kind}: put your formula here", "a spec that uses it", "its tests", "the package and entry point"]
    write_blocks([Facts(list(zip(map(str, files), jobs, strict=True)))])
    write(
        f"\nNext:\n  pip install --editable {folder}\n  optdesign solve {spec}\n"
        f"  optdesign plugin check {name.name} --spec {spec}"
    )


@plugin.command()
def check(
    name: Annotated[
        str, typer.Argument(metavar="NAME_OR_FILE", help="An installed objective, endpoint or package, or a .py file.")
    ],
    spec: Annotated[
        Path | None, typer.Option("--spec", metavar="SPEC", help="Check on this trial, in place of made-up inputs.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check a plugin's endpoints and objectives, and list where those run."""
    from optdesign.authoring.check import examine

    findings = examine(name, spec)
    show(findings, as_json)
    if findings.faults:
        raise SpecError(*findings.faults)
