"""Design clinical trials by optimising what the trial is for.

This file is the whole public API. Names load on first use, so that `optdesign --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from optdesign.authoring.check import check_plugin as check_plugin
    from optdesign.errors import SpecError as SpecError
    from optdesign.formula.endpoint import Endpoint as Endpoint
    from optdesign.formula.functions import Phi as Phi
    from optdesign.formula.functions import Phi_inv as Phi_inv
    from optdesign.formula.functions import best_treatment as best_treatment
    from optdesign.formula.functions import ceiling as ceiling
    from optdesign.formula.functions import digamma as digamma
    from optdesign.formula.functions import expect as expect
    from optdesign.formula.functions import floor as floor
    from optdesign.formula.functions import highest as highest
    from optdesign.formula.functions import loggamma as loggamma
    from optdesign.formula.functions import loss as loss
    from optdesign.formula.functions import lowest as lowest
    from optdesign.formula.functions import over_treated as over_treated
    from optdesign.formula.functions import phi as phi
    from optdesign.formula.functions import posterior as posterior
    from optdesign.formula.functions import posterior_quantile as posterior_quantile
    from optdesign.formula.functions import where as where
    from optdesign.formula.objective import Objective as Objective
    from optdesign.formula.objective import maximise as maximise
    from optdesign.formula.objective import minimise as minimise
    from optdesign.formula.ranking import Ranking as Ranking
    from optdesign.formula.symbols import Parameter as Parameter
    from optdesign.formula.symbols import characteristic as characteristic
    from optdesign.formula.symbols import named as named
    from optdesign.formula.symbols import outcome as outcome
    from optdesign.formula.symbols import timed as timed
    from optdesign.hookspecs import hookimpl as hookimpl
    from optdesign.results.comparison import Comparison as Comparison
    from optdesign.results.result import Result as Result
    from optdesign.spec.load import load as load
    from optdesign.spec.problem import Problem as Problem
    from optdesign.studies.compare import compare as compare
    from optdesign.studies.detectable import detectable as detectable
    from optdesign.studies.evaluate import evaluate as evaluate
    from optdesign.studies.historical import historical as historical
    from optdesign.studies.interval import interval as interval
    from optdesign.studies.pareto import pareto as pareto
    from optdesign.studies.portfolio import portfolio as portfolio
    from optdesign.studies.report import report as report
    from optdesign.studies.sensitivity import sensitivity as sensitivity
    from optdesign.studies.simulate import simulate as simulate
    from optdesign.studies.solve import solve as solve
    from optdesign.studies.sweep import sweep as sweep

_HOMES = {
    "Comparison": "results.comparison",
    "Endpoint": "formula.endpoint",
    "Objective": "formula.objective",
    "Parameter": "formula.symbols",
    "Phi": "formula.functions",
    "Phi_inv": "formula.functions",
    "Problem": "spec.problem",
    "Ranking": "formula.ranking",
    "Result": "results.result",
    "SpecError": "errors",
    "ceiling": "formula.functions",
    "characteristic": "formula.symbols",
    "check_plugin": "authoring.check",
    "compare": "studies.compare",
    "detectable": "studies.detectable",
    "digamma": "formula.functions",
    "evaluate": "studies.evaluate",
    "expect": "formula.functions",
    "floor": "formula.functions",
    "best_treatment": "formula.functions",
    "highest": "formula.functions",
    "historical": "studies.historical",
    "hookimpl": "hookspecs",
    "interval": "studies.interval",
    "load": "spec.load",
    "loggamma": "formula.functions",
    "loss": "formula.functions",
    "lowest": "formula.functions",
    "maximise": "formula.objective",
    "minimise": "formula.objective",
    "named": "formula.symbols",
    "outcome": "formula.symbols",
    "pareto": "studies.pareto",
    "phi": "formula.functions",
    "portfolio": "studies.portfolio",
    "over_treated": "formula.functions",
    "posterior": "formula.functions",
    "posterior_quantile": "formula.functions",
    "report": "studies.report",
    "sensitivity": "studies.sensitivity",
    "simulate": "studies.simulate",
    "solve": "studies.solve",
    "sweep": "studies.sweep",
    "timed": "formula.symbols",
    "where": "formula.functions",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'optdesign' has no attribute {name!r}")
        return getattr(import_module(f"optdesign.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*_HOMES, "__version__"]
