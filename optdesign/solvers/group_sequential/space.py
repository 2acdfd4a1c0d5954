"""The variables of a search of several looks."""

import numpy as np

from optdesign.designs.group_sequential.family import GroupSequentialFamily
from optdesign.solvers.general.space import Space
from optdesign.solvers.search import Search


class SequentialSpace(Space):
    family: GroupSequentialFamily

    def __init__(self, search: Search, up_to: int) -> None:
        super().__init__(search, up_to)
        self.is_efficacy = np.array([name.startswith("efficacy_") for name in self.names])
        self.is_futility = np.array([name.startswith("futility_") for name in self.names])

    def ranges(self) -> np.ndarray:
        """Each look needs a patient, an event or a cluster of its own."""
        ends, family = super().ranges(), self.family
        fewest = family.count if self.search.trial.enrolment.clusters is None else _filling_step(family)
        ends[0, 0] = np.clip(np.log(fewest), *ends[:, 0])
        return ends


def first_space(search: Search, cheap: int) -> SequentialSpace:
    """With the sizes that the scan suggests, or more if none of those fills every stage."""
    family = search.family
    assert isinstance(family, GroupSequentialFamily)
    if search.up_to(cheap) < (least := int(family.allocation.size(_filling_step(family)))):
        search.extend(2 * least)
    return SequentialSpace(search, search.up_to(cheap))


def _filling_step(family: GroupSequentialFamily) -> int:
    """The step of the allocation from which the shortest stage has a patient or a cluster."""
    return round(1 / float(np.diff(family.timing, prepend=0).min()))
