"""Any input ends in an audited result, an infeasible result or a SpecError; and results obey the problem's laws."""

import json
import math
import re
import sys
from contextlib import suppress
from statistics import NormalDist

import pytest
import strategies as make
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import SPECS

import optdesign
from optdesign import SpecError
from optdesign.formula.parser import parse
from optdesign.formula.program import compile_formula
from optdesign.numerals import read_number
from optdesign.spec.reading.syntax import parse_toml

EXAMPLES = [path.read_text(encoding="utf-8") for path in sorted(SPECS.glob("*.toml"))]


# All that may be wrong with a valid spec: a drawn formula, or a ratio with no trial, has no value.
NO_VALUE = "is not a real number|has no value|divides by|overflows"


def ends_well(spec, time_limit=60, refusals=""):
    """Any refusal must match the pattern `refusals`."""
    try:
        result = optdesign.solve(spec, time_limit=time_limit)
    except SpecError as error:
        assert all(fault.startswith("spec: ") for fault in error.args)
        assert re.search(refusals, str(error))
        return
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert str(result) and optdesign.load(stored["spec"]).spec == result.problem.spec
    if result.design is None:
        return
    figures, limits = stored["characteristics"], stored["spec"].get("constraints", {})
    assert math.isfinite(result.objective.value)
    if figures["power"] is not None:
        level = stored["spec"].get("test", {}).get("alpha", "free")  # a test that was not planned has no level
        assert figures["alpha"] <= (1 if level == "free" else level) + 1e-9
        assert limits.get("min_power", 0) - 1e-9 <= figures["power"] <= 1 + 1e-9
    assert limits.get("min_n", 0) <= figures["n_max"] <= limits.get("max_n", math.inf)
    assert figures["expected_n_null"] <= limits.get("max_expected_n_null", math.inf) + 1e-6


@given(make.specs())
@settings(max_examples=60)
def test_valid_specs(spec):
    ends_well(spec, refusals=NO_VALUE)


@given(make.specs(make.EVERY))
@settings(max_examples=12)
def test_valid_specs_of_every_family(spec):
    ends_well(spec, time_limit=0.3, refusals=f"{NO_VALUE}|the time limit came")


@given(make.mangled_specs())
@settings(max_examples=150)
def test_mangled_specs(spec):
    ends_well(spec, time_limit=5)


@given(make.mangled(st.sampled_from(EXAMPLES)))
@settings(max_examples=150)
def test_mangled_files(text):
    try:
        spec = parse_toml(text)
    except SpecError as error:
        assert all(1 <= int(fault.split()[1].rstrip(":")) <= text.count("\n") + 1 for fault in error.args)
        return
    with suppress(SpecError):
        optdesign.load(spec)


@given(make.mangled(make.formulas))
@settings(max_examples=100)
def test_mangled_formulas(text):
    endpoint = {"type": "normal", "delta": 1, "sd": 1}
    aims = {"objectives": {"mine": {"maximise": text}}, "constraints": {"max_n": 20}}
    ends_well({"endpoint": endpoint, "test": {"alpha": 0.05}, **aims})


@pytest.mark.parametrize("call", ["print('ran')", "exit(7)", "__import__('sys').exit(7)", "(lambda: exit(7))()"])
def test_a_formula_runs_no_code(call, capsys, monkeypatch):
    monkeypatch.setattr(sys, "exit", pytest.fail)
    with pytest.raises(SpecError):
        parse(f"1 + {call}")
    assert capsys.readouterr().out == ""


@given(make.trees(st.sampled_from(["x", "y"]), 8))
@settings(max_examples=200)
def test_a_formula_has_the_value_that_plain_python_gives(tree):
    names = {"x": 1.7, "y": -0.3}
    try:
        expected = make.value_of(tree, names)
    except (ArithmeticError, ValueError):
        expected = math.nan
    assume(math.isfinite(expected))
    assert compile_formula(parse(make.text_of(tree)))(names) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@given(st.integers(0, 10**12), st.sampled_from([",.", ".,", " ,", "\u202f,", "'.", " ."]))
def test_a_grouped_number_reads_the_same_in_every_country(cents, marks):
    assert read_number(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))) == cents / 100


@given(make.specs((["fixed"], ["fixed"]), alphas=(0.025, 0.2)))
@settings(max_examples=20)
def test_no_size_beats_the_optimum(spec):
    spec = spec | {"constraints": spec["constraints"] | {"max_n": 24}}
    try:
        best = optdesign.solve(spec)
    except SpecError:
        assume(False)
    sign = 1 if best.objective.sense == "maximise" else -1
    scored = []
    for n in range(1, 25):
        with suppress(SpecError):  # a size that does not split into arms
            other = optdesign.evaluate(spec | {"design": spec["design"] | {"n": n}})
            scored.append(n)
            can_succeed = other.design.r is None or other.design.r < n
            if can_succeed and not other.violations and other.objective.value is not None:
                assert best.design is not None
                assert sign * (other.objective.value - best.objective.value) <= 1e-6 * abs(best.objective.value) + 1e-12
    assert best.design is None or best.design.n in scored


TIGHTER = [{"min_power": 0.85}, {"max_n": 7}, {"min_n": 14}, {"max_expected_n_null": 8}, {"max_alpha": 0.02}]


@given(make.specs(alphas=(0.025, 0.2)), st.sampled_from(TIGHTER))
@settings(max_examples=40)
def test_a_tighter_constraint_never_improves_the_optimum(spec, tighter):
    try:
        loose = optdesign.solve(spec)
        tight = optdesign.solve(spec | {"constraints": spec["constraints"] | tighter})
    except SpecError:
        assume(False)
    if tight.design is not None:
        assert loose.design is not None
        gain = (tight.objective.value - loose.objective.value) * (1 if loose.objective.sense == "maximise" else -1)
        assert gain <= 1e-6 * abs(loose.objective.value) + 1e-12


@given(make.specs(objectives=make.money, alphas=(0.025, 0.2)), st.sampled_from([1e-6, 0.37, 1e9]))
@settings(max_examples=25)
def test_the_unit_of_money_never_changes_the_design(spec, rate):
    aim = spec["objectives"]["mine"]
    converted = aim | {name: f"{rate} * ({aim[name]})" for name in ("cost", "revenue")}
    try:
        first = optdesign.solve(spec)
    except SpecError:
        assume(False)
    assert optdesign.solve(spec | {"objectives": {"mine": converted}}).design == first.design


@given(st.sampled_from([-1, 0, 0.3, 2]), st.sampled_from([0.05, 0.5, 3]), st.sampled_from([2, 40, 1000, 100_000]))
@settings(max_examples=20)
def test_a_trial_is_worth_between_nothing_and_perfect_information(mean, sd, n):
    spec = {
        "endpoint": {"type": "normal", "delta": 1, "sd": 4},
        "test": {"alpha": "free"},
        "design": {"n": n},
        "prior": {"type": "normal", "mean": mean, "sd": sd},
        "objectives": {"gain": {"maximise": "expect(effect * success, prior)"}},
    }

    def value_of_information(spread):
        """That of a posterior mean with this spread, less that of deciding now."""
        return mean * NormalDist().cdf(mean / spread) + spread * NormalDist().pdf(mean / spread) - max(mean, 0)

    worth = optdesign.solve(spec).objective.value - max(mean, 0)
    assert -1e-9 <= worth <= value_of_information(sd) + 1e-9
    assert worth == pytest.approx(value_of_information(sd**2 / math.sqrt(sd**2 + 64 / n)), abs=1e-6)
