"""Health gained, against money and against risk. The source names these models only: the formulas are our reading."""

from sympy import Expr, Max, evaluate

from optdesign import Objective, Parameter, expect, hookimpl, named, outcome, over_treated, timed, where
from optdesign_plugins.common import accrual_rate, population
from optdesign_plugins.ethics import life_expectancy
from optdesign_plugins.liu import SOURCE, cost

health_per_unit = Parameter(
    "health_per_unit",
    "Health that one unit of effect gives one patient",
    label="Health gained per unit of effect",
    default=1,
    positive=True,
)
side_effects = Parameter(
    "side_effects",
    "Health that the new treatment costs each patient",
    label="Health lost to side effects, per patient",
    range=(0, None),
)
trial_harm = Parameter(
    "trial_harm",
    "Health that taking part costs a patient in any arm",
    label="Health lost by taking part, per patient",
    default=0,
    range=(0, None),
)

n, n_treatment, n_control, success = outcome.n, outcome.n_treatment, outcome.n_control, outcome.success
fits_population = {"the trial enrols no more than the population": n <= population}


def total(each: Expr, later: Expr) -> Expr:
    """For those treated in the trial, each by their own arm, and for `later` patients on the selected treatment."""
    return n_treatment * over_treated(each) + later * each


with evaluate(False):
    health_change = named("health_change", health_per_unit * outcome.effect)
    good = named("good", Max(0, health_change))
    harm = named("harm", side_effects + Max(0, -health_change))

    # Any success brings the treatment into use, so a false positive spreads its harm.
    treated_later = named("treated_later", success * (population - n))
    benefit = expect(total(good, treated_later), "prior")
    risk = expect(total(harm, treated_later) + n * trial_harm, "prior")
    health_gained = expect(total(health_change - side_effects, treated_later) - n * trial_harm, "prior")
    expected_cost = expect(cost, "prior")

    # After a success the controls switch to the treatment, for the share of their lives that is left.
    life_spent = where(timed, outcome.years / life_expectancy, n / (accrual_rate * life_expectancy))
    life_left = named("life_left", Max(0, 1 - life_spent))
    switched = named("switched", success * n_control * life_left)
    # Totals over the mean size: a participant is more likely to be in a trial that goes on than in one that stops.
    participants = named("participants", expect(n, "prior"))
    own_benefit = expect(total(good, switched), "prior") / participants
    own_risk = expect(total(harm, switched) + n * trial_harm, "prior") / participants

    health_per_cost = Objective(
        "health_per_cost",
        "Expected health gained per unit of money spent on the trial",
        title="Expected health gain per unit of cost",
        unit="health per currency unit",
        maximise=health_gained / expected_cost,
        parts={"health_gained": health_gained, "expected_cost": expected_cost},
        conditions=fits_population,
        source=f"Our reading of the health-economic model in {SOURCE}",
    )
    population_benefit_risk = Objective(
        "population_benefit_risk",
        "Health benefit per unit of health risk, for all patients",
        title="Benefit-risk ratio for all patients",
        unit="times the risk",
        maximise=benefit / risk,
        parts={"benefit": benefit, "risk": risk},
        conditions=fits_population,
        source=f"Our reading of the ethical model in {SOURCE}",
    )
    personal_benefit_risk = Objective(
        "personal_benefit_risk",
        "Health benefit per unit of health risk, for one participant",
        title="Benefit-risk ratio for a participant",
        unit="times the risk",
        maximise=own_benefit / own_risk,
        parts={"benefit": own_benefit, "risk": own_risk},
        source=f"Our reading of the personal model in {SOURCE}",
    )

    # For formulas that build on these, in a trial of one treatment.
    treated = named("treated", n_treatment + treated_later)
    exposed = named("exposed", n_treatment + switched)


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [health_per_cost, population_benefit_risk, personal_benefit_risk]
