"""The classic objectives: as few patients, or as short a trial, as the constraints allow."""

from optdesign import Objective, Parameter, characteristic, expect, highest, hookimpl, outcome

SOURCE = "Simon (1989), Optimal two-stage designs for phase II clinical trials"

under = Parameter(
    "under",
    "The scenario: null, alternative, prior, or a true effect",
    label="Scenario for the average",
    default="null",
)

expected_sample_size = Objective(
    "expected_sample_size",
    "Patients enrolled, on average",
    title="Expected sample size",
    unit="{size}",
    minimise=expect(outcome.n, under),
    source=SOURCE,
)
max_sample_size = Objective(
    "max_sample_size",
    "Patients enrolled, at most",
    title="Maximum sample size",
    unit="{size}",
    minimise=characteristic.n_max,
    tie_break=characteristic.expected_n_null,
    source=SOURCE,
)
worst_case_sample_size = Objective(
    "worst_case_sample_size",
    "Patients enrolled, on average, at the true effect that makes them most",
    title="Largest expected sample size over all true effects",
    unit="{size}",
    minimise=highest(outcome.n),
    source="Wason, Mander and Thompson (2012), the delta-minimax design",
)
expected_duration = Objective(
    "expected_duration",
    "Time from the first patient to the analysis that ends the trial, on average",
    title="Expected duration of the trial",
    unit="{time}",
    minimise=expect(outcome.duration, under),
)


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [expected_sample_size, max_sample_size, worst_case_sample_size, expected_duration]
