"""From a table [endpoint] to a declared endpoint: a plugin's, or the type `formula` that a spec declares itself."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import sympy
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    create_model,
)

from optdesign.errors import SpecError, fault_at, listed, shorten, suggest
from optdesign.fields import NUMBER_SCHEMA, Count, Name, Number, check_scale, number_or_none, shown, to_number
from optdesign.formula.display import as_text
from optdesign.formula.endpoint import COUNTS, Declaration, is_taken
from optdesign.formula.functions import replace
from optdesign.formula.parser import parse
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import Parameter, outcome
from optdesign.model.endpoints.base import Endpoint, Layout
from optdesign.model.endpoints.declared import DeclaredEndpoint
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.hypothesis import OneOrTwo, TestSettings
from optdesign.words import canonical

LONGEST_LIST = 200
# The formulas of the type `formula`, each with the outcomes that it may use.
FORMULAS = {"effect": (), "variance": (*COUNTS, "effect"), "degrees_of_freedom": COUNTS}


class Key(NamedTuple):
    """`kind` is float, int, list, or the words that it may be. A `default` of ... means that a spec must give it."""

    parameter: Parameter
    kind: Any
    default: Any


def _keys(declared: Declaration) -> dict[str, Key]:
    keys = {}
    for each, kind in (*((each, float) for each in declared._parameters.values()), *declared.options.items()):
        default = ... if each.default is None or kind is list else kind(each.default) if kind in (int, float) else ...
        keys[each.name] = Key(each, kind, default) if isinstance(kind, type) else Key(each, tuple(kind), kind[0])
    return keys


def _in_range(parameter: Parameter, value: float) -> float:
    if not parameter.allows(value):
        raise ValueError(f"must be {parameter.range_in_words()}.")
    return value


def _numbers(parameter: Parameter, value: object) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= LONGEST_LIST:
        raise ValueError(f"must be a list of 1 to {LONGEST_LIST} numbers, as in [0.2, 0.5, 0.3].")
    numbers = [number_or_none(each) for each in value]
    if any(each is None or not parameter.allows(each) for each in numbers):
        raise ValueError(f"must hold only numbers, each {parameter.range_in_words('of any size')}.")
    return tuple(check_scale(each or 0.0) for each in numbers)


def _field(key: Key) -> tuple[Any, Any]:
    parameter = key.parameter
    kind: Any
    if key.kind is list:
        schema = WithJsonSchema({"type": "array", "items": NUMBER_SCHEMA})
        kind = Annotated[Any, PlainValidator(partial(_numbers, parameter)), PlainSerializer(list), schema]
    elif isinstance(key.kind, tuple):
        kind = Annotated[Literal[key.kind], Name]
    else:
        kind = Annotated[Count if key.kind is int else Number, AfterValidator(partial(_in_range, parameter))]
    unit: dict[str, Any] | None = {"unit": parameter.unit} if parameter.unit else None
    described = Field(
        key.default, title=parameter.label or None, description=parameter.description or None, json_schema_extra=unit
    )
    return kind | None if key.default is None else kind, described


class DeclaredSettings(EndpointSettings):
    made_from: ClassVar[tuple[Any, ...]]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class has no name that pickle could find."""
        return _unpickled, (self.made_from, dict(self), self.model_fields_set)


def _unpickled(made_from: tuple[Any, ...], values: dict[str, Any], given: set[str]) -> EndpointSettings:
    return _model(*made_from).model_construct(given, **values)


@lru_cache(maxsize=256)
def _model(keys: tuple[Key, ...], is_single_arm: bool = False, has_effect: bool = False) -> type[DeclaredSettings]:
    fields: dict[str, Any] = {"effect": (Number, Field(title="Effect"))} if has_effect else {}
    fields |= {key.parameter.name: _field(key) for key in keys}
    if is_single_arm:
        fields["arms"] = OneOrTwo, Field(1, description="1, since this endpoint has no control arm")
    model = create_model("Settings", __base__=DeclaredSettings, **fields)
    model.made_from = keys, is_single_arm, has_effect
    return model


