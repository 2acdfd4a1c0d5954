"""Records the newest release, once. Run `python -m released.record` in tests/, with that release installed.

Its folder, named by number and commit, must hold:

- specs/: the example specs that are new or changed.
- results/: specs whose results are to be saved beside them.
- questions.toml, with names that no earlier release used:
  [results]        the call behind a saved result, where that is not `solve` of its spec
  [commands]       command lines, whose JSON keys are recorded
  [calls]          calls, whose answers' attributes are recorded
  [sweeps], [sensitivities]
                   those whose checkpoints are kept, less the last point. `to_solve` has the points that a later
                   release must solve: those that are missing, infeasible or in doubt.

The earlier releases' questions are asked again, and only what is new in the answers is kept.
"""

import dataclasses
import json
from pathlib import Path

import pytest
from released import surface

import optdesign
from optdesign.studies.sweep import SweepJob

*EARLIER, RELEASE = surface.RELEASES
FOLDER = RELEASE.relative_to(surface.HERE.parent)  # so that no stored file names a path of this machine


def write(name, text):
    with (FOLDER / name).open("x") as file:
        file.write(text + "\n")


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def one_a_line(entries):
    return "{\n" + ",\n".join(f" {compact(name)}: {compact(each)}" for name, each in entries.items()) + "\n}"


def own(table):
    return {name: question for name, (release, question) in surface.questions(table).items() if release == RELEASE}


def record_results():
    solved = {spec.stem: {"solve": {"problem": spec}} for spec in sorted(FOLDER.glob("results/*.toml"))}
    for name, question in (solved | own("results")).items():
        answer = surface.call(question)
        result = answer.compromise if isinstance(answer, optdesign.Comparison) else answer
        write(f"results/{name}.json", compact(result.to_dict()))


def new_paths(paths, known):
    """A path that another one implies is left out too."""
    implied = {path.split(":")[0] for path in paths if ":" in path}
    return sorted(set(paths) - implied - set(known))


def record_surface():
    earlier = [json.loads((each / "surface.json").read_text()) for each in EARLIER]

    def known(table, name):
        return [each[table][name] for each in earlier if name in each[table]]

    tables = {}
    for table in ("exports", "symbols", "plugin_modules", "commands"):
        now = json.loads(json.dumps(getattr(surface, table)()))
        tables[table] = {name: each for name, each in now.items() if each not in known(table, name)}
    tables["json_keys"], tables["attributes"] = {}, {}
    for name in surface.questions("commands"):
        now, keys = surface.json_keys(name), [key for each in known("json_keys", name) for key in each["keys"]]
        tables["json_keys"][name] = now | {"keys": new_paths(now["keys"], keys)}
    for name in surface.questions("calls"):
        paths = [path for each in known("attributes", name) for path in each]
        tables["attributes"][name] = new_paths(surface.attributes(name), paths)
    write("surface.json", "{\n" + ",\n".join(f'"{name}": {one_a_line(each)}' for name, each in tables.items()) + "\n}")


def record_answers():
    """An answer that an earlier release gave to the same spec is left out."""
    answers, earlier = {}, {}
    for release in EARLIER:
        for case, answer in json.loads((release / "answers.json").read_text()).items():
            name, label = case.split()
            earlier[surface.example(release, name), label] = answer["status"], pytest.approx(answer["value"], rel=1e-7)
    for name in sorted({spec.stem for release in surface.RELEASES for spec in release.glob("specs/*.toml")}):
        spec = surface.example(RELEASE, name)
        problem = optdesign.load(spec)
        for label in problem.labels:
            result = optdesign.solve(problem, objective=label)
            if earlier.get((spec, label)) == (result.status, result.objective.value):
                continue
            answer = {"status": result.status, "sense": result.objective.sense, "value": result.objective.value}
            if result.status == "optimal":
                answer["design"] = result.design.to_dict()
                answer["characteristics"] = dataclasses.asdict(result.characteristics)
            answers[f"{name} {label}"] = answer | {"warnings": [each.code for each in result.warnings]}
    write("answers.json", one_a_line(answers))


def record_checkpoints():
    for table, function in (("sweeps", optdesign.sweep), ("sensitivities", optdesign.sensitivity)):
        for name, question in own(table).items():
            path = FOLDER / "checkpoints" / f"{name}.jsonl"
            path.touch(exist_ok=False)
            arguments = {key: question[key] for key in ("problem", "vary") if key in question}
            function(**arguments, workers=1, checkpoint=path)
            *finished, last = path.read_bytes().splitlines(keepends=True)
            path.write_bytes(b"".join(finished) + last[:100])  # as a crash would leave it


def record_fingerprints():
    """Of every new spec, and of the earlier sweeps that had settings or plugins."""
    earlier = json.loads((EARLIER[-1] / "checkpoints" / "fingerprints.json").read_text())
    sweeps = [[spec.as_posix(), {}, []] for spec in sorted(FOLDER.glob("*/*.toml"))]
    sweeps += [[spec, settings, plugins] for spec, settings, plugins, _ in earlier if settings or plugins]
    lines = []
    for spec, settings, plugins in sweeps:
        problem = optdesign.load(spec, settings=settings, plugins=plugins)
        job = SweepJob(problem, problem.labels[-1], None, 300)
        lines.append(json.dumps([spec, settings, plugins, job.fingerprints([{"title": "a"}, {"title": "b"}])[0]]))
    write("checkpoints/fingerprints.json", "[\n" + ",\n".join(lines) + "\n]")


if __name__ == "__main__":
    print(f"Recording {Path(optdesign.__file__).parent} in {FOLDER}")
    record_results()
    record_surface()
    record_answers()
    record_checkpoints()
    record_fingerprints()
