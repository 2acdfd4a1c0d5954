"""A design's last bound as a posterior chance, whatever its family."""

from optdesign.designs.base import Design
from optdesign.model.trial import Trial


def posterior_threshold(trial: Trial, design: Design) -> float | None:
    """What the chance must pass at the last look. None unless that is the test."""
    if not trial.analysis.decides or not design.n_max or (bound := design.boundaries_at(trial)[-1].efficacy) is None:
        return None
    return trial.analysis.probability_at(trial.sample(design.looks[-1]), bound)
