"""Fills in the names in a formula.

A parameter that is a number stays a symbol, with its value kept beside the formula. So a changed number gives the same
expression, and what was compiled for it is used again.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np
import sympy

from optdesign import limits
from optdesign.errors import Fault, Faults, ResultWarning, SpecError, did_you_mean, listed, shorten, suggest
from optdesign.fields import shown
from optdesign.formula.columns import column
from optdesign.formula.functions import (
    SCENARIOS,
    Expect,
    Loss,
    OfEachTreatment,
    OwnPrior,
    Phi,
    Posterior,
    PosteriorQuantile,
    Where,
    as_number,
    build,
    difference,
    negative,
    replace,
)
from optdesign.formula.parser import parse
from optdesign.formula.program import OPERATIONS, check_compilable, names_in
from optdesign.formula.symbols import (
    CHARACTERISTICS,
    DATA,
    OUTCOMES,
    RESERVED,
    Named,
    Outcome,
    Parameter,
    Timed,
    branch_taken,
    characteristics_for,
    nodes_in,
    outcome,
)
from optdesign.model.draw_table import DrawTable, name_of
from optdesign.model.uncertainty import Distribution
from optdesign.spec.distributions import LARGEST_CUT, NARROW_IT, cut_to_range, is_searched
from optdesign.spec.formulas.compromise import best_of_label, per_gain, share_lost
from optdesign.spec.formulas.entries import Entry, Value
from optdesign.spec.formulas.posteriors import resolved_mean, resolved_quantile
from optdesign.spec.formulas.treatments import for_each_treatment, of_selected, outcome_for
from optdesign.spec.registry import Registry
from optdesign.words import canonical


@dataclass(frozen=True)
class Resolved:
    expression: sympy.Expr
    constant: np.float64 | None = None  # its value, if it has the same one for every design and outcome
    depth: int = 1
    operations: int = 1


UNKNOWN = Resolved(sympy.Symbol("?"))  # stands for what has a fault


@dataclass
class Scope:
    """One objective's view of the names, or the shared one."""

    entry: Entry | None
    done: dict[sympy.Expr, Resolved] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    formulas: dict[str, sympy.Expr] = field(default_factory=dict)  # the parameters given as formulas, resolved
    missing: dict[str, list[Parameter]] = field(default_factory=dict)  # by the default that needs them
    referred: dict[str, Entry] = field(default_factory=dict)  # objectives whose values its formulas use


@lru_cache(maxsize=8192)
def _node(kind: Any, args: tuple[sympy.Expr, ...], has_several_powers: bool) -> sympy.Expr:
    is_pair = kind is sympy.Add and len(args) == 2
    if is_pair and has_several_powers and negative(CHARACTERISTICS["power"]) in args:  # 1 less it is not failure
        return build(kind, *args)
    if is_pair and (other_tail := _other_tail(*args) or _other_tail(*args[::-1])):
        return other_tail
    return build(kind, *args)


def _is_power(node: sympy.Expr, entry: Entry | None) -> bool:
    """In a spec, expect(success, alternative) is the chance of any success. In Python it is `characteristic.power`."""
    if entry is None or "use" not in entry.definition or node != CHARACTERISTICS["power"]:
        return False
    return node in nodes_in(entry.objective._formulas_and_defaults())


def _other_tail(one: sympy.Expr, term: sympy.Expr) -> sympy.Expr | None:
    """`1 - power` or `1 - Phi(x)` as the other tail itself, since the subtraction loses a chance below 1e-16."""
    if not (one.is_Number and float(one) == 1 and term.is_Mul and term.args[:-1] == (sympy.S.NegativeOne,)):
        return None
    chance = term.args[-1]
    if chance.func is Expect and chance.args[0] == outcome.success:
        return build(Expect, difference(one, outcome.success), chance.args[1])
    return build(Phi, negative(chance.args[0])) if chance.func is Phi else None


def with_own_prior(formula: sympy.Expr, entry: Entry | None) -> sympy.Expr:
    return replace(formula, {SCENARIOS["prior"]: OwnPrior(entry.label)}) if entry and entry.prior else formula


def circular_loss(label: str) -> str:
    return (
        f"makes loss({label}) rest on itself: the best design for {label} must be known before its loss is. "
        "Use the loss of an objective that does not depend on this one."
    )


