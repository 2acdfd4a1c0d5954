"""Two rates, with success on the posterior chance. Every figure is a sum over the counts of both arms.

The statistic is the normal score of that chance, so the rule is one threshold on treatment for each count on control.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.analysis import TIE, RateAnalysis, RatesByChance, short_probability
from optdesign.model.endpoints.base import BoundaryValue, Endpoint
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.endpoints.exact_rates import ExactRates
from optdesign.model.hypothesis import POSTERIOR, AnalysisPlan, TestSettings
from optdesign.model.looks import Sample
from optdesign.model.rate_posterior import RatePosterior
from optdesign.stats import binomial
from optdesign.stats.exact_tests import Region
from optdesign.tolerances import SEARCH_TOLERANCE

NEGLIGIBLE = 1e-18  # the chance of a count in one arm


class PosteriorRates(ExactRates):
    size_limit = 4_000
    has_many_nulls = False  # its level is that at the planned control rate

    def __init__(self, settings: EndpointSettings, test: TestSettings, plan: AnalysisPlan) -> None:
        super().__init__(settings, test.model_copy(update={"method": None}))
        self.method = POSTERIOR
        # A copy under other true inputs keeps this, and so the rule as planned.
        self.analysis: RateAnalysis = RatesByChance(self, plan)

    def _check_effects(self) -> None:
        Endpoint._check_effects(self)  # it takes a margin

    def region(self, treated: int, control: int, critical: float) -> Region:
        return _region(self.analysis.posterior, treated, control, critical)

    def largest_error(self, sample: Sample, critical: Numbers) -> Array:
        return Endpoint.largest_error(self, sample, critical)

    def critical_value(self, sample: Sample, z: Numbers) -> Numbers:
        def of_one(treated: float, control: float, z: float) -> float:
            if not self.is_countable(treated, control):
                return z
            return _calibrated(self.analysis.posterior, int(treated), int(control), z)

        return np.vectorize(of_one, [float])(sample.n_treatment, sample.n_control, z)

    def observe(self, data: Array, sample: Sample) -> Array:
        return special.ndtri(np.clip(self.analysis.observed_chance(data, sample) - TIE, 0, 1))

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        """Its p-value is the chance of passing the bound at the planned null."""
        p, rule = float(self.largest_error(sample, bound)), f"posterior chance > {special.ndtr(bound):.10g}"
        return BoundaryValue(bound, float(-special.ndtri(p)), p, self.effect_showing(sample, bound), rule)

    def counts_needed(self, sample: Sample, critical: float) -> tuple[int | None, ...]:
        """For each count on control, the fewest responses or the most events on treatment that succeed, if any do."""
        treated = int(sample.n_treatment)
        least = self.region(treated, int(sample.n_control), critical).least.tolist()[:: self.direction]
        return tuple(None if each > treated else each if self.direction > 0 else treated - each for each in least)

    def why_no_z(self) -> str:
        return 'does not take [test] method = "posterior". Use the family fixed or group_sequential.'

    def why_no_free_level(self) -> None:
        return None

    def _test_words(self) -> dict[str, str]:
        return {"test": "posterior rule", "statistic_meaning": ""}


@lru_cache(maxsize=2)
def _table(posterior: RatePosterior, treated: int, control: int) -> Array:
    """Indexed by the counts of the good outcome."""
    step = posterior.endpoint.direction
    return posterior.table(treated, control)[::step, ::step]


@lru_cache(maxsize=12_000)
def _region(posterior: RatePosterior, treated: int, control: int, critical: float) -> Region:
    fails = _table(posterior, treated, control) <= special.ndtr(critical) + TIE
    least = np.where(fails.any(axis=0), treated + 1 - fails[::-1].argmax(axis=0), 0)
    return Region(least.astype(np.int16))


@lru_cache(maxsize=2)
def _ranked(posterior: RatePosterior, treated: int, control: int) -> tuple[Array, Array]:
    """The posterior chances from the highest down, and the type I error of a rule that succeeds down to each."""
    endpoint = posterior.endpoint
    assert isinstance(endpoint, PosteriorRates)
    arms = (treated, endpoint.null), (control, 0.0)
    first, second = (binomial.exactly(np.arange(n + 1), n, endpoint.response_rate(at)) for n, at in arms)
    likely = np.ix_(first > NEGLIGIBLE, second > NEGLIGIBLE)
    chances, weights = (
        _table(posterior, treated, control)[likely].ravel(),
        (first[likely[0]] * second[likely[1]]).ravel(),
    )
    order = np.argsort(-chances)
    return chances[order], np.cumsum(weights[order])


@lru_cache(maxsize=12_000)
def _calibrated(posterior: RatePosterior, treated: int, control: int, z: float) -> float:
    """The least threshold that keeps the level of `z` at the planned null."""
    chances, errors = _ranked(posterior, treated, control)
    failing = chances[min(len(errors) - 1, np.searchsorted(errors, special.ndtr(-z) * (1 + SEARCH_TOLERANCE), "right"))]
    passing = chances[chances > failing + 2 * TIE].min(initial=1.0)
    critical = float(special.ndtri(short_probability(failing, passing)))
    _region(posterior, treated, control, critical)  # while its table is at hand
    return critical
