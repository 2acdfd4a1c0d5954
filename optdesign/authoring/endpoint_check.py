"""Checks a declared endpoint: its formulas on some inputs, and its variance against its own virtual patients."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optdesign.errors import Faults, SpecError, listed
from optdesign.formula.endpoint import Declaration
from optdesign.formula.symbols import Parameter
from optdesign.model.endpoints.declared import DeclaredEndpoint
from optdesign.model.endpoints.declared_types import DeclaredType
from optdesign.model.hypothesis import TestSettings
from optdesign.model.looks import Sample
from optdesign.results.plugin_check import ObjectiveCheck
from optdesign.spec.validate import validate

# The effect's key, then every other. None is 1, at which a power of it that is wrong would not show.
MADE_UP = ((0.6, 0.3), (1.5, 0.3), (0.1, 0.3), (5, 3), (0.6, 0.1), (50, 30))
RUNS, ARM = 3000, 200  # large enough for a large-sample formula to hold
APPROXIMATION = 0.03  # the share by which such a formula may miss, besides 4 errors of the simulation


def check_endpoint(form: Declaration, stated: DeclaredEndpoint | None) -> ObjectiveCheck:
    """On the spec's endpoint, or else on made-up inputs."""
    passed: list[tuple[str, str]] = []
    faults, warnings = Faults(), []
    if bare := [each.name for each in (*form._parameters.values(), *form.options) if not each.description]:
        warnings.append(f"Users will see no description of {listed(bare)}.")
    with faults.gather():
        endpoint = stated or _on_made_up_inputs(form)
        passed.append(("Inputs", f"{endpoint.stated_keys}, {'from the spec' if stated else 'made up'}"))
        passed.append(("Effect", f"{endpoint.wording.scale}; priors and detectable move {endpoint.key}"))
        passed.append(("Variance", f"above 0, and falling as n grows from {endpoint.fewest:,}"))
        passed.append(("Stages", _stages(endpoint)))
        if form.draw is None:
            warnings.append("It has no draw, so nothing checks its variance against virtual patients.")
        else:
            passed.append(("Patients", _against_patients(endpoint)))
    messages = (f"{form.name}: {each.message.removeprefix('[endpoint] ')}" for each in faults.found)
    return ObjectiveCheck(form.name, tuple(passed), tuple(messages), tuple(warnings), {})


def _on_made_up_inputs(form: Declaration) -> DeclaredEndpoint:
    kind, refusals = DeclaredType([form]), []
    test = TestSettings.model_validate({"alpha": 0.025})
    for table in _tables(form):
        try:
            return kind.create(validate(kind.Settings, table, "[endpoint]"), test)
        except SpecError as error:
            if error.faults[0].path[1:] in (("variance",), ("degrees_of_freedom",)):
                inputs = listed([f"{key} = {value}" for key, value in table.items()])
                raise SpecError(f"{error} The inputs were {inputs}.") from None
            refusals.append(error)
    raise SpecError(f"no made-up inputs suit it. Give real ones with --spec. The first fault was: {refusals[0]}")


def _tables(form: Declaration) -> Iterator[Mapping[str, Any]]:
    options: dict[str, Any] = {}
    for each, kind in form.options.items():
        if kind is list:
            options[each.name] = [0.1, 0.2, 0.3, 0.4]
        elif kind is int and each.default is None:
            options[each.name] = math.ceil(_inside(each, 3))
    for key, other in MADE_UP:
        numbers = {name: _inside(each, key if name == form._key else other) for name, each in form._parameters.items()}
        yield numbers | options


def _inside(parameter: Parameter, value: float) -> float:
    low, high = parameter.range
    if parameter.allows(value):
        return value
    if low is not None and high is not None:
        return low + (high - low) * value / (1 + value)
    return (low or 0) + value if high is None else high - value


def _stages(endpoint: DeclaredEndpoint) -> str:
    if endpoint.is_proportional:
        return "offered, since the variance is in inverse proportion to n"
    return "not offered, since the variance is not in inverse proportion to n"


def _against_patients(endpoint: DeclaredEndpoint) -> str:
    """With no effect in equal arms, and with one of 3 standard errors in unequal arms."""
    rng, arm, ratios = np.random.default_rng(1), max(ARM, 10 * endpoint.fewest), []
    for treated, errors in ((arm, 0), (arm if endpoint.why_equal_arms() else 2 * arm, 3)):
        sample = Sample(treated, arm * (endpoint.arms > 1))
        reach = errors * float(endpoint.standard_errors(sample, endpoint.alternative)[1])
        effect = float(np.clip(min(reach, endpoint.alternative or reach), *endpoint.effect_range))
        variance = float(endpoint.standard_errors(sample, effect)[1]) ** 2
        with np.errstate(all="ignore"):
            estimates, standard_errors = endpoint.draw_estimates(rng, sample, np.full(RUNS, effect))
        case = f"With {sample.n:,} patients and {endpoint.key} = {endpoint.natural(effect):.4g}"
        if not np.isfinite([estimates, standard_errors]).all():
            raise SpecError(f"{case}, draw returned an estimate or a standard error that is not a finite number.")
        if abs(estimates.mean() - effect) > 4 * estimates.std() / math.sqrt(RUNS) + APPROXIMATION * abs(effect):
            mean, meant = (endpoint.direction * each + 0.0 for each in (estimates.mean(), effect))
            raise SpecError(
                f"{case}, the virtual patients give a mean estimate of {mean:.3g}, and the effect is {meant:.3g}. "
                "Check the scale and the sign of each."
            )
        squares = (estimates - estimates.mean()) ** 2
        for name, drawn in (("variance of the estimate", squares), ("squared standard error", standard_errors**2)):
            if abs(drawn.mean() - variance) > 4 * drawn.std() / math.sqrt(RUNS) + APPROXIMATION * variance:
                raise SpecError(
                    f"{case}, the virtual patients give a {name} of {drawn.mean():.3g}, and the formula "
                    f"{variance:.3g}: {drawn.mean() / variance:.2f} times as much. Check the variance and draw."
                )
        ratios.append(f"{squares.mean() / variance:.2f}")
    return f"their variance is {listed(ratios)} times the formula's, in {RUNS:,} trials with no effect and with one"
