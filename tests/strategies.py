"""Hypothesis strategies for formulas and specs, valid and mangled."""

import copy
import math
import operator
from statistics import NormalDist

from hypothesis import strategies as st

SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
SIGNS |= {"<": operator.lt, ">=": operator.ge}
UNARY = {"abs": abs, "sqrt": math.sqrt, "exp": math.exp, "log": math.log, "phi": NormalDist().pdf, "-": operator.neg}
UNARY["Phi"] = lambda x: math.erfc(-x / math.sqrt(2)) / 2


def trees(leaves, most=6):
    """A formula as nested tuples, each an operation and its operands."""
    return st.recursive(
        st.sampled_from([0, 1, 2, 3, 0.5, 0.01, 100]) | leaves | leaves,
        lambda inner: (
            st.tuples(st.sampled_from([*SIGNS, "+", "*", "min", "max"]), inner, inner)
            | st.tuples(st.sampled_from(list(UNARY)), inner)
            | st.tuples(st.just("where"), inner, inner, inner)
        ),
        max_leaves=most,
    )


def text_of(tree):
    if not isinstance(tree, tuple):
        return str(tree)
    name, *operands = tree[0], *map(text_of, tree[1:])
    is_sign = name in SIGNS and len(operands) == 2
    return f"({operands[0]} {name} {operands[1]})" if is_sign else f"({name}({', '.join(operands)}))"


def value_of(tree, names):
    """In plain Python. Where the formula is undefined it raises ArithmeticError or ValueError."""
    if not isinstance(tree, tuple):
        return float(names.get(tree, tree))
    functions = {"min": min, "max": max, "where": lambda test, a, b: a if test else b}
    function = UNARY[tree[0]] if len(tree) == 2 else (SIGNS | functions)[tree[0]]
    return float(function(*(value_of(operand, names) for operand in tree[1:])))


payoffs = trees(st.sampled_from(["n", "success", "effect", "stopped_early", "n_control"])).map(text_of)
terms = st.builds("expect({}, {})".format, payoffs, st.sampled_from(["null", "alternative", "prior", "0.1"]))
formulas = trees(terms | st.sampled_from(["power", "n_max", "alpha", "expected_n_null", "assurance"]), 4).map(text_of)


def table(optional=None, **keys):
    def strategies(given):
        return {key: st.sampled_from(value) if isinstance(value, list) else value for key, value in given.items()}

    return st.fixed_dictionaries(strategies(keys), optional=strategies(optional or {}))


one_arm = table(type=["binary"], arms=[1], p0=[0.05, 0.2, 0.4], p1=[0.6, 0.75, 0.95])
by_z = st.one_of(
    table(type=["binary"], p0=[0.02, 0.3, 0.9], p1=[0.1, 0.6]),
    table({"arms": [1, 2]}, type=["normal"], delta=[-0.7, 0.5, 3], sd=[0.5, 1, 2]),
    table(type=["survival"], hazard_ratio=[0.3, 0.6, 2], event_probability=[0.5, 1]),
)
priors = table(type=["two_point"], p_effective=[0, 0.3, 1]) | table(type=["normal"], mean=[0, 0.05], sd=[0.01, 0.3])
money = table(use=["npv", "pearson_index", "cash_flow"], cost=["1 + 0.1*n", "n"], revenue=[50, "300 - n"])
objectives = st.one_of(
    table(use=["expected_sample_size", "max_sample_size"]), money, table(maximise=formulas), table(minimise=formulas)
)
QUICK = (["fixed", "simon", ("fixed", "no_trial")], ["fixed", ("no_trial", "fixed")])
EVERY = ([*QUICK[0], "adaptive"], [*QUICK[1], "two_stage", "adaptive"])


@st.composite
def specs(draw, families=QUICK, objectives=objectives, alphas=(0.025, 0.1, 0.3, "free")):
    """Small problems. Their formulas may be undefined, and their constraints impossible."""
    counted = draw(st.booleans())
    endpoint = draw(one_arm if counted else by_z)
    arms = None if endpoint.get("arms") == 1 else {"allocation": [1, 1, 1.5]}
    return draw(
        table(
            {"prior": priors},
            endpoint=[endpoint],
            test=table({"sides": [1, 2]}, alpha=list(alphas)),
            design=table(arms, family=families[not counted]),
            objectives=table(mine=objectives),
            constraints=table(
                {"min_power": [0.5, 0.8], "min_n": [4, 12], "max_expected_n_null": [9, 20]},
                max_n=[8, 15, 24] if counted else [10, 60, 200],
            ),
        )
    )


ODD_VALUES = [0, -1, 1, 2, 0.5, 1e-300, 1e300, 10**30, math.nan, math.inf, True, None, "", "free", "5%", "1,000", "n"]
ODD_VALUES += ["\ud800", "\x00", [], [[]], ["fixed", 1], {}, {"min": 3}, {"max": 0}, {1: 2}, {"distribution": "beta"}]
ODD_VALUES += [{"distribution": "gamma", "shape": 2, "scale": 3}, "simon", "gehan", "precision", "t", "voi", 7, 1e-9]
KEYS = ["n", "n1", "r", "r1", "e1", "rules", "use", "under", "method", "constraints", "type", "max_alpha", "overrun"]
KEYS += ["allocation", "critical_value", "efficacy_stop", "half_width", "Max N", "max_mine", "title", "", "\ud800", 3]


def _tables(table):
    return [table, *(inner for value in table.values() if isinstance(value, dict) for inner in _tables(value))]


@st.composite
def mangled_specs(draw, valid=specs()):  # noqa: B008
    spec = copy.deepcopy(draw(valid))
    for _ in range(draw(st.integers(1, 2))):
        table = draw(st.sampled_from(_tables(spec)))
        key = draw(st.sampled_from(list(table) or KEYS) | st.sampled_from(KEYS))
        if key in table and draw(st.integers(0, 4)) == 0:
            del table[key]
        else:
            table[key] = copy.deepcopy(draw(st.sampled_from(ODD_VALUES)))
    return spec


SCRAPS = [
    *"\"'[]{}()=,.#\\\n\r\x00 %-^*\u201c\u201d\u2019\u00a0\u2212\u00b2",
    '"""',
    "'''",
    "1e9",
    "**",
    "lambda:",
    "9",
]


@st.composite
def mangled(draw, texts):
    text = draw(texts)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        scrap = draw(st.sampled_from([*SCRAPS, ""]) | st.text(max_size=2))
        text = text[:start] + scrap + text[start + draw(st.integers(0, 2)) :]
    return text
