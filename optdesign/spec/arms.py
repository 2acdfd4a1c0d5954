"""Reads `arms` and a list of effects, for any endpoint. The endpoint itself sees one comparison at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optdesign.designs.family import Family
from optdesign.designs.no_trial import NoTrialFamily
from optdesign.errors import Faults, SpecError, fault_at, listed
from optdesign.fields import shown
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.hypothesis import POSTERIOR, TestSettings
from optdesign.model.treatments import Treatments
from optdesign.spec.validate import own_keys, validate_kind
from optdesign.words import canonical, count_of

PLACE = "[endpoint]"


def read_endpoint(
    types: Mapping[str, Any], value: object, has_control: bool
) -> tuple[list[EndpointSettings], dict[str, Any]]:
    """The settings of each treatment's comparison, and the table in its standard form."""
    models, table = {name: kind.Settings for name, kind in types.items()}, own_keys(value, PLACE)
    key = _effect_key(types.get(canonical(str(table.get("type")))), table) or ""
    given: Any = table.get(key)
    is_list = isinstance(given, list | tuple) and len(given) > 0
    read = [validate_kind(models, {**table, key: each}, PLACE) for each in given] if is_list else []
    settings, standard = read[0] if read else validate_kind(models, table, PLACE)
    count = max(1, settings.arms - has_control)
    if is_list:
        if len(read) != count:
            counts = f"{count_of(count, 'treatment')}{' and a control' if has_control and settings.arms > 1 else ''}"
            message = (
                f"{key} = {shown(given)} has {count_of(len(read), 'value')}, and arms = {settings.arms} is {counts}. "
                f"Give one value for each treatment or one for all, or set arms = {len(read) + has_control}."
            )
            raise SpecError(fault_at(PLACE, key, message))
        standard[key] = [each[key] for _, each in read]
    one = {"arms": min(settings.arms, 1 + has_control)}
    return [each.model_copy(update=one) for each, _ in read or [(settings, standard)] * count], standard


def _effect_key(kind: Any, table: Mapping[str, Any]) -> str | None:
    """The key by which the table gives the planned effect."""
    key = getattr(kind, "key", None)
    ways = (each.key for each in kind.Settings.restatements if each.standard_key == key) if key else ()
    return next((each for each in ways if each in table), key)


def best_comparison(
    create: Callable[[EndpointSettings, TestSettings], Endpoint], each: Sequence[EndpointSettings], test: TestSettings
) -> Endpoint:
    """The endpoint of the treatment with the largest planned effect. The others may be no better than the null."""
    found, faults = [], []
    for settings in each:
        try:
            found.append(create(settings, test))
        except SpecError as error:
            faults.append(error)
        if each.count(settings) == len(each):
            break
    if not found:
        raise faults[0]
    return max(found, key=lambda endpoint: endpoint.alternative)


def treatments_of(endpoint: Endpoint, each: Sequence[EndpointSettings], test: TestSettings) -> Treatments:
    planned = tuple(map(endpoint.planned_in, each))
    if endpoint.arms == 1:  # with no control, all that a trial can do is select
        return Treatments(endpoint, planned, "none", "selection")
    if len(each) > 1 and test.method == POSTERIOR:
        raise SpecError(
            f'[test] method = "posterior" takes two arms at most, and [endpoint] has arms = {len(each) + 1}. Remove '
            "the method, and give alpha; or set arms = 2."
        )
    treatments = Treatments(endpoint, planned, test.adjustment or "dunnett", test.power_type or "marginal")
    if treatments.are_several and (reason := endpoint.why_two_arms_only(treatments.adjustment)):
        raise SpecError(fault_at(PLACE, "arms", f"arms = {len(each) + 1} does not fit {reason}"))
    return treatments


def fit_arms(
    kinds: Sequence[type[Family]], offered: Mapping[str, type[Family]], treatments: int, has_test: bool, faults: Faults
) -> bool:
    """Whether each family takes so many treatments, and all agree on what `arms` counts."""
    known = len(faults.found)
    if apart := next((kind.name for kind in kinds if not kind.has_control), None):
        if others := [kind.name for kind in kinds if kind.has_control and kind is not NoTrialFamily]:
            faults.add(
                f"[design] family {apart} has no control arm, so it cannot be listed with {listed(others)}. Solve each "
                "in a spec of its own."
            )
        if has_test:
            faults.add(
                f"[test] does not fit family {apart}, which has no control arm and tests nothing. Remove the table or, "
                "to test each treatment against a control, use the family fixed."
            )
    elif treatments > 1:
        usable = [name for name, kind in offered.items() if kind.takes_several_arms and kind is not NoTrialFamily]
        for kind in (each for each in kinds if not each.takes_several_arms):
            faults.add(
                f"[design] family {kind.name} takes two arms at most, and [endpoint] has arms = {treatments + 1}. Use "
                f"{listed(usable, 'or')}, or fewer arms."
            )
    return len(faults.found) == known
