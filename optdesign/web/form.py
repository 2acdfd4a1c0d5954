"""The form of a spec: the schema's tables, narrowed to the endpoint, families and objectives that the spec has."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count

from optdesign.errors import SpecError
from optdesign.formula.display import as_text, equations
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.objective import Objective
from optdesign.formula.parser import parse
from optdesign.formula.symbols import CHARACTERISTICS, OUTCOMES, RESERVED, Parameter, outcome, symbols_in
from optdesign.model.draw_table import DrawTable
from optdesign.model.endpoints.declared_types import FORMULAS
from optdesign.model.hypothesis import POSTERIOR
from optdesign.spec.draw_files import NO_FILES, PRIOR_TABLES, Opener, tables_in, with_draws
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import leaves
from optdesign.spec.registry import Registry
from optdesign.spec.schema import Schema, model_schema, spec_schema
from optdesign.views.document import Formulas
from optdesign.web.choices import CHOICES, HELP, LABELS
from optdesign.web.controls import Control, FormBuilder, Option, key_in, value_in
from optdesign.web.editing import as_written
from optdesign.web.fragments import fragment
from optdesign.web.messages import KeyPath
from optdesign.web.titles import objective_name
from optdesign.words import canonical, label_of

SENSES = ("maximise", "minimise")
OBJECTIVES = "What the trial is for. Each chooses its own best design. With none, the smallest trial is best"
OWN_PRIOR = "What this party believes about the true effect, in place of the shared prior"
ENDPOINT_FORMULAS = [("endpoint", key) for key in FORMULAS]
FIRST_FORMULA = "expect(1000 * success - n, alternative)"
# Other spellings of a limit, and one that nobody looks for. They have a field only once a spec has them.
SPARE_LIMITS = ("min_n_max", "max_n_max", "min_duration_max", "max_duration_max", "max_power")
# What an ordinary trial often needs. These have a field even while they are not set.
PROMINENT = {
    "endpoint": ("arms", "p0"),
    "test": ("alpha", "sides", "method", "margin"),
    "enrolment": ("duration", "follow_up", "dropout"),
    "design": ("timing", "efficacy", "futility"),
    "constraints": ("max_n",),
}


class SpecForm(FormBuilder):
    def __init__(self, registry: Registry, opener: Opener = NO_FILES) -> None:
        self.opener = opener
        self.registry, self.schema = registry, spec_schema(registry)
        self.families = {name: model_schema(kind.Settings) for name, kind in registry.families.items()}
        super().__init__(self.schema["definitions"])

    def of(self, spec: Mapping[str, object], problem: Problem | None = None) -> Control:
        """`problem` is the spec once checked, if it has no fault."""
        tables = self.schema["properties"]
        tables = tables | {"test": self._test(spec), "design": self._design(spec)}
        tables |= {name: self._prior(name, spec) for name in PRIOR_TABLES}
        if isinstance(value_in(spec, "objectives"), Mapping | None):
            tables["objectives"] = {"description": OBJECTIVES}
        tables["parameters"] = tables["parameters"] | {"properties": {}}
        form = Control((), "group", "", controls=self.keys_of((), self.schema | {"properties": tables}, spec))
        places = [canonical(str(each.path[0])) for each in form.controls]
        # Which parameters apply depends on the objectives, so these come first.
        form.controls.insert(places.index("parameters"), form.controls.pop(places.index("objectives")))
        for table in form.controls:
            name, value = canonical(str(table.path[0])), spec.get(str(table.path[0]), {})
            if name in ("objectives", "parameters") and isinstance(value, Mapping):
                table.kind = "group"
                self._objectives(table, value, spec) if name == "objectives" else self._parameters(table, value, spec)
        for each in form.walk():
            each.unit = self._unit(each.unit, spec)
            each.controls = [one for one in each.controls if one.toml or one.path[-1] not in SPARE_LIMITS]
            if each.kind == "formula":
                each.names = _names_on_offer(spec)
            elif each.known and each.path in ENDPOINT_FORMULAS and (outcomes := FORMULAS[str(each.path[1])]):
                each.kind, each.names = "formula", [("Of the trial", list(outcomes)), *_own_names(spec, "parameters")]
        _arrange(form, problem)
        return form

    def _unit(self, unit: str, spec: Mapping[str, object]) -> str:
        """The schema may leave a unit to a key of the spec, as "{endpoint.unit}" does."""
        if not (named := re.fullmatch(r"\{(\w+)\.(\w+)\}", unit)):
            return unit
        table, key = named.groups()
        default = self.schema["properties"].get(table, {}).get("properties", {}).get(key, {}).get("default", "")
        return str(value_in(value_in(spec, table), key) or default)

    def _test(self, spec: Mapping[str, object]) -> Schema:
        schema: Schema = self.schema["properties"]["test"]
        if kind := self.registry.endpoints.get(canonical(str(value_in(value_in(spec, "endpoint"), "type")))):
            method = schema["properties"]["method"] | {"enum": [*kind.methods, POSTERIOR]}
            return schema | {"properties": schema["properties"] | {"method": method}}
        return schema

    def _prior(self, name: str, spec: Mapping[str, object]) -> Schema:
        """Only an input that the trial has can be uncertain."""
        schema: Schema = self.schema["properties"][name]
        kind = self.registry.endpoints.get(canonical(str(value_in(value_in(spec, "endpoint"), "type"))))
        own = set(kind.Settings.model_fields if kind else ())
        for table, key in (("clusters", "icc"), ("enrolment", "rate")):
            if value_in(value_in(spec, table), key) is not None:
                own.add(key)
        inputs = schema["properties"]["inputs"]
        inputs = inputs | {"properties": {key: each for key, each in inputs["properties"].items() if key in own}}
        if not schema["required"] and value_in(value_in(spec, name), "type") is None:
            borrowed = {"inputs": inputs} if "p0" in own else {}
            return schema | {"properties": {"type": schema["properties"]["type"], **borrowed}, "allOf": []}
        columns = self._columns_table(name, spec, getattr(kind, "key", "effect"), inputs["properties"])
        return schema | {"properties": schema["properties"] | {"inputs": inputs, "columns": columns}}

    def _columns_table(self, name: str, spec: Mapping[str, object], effect: str, inputs: Schema) -> Schema:
        """For a prior of draws. Each key offers the table's headings, once that has been sent."""
        table = self._draws(name, spec)
        heading: Schema = {"enum": list(table.columns)} if table else {"type": "string"}
        given = value_in(value_in(spec, name), "columns")
        has_several = value_in(value_in(spec, "endpoint"), "arms") not in (None, 1, 2)
        titles = {effect: self.schema["properties"]["endpoint"]["properties"].get(effect, {}).get("title", "Effect")}
        titles |= {"effect": "Effect, with benefit positive"}
        titles |= {key: each["title"] for key, each in inputs.items()} | {"weight": "Weight of the row"}
        fields = {key: heading | {"title": title} for key, title in titles.items()}
        for key in (effect, "effect"):
            if has_several or isinstance(value_in(given, key), list):
                fields[key] = {"title": titles[key], "description": 'One for each treatment, as in ["low", "high"]'}
        required = ["effect" if value_in(given, "effect") else effect]
        words = {"title": "Choice of columns", "description": "Which column of the table holds each input"}
        return words | {"type": "object", "properties": fields, "required": required}

    def _draws(self, name: str, spec: Mapping[str, object]) -> DrawTable | None:
        with suppress(SpecError):
            return tables_in(with_draws({name: value_in(spec, name)}, self.opener)).get(name)
        return None

    def _design(self, spec: Mapping[str, object]) -> Schema:
        schema: Schema = self.schema["properties"]["design"]
        fields = {"family": schema["properties"]["family"]}
        given = value_in(value_in(spec, "design"), "family") or fields["family"]["default"]
        names = [canonical(str(each)) for each in (given if isinstance(given, list) else [given])]
        chosen = [self.families[name] for name in names if name in self.families]
        for family in chosen:
            fields |= {key: each for key, each in family["properties"].items() if key not in fields}
        needed = [key for family in chosen for key in family.get("required", ())]
        return schema | {"properties": fields, "required": ["family", *needed]}

    def _objectives(self, group: Control, tables: Mapping[str, object], spec: Mapping[str, object]) -> None:
        group.controls = [self._objective((*group.path, label), label, table, spec) for label, table in tables.items()]
        taken = set(map(canonical, tables))
        group.options = [
            Option(each.title or name, "{}", name, each.description)
            for name, each in sorted(self.registry.objectives.items())
            if canonical(name) not in taken
        ]
        label = next(name for k in count(1) if (name := "my_aim" + (f"_{k}" if k > 1 else "")) not in taken)
        group.buttons = [Option("Add a formula of your own", as_written({"maximise": FIRST_FORMULA}), label)]

    def _objective(self, path: KeyPath, label: str, table: object, spec: Mapping[str, object]) -> Control:
        if not isinstance(table, Mapping):
            return self.unknown(path, table)
        fields = self.definitions["objective"]["properties"]
        senses = [each for each in SENSES if value_in(table, each) is not None]
        own = {key: fields[key] for key in (*senses, "constraints")}
        if _is_compromise(table):
            own = {"compromise": _weights(value_in(spec, "objectives"), value_in(table, "compromise")), **own}
        else:
            own["prior"] = self._prior("prior", spec) | {"title": "Its own prior", "description": OWN_PRIOR}
        registered = None if senses or "compromise" in own else self.registry.find(str(value_in(table, "use") or label))
        if value_in(table, "use") is not None:
            own["use"] = fields["use"] | {"anyOf": [{"enum": list(self.registry.objectives)}]}
        made = Control(path, "group", objective_name(label, registered), toml="{}", can_be_renamed=True)
        made.help = registered.description if registered else ""
        made.folded = registered is not None and set(table) <= {"use"}
        declared = {each.name: each for each in registered.parameters} if registered else {}
        for each in self.keys_of(path, {"properties": own, "required": [*senses, "compromise"]}, table):
            name = str(each.path[-1])
            if canonical(name) == "use":
                titles = {as_written(key): one.title for key, one in self.registry.objectives.items()}
                each.label, each.help = "Objective", ""
                each.options = [Option(titles.get(str(one.toml)) or one.label, one.toml) for one in each.options]
            if canonical(name) in SENSES and each.kind == "words":
                each.kind, each.mathematics = "formula", _mathematics(label, each.value)
            made.controls.append(each if each.known else self._parameter(each.path, declared.get(name), table[name]))
        for sense in senses[:1]:
            other = SENSES[1 - SENSES.index(sense)]
            turned = {other if key == key_in(table, sense) else key: each for key, each in table.items()}
            made.buttons.append(Option(f"{label_of(other)} instead", as_written(turned)))
        made.buttons.append(Option("Remove", None))
        return made

    def _parameters(self, group: Control, table: Mapping[str, object], spec: Mapping[str, object]) -> None:
        used = self._parameters_used(spec)
        keys = {key_in(table, name): parameter for name, parameter in used.items()}
        own = [key for key, parameter in keys.items() if parameter is None]  # first, and so next to their formulas
        for key in dict.fromkeys([*own, *keys, *table]):  # an order that clearing a value does not change
            made = self._parameter((*group.path, key), keys.get(key), table.get(key))
            made.known = key in keys
            made.required = made.known and keys[key] is None
            group.controls.append(made)

    def _parameter(self, path: KeyPath, declared: Parameter | None, value: object) -> Control:
        made = self.control(path, self.definitions["value"], value)
        made.help = ""
        if declared is not None:
            made.help, made.bounds = declared.description, declared.range_in_words(unlimited="")
            made.label, made.unit = declared.label or made.label, declared.unit
            if declared.default is not None:
                made.default = "worked out" if declared.default.args else as_text(declared.default)
        return made

    def _parameters_used(self, spec: Mapping[str, object]) -> dict[str, Parameter | None]:
        """Those that the objectives declare, and with None each other name in a formula."""
        tables = value_in(spec, "objectives")
        labels = list(tables) if isinstance(tables, Mapping) else []
        typed = [each for each in labels if any(value_in(value_in(tables, each), sense) for sense in SENSES)]
        names = [name for name in _names_in_formulas(spec) if name not in (*RESERVED, *typed)]
        found = [self.registry.find(each) for each in labels if each not in typed]
        found += [self.registry.objectives.get(name) for name in names]  # with `use`, or inside a formula
        declared = {each.name: each for objective in filter(None, found) for each in objective.parameters}
        local = {key for label in labels if isinstance(table := value_in(tables, label), Mapping) for key in table}
        taken = {*OUTCOMES, *labels, *self.registry.objectives, *declared, *local, *self._columns(spec, names)}
        shared = value_in(spec, "parameters")
        return declared | {
            name: None
            for name in names
            if name not in taken or (name not in declared and value_in(shared, name) is not None)
        }

    def _columns(self, spec: Mapping[str, object], names: list[str]) -> list[str]:
        """The names that stand for columns of the prior's draws."""
        table = self._draws("prior", spec)
        return [name for name in names if table and table.find(name)]


