"""The limits hold, input just within them works, and the docs state them."""

import re

import pytest
from support import ROOT, SPECS, example

import optdesign
from optdesign import SpecError, limits
from optdesign.designs.group_sequential.settings import MOST_LOOKS
from optdesign.model.clusters import LARGEST_CV, LARGEST_DESIGN_EFFECT
from optdesign.model.endpoints.declared_types import LONGEST_LIST
from optdesign.model.enrolment_settings import MOST_PERIODS
from optdesign.scoring.both_counts import MOST_COUNTS
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.general.enumeration import MOST_WORK
from optdesign.spec.formulas.constraints import MOST_UNCERTAIN_IN_A_CONDITION
from optdesign.stats import multi_stage
from optdesign.studies.pareto import MOST_DESIGNS
from optdesign.studies.simulate import MOST_EVENTS

FAMILIES = {
    "n, `fixed`": ("two-means", {}),
    "n, `fixed`, one-arm binary": ("simon", {"design.family": "fixed"}),
    "n, `fixed`, with `fisher` or `barnard`": ("two-rates", {"test.method": "barnard"}),
    "n, `fixed`, two rates by `posterior`": ("borrowed-controls", {}),
    "n, `group_sequential`, one-arm binary": ("vaccine", {}),
    "n, `simon`": ("simon", {}),
    "n, `simon` with `efficacy_stop`": ("simon", {"design.efficacy_stop": True}),
    "n, `gehan`": ("gehan", {}),
    "n, `precision`": ("precision", {}),
    "n, `two_stage`": ("two-means", {"design.family": "two_stage"}),
    "n, `group_sequential`": ("six-boundaries", {}),
    "n, `adaptive`": ("two-means", {"design.family": "adaptive"}),
    "n, `adaptive`, one-arm binary": ("simon", {"design.family": "adaptive"}),
}


def test_the_table_in_the_docs_is_that_of_the_code():
    rows = re.findall(r"^\| (.+?) \| ([\d,]+) \|", (ROOT / "docs" / "limits.md").read_text().split("\n## ")[0], re.M)
    named = {
        "Bytes in a spec or a table of studies": "FILE_BYTES",
        "Bytes in a table of draws": "TABLE_BYTES",
        "Rows in a table of draws": "TABLE_ROWS",
        "Bytes in a saved result": "RESULT_BYTES",
        "Levels of tables and lists in a spec": "TABLE_DEPTH",
        "Values in a spec": "VALUES",
        "Arms, with the control": "ARMS",
        "Parameters in one table": "PARAMETERS",
        "Objectives in a spec": "OBJECTIVES",
        "Rules in one list": "RULES",
        "Characters in one formula": "FORMULA_CHARACTERS",
        "Characters in all the formulas and text of a spec": "TEXT_CHARACTERS",
        "Levels in a formula": "FORMULA_DEPTH",
        "Searched parameters": "SEARCHED_PARAMETERS",
        "Components of a mixture": "MIXTURE_COMPONENTS",
        "Operations in a formula": "FORMULA_OPERATIONS",
        "Points in a sweep": "SWEEP_POINTS",
        "Workers in a sweep": "SWEEP_WORKERS",
        "Simulated trials": "SIMULATION_RUNS",
    }
    effects_per_design = Scorer(example("nursing-homes").assumptions, []).nodes_per_design
    assert set(named.values()) == {name for name in vars(limits) if name.isupper()}
    assert {what: int(most.replace(",", "")) for what, most in rows} == {
        **{what: getattr(limits, name) for what, name in named.items()},
        **{what: example(*case).families[0].size_limit for what, case in FAMILIES.items()},
        "Distributions in one condition of an objective": MOST_UNCERTAIN_IN_A_CONDITION,
        "Periods of an enrolment `rate`": MOST_PERIODS,
        "Looks": MOST_LOOKS,
        "Looks, with several treatments": multi_stage.MOST_LOOKS,
        "Categories of `ordinal`; `measures` of `repeated`": LONGEST_LIST,
        "`design_effect`": LARGEST_DESIGN_EFFECT,
        "Plausible counts in one arm, for an exact posterior from both arms' counts": MOST_COUNTS,
        "`cv` of the cluster sizes": LARGEST_CV,
        "Pairs of a cluster size and a number of clusters, for a proof": MOST_WORK // effects_per_design,
        "Draws in a simulation": MOST_EVENTS,
        "Designs on a Pareto front": MOST_DESIGNS,
    }


