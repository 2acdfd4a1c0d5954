"""The classic objectives: as few patients as the constraints allow."""

from optdesign import Objective, Parameter, characteristic, expect, hookimpl, outcome

SOURCE = "Simon (1989), as presented in course notes on phase II and III trials"

under = Parameter("under", "The scenario: null, alternative, prior, or a true effect", default="null")

expected_sample_size = Objective(
    "expected_sample_size",
    "Patients enrolled, on average",
    minimise=expect(outcome.n, under),
    source=SOURCE,
)
max_sample_size = Objective(
    "max_sample_size",
    "Patients enrolled, at most",
    minimise=characteristic.n_max,
    tie_break=characteristic.expected_n_null,
    source=SOURCE,
)


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [expected_sample_size, max_sample_size]
