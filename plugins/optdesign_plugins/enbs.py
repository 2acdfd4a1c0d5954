"""The expected net benefit of sampling: the option with the higher posterior net benefit is adopted."""

from sympy import Max, evaluate, exp

from optdesign import Objective, Parameter, expect, hookimpl, named, outcome, posterior, timed, where
from optdesign_plugins.common import cost_per_patient, fixed_cost

SOURCE = "The expected net benefit of sampling, as in the R package voi (Jackson and Heath)"

net_benefit = Parameter(
    "net_benefit",
    "Net benefit of the treatment over the control for one patient: a formula in effect, or in columns of draws",
    label="Net benefit per patient",
)
incidence = Parameter(
    "incidence",
    "Patients a year whom the decision affects",
    label="Patients affected",
    unit="a year",
    positive=True,
)
horizon_years = Parameter(
    "horizon_years", "Years from now for which the decision stands", label="Time horizon", unit="years", positive=True
)
discount_rate = Parameter(
    "discount_rate", "Continuous discount rate, per year", label="Discount rate", default=0.035, range=(0, 1)
)

n = outcome.n
with evaluate(False):
    start = named("years_until_the_result", where(timed, outcome.years, 0))
    years_left = named("years_left", Max(0, horizon_years - start))
    discounted_years = named(
        "discounted_years",
        where(
            discount_rate > 0,
            exp(-discount_rate * start) * (1 - exp(-discount_rate * years_left)) / discount_rate,
            years_left,
        ),
    )
    people = named("later_patients", incidence * discounted_years)
    current = named("value_on_current_evidence", Max(0, expect(net_benefit, "prior")))
    informed = named("value_after_the_trial", Max(0, posterior(net_benefit)))
    trial_cost = named("cost_of_the_trial", fixed_cost * where(n > 0) + cost_per_patient * n)

    enbs = Objective(
        "enbs",
        "What the trial's evidence is worth to later patients, less its cost",
        title="Expected net benefit of sampling",
        unit="currency units",
        maximise=expect(people * informed - trial_cost, "prior") - expect(people, "prior") * current,
        parts={
            "evsi": expect(informed, "prior") - current,
            "evpi": expect(Max(0, net_benefit), "prior") - current,
            "people": expect(people, "prior"),
            "trial_cost": expect(trial_cost, "prior"),
        },
        needs_prior=True,
        source=SOURCE,
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [enbs]
