"""The prior that an objective has for itself."""

from collections.abc import Mapping
from typing import Any

from optdesign.errors import Fault, Faults, SpecError
from optdesign.model.prior_settings import PRIORS, PriorTable
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.spec.validate import own_keys, validate_kind
from optdesign.words import canonical


def read_own_prior(label: str, value: object) -> tuple[PriorTable, dict[str, Any]]:
    """Also the table in its standard form."""
    try:
        table = own_keys(value, "[prior]")
        if "inputs" in table or canonical(str(table.get("type"))) == "draws":
            raise SpecError(
                "[prior] is a belief about the effect alone. Put a table of draws, or other uncertain inputs, in the "
                "prior that the objectives share."
            )
        return validate_kind(PRIORS, table, "[prior]")
    except SpecError as error:
        raise _said_of(label, error) from None


def own_priors(stated: Mapping[str, PriorTable], trial: Trial | None, faults: Faults) -> dict[str, Prior]:
    priors = {}
    for label, table in stated.items() if trial else ():
        try:
            assert trial is not None
            if table.needs_null and not trial.endpoint.has_null:
                raise SpecError("[prior] needs a p0 under [endpoint]: the control or historical rate.")
            priors[label] = table.prior(trial)
        except SpecError as error:
            faults.add(*_said_of(label, error).faults)
    return priors


def _said_of(label: str, error: SpecError) -> SpecError:
    """It is read as [prior] is. This puts its own place in the faults."""
    place, path = f"[objectives.{label}.prior", ("objectives", label, "prior")
    return SpecError(*(Fault(each.message.replace("[prior", place), (*path, *each.path[1:])) for each in error.faults))