class Resolver:
    def __init__(
        self,
        shared: Mapping[str, Value],
        entries: Mapping[str, Entry],
        registry: Registry,
        unread: Collection[str] = (),
        is_timed: bool = False,
        draws: DrawTable | None = None,
        treatments: int | None = 1,
    ) -> None:
        """`unread` names parameters and objectives whose faults are reported already. `draws` are the prior's.

        `treatments` is None if a fault hides their number.
        """
        self.draws, self.treatments = draws, treatments or 1
        self._knows_treatments = treatments is not None
        self.figures = characteristics_for(self.treatments)
        self.columns: set[str] = set()  # the headings that are used
        self.unread, self.is_timed = sorted(unread), is_timed
        self.shared, self.entries, self.registry = shared, entries, registry
        self.values: dict[str, np.float64] = {}
        self.uncertain: dict[str, Distribution] = {}
        self.searched: dict[str, tuple[float, float]] = {}
        self.unfloored: dict[sympy.Expr, sympy.Expr] = {}  # each loss, without its floor of 0
        self.warnings: dict[str, ResultWarning] = {}
        self.used: set[tuple[str | None, str]] = set()  # (label, or None if shared; name)
        self.declared = {p.name: p for entry in reversed([*entries.values()]) for p in entry.objective.parameters}
        self._scopes: dict[str | None, Scope] = {}
        self._trail: list[tuple[str, str]] = []  # (name, place) of each formula being resolved
        self._depth = self._guards = 0
        self._faults = Faults()  # of the formula being resolved

    def scope(self, entry: Entry | None) -> Scope:
        return self._scopes.setdefault(entry.label if entry else None, Scope(entry))

    def resolve(self, formula: sympy.Expr, entry: Entry | None, place: str) -> Resolved:
        scope = self.scope(entry)
        self._faults = faults = Faults()
        with faults.gather(), self._inside("", place), np.errstate(all="ignore"):
            found = self._visit(formula, scope)
        faults.raise_any()
        return found

    def entries_used(self) -> list[Entry]:
        """The spec's own objectives, and those that a formula or a rule names."""
        return [scope.entry for scope in self._scopes.values() if scope.entry]

    def missing(self) -> list[Fault]:
        """A fault for each parameter that has neither a value nor a default."""
        faults = []
        for scope in self._scopes.values():
            place = scope.entry.place if scope.entry else "A constraint"
            table = ("objectives", scope.entry.label) if scope.entry else ("parameters",)
            for via, parameters in scope.missing.items():
                wanted = listed([f"{p.name} ({p.description[:1].lower()}{p.description[1:]})" for p in parameters])
                message = f"{place} needs {f'{via}, or else ' if via else ''}{wanted}, under [parameters]."
                faults.append(Fault(message, (*table, via or parameters[0].name)))
        return faults

    def _note(self, fault: str) -> Resolved:
        """A fault after which the rest of the formula can still be checked."""
        self._faults.add(f"{self._trail[-1][1]} {fault}")
        return UNKNOWN

    def _fail(self, fault: str) -> NoReturn:
        raise SpecError(f"{self._trail[-1][1]} {fault}")

    @contextmanager
    def _inside(self, name: str, place: str) -> Iterator[None]:
        if name and (name, place) in self._trail:
            circle = self._trail[self._trail.index((name, place)) :]
            start = circle.index(min(circle))  # so that it is one fault, wherever it was entered
            names = " uses ".join(each for each, _ in circle[start:] + circle[: start + 1])
            raise SpecError(f"{circle[start][1]} is defined in a circle: {names}. Give one of them a number.")
        self._trail.append((name, place))
        try:
            yield
        finally:
            self._trail.pop()

    def _visit(self, node: sympy.Expr, scope: Scope) -> Resolved:
        if (node := branch_taken(node, self.is_timed)) in scope.done:
            return scope.done[node]
        self._depth += 1
        try:
            self._check_size(self._depth, 0)
            found = self._symbol(node, scope) if isinstance(node, sympy.Symbol) else self._compound(node, scope)
        finally:
            self._depth -= 1
        if found.constant is not None and not math.isfinite(found.constant):
            if self._guards:  # the branch of a where() that is not taken may be undefined
                return found
            found = self._note(
                "has a value that overflows or is not a real number. Check its powers, logs and divisions."
            )
        scope.done[node] = found
        return found

    def _check_size(self, depth: int, operations: int) -> None:
        if depth > limits.FORMULA_DEPTH + 1:
            self._fail(
                f"is nested more than {limits.FORMULA_DEPTH} levels deep with its parameters, which is the limit."
            )
        if operations > limits.FORMULA_OPERATIONS:
            self._fail(
                f"has more than {limits.FORMULA_OPERATIONS:,} operations with its parameters, which is the limit."
            )

    def _compound(self, node: sympy.Expr, scope: Scope) -> Resolved:
        if isinstance(node, Named):
            return self._visit(node.formula, scope)
        if isinstance(node, Loss):
            return self._loss(node.args[0].name, scope)
        if node.is_Number or node.is_NumberSymbol:
            return Resolved(node, np.float64(float(node)))
        try:
            if node.func not in OPERATIONS and not isinstance(node, Expect | Posterior | OfEachTreatment):
                node = as_number(node)
                if node.is_Number or node.is_Symbol:
                    return self._visit(node, scope)
                check_compilable(node)
        except SpecError as error:
            self._fail(str(error))
        self._guards += isinstance(node, Where)
        try:
            args = [self._visit(arg, scope) for arg in node.args]
        finally:
            self._guards -= isinstance(node, Where)
        depth, operations = 1 + max(arg.depth for arg in args), 1 + sum(arg.operations for arg in args)
        self._check_size(depth, operations)
        if isinstance(node, Posterior):
            return Resolved(self._posterior(node, args[0]), None, depth, operations)
        if isinstance(node, OfEachTreatment):
            return self._of_each(node, args[0])
        constants = [arg.constant for arg in args]
        known = not isinstance(node, Expect) and all(constant is not None for constant in constants)
        constant = np.float64(OPERATIONS[node.func](*constants)) if known else None
        found = _node(node.func, tuple(arg.expression for arg in args), self.treatments > 1)
        if self.treatments > 1 and found == CHARACTERISTICS["power"] and not _is_power(node, scope.entry):
            found = self.figures["disjunctive_power"]
        return Resolved(found, constant, depth, operations)

    def entry_labelled(self, name: str) -> Entry | None:
        matches = [each for label, each in self.entries.items() if canonical(label) == canonical(name)]
        return self.entries.get(name) or (matches[0] if len(matches) == 1 else None)

    def _loss(self, name: str, scope: Scope) -> Resolved:
        if (entry := self.entry_labelled(name)) is None:
            if name in self.unread:
                return UNKNOWN
            hint = f"Add [objectives.{name}]." if self.registry.find(name) else suggest(name, self.entries)
            return self._note(f"takes the loss of {shorten(name)}, which is not the label of an objective. {hint}")
        if (entry.label, entry.place) in self._trail or entry is scope.entry:
            self._fail(circular_loss(entry.label))
        found, label = self._borrowed(entry, scope), entry.label
        self.values |= dict.fromkeys((best_of_label(label), per_gain(label)), np.float64(math.nan))
        share = share_lost(label, found.expression, 1 if entry.objective.sense == "minimise" else -1, per_gain(label))
        self.unfloored[floored := build(sympy.Max, 0, share)] = share
        return Resolved(floored, None, found.depth + 4, found.operations + 4)

    def _of_each(self, node: OfEachTreatment, argument: Resolved) -> Resolved:
        if self.treatments == 1 or argument.constant is not None:
            return argument
        if argument.expression.has(UNKNOWN.expression):
            return UNKNOWN
        if names_in(argument.expression) & DATA:
            return self._note(f"uses the trial's data in {node.word}, and only the selected treatment's are given.")
        found = for_each_treatment(type(node), argument.expression, self.treatments)
        return Resolved(found, None, argument.depth + 2, (argument.operations + 2) * self.treatments)

    def _ours(self, name: str) -> Resolved:
        """An outcome or a characteristic that a user's own name may hide."""
        return Resolved(self.figures[name] if name in self.figures else outcome_for(name, self.treatments))

    def _posterior(self, node: Posterior, argument: Resolved) -> sympy.Expr:
        if argument.expression.has(UNKNOWN.expression):
            return UNKNOWN.expression
        try:
            if isinstance(node, PosteriorQuantile):
                return resolved_quantile(argument.expression, argument.constant)
            return resolved_mean(argument.expression, self.values)
        except SpecError as error:
            return self._note(str(error)).expression

    def _symbol(self, symbol: sympy.Symbol, scope: Scope) -> Resolved:
        name, entry = symbol.name, scope.entry
        if name in RESERVED:
            return Resolved(with_own_prior(RESERVED[name], entry))
        if (heading := self._heading(symbol, scope)) is not None:
            return self._column(heading)
        if isinstance(symbol, Timed):
            return Resolved(sympy.Integer(self.is_timed), np.float64(self.is_timed))
        if isinstance(symbol, Outcome):
            return self._ours(name)
        own = {p.name: p for p in entry.objective.parameters} if entry else {}
        declared = symbol if isinstance(symbol, Parameter) else own.get(name, self.declared.get(name))
        if entry and name in entry.parameters:
            self.used.add((entry.label, name))
            return self._given(name, f"{entry.label}.{name}", entry.parameters[name], entry.place, declared, scope)
        if name in self.shared:
            self.used.add((None, name))
            is_ours = name in OUTCOMES or name in self.figures
            key = f".{name}" if is_ours else name  # apart from ours, which a plugin may use beside it
            return self._given(name, key, self.shared[name], "[parameters]", declared, scope)
        if name in self.unread:
            return UNKNOWN
        if declared is None:
            return self._other(name, scope)
        if declared.default is None:
            via = next((each for each, place in self._trail if place.startswith("The default")), "")
            scope.missing.setdefault(via, []).append(declared)
            return Resolved(sympy.Symbol(name))
        scope.inputs[name] = declared.default
        for given in [*self.shared, *(entry.parameters if entry else ())]:
            if canonical(given) == canonical(name):
                message = f"{name} keeps its default, since {given} is another parameter: letter case counts."
                self.warnings[f"case of {name}"] = ResultWarning("parameter_case", message)
        with self._inside(name, f"The default of {name}"):
            return self._visit(declared.default, scope)

    def _heading(self, symbol: sympy.Symbol, scope: Scope) -> str | None:
        """The column that a name stands for. A parameter that is set comes first, as does a plugin's default."""
        name = symbol.name
        if self.draws is None or isinstance(symbol, Timed | Outcome):
            return None
        is_own_value = self._trail[-1][0] == name  # as in net_benefit = "net_benefit"
        is_set = name in self.shared or (scope.entry is not None and name in scope.entry.parameters)
        is_ours = name in OUTCOMES or name in self.entries or canonical(name) in RESERVED
        if (heading := self.draws.find(name, any_case=not is_ours)) is None or is_own_value:
            return heading
        if is_set and not isinstance(symbol, Parameter):
            message = (
                f'In formulas {name} is the parameter, and not the column "{heading}". For the column, rename one.'
            )
            self.warnings[f"column {name}"] = ResultWarning("column_hidden", message)
        return None if is_set or (isinstance(symbol, Parameter) and symbol.default is not None) else heading

    def _column(self, heading: str) -> Resolved:
        assert self.draws is not None
        if heading in self.draws.faults:
            return self._note(f"uses the table of draws, where {self.draws.faults[heading]}")
        self.columns.add(heading)
        return Resolved(column(heading))

    def _given(
        self, name: str, key: str, value: Value, table: str, declared: Parameter | None, scope: Scope
    ) -> Resolved:
        if isinstance(value, list):
            each = [self._given(name, f"{key}[{at}]", own, table, declared, scope) for at, own in enumerate(value, 1)]
            scope.inputs[name] = value
            with self._inside(name, f"{table} {name}"):
                if self._knows_treatments and len(value) != self.treatments:
                    return self._note(
                        f"= {shown(value)} is a list of {len(value)}, and a list needs one value for each treatment. "
                        f"By [endpoint] arms, this trial has {self.treatments}. Give that many, or one number for all."
                    )
            scope.formulas[name] = of_selected([own.expression for own in each])
            return Resolved(
                scope.formulas[name],
                None,
                max(own.depth for own in each) + len(each),
                sum(own.operations + 2 for own in each),
            )
        scope.inputs[name] = value
        with self._faults.gather(), self._inside(name, f"{table} {name}"):
            if isinstance(value, dict):
                (self._range if is_searched(value) else self._distribution)(key, value, declared)
                return Resolved(sympy.Symbol(key))
            if isinstance(value, str):
                found = self._visit(parse(value), scope)
                scope.formulas[name] = found.expression
            else:
                self.values[key] = np.float64(value)
                found = Resolved(sympy.Symbol(key), self.values[key])
            if declared is not None and found.constant is not None and not declared.allows(float(found.constant)):
                percent = declared.range[1] == 1 and 1 < found.constant <= 100
                hint = f" For {found.constant:g}% write {found.constant / 100:g}." if percent else ""
                return self._note(f"= {found.constant:g} must be {declared.range_in_words()}.{hint}")
            return found
        return UNKNOWN

    def _range(self, key: str, table: dict[str, Any], declared: Parameter | None) -> None:
        low, high = self.searched[key] = table["min"], table["max"]
        self.values[key] = np.float64((low + high) / 2)
        if len(self.searched) > limits.SEARCHED_PARAMETERS:
            self._fail(f"is searched, and the limit is {limits.SEARCHED_PARAMETERS} such parameters. Give it a number.")
        if declared is not None and not (declared.allows(low) and declared.allows(high)):
            self._fail(f"is searched from {low:g} to {high:g}, and must be {declared.range_in_words()}.")

    def _distribution(self, key: str, table: dict[str, Any], declared: Parameter | None) -> None:
        cut = self.uncertain[key].cut if key in self.uncertain else (-math.inf, math.inf)
        if declared is not None:
            low, high = declared.range
            lows = [cut[0], *([] if low is None else [low]), *([0.0] if declared.positive else [])]
            cut = max(lows), cut[1] if high is None else min(cut[1], high)
        allowed = "" if declared is None else declared.range_in_words()
        self.uncertain[key], fault = cut_to_range(table, cut, allowed)
        if declared is not None and fault:
            if self.uncertain[key].share_cut > LARGEST_CUT:
                self._fail(f"{fault} {NARROW_IT}")
            self.warnings[key] = ResultWarning("distribution_cut", f"{key} {fault} That part is left out.")

    def _other(self, name: str, scope: Scope) -> Resolved:
        """An objective, or one of our names in another letter case. N is never n: it often means a population."""
        own = scope.entry.parameters if scope.entry else {}
        standard = canonical(name)
        is_parameter = any(canonical(each) == standard for each in [*self.shared, *own, *self.unread])
        entry = self.entries.get(name)
        if entry is None and not is_parameter:
            if standard in RESERVED and len(name) > 1:
                return Resolved(with_own_prior(RESERVED[standard], scope.entry))
            labels = [label for label in self.entries if canonical(label) == standard]
            if len(labels) == 1:
                entry = self.entries[labels[0]]
            elif not labels and (objective := self.registry.find(name)):
                entry = Entry(objective.name, objective, {"use": objective.name})
        if entry is None and standard in OUTCOMES and len(name) > 1 and (name == standard or not is_parameter):
            return self._ours(standard)
        if entry is None and standard in self.figures and (name == standard or not is_parameter):
            return self._ours(standard)
        if entry is None:
            known = [*RESERVED, *self.figures, *vars(outcome), *self.declared, *self.entries, *self.shared, *own]
            columns = [name_of(each) for each in self.draws.headings] if self.draws is not None else []
            hint = did_you_mean(name, known + columns) or "Add it to [parameters]."
            hint = " ".join([hint, *(warning.message for warning in self.registry.warnings)])  # a plugin may have it
            return self._note(f"uses the unknown name {shorten(name)}. {hint}")
        found = self._borrowed(entry, scope)
        if entry.label in self.entries:
            return found
        # An objective that the spec does not list has no belief of its own.
        return Resolved(with_own_prior(found.expression, scope.entry), found.constant, found.depth, found.operations)

    def _borrowed(self, entry: Entry, scope: Scope) -> Resolved:
        name, inner = entry.label, self.scope(entry)
        if entry.definition.get("compromise") is True:
            return self._note(f"uses {name}, a compromise with no weights. Give it weights, or use loss(LABEL).")
        with self._inside(name, entry.place):
            found = self._visit(entry.objective.formula, inner)
        scope.referred |= {name: entry, **inner.referred}
        return found
