"""The formula layer, against mpmath and plain Python."""

import math
import random

import mpmath
import numpy as np
import pytest
import sympy
from matplotlib.mathtext import MathTextParser

from optdesign import Objective, Phi, SpecError, expect, named, outcome, phi, where
from optdesign.formula.display import as_latex, as_text, equations
from optdesign.formula.functions import as_number, build
from optdesign.formula.intervals import formula_range
from optdesign.formula.parser import parse
from optdesign.formula.program import OPERATIONS, compile_formula
from optdesign.spec.registry import Registry
from optdesign.views.objective_view import Reference

x, y = sympy.symbols("x y")
# polygamma takes a whole order, and is tested as the derivative that it is.
OF_SYMPY = [kind for kind in OPERATIONS if kind.__module__.startswith("sympy") and kind is not sympy.polygamma]
OF_TWO = (sympy.Add, sympy.Mul, sympy.Max, sympy.Min, sympy.Pow)


def at(formula, **values):
    return compile_formula(formula)({name: np.float64(value) for name, value in values.items()})


def random_text(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "x", "y", "0", "1", "2", "3", "0.5", "(-1)", "(-2)", "(-0.25)"])
    shapes = [f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "**", "+", "-", "*", "<", ">=", "==", "!=")]
    shapes += ["(-{})", "({} ** 2)", "({} ** -1)", "({} ** 3)", "min({}, {})", "max({}, {})", "where({}, {}, {})"]
    shapes += [f"{name}({{}})" for name in ("abs", "sqrt", "exp", "log", "Phi", "phi")]
    return rng.choice(shapes).format(*(random_text(rng, depth - 1) for _ in range(3)))


@pytest.fixture(scope="module")
def texts():
    rng = random.Random(1)
    return [random_text(rng, 4) for _ in range(700)]


@pytest.mark.parametrize("kind", OF_SYMPY, ids=lambda kind: kind.__name__)
def test_each_function_has_sympys_own_value(kind):
    args = (x, y) if kind in OF_TWO else (x,)
    for a in (0.3, 0.85, -0.4):
        true = kind(*args).subs({x: sympy.Float(a, 30), y: sympy.Float(1.7, 30)})
        found = at(build(kind, *args), x=a, y=1.7)
        assert found == pytest.approx(float(true), rel=1e-13) if true.is_real else np.isnan(found)


@pytest.mark.parametrize("z", [-37, -8, -1.96, 0, 0.7, 5])
def test_the_normal_functions_and_their_slopes_hold_in_the_far_tail(z):
    assert at(Phi(x), x=z) == pytest.approx(float(mpmath.ncdf(z)), rel=1e-12, abs=0)
    assert at(Phi(x).diff(x), x=z) == pytest.approx(float(mpmath.npdf(z)), rel=1e-12, abs=0)
    assert at(phi(x).diff(x), x=z) == pytest.approx(float(mpmath.diff(mpmath.npdf, z)), rel=1e-10, abs=0)
    assert float(Phi(z)) == pytest.approx(float(mpmath.ncdf(z)), rel=1e-12, abs=0)


@pytest.mark.parametrize(("a", "slope"), [(3, 6 + 3 * math.exp(3) + math.exp(3)), (1, -1 + 2 * math.e), (-1, -1)])
def test_a_branch_has_the_slope_of_the_side_that_is_taken(a, slope):
    formula = where(x > 2, x**2, -x) + where(x > 0) * x * sympy.exp(x)
    assert at(formula.diff(x), x=a) == pytest.approx(slope)
    assert float(formula.diff(x).subs(x, a)) == pytest.approx(slope)


def test_rounding_is_not_thrown_by_binary_fractions():
    assert at(sympy.ceiling(1.1 * x), x=100) == 110 and at(sympy.floor(0.29 * x), x=100) == 29
    assert at(sympy.ceiling(x), x=110.000001) == 111


def test_an_undefined_side_cannot_pass_for_false():
    assert np.isnan(at(parse("log(x) > 0"), x=-1)) and np.isnan(at(parse("where(log(x) > 0, 1, 2)"), x=-1))
    assert at(parse("where(x > 0, log(x), 7)"), x=-1) == 7


def test_sympys_logic_becomes_numbers():
    tests = [(x > 0) & (y > 0), (x > 0) | (y > 0), ~((x > 0) & (y > 0)), sympy.Eq(x, y), sympy.Ne(x, y), x <= y]
    for test in [*tests, sympy.ITE(x > 0, y > 0, y < 0)]:
        for a, b in [(1, 1), (1, -1), (-1, 1), (-1, -1)]:
            assert at(as_number(test), x=a, y=b) == bool(test.subs({x: a, y: b}))
    assert np.isnan(at(as_number(sympy.Piecewise((1, x > 0))), x=-1))


