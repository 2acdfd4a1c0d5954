"""The keys of a group-sequential design under [design]."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from optdesign.arrays import Array, Numbers
from optdesign.designs.sizing import SizeSettings
from optdesign.errors import SpecError, listed
from optdesign.fields import (
    NUMBER_SCHEMA,
    PROBABILITY_SCHEMA,
    Count,
    Number,
    Span,
    check_probability,
    to_count,
    to_name,
    to_number,
)
from optdesign.model.endpoints.base import FARTHEST_Z
from optdesign.stats import spending
from optdesign.words import count_of

MOST_LOOKS, MOST_COUNTED_LOOKS = 20, 200  # at a z, and at a count of responses
CLOSEST_LOOKS = 0.002  # as a share of the trial; the recursion's work grows as its inverse
LARGEST_BOUND = FARTHEST_Z
SPENDING = ("obrien_fleming_spending", "pocock_spending", "hwang_shih_decani", "power_spending")
SHAPES = {"obrien_fleming": 0.0, "pocock": 0.5}  # their Wang-Tsiatis parameters
# Boundaries at a chance, each with a usual cut-off for futility, and its words.
CHANCES = {
    "posterior": (0.2, "the posterior probability that the null hypothesis is false"),
    "predictive": (0.05, "the predictive probability of success at the last analysis"),
    "conditional_power": (0.2, "the conditional power for the last analysis, at the observed effect,"),
}
USUAL_EFFICACY_CHANCE = 0.995
EFFICACY = ("optimal", "none", *SHAPES, "haybittle_peto", "wang_tsiatis", *SPENDING, "posterior")
FUTILITY = ("none", "optimal", *SPENDING, *CHANCES)
# The lowest, a usual and the highest value of the parameter, for each boundary that has one.
PARAMETERS = {"wang_tsiatis": (-0.5, 0.25, 1), "hwang_shih_decani": (-40, -4, 40), "power_spending": (0.01, 3, 40)}
TITLES = {
    "obrien_fleming": "O'Brien-Fleming",
    "pocock": "Pocock",
    "haybittle_peto": "Haybittle-Peto",
    "wang_tsiatis": "Wang-Tsiatis, with delta {:g}",
    "obrien_fleming_spending": "Lan-DeMets spending of the O'Brien-Fleming type",
    "pocock_spending": "Lan-DeMets spending of the Pocock type",
    "hwang_shih_decani": "Hwang-Shih-DeCani spending, with gamma {:g}",
    "power_spending": "Kim-DeMets power spending, with exponent {:g}",
}
SOURCES = {
    "obrien_fleming": "O'Brien and Fleming (1979)",
    "pocock": "Pocock (1977)",
    "haybittle_peto": "Haybittle (1971) and Peto et al. (1976)",
    "wang_tsiatis": "Wang and Tsiatis (1987)",
    "obrien_fleming_spending": "Lan and DeMets (1983)",
    "pocock_spending": "Lan and DeMets (1983)",
    "hwang_shih_decani": "Hwang, Shih and DeCani (1990)",
    "power_spending": "Kim and DeMets (1987)",
    "predictive": "Spiegelhalter, Freedman and Blackburn (1986)",
    "conditional_power": "Lan and Wittes (1988)",
}


@dataclass(frozen=True)
class Boundary:
    """One side's rule: a `name` with any `parameter`, or the "listed" `bounds`, with None where a look has none.

    It has no bound at the `skipped` looks, which are numbered from 0.
    """

    name: str
    parameter: float | None = None
    bounds: tuple[float | None, ...] = ()
    skipped: tuple[int, ...] = ()

    def without_skipped(self, bounds: Array, absent: Numbers) -> Array:
        """Of `bounds`, whose first axis is the looks."""
        is_skipped = np.isin(np.arange(len(bounds)), self.skipped).reshape(-1, *[1] * (bounds.ndim - 1))
        return np.where(is_skipped, absent, bounds) if self.skipped else bounds

    @property
    def is_searched(self) -> bool:
        return self.name == "optimal"

    @property
    def is_chance(self) -> bool:
        return self.name in CHANCES

    @property
    def uses_prior(self) -> bool:
        """Whether the analysis prior sets its bounds."""
        return self.name in ("posterior", "predictive")

    @property
    def follows_final(self) -> bool:
        """Whether its bounds depend on the last look's threshold."""
        return self.is_chance and self.name != "posterior"

    @property
    def cut_off(self) -> float:
        assert self.parameter is not None
        return self.parameter

    def out_of_reach(self, key: str) -> str:
        change = "Lower" if key == "efficacy" else "Raise"
        return (
            f"[design] {key} = {{ {self.name} = {self.cut_off:.12g} }} is a threshold that no result at any interim "
            f'look can reach. {change} it, look later, or write "none".'
        )

    @property
    def spending(self) -> spending.Spending | None:
        if self.name not in SPENDING:
            return None
        function = getattr(spending, self.name)
        return function if self.parameter is None else partial(function, self.parameter)

    @property
    def shape(self) -> float | None:
        """Its parameter as a Wang-Tsiatis boundary, if it is one."""
        return self.parameter if self.name == "wang_tsiatis" else SHAPES.get(self.name)

    @property
    def title(self) -> str:
        """Empty for one that is not a named shape or spending function."""
        return TITLES.get(self.name, "").format(self.parameter)

    def as_written(self) -> object:
        if self.name == "listed":
            return ["none" if bound is None else bound for bound in self.bounds]
        return self.name if self.parameter is None else {self.name: self.parameter}


