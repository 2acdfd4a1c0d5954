"""What the views say of the value of information, and of the error of a table of draws."""

from collections.abc import Iterator

from optdesign.results.result import Result
from optdesign.words import number, range_of_counts

Fact = tuple[str, str]


def error_words(error: float | None) -> str:
    """To two digits, which is more than it is good to."""
    return "-" if error is None else f"{float(f'{error:.2g}'):,.15g}"


def current_choice(result: Result) -> str:
    assert result.information is not None
    return "adopt the new treatment" if result.information.adopt_now else "keep the current treatment"


def information_facts(result: Result) -> Iterator[Fact]:
    if (known := result.information) is None:
        return
    evidence = f"its net benefit has a mean of {number(known.net_benefit)} a patient, and is above 0 with chance"
    best = current_choice(result)
    if not known.adopt_now:
        evidence = evidence.replace("its", "the new one's", 1)
    yield "With no trial", f"{best}: {evidence} {known.chance_of_benefit:.3f}"
    worth = f"{number(known.evpi)} a patient for perfect information (EVPI)"
    if result.design is not None and result.design.n_max:
        worth = f"{number(result.objective.parts['evsi'])} a patient for this trial (EVSI); {worth}"
    yield "Worth", worth


def error_facts(result: Result) -> Iterator[Fact]:
    if (error := result.monte_carlo) is None:
        return
    found = []
    if error.value:
        found.append(f"{error_words(error.value)} in the value")
    if error.assurance and not result.test_is_idle:
        found.append(f"{error_words(error.assurance)} in the assurance")
    if not found:
        return
    words = f"standard error of {' and '.join(found)}, from {error.rows:,} draws"
    if error.bias and error.bias > (error.value or 0.0) / 2:
        words += f"; the value may also be up to {error_words(error.bias)} too high"
    if sizes := result.within_error:
        words += f"; n of {range_of_counts(*sizes)} is within that error of the best"
    yield "Monte Carlo", words


def of_the_table(result: Result) -> str:
    """To follow a claim that no design is better."""
    return (
        "" if result.monte_carlo is None else " That is for this table of draws, and another may favour another design."
    )