def _is_compromise(table: object) -> bool:
    weights = value_in(table, "compromise")
    return weights is True or (isinstance(weights, Mapping) and not {"distribution", "min", "max"} & set(weights))


def _weights(objectives: object, given: object) -> Schema:
    if given is True or not isinstance(objectives, Mapping):
        return {"type": "boolean", "title": "A compromise with no weights given"}
    parties = [label for label, table in objectives.items() if not _is_compromise(table)]
    return {"type": "object", "title": "Weights", "properties": {label: {"type": "number"} for label in parties}}


def _arrange(form: Control, problem: Problem | None) -> None:
    """The level, its sides and the power stand together, and each field says which it is."""
    found = {canonical(".".join(map(str, each.path))): each for each in form.walk()}
    for name, each in found.items():
        each.prominent = name.partition(".")[2] in PROMINENT.get(name.partition(".")[0], ())
        each.label = next((label for end, label in LABELS.items() if name.endswith(f".{end}")), each.label)
        if each.help.lower().removeprefix("the ") == each.label.lower():
            each.help = ""
        if name.endswith(("endpoint.type", "prior.type")):
            each.label = f"Kind of {label_of(str(each.path[-2])).lower()}"
        elif name.startswith("objectives.") and name.endswith(".constraints"):
            each.label, each.help = "Limits for this objective alone", ""
        each.help = HELP.get(name) or HELP.get(f"{name} = {each.toml}", each.help)
    if "endpoint.event_probability" in found:  # either of two fields turns the events into patients
        ways = [
            each for name, each in found.items() if re.fullmatch(r"endpoint\.(\w+_control|event_probability)", name)
        ]
        for each in ways:
            each.prominent = each.path[-1] in ("event_probability", "median_control") and not any(x.toml for x in ways)
    _tell_apart(form)
    if method := found.get("test.method"):
        method.help, method.default = "", "The usual test for this endpoint"
        if problem is not None and method.toml is None:
            method.default = CHOICES["test.method"].get(used := problem.trial.endpoint.method, used)
    if "test.sides" in found:
        _gather_power(found)