def chain(levels, link):
    links = {f"x{index + 1}": link.format(f"x{index}") for index in range(levels)}
    return {"parameters": {"x0": "n", **links}, "objectives.mine.minimise": f"expect(x{levels}, null)"}


def formula(text):
    return {"objectives.mine.minimise": text}


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        (formula("n_max" + " " * 10_000), "longer than 10,000 characters"),
        (formula("(" * 300 + "n_max" + ")" * 300), "more than 200 levels"),
        (formula("-" * 9000 + "n_max"), "more than 200 levels"),
        (formula("2^" * 4000 + "n_max"), "more than 200 levels"),
        (formula("1 and " * 1000 + "n_max"), "more than 200 levels"),
        (formula("1<" * 1000 + "n_max"), "more than 200 levels"),
        (chain(900, "{0}"), "more than 200 levels"),
        (chain(30, "abs(" * 10 + "{0}" + ")" * 10), "more than 200 levels"),
        (chain(60, "{0} + {0}"), "more than 50,000 operations"),
        (chain(1001, "1"), "more than 1,000 entries"),
        (chain(20, " " * 9000 + "{0}"), "more than 100,000 characters"),
        ({"objectives": {f"a{index}": {} for index in range(101)}}, "more than 100 entries"),
        ({"constraints.rules": ["power > 0"] * 101}, "more than 100 rules"),
        ({"design.rules": [0] * 100_001}, "more than 100,000 values"),
        ({"a." * 30 + "a": 1}, "more than 20 levels"),
        ({"test": {f"key{index}": 1 for index in range(5000)}}, "has more faults"),
        ({"endpoint.sd": 1e-300}, "limits of 1e-50 to 1e.50"),
        ({"prior": {"type": "beta", "a": 2, "b": 1e30}}, "limits of 1e-9 to 1e15"),
        ({"design.n": 10**9}, "the limit for family fixed is 10,000,000"),
        ({"constraints.min_n": 10**9}, "the limit for family fixed is 10,000,000"),
        ({"endpoint.delta": 1e-5}, "more than 10,000,000 patients"),
    ],
)
def test_past_a_limit(settings, says):
    with pytest.raises(SpecError, match=says):
        optdesign.solve(example("two-means", settings))


@pytest.mark.parametrize("case", [case for what, case in FAMILIES.items() if case[0] in ("simon", "two-means")])
def test_an_effect_too_small_for_the_family(case):
    name, settings = case
    tiny = {"endpoint.p1": 0.2001} if name == "simon" else {"endpoint.delta": 1e-5}
    with pytest.raises(SpecError, match=f"{example(*case).families[0].size_limit:,} patients"):
        optdesign.solve(example(name, settings | tiny))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("a." * 50_000 + "a = 1", "more than 20 levels"),
        ("a = " + "[" * 5000 + "]" * 5000, "more than 20 levels"),
        ('{"a": ' + "[" * 500_000, "more than 20 levels"),
        ("a = " + "9" * 5000, "thousands of digits"),
    ],
    ids=range(5),
)
def test_a_file_past_a_limit(tmp_path, text, says):
    (path := tmp_path / "trial.toml").write_text(text)
    with pytest.raises(SpecError, match=says):
        optdesign.load(path)


@pytest.mark.parametrize(
    "settings",
    [
        formula("expect(" + "abs(" * 198 + "n" + ")" * 198 + ", null)"),
        formula("1 + 2*(" * 99 + "n_max" + ")" * 99),
        formula("+".join(["n_max"] * 1666)),
        formula("n_max" + "+1" * 1999),
        chain(190, "{0}"),
        chain(97, "{0} + 1"),
        chain(14, "{0} + {0}"),
    ],
    ids=range(7),
)
def test_just_within_the_limits(settings):
    result = optdesign.solve(example("two-means", settings))
    assert result.design.n == optdesign.solve(SPECS / "two-means.toml").design.n
    assert str(result) and result.to_dict()
