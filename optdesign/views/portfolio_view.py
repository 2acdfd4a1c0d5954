"""A portfolio, for a person."""

from pathlib import Path

from optdesign.results.portfolio import Portfolio
from optdesign.views.design_table import design_columns, gathered_warnings, rules_of, table_of
from optdesign.views.document import Block, Facts, Heading, Paragraph
from optdesign.views.result_view import warning_blocks
from optdesign.words import VALUE_DIGITS, count_of, number


def portfolio_blocks(portfolio: Portfolio) -> list[Block]:
    trials = portfolio.trials
    names = [Path(problem.source).stem for problem in portfolio.problems]
    if len(set(names)) < len(names):
        names = [f"{place}. {name}" for place, name in enumerate(names, 1)]
    run = [(name, result) for name, result in zip(names, trials, strict=True) if result]
    words, figures = design_columns(trials)
    pairs = list(zip(trials, portfolio.costs, strict=True))
    values = [each.objective.value if each else None for each in trials]
    gains, not_run = [], "0"
    if any(portfolio.baselines):
        values = [idle if value is None else value for value, idle in zip(values, portfolio.baselines, strict=True)]
        gains = [("Gain", f"{number(portfolio.gain, VALUE_DIGITS)} over running no trial")]
        not_run = "its baseline, the value with no trial"
    figures += [
        ("expected cost", [number(cost if result else None, VALUE_DIGITS) for result, cost in pairs]),
        (portfolio.objective, [number(value, VALUE_DIGITS) for value in values]),
        ("searched to n", [number(each.solver.n_to if each and each.solver else None) for each in trials]),
    ]
    decisions = ["yes" if result and result.design and result.design.n_max else "no" for result in trials]
    totals = [
        (f"Total {portfolio.objective}", f"{number(portfolio.total, VALUE_DIGITS)} (to {portfolio.sense})"),
        *gains,
        ("Expected cost", f"{number(portfolio.cost, VALUE_DIGITS)} of {number(portfolio.budget, VALUE_DIGITS)}"),
    ]
    return [
        Heading(f"Portfolio: run {decisions.count('yes')} of {count_of(len(trials), 'trial')}"),
        Facts(totals),
        table_of([("trial", names), ("run", decisions), *words], figures, ""),
        *rules_of(run),
        Paragraph(f"{_claim(portfolio)} A trial that is not run counts as {not_run}."),
        *warning_blocks([*portfolio.warnings, *gathered_warnings(run)]),
    ]


def _claim(portfolio: Portfolio) -> str:
    if portfolio.status == "optimal":
        return "Proved optimal, over every design in the range searched for each trial."
    if portfolio.bound is None:
        return "The best found: some trials' designs were sampled and not enumerated, so it is not proved optimal."
    return f"The best found. No portfolio has a total better than {number(portfolio.bound, VALUE_DIGITS)}."
