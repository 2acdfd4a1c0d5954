"""A document for a protocol or an ethics committee."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from optdesign.errors import SpecError
from optdesign.files import REPORT_SUFFIXES, check_output, refuse_to_overwrite, write_atomically
from optdesign.formula.functions import expect
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import outcome
from optdesign.presenter import presenter
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock, CutShort
from optdesign.results.comparison import Comparison
from optdesign.results.figures import pinned_design, result_for
from optdesign.results.front import Front
from optdesign.results.result import Result
from optdesign.results.simulation import Simulation
from optdesign.results.storage.saved import open_source
from optdesign.solvers.audit import audited_values
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, problem_and_goal
from optdesign.spec.problem import Problem
from optdesign.studies.compare import comparison_of
from optdesign.studies.explain import explained
from optdesign.studies.pareto import pareto
from optdesign.studies.profile import Profile, SharedProfiles, profiles_around, shared_profiles
from optdesign.studies.simulate import simulate
from optdesign.studies.single_stages import Conventional, WhatIf, at_own_power, conventional_designs, other_assumptions
from optdesign.studies.solve import solve, solve_goal
from optdesign.words import printable

FRONT_POINTS = 6  # where a front can only be sampled
NO_TIME = "The conventional designs are left out: the time limit ended their search."
# Warnings about files, plugins and how a spec is typed. The report gives the inputs as they were read.
ABOUT_THE_TOOL = {
    "analysis_prior_unused",
    "column_hidden",
    "decimal_point",
    "encoding_guessed",
    "own_prior_unused",
    "parameter_case",
    "plugin_broken",
    "plugin_clash",
    "rows_skipped",
}


@dataclass(frozen=True)
class ReportData:
    """Everything that a report shows. `omissions` says why a part is absent.

    Only a `full` report has the appendix, and so the front.
    """

    result: Simulation
    conventional: tuple[Conventional, ...]
    comparison: Comparison | None
    front: Front | None
    omissions: tuple[str, ...]
    full: bool
    same_power: Conventional | None = None
    what_if: tuple[WhatIf, ...] = ()

    @property
    def cut_short(self) -> bool:
        return NO_TIME in self.omissions

    @cached_property
    def profiles(self) -> list[Profile]:
        return profiles_around(self.result)

    @cached_property
    def compared_profiles(self) -> SharedProfiles:
        return shared_profiles(self.comparison.results if self.comparison else ())

    @cached_property
    def early_stop_prior(self) -> float:
        assert self.result.design is not None
        chance = expect(outcome.stopped_early, "prior")
        return audited_values(self.result.problem.assumptions, [chance], self.result.design)[0]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(each.message for each in self.result.warnings if each.code not in ABOUT_THE_TOOL))

    @property
    def other_warnings(self) -> list[str]:
        """Those of the other objectives' designs and of the front."""
        found: list[str] = []
        if self.comparison is not None:
            named = [(each.objective.name, each) for each in self.comparison.results]
            for name, each in [*named, ("the compromise", self.comparison.compromise)]:
                own = [one for one in each.warnings if one not in self.result.warnings]
                found += [f"For {name}: {one.message}" for one in own if one.code not in ABOUT_THE_TOOL]
            found += [each.message for each in self.comparison.warnings]
        found += [each.message for each in self.front.warnings] if self.front is not None else []
        return [each for each in dict.fromkeys(found) if each not in self.warnings]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """A design written up. `result` is that design with its simulation, and `paragraph` is for a protocol."""

    _data: ReportData
    _inputs: tuple[Path, ...]

    @property
    def result(self) -> Result:
        return self._data.result

    @property
    def paragraph(self) -> str:
        return presenter().paragraph(self.result)

    def to_html(self) -> str:
        """One page that needs no other file."""
        return presenter().report_file(self._data, "html")

    def to_markdown(self) -> str:
        return presenter().report_file(self._data, "markdown")

    def to_docx(self) -> bytes:
        """The content of a Word file."""
        return presenter().word_file(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as Word, HTML or Markdown, as the suffix says."""
        file = check_output(Path(path), REPORT_SUFFIXES)
        refuse_to_overwrite(file, self._inputs)
        writers: dict[str, Callable[[], str | bytes]] = {".docx": self.to_docx, ".md": self.to_markdown}
        write_atomically(file, writers.get(file.suffix.lower(), self.to_html)())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the simulation's JSON, with the paragraph."""
        return self.result.to_dict() | {"paragraph": self.paragraph}

    def _repr_html_(self) -> str:
        # In a frame, so that the page's style leaves the notebook alone.
        frame = 'sandbox="" title="Report" style="width:100%;height:40em;border:0"'
        return f'<iframe {frame} srcdoc="{escape(self.to_html())}"></iframe>'

    def __str__(self) -> str:
        return printable(self.paragraph)

    def __repr__(self) -> str:
        return f"<Report on {self.result.design}>"


def report(
    problem: Result | Problem | Source,
    *,
    objective: str | Objective | None = None,
    runs: int | None = None,
    seed: int = 1,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    full: bool = False,
    explain: bool = False,
) -> Report:
    """Write up a result, a saved result, a design that a spec pins in full, or else a spec's best design.

    `runs` and `seed` are the simulation's. Each search has `time_limit` seconds. If no design meets the constraints,
    it raises SpecError. `full` adds the technical appendix, and `explain` what each constraint costs.
    """
    opened = open_source(problem, objective, settings, plugins, constraints)
    result = design_to_report(opened, objective, solver, time_limit)
    return write_up(result, isinstance(opened, Problem), runs, seed, solver, time_limit, full, explain)


def design_to_report(
    opened: Result | Problem, objective: str | Objective | None, solver: str | None, time_limit: float
) -> Result:
    """A pinned design is reported as it is, even if it misses a constraint."""
    if isinstance(opened, Result):
        return opened
    problem, goal = problem_and_goal(opened, objective)
    if (pinned := pinned_design(problem)) is not None:
        return result_for(problem, goal, pinned, "evaluated")
    result = solve(problem, objective=goal.label, solver=solver, time_limit=time_limit)
    if any(each.code == "interrupted" for each in result.warnings):
        raise KeyboardInterrupt
    return result


def write_up(
    result: Result,
    fresh: bool,
    runs: int | None,
    seed: int,
    solver: str | None,
    time_limit: float,
    full: bool = False,
    explain: bool = False,
) -> Report:
    problem = result.problem
    if result.design is None:
        reasons = [each.message for each in result.warnings if each.code == result.status]
        raise SpecError(" ".join([f"{problem.source}: there is no design to report.", *reasons]))
    if explain and result.constraints is None:
        if result.status == "evaluated":
            raise SpecError(f"{problem.source}: this design was given, so no constraint chose it. Leave out explain.")
        result = explained(result, solver, time_limit)
    inputs = tuple(each.absolute() for each in (Path(problem.source), *problem.registry.files))
    return Report(_gather(result, fresh, runs, seed, solver, time_limit, full), inputs)


def _gather(
    result: Result, fresh: bool, runs: int | None, seed: int, solver: str | None, time_limit: float, full: bool
) -> ReportData:
    """`fresh` says that the design was searched for just now. Otherwise no long search is started."""
    problem, comparison, front, omissions = result.problem, None, None, []
    reuse = isinstance(result, Simulation) and runs is None and seed == 1
    simulation = result if reuse and isinstance(result, Simulation) else simulate(result, runs=runs, seed=seed)
    if len(problem.goals) > 1 and result.status != "evaluated":
        if fresh or all(family.quick for family in problem.families):
            try:
                comparison = _comparison(result, solver, time_limit)
                front = (
                    pareto(problem, points=FRONT_POINTS, solver=solver, time_limit=time_limit)
                    if full and problem.parties[1:]
                    else None
                )
            except SpecError as error:  # the chosen design stands, whatever is wrong with another objective
                part = "comparison" if comparison is None else "front"
                reason = " ".join(fault.removeprefix(f"{problem.source}: ") for fault in error.args)
                omissions.append(f"The {part} is left out: {reason}")
        else:
            omissions.append(
                "The best designs for the other objectives would take a long search, and this report is of a design "
                "already found."
            )
    if front is not None and any(each.code == "interrupted" for each in front.warnings):
        raise KeyboardInterrupt
    try:
        conventional = conventional_designs(result, time_limit)
        same_power, what_if = at_own_power(result, time_limit), other_assumptions(result, time_limit)
    except CutShort:
        conventional, same_power, what_if = [], None, []
        omissions.append(NO_TIME)
    return ReportData(
        simulation, tuple(conventional), comparison, front, tuple(omissions), full, same_power, tuple(what_if)
    )


def _comparison(result: Result, solver: str | None, time_limit: float) -> Comparison:
    """The design in hand is not searched for again, be it an objective's best or the compromise."""
    problem, found = result.problem, []
    compromise = result if result.goal.parties is not None else None
    for label, goal in problem.goals.items():
        if label != result.objective.name:
            found.append(solve_goal(problem, goal, solver, clock := Clock(time_limit)))
            clock.raise_if_interrupted()
        elif compromise is None:
            found.append(result)
    return comparison_of(problem, found, solver, time_limit, compromise=compromise)
