"""An endpoint that is declared by formulas: a z or t test of an estimate with a stated variance."""

import math
import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.errors import SpecError, fault_at, listed, located
from optdesign.formula.display import as_text
from optdesign.formula.endpoint import Declaration
from optdesign.formula.functions import Phi, Phi_inv, replace
from optdesign.formula.notation import Printed
from optdesign.formula.program import Program, compile_formula, names_in
from optdesign.formula.symbols import nodes_in
from optdesign.model.endpoints.base import Wording
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.endpoints.t_test import ZOrT
from optdesign.model.hypothesis import TestSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import TrialInput
from optdesign.words import canonical, label_of

# The sizes of one arm at which the formulas are checked.
SIZES = np.unique(np.concatenate([np.arange(1.0, 1001), np.round(np.geomspace(1e3, 1e7, 60))]))
UNEVEN = Sample(SIZES, SIZES[::-1])
FARTHEST_LOG_RATIO = 30.0  # a prior's tail must not overflow a variance
WORK_OF_A_CALL = 5000  # of a plugin's `draw`, in events drawn one by one


class DeclaredEndpoint(ZOrT):
    """`declared` is `form` with its options applied. Its effect has the estimate's sign, and ours that of benefit."""

    def __init__(self, form: Declaration, settings: EndpointSettings, test: TestSettings) -> None:
        with located("[endpoint]"):
            declared = _with_options(form, tuple((each.name, getattr(settings, each.name)) for each in form.options))
        self.form = form
        self.declared, self.type, self.key = declared, canonical(declared.name), declared._key
        self.settings, self.arms = settings, settings.arms
        self.methods = ("z",) if declared.degrees_of_freedom is None else ("t", "z")
        self.layout = "parallel" if declared.layout == "single_arm" else declared.layout  # type: ignore[assignment]
        self.is_ratio = isinstance(declared.effect, sympy.log) and len(declared.effect.args) == 1
        self.usually_better = declared.better
        self._variance = compile_formula(declared.variance)
        self.error_varies = not self._variance.names.isdisjoint({"effect", self.key})
        self._planned_values = self._values()
        self._check_keys()
        self._check_variance()
        # Found now, since `under` will put arrays among the settings.
        self.is_proportional = self._varies_as(self._equal_arms(SIZES), 1 / SIZES)  # as with independent patients
        self._fewest = {method: self._least(method) for method in self.methods}
        super().__init__(settings, test)

    def _values(self) -> dict[str, Any]:
        return dict(vars(self.settings))

    # The effect

    def _unsigned(self, natural: Numbers) -> Numbers:
        """The declared effect at this value of the key."""
        return compile_formula(self.declared.effect)(self._values() | {self.key: np.asarray(natural, float)[()]})

    @cached_property
    def _planned_unsigned(self) -> float:
        return float(self._unsigned(getattr(self.settings, self.key)))

    @cached_property
    def _inverse(self) -> Program:
        """The key, from the declared effect."""
        planned = getattr(self.settings, self.key)
        for each in _inverses(self.declared.effect, self.key):
            if math.isclose(each(self._values() | {"effect": self._planned_unsigned}), planned, abs_tol=1e-12):
                return each
        raise SpecError(
            f"[endpoint] the effect of {self.type}, {as_text(self.declared.effect)}, cannot be solved for {self.key}. "
            "Its plugin must make the effect a Parameter, or the log of one."
        )

    def _key_at(self, unsigned: Numbers) -> Numbers:
        return self._inverse(self._values() | {"effect": unsigned})

    @property
    def reference(self) -> float:
        return float(self._key_at(0.0))

    def natural(self, effect: Numbers) -> Numbers:
        return self._key_at(np.clip(self.direction * effect + 0.0, *self._limits))

    def effect_at(self, natural: float) -> float:
        return self.direction * float(self._unsigned(natural)) + 0.0

    def effects_at(self, naturals: Array) -> Array:
        return self.direction * self._unsigned(naturals)

    def _default_direction(self, test: TestSettings) -> str:
        super()._default_direction(test)  # it refuses a margin that leaves the direction open
        return self.usually_better or ("lower" if self._planned_unsigned < 0 else "higher")

    @property
    def effect_range(self) -> tuple[float, float]:
        low, high = self._limits
        return (low, high) if self.direction > 0 else (-high, -low)

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """Of the declared effect: as far either way as the key stays in its range, and the variance above 0."""
        return self._edge(-1), self._edge(1)

    def _edge(self, side: int) -> float:
        start = self._planned_unsigned
        steps = np.geomspace(1e-6, 1, 200) * (FARTHEST_LOG_RATIO if self.is_ratio else 1e6 * (abs(start) or 1))
        effects = start + side * np.append(0, steps)
        if (possible := self._is_possible(effects)).all():
            return side * math.inf
        for _ in range(6):
            first = max(1, int(possible.argmin()))
            effects = np.linspace(effects[first - 1], effects[first], 100)
            possible = self._is_possible(effects)
        return float(effects[0])

    def _is_possible(self, unsigned: Array) -> Array:
        natural, variance = self._key_at(unsigned), self._variance_at(self._equal_arms(SIZES[-1]), unsigned)
        possible = np.isclose(self._unsigned(natural), unsigned, rtol=1e-6) & (variance > 0) & np.isfinite(variance)
        if (parameter := self.declared._parameters.get(self.key)) is None:
            return possible
        return possible & np.array([parameter.allows(each) for each in natural.tolist()])

    @property
    def inputs(self) -> dict[str, TrialInput]:
        """Those that move the variance alone, and may be anywhere from 0 up."""
        taken = names_in(self.declared.effect) | (self._freedom.names if self._freedom else set())
        return {
            name: TrialInput(getattr(self.settings, name), each.range[1] or math.inf)
            for name, each in self.declared._parameters.items()
            if name in self._variance.names - taken and (each.range[0] or 0) <= 0 <= self._planned_values[name]
        }

    # The test

    def _variance_at(self, sample: Sample, unsigned: Numbers) -> Numbers:
        values = self._values() | {"n_treatment": sample.n_treatment, "n_control": sample.n_control, "n": sample.n}
        if self.error_varies:
            if self.is_ratio:
                unsigned = np.clip(unsigned, -FARTHEST_LOG_RATIO, FARTHEST_LOG_RATIO)
            values |= {self.key: self._key_at(unsigned), "effect": unsigned}
        return self._variance(values) * sample.design_effect

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        unsigned = np.clip(self.direction * effect, *self._limits) if self.error_varies else 0.0
        variance = self._variance_at(sample, unsigned)
        # With too few to test, a formula such as 1/(n - 3) may be below 0. Such a sample tells nothing.
        error = np.sqrt(variance if self.is_proportional else np.where(variance > 0, variance, np.inf))
        return error, error

    @cached_property
    def _freedom(self) -> Program | None:
        return None if self.declared.degrees_of_freedom is None else compile_formula(self.declared.degrees_of_freedom)

    def degrees_of_freedom(self, sample: Sample) -> Numbers:
        """In a cluster trial the formula counts clusters."""
        assert self._freedom is not None
        treated, control = sample.clusters or (sample.n_treatment, sample.n_control)
        counts = {"n_treatment": treated, "n_control": control, "n": treated + control}
        freedom = self._freedom(self._values() | counts) + 0 * treated
        return freedom + sample.pooled_df if np.any(sample.pooled_df) and self.pools_variance else freedom

    @cached_property
    def pools_variance(self) -> bool:
        return self._freedom is not None and np.allclose(self.degrees_of_freedom(UNEVEN), UNEVEN.n - 2)

    def _equal_arms(self, size: Numbers) -> Sample:
        return Sample(size, size * (self.arms - 1))

    def _is_defined(self, sample: Sample) -> Array:
        variance = self._variance_at(sample, self._planned_unsigned)
        return np.asarray((variance > 0) & np.isfinite(variance))

    def _least(self, method: str) -> tuple[int, int]:
        """The fewest patients in all, and in one arm when the other is large."""

        def is_enough(treated: Numbers, control: Numbers) -> Array:
            sample = Sample(treated, control)
            return self._is_defined(sample) & (self.degrees_of_freedom(sample) > 0 if method == "t" else True)

        totals = SIZES[self.arms - 1 :]
        treated = np.ceil(totals / self.arms)
        in_all = totals[is_enough(treated, totals - treated).argmax()]
        in_arm = SIZES[(is_enough(SIZES, SIZES[-1]) & is_enough(SIZES[-1], SIZES)).argmax()]
        return int(in_all), int(in_arm) if self.arms > 1 else 1

    @property
    def fewest(self) -> int:
        return self._fewest[self.method][0]

    @property
    def fewest_in_arm(self) -> int:
        return self._fewest[self.method][1]

    @property
    def power_rises_until(self) -> float:
        return min(super().power_rises_until, self.null if self.error_varies else math.inf)

    def _varies_as(self, sample: Sample, shape: Array) -> bool:
        """Whether the variance is in proportion to `shape`."""
        scaled = self._variance_at(sample, self._planned_unsigned) / shape
        return bool(np.allclose(scaled, scaled[-1], rtol=1e-9, atol=0))

    def why_no_z(self) -> str | None:
        if not self.is_proportional:
            return "needs a variance in inverse proportion to n, so that its stages add up. Use the family fixed."
        return super().why_no_z()

    def why_no_clusters(self) -> str | None:
        if self.layout == "parallel" and self.is_proportional:
            return None
        return (
            "needs parallel arms, and a variance in inverse proportion to n. Remove it, and allow for the clusters in "
            'the variance of type = "formula".'
        )

    def why_two_arms_only(self, adjustment: str) -> str | None:
        """The part of the variance that comparisons share must be the control arm's own."""
        parts = [self._variance_at(Sample(*arms), self._planned_unsigned) for arms in ((1, 1e30), (1e30, 1))]
        with np.errstate(all="ignore"):
            has_parts = self._varies_as(UNEVEN, parts[0] / UNEVEN.n_treatment + parts[1] / UNEVEN.n_control)
        if self.layout == "parallel" and not (has_parts and self.is_proportional):
            return "a variance that is not a part for each arm, as a/n_treatment + b/n_control is. Set arms = 2."
        return super().why_two_arms_only(adjustment)

    def why_equal_arms(self) -> str | None:
        if self._variance.names.isdisjoint({"n_treatment", "n_control"}):
            return "the variance uses n alone, and not n_treatment and n_control"
        return None

    # Checks

    def _check_keys(self) -> None:
        values, names = self._planned_values, self._variance.names
        for reason, test in self.declared.conditions.items():
            if compile_formula(test)(values) != 1:
                keys = sorted(names_in(test))
                stated = listed([f"{key} = {self._shown(values[key])}" for key in keys])
                message = f"has {stated}, but {reason}. Change {listed(keys, 'or')}, so that {as_text(test)}."
                raise SpecError(fault_at("[endpoint]", keys[0], message) if keys else f"[endpoint] {message}")
        if not math.isfinite(self._planned_unsigned):
            message = (
                f"{self.key} = {values[self.key]:g} leaves the effect, {as_text(self.declared.effect)}, undefined."
            )
            raise SpecError(fault_at("[endpoint]", self.key, message))
        if self.arms == 1 and ("n_control" in names or self.layout != "parallel"):
            raise SpecError(
                f"[endpoint] type = {self.type} needs a control arm here. Use arms = 2, and a family that has one."
            )
        if self.arms > 1 and self.declared.layout == "single_arm":
            raise SpecError(f"[endpoint] arms = {self.arms} does not fit {self.type}, which has one arm. Remove it.")

    def _check_variance(self) -> None:
        sample, formula = self._equal_arms(SIZES), as_text(self.declared.variance)
        stated = f'variance = "{formula}"' if self.key == "effect" else f"the variance of {self.type}"
        variances = np.broadcast_to(self._variance_at(sample, self._planned_unsigned), SIZES.shape)
        defined = np.broadcast_to(self._is_defined(sample), SIZES.shape)
        first, sizes = int(defined.argmax()), sample.n
        if not defined[first:].all():
            at = first + int(defined[first:].argmin()) if defined.any() else 49
            message = f"{stated} is {variances[at]:.3g} at n = {sizes[at]:,.0f}. It must be above 0: check its inputs."
            raise SpecError(fault_at("[endpoint]", "variance", message))
        rises = np.diff(variances[first:]) > 1e-12 * variances[first:-1]
        if rises.any() or not variances[-1] < variances[first]:
            at = first + int(rises.argmax())
            message = (
                f"{stated} does not fall as n grows from {sizes[at]:,.0f}. Give the variance of the estimate, not of "
                "one patient, as in sd^2 * (1/n_treatment + 1/n_control)."
            )
            raise SpecError(fault_at("[endpoint]", "variance", message))
        if self._freedom is not None:
            freedom = self.degrees_of_freedom(sample)
            if not (freedom[(freedom > 0).argmax() :] > 0).all():
                message = f"degrees_of_freedom is {freedom[-1]:.3g} in a large trial. It must be above 0, as n - 2 is."
                raise SpecError(fault_at("[endpoint]", "degrees_of_freedom", message))

    # Virtual data

    def why_variance_unchecked(self, sample: Sample) -> str | None:
        if self.declared.draw is None:
            return "this endpoint has no virtual patients here"
        return None if sample.clusters is None else "this endpoint draws no patients in clusters"

    def draws_per_trial(self, sample: Sample) -> int:
        return 1 if self.why_variance_unchecked(sample) else WORK_OF_A_CALL + int(sample.n)

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """Stages are weighted by their planned information. The rows sum estimates, weights and variances."""
        error = self.standard_errors(sample, effect)[1] + 0 * effect
        if self.why_variance_unchecked(sample):
            # The two tests of equivalence are mirror images, and must see the same data.
            estimate = effect + self.direction * error * rng.standard_normal(len(effect))
            if self.method == "t":
                freedom = self.degrees_of_freedom(sample) + 0 * effect
                freedom = np.where(freedom > 0, freedom, 1)
                error = error * np.sqrt(rng.chisquare(freedom) / freedom)
        else:
            estimate, estimated_error = self.draw_estimates(rng, sample, effect)
            is_known = self.method == "z" and "t" in self.methods
            error = error if is_known else estimated_error
        weight = self.information(sample, effect) + 0 * effect
        return np.where(weight > 0, [weight * estimate, weight, (weight * error) ** 2], 0.0)

    def draw_estimates(self, rng: Generator, sample: Sample, effect: Array) -> tuple[Array, Array]:
        """From the plugin's own patients, with their standard errors."""
        draw, values = self.declared.draw, self._values()
        assert draw is not None
        options = {key.name: values[key.name] for key in self.declared.options}
        numbers = {name: values[name] for name in self.declared._parameters} | {self.key: self.natural(effect)}
        columns = np.broadcast_arrays(sample.n_treatment, sample.n_control, *numbers.values())
        found = np.tile([0.0, np.inf], (len(effect), 1))
        try:
            for row, (treated, control, *own) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
                if treated and (control or self.arms == 1):
                    keys = dict(zip(numbers, own, strict=True))
                    estimate, error = draw(rng, round(treated), round(control), **keys, **options)
                    found[row] = estimate, error
        except Exception as error:
            raise SpecError(
                f"the draw of {self.type} fails with {type(error).__name__}: {error}. It is called as draw(rng, "
                f"n_treatment, n_control, {', '.join([*numbers, *options])}), and returns the estimate and its "
                "standard error."
            ) from error
        return self.direction * found[:, 0], found[:, 1]

    def draw_clusters(self, rng: Generator, sizes: Sequence[Array], effect: Array, icc: Numbers) -> Array:
        treated, control = (each.sum(axis=0) for each in sizes)
        mean_size = sum((each**2).sum(axis=0) for each in sizes) / (treated + control)
        clusters = len(sizes[0]), len(sizes[1])
        sample = Sample(treated, control, clusters=clusters, design_effect=1 + (mean_size - 1) * icc)
        return self.draw(rng, sample, effect)

    def draw_arms(
        self, rng: Generator, sample: Sample, effects: Array, sizes: Sequence[Array] | None, icc: Numbers
    ) -> Array:
        """A plugin's own `draw` cannot share a control, so these estimates always follow from the variance."""
        error = self.standard_errors(sample, effects)[1] + 0 * effects
        shared = np.clip(self.control_share(sample, effects), 0, 1) if self.arms == 2 else 0.0
        noise = rng.standard_normal((len(effects) + 1, effects.shape[1]))
        estimate = effects + error * (np.sqrt(1 - shared) * noise[:-1] + np.sqrt(shared) * noise[-1])
        if self.method == "t":
            freedom = np.maximum(1, self.degrees_of_freedom(sample) + 0 * effects)
            freedom = freedom[0] if np.any(sample.pooled_df) else freedom
            error = error * np.sqrt(rng.chisquare(freedom) / freedom)
        weight = self.information(sample, effects) + 0 * effects
        return np.array([weight * estimate, weight, (weight * error) ** 2])

    def observe(self, data: Array, sample: Sample) -> Array:
        return (data[0] - self.null * data[1]) / np.sqrt(data[2])

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        return data[0] / data[1]

    # Words

    def show(self, natural: float) -> str:
        has_unit = self.settings.unit and self.declared.effect.is_Symbol
        return super().show(natural) + (f" {self.settings.unit}" if has_unit else "")

    def _shown(self, value: object) -> str:
        if isinstance(value, tuple):
            return listed(map(self._shown, value))
        return value if isinstance(value, str) else f"{value:,.12g}"

    @property
    def _keys_shown(self) -> dict[str, str]:
        keys = [self.key, *self.declared._parameters, *(each.name for each in self.declared.options)]
        return {key: self._shown(self._planned_values[key]) for key in keys}

    @property
    def stated_keys(self) -> str:
        return "; ".join(f"{key} = {text}" for key, text in self._keys_shown.items())

    @property
    def wording(self) -> Wording:
        declared = self.declared
        label = type(self.settings).model_fields[self.key].title or label_of(self.key)
        quantity = label if label[1:2].isupper() else label[0].lower() + label[1:]
        is_plain = declared.effect.is_Symbol or (self.is_ratio and declared.effect.args[0].is_Symbol)
        measure = quantity if is_plain else "ratio" if self.is_ratio else "effect"
        scale = f"log {measure}" if self.is_ratio else measure
        is_known = self.method == "z" and "t" in self.methods
        outcome = declared.description or declared.name
        if self.layout != "parallel":
            outcome = f"as a {self.layout.replace('_', ' ')}, {outcome}"
        return Wording(
            summary=f"{outcome}, with {self.stated_keys} ({self.benefit_words(measure)})",
            assumptions=self._assumptions().removesuffix(".") + f"{self.better_words(measure)}.",
            quantity=quantity,
            scale=scale,
            effect=f"{'minus ' if self.direction < 0 else ''}the {scale}",
            test=f"{self.method} test",
            test_details="variance taken as known" if is_known else "",
            statistic=self.method,
            approximation=None if "t" in self.methods else "the normal approximation",
        )

    def _assumptions(self) -> str:
        declared, shown = self.declared, self._keys_shown
        if declared.assumptions:
            return re.sub(r"\{(\w+)\}", lambda found: shown.get(found[1], found[0]), declared.assumptions)
        printed = Printed().write
        effect = "the effect" if declared.effect.is_Symbol else f"the effect, {printed(declared.effect)},"
        freedom = f" on {printed(declared.degrees_of_freedom)} degrees of freedom" if self.method == "t" else ""
        counts = "n_treatment and n_control count the patients analysed in each arm"
        if not names_in(declared.variance) & {"n_treatment", "n_control"}:
            counts = "n counts the patients analysed"
        return (
            f"The estimate of {effect} is assumed to be normal, with a variance of {printed(declared.variance)}"
            f"{freedom}, where {counts}. The calculation assumes {self.stated_keys}"
        )


@lru_cache(maxsize=256)
def _with_options(form: Declaration, options: tuple[tuple[str, Any], ...]) -> Declaration:
    return form._with_options(dict(options))


@lru_cache(maxsize=256)
def _inverses(effect: sympy.Expr, key: str) -> list[Program]:
    """Formulas in `effect` that may give the key."""
    given, unknown = sympy.Symbol("effect"), sympy.Symbol(key)
    effect = replace(effect, {each: sympy.Symbol(each.name) for each in nodes_in([effect]) if each.is_Symbol})
    if effect.is_Symbol:
        return [compile_formula(given)]
    if isinstance(effect, sympy.log) and effect.args == (unknown,):
        return [compile_formula(sympy.exp(given, evaluate=False))]
    effect = effect.replace(Phi, lambda x: (1 + sympy.erf(x / sympy.sqrt(2))) / 2)
    effect = effect.replace(Phi_inv, lambda p: sympy.sqrt(2) * sympy.erfinv(2 * p - 1))
    try:
        return [compile_formula(each) for each in sympy.solve(effect.doit() - given, unknown, check=False)]
    except (NotImplementedError, SpecError):
        return []
