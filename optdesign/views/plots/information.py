"""Draws the value of a sample against its size."""

from matplotlib.axes import Axes

from optdesign.results.result import Result
from optdesign.studies.profile import sample_values
from optdesign.views.plots import style
from optdesign.views.plots.objective import size_words
from optdesign.words import number


def draw_information(result: Result, axes: Axes) -> None:
    known, design = result.information, result.design
    assert known is not None and design is not None
    axes.plot(*sample_values(result), label="A single stage (EVSI)", **style.line(0))
    ceilings = [(known.evpi, "everything (EVPI)")]
    if number(known.evppi, 3) != number(known.evpi, 3):
        ceilings.append((known.evppi, "what the trial measures (EVPPI)"))
    for index, (level, subject) in enumerate(ceilings, 1):
        axes.axhline(level, label=f"Knowing {subject}: {number(level, 3)}", **style.line(index, linewidth=1.3))
    if design.n_max and (value := result.objective.parts["evsi"]) is not None:
        axes.plot([design.n_max], [value], label=f"This design: {size_words(result)}", **style.best())
    axes.set_ylim(0, 1.08 * known.evpi or None)
    axes.set_xlim(0, None)
    style.label(axes, "Patients (n)", "Value to each later patient", "The value of the sample")
    style.whole_numbers(axes.xaxis)
    style.legend(axes)
