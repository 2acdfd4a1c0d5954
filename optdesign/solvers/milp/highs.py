"""Solves a linear Pyomo model with HiGHS: to a zero gap, in silence, and within a clock.

Pyomo's own interface redirects the process's output, ignores a misspelt option and loses the best solution on Ctrl-C,
so the model is handed to HiGHS here.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

import highspy
import numpy as np

from optdesign.arrays import Array
from optdesign.progress import Clock
from optdesign.solvers.milp.modelling import linear_parts, pyo

Options = Mapping[str, bool | float | str]
Returned = TypeVar("Returned")

POLL_SECONDS = 0.1  # on Windows, Ctrl-C is heard only between waits
# By default HiGHS drops coefficients below 1e-9, and the chances of rare counts are smaller.
COMMON_OPTIONS: Options = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}
# By default it stops 0.01% short of the optimum, and accepts an alpha of 0.0500008 for a limit of 0.05.
EXACT_OPTIONS: Options = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True)
class MilpResult:
    """`found`: the model's variables now hold a solution. `finished`: it is the best, or there is none.

    No solution is better than `bound`, which is in the objective's own units and sense.
    """

    found: bool
    finished: bool
    bound: float


def new_highs(options: Options) -> highspy.Highs:
    """An empty, silent solver. Run it only inside `in_own_thread`."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    _set(highs, {**COMMON_OPTIONS, **options})
    return highs


def in_own_thread(work: Callable[[], Returned], clock: Clock) -> Returned:
    """Do work that runs HiGHS. Ctrl-C interrupts the clock, and the work's result is still returned.

    HiGHS keeps a scheduler for each thread that calls it, and refuses a later run that asks for another number of
    workers. A new thread keeps the program's own runs and ours apart, and leaves this one free to hear Ctrl-C.
    """
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        try:
            while not wait([running], POLL_SECONDS).done:
                pass
        except KeyboardInterrupt:
            clock.interrupt()
        return running.result()


def solve_model(
    model: pyo.ConcreteModel, clock: Clock, *, cutoff: float | None = None, options: Options | None = None
) -> MilpResult:
    """Solve `model`, and load its best solution. Solutions no better than `cutoff` need not be found.

    The time limit and cancelling both return what is known by then, and the clock's next `tick` ends the search.
    The tolerances are absolute, so scale each row until a miss of 1e-9 does not matter.
    """
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    sign = 1 if objective.is_minimizing() else -1
    ceiling = math.inf if cutoff is None else sign * cutoff
    highs = new_highs({**EXACT_OPTIONS, **(options or {}), "objective_bound": ceiling})
    variables = _load(highs, model, objective, sign)
    _set(highs, {"time_limit": clock.remaining})
    highs.cbMipInterrupt.subscribe(lambda event: setattr(event.data_in, "user_interrupt", clock.interrupted))
    in_own_thread(highs.run, clock)

    status, info = highs.getModelStatus().name, highs.getInfo()
    if status in ("kInfeasible", "kObjectiveBound"):
        return MilpResult(False, True, sign * ceiling)
    if status == "kModelEmpty":
        return MilpResult(True, True, float(pyo.value(objective)))
    if found := info.primal_solution_status == int(highspy.kSolutionStatusFeasible):
        for variable, value in zip(variables, highs.getSolution().col_value, strict=True):
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
    if status == "kOptimal":
        bound = info.objective_function_value
        bound = min(bound, info.mip_dual_bound) if info.mip_node_count >= 0 else bound
    else:
        bound = info.mip_dual_bound if info.mip_node_count > 0 else -math.inf
    return MilpResult(found, status == "kOptimal", sign * min(bound, ceiling))


def _set(highs: highspy.Highs, options: Options) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS does not accept the option {name} = {value!r}")


def _load(highs: highspy.Highs, model: pyo.ConcreteModel, objective: pyo.Objective, sign: int) -> list[pyo.Var]:
    """Pass the model to HiGHS as one to minimise. Returns its variables in the order of their columns."""
    variables = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
    column = {id(each): index for index, each in enumerate(variables)}

    def columns(used: list[pyo.Var]) -> Array:
        return np.array([column[id(each)] for each in used], np.int32)

    def ends(low: float | None, high: float | None) -> tuple[float, float]:
        return -math.inf if low is None else low, math.inf if high is None else high

    highs.addVars(len(variables), *np.array([ends(*each.bounds) for each in variables], float).reshape(-1, 2).T)
    whole = np.array([each.is_integer() for each in variables], np.uint8)
    highs.changeColsIntegrality(len(variables), np.arange(len(variables), dtype=np.int32), whole)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        used, coefficients, constant = linear_parts(constraint.body)
        low, high = ends(constraint.lb, constraint.ub)
        status = highs.addRow(low - constant, high - constant, len(used), columns(used), np.array(coefficients, float))
        if status == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not accept the row {constraint.name}")
    used, coefficients, constant = linear_parts(objective.expr)
    highs.changeColsCost(len(used), columns(used), sign * np.array(coefficients, float))
    highs.changeObjectiveOffset(sign * constant)
    return variables
