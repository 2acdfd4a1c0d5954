"""A toy family with three arms: two doses and a shared control. The dose that does better is tested."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from optdesign import hookimpl
from optdesign.designs.base import Design, Endings
from optdesign.designs.family import Family, Integer, Real
from optdesign.designs.fixed import FixedFamily, FixedSettings
from optdesign.fields import Table
from optdesign.model.looks import Exit, Look
from optdesign.model.truth import Truth

NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
REACH = 8  # standard deviations


@dataclass(frozen=True)
class Doses:
    """Many designs at once, for a normal endpoint. The second dose has `share` of the first one's effect."""

    dose: np.ndarray
    control: np.ndarray
    threshold: np.ndarray
    share: float
    fractional: bool = False
    futility_binds = True

    @property
    def look(self):
        return Look((self.dose, self.dose), self.control, fractional=self.fractional)

    @property
    def n_max(self):
        return self.look.n

    def endings(self, trial, truth, needs=(), obey_futility=True):
        look, arms = self.look[None, ..., None], np.array([1, 2]).reshape(2, *[1] * (np.ndim(self.dose) + 1))
        truth = Truth((truth.effect, self.share * truth.effect), truth.others)
        mean = trial.z_law(look.comparison(arms), truth.comparison(arms)).mean
        correlation = look.treated[0] / (look.treated[0] + look.n_control)
        # A dose wins if its z leads the other's. Given that lead, in standard units, its own z is normal.
        slope = np.sqrt((1 - correlation) / 2)
        least = np.clip((mean[::-1] - mean) / (2 * slope), -REACH, REACH)
        lead = least + (REACH - least) * (1 + NODES.reshape(-1, *[1] * mean.ndim)) / 2
        mass = WEIGHTS.reshape(-1, *[1] * mean.ndim) * (REACH - least) / 2 * np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi)
        margin = (mean + slope * lead - np.asarray(self.threshold)[..., None]) / np.sqrt(1 - slope**2)
        failure, success = ((mass * special.ndtr(side * margin)).sum(axis=0) for side in (-1, 1))
        return Endings.at(trial, Exit(look, arm=arms), truth, needs, failure, success)

    def breakpoints(self, trial):
        return trial.endpoint.breakpoints(*[trial.sample(self.look.comparison(1)[..., None])] * 2)

    def design(self, trial, index):
        return TwoDoses(int(self.dose[index]), int(self.control[index]), float(self.threshold[index]), self.share)


@dataclass(frozen=True)
class TwoDoses(Design):
    family = "two_doses"
    n_per_dose: int
    n_control: int
    critical_value: float
    share: float

    @property
    def looks(self):
        return (Look((self.n_per_dose, self.n_per_dose), self.n_control),)

    def endings(self, trial, truth, needs=(), obey_futility=True):
        numbers = map(np.asarray, (self.n_per_dose, self.n_control, self.critical_value))
        return Doses(*numbers, self.share).endings(trial, truth, needs)

    def decide(self, trial, look, seen, obey_futility=True):
        raise NotImplementedError("a history holds the z of one comparison")

    def describe(self, trial):
        return f"Enrol {self.n_max:,}. Declare success if the better dose's z exceeds {self.critical_value:.4f}."


class TwoDosesSettings(Table):
    share: float = Field(0.5, description="The second dose's effect, as a share of the first's")


class EqualArms(FixedFamily):
    """For the size scan: three equal arms, with Bonferroni's threshold."""

    share = 1.0

    def at_level(self, look, z=None):
        z = -special.ndtri(self.trial.alpha / 2) if z is None else z
        return Doses(look.n_control, look.n_control, z + 0.0 * look.n_control, self.share)


class TwoDosesFamily(Family):
    name = "two_doses"
    Settings = TwoDosesSettings
    design_class = TwoDoses
    size_limit = 100_000

    def variables(self, low, high):
        """`step` is the patients on each dose. Both sizes are named as in the reference, and so start from it."""
        return [
            Integer("step", 1, (high - 1) // 2, divisible=True),
            Integer("n_control", 1, high - 2, divisible=True),
            Real("critical", 0, 8, 2.2, spends_level=True),
        ]

    def batch(self, values, fractional=False):
        return Doses(values["step"], values["n_control"], values["critical"], self.settings.share, fractional)

    def reference(self):
        family = EqualArms(self.trial, FixedSettings.model_validate({"allocation": 2}))
        family.share = self.settings.share
        return family


@hookimpl
def optdesign_families():
    return [TwoDosesFamily]
