"""A plugin's endpoint as data, so that a saved result opens without the plugin. Its `draw` is code, and is left out."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from optdesign import limits
from optdesign.errors import located
from optdesign.formula.endpoint import Declaration
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.declared import DeclaredEndpoint
from optdesign.model.endpoints.declared_types import DeclaredType, FormulaType
from optdesign.spec.formulas.definitions import Data, DefinitionReader, DefinitionWriter, Meaning, reading_stored

KEY = "endpoint_definition"
AS_THEY_ARE = ("name", "description", "better", "layout", "assumptions")
Option = int | str | tuple[float, ...]


class EndpointDefinition(Data):
    """As `Definition`. The variance is that for the values of `options`."""

    name: str
    description: str
    effect: str
    variance: str
    degrees_of_freedom: str | None
    conditions: dict[str, str]
    options: dict[str, Option]
    better: Literal["higher", "lower"] | None
    layout: str
    assumptions: str
    names: list[tuple[str, Meaning]] = Field(max_length=limits.FORMULA_OPERATIONS)


def endpoint_json(endpoint: Endpoint) -> dict[str, Any]:
    """Nothing for an endpoint that the spec alone defines."""
    if not isinstance(endpoint, DeclaredEndpoint) or endpoint.type == FormulaType.type:
        return {}
    declared = endpoint.declared
    writer = DefinitionWriter(declared._formulas())
    definition = EndpointDefinition(
        **{key: getattr(declared, key) for key in AS_THEY_ARE},
        effect=writer.write(declared.effect),
        variance=writer.write(declared.variance),
        degrees_of_freedom=writer.optional(declared.degrees_of_freedom),
        conditions=writer.each(declared.conditions),
        options={writer.write(each): getattr(endpoint.settings, each.name) for each in declared.options},
        names=writer.names,
    )
    return {KEY: definition.model_dump(mode="json")}


def stored_endpoint(content: Mapping[str, Any]) -> DeclaredType | None:
    if KEY not in content:
        return None
    with reading_stored(KEY):
        definition = EndpointDefinition.model_validate(content[KEY])
        with located("holds a damaged definition:"):
            return _endpoint_from(definition)


def _endpoint_from(definition: EndpointDefinition) -> DeclaredType:
    reader = DefinitionReader(definition.names)
    options: dict[Any, Option] = {reader.read(word): value for word, value in definition.options.items()}
    declared = Declaration(
        **definition.model_dump(include=set(AS_THEY_ARE)),
        effect=reader.read(definition.effect),
        variance=reader.read(definition.variance),
        degrees_of_freedom=reader.read(definition.degrees_of_freedom),
        conditions=reader.each(definition.conditions),
        options={key: _kind(value) for key, value in options.items()},
    )
    return DeclaredType([declared], {key.name: value for key, value in options.items()})


def _kind(value: Option) -> type | list[str]:
    if isinstance(value, str):
        return [value]
    return int if isinstance(value, int) else list
