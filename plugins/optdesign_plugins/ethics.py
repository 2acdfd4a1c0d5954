"""Global ethics: quality-of-life years summed over everyone who has the disease."""

from sympy import evaluate

from optdesign import Objective, Parameter, best_treatment, expect, hookimpl, named, outcome, over_treated, timed, where
from optdesign_plugins.common import accrual_rate, population

harm_probability = Parameter(
    "harm_probability",
    "Chance that the new treatment harms a patient",
    label="Probability of harm from the treatment",
    range=(0, 1),
)
qol_disease = Parameter("qol_disease", "Quality of life with the disease", label="Quality of life with the disease")
qol_treated = Parameter(
    "qol_treated",
    "Quality of life after responding to the new treatment",
    label="Quality of life after a response to the treatment",
)
qol_harm = Parameter(
    "qol_harm",
    "Quality of life added by harm during the therapy; usually negative",
    label="Change in quality of life from harm",
)
qol_control = Parameter(
    "qol_control",
    "Quality of life while responding to the control",
    label="Quality of life during a response to the control",
)
life_expectancy = Parameter(
    "life_expectancy",
    "Years of life left at the start of the trial",
    label="Life expectancy",
    unit="years",
    positive=True,
)
therapy_duration = Parameter(
    "therapy_duration", "Years that the therapy takes", label="Duration of therapy", unit="years", range=(0, None)
)
under = Parameter(
    "under",
    "The scenario: null, alternative, prior, or a true effect",
    label="Scenario for the average",
    default="alternative",
)

n, n_treatment, n_control = outcome.n, outcome.n_treatment, outcome.n_control
p_treatment, p_control, success = outcome.p_treatment, outcome.p_control, outcome.success

with evaluate(False):
    duration = named("duration", where(timed, outcome.years, n / accrual_rate + therapy_duration))
    wait = named("wait", where(timed, (duration - therapy_duration) / 2, n / accrual_rate / 2))
    harm = named("harm", harm_probability * qol_harm * therapy_duration)

    treated_patient = named(
        "treated_patient",
        p_treatment * (qol_treated * (life_expectancy - wait) + qol_disease * wait)
        + (1 - p_treatment) * qol_disease * life_expectancy
        + harm,
    )
    control_patient = named(
        "control_patient",
        p_control * (qol_control * therapy_duration + qol_disease * (duration - therapy_duration))
        + (1 - p_control) * qol_disease * duration,
    )
    qol_if_adopted = named("qol_if_adopted", p_treatment * qol_treated + (1 - p_treatment) * qol_disease)
    after_success = named("after_success", qol_if_adopted * (life_expectancy - duration - therapy_duration) + harm)
    after_failure = named("after_failure", qol_disease * (life_expectancy - duration))

    individual = expect(n_treatment * over_treated(treated_patient) + n_control * control_patient, under)
    collective = expect(
        (population - n) * qol_disease * duration
        + (population - n_treatment) * (success * after_success + (1 - success) * after_failure),
        under,
    )

    global_ethics = Objective(
        "global_ethics",
        "Quality-of-life years of everyone who has the disease",
        title="Quality-of-life years of all patients",
        unit="quality-of-life years",
        maximise=individual + collective,
        baseline=expect(population * qol_disease * life_expectancy, under),
        parts={"individual": individual, "collective": collective},
        conditions={
            "the trial enrols no more than the population": n <= population,
            "the trial and the therapy end within life_expectancy": duration + therapy_duration <= life_expectancy,
            "a response is good, so p1 is above p0": best_treatment(expect(p_treatment - p_control, "alternative")) > 0,
        },
        source="De Capitani and De Martini, Optimal Ethical Balance for Phase III Trials Planning",
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [global_ethics]
