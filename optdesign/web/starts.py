"""The specs from which the page can start: a new trial with any endpoint, and the examples in their groups."""

import tomllib
from collections.abc import Mapping
from typing import Any

from optdesign.examples import example_paths
from optdesign.spec.registry import Registry
from optdesign.web.choices import CHOICES
from optdesign.words import label_of

NEW_TRIAL = """title = "A new trial"

[endpoint]
type = "{kind}"

[test]
alpha = 0.05
sides = 2

[constraints]
min_power = 0.8
"""
POWER, PHASE_2, LOOKS, ARMS, BAYES, WORTH, WEIGHING = GROUPS = (
    "A size for a given power or precision",
    "Phase II with one arm",
    "Interim analyses",
    "Several treatments",
    "Bayesian tests and assurance",
    "A size from costs and benefits",
    "Weighing several objectives",
)


def new_trials(registry: Registry) -> list[dict[str, str]]:
    titles = CHOICES["endpoint.type"]
    kinds = [*(kind for kind in titles if kind in registry.endpoints), *sorted(registry.endpoints.keys() - titles)]
    return [
        {"name": kind, "title": titles.get(kind, label_of(kind)), "text": NEW_TRIAL.format(kind=kind)} for kind in kinds
    ]


def examples() -> list[dict[str, str]]:
    found = []
    for name, path in example_paths().items():
        if path.suffix == ".toml":
            spec = tomllib.loads(text := path.read_text("utf-8"))
            found.append({"name": name, "title": spec.get("title", name), "group": _group(spec), "text": text})
    return sorted(found, key=lambda each: GROUPS.index(each["group"]))


def _group(spec: Mapping[str, Any]) -> str:
    arms, family = spec["endpoint"].get("arms", 2), spec.get("design", {}).get("family", "fixed")
    is_staged = family not in ("fixed", "precision", ["fixed", "no_trial"], ["no_trial", "fixed"])
    has_posterior_test = spec.get("test", {}).get("method") == "posterior"
    if arms > 2 or family == "selection":
        return ARMS
    if is_staged and arms == 1:
        return PHASE_2
    if len(spec.get("objectives", ())) > 2:
        return WEIGHING
    if has_posterior_test or "min_assurance" in spec.get("constraints", ()):
        return BAYES
    if is_staged:
        return LOOKS
    return WORTH if spec.get("objectives") else POWER