def chance_note(futility: Boundary, efficacy: Boundary) -> str:
    """For a `Rule`: the chances that its interim bounds stand for."""
    sides = (efficacy, "efficacy", "above"), (futility, "futility", "below")
    return " ".join(
        f"An interim {name} bound is crossed when {CHANCES[each.name][1]} is {side} {each.cut_off:.12g}."
        for each, name, side in sides
        if each.is_chance
    )


def _listed_bound(value: object, absent: float) -> float | None:
    if value is None or value == absent or to_name(value) == "none":
        return None
    try:
        return to_number(value)
    except ValueError:
        raise ValueError('must list z values, or counts, with "none" for a look that has no bound.') from None


def _usual(name: str, absent: float) -> float | None:
    """A usual parameter, if the boundary has one, on the side where a bound that is `absent` has this value."""
    if name in CHANCES:
        return USUAL_EFFICACY_CHANCE if absent > 0 else CHANCES[name][0]
    return PARAMETERS[name][1] if name in PARAMETERS else None


def _boundary(names: Sequence[str], absent: float, value: object) -> Boundary:
    if isinstance(value, list | tuple):
        return Boundary("listed", bounds=tuple(_listed_bound(each, absent) for each in value))
    name, parameter = next(iter(value.items())) if isinstance(value, Mapping) and len(value) == 1 else (value, None)
    if not isinstance(name := to_name(name), str) or name not in names:
        examples = {each: _usual(each, absent) for each in names}
        forms = [f'"{each}"' if given is None else f"{{ {each} = {given:g} }}" for each, given in examples.items()]
        raise ValueError(f"is not known. Use {', '.join(forms)}, or a list of interim z values or counts.")
    if name in CHANCES:
        if parameter is None:
            raise ValueError(f"needs a chance, as in {{ {name} = {_usual(name, absent):g} }}.")
        return Boundary(name, check_probability(to_number(parameter)))
    if name not in PARAMETERS:
        if parameter is not None:
            raise ValueError(f'has a parameter, and this boundary takes none. Write "{name}".')
        return Boundary(name)
    low, usual, high = PARAMETERS[name]
    if parameter is None or not low <= to_number(parameter) <= high:
        raise ValueError(f"needs a parameter from {low:g} to {high:g}, as in {{ {name} = {usual:g} }}.")
    return Boundary(name, to_number(parameter))


