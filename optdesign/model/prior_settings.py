"""The [prior] table, and the belief that each of its forms states."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from scipy import special

from optdesign import limits
from optdesign.errors import SpecError, listed
from optdesign.fields import Name, Number, Positive, Probability, Share, Table, shown, to_name
from optdesign.model.draws_settings import DrawsKeys
from optdesign.model.elicited import Elicited, best_fit
from optdesign.model.endpoints.binary import Binary
from optdesign.model.priors import BetaPrior, Mixture, NormalPrior, NullOrAlternative, Points, Prior
from optdesign.model.trial import Trial
from optdesign.words import with_article

LEAST_KEPT = 1e-12  # a range with less of a normal prior than this has the wrong sign or scale
WEIGHT_ROUNDING = 1e-6


def _check_shape(value: float) -> float:
    if not 1e-9 <= value <= 1e15:  # beyond, the quantiles cannot be told apart
        raise ValueError("is outside the limits of 1e-9 to 1e15. For a value that is known, give no distribution.")
    return value


Shape = Annotated[Positive, AfterValidator(_check_shape)]


class PriorTable(Table):
    @property
    def needs_null(self) -> bool:
        """Whether it is about the distance from a reference."""
        return True

    @abstractmethod
    def prior(self, trial: Trial) -> Prior: ...


class TwoPointTable(PriorTable):
    p_effective: Share = Field(
        title="Chance that it works", description="The chance that the alternative is true; otherwise the null is"
    )

    def prior(self, trial: Trial) -> Prior:
        return NullOrAlternative((trial.null_effect, trial.alternative), (1 - self.p_effective, self.p_effective))


class NormalPriorTable(PriorTable):
    mean: Number = Field(description="The mean of the effect, signed so that benefit is positive")
    sd: Positive = Field(title="Standard deviation", description="The standard deviation of the effect")
    low: Number | None = Field(None, title="Lowest effect", description="Leave out the effects below this one")
    high: Number | None = Field(None, title="Highest effect", description="Leave out the effects above this one")

    def prior(self, trial: Trial) -> Prior:
        _check_possible("mean", self.mean, trial)
        kept = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        if kept[0] >= kept[1]:
            raise SpecError(f"[prior] low = {kept[0]:g} must be below high = {kept[1]:g}.")
        prior = NormalPrior(self.mean, self.sd, trial.endpoint.effect_range, kept)
        low, high = prior.support
        if (self.low, self.high) != (None, None) and (low >= high or prior.mass(low, high) < LEAST_KEPT):
            key, end = ("low", kept[0]) if kept[0] > self.mean or self.high is None else ("high", kept[1])
            raise SpecError(
                f"[prior] {key} = {end:g} leaves nothing of the prior. Give low and high on the scale of the effect, "
                f"as the mean is: {trial.endpoint.wording.effect}."
            )
        return prior


class BetaPriorTable(PriorTable):
    a: Shape = Field(title="Responders (a)", description="Like a count of earlier responders on treatment")
    b: Shape = Field(title="Non-responders (b)", description="Like a count of earlier non-responders on treatment")

    @property
    def needs_null(self) -> bool:
        return False

    def prior(self, trial: Trial) -> Prior:
        if not isinstance(trial.endpoint, Binary):
            raise SpecError('[prior] type = beta describes a rate, so it needs a binary endpoint. Use type = "normal".')
        return BetaPrior(self.a, self.b, trial.endpoint.reference, trial.endpoint.direction)


class IntervalTable(PriorTable):
    lower: Number = Field(
        title="Lower end", description="The lower end of an earlier trial's interval, such as a hazard ratio of 0.65"
    )
    upper: Number = Field(title="Upper end", description="The upper end of that interval")
    confidence: Probability = Field(0.95, description="The interval's two-sided level")

    def prior(self, trial: Trial) -> Prior:
        endpoint = trial.endpoint
        if self.lower >= self.upper:
            raise SpecError(f"[prior] lower = {self.lower:g} must be below upper = {self.upper:g}.")
        compares, quantity = trial.arms > 1, _reported(trial)
        effects = []
        for key, end in (("lower", self.lower), ("upper", self.upper)):
            if endpoint.is_ratio and end <= 0:
                raise SpecError(f"[prior] {key} = {end:g} must be above 0: give the {quantity}, not its logarithm.")
            contrast = math.log(end) if endpoint.is_ratio else end
            effects.append(endpoint.direction * contrast if compares else endpoint.effect_at(end))
        centre, (low, high) = (effects[0] + effects[1]) / 2, endpoint.effect_range
        stated = f"{with_article(quantity)} of {self.lower:g} to {self.upper:g}"
        if not low <= centre <= high:
            raise SpecError(f"[prior] lower and upper give {stated}, whose middle is not possible here.")
        sd = abs(effects[1] - effects[0]) / (2 * math.sqrt(2) * float(special.erfinv(self.confidence)))
        return NormalPrior(centre, sd, (low, high), source=f"{stated} with {100 * self.confidence:g}% confidence")


class QuantilesTable(PriorTable):
    at: list[Probability] = Field(title="Chances", description="The chance below each value, as in [0.25, 0.5, 0.75]")
    values: list[Number] = Field(description="The elicited quantiles, as a trial would report them")

    def prior(self, trial: Trial) -> Prior:
        endpoint, quantity = trial.endpoint, _reported(trial)
        if len(self.at) != len(self.values) or len(self.at) < 2:
            raise SpecError("[prior] at and values must be lists of one length, with two or more quantiles.")
        at, values = zip(*sorted(zip(self.at, self.values, strict=True)), strict=True)
        if any(first >= second for each in (at, values) for first, second in pairwise(each)):
            raise SpecError(f"[prior] values must rise with at, which is the chance that the {quantity} is below each.")
        if endpoint.is_ratio and values[0] <= 0:
            raise SpecError(f"[prior] values has {values[0]:g}, and must be above 0: give the {quantity}, not its log.")
        baseline = float(endpoint.is_ratio) if trial.arms > 1 else endpoint.reference
        contrast = float(endpoint.contrast(trial.alternative))
        planned = baseline * contrast if endpoint.is_ratio else baseline + contrast
        if trial.arms == 1 and not math.isclose(planned, endpoint.planned, rel_tol=1e-6, abs_tol=1e-12):
            raise SpecError(
                f'[prior] type = "quantiles" needs an effect that is a difference or a ratio in {endpoint.key}, and '
                'this one is neither. Use type = "interval".'
            )
        low, high = sorted(baseline + endpoint.direction * end for end in endpoint.effect_range)
        if not low < values[0] < values[-1] < high:
            raise SpecError(f"[prior] values must lie between {low:g} and {high:g}, as the {quantity} does here.")
        # A fall is fitted by its size.
        sign = -1 if values[-1] < 0 else 1
        chances, sizes = (at, values) if sign > 0 else ([1 - each for each in at[::-1]], [-x for x in values[::-1]])
        kinds = ["normal", "lognormal", "gamma", "beta"]
        if sizes[0] <= 0:
            kinds = ["normal"]
        elif not isinstance(endpoint, Binary):  # only a rate ends at 1
            kinds = ["lognormal", "gamma", "normal"] if endpoint.is_ratio else kinds[:3]
        elif trial.arms == 1:
            kinds.reverse()
        scale = baseline, endpoint.direction, endpoint.is_ratio, endpoint.effect_range
        return Elicited(best_fit(chances, sizes, kinds), sign, at, values, quantity, *scale)


def _reported(trial: Trial) -> str:
    """A trial with a control arm reports a difference or a ratio, and one without reports the value itself."""
    words = trial.endpoint.wording
    return words.scale.removeprefix("log ") if trial.arms > 1 else words.quantity


class DrawsTable(DrawsKeys, PriorTable):
    def prior(self, trial: Trial) -> Prior:
        return self.read(trial)


class Component(PriorTable):
    weight: Share = Field(description="The chance that this component holds")


class NormalComponent(NormalPriorTable, Component):
    type: Annotated[Literal["normal"], Name]


class BetaComponent(BetaPriorTable, Component):
    type: Annotated[Literal["beta"], Name]


class IntervalComponent(IntervalTable, Component):
    type: Annotated[Literal["interval"], Name]


class PointComponent(Component):
    type: Annotated[Literal["point"], Name]
    effect: Number = Field(description="One value of the effect, signed so that benefit is positive")

    def prior(self, trial: Trial) -> Prior:
        _check_possible("effect", self.effect, trial)
        return Points((self.effect,), words=f"an effect of {self.effect:g}")


COMPONENTS: dict[str, type[Component]] = {
    "normal": NormalComponent,
    "beta": BetaComponent,
    "interval": IntervalComponent,
    "point": PointComponent,
}


def component_rows(rows: object, example: str) -> Sequence[Mapping[str, Any]]:
    """Those of a mixture, whether of priors or of distributions."""
    if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, Mapping) for row in rows):
        raise ValueError(f"is not a list of tables, such as [{example}, ...].")
    if len(rows) > limits.MIXTURE_COMPONENTS:
        raise ValueError(f"has more than {limits.MIXTURE_COMPONENTS} components, which is the limit.")
    return rows


def check_weights(weights: Iterable[float]) -> None:
    if abs((total := sum(weights)) - 1) > WEIGHT_ROUNDING:
        raise ValueError(f'has weights that add up to {total:g}. They must add up to 1; a third is "1/3".')


def _read_components(rows: object) -> list[Component]:
    components = []
    for number, row in enumerate(component_rows(rows, '{ weight = 0.3, type = "point", effect = 0 }'), 1):
        kind = next((to_name(value) for key, value in row.items() if to_name(key) == "type"), None)
        if not isinstance(kind, str) or kind not in COMPONENTS:
            given = "no type" if kind is None else f"type = {shown(kind)}"
            raise ValueError(f"has {given} in component {number}. Use {listed(COMPONENTS, 'or')}.")
        try:
            components.append(COMPONENTS[kind].from_row(row))
        except SpecError as error:
            raise ValueError(" ".join(f"in component {number}: {each.message}" for each in error.faults)) from None
    check_weights(each.weight for each in components)
    return components


class MixtureTable(PriorTable):
    components: Annotated[
        list[NormalComponent | BetaComponent | IntervalComponent | PointComponent], BeforeValidator(_read_components)
    ] = Field(description="Tables, each with a weight, a type (normal, beta, interval or point) and that type's keys")

    @property
    def needs_null(self) -> bool:
        return any(each.needs_null for each in self.components)

    def prior(self, trial: Trial) -> Prior:
        priors, weights, total = [], [], sum(each.weight for each in self.components)
        for number, component in enumerate(self.components, 1):
            try:
                prior = component.prior(trial)
            except SpecError as error:
                fault = error.faults[0].message.removeprefix("[prior] ")
                raise SpecError(f"[prior] components: in component {number}, {fault}") from None
            if component.weight > 0:
                priors.append(prior)
                weights.append(component.weight / total)
        mixture = Mixture(tuple(priors), tuple(weights))
        if all(isinstance(each, Points) for each in priors):  # these need no quadrature, and are searched faster
            return Points(tuple(each.mean for each in priors), mixture.weights, mixture.description)
        return mixture


def _check_possible(key: str, effect: float, trial: Trial) -> None:
    low, high = trial.endpoint.effect_range
    if not low <= effect <= high:
        raise SpecError(
            f"[prior] {key} = {effect:g} is not a possible effect. The effect is a difference in rates, "
            f"from {low:g} to {high:g} here."
        )


PRIORS: dict[str, type[PriorTable]] = {
    "two_point": TwoPointTable,
    "normal": NormalPriorTable,
    "beta": BetaPriorTable,
    "interval": IntervalTable,
    "mixture": MixtureTable,
    "quantiles": QuantilesTable,
    "draws": DrawsTable,
}
