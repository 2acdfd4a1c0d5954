"""Stand-in trials, designs and parameter values, on which an objective is tried."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.designs.family import Choice, Family, Real
from optdesign.designs.fixed import FixedFamily, FixedSettings
from optdesign.errors import Faults, SpecError
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import TIMES, Parameter, characteristic, symbols_in
from optdesign.model.looks import Look
from optdesign.scoring.goals import Goal
from optdesign.scoring.scorer import Scorer
from optdesign.spec.load import build_problem
from optdesign.spec.problem import Problem
from optdesign.spec.registry import Registry
from optdesign.spec.trial_tables import read_trial_tables
from optdesign.words import count_of

# Each prior reaches harm as well as benefit. Those whose figures are exact come first, for the sake of simulation.
RATES, BETA = {"type": "binary", "p0": 0.2, "p1": 0.4}, {"type": "beta", "a": 4, "b": 8}
NORMAL = {"type": "normal", "mean": 0.3, "sd": 0.25}
ENDPOINTS: dict[str, dict[str, Any]] = {
    "normal": {"endpoint": {"type": "normal", "delta": 0.5, "sd": 1}, "prior": NORMAL},
    "one-arm binary": {"endpoint": {**RATES, "arms": 1}, "prior": BETA},
    "two-arm binary": {"endpoint": RATES, "prior": BETA},
    "survival": {"endpoint": {"type": "survival", "hazard_ratio": 0.6, "event_probability": 0.8}, "prior": NORMAL},
    "count": {"endpoint": {"type": "count", "rate0": 2, "rate1": 1.2}, "prior": NORMAL},
}
# One design of each built-in family.
DESIGNS: dict[str, dict[str, Any]] = {
    "fixed": {"n": 40},
    "no_trial": {"adopt": True},
    "simon": {"r1": 3, "n1": 13, "r": 12, "n": 43},
    "gehan": {"n1": 14, "n": 40, "half_width": 0.15},
    "precision": {"n": 40, "half_width": 0.15},
    "two_stage": {"n1": 20, "n": 40, "futility_bound": 0.3, "critical_value": 1.7},
    "group_sequential": {"looks": 3, "efficacy": "obrien_fleming", "futility": [-0.5, 0.3], "n": 42},
    "adaptive": {
        "n1": 20,
        "rules": [
            {"action": "futility", "z_to": 0.3},
            {"action": "continue", "z_from": 0.3, "z_to": 1.3, "n2": 24, "c_from": 2.2, "c_to": 1.2},
            {"action": "continue", "z_from": 1.3, "z_to": 2.6, "n2": 16, "c_from": 1.2, "c_to": 0.2},
            {"action": "efficacy", "z_from": 2.6},
        ],
    },
}
# Where a family has other keys on some endpoint.
OTHER_DESIGNS: dict[tuple[str, str], dict[str, Any]] = {
    ("adaptive", "one-arm binary"): {
        "rules": [
            *({"responses": count, "action": "futility"} for count in range(3)),
            *({"responses": count, "action": "continue", "n2": 45 - 5 * count, "r": 15 - count} for count in (3, 4, 5)),
            *({"responses": count, "action": "efficacy"} for count in range(6, 11)),
        ]
    },
    ("group_sequential", "one-arm binary"): {"at": [14, 28, 42], "efficacy": "none", "futility": [2, 6]},
}
TIMING = {"rate": 10}  # for an objective that has no value without one
DRAWS = 60
EVERY_N_UP_TO = 1_000
BATCH = 250


@dataclass(frozen=True)
class StandIn:
    """An objective with values for its parameters."""

    objective: Objective
    registry: Registry
    values: Mapping[str, Any]

    def problem(self, endpoint: str, family: str = "fixed", **pins: float) -> Problem:
        spec = trial_spec(endpoint, family, **pins)
        name = self.objective.name
        if any(each.name in TIMES for each in symbols_in(self.objective._formulas(), is_timed=False)):
            spec["enrolment"] = TIMING
        try:
            return build_problem(spec | {"parameters": self.values, "objectives": {name: {}}}, "", self.registry)
        except SpecError as error:
            raise SpecError(
                *(fault.partition(f"[objectives.{name}] ")[2] or fault[2:] for fault in error.args)
            ) from None

    def in_words(self) -> str:
        return "".join(f", {name} = {value}" for name, value in self.values.items())


def trial_spec(endpoint: str, family: str, **pins: float) -> dict[str, Any]:
    design = {"family": family, **OTHER_DESIGNS.get((family, endpoint), DESIGNS.get(family, {})), **pins}
    return {**ENDPOINTS[endpoint], "test": {"alpha": 0.05}, "design": design}


def endpoints_of(family: str, registry: Registry) -> list[str]:
    """The stand-in endpoints on which the family has designs."""
    found = []
    for endpoint in ENDPOINTS:
        read_trial_tables(trial_spec(endpoint, family), registry, faults := Faults())
        found += [] if faults.found else [endpoint]
    return found


def sample_design(family: Family) -> Design:
    """The design that its stand-in pins. A family with no stand-in gives one from its variables."""
    if family.name in DESIGNS:
        return family.pinned()
    rng, variables = np.random.default_rng(0), family.variables(*[DESIGNS["fixed"]["n"]] * 2)
    if variables and all(each.low <= each.high for each in variables):
        values = {
            each.name: np.full(BATCH, each.start)
            if isinstance(each, Real)
            else rng.choice(each.options, BATCH)
            if isinstance(each, Choice)
            else rng.integers(each.low, each.high + 1, BATCH)
            for each in variables
        }
        for row in np.flatnonzero(np.broadcast_to(family.allows(values), BATCH))[:1]:
            return family.batch({name: each[[row]] for name, each in values.items()}).design(family.trial, 0)
    return family.pinned()


def made_up_values(objective: Objective) -> Iterator[dict[str, float]]:
    """Values within range for the parameters that have no default. They differ in size, to meet any condition."""
    rng, open_ones = random.Random(0), [each for each in objective.parameters if each.default is None]
    for _ in range(DRAWS if open_ones else 1):
        yield {each.name: _made_up(each, rng) for each in open_ones}


def _made_up(parameter: Parameter, rng: random.Random) -> float:
    low, high = parameter.range
    low = max(low or 0.0, 0.0) if parameter.positive else low
    size = 10 ** rng.uniform(-2, 4)
    if low is not None and high is not None:
        value = low + (high - low) * rng.uniform(0.1, 0.9)
    else:
        value = high - size if high is not None else max(low or 0.0, 0.0) + size
    rounded = float(f"{value:.3g}")
    return rounded if parameter.allows(rounded) else value


def sizes_up_to(largest: int) -> Array:
    """Every size at first, since a division by zero may strike at just one."""
    beyond = np.geomspace(EVERY_N_UP_TO, max(largest, EVERY_N_UP_TO), 200).round()
    sizes = np.unique(np.concatenate([np.arange(2, EVERY_N_UP_TO), beyond])).astype(int)
    return sizes[sizes <= largest]


@dataclass(frozen=True)
class Scan:
    """The sizes at which an objective claims to hold, and for each of its formulas those where it has no value."""

    sizes: Array
    undefined: Mapping[str, Array]

    def fault(self) -> str:
        name, sizes = next(iter(self.undefined.items()))
        span = f"n = {sizes[0]:,}"
        if len(sizes) > 1:
            span += f" and {count_of(len(sizes) - 1, 'more size')} up to {sizes[-1]:,}"
        return f"{name} is not finite at {span}"


def scan(problem: Problem, goal: Goal, sizes: Array) -> Scan:
    """Scores a fixed design of each size that the objective's conditions and the spec's limits on n allow."""
    trial = problem.trial
    formulas = {"its value": goal.formula} | {f"its part {name}": part for name, part in goal.parts.items()}
    formulas |= {} if goal.tie_break is None else {"its tie break": goal.tie_break}
    caps = [each for each in (*problem.constraints, *goal.constraints) if each.quantity == characteristic.n_max]
    limits = [*goal.conditions, *caps]
    quantities = [characteristic.power, *formulas.values(), *(each.quantity for each in limits)]
    scorer = Scorer(problem.assumptions, quantities, order=4)
    family = FixedFamily(trial, FixedSettings.model_validate({}))

    def equal_arms(n: Array) -> Look:
        control = n // 2 * (trial.arms - 1)
        return Look(n - control, control)

    sample = trial.sample(equal_arms(sizes))
    sizes, columns = sizes[(sample.n >= trial.endpoint.fewest) & (sample.n_control >= trial.arms - 1)], []
    for n in np.array_split(sizes, 1 + len(sizes) // BATCH):
        # Any threshold will do at which success and failure are both possible, and a success has some benefit.
        columns.append(np.array(np.broadcast_arrays(n, *scorer.score(family.at_level(equal_arms(n), z=0.5))))[1:])
    power, *values = np.hstack(columns)
    allowed = power > 0
    for limit, row in zip(limits, values[len(formulas) :], strict=True):
        allowed &= limit.holds(row)
    undefined = {name: sizes[allowed & ~np.isfinite(row)] for name, row in zip(formulas, values, strict=False)}
    return Scan(sizes[allowed], {name: bad for name, bad in undefined.items() if len(bad)})
