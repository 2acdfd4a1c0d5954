"""The inputs that a prior makes uncertain besides the effect: their distributions, and how much each matters."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from optdesign.errors import listed
from optdesign.model.priors import BetaPrior
from optdesign.model.uncertainty import Distribution, MixedDistribution
from optdesign.results.result import Result
from optdesign.scoring.assumptions import Assumptions
from optdesign.spec.distributions import NO_CUT
from optdesign.spec.prior_inputs import INPUTS
from optdesign.views.document import Block, TableBlock
from optdesign.words import number

KEYS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "standard deviation"),
    "gamma": ("shape", "scale"),
    "lognormal": ("log-scale mean", "log-scale standard deviation"),
}


def beliefs(assumptions: Assumptions) -> Iterator[tuple[str, str, str]]:
    """Each input's key, its name in words, and its distribution with the range that shows a slip in it."""
    for key, each in assumptions.prior.inputs.items():
        yield key, _name(key), distribution_words(each)


def distribution_words(distribution: Distribution) -> str:
    def shape(each: Distribution) -> str:
        if each.kind == "beta":
            return f"a beta({each.first:.15g}, {each.second:.15g}) distribution"
        first, second = KEYS[each.kind]
        return f"a {each.kind} distribution ({first} {each.first:.15g}, {second} {each.second:.15g})"

    if isinstance(distribution, MixedDistribution):
        parts = [f"{shape(each)} with weight {weight:.12g}" for weight, each in distribution.components]
        name = f"a mixture of {listed(parts)}"
    else:
        name = shape(distribution)
    lower, median, upper = (f"{float(f'{distribution.quantile(at):.3g}'):,.15g}" for at in (0.025, 0.5, 0.975))
    cut = ", cut to its possible values" if distribution.share_cut > NO_CUT else ""
    return f"{name}{cut}, with a median of {median} and a 95% range of {lower} to {upper}"


def payoff_prior(assumptions: Assumptions) -> str:
    """What a formula's posterior starts from, if that is neither [prior] nor the test's own."""
    prior, trial = assumptions.analysis_prior, assumptions.trial
    if prior is None or (trial.analysis.decides and not assumptions.holds_prior):
        return ""
    others = "".join(f"; {name} has {words}" for _, name, words in beliefs(replace(assumptions, stated_prior=prior)))
    return f"{'as planned, ' * assumptions.holds_prior}{prior.description}{others}"


def at_planned_control(assumptions: Assumptions) -> str:
    """A prior's summary on the endpoint's own scale takes the control's level as known."""
    prior, inputs = assumptions.prior, assumptions.trial.inputs
    if isinstance(prior.of_effect, BetaPrior):  # it is on the treated rate itself
        return ""
    levels = [key for key in prior.inputs if inputs[key].of_control and inputs[key].moves_data]
    return "".join(f", if {_name(key)} is as planned" for key in levels)


def input_columns(result: Result, chance: Callable[[float | None], str] = number) -> dict[str, list[str]]:
    """The figures that some input moves, for each row of `uncertain_inputs`."""
    rows, trial, columns = result.uncertain_inputs, result.problem.trial, {}
    if rows and rows[0].assurance is not None and not result.test_is_idle:
        columns["assurance"] = [chance(row.assurance) for row in rows]
    if rows and any(trial.inputs[key].moves_dates for key in rows[-1].held) and trial.timed:
        durations = ["no mean" if row.expected_duration is None else number(row.expected_duration) for row in rows]
        columns[f"expected {trial.enrolment.time_unit}"] = durations
    return columns


def uncertain_input_blocks(
    result: Result, in_words: bool = False, chance: Callable[[float | None], str] = number
) -> list[Block]:
    if not (columns := input_columns(result, chance)):
        return []
    inputs = result.problem.trial.inputs

    def case(held: tuple[str, ...]) -> str:
        if len(held) != 1:
            return "Only the effect uncertain" if held else "As stated"
        name = _name(held[0]) if in_words else held[0]
        return f"With {name} known to be {inputs[held[0]].planned:.6g}"

    rows = list(zip((case(row.held) for row in result.uncertain_inputs), *columns.values(), strict=True))
    return [TableBlock(["Under the prior", *columns], rows, "With and without each uncertain input")]


def input_facts(result: Result) -> Iterator[tuple[str, str]]:
    """The same in short, to follow the assurance as stated."""
    for name, (stated, *others) in input_columns(result).items():
        rows = zip(result.uncertain_inputs[1:], others, strict=True)
        known = "; ".join(f"{cell} with {listed(row.held)} as planned" for row, cell in rows)
        yield ("  or", known) if name == "assurance" else (name.capitalize(), f"{stated} under the prior; {known}")


def _name(key: str) -> str:
    return INPUTS[key].name if key in INPUTS else key  # an endpoint from a plugin may have others
