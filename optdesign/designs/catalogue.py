"""The built-in design families."""

from optdesign.designs.adaptive import AdaptiveFamily
from optdesign.designs.family import Family
from optdesign.designs.fixed import FixedFamily
from optdesign.designs.gehan import GehanFamily
from optdesign.designs.group_sequential.family import GroupSequentialFamily
from optdesign.designs.no_trial import NoTrialFamily
from optdesign.designs.precision import PrecisionFamily
from optdesign.designs.selection import SelectionFamily
from optdesign.designs.simon import SimonFamily
from optdesign.designs.two_stage import TwoStageFamily
from optdesign.hookspecs import hookimpl


@hookimpl
def optdesign_families() -> list[type[Family]]:
    return [
        FixedFamily,
        NoTrialFamily,
        SimonFamily,
        GehanFamily,
        PrecisionFamily,
        SelectionFamily,
        TwoStageFamily,
        GroupSequentialFamily,
        AdaptiveFamily,  # type: ignore[type-abstract]  # its `create` picks a subclass
    ]