def _boundary_field(names: Sequence[str], absent: float) -> tuple[PlainValidator, PlainSerializer, WithJsonSchema]:
    with_parameter = {
        "type": "object",
        "title": "A boundary with a parameter",
        "properties": {
            name: NUMBER_SCHEMA | {"minimum": low, "maximum": high, "description": f"Its parameter, such as {usual:g}"}
            for name, (low, usual, high) in PARAMETERS.items()
            if name in names
        }
        | {
            name: PROBABILITY_SCHEMA | {"description": f"The chance at which to stop, such as {_usual(name, absent):g}"}
            for name in CHANCES
            if name in names
        },
        "additionalProperties": False,
        "minProperties": 1,
        "maxProperties": 1,
    }
    bounds = {"type": "array", "items": {"anyOf": [NUMBER_SCHEMA, {"const": "none"}]}}
    schema = {"anyOf": [{"enum": [name for name in names if _usual(name, absent) is None]}, with_parameter, bounds]}
    return (
        PlainValidator(lambda value: _boundary(names, absent, value)),
        PlainSerializer(Boundary.as_written),
        WithJsonSchema(schema),
    )


def _looks(count: int) -> int:
    if count < 2:
        raise ValueError('leaves no interim look. It counts the last too: give 2 or more, or use family = "fixed".')
    if count > MOST_COUNTED_LOOKS:
        raise ValueError(f"is above the limit of {MOST_LOOKS}, or {MOST_COUNTED_LOOKS} for a one-arm rate. Lower it.")
    return count


def _keep(count: int) -> int:
    if count < 1:
        raise ValueError("lets no treatment go on. Give 1 or more, or remove it.")
    return count


def _check_length(looks: Sequence[object]) -> None:
    if len(looks) > MOST_COUNTED_LOOKS:
        raise ValueError(
            f"has {len(looks):,} looks, and the limit is {MOST_LOOKS}, or {MOST_COUNTED_LOOKS} for a one-arm rate. "
            "Drop some."
        )


def _at(value: object) -> list[int]:
    usage = "must list the patients, or events, at each analysis as whole numbers, such as [10, 20, 30, 40]."
    if not isinstance(value, list | tuple):
        raise ValueError(usage)
    _check_length(value)
    try:
        sizes = [to_count(each) for each in value]
    except ValueError:
        raise ValueError(f"{usage} Shares of the trial go under timing.") from None
    if len(sizes) < 2 or min(sizes) < 1:
        raise ValueError(f"{usage} It needs an interim look and the last analysis, each of at least 1.")
    if sizes != sorted(set(sizes)):
        raise ValueError(
            f"is out of order. Each look counts everyone so far, so list them rising: {sorted(set(sizes))}."
        )
    return sizes


def _look_numbers(value: object) -> list[int]:
    usage = "must list interim looks by their numbers, from 1, such as [2, 3]."
    try:
        numbers = [to_count(each) for each in (value if isinstance(value, list | tuple) else [value])]
    except ValueError:
        raise ValueError(usage) from None
    if not numbers or min(numbers) < 1:
        raise ValueError(f'{usage} For no such bound at any, set the boundary to "none".')
    return sorted(set(numbers))


def _timing(value: object) -> list[float] | Literal["free"]:
    if to_name(value) == "free":
        return "free"
    if not isinstance(value, list | tuple):
        raise ValueError('must be "free", or a list of each analysis\'s share of the trial, such as [0.5, 0.75, 1].')
    _check_length(value)
    try:
        shares = [to_number(each) for each in value]
    except ValueError:
        raise ValueError("must list numbers, such as [0.5, 0.75, 1].") from None
    if not all(0 < share <= 1 for share in shares):
        raise ValueError("must list shares above 0 and at most 1, not sizes or times. Write [0.5, 1] for half-way.")
    if shares != sorted(shares):
        raise ValueError(f"is out of order. List the looks from first to last: {sorted(shares)}.")
    if len(shares) < 2 or shares[-1] != 1:
        whole = [*shares, 1] if shares and shares[-1] < 1 else [0.5, 1]
        raise ValueError(f"must list each interim look and then the last analysis, at 1. Write {whole}.")
    for earlier, later in pairwise([0.0, *shares]):
        if round(later - earlier, 12) < CLOSEST_LOOKS:
            raise ValueError(
                f"has {listed([f'{earlier:g}', f'{later:g}'])} too close to differ. Keep each look at least "
                f"{CLOSEST_LOOKS:g} after the one before, or drop it."
            )
    return shares