class DeclaredType:
    """The endpoints of one name. One from a saved result has formulas only for the options in `fixed`."""

    def __init__(self, forms: Sequence[Declaration], fixed: Mapping[str, Any] | None = None) -> None:
        self.forms, self.fixed, self.type = tuple(forms), fixed or {}, canonical(forms[0].name)
        self.key = forms[0]._key
        self.methods = ("z",) if all(each.degrees_of_freedom is None for each in forms) else ("t", "z")

    @cached_property
    def Settings(self) -> type[EndpointSettings]:  # named as an endpoint class names it
        """The keys of every form. One that some form lacks is optional."""
        forms, keys = [_keys(each) for each in self.forms], {}
        for name, key in (pair for form in forms for pair in form.items()):
            if name not in keys:
                keys[name] = key if all(name in form for form in forms) else key._replace(default=None)
            elif isinstance(key.kind, tuple):
                keys[name] = keys[name]._replace(kind=tuple(dict.fromkeys([*keys[name].kind, *key.kind])))
        return _model(tuple(keys.values()), self.forms[0].layout == "single_arm")

    def create(self, settings: EndpointSettings, test: TestSettings) -> DeclaredEndpoint:
        given = {name: value for name, value in settings if value is not None}
        form = self._form(given)
        own = _model(tuple(_keys(form).values()), form.layout == "single_arm").model_validate(given)
        for name, value in self.fixed.items():
            if getattr(own, name) != value:
                message = f"{name} shapes the formulas of {self.type}, so a change needs its plugin. Use --plugin."
                raise SpecError(fault_at("[endpoint]", name, message))
        return DeclaredEndpoint(form, own, test)

    def _form(self, given: Mapping[str, Any]) -> Declaration:
        """That which takes the words given, and the most of the keys."""

        def fit(form: Declaration) -> tuple[bool, int]:
            keys = _keys(form)
            words = {name: key.kind for name, key in keys.items() if isinstance(key.kind, tuple) and name in given}
            return all(given[name] in kind for name, kind in words.items()), len(keys.keys() & given)

        form = max(self.forms, key=fit)
        keys, faults = _keys(form), []
        ways = "; or ".join(_way(each) for each in self.forms)
        for name, value in given.items():
            is_other_word = name in keys and isinstance(keys[name].kind, tuple) and value not in keys[name].kind
            if is_other_word or name not in (*keys, *EndpointSettings.model_fields):
                faults.append((name, f"{name} does not go with the other keys. {self.type} takes {ways}."))
        for name, key in keys.items():
            if key.default is ... and name not in given:
                faults.append((name, f"needs {name}. {self.type} takes {ways}."))
        if faults:
            raise SpecError(fault_at("[endpoint]", *faults[0]))
        return form

    def formulas(self) -> list[list[sympy.Expr]]:
        return [each._formulas() for each in self.forms]

    def __reduce__(self) -> tuple[Any, ...]:
        return DeclaredType, (self.forms, self.fixed)


def _way(form: Declaration) -> str:
    keys = _keys(form).items()
    return listed([f'{name} = "{key.kind[0]}"' if _is_one_word(key) else name for name, key in keys])


def _is_one_word(key: Key) -> bool:
    return isinstance(key.kind, tuple) and len(key.kind) == 1


def _formula(value: object) -> float | str:
    if not isinstance(value, str) or number_or_none(value) is not None:
        number = check_scale(to_number(value))
        return value if isinstance(value, str) else number
    try:
        parse(value)
    except SpecError as error:
        raise ValueError(str(error)) from None
    return value


Formula = Annotated[Any, BeforeValidator(_formula), WithJsonSchema({"type": ["string", "number"]})]


class FormulaSettings(EndpointSettings):
    effect: Formula = Field(description="The planned effect, on the scale of the estimate")
    variance: Formula = Field(
        description="The variance of the estimate, as a formula in n_treatment, n_control and n: the patients analysed"
    )
    degrees_of_freedom: Formula = Field(None, description="A formula such as n - 2, which makes the test a t test")
    layout: Annotated[Layout, Name] = Field("parallel", description="In a crossover, the arms are the sequences")

    def formulas(self) -> dict[str, sympy.Expr]:
        given = {key: getattr(self, key) for key in FORMULAS}
        return {key: _parsed(value) for key, value in given.items() if value is not None}


