"""A running trial at one look, for a data monitoring committee."""

from collections.abc import Iterator

from optdesign.designs.one_arm import counted_noun
from optdesign.designs.rule import LookBounds
from optdesign.results.interim import Interim, ResultAtLook
from optdesign.views.boundary_view import boundary_blocks, chance
from optdesign.views.document import Block, Facts, Heading, Paragraph, TableBlock
from optdesign.views.result_view import setting_blocks, warning_blocks
from optdesign.views.rule_tables import count_stops
from optdesign.views.rule_words import which_way
from optdesign.views.trial_words import at_null
from optdesign.words import number, with_article

DECISIONS = {
    None: "the bounds in force",
    "continue": "go on",
    "efficacy": "stop with success",
    "futility": "stop for futility",
    "harm": "stop for harm",
    "success": "the trial succeeds",
    "failure": "the trial fails",
}
FOR_TREATMENT = {
    "better": "declare it better",
    "continue": "go on",
    "drop": "drop it",
    "stop": "not shown to be better",
    "out": "dropped earlier",
}


def interim_blocks(result: ResultAtLook) -> list[Block]:
    interim, table = result.interim, result.interim.boundaries
    advised = " (not binding)" if interim.decision == "futility" and not table.futility_binds else ""
    where = f"Look {interim.look}, {'the final' if interim.final else 'an interim'} analysis"
    blocks = setting_blocks(result.problem)
    blocks += [Heading(f"{where}: {DECISIONS[interim.decision]}{advised}"), Facts(list(_facts(interim)))]
    if interim.treatments is not None:
        rows = [
            [str(arm), FOR_TREATMENT[each.decision], number(each.observed_z), number(each.observed_effect)]
            for arm, each in enumerate(interim.treatments, 1)
        ]
        header = ["Treatment", "decision", "z", f"observed {table.trial.endpoint.wording.quantity}"]
        blocks.append(TableBlock(header, rows, "Each treatment against the control", 2))
    if interim.conditional_power is not None:
        blocks.append(_chances(result))
    blocks += boundary_blocks(table)
    if interim.reached is not None:
        blocks.append(Paragraph("The level holds only if no look was timed by the results so far."))
    return [*blocks, *warning_blocks(result.warnings)]


def _facts(interim: Interim) -> Iterator[tuple[str, str]]:
    trial, share = interim.boundaries.trial, f"{interim.information:.1%} of the planned information"
    if interim.reached is None:
        yield "Reached", f"{share}, taken to be as planned"
    else:
        yield "Reached", f"{number(interim.reached[-1])} {trial.counted_name}, {share}"
    if interim.posterior is not None:
        yield "Posterior", f"a chance of {chance(interim.posterior)} that the null is false"
    if interim.responses is not None:
        yield from _count_facts(interim, interim.responses)
        return
    if interim.observed_z is not None:
        yield "Observed", f"{'the largest ' if interim.treatments else ''}z = {interim.observed_z:g} {which_way(trial)}"
    if interim.observed_effect is not None:
        yield "That is", f"{with_article(trial.endpoint.wording.quantity)} of about {number(interim.observed_effect)}"
    elif interim.observed_z is not None:
        yield "Check", "no result of this size gives that z, if the control arm is as planned"
    harm = next((row.z for row in interim.boundaries if (row.analysis, row.bound) == (interim.look, "harm")), None)
    sides = (
        ("harm if z <", harm),
        ("futility if z <", interim.futility_bound),
        ("success if z >", interim.efficacy_bound),
    )
    yield "Bounds", "; ".join(f"{rule} {z:z.4f}" for rule, z in sides if z is not None) or "none at this look"


def _count_facts(interim: Interim, responses: int) -> Iterator[tuple[str, str]]:
    trial, n = interim.boundaries.trial, round(interim.n or 0)
    analysed, noun = int(trial.enrolment.analysed(n)), counted_noun(trial)
    yield "Observed", f"{noun} in {responses:,} of {analysed:,}, a rate of {number(interim.observed_effect)}"
    below = None if interim.futility_bound is None else interim.futility_bound + 1
    sides = zip(("futility", "success"), count_stops(trial, LookBounds(below, interim.efficacy_bound), n), strict=True)
    yield (
        "Bounds",
        "; ".join(f"{side} if {noun} are {counts}" for side, counts in sides if counts) or "none at this look",
    )


def _chances(result: ResultAtLook) -> TableBlock:
    interim = result.interim
    rows = [
        ("Conditional power", "with the planned effect", interim.conditional_power),
        ("", "with the observed effect", interim.conditional_power_observed),
        ("", at_null(interim.boundaries.trial), interim.conditional_error),
        ("Predictive power", "with a flat prior", interim.predictive_power_flat),
    ]
    if result.problem.assumptions.stated_prior is not None:
        rows.append(("", "with the stated prior", interim.predictive_power))
    caption = "The chance of success from here"
    if interim.treatments is not None:
        verdict = interim.boundaries.trial.endpoint.hypothesis.verdict()
        rows, caption = rows[:3], f"The chance from here that any treatment is declared {verdict}"
    if interim.decision == "futility":
        caption += ", if the futility rule is set aside"
    return TableBlock(["Measure", "taken", "chance"], [[*words, chance(value)] for *words, value in rows], caption, 2)
