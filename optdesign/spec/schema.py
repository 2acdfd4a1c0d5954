"""The JSON Schema of a spec, built from the models that check one. It gives each name in its standard form."""

import warnings
from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from optdesign.errors import listed
from optdesign.fields import COUNT_SCHEMA, NUMBER_SCHEMA, SHARE_SCHEMA, Table
from optdesign.formula.plain_names import NAMES
from optdesign.formula.symbols import ARM_CHARACTERISTICS, CHARACTERISTICS, PROBABILITIES
from optdesign.model.clusters import Clusters, DesignEffect
from optdesign.model.enrolment_settings import EnrolmentSettings
from optdesign.model.hypothesis import POSTERIOR, TestSettings
from optdesign.model.prior_settings import PRIORS
from optdesign.spec.distributions import DISTRIBUTIONS, SearchedRange
from optdesign.spec.prior_inputs import INPUTS
from optdesign.spec.registry import Registry
from optdesign.words import label_of

Schema = dict[str, Any]

FIGURES = {
    "n": "the largest size, in all arms together",
    "alpha": "the level that the design guarantees",
    "alpha_if_obeyed": "the level if a non-binding futility rule is obeyed",
    "power": "the chance of success under the alternative",
    "assurance": "the chance of success under the prior",
    "n_max": "the largest size, in all arms together",
    "expected_n_null": "the mean size under the null",
    "expected_n_alternative": "the mean size under the alternative",
    "expected_n_prior": "the mean size under the prior",
    "early_stop_null": "the chance of an early stop under the null",
    "early_stop_alternative": "the chance of an early stop under the alternative",
    "expected_duration_null": "the mean time to the trial's end under the null",
    "expected_duration_alternative": "the mean time to the trial's end under the alternative",
    "duration_max": "the time to the last analysis under the alternative",
    "duration": "the time to the last analysis under the alternative",
    "familywise_alpha": "the chance of any false claim when no treatment works",
    "marginal_power": "the chance that the best treatment is declared better",
    "disjunctive_power": "the chance that any treatment is declared better",
    "conjunctive_power": "the chance that all treatments that work are declared better",
    "selection_power": "the chance that the best treatment is declared better and selected",
}
VALUE, CONSTRAINTS = ({"$ref": f"#/definitions/{name}"} for name in ("value", "constraints"))


def spec_schema(registry: Registry) -> Schema:
    declared = {each.name: each for objective in registry.objectives.values() for each in objective.parameters}
    parameters = {name: _described(VALUE, each.description or name) for name, each in sorted(declared.items())}
    tables = {
        "title": {"type": "string", "description": "The trial's name, shown above every result"},
        "endpoint": _endpoint(registry),
        "test": _test(registry),
        "enrolment": model_schema(EnrolmentSettings) | {"description": "How patients enter and leave the trial"},
        "clusters": _clusters(),
        "design": _design(registry),
        "prior": _prior(),
        "analysis_prior": _analysis_prior(),
        "parameters": _table(parameters, VALUE, "Inputs that all objectives share"),
        "objectives": _objectives(registry),
        "constraints": _described(CONSTRAINTS, "Limits that every design must meet"),
    }
    distribution = _tagged(DISTRIBUTIONS, "distribution", "A distribution that every expect averages over")
    distribution["title"] = "A distribution"
    searched = model_schema(SearchedRange) | {"description": "A range in which the search chooses the value"}
    searched["title"] = "A range to search"
    definitions = {
        "value": {
            "anyOf": [
                {"type": "number"},
                {"type": "string", "description": "A formula"},
                distribution,
                searched,
                {"type": "array", "description": "One value for each treatment", "minItems": 1},
            ]
        },
        "constraints": _constraints(),
        "objective": _objective(registry, parameters),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",  # the draft that TOML editors read
        "title": "optdesign spec",
        **_table(tables, False, "A clinical trial, and what it is for"),
        "required": ["endpoint"],
        "definitions": definitions,
    }


def _table(properties: Mapping[str, Schema], others: Schema | bool, description: str) -> Schema:
    return {"description": description, "type": "object", "properties": properties, "additionalProperties": others}


def _described(reference: Schema, description: str) -> Schema:
    return {"description": description, "allOf": [reference]}  # draft 7 ignores what stands beside a $ref


class _PlainTitles(GenerateJsonSchema):
    def get_title_from_name(self, name: str) -> str:
        return label_of(name)

    def field_title_should_be_set(self, schema: object) -> bool:
        return True


