"""A result as JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from optdesign import __version__
from optdesign.model.draw_table import DrawTable
from optdesign.model.elicited import Elicited
from optdesign.model.prior_summary import PriorSummary
from optdesign.results.optima import optima_json
from optdesign.results.result import Result
from optdesign.spec.formulas.definitions import as_json
from optdesign.spec.formulas.endpoint_definition import endpoint_json
from optdesign.spec.problem import Problem
from optdesign.spec.reading.stored import FORMAT as FORMAT


def brief_json(result: Result) -> dict[str, Any]:
    """What a result holds already, without what takes more work or repeats from one result to the next."""
    design, objective = result.design, result.objective
    stored: dict[str, Any] = {
        "format": FORMAT,
        "status": result.status,
        "objective": {**vars(objective), "parts": dict(objective.parts)},
        "design": design and plain(design.to_dict()),
        "arms": design and dict(zip(("n_treatment", "n_control"), design.largest_arms, strict=True)),
        "rule": result.rule,
        "chosen": dict(result.chosen),
        "characteristics": result.characteristics and asdict(result.characteristics),
        "exact": result.exact and asdict(result.exact),
        "objectives": dict(result.objectives),
        "solver": result.solver and asdict(result.solver),
        "warnings": [asdict(warning) for warning in result.warnings],
    }
    if result.problem.optima:
        stored["optima"] = plain(optima_json(result.problem))
    if result.goal.parties is not None:
        stored["losses"] = dict(result.losses)
    if result.constraints is not None:
        stored["constraints"] = [asdict(each) for each in result.constraints]
    if result.monte_carlo:
        stored["monte_carlo"] = plain(vars(result.monte_carlo))
    if result.status == "evaluated":
        stored["violations"] = list(result.violations)
    if result.design is None:
        stored["diagnosis"] = [asdict(each) for each in result.diagnosis]
    return stored


def full_json(result: Result) -> dict[str, Any]:
    stored = brief_json(result)
    for key, near in (("near_optimal", result.near_optimal), ("near_best_gain", result.near_best_gain)):
        stored[key] = near and {"n_from": near[0], "n_to": near[1]}
    if result.exact and result.exact.assurance is not None:
        stored["exact"]["assurance"] = result.exact.assurance
    if result.uncertain_inputs:
        stored["uncertain_inputs"] = [plain(asdict(each)) for each in result.uncertain_inputs]
    if result.monte_carlo:
        stored["within_error"] = (sizes := result.within_error) and {"n_from": sizes[0], "n_to": sizes[1]}
    if result.information:
        stored["information"] = asdict(result.information) | {"adopt_now": result.information.adopt_now}
    stored["boundaries"] = result.boundaries.to_list()
    stored["decisions"] = [each.to_dict(result.problem.trial) for each in result.choices]
    stored["conditional"] = [plain(vars(row)) for row in result.conditional]
    if result.conventions:
        stored["conventions"] = [
            asdict(each) | {"design": each.design and plain(each.design.to_dict())} for each in result.conventions
        ]
    if result.cut_short:
        stored["cut_short"] = result.cut_short
    prior, endpoint = result.problem.assumptions.stated_prior, result.problem.trial.endpoint
    stored["prior"] = prior and asdict(PriorSummary.of(prior, endpoint))
    if prior and isinstance(fit := prior.of_effect, Elicited):
        shape = {"distribution": fit.fitted.kind, "parameters": [fit.fitted.first, fit.fitted.second], "sign": fit.sign}
        stored["prior"]["fit"] = shape | {"at": list(fit.at), "stated": list(fit.stated), "fitted": fit.quantiles}
    if result.families:
        stored["families"] = {name: brief_json(each) for name, each in result.families.items()}
    if result.stored:
        stored["stored"] = plain(asdict(result.stored))
    return stored | provenance(result.problem)


def provenance(problem: Problem) -> dict[str, Any]:
    """The spec, its formulas from Python, and the version of optdesign and of the plugin behind each objective."""
    plugins = [{"objective": name, **asdict(provider)} for name, provider in problem.providers.items()]
    definitions = {"definitions": as_json(problem.carried)} if problem.carried else {}
    definitions |= endpoint_json(problem.trial.endpoint)
    return {"spec": plain(problem.spec), **definitions, "version": __version__, "plugins": plugins}


def plain(value: Any) -> Any:
    """A copy made of dictionaries and lists alone."""
    if isinstance(value, DrawTable):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
