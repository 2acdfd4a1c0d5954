"""What `portfolio` returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from optdesign.errors import ResultWarning
from optdesign.formula.objective import Sense
from optdesign.results.display import Displayed
from optdesign.results.result import Result, Status
from optdesign.results.storage.to_json import FORMAT
from optdesign.spec.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Displayed):
    """`trials` has a result for each spec that is run and None for each that is not; `costs` has their expected costs.

    `total` and `cost` are the sums, in which a trial that is not run counts as its entry in `baselines`. No portfolio
    beats `bound`, which is None where designs were only sampled.
    """

    status: Status
    objective: str
    sense: Sense
    total: float
    cost: float
    budget: float
    bound: float | None
    trials: tuple[Result | None, ...]
    costs: tuple[float, ...]
    problems: tuple[Problem, ...]
    warnings: tuple[ResultWarning, ...] = ()
    baselines: tuple[float, ...] = ()

    @property
    def gain(self) -> float:
        """How much better the total is than running no trial at all."""
        baseline = math.fsum(self.baselines)
        return self.total - baseline if self.sense == "maximise" else baseline - self.total

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain = ("status", "objective", "sense", "total", "gain", "cost", "budget", "bound")
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in plain},
            "trials": [result and result.to_dict() for result in self.trials],
            "costs": list(self.costs),
            "baselines": list(self.baselines),
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def __repr__(self) -> str:
        run = sum(result is not None for result in self.trials)
        return f"<Portfolio {self.status}: {run} of {len(self.trials)} trials, {self.objective} = {self.total}>"