def parameters_in(table: Mapping[str, Any]) -> frozenset[str]:
    """The names under [parameters] that a table [endpoint] uses. It is in its standard form."""
    given = [table.get(key) for key in FORMULAS] if table["type"] == FormulaType.type else []
    values = [each for value in given for each in (value if isinstance(value, list) else [value]) if each is not None]
    return frozenset().union(*(names_in(_parsed(each)) for each in values)) - {*COUNTS, "effect"}


def _parsed(value: float | str) -> sympy.Expr:
    number = number_or_none(value)
    return parse(str(value)) if number is None else sympy.Float(number)


class FormulaType:
    """Any other name in its formulas is a number under [parameters]."""

    type, key, methods, Settings = "formula", "effect", ("t", "z"), FormulaSettings

    def __init__(self, parameters: object = None) -> None:
        self.parameters = parameters if isinstance(parameters, Mapping) else {}

    def create(self, settings: EndpointSettings, test: TestSettings) -> "FormulaEndpoint":
        assert isinstance(settings, FormulaSettings)
        return FormulaEndpoint(self, settings, test)

    def values_in(self, key: str, formula: sympy.Expr) -> dict[str, float]:
        """Of the parameters that the formula for this key uses."""
        names = [name if isinstance(name, str) else "expect" for name in compile_formula(formula).inputs]
        return {name: self._value(key, name) for name in names if name not in FORMULAS[key]}

    def _value(self, key: str, name: str) -> float:
        if name not in self.parameters:
            hint = suggest(name, known) if (known := [*FORMULAS[key], *self.parameters]) else ""
            message = f"{key} uses {shorten(name)}, which is not known. Give its value under [parameters]. {hint}"
            raise SpecError(fault_at("[endpoint]", key, message.strip()))
        if is_taken(name):
            raise SpecError(fault_at("[parameters]", name, f"{name} is a name that optdesign uses. Rename it."))
        if (value := number_or_none(self.parameters[name])) is None:
            message = (
                f"{name} must be a plain number, since [endpoint] uses it. For an uncertain one, give its planned "
                f"value here and its distribution as inputs.{name} under [prior]."
            )
            raise SpecError(fault_at("[parameters]", name, message))
        return value


class FormulaEndpoint(DeclaredEndpoint):
    """Its settings are the numbers that the spec's formulas come to: the planned effect, and each parameter."""

    def __init__(self, kind: FormulaType, given: FormulaSettings, test: TestSettings) -> None:
        self.kind, formulas = kind, given.formulas()
        self.stated_effect = formulas.pop("effect")
        values = {name: each for key in formulas for name, each in kind.values_in(key, formulas[key]).items()}
        declared = _declared(tuple(formulas.items()), tuple(values), given.layout)
        shared = {key: value for key, value in given if key in EndpointSettings.model_fields}
        model = _model(tuple(_keys(declared).values()), has_effect=True)
        super().__init__(declared, model.model_construct(None, **shared, **values, effect=self.planned_in(given)), test)

    def planned_in(self, settings: EndpointSettings) -> float:
        assert isinstance(settings, FormulaSettings)
        formula = _parsed(settings.effect)
        if not math.isfinite(effect := float(compile_formula(formula)(self.kind.values_in("effect", formula)))):
            raise SpecError(f"[endpoint] effect = {shown(settings.effect)} is not a finite number.")
        return effect

    @property
    def _keys_shown(self) -> dict[str, str]:
        keys, formula = super()._keys_shown, self.stated_effect
        inputs = [f"{name} = {value:,.12g}" for name, value in self.kind.values_in("effect", formula).items()]
        if not formula.is_Number:
            keys["effect"] += f" ({as_text(formula)}{f', with {listed(inputs)}' if inputs else ''})"
        return keys


EndpointType = type[Endpoint] | DeclaredType | FormulaType


@lru_cache(maxsize=256)
def _declared(formulas: tuple[tuple[str, sympy.Expr], ...], names: tuple[str, ...], layout: Layout) -> Declaration:
    parameters = {sympy.Symbol(name): Parameter(name, label=name) for name in names}
    own: dict[str, Any] = {key: replace(formula, parameters) for key, formula in formulas}
    return Declaration("formula", "an estimate with a stated variance", effect=outcome.effect, layout=layout, **own)
