"""Value of information: society's expected gain over treating everyone with the control."""

from sympy import Max, evaluate

from optdesign import Objective, Parameter, best_treatment, expect, hookimpl, named, outcome, over_treated, where
from optdesign_plugins.common import cost_per_patient, fixed_cost, population

SOURCE = "Pearce et al. (2018), Value of information methods to design a clinical trial in a small population"

enrolled_fraction = Parameter(
    "enrolled_fraction",
    "Share of patients who join the trial while it runs",
    label="Share of new patients who join the trial",
    range=(0, 1),
    positive=True,
)
treatment_cost = Parameter(
    "treatment_cost",
    "Extra cost, or harm, of giving one patient the new treatment",
    label="Extra cost of the treatment, per patient",
)
value_per_unit = Parameter(
    "value_per_unit",
    "Worth of one unit of effect in one patient",
    label="Worth of one unit of effect, per patient",
    default=1,
)
uptake = Parameter(
    "uptake",
    "Share of later patients who take an approved treatment",
    label="Uptake after approval",
    default=1,
    range=(0, 1),
)

n = outcome.n
with evaluate(False):
    gain = named("gain", value_per_unit * outcome.effect - treatment_cost)
    later_patients = named("later_patients", population - n / enrolled_fraction)
    trial_cost = named("trial_cost", cost_per_patient * n + fixed_cost * where(n > 0))
    gain_in_trial = over_treated(gain) * outcome.n_treatment

    value = expect(gain * later_patients * uptake * outcome.success + gain_in_trial - trial_cost, "prior")
    value_without_trial = Max(0, best_treatment(expect(gain * population * uptake, "prior")))

    voi = Objective(
        "voi",
        "Society's expected gain over treating everyone with the control",
        title="Expected net benefit to society",
        unit="currency units",
        maximise=value,
        baseline=value_without_trial,
        parts={"value_without_trial": value_without_trial, "net_gain_of_trial": value - value_without_trial},
        conditions={
            "the trial enrols no more than enrolled_fraction of the population": n <= enrolled_fraction * population
        },
        needs_prior=True,
        source=SOURCE,
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [voi]