def _gather_power(found: Mapping[str, Control]) -> None:
    """Each field for the power stands under Test, set or not, so that none moves while it is typed in."""
    fields = []
    for name, power in found.items():
        if not (where := re.fullmatch(r"((objectives\.[^.]+)\.)?constraints\.min_power", name)):
            continue
        limits, objective = found[name.removesuffix(".min_power")], found.get(where[2])
        limits.controls.remove(power)
        if power.toml is not None:  # to remove that table would clear a field that stands elsewhere
            limits.buttons = []
            limits.toml = limits.toml if any(each.toml for each in limits.controls) else None
        power.label = f"Power for {objective.label}" if objective else "Power"
        whose = "this objective alone" if objective else "every objective"
        power.help = f"The least chance of success, for {whose}, if the effect is as hoped"
        fields.append(power)
    if shared := found.get("constraints.min_power"):
        shared.prominent = not any(each.toml for each in fields)
    place = found["test"].controls.index(found["test.sides"]) + 1
    found["test"].controls[place:place] = fields


def _tell_apart(form: Control) -> None:
    """A field whose label an earlier table has too says which table it is in."""
    seen: set[str] = set()
    for table in form.controls:
        for each in table.controls:
            each.label += f" ({table.label.lower()})" * (each.label in seen)
        seen |= {each.label for each in table.controls}


