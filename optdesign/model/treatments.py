"""The treatments of a trial, and how their tests are taken together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optdesign.arrays import Numbers
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.hypothesis import Adjustment, PowerType
from optdesign.model.truth import Truth

Effects = Numbers  # a tuple with each treatment's effect, or one effect that stands for them as `effects_at` says
AT_NULL = 1e-12  # as a share of the planned distance from it


@dataclass(frozen=True, eq=False)
class Treatments:
    """`planned` has each one's value of the endpoint's key. The `endpoint` itself is planned for the best of them."""

    endpoint: Endpoint
    planned: tuple[float, ...]
    adjustment: Adjustment = "dunnett"
    power_type: PowerType = "marginal"

    def __len__(self) -> int:
        return len(self.planned)

    @property
    def are_several(self) -> bool:
        return len(self.planned) > 1

    @property
    def power_name(self) -> str:
        return f"{self.power_type} power" if self.are_several else "power"

    @property
    def error_name(self) -> str:
        """Of the characteristic `alpha`."""
        if not self.are_several:
            return "type I error"
        return f"{'per-comparison' if self.adjustment == 'none' else 'family-wise'} type I error"

    @cached_property
    def best(self) -> int:
        """The number, from 1, of the first treatment with the largest planned effect."""
        return self.planned.index(self.endpoint.planned) + 1

    @cached_property
    def effective(self) -> list[int]:
        """The numbers of those whose planned effect is beyond the null."""
        return [arm for arm, share in enumerate(self._shares, 1) if share > AT_NULL]

    @cached_property
    def _shares(self) -> list[float]:
        """Each planned effect's distance from the null, over that of the best."""
        endpoint = self.endpoint
        return [
            (endpoint.effect_at(each) - endpoint.null) / (endpoint.alternative - endpoint.null) for each in self.planned
        ]

    def effects_at(self, effect: Effects) -> tuple[Numbers, ...]:
        """One effect is that of the best treatment, and the rest are as far from the null in proportion.

        So the null stands for no treatment working, and the alternative for all the planned effects.
        """
        if isinstance(effect, tuple):
            return effect
        if not self.are_several:
            return (effect,)
        null, limits = self.endpoint.null, self.endpoint.effect_range
        return tuple(
            effect if share == 1 else np.clip(null + share * (effect - null), *limits) for share in self._shares
        )

    def whole(self, truth: Truth) -> Truth:
        """With an effect for every treatment."""
        return truth if len(truth.effects) == len(self) else replace(truth, effects=self.effects_at(truth.effect))
