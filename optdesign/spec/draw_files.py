"""Reads the table that a prior of draws names, so that nothing later depends on the file."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from optdesign import limits
from optdesign.errors import ResultWarning, SpecError, fault_at, located, shorten
from optdesign.formula.symbols import RESERVED_OUTCOMES
from optdesign.model.draw_table import DrawTable
from optdesign.spec.reading.draws import draws_of, read_draws
from optdesign.spec.reading.read import leaves
from optdesign.spec.reading.text import read_bytes
from optdesign.spec.validate import own_keys
from optdesign.words import canonical

PRIOR_TABLES = ("prior", "analysis_prior")
Opener = Callable[[str, list[str]], DrawTable]  # from the name of a file, and the headings that are wanted


def beside(source: object) -> Opener:
    """For a spec's file. For a mapping, the names are from the current folder."""
    folder = Path(source).parent if isinstance(source, str | os.PathLike) else Path()
    return partial(_from_folder, folder.absolute())


def _from_folder(folder: Path | None, name: str, wanted: list[str]) -> DrawTable:
    if folder is None:
        raise SpecError("cannot be read from here. Put the file beside a spec, and solve that.")
    return read_draws(read_bytes(folder / name, limits.TABLE_BYTES), wanted)


NO_FILES: Opener = partial(_from_folder, None)  # the default, so that no web request can name a path


def with_draws(spec: dict[str, Any], opener: Opener) -> dict[str, Any]:
    """With each table of draws under the key `draws`, and the name of its file under `source`."""
    spec = dict(spec)
    for name in PRIOR_TABLES:
        if not isinstance(spec.get(name), Mapping):
            continue
        table, place = {canonical(str(key)): value for key, value in spec[name].items()}, f"[{name}]"
        if canonical(str(table.get("type"))) != "draws":
            if "source" in table and "draws" in table:  # the type was set anew, and these are ours
                spec[name] = {key: value for key, value in table.items() if key not in ("source", "draws")}
            continue
        table = own_keys(spec[name], place)
        if table.get("inputs"):
            raise SpecError(
                fault_at(place, "inputs", 'inputs do not go with draws. Give each a column, as in columns.sd = "sd".')
            )
        if "file" in table:
            if "draws" in table and "source" not in table:  # with a source, the file was set anew
                raise SpecError(fault_at(place, "file", "has both file and draws. Keep one."))
            if not isinstance(file := table.pop("file"), str | Path):
                raise SpecError(fault_at(place, "file", 'file must be a name in quotes, such as "model.csv".'))
            wanted = [each for _, each in leaves(table.get("columns")) if isinstance(each, str)]
            with located(f"{place} {shorten(str(file))}:", (name, "file")):
                table |= {"source": str(file), "draws": opener(str(file), wanted)}
        elif "draws" not in table:
            raise SpecError(fault_at(place, "file", "needs file: a CSV or .xlsx file with a row for each draw."))
        elif not isinstance(table["draws"], DrawTable):
            with located(f"{place} draws:", (name, "draws")):
                table["draws"] = draws_of(table["draws"])
        spec[name] = table
    return spec


def tables_in(spec: Mapping[str, Any]) -> dict[str, DrawTable]:
    """By the name of the prior that holds each."""
    found = {name: spec[name].get("draws") for name in PRIOR_TABLES if isinstance(spec.get(name), Mapping)}
    return {name: table for name, table in found.items() if isinstance(table, DrawTable)}


def marking_used(
    spec: Mapping[str, Any], tables: Mapping[str, DrawTable], in_formulas: Iterable[str]
) -> dict[str, Any]:
    """A spec in standard form, with its `tables`. A saved result holds the columns that are marked as used."""
    marked = dict(spec)
    for name, table in tables.items():
        mapped = [table.find(heading) or "" for _, heading in leaves(spec[name]["columns"])]
        marked[name] = {**spec[name], "draws": table.using([*mapped, *in_formulas])}
    return marked


def naming_files(spec: Mapping[str, Any]) -> dict[str, Any]:
    """As a person would write it: with the name of a file in place of each table of draws."""
    named = dict(spec)
    for name in PRIOR_TABLES:
        if isinstance(table := spec.get(name), Mapping) and "draws" in table:
            rest = {key: value for key, value in table.items() if key not in ("source", "draws")}
            named[name] = {"type": "draws", "file": table.get("source") or "draws.csv"} | rest
    return named


def with_digests(spec: Mapping[str, Any]) -> dict[str, Any]:
    """With a hash in place of each table of draws."""
    return {**spec, **{name: {**spec[name], "draws": table.digest} for name, table in tables_in(spec).items()}}


def table_warnings(spec: Mapping[str, Any]) -> Iterator[ResultWarning]:
    """Of how each table was read, and of a column whose name is taken."""
    for name, table in tables_in(spec).items():
        yield from table.warnings
        columns = own_keys(spec[name]["columns"], "columns")
        for heading in sorted(table.columns.keys() & set(RESERVED_OUTCOMES)):
            if heading != "effect" or columns.get("effect") != heading:
                message = (
                    f'In formulas {heading} is the outcome, and not the column "{heading}". To use that, rename it.'
                )
                yield ResultWarning("column_hidden", message)
