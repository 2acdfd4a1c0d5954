"""Two extensions of the value of information that Pearce et al. describe in words. The formulas are our reading."""

from sympy import Max, Min, evaluate

from optdesign import Objective, Parameter, best_treatment, expect, hookimpl, named, outcome, timed, where
from optdesign_plugins.common import population
from optdesign_plugins.liu import years_to_launch
from optdesign_plugins.voi import (
    SOURCE,
    enrolled_fraction,
    gain,
    gain_in_trial,
    later_patients,
    trial_cost,
    uptake,
    voi,
)

uptake_from = Parameter(
    "uptake_from", "Effect below which nobody takes an approved treatment", label="Effect at which uptake begins"
)
uptake_to = Parameter(
    "uptake_to", "Effect above which uptake is at its most", label="Effect at which uptake is highest"
)
max_uptake = Parameter(
    "max_uptake", "Largest share of later patients who take it", label="Highest uptake", default=1, range=(0, 1)
)

incidence = Parameter(
    "incidence", "New patients in each year", label="Incidence", unit="patients a year", positive=True
)
exclusivity_years = Parameter(
    "exclusivity_years",
    "Years from the trial's start to exclusivity's end",
    label="Exclusivity at the start of the trial",
    unit="years",
    positive=True,
)

n, success = outcome.n, outcome.success

with evaluate(False):
    within_trial = named("within_trial", gain_in_trial - trial_cost)

    rising_uptake = named(
        "rising_uptake", max_uptake * Min(1, Max(0, (outcome.effect - uptake_from) / (uptake_to - uptake_from)))
    )
    value = expect(gain * later_patients * rising_uptake * success + within_trial, "prior")
    without_trial = Max(0, best_treatment(expect(gain * population * rising_uptake, "prior")))

    voi_uptake = Objective(
        "voi_uptake",
        "Society's expected gain, with uptake that rises with the effect",
        title="Expected net benefit to society, with variable uptake",
        unit="currency units",
        maximise=value,
        baseline=without_trial,
        parts={"value_without_trial": without_trial, "net_gain_of_trial": value - without_trial},
        conditions={**voi.conditions, "uptake_to is above uptake_from": uptake_to > uptake_from},
        needs_prior=True,
        source=f"Our reading of the discussion in {SOURCE}",
    )

    trial_years = named("trial_years", where(timed, outcome.years, n / (enrolled_fraction * incidence)))
    market = named("market", incidence * Max(0, exclusivity_years - trial_years - years_to_launch))
    whole_market = named("whole_market", incidence * Max(0, exclusivity_years - years_to_launch))
    value = expect(gain * market * uptake * success + within_trial, "prior")
    without_trial = Max(0, best_treatment(expect(gain * whole_market * uptake, "prior")))

    voi_exclusivity = Objective(
        "voi_exclusivity",
        "Society's expected gain within a fixed period of exclusivity",
        title="Expected net benefit to society within exclusivity",
        unit="currency units",
        maximise=value,
        baseline=without_trial,
        parts={"value_without_trial": without_trial, "net_gain_of_trial": value - without_trial},
        conditions={"the trial ends within exclusivity_years": trial_years <= exclusivity_years},
        needs_prior=True,
        source=f"Our reading of the discussion in {SOURCE}",
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [voi_uptake, voi_exclusivity]
