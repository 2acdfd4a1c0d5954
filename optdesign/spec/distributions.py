"""The tables that give a parameter or an input as a distribution, or as a range to search."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from optdesign.errors import SpecError, fault_at
from optdesign.fields import Number, Positive, Share, Table
from optdesign.model.prior_settings import Shape, check_weights, component_rows
from optdesign.model.uncertainty import Distribution, MixedDistribution
from optdesign.spec.validate import own_keys, validate_kind
from optdesign.words import canonical

NO_CUT, LARGEST_CUT = 1e-6, 0.05  # shares of a distribution: one that needs no warning, and one that is refused
NARROW_IT = "Narrow the distribution, or use a gamma or a beta."
LARGEST_LOGARITHM = 50
LOGNORMAL_HINTS = {
    "median": "Write meanlog as the natural logarithm of the median.",
    **dict.fromkeys(("mu", "sigma"), "Write mu as meanlog, and sigma as sdlog."),
    **dict.fromkeys(
        ("mean", "sd"),
        "If mean and sd are of the logarithm, rename them. If they are of the value itself, sdlog is "
        "sqrt(log(1 + (sd/mean)^2)) and meanlog is log(mean) - sdlog^2/2.",
    ),
}


def _check_logarithm(value: float) -> float:
    if abs(value) > LARGEST_LOGARITHM:
        raise ValueError("is too large. It is on the scale of the natural logarithm: for a median of 100 write 4.605.")
    return value


class BetaInput(Table):
    a: Shape = Field(title="First shape", description="Like a count of events; the mean is a / (a + b)")
    b: Shape = Field(title="Second shape", description="Like a count of non-events")


class UniformInput(Table):
    low: Number = Field(description="The least value")
    high: Number = Field(description="The greatest value")


class NormalInput(Table):
    mean: Number = Field(description="The mean")
    sd: Positive = Field(title="Standard deviation", description="The standard deviation")


class GammaInput(Table):
    shape: Shape = Field(description="The shape; the mean is shape * scale")
    scale: Positive = Field(description="The scale, which is 1 / rate")


class LognormalInput(Table):
    meanlog: Annotated[Number, AfterValidator(_check_logarithm)] = Field(
        title="Mean of the logarithm", description="The mean of the natural logarithm, which is the log of the median"
    )
    sdlog: Annotated[Positive, AfterValidator(_check_logarithm)] = Field(
        title="Standard deviation of the logarithm", description="The standard deviation of the natural logarithm"
    )


class SearchedRange(Table):
    min: Number = Field(title="At least", description="The least value to search")
    max: Number = Field(title="At most", description="The greatest value to search")


def is_searched(table: Mapping[str, object]) -> bool:
    return "distribution" not in table and ("min" in table or "max" in table)


SIMPLE: dict[str, type[Table]] = {
    "beta": BetaInput,
    "uniform": UniformInput,
    "normal": NormalInput,
    "gamma": GammaInput,
    "lognormal": LognormalInput,
}


class Weighted(Table):
    weight: Share = Field(description="The chance that this component holds")


def _read_components(rows: object) -> list[dict[str, Any]]:
    components = []
    for number, row in enumerate(component_rows(rows, '{ weight = 0.8, distribution = "beta", a = 11, b = 32 }'), 1):
        try:
            own = own_keys(row, "it")
            weight = Weighted.from_row({"weight": own.pop("weight", None)}).weight
            # A rate's components are nearly always betas, and those of [prior] name their kind as a type.
            kind = own.pop("type", "beta") if "distribution" not in own else own.pop("distribution")
            components.append({"weight": weight, **read_distribution({"distribution": kind, **own}, "it", SIMPLE)})
        except SpecError as error:
            faults = (each.message.removeprefix("it ") for each in error.faults)
            raise ValueError(f"in component {number}: {' '.join(faults)}") from None
    check_weights(each["weight"] for each in components)
    return components


class WeightedBeta(BetaInput, Weighted):
    distribution: Literal["beta"]


class WeightedUniform(UniformInput, Weighted):
    distribution: Literal["uniform"]


class WeightedNormal(NormalInput, Weighted):
    distribution: Literal["normal"]


class WeightedGamma(GammaInput, Weighted):
    distribution: Literal["gamma"]


class WeightedLognormal(LognormalInput, Weighted):
    distribution: Literal["lognormal"]


AnyWeighted = WeightedBeta | WeightedUniform | WeightedNormal | WeightedGamma | WeightedLognormal


class MixtureInput(Table):
    components: Annotated[list[AnyWeighted], BeforeValidator(_read_components)] = Field(
        description="Tables, each with a weight, a distribution and its keys"
    )


DISTRIBUTIONS = SIMPLE | {"mixture": MixtureInput}


def read_distribution(value: object, place: str, kinds: Mapping[str, type[Table]] = DISTRIBUTIONS) -> dict[str, Any]:
    """Its table in standard form: the kind, and then its two numbers or its components."""
    given = own_keys(value, place)
    key = next((key for key in LOGNORMAL_HINTS if key in given), None)
    if key and canonical(str(given.get("distribution"))) == "lognormal":
        raise SpecError(fault_at(place, key, f"takes meanlog and sdlog for a lognormal. {LOGNORMAL_HINTS[key]}"))
    _, table = validate_kind(kinds, value, place, tag="distribution")
    if table["distribution"] == "uniform" and table["low"] >= table["high"]:
        raise SpecError(fault_at(place, "low", "needs low to be below high."))
    return table


def cut_to_range(table: Mapping[str, Any], cut: tuple[float, float], allowed: str) -> tuple[Distribution, str | None]:
    """Also the fault, to follow a name, if the cut leaves out more than rounding. `allowed` is the range in words."""
    distribution = _distribution(table, cut)
    if distribution.share_cut <= NO_CUT:
        return distribution, None
    return distribution, f"must be {allowed}, and {distribution.share_cut:.2%} of {distribution} is not."


def _distribution(table: Mapping[str, Any], cut: tuple[float, float]) -> Distribution:
    if "components" in table:
        return MixedDistribution.of([(each["weight"], _distribution(each, cut)) for each in table["components"]])
    first, second = (value for key, value in table.items() if key not in ("weight", "distribution"))
    return Distribution(table["distribution"], first, second, cut)
