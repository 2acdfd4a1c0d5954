"""A design's bounds, on each scale that a data monitoring committee reads."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Protocol, overload, runtime_checkable

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.base import Design, OneTest
from optdesign.formula.functions import compare, expect
from optdesign.formula.symbols import OUTCOMES
from optdesign.model.endpoints.base import BoundaryValue, Endpoint
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.results.display import Displayed
from optdesign.results.storage.frames import frame_of
from optdesign.results.switches import Adoption
from optdesign.scoring.assumptions import Assumptions
from optdesign.solvers.audit import audited_values

if TYPE_CHECKING:
    from pandas import DataFrame

FUTILITY, EFFICACY, HARM = range(3)
NEVER = 1e-12  # a way to stop that has no bound, and less than this chance, gets no row


@runtime_checkable
class StopsForHarm(Protocol):
    harm_stop: bool

    def harm_chances(self, trial: Trial, truth: Truth) -> Array: ...


@dataclass(frozen=True)
class Bound:
    """One bound at one analysis. The figures from `statistic` to `contrast` are of a result that just crosses it.

    They are None where an earlier result sets the bound, and `n` is then the largest. `nominal_p` is one-sided.
    `observed_effect` is a value of the endpoint's key `scale`, and `contrast` the difference or ratio that it makes.

    The chances are those of ending here in this way, with every rule obeyed. `alpha_spent` is the type I error up to
    here, counted as the design's own is: on both sides of a two-sided test, and without a rule that does not bind.
    """

    analysis: int
    n: float | None
    events: float | None
    time: float | None
    information: float
    bound: str
    rule: str
    statistic: float | None
    z: float | None
    nominal_p: float | None
    nominal_p_two_sided: float | None
    scale: str
    observed_effect: float | None
    contrast: float | None
    chance_null: float
    chance_alternative: float
    cumulative_null: float
    cumulative_alternative: float
    alpha_spent: float | None


@dataclass(frozen=True, repr=False)
class BoundaryTable(Displayed, Sequence[Bound]):
    rows: tuple[Bound, ...]
    trial: Trial = field(compare=False)
    futility_binds: bool = True

    @overload
    def __getitem__(self, index: int) -> Bound: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Bound]: ...

    def __getitem__(self, index: int | slice) -> Bound | Sequence[Bound]:
        return self.rows[index]

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return str(self)

    def to_list(self) -> list[dict[str, object]]:
        """As the JSON has it."""
        return [asdict(row) for row in self.rows]

    def to_frame(self) -> "DataFrame":
        """It needs the extra [pandas]."""
        return frame_of(self.to_list(), [each.name for each in fields(Bound)])


def boundary_table(trial: Trial, design: Design | None) -> BoundaryTable:
    if design is None or not design.n_max:
        return BoundaryTable((), trial)
    return BoundaryTable(tuple(_rows(trial, design)), trial, design.futility_binds)


def as_valued(
    table: BoundaryTable, assumptions: Assumptions, design: Design, choices: Sequence[Adoption], test_is_idle: bool
) -> BoundaryTable:
    """With a row for each switch of the payoff, and with none for a final test that is idle."""
    rows = [row for row in table if not test_is_idle or row.analysis < len(design.looks)]
    if test_is_idle:
        rows = [replace(row, alpha_spent=None) for row in rows]
    # Where the final size varies, one row stands for that switch at every size.
    groups: dict[tuple[int, bool | None, int], list[Adoption]] = {}
    for choice in choices:
        for place in range(len(choice.switches)):
            groups.setdefault((choice.analysis, choice.success, place), []).append(choice)
    totals: dict[int, Array] = defaultdict(lambda: np.zeros(2))
    for (*_, place), group in groups.items():
        chances = _chances_above(assumptions, design, group, place)
        totals[place] += chances
        rows.append(_switch_row(table.trial, design, group, place, chances, totals[place]))
    return replace(table, rows=tuple(sorted(rows, key=lambda row: row.analysis)))


def _chances_above(assumptions: Assumptions, design: Design, group: Sequence[Adoption], place: int) -> Array:
    """Of ending as one of these choices does, past its switch: under the null, and the alternative."""
    first, sizes = group[0], [float(assumptions.trial.sample(each.look).n) for each in group]
    here = [compare("==", OUTCOMES["n_analysed"], sympy.Float(n)) for n in sizes] if group[1:] else [sympy.S.One]
    threshold = sum(is_here * each.switches[place].at for is_here, each in zip(here, group, strict=True))
    passes = sum(here) * compare(">", OUTCOMES["estimate"], threshold)
    passes *= compare("==", OUTCOMES["look"], sympy.Integer(first.analysis))
    if first.success is not None:
        passes *= OUTCOMES["success"] if first.success else 1 - OUTCOMES["success"]
    return np.array(audited_values(assumptions, [expect(passes, each) for each in ("null", "alternative")], design))


def _switch_row(
    trial: Trial, design: Design, group: Sequence[Adoption], place: int, chances: Array, totals: Array
) -> Bound:
    endpoint, last = trial.endpoint, group[-1]
    value = None if group[1:] else last.switches[place].value
    expected = trial.schedule([last.look, design.looks[-1]], trial.alternative)[0]
    own, final = (endpoint.standard_errors(trial.sample(each), trial.null)[1] for each in (last.look, design.looks[-1]))
    return Bound(
        last.analysis,
        expected.n,
        expected.events,
        expected.time,
        float(final / own) ** 2,
        "adopt" if all(each.adopts == (False, True) for each in group) else "switch",
        value.rule if value else "as the rule gives",
        *_significance(value, two_sided=False),
        endpoint.key,
        *_observed(endpoint, value),
        *_null_and_alternative(chances),
        *_null_and_alternative(totals),
        None,
    )


def _rows(trial: Trial, design: Design) -> Iterator[Bound]:
    endpoint, samples = trial.endpoint, [trial.sample(look) for look in design.looks]
    errors = [float(endpoint.standard_errors(sample, trial.null)[1]) for sample in samples]
    chances = _chances(trial, design, obey_futility=True)
    # A stop for harm is a third kind of ending, taken out of the failures.
    harm, harm_bounds = np.zeros_like(chances[0]), design.decision_rule(trial).harm_bounds
    if isinstance(design, StopsForHarm) and design.harm_stop:
        harm = design.harm_chances(trial, Truth.at(trial.null_effect, trial.alternative))
    chances = np.array([np.maximum(0.0, chances[0] - harm), chances[1], harm])
    totals, spent = chances.cumsum(axis=1), trial.sides * _chances(trial, design, design.futility_binds)[1].cumsum(0)
    schedule = trial.schedule(design.looks, trial.alternative)
    for look, (bounds, expected, for_harm) in enumerate(
        zip(design.boundaries_at(trial), schedule, harm_bounds, strict=True)
    ):
        for kind, bound in ((EFFICACY, bounds.efficacy), (FUTILITY, bounds.futility), (HARM, for_harm)):
            success = kind == EFFICACY
            if bound is None and (chances[kind, look].max() < NEVER or (not success and look + 1 == len(samples))):
                continue
            for name, test in _tests(endpoint) if success else [("harm" if kind == HARM else "futility", endpoint)]:
                value = None if bound is None else test.at_bound(samples[look], bound, above=success)
                yield Bound(
                    look + 1,
                    expected.n,
                    expected.events,
                    expected.time,
                    (errors[-1] / errors[look]) ** 2,
                    name,
                    value.rule if value else "as the rule gives",
                    *_significance(value, two_sided=trial.sides == 2 and kind != FUTILITY, is_harm=kind == HARM),
                    endpoint.key,
                    *_observed(test, value),
                    *_null_and_alternative(chances[kind, look]),
                    *_null_and_alternative(totals[kind, look]),
                    float(spent[look, 0]) if success else None,
                )


def _tests(endpoint: Endpoint) -> list[tuple[str, Endpoint]]:
    """Equivalence has a bound against each margin, and a success crosses both."""
    tests = sorted(endpoint.one_sided_tests, key=lambda test: -test.direction)
    return list(zip(("lower_margin", "upper_margin") if tests[1:] else ("efficacy",), tests, strict=True))


def _significance(
    value: BoundaryValue | None, two_sided: bool, is_harm: bool = False
) -> tuple[float | None, float | None, float | None, float | None]:
    if value is None:
        return None, None, None, None
    z = value.z + 0.0 if math.isfinite(value.z) else None
    return value.statistic, z, value.p, min(1.0, 2 * min(value.p, 1 - value.p if is_harm else 1)) if two_sided else None


def _observed(test: Endpoint, value: BoundaryValue | None) -> tuple[float | None, float | None]:
    if value is None or value.effect is None:
        return None, None
    return float(test.natural(value.effect)), float(test.contrast(value.effect))


def _null_and_alternative(chances: Array) -> tuple[float, float]:
    return min(1.0, float(chances[0])), min(1.0, float(chances[1]))


def _chances(trial: Trial, design: Design, obey_futility: bool) -> Array:
    """Of each ending, indexed [success, look, null or alternative]."""
    endings = design.endings(trial, Truth.at(trial.null_effect, trial.alternative), (), obey_futility)
    numbers = range(1, len(design.looks) + 1)
    found = np.stack([(endings.probability * (endings.exit.number == each)).sum(axis=1) for each in numbers], axis=1)
    if trial.endpoint.has_many_nulls and isinstance(design, OneTest):
        found[1, -1, 0] = design.largest_error(trial)
    return found
