"""What many tests need."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import pytest

import optdesign

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"


def example(name, settings=None):
    """A spec from specs/, loaded with some dotted keys changed."""
    return optdesign.load(SPECS / f"{name}.toml", settings=settings)


def one_arm(p0, p1, alpha, family="simon", **tables):
    """A spec for a response rate."""
    return {
        "endpoint": {"type": "binary", "arms": 1, "p0": p0, "p1": p1},
        "test": {"alpha": alpha},
        **tables,
        "design": {"family": family, **tables.get("design", {})},
    }


def case(*values, slow):
    """One case of a parametrised test. A slow one runs only in `make test-all`."""
    return pytest.param(*values, marks=[pytest.mark.slow] if slow else [])


def codes(answer):
    """The codes of its warnings."""
    return {each.code for each in answer.warnings}


def reference(name):
    """The rows of a table in tests/reference, with numbers as numbers."""

    def value(text):
        try:
            return json.loads(text) if text else None
        except ValueError:
            return text

    with (ROOT / "tests" / "reference" / f"{name}.csv").open() as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)
