"""Which class a binary endpoint is."""

from optdesign.errors import SpecError
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.binary import Binary
from optdesign.model.endpoints.case_split import CaseSplit
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.endpoints.exact_rates import Barnard, Fisher
from optdesign.model.endpoints.one_rate import OneRate
from optdesign.model.endpoints.rate_ratio import RATIO_METHODS, RatioOfRates
from optdesign.model.endpoints.two_rates import TwoRates
from optdesign.model.hypothesis import TestSettings

EXACT: dict[str | None, type[TwoRates]] = {"fisher": Fisher, "barnard": Barnard}


class AnyRate(Binary):
    methods = (*TwoRates.methods, *OneRate.methods)

    @classmethod
    def create(cls, settings: EndpointSettings, test: TestSettings) -> Endpoint:
        if getattr(settings, "case_split", None):
            if settings.arms != 1 or settings.better != "lower" or getattr(settings, "p0", None) is None:
                raise SpecError(
                    '[endpoint] case_split needs arms = 1, better = "lower" and p0, the share of cases on treatment '
                    "under the null. Set those, or remove it."
                )
            return CaseSplit(settings, test)
        if test.margin_scale == "ratio" and settings.arms > 1 and test.method in RATIO_METHODS:
            if getattr(settings, "p0", None) is None:
                raise SpecError("[endpoint] needs p0: the control or historical rate.")
            return RatioOfRates(settings, test)
        return (OneRate if settings.arms == 1 else EXACT.get(test.method, TwoRates))(settings, test)
