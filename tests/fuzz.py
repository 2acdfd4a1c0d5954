"""Fuzz a reader of text with atheris. This is not part of the test suite.

    pip install atheris
    python tests/fuzz.py formula -max_total_time=600
    python tests/fuzz.py spec -max_total_time=600

Any exception but SpecError is a finding, and so is a run of more than ten seconds.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["optdesign"]):
    from optdesign.errors import SpecError
    from optdesign.formula.parser import FUNCTIONS, parse
    from optdesign.spec.load import load
    from optdesign.spec.reading.syntax import parse_toml
    from optdesign.spec.reading.text import decode

FORMULAS = [
    "expect(500*success*(effect > 0) - n^1.5, prior) / n_max",
    "where(power >= 80% and not alpha > .05, min(1, 2e3), -abs(log(0,5))) \u00d7 1,000.5",
    "expect(Phi(sqrt(n)) * phi(exp(-x)) + max(0 < n <= 3, 1 or 0), 0.1)",
]
WORDS = [
    *(f"{name}(" for name in FUNCTIONS),
    " and ",
    " or ",
    "not ",
    "**",
    "<=",
    "==",
    "n_max",
    "null",
    "1e308",
    "9^9",
]


def formula(data):
    """The parser, and then all that is done with its answer before a search."""
    text = data.decode(errors="ignore")
    with suppress(SpecError):
        parse(text)
        load(
            {
                "endpoint": {"type": "binary", "p0": 0.2, "p1": 0.4},
                "test": {"alpha": 0.05},
                "objectives": {"mine": {"maximise": f"{text} + x", "x": 2}},
            }
        )


def spec(data):
    with suppress(SpecError):
        load(parse_toml(decode(data)[0]))


def main(target, *options):
    examples = [path.read_bytes() for path in (Path(__file__).parent.parent / "specs").glob("*.toml")]
    seeds = [text.encode() for text in FORMULAS] if target == "formula" else examples
    folder = Path(tempfile.mkdtemp(prefix="optdesign-fuzz-"))
    (corpus := folder / "corpus").mkdir()
    for index, seed in enumerate(seeds):
        (corpus / str(index)).write_bytes(seed)
    (words := folder / "words").write_text("".join(f'"{word}"\n' for word in WORDS))
    settings = [f"-dict={words}", f"-artifact_prefix={folder}/", "-timeout=10", *options, str(corpus)]
    atheris.Setup([sys.argv[0], *settings], {"formula": formula, "spec": spec}[target])
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
