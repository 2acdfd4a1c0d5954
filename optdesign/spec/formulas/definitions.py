"""An objective from Python as data, so that a saved result opens without the code that built it."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from typing import Annotated, Any, Literal

import sympy
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from sympy.core.symbol import Str

from optdesign import limits
from optdesign.errors import SpecError, located, shorten
from optdesign.formula.objective import Borrowed, Constrained, Objective, Sense
from optdesign.formula.symbols import OUTCOMES, Named, Outcome, Parameter, Timed, symbols_in, timed
from optdesign.formula.tokens import LOGIC
from optdesign.formula.verbatim import Verbatim, read_verbatim
from optdesign.spec.reading.stored import SAVE_AGAIN


class Data(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)


class StoredName(Data):
    kind: Literal["outcome", "timed", "name"]
    name: str


class StoredParameter(Data):
    kind: Literal["parameter"] = "parameter"
    name: str
    description: str
    default: str | None
    range: tuple[float | None, float | None]
    positive: bool
    label: str
    unit: str


class StoredTerm(Data):
    kind: Literal["term"] = "term"
    name: str | None  # None for a piece of a long formula
    formula: str


class StoredBorrowed(Data):
    kind: Literal["objective"] = "objective"
    name: str
    formula: str
    conditions: dict[str, str]
    needs_prior: bool
    baseline: str | None


Meaning = Annotated[StoredName | StoredParameter | StoredTerm | StoredBorrowed, Field(discriminator="kind")]


class Definition(Data):
    """Each formula is text as in a spec. `names` says what its names stand for, each in terms of those before it."""

    name: str
    description: str
    title: str
    unit: str = ""
    source: str
    sense: Sense | None  # None for a quantity that only a constraint uses
    formula: str
    parts: dict[str, str]
    conditions: dict[str, str]
    tie_break: str | None
    baseline: str | None
    needs_prior: bool
    names: list[tuple[str, Meaning]] = Field(max_length=limits.FORMULA_OPERATIONS)


def stands_as_text(symbol: sympy.Expr) -> bool:
    """Whether the parser reads its name as the same thing."""
    is_plain = isinstance(symbol, sympy.Symbol) and not isinstance(symbol, Parameter | Outcome | Timed)
    return is_plain and _is_word(symbol.name)


def _is_word(name: str) -> bool:
    return name.isidentifier() and name.lower() not in LOGIC and unicodedata.is_normalized("NFKC", name)


class DefinitionWriter:
    def __init__(self, formulas: Iterable[sympy.Expr]) -> None:
        self.words = {each: each.name for each in symbols_in(formulas) if stands_as_text(each)}
        self.names: list[tuple[str, Meaning]] = []
        self.write = Verbatim(self._word).write

    def optional(self, formula: sympy.Expr | None) -> str | None:
        return None if formula is None else self.write(formula)

    def each(self, formulas: Mapping[str, sympy.Expr]) -> dict[str, str]:
        return {name: self.write(formula) for name, formula in formulas.items()}

    def _word(self, node: sympy.Expr) -> str:
        if node not in self.words:
            meaning, taken = self._meaning(node), set(self.words.values())
            stem = meaning.name if meaning.name and _is_word(meaning.name) else "term"
            words = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
            self.words[node] = next(word for word in words if word not in taken)
            self.names.append((self.words[node], meaning))
        return self.words[node]

    def _meaning(self, node: sympy.Expr) -> Meaning:
        if isinstance(node, Parameter):
            words = {key: getattr(node, key) for key in ("name", "description", "range", "positive", "label", "unit")}
            return StoredParameter(**words, default=self.optional(node.default))
        if isinstance(node, Borrowed):
            return StoredBorrowed(
                name=node.name,
                formula=self.write(node.formula),
                conditions=self.each(node.conditions),
                needs_prior=node.needs_prior,
                baseline=self.optional(node.baseline),
            )
        if isinstance(node, Named):
            return StoredTerm(name=node.name, formula=self.write(node.formula))
        if isinstance(node, Outcome | Timed):
            return StoredName(kind="timed" if isinstance(node, Timed) else "outcome", name=node.name)
        if isinstance(node, sympy.Symbol):
            return StoredName(kind="name", name=node.name)
        return StoredTerm(name=None, formula=self.write(node))


def definition_of(objective: Objective) -> Definition:
    writer = DefinitionWriter(objective._formulas_and_defaults())
    return Definition(
        **{key: getattr(objective, key) for key in ("name", "description", "title", "unit", "source")},
        sense=None if isinstance(objective, Constrained) else objective.sense,
        formula=writer.write(objective.formula),
        parts=writer.each(objective.parts),
        conditions=writer.each(objective.conditions),
        tie_break=writer.optional(objective.tie_break),
        baseline=writer.optional(objective.baseline),
        needs_prior=bool(objective.needs_prior),
        names=writer.names,
    )


def as_json(objectives: Iterable[Objective]) -> list[dict[str, Any]]:
    stored = []
    for objective in objectives:
        with suppress(SpecError):  # a default that the spec replaced may hold a function that has no text
            stored.append(definition_of(objective).model_dump(mode="json"))
    return stored


class DefinitionReader:
    def __init__(self, names: Iterable[tuple[str, Meaning]]) -> None:
        self.meanings: dict[sympy.Expr, sympy.Expr] = {}
        for word, meaning in names:
            self.meanings[sympy.Symbol(word)] = self._node(meaning)

    def read(self, text: str | None) -> sympy.Expr | None:
        return None if text is None else read_verbatim(text, self.meanings)

    def each(self, texts: Mapping[str, str]) -> dict[str, sympy.Expr]:
        return {name: self.read(text) for name, text in texts.items()}

    def _node(self, meaning: Meaning) -> sympy.Expr:
        match meaning:
            case StoredParameter():
                return Parameter(**meaning.model_dump(exclude={"kind", "default"}), default=self.read(meaning.default))
            case StoredBorrowed():
                return Objective(
                    meaning.name,
                    maximise=self.read(meaning.formula),
                    conditions=self.each(meaning.conditions),
                    needs_prior=meaning.needs_prior,
                    baseline=self.read(meaning.baseline),
                )._sympy_()
            case StoredTerm(name=name):
                formula = self.read(meaning.formula)
                return formula if name is None else Named(formula, Str(name))
            case StoredName(kind="outcome"):
                if meaning.name not in OUTCOMES:
                    raise SpecError(f"uses the unknown outcome {shorten(meaning.name)}. {SAVE_AGAIN}")
                return Outcome(meaning.name)
        return timed if meaning.kind == "timed" else sympy.Symbol(meaning.name)


def objective_from(definition: Definition) -> Objective:
    reader = DefinitionReader(definition.names)
    formula: dict[str, Any] = {definition.sense or "maximise": reader.read(definition.formula)}
    return (Objective if definition.sense else Constrained)(
        **definition.model_dump(include={"name", "description", "title", "unit", "source", "needs_prior"}),
        **formula,
        parts=reader.each(definition.parts),
        conditions=reader.each(definition.conditions),
        tie_break=reader.read(definition.tie_break),
        baseline=reader.read(definition.baseline),
    )


def stored_objectives(content: Mapping[str, Any]) -> list[Objective]:
    """Those that a saved result carries."""
    if "definitions" not in content:
        return []
    with reading_stored("definitions"):
        definitions = TypeAdapter(list[Definition]).validate_python(content["definitions"])
        with located("holds a damaged definition, which"):
            return [objective_from(each) for each in definitions]


@contextmanager
def reading_stored(key: str) -> Iterator[None]:
    """Words what is wrong with the definitions under this key of a saved result."""
    try:
        yield
    except ValidationError as error:
        place = ".".join(map(str, (key, *error.errors()[0]["loc"])))
        raise SpecError(f"is damaged: {place} is missing, or of the wrong kind. {SAVE_AGAIN}") from None
    except RecursionError:
        raise SpecError(f"is damaged: a definition is nested too deeply. {SAVE_AGAIN}") from None
