"""The case for a trial by the value of its information, as a funder asks for it."""

from collections.abc import Iterator
from functools import partial

from optdesign.results.result import Result
from optdesign.studies.report import ReportData
from optdesign.views.document import Block, Paragraph, Pictures, Quotation, TableBlock
from optdesign.views.information_view import current_choice, error_words
from optdesign.views.plots.information import draw_information
from optdesign.views.plots.objective import draw_objective
from optdesign.views.report.phrases import patients, percent, sentences
from optdesign.words import number, range_of_counts


def for_a_funder(data: ReportData) -> Iterator[Block]:
    result = data.result
    if result.information is None:
        return
    paragraphs = (sentences(part(result)) for part in (_evidence, _trial, _error))
    yield Quotation("\n\n".join(filter(None, paragraphs)))
    yield _table(result)
    panels = [partial(draw_information, result)]
    if result.design is not None and not result.design.is_staged and data.profiles:
        panels.append(partial(draw_objective, result, data.profiles))
    yield Pictures(panels, "What a trial of each size is worth. No trial can be worth more than perfect information.")
    if result.monte_carlo is not None:
        yield Paragraph(
            "The EVPI and the EVSI are sums over the draws. The EVPPI comes from a regression of the net benefit on "
            "what the trial measures. The errors take the draws as independent, and leave out any fault of the model."
        )


def _rounded(value: float | None) -> str:
    """A model's figure is good to three digits at best."""
    if value is not None and abs(value) >= 1e6:
        return f"{_rounded(value / 1e6)} million"
    return number(value and float(f"{value:.3g}"), 3)


def _evidence(result: Result) -> Iterator[str]:
    known, people = result.information, result.objective.parts.get("people")
    assert known is not None
    yield (
        f"On current evidence it is best to {current_choice(result)}. The new treatment's expected net benefit is "
        f"{_rounded(known.net_benefit)} a patient, and the chance that it is the better option is "
        f"{percent(known.chance_of_benefit)}. The expected value of perfect information (EVPI) is "
        f"{_rounded(known.evpi)} a patient."
    )
    if people:
        yield (
            f"The decision affects about {_rounded(people)} later patients, after discounting, so no research on it "
            f"can be worth more than {_rounded(people * known.evpi)}."
        )


def _trial(result: Result) -> Iterator[str]:
    design, parts, value = result.design, result.objective.parts, result.objective.value
    if design is None or value is None or not design.n_max:
        return
    size = f"{'at most ' * design.is_staged}{patients(design.n_max)}"
    worth = _rounded(parts["evsi"])
    yield f"A trial of {size} has an expected value of sample information (EVSI) of {worth} a patient."
    if (cost := parts.get("trial_cost")) is not None:
        yield f"It is expected to cost {_rounded(cost)}, which leaves an expected net benefit of {_rounded(value)}."
    if value <= 0:
        yield "It does not pay." if result.solver is None else "That is the best that was found, so no trial pays."
    elif sizes := result.near_best_gain:
        yield f"Trials of {range_of_counts(*sizes)} patients come within 1% of that."
    yield "After the trial, the option with the higher expected net benefit is adopted."


def _error(result: Result) -> Iterator[str]:
    if (error := result.monte_carlo) is None or not error.value:
        return
    yield (
        f"These figures rest on {error.rows:,} draws of the model, which leave a Monte Carlo standard error of "
        f"{_rounded(float(f'{error.value:.2g}'))} in the trial's net benefit."
    )
    if (sizes := result.within_error) and (result.objective.value or 0) > 0:
        yield f"Trials of {range_of_counts(*sizes)} patients are within that error of the best."


def _table(result: Result) -> TableBlock:
    known, parts = result.information, result.objective.parts
    assert known is not None
    errors = result.monte_carlo.parts if result.monte_carlo else {}
    figures = [
        ("Perfect information on everything (EVPI)", known.evpi, errors.get("evpi")),
        ("Perfect information on what the trial measures (EVPPI)", known.evppi, None),
        ("This trial (EVSI)", parts["evsi"], errors.get("evsi")),
    ]
    columns = {"Information": [name for name, _, _ in figures], "Per patient": [_rounded(x) for _, x, _ in figures]}
    if errors:
        columns["Standard error"] = [error_words(error) for _, _, error in figures]
    if people := parts.get("people"):
        columns["For all later patients"] = [_rounded(value and people * value) for _, value, _ in figures]
    return TableBlock(list(columns), list(zip(*columns.values(), strict=True)), "The value of information")
