"""A sponsor's view of a trial: net present value, the Pearson index, cash flow and the benefit-risk ratio."""

from collections.abc import Mapping

from sympy import Max, evaluate, exp

from optdesign import Objective, Parameter, Ranking, expect, hookimpl, named, outcome, timed, where
from optdesign_plugins.common import accrual_rate, cost_per_patient, fixed_cost

SOURCE = "Liu (2004), Effectiveness of Clinical Trials Designs for Drug Development"

annual_revenue = Parameter(
    "annual_revenue", "Revenue in each year on the market", label="Annual revenue", range=(0, None)
)
discount_rate = Parameter(
    "discount_rate", "Continuous discount rate per year", label="Continuous discount rate", unit="a year", range=(0, 1)
)
years_to_launch = Parameter(
    "years_to_launch",
    "Years from the trial's end to market entry",
    label="Time from the end of the trial to launch",
    unit="years",
    range=(0, None),
)
patent_years = Parameter(
    "patent_years",
    "Years from the start of the trial to the patent's end",
    label="Patent life at the start of the trial",
    unit="years",
    range=(0, None),
)
sunk_cost = Parameter(
    "sunk_cost", "Money spent before the trial", label="Cost before the trial", default=0, range=(0, None)
)
p_safe = Parameter(
    "p_safe", "Chance that the drug proves safe", label="Probability that the drug proves safe", default=1, range=(0, 1)
)
p_approval = Parameter(
    "p_approval",
    "Chance of approval after a successful trial",
    label="Probability of approval after a success",
    default=1,
    range=(0, 1),
)

n = outcome.n
with evaluate(False):
    entry = named("entry", where(timed, outcome.years, n / accrual_rate) + years_to_launch)
    discounted_years = named(
        "discounted_years",
        where(
            discount_rate > 0,
            (exp(-discount_rate * entry) - exp(-discount_rate * patent_years)) / discount_rate,
            patent_years - entry,
        ),
    )
    cost = Parameter(
        "cost",
        "Present cost of the trial",
        label="Present cost of the trial",
        default=fixed_cost * where(n > 0) + cost_per_patient * n,
    )
    revenue = Parameter(
        "revenue",
        "Present value of all sales after a launch",
        label="Present value of sales",
        default=annual_revenue * Max(0, discounted_years),
    )

    # A false positive earns nothing.
    launched = named("launched", outcome.success * outcome.null_false * p_safe * p_approval)
    at_risk = named("at_risk", sunk_cost + cost)
    profit = named("profit", Max(0, revenue - at_risk))
    shortfall = named("shortfall", Max(0, at_risk - revenue))

    expected_cost = expect(cost, "prior")
    expected_revenue = expect(launched * revenue, "prior")
    net_value = expected_revenue - expected_cost
    benefit = expect(launched * profit, "prior")
    risk = expect(launched * shortfall + (1 - launched) * at_risk, "prior")
    net_per_cost, net_benefit, ratio = net_value / expected_cost, benefit - risk, benefit / risk

npv = Objective(
    "npv",
    "Expected net present value",
    title="Expected net present value",
    unit="currency units",
    maximise=net_value,
    parts={"expected_revenue": expected_revenue, "expected_cost": expected_cost},
    source=SOURCE,
)
pearson_index = Objective(
    "pearson_index",
    "Net present value per unit of expected cost",
    title="Net present value per unit of cost",
    unit="times the cost",
    maximise=net_per_cost,
    parts={"npv": net_value, "expected_cost": expected_cost},
    source=SOURCE,
)
cash_flow = Objective(
    "cash_flow",
    "Expected gain less expected loss, counting sunk cost",
    title="Expected cash flow",
    unit="currency units",
    maximise=net_benefit,
    parts={"benefit": benefit, "risk": risk},
    source=SOURCE,
)
benefit_risk_ratio = Objective(
    "benefit_risk_ratio",
    "Expected gain per unit of expected loss",
    title="Ratio of expected financial gain to loss",
    unit="times the expected loss",
    maximise=ratio,
    parts={"benefit": benefit, "risk": risk},
    source=SOURCE,
)


def more_effective(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    """The design with the lower cash flow wins only if its ratio is at least as high and its cost is lower."""
    poorer, richer = sorted([first, second], key=lambda design: (design["cash_flow"], design["cost"]))
    thrifty = poorer["ratio"] >= richer["ratio"] and poorer["cost"] < richer["cost"]
    return first is (poorer if thrifty else richer)


most_effective = Ranking(
    "most_effective",
    "By Liu's rule, more cash flow wins unless a cheaper design has at least as high a benefit-risk ratio.",
    figures={"cash_flow": cash_flow.formula, "ratio": benefit_risk_ratio.formula, "cost": expected_cost},
    prefers=more_effective,
    source=SOURCE,
)


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [npv, pearson_index, cash_flow, benefit_risk_ratio]


@hookimpl
def optdesign_rankings() -> list[Ranking]:
    return [most_effective]