@pytest.mark.parametrize("formula", [sympy.I * x, sympy.zeta(x), sympy.Integral(x, x), sympy.Function("mine")(x)])
def test_what_cannot_be_compiled_is_refused(formula):
    with pytest.raises(SpecError, match=r"\b(I|zeta|Integral|mine)\b"):
        compile_formula(formula)


def test_a_repeated_part_is_computed_once():
    assert len(compile_formula(parse("exp(x + y) * log(exp(x + y))")).steps) == 4


def test_compiled_formulas_agree_with_python(texts):
    names = {"x": 0.7310585, "y": -1.3247179, "sqrt": math.sqrt, "exp": math.exp, "log": math.log}
    names |= {"Phi": lambda z: math.erfc(-z / 2**0.5) / 2, "phi": lambda z: math.exp(-z * z / 2) / math.tau**0.5}
    names |= {"where": lambda test, a, b: a if test else b, "abs": math.fabs}
    compared = 0
    for text in texts:
        try:
            true = float(eval(text.replace("2", "2.0").replace("2.05", "25").replace("3", "3.0"), names))
        except (ArithmeticError, ValueError, TypeError):
            continue
        if np.isfinite(found := at(parse(text), x=names["x"], y=names["y"])):  # Python goes on in complex numbers
            assert found == pytest.approx(true, rel=1e-9, abs=1e-12), text
            compared += 1
    assert compared > 400


def test_a_range_holds_every_value_in_it(texts):
    rng = np.random.default_rng(2)
    formulas = [*map(parse, texts), *(build(kind, x * y) for kind in OF_SYMPY if kind not in OF_TWO)]
    ends = np.sort(rng.choice([-3, -2, -1, -0.4, 0, 0.3, 1, 2, 2.5], (2, 2, 60, 1)), axis=0)
    shares = np.concatenate([rng.random((2, 1, 40)), rng.integers(0, 5, (2, 1, 40)) / 4], axis=-1)
    points = dict(zip("xy", np.clip(ends[0] + shares * (ends[1] - ends[0]), *ends), strict=True))
    ranges = {name: (ends[0, index], ends[1, index]) for index, name in enumerate("xy")}
    bounded = 0
    for formula in formulas:
        program = compile_formula(formula)
        values, low, high = np.broadcast_arrays(program(points), *formula_range(program, ranges))
        real = np.isfinite(values)
        slack = 1e-9 * (1 + np.abs(values[real]))
        assert np.all((low[real] <= values[real] + slack) & (values[real] - slack <= high[real])), as_text(formula)
        bounded += np.mean(np.isfinite(low) & np.isfinite(high))
    assert bounded > len(formulas) / 2  # or the whole line would pass


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("x^2", (0, 4)),
        ("x * y", (-3, 6)),
        ("1 / y", (1 / 3, 1)),
        ("abs(x) - y", (-3, 1)),
        ("where(y > 0, x, 9)", (-1, 2)),
        ("phi(x)", (float(mpmath.npdf(2)), float(mpmath.npdf(0)))),
    ],
)
def test_a_range_is_tight_where_each_input_appears_once(text, ends):
    ranges = {"x": (np.float64(-1), np.float64(2)), "y": (np.float64(1), np.float64(3))}
    assert formula_range(compile_formula(parse(text)), ranges) == pytest.approx(ends)


def test_a_formula_shown_as_text_reads_back_with_the_same_value(texts):
    defined = 0
    for text in texts:
        first, second = (at(each, x=0.7310585, y=-1.3247179) for each in (parse(text), parse(as_text(parse(text)))))
        assert not np.isfinite(first) or second == pytest.approx(first, rel=1e-9, abs=1e-12), text
        defined += np.isfinite(first)
    assert defined > len(texts) / 2


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(a + b) / c^2", r"\frac{a + b}{c^{2}}"),
        ("(-a)^2 - 1e-07", r"\left(-a\right)^{2} - 1 \times 10^{-7}"),
        (
            "expect(n * (n <= 5), 0.3)",
            r"\mathrm{E}_{\mathrm{effect} = 0.3}\left[n \cdot \mathbf{1}\left[n \leq 5\right]\right]",
        ),
    ],
)
def test_brackets_are_kept_where_they_matter(text, latex):
    assert (as_text(parse(text)), as_latex(parse(text))) == (text, latex)


def test_matplotlib_can_typeset_the_latex():
    found = map(Registry().objective, ("npv", "voi_uptake"))
    lines = {line.latex for each in found for line in Reference(each).equations()}
    assert all(MathTextParser("path").parse(f"${line}$").width > 0 for line in lines)


def test_two_terms_with_one_name_are_told_apart():
    formula = expect(named("cost", 2 * outcome.n), "null") / expect(named("cost", 3 * outcome.n), "prior")
    first, *terms = (line.text for line in equations(Objective("mine", minimise=formula)))
    meaning = dict(term.split(" = ")[::-1] for term in terms)
    assert first == f"mine = expect({meaning['2 * n']}, null) / expect({meaning['3 * n']}, prior)"
    assert set(meaning.values()) == {"cost", "cost_2"}
