"""What the group-sequential families on a z and on a count have in common."""

from collections.abc import Sequence

from optdesign.designs.family import Family
from optdesign.designs.group_sequential.settings import GroupSequentialSettings


class BoundaryFamily(Family):
    """A family whose settings name a boundary for efficacy and one for futility."""

    name = "group_sequential"
    Settings = GroupSequentialSettings
    settings: GroupSequentialSettings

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
        return not {self.settings.efficacy.name, self.settings.futility.name}.isdisjoint({"posterior", "predictive"})

    @property
    def level_sets_stops(self) -> bool:
        return self.settings.efficacy.name != "none" or self.settings.binding_futility
