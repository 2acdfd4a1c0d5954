"""A parameter that nothing uses is usually a misspelt or misplaced key."""

from collections.abc import Callable

from optdesign.errors import MOST_FAULTS, Fault, fault_at, shorten
from optdesign.spec.formulas.entries import Value
from optdesign.spec.formulas.resolve import Resolver
from optdesign.spec.key_hints import advice
from optdesign.spec.reading.read import OBJECTIVE_KEYS
from optdesign.words import canonical


def unused(resolver: Resolver, excused: Callable[[str], bool] = lambda name: False) -> list[Fault]:
    tables = [
        (None, "[parameters]", resolver.shared),
        *((e.label, e.place, e.parameters) for e in resolver.entries.values()),
    ]
    idle = [
        (place, name, value)
        for label, place, table in tables
        for name, value in table.items()
        if (label, name) not in resolver.used and not excused(name)
    ]
    return [
        fault_at(
            place,
            name,
            f"{shorten(name)} is not used by any objective or rule. {_remedy(resolver, place, name, value)}",
        )
        for place, name, value in idle[: MOST_FAULTS + 1]
    ]


def _remedy(resolver: Resolver, place: str, name: str, value: Value) -> str:
    valid = {*resolver.declared, *(used for _, used in resolver.used)}
    if name in valid:
        return "Remove it, or whatever takes its place."
    if place != "[parameters]" and canonical(name).startswith(("min_", "max_")):
        return f"For a limit on this objective alone, write constraints = {{ {shorten(name)} = ... }}."
    own_keys = () if place == "[parameters]" else (*OBJECTIVE_KEYS, "baseline")
    return advice(name, value, place, [*valid, *own_keys])
