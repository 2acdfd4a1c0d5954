"""Reads the tables that describe the trial and the designs to search."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optdesign.designs.family import Family
from optdesign.errors import Faults, ResultWarning, SpecError, listed, shorten, suggest
from optdesign.fields import Table, shown
from optdesign.model.clusters import Clusters, DesignEffect
from optdesign.model.compatibility import check_enrolment
from optdesign.model.endpoints.declared_types import FormulaType, parameters_in
from optdesign.model.enrolment import Enrolment
from optdesign.model.enrolment_settings import EnrolmentSettings
from optdesign.model.hypothesis import USUAL_ALPHA, TestSettings
from optdesign.model.prior_settings import PRIORS, PriorTable
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.spec.arms import best_comparison, fit_arms, read_endpoint, treatments_of
from optdesign.spec.draw_files import PRIOR_TABLES
from optdesign.spec.key_hints import advice
from optdesign.spec.own_priors import said_of
from optdesign.spec.posterior_rule import check_family, underlying_test, with_analysis
from optdesign.spec.prior_inputs import read_inputs, with_inputs
from optdesign.spec.registry import Registry
from optdesign.spec.validate import own_keys, validate, validate_kind
from optdesign.words import canonical


@dataclass
class TrialTables:
    """What could be read. It is whole only if no fault was found."""

    trial: Trial | None = None
    priors: dict[str, Prior] = field(default_factory=dict)  # by the names of their tables
    families: list[Family] = field(default_factory=list)
    max_alpha: float | None = None
    lacks_test: bool = False  # whether its designs end in a test that the spec does not state
    tables: dict[str, Any] = field(default_factory=dict)  # in their standard form
    is_timed: bool = False  # whether [enrolment] tries to say when patients enter
    treatments: int | None = None  # how many, if [endpoint] could be read
    warnings: list[ResultWarning] = field(default_factory=list)
    parameters_used: frozenset[str] = frozenset()  # the names in the endpoint's own formulas

    @property
    def holds_prior(self) -> bool:
        return "held" in self.tables.get("analysis_prior", {})


def read_trial_tables(spec: Mapping[str, Any], registry: Registry, faults: Faults) -> TrialTables:
    read = TrialTables()
    endpoint = test = None
    types = registry.endpoints | {FormulaType.type: FormulaType(spec.get("parameters"))}
    kinds: dict[type[Family], Table] = {}
    has_control = all(kind.has_control for kind in _families_named(spec.get("design"), registry))
    with faults.gather():
        if "endpoint" not in spec:
            raise SpecError("has no [endpoint] table. Run `optdesign examples` for specs to start from.")
        comparisons, read.tables["endpoint"] = read_endpoint(types, spec["endpoint"], has_control)
        endpoint, read.treatments = comparisons[0], len(comparisons)
        read.parameters_used = parameters_in(read.tables["endpoint"])
    with faults.gather():
        if "test" in spec:
            stated_test = validate(TestSettings, own_keys(spec["test"], "[test]"), "[test]")
            stated_test.check()
            test = stated_test
            read.tables["test"], read.max_alpha = test.model_dump(exclude_none=True), test.max_alpha
    enrolment = _read_enrolment(spec, read.tables, faults)
    if isinstance(table := spec.get("enrolment"), Mapping):
        read.is_timed = any(canonical(str(key)) in ("rate", "duration") for key in table)
    with faults.gather():
        kinds, read.tables["design"] = _read_design(spec.get("design", {}), registry, faults)
    priors: dict[str, PriorTable] = {}
    for name in filter(spec.__contains__, PRIOR_TABLES):
        with faults.gather(), said_of(name, warnings=read.warnings):
            priors[name], read.tables[name] = _read_prior(name, spec[name])
    if not fit_arms(list(kinds), registry.families, read.treatments or 1, "test" in spec, faults):
        kinds = {}
    tests = has_control and any(kind.tests for kind in kinds)
    read.lacks_test = tests and "test" not in spec
    if test is None:  # a stand-in, so that the rest can be checked, and a design has some rule
        test = TestSettings.model_validate(
            {"alpha": USUAL_ALPHA if tests and not _mentions_free(spec.get("test")) else "free"}
        )
        if "test" in spec and _mentions_margin(spec["test"]):
            return read  # without its margin, the endpoint would seem to be at fault too
    if endpoint is not None:
        with faults.gather():
            endpoint_type = types[read.tables["endpoint"]["type"]]
            measured = best_comparison(endpoint_type.create, comparisons, underlying_test(test, endpoint_type.methods))
            if enrolment is not None:
                check_enrolment(measured, enrolment)
                measured = measured.in_time_unit(enrolment.time_unit)
                if not has_control and not enrolment.is_clustered:
                    measured = measured.ranked()
                if enrolment.accrual is not None:
                    read.warnings += measured.follow_up_warnings(enrolment.follow_up, enrolment.time_unit)
                    read.tables["endpoint"] = measured.as_stated(read.tables["endpoint"], enrolment.follow_up)
                    if enrolment.follow_up is None:
                        enrolment = replace(enrolment, follow_up=measured.time_to_outcome)
                read.trial = Trial(
                    measured,
                    test.level,
                    test.sides,
                    enrolment,
                    stated_treatments=treatments_of(measured, comparisons, test),
                )
    if read.trial is None:
        return read
    if not read.trial.endpoint.has_null and (tests or any(each.needs_null for each in priors.values())):
        faults.add("[endpoint] needs p0: the control or historical rate.")
        return read
    _build_prior("analysis_prior", priors, read, faults)
    try:
        analysis_prior = None if read.holds_prior else read.priors.get("analysis_prior")
        read.trial = with_analysis(read.trial, test, analysis_prior, kinds)
    except SpecError as error:
        faults.add(*error.faults)
        return read
    _build_prior("prior", priors, read, faults)
    read.tables.get("test", {})["method"] = test.method or read.trial.endpoint.method
    if read.trial.endpoint.hypothesis.is_equivalence:  # so that a sweep past no difference keeps each effect's sign
        read.tables["endpoint"]["better"] = read.trial.endpoint.better
    for kind, settings in kinds.items():
        with faults.gather():
            family = kind.create(read.trial, settings)
            check_family(family)
            if family.size_span.low > family.size_limit:
                raise SpecError(
                    f"[design] asks for n of {family.size_span.low:,}, and the limit for family {kind.name}"
                    f"{family.limit_note} is {family.size_limit:,}."
                )
            read.families.append(_without_level(family) if read.lacks_test else family)
    return read


def _build_prior(name: str, stated: Mapping[str, PriorTable], read: TrialTables, faults: Faults) -> None:
    if name not in stated or read.trial is None:
        return
    with faults.gather(), said_of(name, warnings=read.warnings):
        read.priors[name] = stated[name].prior(read.trial)
        if inputs := read.tables[name].get("inputs"):
            read.priors[name] = with_inputs(read.priors[name], inputs, read.trial, read.warnings)


def _read_prior(name: str, value: object) -> tuple[PriorTable, dict[str, Any]]:
    """Also the table in its standard form."""
    of_effect = own_keys(value, "[prior]")
    given = of_effect.pop("inputs", {})
    if name == "analysis_prior" and not of_effect and "p0" in own_keys(given, "[prior.inputs]"):
        of_effect = {"type": "beta", "a": 1, "b": 1}  # it only borrows, and the treatment keeps its default
    if not isinstance(held := name != "prior" and of_effect.pop("held", False), bool):
        raise SpecError(f"[analysis_prior] held = {shown(held)} must be true or false.")
    prior, table = validate_kind(PRIORS, of_effect, "[prior]")
    if held:
        table["held"] = True
    if inputs := read_inputs(given):
        table["inputs"] = inputs
    return prior, table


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
            clusters = _read_clusters(own_keys(spec["clusters"], "[clusters]"))
    with faults.gather():
        given = validate(EnrolmentSettings, own_keys(spec.get("enrolment", {}), "[enrolment]"), "[enrolment]")
        tables["enrolment"] = given.model_dump(exclude_unset=True)
        tables["clusters"] = clusters.model_dump(exclude_unset=True) if clusters else {}
        enrolment = Enrolment.of(given, clusters)
    return enrolment if len(faults.found) == found else None


def _read_clusters(table: Mapping[str, Any]) -> Clusters | DesignEffect:
    if "design_effect" not in table:
        return validate(Clusters, table, "[clusters]")
    if others := [key for key in table if key in Clusters.model_fields]:
        raise SpecError(
            f"[clusters] gives design_effect and {listed(others)}, and design_effect stands alone. Remove it and give "
            "size and icc, from which it follows; or keep only design_effect."
        )
    return validate(DesignEffect, table, "[clusters]")


def _mentions_margin(table: object) -> bool:
    return isinstance(table, Mapping) and any(canonical(str(key)) == "margin" for key in table)


def _mentions_free(table: object) -> bool:
    return isinstance(table, Mapping) and any(isinstance(v, str) and canonical(v) == "free" for v in table.values())


def _families_named(table: object, registry: Registry) -> list[type[Family]]:
    """Before [design] is read, since they say what `arms` counts."""
    items = table.items() if isinstance(table, Mapping) else ()
    given: object = next((value for key, value in items if canonical(str(key)) == "family"), [])
    names = [canonical(str(each)) for each in (given if isinstance(given, list | tuple) else [given])]
    return [registry.families[name] for name in names if name in registry.families]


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
