"""The prior that an objective has for itself."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from optdesign.errors import Fault, Faults, ResultWarning, SpecError
from optdesign.model.prior_settings import PRIORS, PriorTable
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.spec.validate import own_keys, validate_kind
from optdesign.words import canonical


def read_own_prior(label: str, value: object) -> tuple[PriorTable, dict[str, Any]]:
    """Also the table in its standard form."""
    with said_of("objectives", label, "prior"):
        table = own_keys(value, "[prior]")
        if "inputs" in table or canonical(str(table.get("type"))) == "draws":
            raise SpecError(
                "[prior] is a belief about the effect alone, so it takes no table of draws and no inputs. Move it to "
                "the top of the spec as the shared prior, and give each objective that differs a prior of its own."
            )
        return validate_kind(PRIORS, table, "[prior]")


def own_priors(stated: Mapping[str, PriorTable], trial: Trial | None, faults: Faults) -> dict[str, Prior]:
    if trial is None:
        return {}
    priors = {}
    for label, table in stated.items():
        with faults.gather(), said_of("objectives", label, "prior"):
            if table.needs_null and not trial.endpoint.has_null:
                raise SpecError("[prior] needs a p0 under [endpoint]: the control or historical rate.")
            priors[label] = table.prior(trial)
    return priors


@contextmanager
def said_of(*path: str, warnings: list[ResultWarning] | None = None) -> Iterator[None]:
    """Every prior is read as [prior] is. This puts the table's own place in the faults and the new `warnings`."""

    def renamed(message: str) -> str:
        return message.replace("[prior", f"[{'.'.join(path)}")

    known = len(warnings or ())
    try:
        yield
    except SpecError as error:
        raise SpecError(*(Fault(renamed(each.message), (*path, *each.path[1:])) for each in error.faults)) from None
    if warnings:
        warnings[known:] = [replace(each, message=renamed(each.message)) for each in warnings[known:]]
