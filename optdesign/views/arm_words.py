"""Words for a trial of several treatments."""

from collections.abc import Iterator

from optdesign.errors import listed
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.symbols import POWER_PAYOFFS
from optdesign.model.independent_priors import IndependentPriors
from optdesign.model.trial import Trial
from optdesign.results.result import Characteristics
from optdesign.scoring.assumptions import Assumptions

MULTIPLICITY = {
    "dunnett": "Dunnett's method keeps the family-wise type I error within that level, whichever treatments work",
    "bonferroni": "Bonferroni's method divides that level among them, so the family-wise type I error is below it",
    "none": "that level is of each comparison, with no adjustment, so the family-wise type I error is above it",
}


def claim_of(trial: Trial, kind: str) -> str:
    """What one type of power is the chance of, to follow "that"."""
    treatments = trial.treatments
    best, effective = f"treatment {treatments.best}", list(map(str, treatments.effective))
    if not trial.has_test:
        return f"{best} comes out strictly ahead"
    declared = f"declared {trial.endpoint.hypothesis.verdict()}"
    if kind == "conjunctive" and effective[1:]:
        return f"treatments {listed(effective)} are {'all' if effective[2:] else 'both'} {declared}"
    if kind == "disjunctive":
        return f"at least one treatment is {declared}"
    return f"{best} is {declared}{' and is selected' if kind == 'selection' else ''}"


def other_powers(trial: Trial, figures: Characteristics | None) -> list[tuple[str, float]]:
    """The types of power that the size does not rest on."""
    if not (trial.treatments.are_several and trial.has_test):
        return []
    return [(kind, getattr(figures, f"{kind}_power")) for kind in POWER_PAYOFFS if kind != trial.treatments.power_type]


def planned_values(trial: Trial) -> str:
    """Each treatment's value of the endpoint's key, to follow "is"."""
    endpoint, planned = trial.endpoint, trial.treatments.planned
    values = [endpoint.show(each) for each in planned]
    if restated := endpoint.restatement:
        name = restated.key.replace("_treatment", "").replace("_", " ")
        values = [f"{endpoint.show(float(f'{each:.5g}'))} ({name} {endpoint.stated(each):.10g})" for each in planned]
    if len(set(values)) == 1:
        return f"{values[0]} for each treatment"
    return f"{listed(values)} for treatments {'1 and 2' if len(values) == 2 else f'1 to {len(values)}'}"


def in_proportion(trial: Trial) -> str:
    """To follow one effect, which stands for those of all treatments."""
    if not trial.treatments.are_several:
        return ""
    if len(set(trial.treatments.planned)) == 1:
        return ", for each treatment"
    return f", for treatment {trial.treatments.best} and the rest in proportion"


def is_for_each(assumptions: Assumptions) -> bool:
    """Whether each of several treatments follows the prior independently."""
    return isinstance(assumptions.scenario(SCENARIOS["prior"]), IndependentPriors)


def multiplicity(trial: Trial) -> Iterator[str]:
    """For a protocol, after the sentence that gives the level."""
    if trial.treatments.are_several:
        count, method = len(trial.treatments), MULTIPLICITY[trial.treatments.adjustment]
        yield f"Each of the {count} treatments will be compared with the shared control, and {method}."
        if trial.endpoint.method == "t" and trial.treatments.adjustment == "dunnett":
            yield "The variance will be pooled over all arms."
