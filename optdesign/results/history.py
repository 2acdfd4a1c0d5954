"""What `historical` returns."""

from dataclasses import asdict, dataclass
from typing import Any

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.storage.to_json import FORMAT, plain
from optdesign.spec.reading.study_table import Study


@dataclass(frozen=True)
class Beta:
    a: float
    b: float


@dataclass(frozen=True)
class UncertainSpread:
    """What a logit-normal model makes of the studies. Each `lower` and `upper` bound a central 95% interval.

    `sd` is the posterior median of the between-study sd of the true rates, and `logit_sd` that of their logits.
    The `predictive` figures are those of a new study's true rate.
    """

    sd: float
    sd_lower: float
    sd_upper: float
    logit_sd: float
    logit_sd_lower: float
    logit_sd_upper: float
    predictive_mean: float
    predictive_sd: float
    predictive_lower: float
    predictive_upper: float


@dataclass(frozen=True)
class ControlPrior:
    """A new study's rate as a mixture of betas, with a vague component of the weight `robust`.

    `p0` is the table to give as `inputs.p0` of [analysis_prior], and `patients` is what it is worth.
    """

    p0: dict[str, Any]
    robust: float
    patients: float


@dataclass(frozen=True)
class FalsePositives:
    """The chance that the design, whose `rule` assumes `p0`, calls a treatment with no effect a success.

    As `planned`, the rate is p0. Otherwise it varies by the between-study spread, around p0 or the studies' mean.
    With a `margin`, the treatment's rate lies that far from it, at the edge of the null hypothesis.
    The `predictive` two allow for the uncertain spread: the rate is a new study's, or that moved to a mean of p0.
    """

    rule: str
    p0: float
    planned: float
    around_p0: float | None
    around_mean: float | None
    margin: float | None = None
    predictive: float | None = None
    predictive_around_p0: float | None = None


@dataclass(frozen=True, repr=False)
class HistoricalRates(Displayed):
    """`mean` counts each study once, and `pooled_rate` each patient.

    `between_study_sd` is the root of `observed_variance` less `sampling_variance`, or 0. `beta` has that mean and sd.
    These take the spread as known, and `uncertain_spread` does not.
    """

    mean: float
    between_study_sd: float
    pooled_rate: float
    observed_variance: float
    sampling_variance: float
    beta: Beta | None
    studies: tuple[Study, ...]
    false_positive_rate: FalsePositives | None
    warnings: tuple[ResultWarning, ...]
    uncertain_spread: UncertainSpread | None = None
    control_prior: ControlPrior | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"format": FORMAT, **plain(asdict(self))}

    def __repr__(self) -> str:
        return f"<History of {len(self.studies)} studies: mean {self.mean:.4g}, sd {self.between_study_sd:.4g}>"
