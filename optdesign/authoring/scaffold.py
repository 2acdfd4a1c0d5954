"""Writes a small package with one working objective or endpoint, for an author to change."""

import os
import re
import shutil
from pathlib import Path
from string import Template
from typing import Literal

from optdesign.errors import SpecError
from optdesign.formula.symbols import RESERVED
from optdesign.spec.registry import Registry
from optdesign.words import canonical

TEMPLATES = Path(__file__).with_name("starter")
# These would give the package or its module the name of our own, and installing it would replace ours.
OUR_OWN = ("trials", "plugins")


def write_starter(folder: Path, kind: Literal["objective", "endpoint"] = "objective") -> list[Path]:
    """The files written in `folder`, which must be new. The objective or endpoint takes the folder's name."""
    name, plain = folder.name, canonical(folder.name)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise SpecError(
            f"{name or str(folder)!r} cannot name a plugin. Start with a letter, and join words of letters and digits "
            "with _, as in net_value."
        )
    if os.path.lexists(folder):
        raise SpecError(f"{folder} exists already, and nothing is ever written over. Choose another name.")
    registry = Registry()
    if plain in (
        *RESERVED,
        *OUR_OWN,
        *registry.clashes,
        *(registry.endpoints if kind == "endpoint" else ()),
    ) or registry.find(name):
        raise SpecError(f"The name {name} is taken, by optdesign or an installed plugin. Choose another.")
    module = f"optdesign_{plain}"
    names = {"kind": kind, "name": name, "module": module, "package": module.replace("_", "-")}
    files = {f"{kind}/module": f"{module}.py", f"{kind}/spec": "example.toml", f"{kind}/test": f"test_{plain}.py"}
    files["project"] = "pyproject.toml"
    try:
        folder.mkdir()
        try:
            for template, file in files.items():
                text = Template((TEMPLATES / f"{template}.txt").read_text(encoding="utf-8")).substitute(names)
                (folder / file).write_text(text, encoding="utf-8")
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # made just now, so it holds nothing of the user's
            raise
    except OSError as error:
        raise SpecError(
            f"{folder}: cannot be written: {error.strerror}. Check that the folder above it exists and is writable."
        ) from None
    return [folder / file for file in files.values()]
