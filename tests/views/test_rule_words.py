"""A family states its rule as data, and the views find the words."""

from types import SimpleNamespace

import optdesign
from optdesign.designs.base import Design
from optdesign.designs.rule import RESPONSES, LookBounds, Rule
from optdesign.model.looks import Look
from optdesign.views.rule_tables import rule_rows
from optdesign.views.rule_words import describe, protocol_rule

ONE_RATE = {"type": "binary", "arms": 1, "p0": 0.1, "p1": 0.3}
MEANS = {"type": "normal", "delta": 0.5, "sd": 1}


def worded(endpoint, rule):
    trial = optdesign.load({"endpoint": endpoint, "test": {"alpha": 0.05}}).trial
    design = SimpleNamespace(n_max=rule.looks[-1].n, single_threshold=None, decision_rule=lambda trial: rule)
    return describe(trial, design), protocol_rule(trial, design), rule_rows(trial, design)


def test_counts_at_several_looks_get_a_table():
    bounds = LookBounds(futility=1), LookBounds(3, 7), LookBounds(efficacy=6)
    terminal, protocol, table = worded(ONE_RATE, Rule((Look(10), Look(20), Look(30)), bounds, RESPONSES))
    assert terminal.endswith("At the end, declare success if 7 or more of all 30 respond.")
    assert protocol.startswith("There will be 2 interim analyses, of the first 10 and 20 patients.")
    assert table == [
        ["Analysis", "patients", "futility if responses", "success if responses"],
        ["1", "10", "0", "-"],
        ["2", "20", "2 or fewer", "8 or more"],
        ["3", "30", "-", "7 or more"],
    ]


def test_a_family_names_its_statistic_and_adds_a_sentence():
    rule = Rule((Look(20, 20),), (LookBounds(efficacy=0.975),), "the chance of benefit", note="The prior is flat.")
    terminal, protocol, _ = worded(MEANS, rule)
    assert terminal.endswith("Declare success if the chance of benefit exceeds 0.97500. The prior is flat.")
    assert (
        protocol == "The null hypothesis will be rejected if the chance of benefit exceeds 0.97500. The prior is flat."
    )


def test_a_rule_that_bounds_do_not_give_is_not_guessed():
    design = SimpleNamespace(family="odd", cut=2, looks=(Look(5, 5), Look(10, 10)), own_keys=lambda: ["cut"])
    design.boundaries_at = lambda trial: [LookBounds(futility=0), LookBounds()]
    terminal, protocol, _ = worded(MEANS, Design.decision_rule(design, None))
    assert terminal.endswith("10 on control). The decision follows the odd rule, with cut = 2.")
    assert "not stop" not in protocol


def test_one_patient_is_singular():
    rule = Rule((Look(1), Look(9)), (LookBounds(futility=1), LookBounds(efficacy=2)), RESPONSES, overrun=1)
    protocol = worded(ONE_RATE, rule)[1]
    assert "will enrol 1 patient." in protocol and "A further 1 patient will" in protocol
