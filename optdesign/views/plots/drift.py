"""The error rates of a design that borrows its controls, as the true control rate moves."""

import numpy as np
from matplotlib.axes import Axes

from optdesign.designs.base import Design
from optdesign.model.trial import Trial
from optdesign.results.borrowing import drift
from optdesign.views.plots import style
from optdesign.views.result_view import figure


def draw_drift(trial: Trial, design: Design, axes: Axes) -> None:
    curve, planned = drift(trial, design), drift(trial, design, np.array([trial.endpoint.reference]))
    axes.plot(curve.rates, curve.alpha, label="Type I error", **style.line())
    axes.plot(curve.rates, curve.power, label="Power at the planned difference", **style.line(1))
    label = f"As planned: {figure(planned.alpha[0])}"
    axes.plot(planned.rates, planned.alpha, label=label, **style.point(3, clip_on=False))
    axes.set_xlim(0, 1)
    axes.set_ylim(0, 1.02)
    style.label(axes, "True rate on control", "Chance of success", "If the control rate has drifted")
    style.legend(axes)
