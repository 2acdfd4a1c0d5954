"""What a release got wrong. A stored file is never edited, so the tests lay the right value over it.

Only a wrong result or a false warning belongs here. Anything else that a release gave must stay as it is.
"""

import json
from pathlib import Path
from typing import NamedTuple

TESTS = Path(__file__).parents[1]


class Correction(NamedTuple):
    file: str  # from tests/
    keys: tuple  # the way to the value in that file
    right: object
    reason: str


COMPROMISE = "released/2-8beb4d1/results/compromise.json"
GIVEN = "The release refused to open this file. It opens as a given design, since its spec lacks worst_regret."

CORRECTIONS = [
    Correction(COMPROMISE, ("status",), "evaluated", GIVEN),
    Correction(COMPROMISE, ("solver",), None, GIVEN),
    Correction(COMPROMISE, ("objective",), {"name": "profit", "value": 3718.16342}, GIVEN),
    Correction(COMPROMISE, ("objectives",), {"profit": 3718.16342, "size": 364.0}, GIVEN),
    Correction(
        "released/2-8beb4d1/answers.json",
        ("conditional-approval society", "warnings"),
        ["no_test"],
        "small_sample warned of the power of a test that the spec does not plan and the payoff does not use.",
    ),
]


def corrected(path, **additions):
    """The content of a stored JSON file, as it should have been."""
    content = json.loads(path.read_text()) | additions
    for file, (*way, key), right, _ in CORRECTIONS:
        if TESTS / file == path:
            table = content
            for step in way:
                table = table[step]
            assert table[key] != right, f"{file} needs no correction of {key}"
            table[key] = right
    return content
