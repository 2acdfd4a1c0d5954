"""Checkpoints outlive the build that wrote them. Those in each release's checkpoints/ were cut short."""

import json
import shutil
from pathlib import Path

import pytest
from released.surface import HERE, RELEASES, questions

import optdesign
from optdesign import SpecError
from optdesign.parallel.checkpoint import Checkpoint
from optdesign.results.figures import RECOMPUTED_WARNINGS
from optdesign.studies.sweep import SweepJob

STORED, SPECS = HERE / "checkpoints", HERE / "specs"
SIMON = SPECS / "simon.toml", {"endpoint.p1": [0.4, 0.45, 0.5], "constraints.min_power": [0.8, 0.9]}
SWEEPS, SENSITIVITIES = questions("sweeps"), questions("sensitivities")
FINGERPRINTS = [
    each for release in RELEASES for each in json.loads((release / "checkpoints" / "fingerprints.json").read_text())
]


@pytest.fixture
def solves(monkeypatch):
    seen, real = [], SweepJob.run
    monkeypatch.setattr(SweepJob, "run", lambda job, inputs: seen.append(list(inputs.values())) or real(job, inputs))
    return seen


def copied(release, name, folder):
    return Path(shutil.copy(release / "checkpoints" / f"{name}.jsonl", folder))


@pytest.mark.parametrize("name", SWEEPS)
def test_a_released_checkpoint_resumes(name, solves, tmp_path):
    release, sweep = SWEEPS[name]
    spec, vary, to_solve = HERE.parent / sweep["problem"], sweep["vary"], sweep["to_solve"]
    path = copied(release, name, tmp_path)
    released = path.read_bytes()
    resumed = optdesign.sweep(spec, vary, workers=1, checkpoint=path)
    assert solves == to_solve
    assert path.read_bytes().startswith(released)
    assert optdesign.sweep(spec, vary, workers=1, checkpoint=path).to_dict() == resumed.to_dict()
    assert solves == to_solve
    for point, fresh in zip(resumed.points, optdesign.sweep(spec, vary, workers=1).points, strict=True):
        assert point.reason == fresh.reason
        for warning, now in zip(point.result.warnings, fresh.result.warnings, strict=True):
            # Only a new search could word a warning of the search afresh.
            is_as_stored = warning.code not in RECOMPUTED_WARNINGS and json.dumps(warning.message).encode() in released
            assert warning == now or (warning.code == now.code and is_as_stored)
        assert point.result.objective.value == (fresh.result.design and pytest.approx(fresh.result.objective.value))
        assert point.to_dict()["result"].keys() == fresh.to_dict()["result"].keys()


def test_one_in_the_cache_is_found_and_kept_until_the_end(solves, cache, monkeypatch):
    cache.mkdir(parents=True)
    released = (STORED / "simon.jsonl").read_bytes()
    path = cache / f"{json.loads(released.splitlines()[0])['optdesign_sweep'][:32]}.jsonl"
    path.write_bytes(released)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SweepJob, "run", interrupt)
        optdesign.sweep(*SIMON, workers=1)
    assert path.read_bytes().startswith(released)
    optdesign.sweep(*SIMON, workers=1)
    assert len(solves) == 2 and not list(cache.iterdir())


@pytest.mark.parametrize("name", SENSITIVITIES)
def test_that_of_a_sensitivity_analysis_resumes(name, solves, tmp_path):
    release, analysis = SENSITIVITIES[name]
    path = copied(release, name, tmp_path)
    answer = optdesign.sensitivity(HERE.parent / analysis["problem"], workers=1, checkpoint=path)
    assert solves == analysis["to_solve"] and answer.result.design.n == analysis["n"]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"test.alpha": 0.1}, {}),
        ({"constraints.max_n": 90}, {}),
        ({"enrolment.dropout": 0.1}, {}),
        ({}, {"objective": "minimax"}),
        ({}, {"time_limit": 9}),
    ],
)
def test_that_of_another_sweep_is_refused(settings, options, tmp_path):
    path = copied(HERE, "simon", tmp_path)
    with pytest.raises(SpecError, match="another sweep"):
        optdesign.sweep(optdesign.load(SIMON[0], settings=settings), SIMON[1], checkpoint=path, **options)
    assert path.read_bytes() == (STORED / "simon.jsonl").read_bytes()


@pytest.mark.parametrize(("spec", "settings", "plugins", "released"), FINGERPRINTS)
def test_every_kind_of_released_sweep_is_recognised(spec, settings, plugins, released):
    problem = optdesign.load(HERE.parent / spec, settings=settings, plugins=[HERE.parent / each for each in plugins])
    assert released in SweepJob(problem, problem.labels[-1], None, 300).fingerprints([{"title": "a"}, {"title": "b"}])


def test_todays_fingerprint_stays_as_it_is():
    """It holds neither the source nor a key at its default, so no later release may change it."""
    for settings in ({}, {"test.sides": 1, "test.method": "exact"}):
        job = SweepJob(optdesign.load(SIMON[0], settings=settings), "optimal", None, 300)
        assert job.fingerprints([{"endpoint.p1": 0.4}])[0][:16] == "8ee0d7c1aee85e46"


def test_another_builds_designs_are_scored_again(solves, tmp_path):
    """The first has only other words. The second had another value, the third another power; the last lacks power."""
    vary = {"endpoint.p1": [0.55, 0.5, 0.45, 0.4]}
    fresh = optdesign.sweep(SIMON[0], vary, workers=1).to_dict()
    stored = [json.loads(json.dumps(fresh["points"][index]["result"])) for index in (0, 1, 2, 2)]
    stored[0]["rule"] = "In other words."
    stored[1]["objective"]["value"] += 0.01
    stored[2]["characteristics"]["power"] -= 0.001
    job = SweepJob(optdesign.load(SIMON[0]), "optimal", None, 300)
    vars(job)["build"] = "earlier"
    checkpoint = Checkpoint(job, [{"endpoint.p1": each} for each in vary["endpoint.p1"]], tmp_path / "points")
    for index, result in enumerate(stored):
        checkpoint.add(index, json.dumps(result, separators=(",", ":")))
    checkpoint.close()
    solves.clear()
    assert optdesign.sweep(SIMON[0], vary, workers=1, checkpoint=checkpoint.path).to_dict() == fresh
    assert solves == [[0.5], [0.45], [0.4]]


def test_a_plugins_own_formula_counts_and_a_borrowed_one_does_not():
    """An upgrade may respell npv, and that must not orphan the sweeps of a plugin that is built on it."""
    from optdesign_plugins.liu import npv

    def fingerprint(base, divisor):
        mine = optdesign.Objective("mine", maximise=base - optdesign.characteristic.n_max / divisor)
        problem = optdesign.load(SPECS / "portfolio-asthma.toml", objectives=[mine])
        return SweepJob(problem, "mine", None, 300).fingerprints([{}])[0]

    extra = optdesign.Parameter("extra", default=0)
    respelt = optdesign.Objective("npv", maximise=npv.formula + extra, conditions=npv.conditions)
    assert fingerprint(npv, 100) == fingerprint(respelt, 100) != fingerprint(npv, 101)
