"""Fisher's and Barnard's exact tests of two rates. Every figure is a sum over the counts of both arms."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.errors import SpecError
from optdesign.model.endpoints.base import BoundaryValue, Endpoint
from optdesign.model.endpoints.two_rates import TwoRates
from optdesign.model.looks import Sample
from optdesign.stats import exact_tests
from optdesign.stats.exact_tests import Region
from optdesign.stats.laws import Law

CHANCES_PER_TABLE = 5_000


class ExactRates(TwoRates):
    needs_planned_sample = True
    size_limit = exact_tests.LARGEST
    test_work = CHANCES_PER_TABLE
    has_many_nulls = True

    @abstractmethod
    def region(self, treated: int, control: int, critical: float) -> Region:
        """In counts of the good outcome."""

    def is_countable(self, treated: float, control: float) -> bool:
        """False only on a search's way to a design, at a fractional size or past the limit. There z stands in."""
        return treated % 1 == control % 1 == 0 and min(treated, control) > 0 and treated + control <= self.size_limit

    def _check_effects(self) -> None:
        if self.hypothesis.margin is not None:
            raise SpecError(
                f'[test] method = "{self.method}" tests against equal rates, and takes no margin. Use "pooled", whose '
                "exact error rates are shown too."
            )
        super()._check_effects()

    def statistic(self, sample: Sample, effect: Numbers) -> Law:
        return _ExactLaw(self, sample, effect)

    def largest_error(self, sample: Sample, critical: Numbers) -> Array:
        def of_one(treated: float, control: float, critical: float) -> float:
            if not self.is_countable(treated, control):
                return float(special.ndtr(-critical))
            return self.region(int(treated), int(control), critical).size

        return np.vectorize(of_one, [float])(sample.n_treatment, sample.n_control, critical)

    def least_favourable(self, sample: Sample, critical: float) -> Endpoint:
        rate = self.region(int(sample.n_treatment), int(sample.n_control), critical).worst_rate
        return self.copy_with(
            settings=self.settings.model_copy(update={"p0": rate if self.direction > 0 else 1 - rate})
        )

    def effect_showing(self, sample: Sample, statistic: float) -> float | None:
        """That of the least favourable count on treatment that succeeds, with control at its nearest to the plan."""
        counts = np.arange(int(sample.n_treatment) + 1)
        passing = counts[self._passes(sample, statistic, counts, np.round(self.reference * sample.n_control))]
        return min((self.effect_at(count / counts[-1]) for count in passing), default=None)

    def arm_totals(self, sample: Sample, effect: float) -> None:
        return None

    def why_no_z(self) -> str:
        return (
            f'does not take [test] method = "{self.method}", which is for fixed designs. Use "pooled", whose exact '
            "error rates are shown too."
        )

    def why_two_arms_only(self, adjustment: str) -> str:
        return (
            f'[test] method = "{self.method}", which takes two arms only. Use method = "continuity", or set arms = 2.'
        )

    def why_no_free_level(self) -> str | None:
        return f'[test] alpha = "free" does not fit method = "{self.method}". Give the level, or use "pooled".'

    def why_no_clusters(self) -> str:
        return f'does not fit [test] method = "{self.method}", which needs independent patients. Use "pooled".'


class _ExactLaw(NamedTuple):
    endpoint: ExactRates
    sample: Sample
    effect: Numbers

    def above(self, value: Numbers) -> Array:
        return self.tails(value)[1]

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        endpoint, sample = self.endpoint, self.sample
        tails = np.array(endpoint.z_law(sample, self.effect).tails(value))
        rates = endpoint.response_rate(self.effect), endpoint.response_rate(0.0)
        tests = np.broadcast_arrays(sample.n_treatment, sample.n_control, value)
        # One row for each test, with all the true effects at which it is wanted.
        effects = tails.shape[-1] if tails.ndim > 1 and tests[0].shape[-1:] in ((), (1,)) else 1
        rows = [np.broadcast_to(each, tails.shape[1:]).reshape(-1, effects) for each in (*tests, *rates)]
        by_row = tails.reshape(2, -1, effects)
        for index, (treated, control, critical) in enumerate(
            zip(*(each[:, 0].tolist() for each in rows[:3]), strict=True)
        ):
            if endpoint.is_countable(treated, control):
                region = endpoint.region(int(treated), int(control), critical)
                by_row[:, index] = region.chances(int(treated), rows[3][index], rows[4][index])
        below, above = np.minimum(1.0, by_row.reshape(tails.shape))
        return below, above

    def log_likelihood(self, value: Numbers) -> Array:
        raise NotImplementedError("no design goes on from an exact test of two rates")


class Fisher(ExactRates):
    def region(self, treated: int, control: int, critical: float) -> Region:
        return exact_tests.fisher_region(treated, control, critical)

    def observe(self, data: Array, sample: Sample) -> Array:
        sizes = sample.n_treatment, sample.n_control
        treated, control = (count if self.direction > 0 else n - count for count, n in zip(data, sizes, strict=True))
        return exact_tests.fisher_z(treated, sizes[0], control, sizes[1])

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        found = super().at_bound(sample, bound, above)
        return found._replace(rule=f"Fisher's p <= {found.p:.5g}")

    def success_rule(self, sample: Sample, critical: float) -> str:
        return (
            f"the one-sided p-value of Fisher's exact test, for a {self.better} rate on treatment, is at most "
            f"{special.ndtr(-critical):.5g}"
        )

    def _test_words(self) -> dict[str, str]:
        return {
            "test": "Fisher's exact test",
            "source": "Fisher (1935) for the test",
            "test_details": "with the type I error at its largest over the common rate",
            "statistic_meaning": "",
            "two_sided": "run as one side at half the level, and not by the usual two-sided p-value that sums all "
            "tables no more likely than the one observed",
        }


class Barnard(ExactRates):
    def region(self, treated: int, control: int, critical: float) -> Region:
        return exact_tests.barnard_region(treated, control, critical)

    def critical_value(self, sample: Sample, z: Numbers) -> Numbers:
        def of_one(treated: float, control: float, z: float) -> float:
            return (
                exact_tests.barnard_threshold(int(treated), int(control), z)
                if self.is_countable(treated, control)
                else z
            )

        return np.vectorize(of_one, [float])(sample.n_treatment, sample.n_control, z)

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        return super().at_bound(sample, bound, above)._replace(rule=f"z > {bound:.12g}")

    def success_rule(self, sample: Sample, critical: float) -> str:
        """In full, since two tables can have nearly the same z."""
        return f"the pooled z, which is positive where the treatment does better, exceeds {critical:.12g}"

    def _test_words(self) -> dict[str, str]:
        return {
            "test": "Barnard's exact test",
            "source": "Barnard (1947) for the test, with the statistic of Suissa and Shuster (1985)",
            "test_details": "on the pooled z, with the type I error at its largest over the common rate",
            "two_sided": "run as one side at half the level, and not by the usual two-sided p-value of the absolute z",
        }
