"""Whether a search that found no design has shown that there is none. A local solver never has, but a bound may."""

import math
from itertools import product

import numpy as np
import sympy
from scipy import special

from optdesign.designs.sizing import SizeSettings, Sizing
from optdesign.formula.functions import expect
from optdesign.formula.symbols import CHARACTERISTICS, OUTCOMES
from optdesign.model.looks import Look
from optdesign.scoring.goals import power_floors
from optdesign.solvers.driver import FamilySolution
from optdesign.solvers.search import Search
from optdesign.solvers.sizes.ideal_designs import assurance_is_out_of_reach
from optdesign.solvers.sizes.size_bounds import last_open_size
from optdesign.tolerances import AUDIT_TOLERANCE

FOLLOW_UP = expect(OUTCOMES["planned_follow_up"], "alternative")
MOST_SPLITS = 200_000  # into two arms, that are worth trying for a proof


def is_infeasible(solution: FamilySolution) -> bool:
    """For a family in which no design was found."""
    search, up_to = solution.run.search, solution.run.up_to
    if solution.proved and _none_above(search, up_to):
        return True
    if _limits_contradict(search):
        return True
    if not search.family.runs_a_test or search.trial.treatments.are_several:  # the bounds are those of one test
        return False
    floor = max(power_floors(search.constraints), default=0.0)
    return assurance_is_out_of_reach(search.task) or _most_power(search) < floor - AUDIT_TOLERANCE


def _none_above(search: Search, size: int) -> bool:
    high = search.sizes.high
    return size >= high or search.size_rules_out(size + 1) or last_open_size(search, size, high) <= size


def _limits_contradict(search: Search) -> bool:
    return any(
        cap.is_upper and not floor.is_upper and cap.quantity == floor.quantity and cap.limit < floor.limit
        for cap, floor in product(search.constraints, repeat=2)
    )


def _most_power(search: Search) -> float:
    """By Neyman and Pearson's lemma, no rule has more power than one z test of all the data that the limits allow."""
    trial, settings = search.trial, search.family.settings
    if search.level is None or trial.endpoint.why_no_z() or not (search.sizes.bounded or trial.timed_by_events):
        return 1.0
    sizing = Sizing.of(trial, SizeSettings.model_validate({"allocation": getattr(settings, "allocation", 1)}))
    if sizing.searches_cluster_size or (sizing.allocation.free and search.sizes.high > MOST_SPLITS):
        return 1.0
    looks = _largest_looks(search, sizing)
    null, planned = trial.z_law(looks, trial.null), trial.z_law(looks, trial.alternative)
    power = special.ndtr((planned.mean - null.mean) / null.sd + special.ndtri(search.level))
    # That takes z to have one spread at both effects. By Pinsker's inequality, another moves no chance by more.
    variance, stages = (planned.sd / null.sd) ** 2, getattr(search.family, "count", 2)
    divergence = stages * np.maximum(0, variance - 1 - np.log(variance)) / 2
    return float(np.max(power + np.sqrt(divergence / 2)))


def _largest_looks(search: Search, sizing: Sizing) -> Look:
    """At the limit on the size: each split into arms that is allowed, with the most events that can come in time."""
    trial, allocation, high = search.trial, sizing.allocation, search.sizes.high
    if allocation.free:
        fewest = trial.enrolment.to_enrol(1)
        control = np.arange(fewest, max(fewest, high - fewest) + 1)
        values = {"n": np.maximum(high, control + fewest), "n_control": control}
    else:
        # Stages that are rounded one by one may leave the arms a little more even than a single stage's.
        is_rounded = allocation.ratio.denominator != 1
        values = {"step": np.array([max(allocation.first_step, allocation.last_step(high) + is_rounded)])}
    wait, deadline = _cap(search, FOLLOW_UP), _cap(search, CHARACTERISTICS["duration_max"])
    return sizing.in_time(sizing.look(values | {"events": np.array([high])}), wait, deadline)


def _cap(search: Search, quantity: sympy.Expr) -> float:
    limits = [each.limit for each in search.constraints if each.is_upper and each.quantity == quantity]
    return min(limits, default=math.inf)
