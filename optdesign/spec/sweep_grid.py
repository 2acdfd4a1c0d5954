"""The values that a sweep gives each input, and the grid that they make."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

from optdesign import limits
from optdesign.errors import SpecError, located
from optdesign.fields import number_or_none, to_number
from optdesign.spec.reading.read import parse_value, split_path
from optdesign.words import canonical

FORMS = "Write a list, a,b,c; a range, LOW:HIGH:COUNT; or a logarithmic range, LOW:HIGH:COUNT:log."


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]

    @cached_property
    def numbers(self) -> tuple[float, ...] | None:
        """The values, if all are numbers."""
        found = tuple(number for value in self.values if (number := number_or_none(value)) is not None)
        return found if len(found) == len(self.values) else None

    @property
    def logarithmic(self) -> bool:
        """Whether the values span a wide range, and are spread more evenly on a logarithmic scale."""
        numbers = sorted(set(self.numbers or ()))
        if len(numbers) < 3 or numbers[0] <= 0 or numbers[-1] < 8 * numbers[0]:
            return False
        return _widest_gap([math.log(each) for each in numbers]) < _widest_gap(numbers)


def _widest_gap(ordered: Sequence[float]) -> float:
    return max(b - a for a, b in pairwise(ordered)) / (ordered[-1] - ordered[0])


class SweepGrid(Sequence[dict[str, Any]]):
    """Every combination of the values, with the last input changing fastest."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(len(axis.values) for axis in axes)
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        if not 0 <= index < self.size:
            raise IndexError(index)
        settings, stride = {}, self.size
        for axis in self.axes:
            stride //= len(axis.values)
            settings[axis.key] = axis.values[index // stride % len(axis.values)]
        return settings


def read_grid(vary: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> SweepGrid:
    axes: dict[str, Axis] = {}
    for written, values in vary.items() if isinstance(vary, Mapping) else vary:
        key = standard_key(written)
        if clash := next((each for each in axes if f"{each}.".startswith(f"{key}.") or key.startswith(f"{each}.")), ""):
            also = "twice" if clash == key else f"and so is {clash}, which overlaps it"
            raise SpecError(f"{key} is varied {also}. Give each input once.")
        with located(f"The values of {key}:"):
            axes[key] = Axis(key, _read_values(values))
        if (size := math.prod(len(axis.values) for axis in axes.values())) > limits.SWEEP_POINTS:
            raise _too_many(f"{size:,}")
    if not axes:
        raise SpecError("A sweep needs an input to vary, as in --vary endpoint.p1=0.3,0.4,0.5.")
    return SweepGrid(list(axes.values()))


def split_option(text: str) -> tuple[str, str]:
    key, equals, values = text.partition("=")
    if not equals or not key.strip():
        raise SpecError(f"--vary {text} is not KEY=VALUES. Write, for example, --vary endpoint.p1=0.3,0.4,0.5.")
    return key, values


def standard_key(key: str) -> str:
    """Our own names in their standard form. Labels and the names of parameters are the user's, and stay as written."""
    table, *rest = split_path(key)
    if (table := canonical(table)) in ("endpoint", "test", "design", "prior", "analysis_prior"):
        rest = [canonical(part) for part in rest]
    return dotted(table, *rest)


def dotted(*keys: str) -> str:
    return ".".join(f'"{key}"' if "." in key else key for key in keys)


def _read_values(given: Any) -> tuple[Any, ...]:
    if isinstance(given, str):
        given = [value for item in _items(given) for value in _expand(item)]
    elif isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise SpecError(f'{given!r} is not a list. Give a list, an array, or a range as text such as "10:50:5".')
    values = list(islice(given, limits.SWEEP_POINTS + 1))
    if len(values) > limits.SWEEP_POINTS:
        raise _too_many("more")
    if not values:
        raise SpecError(f"there are none. {FORMS}")
    try:
        # The round trip turns numpy's numbers into Python's, and cuts all ties to the caller's objects.
        return tuple(json.loads(json.dumps(values, allow_nan=False, default=lambda each: each.tolist())))
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise SpecError("each must be a finite number, text, true, false, a list or a table.") from None


def _items(text: str) -> list[str]:
    """The pieces between commas that stand outside quotes and brackets."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    items = [item.strip() for item in items]
    for before, item in pairwise(items):
        if re.match(r"0\d", item):
            raise SpecError(
                f"{before},{item} is unclear, since commas separate the values. Write 1000 for a thousand, and "
                "0.05 with a point."
            )
    total = sum(_count(item) for item in items if _is_range(item))
    if total > limits.SWEEP_POINTS:
        raise _too_many(f"{total:,}")
    return [item for item in items if item]


def _is_range(item: str) -> bool:
    if re.fullmatch(r"[-+\d.e]*\d\s*\.\.+\s*[-+\d.e]+.*", item):
        raise SpecError(f"{item} is not understood. {FORMS}")
    return ":" in item and item[0] not in "\"'[{"


def _count(item: str) -> int:
    parts = item.split(":")
    if len(parts) not in (3, 4) or canonical("".join(parts[3:]) or "log") != "log":
        raise SpecError(f"{item} is not a range. {FORMS}")
    count = _number(parts[2], item)
    if count < 2 or count != round(count):
        raise SpecError(f"the third part of {item} counts the points, and is not a step. Give a whole number from 2.")
    return int(count)


def _number(text: str, item: str) -> float:
    try:
        return to_number(parse_value(text))
    except ValueError:
        raise SpecError(f"{text.strip()!r} in {item} is not a finite number. {FORMS}") from None


def _expand(item: str) -> list[Any]:
    if not _is_range(item):
        value = parse_value(item)
        is_numeral = isinstance(value, str) and "/" not in value  # a fraction reads better as it was written
        return [number if is_numeral and (number := number_or_none(value)) is not None else value]
    parts, last = item.split(":"), _count(item) - 1
    low, high = _number(parts[0], item), _number(parts[1], item)
    if low == high:
        raise SpecError(f"{item} starts where it ends. Give two different ends, or the one value.")
    if not "".join(parts[3:]):
        # In fractions of the decimals as written, so that 0.1:0.5:5 holds 0.3 and not 0.30000000000000004.
        start, end = Fraction(repr(low)), Fraction(repr(high))
        values = [float(start + (end - start) * step / last) for step in range(last + 1)]
    elif min(low, high) <= 0:
        raise SpecError(f"the ends of the logarithmic range {item} must both be above 0.")
    else:
        first, span = math.log10(low), math.log10(high) - math.log10(low)
        values = [low, *(tidy(10 ** (first + span * step / last)) for step in range(1, last)), high]
    return [int(value) if value == round(value) and abs(value) < 2**53 else value for value in values]


def tidy(value: float) -> float:
    """Without the last digits, which are rounding error."""
    return float(f"{value:.12g}")


def _too_many(count: str) -> SpecError:
    return SpecError(
        f"A sweep may have {limits.SWEEP_POINTS:,} points, which is the limit, and this one has {count}. "
        "Use fewer values, or split it."
    )
