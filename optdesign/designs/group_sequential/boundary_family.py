"""What the group-sequential families on a z and on a count have in common."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from optdesign.designs import staging
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.designs.group_sequential.design import PlannedAnalysis
from optdesign.designs.group_sequential.settings import GroupSequentialSettings
from optdesign.designs.sizing import Sizing
from optdesign.errors import SpecError
from optdesign.model.trial import Trial


class BoundaryFamily(Family):
    """A family whose settings name a boundary for efficacy and one for futility."""

    name = "group_sequential"
    Settings = GroupSequentialSettings
    settings: GroupSequentialSettings
    option_phrases: ClassVar[Mapping[str, str]] = {
        "keep": "no more than {value} of the treatments kept after the first analysis",
        "looks": "a plan of {value} analyses",
        "binding_futility": staging.OPTION_PHRASES["binding_futility"],
        **dict.fromkeys(("at", "timing", "efficacy", "futility", "allocation"), ""),
        **dict.fromkeys(("efficacy_looks", "futility_looks", "harm_stop"), ""),
    }
    takes_posterior = True
    most_looks: ClassVar[int]
    bound_words: ClassVar[str]  # what a listed boundary holds

    def __init__(self, trial: Trial, settings: GroupSequentialSettings, power: float | None = None) -> None:
        """`power` is that which the spec asks for. A futility boundary may spend the rest."""
        settings = settings.with_size_from_at(trial.timing.look_key)
        self.count = settings.count_looks(self.most_looks, self.bound_words)
        super().__init__(trial, settings.with_skipped_looks(self.count))
        self.power, self.beta = power, None if power is None else 1 - power
        self.sizing = Sizing.of(trial, settings)
        self.free_timing = settings.timing == "free"
        shares = np.array(settings.timing if isinstance(settings.timing, list) else np.arange(1, self.count + 1))
        self.timing = shares / shares[-1]  # with free timing, equal steps
        self.searches_bounds = settings.efficacy.is_searched or settings.futility.is_searched

    def for_power(self, power: float | None) -> Self:
        if not self.follows_alternative:
            return self
        if power is None:
            raise SpecError(
                f"[design] futility = {self.settings.futility.name} spends 1 - min_power, and the spec gives no one "
                'value for that. Set min_power under [constraints], or use futility = "optimal" or a list of '
                f"{self.bound_words}."
            )
        return type(self)(self.trial, self.settings, power)

    def changed(self, **settings: object) -> Self:
        return type(self)(self.trial, self.settings.model_copy(update=settings), self.power)

    def restore(self, stored: Mapping[str, object]) -> Design:
        rows = stored["analyses"]
        if not isinstance(rows, list | tuple) or len(rows) < 2:
            raise ValueError("a design has a list of analyses")
        return super().restore({**stored, "analyses": tuple(PlannedAnalysis(**row) for row in rows)})

    def _require_pinned(self, example: str) -> None:
        """`example` is an efficacy boundary to suggest."""
        settings, bounds = self.settings, f"a list of {self.bound_words}"
        has_open_final = self.trial.threshold_is_free and settings.critical_value is None
        remedies = {
            "efficacy": (settings.efficacy.is_searched, f"a boundary such as {example}, or {bounds}"),
            "futility": (settings.futility.is_searched, f'"none", a spending function or {bounds}'),
            "timing": (self.free_timing, "a list such as [0.5, 1]"),
            "critical_value": (has_open_final, "a number, or state alpha"),
        }
        for key, (is_open, remedy) in remedies.items():
            if is_open:
                raise SpecError(
                    f"[design] {key} is left to the search, and a design is evaluated only when pinned in full. Set "
                    f"it to {remedy}, or use solve."
                )

    @property
    def sources(self) -> Sequence[str]:
        return self.settings.sources

    @property
    def set_in_advance(self) -> Sequence[str]:
        return self.settings.set_in_advance

    @property
    def follows_alternative(self) -> bool:
        return self.settings.futility.spending is not None

    @property
    def stops_on_posterior(self) -> bool:
        return self.settings.efficacy.uses_prior or self.settings.futility.uses_prior

    @property
    def level_sets_stops(self) -> bool:
        return self.settings.efficacy.name != "none" or self.settings.binding_futility