_efficacy, _futility = _boundary_field(EFFICACY, math.inf), _boundary_field(FUTILITY, -math.inf)
Efficacy = Annotated[Boundary, _efficacy[0], _efficacy[1], _efficacy[2]]
Futility = Annotated[Boundary, _futility[0], _futility[1], _futility[2]]
_EACH_LOOK = {"type": "array", "items": NUMBER_SCHEMA, "maxItems": MOST_COUNTED_LOOKS}
Timing = Annotated[
    list[float] | Literal["free"],
    PlainValidator(_timing),
    WithJsonSchema({"anyOf": [_EACH_LOOK, {"const": "free"}]}),
]
LookNumbers = Annotated[list[int], PlainValidator(_look_numbers), WithJsonSchema(_EACH_LOOK)]
At = Annotated[list[int], PlainValidator(_at), WithJsonSchema(_EACH_LOOK)]


class GroupSequentialSettings(SizeSettings):
    looks: Annotated[Count, AfterValidator(_looks)] | None = Field(
        None, description="Analyses, the last included: 2 to 20, or to 200 for a one-arm rate"
    )
    at: At | None = Field(
        None, title="Looks at", description="The patients, or events, at each analysis, in place of timing and the size"
    )
    timing: Timing | None = Field(
        None, description='Each analysis\'s share of the patients or events, or "free"; by default equal steps'
    )
    efficacy: Efficacy = Field(
        Boundary("optimal"),
        title="Efficacy boundary",
        description="The boundary above which the trial stops with success",
    )
    futility: Futility = Field(
        Boundary("none"), title="Futility boundary", description="The boundary below which the trial stops for futility"
    )
    efficacy_looks: LookNumbers | None = Field(
        None, description="The interim looks, from 1, that have an efficacy bound; by default all"
    )
    futility_looks: LookNumbers | None = Field(
        None, description="The interim looks, from 1, that have a futility bound; by default all"
    )
    harm_stop: bool = Field(
        False, title="Stop for harm", description="Two sides: whether to stop where z is below minus the efficacy bound"
    )
    binding_futility: bool = Field(False, description="Whether the level relies on the futility rule being obeyed")
    keep: Annotated[Count, AfterValidator(_keep)] | None = Field(
        None, title="Treatments kept", description="With several treatments, the most that go on past the first look"
    )
    critical_value: Number | None = Field(
        None, description="The z, or count, that success must exceed at the last analysis; by default it spends alpha"
    )

    @property
    def sources(self) -> list[str]:
        efficacy, futility = SOURCES.get(self.efficacy.name), SOURCES.get(self.futility.name)
        cited = [f"{efficacy} for the efficacy boundary"] if efficacy else []
        if futility and futility != efficacy:
            cited.append(f"{futility} for the futility boundary")
        if self.futility.spending is not None:
            cited.append("Pampallona, Tsiatis and Kim (2001) for spending the type II error")
        return cited

    @property
    def set_in_advance(self) -> list[str]:
        parts = [] if self.timing == "free" else ["the timing of the analyses"]
        for side, boundary in (("efficacy", self.efficacy), ("futility", self.futility)):
            if boundary.name == "listed":
                parts.append(f"the interim {side} bounds")
            elif boundary.name not in ("optimal", "none"):
                parts.append(f"the form of the {side} boundary")
        return parts

    def with_size_from_at(self, key: str) -> Self:
        """With the timing and the size, under this `key`, that `at` stands for."""
        if self.at is None:
            return self
        last, size = self.at[-1], getattr(self, key)
        timing = [each / last for each in self.at]
        if self.timing not in (None, timing):
            raise SpecError("[design] sets both at and timing, and at gives the timing too. Remove one of them.")
        if not size.low <= last <= size.high:
            raise SpecError(f"[design] at ends at {last:,}, which {key} does not allow. Remove {key}, or mend at.")
        return self.model_copy(update={"timing": timing, key: Span(last, last)})

    def count_looks(self, most: int, bounds: str) -> int:
        """The number of analyses, on which all keys must agree. `bounds` says what a listed boundary holds."""
        schedule = "timing" if self.at is None else "at"
        implied = {"looks": self.looks, schedule: len(self.timing) if isinstance(self.timing, list) else None}
        lists = {key: getattr(self, key) for key in ("efficacy", "futility")}
        implied |= {key: len(each.bounds) + 1 for key, each in lists.items() if each.name == "listed"}
        counts = [(key, count) for key, count in implied.items() if count is not None]
        if not counts or counts[0][0] in lists:
            raise SpecError(
                "[design] needs looks, the number of analyses with the last included, such as looks = 3; or their "
                "timing, such as timing = [0.5, 0.75, 1]; or their sizes, such as at = [20, 30, 40]."
            )
        (source, count), *others = counts
        if count > most:
            given = f"looks = {count} is" if source == "looks" else f"{source} has {count} looks, which is"
            raise SpecError(f"[design] {given} above the limit of {most}. More looks than that gain almost nothing.")
        for key, other in others:
            if other != count and key in lists:
                given = count_of(other - 1, bounds.removesuffix("s"))
                raise SpecError(
                    f"[design] {key} lists {given}, and it needs {count - 1}: one for each interim look. "
                    "The last analysis takes the critical value that spends alpha, or else critical_value."
                )
            if other != count:
                raise SpecError(f"[design] looks = {count}, and {key} lists {other}. Remove looks, or mend {key}.")
        if self.binding_futility and self.futility.name == "none":
            raise SpecError('[design] sets binding_futility, and futility is "none". Set futility, or remove it.')
        return count

    def with_skipped_looks(self, count: int) -> Self:
        """With each boundary told which interim looks, of `count` analyses, it leaves out."""
        sides = {}
        for side in ("efficacy", "futility"):
            key, boundary = f"{side}_looks", getattr(self, side)
            if (numbers := getattr(self, key)) is None:
                continue
            if boundary.name == "none":
                raise SpecError(f'[design] sets {key}, and {side} is "none". Set {side}, or remove {key}.')
            if boundary.name == "listed":
                raise SpecError(
                    f"[design] {key} and the list under {side} each say which looks have a bound. Remove {key}, and "
                    'write "none" in the list for a look that has none.'
                )
            if numbers[-1] > count - (side == "futility"):  # the last analysis always has its critical value
                raise SpecError(
                    f"[design] {key} names look {numbers[-1]}, and of {count} analyses the last interim look is "
                    f"{count - 1}. Mend it."
                )
            sides[side] = replace(boundary, skipped=tuple(look for look in range(count - 1) if look + 1 not in numbers))
        return self.model_copy(update=sides)

    def check_one_threshold(self, probability: float | None) -> None:
        """`probability` is that of a posterior test, if the spec gives it."""
        if probability is not None and self.critical_value is not None:
            raise SpecError(
                "[design] critical_value and [test] probability each set the last look's threshold. Remove "
                'critical_value, or write probability = "free".'
            )
        if self.efficacy.spending is None:
            return
        if probability is not None:
            raise SpecError(
                f"[design] efficacy = {self.efficacy.name} sets every bound from alpha, and [test] gives probability. "
                f"Give alpha in its place, or use efficacy = {{ posterior = {USUAL_EFFICACY_CHANCE} }}."
            )
        if self.critical_value is not None:
            raise SpecError(
                "[design] critical_value does not apply to a spending function, which sets every bound from alpha. "
                "Remove it, and state alpha under [test]."
            )
