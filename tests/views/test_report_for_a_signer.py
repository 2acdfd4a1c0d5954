"""A report claims only what was done, and needs no edits before it is signed."""

import math
import re
from dataclasses import replace

import pytest
from scipy import stats
from support import ROOT, example, one_arm

import optdesign
from optdesign.errors import ResultWarning
from optdesign.results.simulation import Estimate
from optdesign.studies.single_stages import other_assumptions
from optdesign.views.document import TableBlock
from optdesign.views.enrolment_words import _entered, counts_in_turn
from optdesign.views.report import alternatives
from optdesign.views.report.outline import report_document
from optdesign.views.report.phrases import percent, without_advice
from optdesign.views.report.protocol import protocol_paragraph
from optdesign.views.report.references import WORKS, references
from optdesign.views.report.summary import summary

MEANS = {
    "endpoint": {"type": "normal", "delta": 2, "sd": 5},
    "test": {"alpha": 0.025},
    "constraints": {"min_power": 0.8},
}
SPENDING = {"family": "group_sequential", "looks": 2, "efficacy": "pocock_spending"}


def per_arm(delta, sd, power):
    return math.ceil(2 * (sd * (stats.norm.isf(0.025) + stats.norm.ppf(power)) / delta) ** 2)


def tables(blocks):
    return [block for block in blocks if isinstance(block, TableBlock)]


def words(report):
    """Of the whole document, without drawing its plots."""
    found = []
    for block in (block for section in report_document(report._data).sections for block in section.blocks):
        rows = [block.header, *block.rows] if isinstance(block, TableBlock) else getattr(block, "pairs", ())
        found += [getattr(block, "text", ""), *getattr(block, "items", ()), *map(" | ".join, rows)]
    return "\n".join(found)


@pytest.fixture(scope="module")
def spending():
    return optdesign.report(MEANS | {"design": SPENDING}, runs=200)


def test_a_boundary_that_was_given_is_cited_and_not_said_to_be_chosen(spending):
    _, size, _, reasons = spending.paragraph.split("\n\n")
    assert "recomputed from the spending function, at the information actually reached" in size
    assert "the form of the efficacy boundary were set in advance" in reasons and "among" not in reasons
    assert "Lan and DeMets (1983) for the efficacy boundary" in reasons
    (listed,) = report_document(spending._data).sections[-1].blocks
    assert listed.items == [WORKS["Lan and DeMets (1983)"]]