def _names_on_offer(spec: Mapping[str, object]) -> list[tuple[str, list[str]]]:
    return [
        ("How one trial ends, inside expect(…, scenario)", list(vars(outcome))),
        ("Scenarios", list(SCENARIOS)),
        ("Figures of the design", list(CHARACTERISTICS)),
        *_own_names(spec, "parameters", "objectives"),
    ]


def _own_names(spec: Mapping[str, object], *names: str) -> list[tuple[str, list[str]]]:
    tables = {name: value_in(spec, name) for name in names}
    return [(label_of(name), list(table)) for name, table in tables.items() if table and isinstance(table, Mapping)]


def _names_in_formulas(spec: Mapping[str, object]) -> Iterator[str]:
    for keys, value in leaves(spec):
        holds_formulas = keys and canonical(keys[0]) in ("objectives", "parameters", "constraints")
        holds_formulas = holds_formulas or tuple(map(canonical, keys)) in ENDPOINT_FORMULAS
        if holds_formulas and isinstance(value, str) and not {"distribution", "prior"} & {*map(canonical, keys[2:])}:
            with suppress(SpecError):
                yield from (symbol.name for symbol in symbols_in([parse(str(value))]))


def _mathematics(label: str, formula: str) -> str:
    with suppress(SpecError):
        return fragment([Formulas(equations(Objective(label, maximise=formula)))])
    return ""
