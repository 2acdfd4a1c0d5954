"""The sections for a reviewer who recalculates: the checks, the formulas, the spec and the versions."""

import platform
from collections.abc import Iterator, Mapping
from importlib import metadata

import tomli_w

from optdesign import __version__
from optdesign.formula.display import Equation, as_text, equations
from optdesign.results.result import Result
from optdesign.results.storage.to_json import provenance
from optdesign.scoring.goals import Goal
from optdesign.spec.draw_files import naming_files
from optdesign.spec.formulas.constraints import as_written
from optdesign.spec.problem import Problem
from optdesign.studies.report import ReportData
from optdesign.views.document import Block, Code, Facts, Formulas, Heading, Paragraph, TableBlock
from optdesign.views.report import choice
from optdesign.views.report.inputs import inputs_of, is_typed
from optdesign.views.report.phrases import amount, for_print
from optdesign.views.rule_tables import rule_rows
from optdesign.views.simulation_view import simulation_blocks

LIBRARIES = ("numpy", "scipy", "sympy", "pyomo", "highspy", "matplotlib")


def checks(data: ReportData) -> Iterator[Block]:
    result = data.result
    search = "" if result.solver is None else f" The solver was {result.solver.name}, since {result.solver.reason}."
    yield Paragraph(choice.certainty(result) + search)
    if result.stored is not None:
        verdict = "still hold" if result.stored.holds else "no longer hold, and this report gives the new ones"
        yield Paragraph(
            f"The design was read from a result saved by optdesign {result.stored.version}, and was not searched for "
            f"again. Its figures were computed afresh, and the stored ones {verdict}."
        )
    if result.design is None or not result.design.n_max:
        return
    yield Paragraph(
        "As an independent check, the trial was run many times by computer on randomly drawn data. This checks the "
        "arithmetic. It cannot check the assumptions."
    )
    yield from map(for_print, simulation_blocks(result))


def formulas(data: ReportData) -> Iterator[Block]:
    result, trial = data.result, data.result.problem.trial
    yield Paragraph(
        "E[...], or expect(...), is an average over the ways in which the trial can turn out, under one scenario: "
        f"null ({'an effect at the margin' if trial.null else 'no effect'}), alternative (the assumed effect) or prior "
        "(the prior belief). In it, n counts the patients enrolled, success is 1 or 0, and effect is "
        f"{trial.endpoint.wording.effect}. "
        "1[...] is 1 if what it encloses is true, and otherwise 0. n_max is the largest size that the trial can reach."
    )
    for goal in sorted(result.problem.goals.values(), key=lambda goal: goal.label != result.objective.name):
        yield from _objective(result, goal)


def _objective(result: Result, goal: Goal) -> Iterator[Block]:
    problem, objective, value = result.problem, goal.objective, result.objectives[goal.label]
    yield Heading(f"{goal.label}, to {goal.sense}")
    if goal.parties is not None:
        scale = "With the largest weight taken as 1, this" if goal.weights else "On that scale, this"
        gives = "" if value is None else f" {scale} design gives {amount(value, 5)}."
        yield Paragraph(f"A design is chosen {choice.compromise_words(problem, goal)}.{gives}")
        return
    notes = [] if is_typed(problem, goal) else [objective.description]
    notes.append("It has no value for this design" if value is None else f"This design gives {amount(value)}")
    if goal.label == result.objective.name and result.objective.parts and value is not None:
        notes[-1] += f" ({'; '.join(f'{name} {amount(part)}' for name, part in result.objective.parts.items())})"
    if objective.source:
        notes.append(f"Source: {objective.source}")
    yield Paragraph(" ".join(f"{note.rstrip('.')}." for note in notes if note))
    inputs = inputs_of(problem, goal)
    worked = [each for each in inputs if each.formula is not None and each.formula.args]
    yield Formulas(
        [
            *equations(objective, goal.label, problem.trial.timed, problem.trial.treatments.are_several),
            *(Equation(each.name, each.formula) for each in worked),
        ]
    )
    facts = [("Holds only if", f"{as_text(test)} ({reason})") for reason, test in objective.conditions.items()]
    facts += [
        ("Requires", choice.constraint_words(problem, each)) for each in goal.constraints if each.origin == "user"
    ]
    facts += [] if objective.tie_break is None else [("Ties go by", as_text(objective.tie_break))]
    facts += [("Baseline for the gain", amount(baseline))] if (baseline := problem.baselines[goal.label]) else []
    if facts:
        yield Facts(facts)
    rows = [
        [
            each.name,
            ("as above" if each in worked else each.value) + (" (default)" if each.is_default else ""),
            each.meaning,
        ]
        for each in inputs
        if each.meaning or each not in worked
    ]
    if rows:
        width = 3 if any(row[2] for row in rows) else 2
        yield TableBlock(["Parameter", "Value", "Meaning"][:width], [row[:width] for row in rows], text_columns=3)


def reproduction(data: ReportData) -> Iterator[Block]:
    result = data.result
    problem, (first, *_) = result.problem, result.problem.goals
    text = "This is the spec, with any changes made on the command line."
    if problem.registry.given:
        text += (
            " It uses formulas written in Python, which are spelt out in this report. The saved result holds them, "
            "with their parameters, and the spec alone does not."
        )
    elif choice.was_searched(result):
        which = "" if result.objective.name == first else f", with {result.objective.name} as the --objective,"
        text += f" Saved as a file and given to optdesign solve{which} it repeats the search."
    yield Paragraph(text)
    yield Code(as_toml(_with_rules_as_written(problem)), "toml")
    assert result.design is not None
    if not rule_rows(problem.trial, result.design):
        yield Paragraph("This is the design, with every digit.")
        yield Code(as_toml({"design": result.design.to_dict()}), "toml")
    plugins = {each["name"]: each["version"] or "(a file, with no version)" for each in provenance(problem)["plugins"]}
    plugins.pop("optdesign-trials", None)  # optdesign itself
    versions = {"optdesign": __version__, **plugins, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in LIBRARIES}
    yield Paragraph(f"Versions: {', '.join(f'{name} {version}' for name, version in versions.items())}.")


def _with_rules_as_written(problem: Problem) -> Mapping[str, object]:
    if not (rules := (table := problem.spec.get("constraints", {})).get("rules")):
        return problem.spec
    return {**problem.spec, "constraints": {**table, "rules": [as_written(each, problem.registry) for each in rules]}}


def as_toml(spec: Mapping[str, object]) -> str:
    """Invisible characters are written as escapes, so that they survive the page and a copy from it."""
    text = tomli_w.dumps(_without_none(naming_files(spec)), indent=2).strip()
    return "".join(each if each.isprintable() or each == "\n" else f"\\U{ord(each):08x}" for each in text)


def _without_none(table: Mapping[str, object]) -> dict[str, object]:
    def kept(value: object) -> object:
        if isinstance(value, list | tuple):
            return list(map(kept, value))
        return _without_none(value) if isinstance(value, Mapping) else value

    return {key: kept(value) for key, value in table.items() if value is not None}
