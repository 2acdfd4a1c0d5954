"""A study's value per unit of burden on its participants. The source gives no formula: this is our reading."""

from sympy import evaluate

from optdesign import Objective, Parameter, expect, hookimpl, named, outcome

study_value = Parameter(
    "study_value", "Worth of showing a real effect", label="Worth of showing a real effect", default=1, range=(0, None)
)
burden_per_patient = Parameter(
    "burden_per_patient",
    "Burden of taking part, for one patient in any arm",
    label="Burden per participant",
    default=1,
    positive=True,
)

with evaluate(False):
    # A false positive is worth nothing.
    discovery = named("discovery", outcome.success * outcome.null_false)
    value = expect(study_value * discovery, "prior")
    burden = expect(burden_per_patient * outcome.n, "prior")

    value_per_burden = Objective(
        "value_per_burden",
        "Expected value of the study per unit of burden on participants",
        title="Expected value per unit of participant burden",
        unit="value per unit of burden",
        maximise=value / burden,
        parts={"projected_value": value, "total_burden": burden},
        source="Our reading of Bacchetti et al. (2005), as Manolache et al. describe it",
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [value_per_burden]
