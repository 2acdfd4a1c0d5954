"""A prior that is a table of draws. Each row is a truth, and every mean is a sum over the rows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array
from optdesign.model.draw_table import DrawTable
from optdesign.model.endpoints.base import BREAKPOINT_GAP
from optdesign.model.priors import NO_CUTS, USUAL_NODES, Cuts, Prior, Rule, Splits
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.condensing import condense
from optdesign.words import count_of

CELL = 4.0  # the most standard errors of the estimate in one cell
ROWS_AT_ONCE = 10_000
SPLIT_SEED = 20_240_217


@dataclass(frozen=True, eq=False)
class Draws(Prior):
    """`rows` are the places in `table` of the truths, whose `weights` sum to 1.

    It `is_linear` if it serves payoffs that are linear in its columns. Then a few nodes can stand for the rows.
    """

    table: DrawTable
    rows: Array
    truth: Truth
    weights: Array
    trial: Trial
    source: str
    is_linear: bool = False
    check: int = 0
    _condensed: dict[float, Rule] = field(default_factory=dict, init=False, repr=False)

    @property
    def input_keys(self) -> tuple[str, ...]:
        return tuple(self.truth.others)

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def nodes(self) -> int:
        return min(len(self.rows), USUAL_NODES * 6 ** len(self.truth.others)) if self.condenses else len(self.rows)

    @property
    def description(self) -> str:
        weighted = "weighted draw" if np.ptp(self.weights) else "draw"
        draws = count_of(len(self.rows), weighted)
        return f"{draws} from {self.source}" if self.source else draws

    def belief(self, trial: Trial) -> str:
        return f"is a table of {self.description}"

    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        """Of several treatments, that which is planned to be best."""
        return self.truth.effects[self.trial.treatments.best - 1], self.weights

    def rules(self, splits: Splits, order: int = 10, cuts: Cuts = NO_CUTS, most: float = math.inf) -> Iterator[Rule]:
        length = len(self.rows) if math.isinf(most) else int(np.clip(most, 100, ROWS_AT_ONCE))
        for start in range(0, len(self.rows), length):
            yield self.truth[start : start + length], self.weights[start : start + length]

    def short_truths(self, kinks: Array, breakpoints: Array) -> Rule:
        gaps = np.diff(np.unique(breakpoints))
        return self.condensed(float(np.median(gaps)) / BREAKPOINT_GAP if len(gaps) else 0.0)

    def draw(self, rng: Generator, runs: int) -> Array:
        return rng.choice(self.rule()[0], runs, p=self.weights)

    def draw_truths(self, rng: Generator, runs: int) -> Truth:
        return self.truth[rng.choice(len(self.rows), runs, p=self.weights)]

    def refined(self, check: int) -> Prior:
        return replace(self, check=check) if check else self

    def column(self, heading: str) -> Array:
        return self.table.columns[heading][self.rows]

    def column_at(self, heading: str, effect: Array) -> Array:
        """On the straight line that best fits it to the effect."""
        effects, values = self.rule()[0] - self.mean, self.column(heading)
        slope = self.weights @ (effects * values) / (self._spread**2 or 1.0)
        return self.weights @ values + slope * (effect - self.mean)

    def carrying(self, columns: Mapping[str, Array], is_linear: bool) -> "Draws":
        return replace(self, truth=replace(self.truth, columns=columns), is_linear=is_linear)

    @cached_property
    def without_columns(self) -> "Draws":
        """For smooth functions of the truth alone."""
        return self.carrying({}, is_linear=True)

    @cached_property
    def without_inputs(self) -> "Draws":
        return replace(self, truth=replace(self.truth, others={})) if self.truth.others else self

    def split(self, count: int) -> list["Draws"]:
        """Into so many tables at random, since the rows may be sorted. The split is the same every time."""
        order, parts = np.random.default_rng(SPLIT_SEED).permutation(len(self.rows)), []
        for part in np.array_split(order, count):
            weights = self.weights[part] / self.weights[part].sum()
            parts.append(replace(self, rows=self.rows[part], truth=self.truth[part], weights=weights))
        return parts

    def condensed(self, error: float) -> Rule:
        """For trials with at least this standard error, whose chances are smooth on that scale."""
        if not (self.condenses and error > 0):
            return self.truth, self.weights
        # In powers of 2, so that many designs share the nodes. Those in a plane fit only half the degree.
        halvings = max(0, math.ceil(math.log2(max(self._spread / (CELL * error), 0.25)) + len(self.truth.others)))
        width = (self._spread or 1.0) / 2 ** (halvings + self.check)
        if width not in self._condensed:
            self._condensed[width] = self._nodes(width)
        return self._condensed[width]

    @property
    def condenses(self) -> bool:
        return self.is_linear and len(self.truth.effects) == 1 and len(self.truth.others) <= 1

    @cached_property
    def _spread(self) -> float:
        return math.sqrt(self.weights @ (self.rule()[0] - self.mean) ** 2)

    def _nodes(self, width: float) -> Rule:
        truth, trial = self.truth, self.trial
        # Towards the end of a range, such as a rate of 0, the standard error shrinks, and so must the cells.
        distances = [abs(truth.effect - end) for end in trial.endpoint.under(truth.others).effect_range]
        for key, each in truth.others.items():
            distances += [each, trial.inputs[key].highest - each]
        marks = [(truth.effect + trial.apparent_shift(truth.others)) / width]
        marks += [
            np.log(np.maximum(each / np.median(each), 1e-9)) + 0.5 for each in distances if 0 < np.median(each) < np.inf
        ]
        cells = np.unique(np.floor(marks), axis=1, return_inverse=True)[1].ravel()
        points = np.array([truth.effect, *truth.others.values()])
        values = np.array(list(truth.columns.values())).reshape(-1, len(cells))
        (effect, *others), weights, values = condense(points, self.weights, values, cells)
        columns = dict(zip(truth.columns, values, strict=True))
        return Truth((effect,), dict(zip(truth.others, others, strict=True)), columns), weights