def test_every_work_that_the_code_cites_is_in_the_references_and_no_other():
    files = [*(ROOT / "optdesign").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    code = "".join(each.read_text() for each in files if each.name != "references.py")
    assert references(code)[0].items == list(WORKS.values())
    for key in WORKS:
        code = code.replace(key, "")
    assert not re.findall(r"[a-z.] \((?:19|20)\d\d\)", code)


@pytest.mark.parametrize(
    ("spec", "cited"),
    [
        (MEANS | {"design": SPENDING | {"futility": "pocock_spending"}}, "Pampallona, Tsiatis and Kim (2001)"),
        (example("predictive-futility"), "Lee and Liu (2008) for the futility"),
        (example("predictive-futility"), "Spiegelhalter, Freedman and Parmar (1994) for the posterior rule"),
        (example("adaptive-rate"), "Englert and Kieser (2013)"),
    ],
)
def test_a_rule_cites_its_own_method(spec, cited):
    assert cited in protocol_paragraph(optdesign.solve(spec))


def test_one_stage_is_sized_for_the_trials_own_power_and_not_said_to_have_its_looks(spending):
    table = tables(alternatives.conventional(spending._data))[0]
    assert table.rows[0][2] == str(2 * per_arm(2, 5, spending.result.characteristics.power))
    assert table.rows[-1][0] == "Meets the requirements, the plan of analyses aside"


def test_the_sizes_and_powers_under_other_assumptions_are_those_of_the_formula():
    found, n = other_assumptions(optdesign.solve(MEANS), 60), per_arm(2, 5, 0.8)
    for each, (delta, sd) in zip(found, [(2, 5), (1.6, 5), (2.4, 5), (2, 4), (2, 6)], strict=True):
        assert each.needed.n_max == 2 * per_arm(delta, sd, 0.8)
        assert each.power == pytest.approx(stats.norm.cdf(delta / sd * (n / 2) ** 0.5 - stats.norm.isf(0.025)))


def test_the_sizes_of_a_design_with_looks_are_of_its_own_kind(spending):
    inflation = 1.1225  # of two looks with this spending, at 80% power
    for each, (delta, sd) in zip(spending._data.what_if, [(2, 5), (1.6, 5), (2.4, 5), (2, 4), (2, 6)], strict=True):
        assert each.needed.is_staged
        assert each.needed.n_max == pytest.approx(2 * inflation * per_arm(delta, sd, 0.8), abs=2.5)
    assert tables(alternatives.what_if(spending._data))[0].header[-1] == "Maximum size for 80% power"


def test_the_vaccine_trial_counts_cases_and_is_set_beside_one_stage_with_its_own_errors():
    report = optdesign.report(example("vaccine"), runs=200)
    text, figures = words(report), report.result.characteristics
    assert text.count("patient") == 1 and "does not set the number of patients" in text
    assert "53 or fewer of the 164 cases are on treatment" in text and "rate ratios of 0.4 and 0.7" in text
    assert "28.5714" not in text and "28.571% (in full, 0.285714285714286)" in text
    assert not re.search("requirement|no effect|single-arm|enrol", text)

    def power(cases):
        most = stats.binom.ppf(figures.alpha, cases, 7 / 17) - 1
        return stats.binom.cdf(most, cases, 2 / 7)

    assert report._data.same_power.result.design.n_max == next(n for n in range(1, 200) if power(n) >= figures.power)


def test_two_stages_of_cases_enrol_nobody():
    endpoint = {"type": "binary", "arms": 1, "case_split": True, "better": "lower", "p0": 0.5, "p1": 0.2}
    text = words(optdesign.report(MEANS | {"endpoint": endpoint, "design": {"family": "simon"}}, runs=200))
    assert "will wait for 10 cases" in text and "nrol" not in text


@pytest.mark.parametrize("change", [{"endpoint.arms": 2}, {"enrolment.dropout": 0.1}])
def test_a_split_of_cases_has_no_second_arm_and_no_enrolment(change):
    with pytest.raises(optdesign.SpecError, match="case_split"):
        optdesign.evaluate(example("vaccine", change))


def test_the_short_report_has_every_rule_that_its_text_refers_to():
    rules = [{"responses": count, "action": "continue", "n2": 10 + count, "r": 22} for count in range(21)]
    text = words(optdesign.report(one_arm(0.4, 0.6, 0.05, "adaptive", design={"rules": rules}), runs=200))
    assert text.count("| continue |") == 21 and "appendix" not in text


def test_picking_a_winner_claims_no_level_and_no_conventional_trial():
    spec = {"endpoint": {"type": "binary", "arms": 2, "p1": [0.2, 0.4]}, "design": {"family": "selection", "n": 40}}
    assert not re.search("level|conventional|false success", words(optdesign.report(spec, runs=200)))


def test_several_arms_keep_success_apart_from_their_power_and_say_that_futility_binds():
    report = optdesign.report(example("tailor", {"design.n": 318, "design.keep": 1}), runs=200)
    text, figures = words(report), report.result.characteristics
    assert figures.disjunctive_power > figures.power + 0.01
    assert f"for treatments 1 to 3 | {percent(figures.disjunctive_power)} |" in text
    assert "futility rule is binding" in text and "no more than 1 of the treatments kept" in text


@pytest.mark.parametrize(("effect", "treated"), [({"p1": 0.15}, [0.09, 0.21]), ({"risk_ratio": 0.5}, [0.12, 0.18])])
def test_another_control_rate_keeps_the_effect_as_it_was_stated(effect, treated):
    result = optdesign.solve(MEANS | {"endpoint": {"type": "binary", "p0": 0.3, **effect}})
    planned = [each.trial.endpoint.planned for each in other_assumptions(result, 60)]
    assert planned == pytest.approx([0.15, 0.18, 0.12, *treated])


@pytest.mark.parametrize(
    ("objective", "settings", "name"),
    [("optimal", {}, "the optimal"), ("minimax", {}, "the minimax"), ("optimal", {"design.n1": 20}, "a")],
)
def test_simons_design_is_named_only_where_it_is_his(objective, settings, name):
    text = protocol_paragraph(optdesign.solve(example("simon", settings), objective=objective))
    assert f"with {name} Simon two-stage design." in text and "Simon (1989)" in text


def test_a_cluster_trial_leads_with_its_clusters_and_gives_no_keys():
    report = optdesign.report(example("nursing-homes"), runs=200)
    figures, *blocks = summary(report._data)
    assert figures.pairs[0] == ("30", "clusters (15 per arm)") and "will enrol 30 clusters" in report.paragraph
    assert "under [" in report.result.warnings[0].message
    assert blocks[1].text.endswith("it needs 32 clusters, or 2,080 patients.")


def test_a_staged_cluster_trial_with_dropout_counts_whole_patients():
    tables = {"clusters": {"size": 31, "icc": 0.05}, "enrolment": {"dropout": 0.15}}
    report = optdesign.report(MEANS | tables | {"design": SPENDING | {"n": 1240}}, runs=200)
    assert "results of the first 20 clusters (620 patients) decide" in words(report)
    assert "leaves 1,054 patients" in report.paragraph and "(527 evaluable)" in report.paragraph


def test_a_report_says_what_each_requirement_costs():
    value = {"objectives": {"value": {"maximise": "expect(500*success - n, alternative)"}}}
    text = words(optdesign.report(MEANS | value | {"constraints": {"min_power": 0.95}}, runs=200, explain=True))
    free = optdesign.solve(MEANS | value | {"constraints": {}}).design.n_max
    assert f"a power of at least 95% binds. Without it the best design has a size of {free}," in text


def test_a_simulated_figure_that_differs_is_printed(spending):
    simulated = {**spending.result.simulated, "power": Estimate(0.75, 0.0031, 0.8, False)}
    data = replace(spending._data, result=replace(spending.result, simulated=simulated))
    assert tables(summary(data))[0].rows == [["Power", "80%", "75%", "0.31%"]]
    assert "In 200 simulated trials, the power is 75%." in protocol_paragraph(data.result)
    assert not tables(summary(spending._data)) and "simulated" not in spending.paragraph


@pytest.mark.parametrize(
    ("finding", "advice"),
    [
        ("The figures rest on a guess.", "For the real ones, run optdesign simulate."),
        ("It has a power of 0.78. It needs about 32 clusters.", 'Set method = "t" under [test]. Or write n = 80.'),
        ("Every trial has stopped by analysis 2.", "Drop the later looks, or widen the bounds."),
        ("The size is held down by a constraint.", "To allow a larger trial, relax max_duration."),
    ],
)
def test_a_warning_keeps_its_findings_and_loses_its_advice(finding, advice):
    assert without_advice(f"{finding} {advice}") == finding


def test_a_warning_about_the_tool_is_left_out(spending):
    result = replace(spending.result, warnings=(ResultWarning("plugin_broken", "A plugin did not load."),))
    assert replace(spending._data, result=result).warnings == []


def test_counts_read_as_a_person_would_write_them():
    assert _entered([618, 618], 618) == ", after all 618 patients have entered"
    assert _entered([400, 618, 618], 618) == "; 400 patients have entered by the first, and all 618 by the next"
    assert counts_in_turn([1], "event") == "1 event"
    assert counts_in_turn(range(10, 36), "patient") == "10, 11 and so on to 35 patients"
