"""Reads the tables that describe the trial and the designs to search."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optdesign.designs.family import Family
from optdesign.errors import Faults, ResultWarning, SpecError, listed, shorten, suggest
from optdesign.fields import Table, shown
from optdesign.model.clusters import Clusters
from optdesign.model.compatibility import check_enrolment
from optdesign.model.enrolment import Enrolment
from optdesign.model.enrolment_settings import EnrolmentSettings
from optdesign.model.hypothesis import USUAL_ALPHA, TestSettings
from optdesign.model.prior_settings import PRIORS
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.spec.key_hints import advice
from optdesign.spec.prior_inputs import read_inputs, with_inputs
from optdesign.spec.registry import Registry
from optdesign.spec.validate import own_keys, validate, validate_kind
from optdesign.words import canonical


@dataclass
class TrialTables:
    """What could be read. It is whole only if no fault was found."""

    trial: Trial | None = None
    prior: Prior | None = None
    families: list[Family] = field(default_factory=list)
    max_alpha: float | None = None
    lacks_test: bool = False  # whether its designs end in a test that the spec does not state
    tables: dict[str, Any] = field(default_factory=dict)  # in their standard form
    is_timed: bool = False  # whether [enrolment] tries to say when patients enter
    warnings: list[ResultWarning] = field(default_factory=list)


def read_trial_tables(spec: Mapping[str, Any], registry: Registry, faults: Faults) -> TrialTables:
    read = TrialTables()
    endpoint = test = prior = None
    kinds: dict[type[Family], Table] = {}
    with faults.gather():
        if "endpoint" not in spec:
            raise SpecError("has no [endpoint] table. Run `optdesign examples` for specs to start from.")
        models = {name: kind.Settings for name, kind in registry.endpoints.items()}
        endpoint, read.tables["endpoint"] = validate_kind(models, spec["endpoint"], "[endpoint]")
    with faults.gather():
        if "test" in spec:
            test = validate(TestSettings, own_keys(spec["test"], "[test]"), "[test]")
            read.tables["test"], read.max_alpha = test.model_dump(exclude_none=True), test.max_alpha
    enrolment = _read_enrolment(spec, read.tables, faults)
    if isinstance(table := spec.get("enrolment"), Mapping):
        read.is_timed = any(canonical(str(key)) in ("rate", "duration") for key in table)
    with faults.gather():
        kinds, read.tables["design"] = _read_design(spec.get("design", {}), registry, faults)
    with faults.gather():
        if "prior" in spec:
            of_effect = own_keys(spec["prior"], "[prior]")
            given = of_effect.pop("inputs", {})
            prior, read.tables["prior"] = validate_kind(PRIORS, of_effect, "[prior]")
            if inputs := read_inputs(given):
                read.tables["prior"]["inputs"] = inputs
    tests = any(kind.tests for kind in kinds)
    read.lacks_test = tests and "test" not in spec
    if test is None:  # a stand-in, so that the rest can be checked, and a design has some rule
        test = TestSettings.model_validate(
            {"alpha": USUAL_ALPHA if tests and not _mentions_free(spec.get("test")) else "free"}
        )
        if "test" in spec and _mentions_margin(spec["test"]):
            return read  # without its margin, the endpoint would seem to be at fault too
    if endpoint is not None:
        with faults.gather():
            if test.max_alpha is not None and test.alpha != "free":
                raise SpecError('[test] max_alpha applies only with alpha = "free". Remove it, or free alpha.')
            measured = registry.endpoints[read.tables["endpoint"]["type"]].create(endpoint, test)
            if enrolment is not None:
                check_enrolment(measured, enrolment)
                measured = measured.in_time_unit(enrolment.time_unit)
                if enrolment.accrual is not None:
                    read.warnings += measured.follow_up_warnings(enrolment.follow_up, enrolment.time_unit)
                    read.tables["endpoint"] = measured.as_stated(read.tables["endpoint"], enrolment.follow_up)
                    if enrolment.follow_up is None:
                        enrolment = replace(enrolment, follow_up=measured.time_to_outcome)
                read.trial = Trial(measured, None if test.alpha == "free" else test.alpha, test.sides, enrolment)
    if read.trial is None:
        return read
    if not read.trial.endpoint.has_null and (tests or (prior and prior.needs_null)):
        faults.add("[endpoint] needs p0: the control or historical rate.")
        return read
    with faults.gather():
        read.prior = prior.prior(read.trial) if prior else None
        if read.prior and (inputs := read.tables["prior"].get("inputs", {})):
            read.prior = with_inputs(read.prior, inputs, read.trial, read.warnings)
    read.tables.get("test", {})["method"] = read.trial.endpoint.method
    if read.trial.endpoint.hypothesis.is_equivalence:  # so that a sweep past no difference keeps each effect's sign
        read.tables["endpoint"]["better"] = read.trial.endpoint.better
    for kind, settings in kinds.items():
        with faults.gather():
            family = kind.create(read.trial, settings)
            if family.size_span.low > family.size_limit:
                raise SpecError(
                    f"[design] asks for n of {family.size_span.low:,}, and the limit for family {kind.name}"
                    f"{family.limit_note} is {family.size_limit:,}."
                )
            read.families.append(_without_level(family) if read.lacks_test else family)
    return read


def _without_level(family: Family) -> Family:
    """The level that stands in for a test must not hold back a search of when to stop."""
    if not family.level_sets_stops:
        return family
    try:
        family.pinned()
    except SpecError:
        return family.create(replace(family.trial, alpha=None), family.settings)
    return family


def _read_enrolment(spec: Mapping[str, Any], tables: dict[str, Any], faults: Faults) -> Enrolment | None:
    """None if it or the clusters have a fault."""
    found, clusters = len(faults.found), None
    with faults.gather():
        if "clusters" in spec:
            clusters = validate(Clusters, own_keys(spec["clusters"], "[clusters]"), "[clusters]")
    with faults.gather():
        given = validate(EnrolmentSettings, own_keys(spec.get("enrolment", {}), "[enrolment]"), "[enrolment]")
        tables["enrolment"] = given.model_dump(exclude_unset=True)
        tables["clusters"] = clusters.model_dump(exclude_unset=True) if clusters else {}
        enrolment = Enrolment.of(given, clusters)
    return enrolment if len(faults.found) == found else None


def _mentions_margin(table: object) -> bool:
    return isinstance(table, Mapping) and any(canonical(str(key)) == "margin" for key in table)


def _mentions_free(table: object) -> bool:
    return isinstance(table, Mapping) and any(isinstance(v, str) and canonical(v) == "free" for v in table.values())


def _read_design(value: object, registry: Registry, faults: Faults) -> tuple[dict[type[Family], Table], dict[str, Any]]:
    table = own_keys(value, "[design]")
    given = table.pop("family", "fixed")
    names = list(
        dict.fromkeys(
            canonical(name) if isinstance(name, str) else shown(name)
            for name in (given if isinstance(given, list | tuple) else [given])
        )
    )
    for name in names or [""]:
        if name not in registry.families:
            raise SpecError(f"[design] family = {shown(name)} is not known. {suggest(name, registry.families)}")
    chosen = [registry.families[name] for name in names]
    kinds = {}
    valid = {key for kind in chosen for key in kind.Settings.model_fields}
    for key in table:
        if key not in valid:
            owners = [name for name, kind in registry.families.items() if key in kind.Settings.model_fields]
            hint = (
                f"It belongs to {listed(owners)}."
                if owners
                else advice(key, table[key], "[design]", [*valid, "family"])
            )
            faults.add(f"[design] has no key {shorten(key)} for family {listed(names, 'or')}. {hint}")
    standard: dict[str, Any] = {"family": names[0] if len(names) == 1 else names}
    for kind in chosen:
        with faults.gather():
            own = {key: item for key, item in table.items() if key in kind.Settings.model_fields}
            kinds[kind] = validate(kind.Settings, own, "[design]")
            standard |= kinds[kind].model_dump(exclude_unset=True, exclude_none=True)
    return kinds, standard
