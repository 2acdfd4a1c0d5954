"""Pick the winner: treatments of one size, with no control and no test. A trial succeeds if one is strictly ahead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.family import Values
from optdesign.designs.fixed import FixedBatch, FixedFamily, FixedSettings
from optdesign.designs.rule import Rule
from optdesign.errors import SpecError
from optdesign.fields import Span, Table, TotalSize
from optdesign.model.endpoints.one_rate import MOST_COUNTED
from optdesign.model.independent_priors import OneByOne
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.many_to_one import ManyToOne

LEAST_ERROR = 1e-6  # as a share of the planned one: a rate of 0 or 1 has none


class SelectionBatch(FixedBatch):
    """It has no use for its threshold."""

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        truth, look = trial.treatments.whole(truth), self.look[None, ..., None]
        shape = (len(truth.effects), *np.broadcast_shapes(look.n.shape[1:], truth.shape))
        each = truth.with_effect(np.array([np.broadcast_to(effect, shape[1:]) for effect in truth.effects]))
        weights = np.broadcast_to(truth.weights, shape[1:]) if isinstance(truth, OneByOne) else None
        estimate, unit = trial.estimate_law(look, each), self.own_error(trial)[..., None]
        errors = np.broadcast_to(np.maximum(LEAST_ERROR, estimate.sd / unit), shape)
        ahead = ManyToOne(estimate.mean / unit, errors, weights).chances().sum(axis=0)
        tied, sizes = np.zeros(shape), np.ravel(trial.sample(look).n_treatment).tolist()
        for design, n in zip(np.ndindex(shape[1:-1]), sizes, strict=True) if trial.endpoint.can_tie else ():
            others = {key: np.broadcast_to(value, shape[1:])[design] for key, value in each.others.items()}
            true, effects = trial.as_seen(Truth((each.effect[:, *design],), others))
            if (totals := true.endpoint.totals(n, np.asarray(effects))) is not None:
                tied[:, *design], ahead[:, *design] = totals.winning(None if weights is None else weights[design])
        arm = np.arange(1, shape[0] + 1).reshape(-1, *[1] * (len(shape) - 1))
        exit = Exit(look, arm=arm, best_rejected=arm == trial.treatments.best)
        return Endings.at(trial, exit, truth, needs, tied, ahead)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> NoReturn:
        raise SpecError("selection designs do not give the estimate or the posterior. Use effect, the true one.")

    def own_error(self, trial: Trial) -> Array:
        return np.asarray(trial.estimate_law(self.look, trial.alternative).sd)

    def breakpoints(self, trial: Trial) -> Array:
        return np.empty((*self.threshold.shape, 0))

    def design(self, trial: Trial, index: int) -> "PickTheWinner":  # type: ignore[override]
        return PickTheWinner(int(self.look.n.item(index)), int(self.look.treated[0].item(index)))


@dataclass(frozen=True)
class PickTheWinner(Design):
    family = "selection"
    n: int
    n_each: int

    @property
    def looks(self) -> tuple[Look]:
        return (Look((self.n_each,) * (self.n // self.n_each), 0),)

    @property
    def _batch(self) -> FixedBatch:
        return SelectionBatch.of(self.looks[0], 0.0)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self._batch.endings(trial, truth, needs)

    def own_error(self, trial: Trial) -> Array:
        return self._batch.own_error(trial)

    def breakpoints(self, trial: Trial) -> Array:
        return np.empty(0)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        """`seen` has each treatment's statistic along the first axis."""
        return Decision(True, (seen.stage == seen.stage.max(axis=0)).sum(axis=0) == 1)

    def decision_rule(self, trial: Trial) -> Rule:
        best = trial.endpoint.best_result
        tie = " A tie for first place counts as a failure." if trial.endpoint.can_tie else ""
        return Rule(self.looks, note=f"The treatment with the {best} is selected.{tie}")


class SelectionSettings(Table):
    n: TotalSize = Span()


class SelectionFamily(FixedFamily):
    name = "selection"
    title = "pick-the-winner"
    Settings = SelectionSettings  # type: ignore[assignment]
    design_class = PickTheWinner  # type: ignore[assignment]
    has_control = takes_posterior = False

    def __init__(self, trial: Trial, settings: SelectionSettings | FixedSettings) -> None:
        if not trial.treatments.are_several:
            raise SpecError("[design] family selection needs treatments to choose among. Set arms = 2 or more.")
        if trial.timing.look_key == "events":
            raise SpecError("[design] family selection counts patients. Under [endpoint], give event_probability.")
        if trial.enrolment.clusters is not None:
            raise SpecError(
                "[clusters] size and icc are not offered with family selection. Give design_effect in their place, "
                "which is 1 + (size - 1) * icc."
            )
        super().__init__(trial, FixedSettings.model_validate({"n": settings.n.as_written()}))
        self.one_rate = False  # no threshold on the responses is searched

    @property
    def sources(self) -> Sequence[str]:
        return ["Simon, Wittes and Ellenberg (1985) for the design"] if self.trial.endpoint.can_tie else []

    @property
    def threshold_is_free(self) -> bool:
        return False

    @property
    def size_limit(self) -> int:
        if not self.trial.endpoint.counts_responses:
            return super().size_limit
        return MOST_COUNTED * len(self.trial.treatments)

    def batch(self, values: Values, fractional: bool = False) -> FixedBatch:
        return self.at_level(self.sizing.look(values, fractional))

    def at_level(self, look: Look, z: Numbers | None = None) -> FixedBatch:
        return SelectionBatch.of(look, 0.0)

    def at_any_size(self) -> "SelectionFamily":
        return SelectionFamily(self.trial, SelectionSettings())

    def pinned(self) -> PickTheWinner:  # type: ignore[override]
        look = self.sizing.pinned(self.name)
        return PickTheWinner(int(look.n), int(look.treated[0]))