def model_schema(model: type[Table]) -> Schema:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an open range has no default that JSON can hold
        schema = model.model_json_schema(schema_generator=_PlainTitles)
    schema = _tidy(schema, schema.pop("$defs", {}))
    del schema["title"]
    for name, field in schema["properties"].items():
        field.pop("default", None)
        if isinstance(default := model.model_fields[name].default, str | int | float):
            field["default"] = default
    return schema


def _tidy(node: Any, definitions: Schema) -> Any:
    """Without pydantic's references and the names of its classes, and without null, which TOML lacks."""
    if isinstance(node, list):
        return [_tidy(each, definitions) for each in node if each != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    shared = definitions.get(node.get("$ref", "").rpartition("/")[2], {})
    node = {key: each for key, each in shared.items() if key != "title"} | node
    node = {key: _tidy(each, definitions) for key, each in node.items() if key != "$ref"}
    return node.pop("anyOf")[0] | node if len(node.get("anyOf", ())) == 1 else node


def _tagged(kinds: Mapping[str, type[Table]], tag: str, description: str) -> Schema:
    """A table whose `tag` picks one of several sets of keys."""
    models = {name: model_schema(model) for name, model in kinds.items()}
    keys = {key: field for model in models.values() for key, field in model["properties"].items()}
    branches = [
        {
            "if": {"properties": {tag: {"const": name}}, "required": [tag]},
            "then": {
                **_required(kinds[name], model.get("required", [])),
                "propertyNames": {"enum": [tag, *model["properties"]]},
                "properties": {key: own for key, own in model["properties"].items() if own != keys[key]},
            },
        }
        for name, model in models.items()
    ]
    choice = {"description": f"One of {listed(kinds, 'or')}", "enum": list(kinds)}
    return _table({tag: choice, **keys}, False, description) | {"required": [tag], "allOf": branches}


def _required(model: type[Table], keys: list[str]) -> Schema:
    """A key that may be restated needs any one of its forms, the standard one first."""
    ways = {key: [each.key for each in model.restatements if each.standard_key == key] for key in keys}
    either = [{"anyOf": [{"required": [each]} for each in (key, *others)]} for key, others in ways.items() if others]
    return {"required": [key for key in keys if not ways[key]]} | ({"allOf": either} if either else {})


def _clusters() -> Schema:
    schema, alone = model_schema(Clusters), model_schema(DesignEffect)
    schema["properties"] |= alone["properties"]
    either = {"if": {"required": alone["required"]}, "else": {"required": schema.pop("required")}}
    return schema | either | {"description": "Whole practices, wards or schools are randomised"}


def _endpoint(registry: Registry) -> Schema:
    """The key of the effect may also be a list, with a value for each treatment."""
    kinds = registry.endpoints
    schema = _tagged({name: kind.Settings for name, kind in kinds.items()}, "type", "What is measured on each patient")
    for kind, branch in zip(kinds.values(), schema["allOf"], strict=True):
        for fields in (schema["properties"], branch["then"]["properties"]):
            if "anyOf" not in (field := fields.get(kind.key, {"anyOf": []})):
                words = {key: field.pop(key) for key in ("title", "description", "unit", "default") if key in field}
                fields[kind.key] = words | {"anyOf": [field, {"type": "array", "items": field, "minItems": 1}]}
    return schema


def _prior() -> Schema:
    """Every type of prior also takes `inputs`."""
    schema, inputs = _tagged(PRIORS, "type", "A belief about the true effect"), {}
    for key, (name, needs) in INPUTS.items():
        own = _tagged(DISTRIBUTIONS, "distribution", f"A belief about {name}. It needs {needs}")
        inputs[key] = own | {"title": name.removeprefix("the ").capitalize()}
    schema["properties"]["inputs"] = _table(inputs, False, "Distributions for other inputs that are uncertain")
    schema["properties"]["inputs"]["title"] = "Other uncertain inputs"
    for branch in schema["allOf"]:
        branch["then"]["propertyNames"]["enum"].append("inputs")
    return schema


def _analysis_prior() -> Schema:
    """With `inputs.p0` alone it needs no type."""
    schema: Schema = _prior() | {
        "description": "The prior that the analysis uses, if not the one above",
        "required": [],
    }
    held = "Whether this is the prior of an earlier plan, which only a payoff's own decision keeps"
    schema["properties"]["held"] = {"type": "boolean", "title": "Held as planned", "description": held}
    for branch in schema["allOf"]:
        branch["then"]["propertyNames"]["enum"].append("held")
    return schema


def _test(registry: Registry) -> Schema:
    schema: Schema = model_schema(TestSettings) | {"description": "The test that decides success"}
    methods = (method for kind in registry.endpoints.values() for method in kind.methods)
    schema["properties"]["method"]["enum"] = [*dict.fromkeys(methods), POSTERIOR]
    return schema


def _design(registry: Registry) -> Schema:
    """Families may be searched together, so the table takes the keys of them all, and each says whose it is."""
    fields: dict[str, Schema] = {}
    titles: dict[str, str] = {}
    meanings: dict[str, dict[str, list[str]]] = {}
    for family, kind in registry.families.items():
        for key, field in model_schema(kind.Settings)["properties"].items():
            meanings.setdefault(key, {}).setdefault(field.pop("description", key), []).append(family)
            titles.setdefault(key, field.pop("title", label_of(key)))
            known = fields.setdefault(key, field)
            fields[key] = known if known == field or field in known.get("anyOf", ()) else {"anyOf": [known, field]}
    for key, owners in meanings.items():
        fields[key]["description"] = ". ".join(f"{words} ({', '.join(names)})" for words, names in owners.items())
        fields[key]["title"] = titles[key]
    name = {"enum": list(registry.families)}
    choice = {
        "title": "Kind of design",
        "description": "The kind of design, or a list of kinds of which the best wins",
        "default": "fixed",
        "anyOf": [name, {"type": "array", "items": name, "minItems": 1}],
    }
    return _table({"family": choice, **fields}, False, "The designs to search. A variable is pinned, bounded or free")


def _constraints() -> Schema:
    bounds = {}
    for figure in ("n", "duration", *CHARACTERISTICS, *ARM_CHARACTERISTICS):
        kind = COUNT_SCHEMA if figure in ("n", "n_max") else SHARE_SCHEMA if figure in PROBABILITIES else NUMBER_SCHEMA
        for end, word in (("min", "A lower"), ("max", "An upper")):
            name = "patients" if figure in ("n", "n_max") else NAMES.get(figure, figure)
            title = f"{label_of(name)}, at {'least' if end == 'min' else 'most'}"
            bounds[f"{end}_{figure}"] = kind | {"title": title, "description": f"{word} limit on {FIGURES[figure]}"}
    rules = {
        "description": 'Inequalities, such as "expect(cost, prior) <= 20"',
        "type": ["array", "string"],
        "items": {"type": "string"},
    }
    by_label = {"^(min|max)_": NUMBER_SCHEMA}
    return _table({**bounds, "rules": rules}, False, "Limits on a design") | {"patternProperties": by_label}


def _objective(registry: Registry, parameters: Mapping[str, Schema]) -> Schema:
    formulas = {
        f"{stem}{ending}": {"type": "string", "description": f"A formula to make as {size} as possible"}
        for stem, size in (("maximi", "large"), ("minimi", "small"))
        for ending in ("se", "ze")
    }
    # Any text may follow use, since a plugin may be loaded later.
    use = {"description": "A registered objective", "anyOf": [{"enum": list(registry.objectives)}, {"type": "string"}]}
    of_effect = {name: kind for name, kind in PRIORS.items() if name != "draws"}
    own: dict[str, Schema] = {
        "use": use,
        "baseline": _described(VALUE, "The value if no trial is run, from which the gain is measured"),
        **formulas,
        "compromise": {
            "description": "Weights on other objectives' losses, by label. The largest weighted loss is minimised",
            "anyOf": [{"type": "object", "additionalProperties": NUMBER_SCHEMA}, {"const": True}, VALUE],
        },
        "prior": _tagged(of_effect, "type", "A belief about the true effect, for this objective alone"),
        "constraints": _described(CONSTRAINTS, "Limits for this objective alone"),
    }
    return _table({**parameters, **own}, VALUE, "An objective. Any other key sets a parameter for it alone")


def _objectives(registry: Registry) -> Schema:
    objective = {"$ref": "#/definitions/objective"}
    registered = {name: _described(objective, each.description or name) for name, each in registry.objectives.items()}
    return _table(registered, objective, "What the trial is for: one table for each objective, under its label")
