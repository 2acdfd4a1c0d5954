"""Where a sweep runs, and what survives when it is stopped. None of it may change an answer."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from support import SPECS, example
from threadpoolctl import threadpool_info, threadpool_limits

import optdesign
from optdesign import SpecError
from optdesign.errors import ResultWarning
from optdesign.parallel import cluster, processes
from optdesign.parallel.checkpoint import Checkpoint
from optdesign.parallel.job import code_digest
from optdesign.parallel.work_queue import WorkQueue
from optdesign.parallel.worker import run_chunk
from optdesign.progress import Cancelled, Monitor, reporter
from optdesign.spec.registry import Registry
from optdesign.studies.sweep import SweepJob

RATES = SPECS / "two-rates.toml"
VARY = {"endpoint.p1": [0.04, 0.05, 0.06, 0.07]}
PLUGIN = """
from optdesign import Objective, Parameter, expect, hookimpl, outcome

worth = Parameter("worth", "Worth of a success", default={worth})

@hookimpl
def optdesign_objectives():
    return [Objective("net", maximise=expect(worth * outcome.success - outcome.n / 3 - 0.1, "prior"))]
"""
# Points that fail, one that is infeasible, and winners from both families.
MIXED = {"parameters.population": [-1, 5, 1000, 4000, 1e6], "design.family": [["fixed", "no_trial"], "fixed"]}


def with_plugin(folder, name="voi", worth=900, **settings):
    (folder / "net.py").write_text(PLUGIN.format(worth=worth))
    settings = {"objectives.net": {}, **settings}
    return optdesign.load(SPECS / f"{name}.toml", settings=settings, plugins=[folder / "net.py"])


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A problem whose plugin file is gone, so that only what is sent can reach a worker; and its serial sweep."""
    folder = tmp_path_factory.mktemp("plugin")
    problem = with_plugin(folder)
    (folder / "net.py").unlink()
    serial = optdesign.sweep(problem, MIXED, workers=1, checkpoint=folder / "points")
    assert {point.status for point in serial.points} >= {"failed", "infeasible", "best_found"}
    return problem, serial.to_dict()


@pytest.fixture
def solves(monkeypatch):
    """The settings of each point that this process solves."""
    seen, real = [], SweepJob.run
    monkeypatch.setattr(SweepJob, "run", lambda job, settings: seen.append(settings) or real(job, settings))
    return seen


def interrupted(problem, vary, after, **options):
    """Ctrl-C in the middle of a search, once `after` points are done."""

    def press(message):
        if message.startswith(f"{after} of") and next(calls):
            raise KeyboardInterrupt

    calls = iter([False, True])  # the first report comes between two points
    token = reporter.set(press)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            optdesign.sweep(problem, vary, workers=1, **options)
    finally:
        reporter.reset(token)
    return caught.value.__notes__[0]


def test_a_worker_process_gives_the_same_answers(mixed, monkeypatch, solves):
    def worker_alone(job, queue, workers):
        worker = processes.LocalWorker(job.packed(), queue, 1)
        worker.start()
        worker.join()

    monkeypatch.setattr("optdesign.parallel.run.run_on_cores", worker_alone)
    monkeypatch.setattr(processes, "HEAD_START", 0)
    environment = dict(os.environ)
    assert optdesign.sweep(mixed[0], MIXED).to_dict() == mixed[1]
    assert not solves and dict(os.environ) == environment


def test_every_objective_survives_the_journey():
    job = SweepJob(example("six-objectives"), "npv", None, 60)
    arrived = pickle.loads(job.packed())()
    assert (arrived.build, arrived.problem.spec) == (job.build, job.problem.spec)


def test_an_endpoint_in_a_plugin_file_reaches_a_worker(tmp_path):
    (plugin := tmp_path / "scores.py").write_text("""
from optdesign import hookimpl
from optdesign.model.endpoints.normal import NormalEndpoint

class Score(NormalEndpoint):
    type = "score"

@hookimpl
def optdesign_endpoints():
    return [Score]
""")
    job = SweepJob(optdesign.load(SPECS / "two-means.toml", plugins=[plugin]), "max_sample_size", None, 60)
    record = pickle.loads(job.packed())().run({"endpoint.type": "score"})
    assert json.loads(record.text)["design"]["n"] == 126


def test_a_broken_plugin_is_reported_once_and_not_by_each_point(monkeypatch):
    monkeypatch.setattr(Registry, "warnings", [ResultWarning("plugin_broken", "One is broken.")])
    swept = optdesign.sweep(RATES, {"endpoint.p1": [0.08]})
    assert [each.code for each in swept.warnings] == ["plugin_broken"] and not swept.points[0].result.warnings


@pytest.mark.slow
def test_an_unguarded_script_runs_once_and_gets_help(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('a file in the working folder was imported')")
    (script := tmp_path / "scripts" / "study.py").parent.mkdir()
    script.write_text(f"""
import time, optdesign
from optdesign.parallel.work_queue import WorkQueue
from optdesign.studies.sweep import SweepJob
print("started")
entered, enter, run = [], WorkQueue.enter, SweepJob.run
WorkQueue.enter = lambda self, index, record: (entered.append(index), enter(self, index, record))
def after_the_worker(self, settings):
    deadline = time.monotonic() + 60
    while not entered and time.monotonic() < deadline:
        time.sleep(0.05)
    return run(self, settings)
SweepJob.run = after_the_worker
gain = optdesign.expect(9000 * optdesign.outcome.success - optdesign.outcome.n, "alternative")
mine = optdesign.Objective("mine", maximise=gain)
swept = optdesign.sweep({str(RATES)!r}, {VARY!r}, objective=mine, workers=2)
print(entered[0] > 0, swept.to_dict() == optdesign.sweep({str(RATES)!r}, {VARY!r}, objective=mine, workers=1).to_dict())
""")
    ran = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("started\nTrue True\n", "")


TOY_JOB = """
import os, pickle, time
from optdesign.parallel.job import Record

class Squares:
    def run(self, inputs):
        if inputs["x"] < 0:
            os._exit(1)
        if "tell" in inputs:
            with open(inputs["tell"], "a") as file:
                print(os.getpid(), file=file)
            time.sleep(60)
        return Record(str(inputs["x"] ** 2))

    def packed(self):
        return pickle.dumps(Squares)
"""


@pytest.fixture
def squares(tmp_path, monkeypatch):
    """A job that is no sweep. A negative input kills its process."""
    (tmp_path / "toy_job.py").write_text(TOY_JOB)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(processes, "HEAD_START", 0)
    monkeypatch.setattr("optdesign.parallel.checkpoint.SHORT_RUN", 1000)
    return __import__("toy_job").Squares()


def queue_of(job, values):
    points = [{"x": each} for each in values]
    queue = WorkQueue(points, Checkpoint(job, points, None))
    queue.resume(job)
    return queue


def test_with_no_process_to_start_the_work_is_done_here(squares, monkeypatch):
    def refuse(*_, **__):
        raise OSError("no more processes")

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    processes.run_on_cores(squares, queue := queue_of(squares, range(4)), 3)
    assert [queue.records[index].text for index in range(4)] == ["0", "1", "4", "9"]


def test_a_worker_that_dies_costs_one_point(squares, monkeypatch):
    queue = queue_of(squares, [1, -1, 3, 4])
    monkeypatch.setattr(queue, "take_chunk", lambda _: queue.take(3))
    worker = processes.LocalWorker(squares.packed(), queue, 1)
    worker.start()
    worker.join()
    assert [queue.records[index].text for index in range(4)] == ["1", None, "9", "16"]
    assert "ended" in queue.records[1].fault


def test_workers_end_when_their_parent_is_killed(squares, tmp_path):
    (told := tmp_path / "pids").touch()
    (script := tmp_path / "parent.py").write_text(f"""
from toy_job import Squares
from optdesign.parallel.run import ExecutionOptions, mapped
Squares.fingerprints = lambda *_: ["toy"]
with mapped(Squares(), [{{"x": 1, "tell": {str(told)!r}}}] * 2, ExecutionOptions(workers=2)):
    pass
""")
    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as parent:
        while parent.poll() is None and len(told.read_text().split()) < 2:
            time.sleep(0.05)
        (worker,) = (psutil.Process(int(pid)) for pid in told.read_text().split() if int(pid) != parent.pid)
        parent.kill()
    with suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 30
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_a_cancelled_sweep_keeps_its_finished_points(solves, monkeypatch):
    monitor, enter = Monitor(), WorkQueue.enter
    with monkeypatch.context() as patch, pytest.raises(Cancelled), monitor.watching():
        patch.setattr(WorkQueue, "enter", lambda *arguments: (enter(*arguments), monitor.cancel()))
        optdesign.sweep(RATES, VARY, workers=2)
    assert len(solves) == 1
    optdesign.sweep(RATES, VARY, workers=1)
    assert [each["endpoint.p1"] for each in solves] == VARY["endpoint.p1"]


def test_an_interrupted_sweep_resumes(solves, cache):
    whole = optdesign.sweep(RATES, VARY, workers=1).to_dict()
    assert "2 of 4 points are kept" in interrupted(RATES, VARY, 2)
    solves.clear()
    assert optdesign.sweep(RATES, VARY, workers=1).to_dict() == whole
    assert solves == [{"endpoint.p1": 0.06}, {"endpoint.p1": 0.07}]
    assert not list(cache.iterdir())


def test_another_sweep_takes_nothing_from_it(solves, tmp_path):
    interrupted(with_plugin(tmp_path, "two-rates"), VARY, 2)
    for problem, vary, options in [
        (with_plugin(tmp_path, "two-rates", worth=901), VARY, {}),
        (with_plugin(tmp_path, "two-rates", **{"test.alpha": 0.04}), VARY, {}),
        (with_plugin(tmp_path, "two-rates"), {"endpoint.p1": [0.05, 0.04, 0.06, 0.07]}, {}),
        (with_plugin(tmp_path, "two-rates"), VARY, {"time_limit": 100}),
    ]:
        solves.clear()
        optdesign.sweep(problem, vary, workers=1, **options)
        assert len(solves) == 4
    solves.clear()
    optdesign.sweep(with_plugin(tmp_path, "two-rates"), VARY, workers=1)
    assert len(solves) == 2


def test_a_damaged_line_is_solved_again(solves, tmp_path):
    path = tmp_path / "points"
    whole = optdesign.sweep(RATES, VARY, workers=1, checkpoint=path).to_dict()
    path.write_text(path.read_text().replace('"index":0', '"index":1')[:-40])
    for expected in ([0.04, 0.07], []):
        solves.clear()
        assert optdesign.sweep(RATES, VARY, workers=1, checkpoint=path).to_dict() == whole
        assert [each["endpoint.p1"] for each in solves] == expected


def test_a_checkpoint_never_takes_over_another_file(tmp_path):
    optdesign.sweep(RATES, {"endpoint.p1": [0.05]}, checkpoint=tmp_path / "other")
    (tmp_path / "notes").write_text("mine")
    before = (tmp_path / "other").read_bytes()
    for name, fault in [
        ("other", "another sweep"),
        ("notes", "not a checkpoint"),
        (".", "not a file"),
        ("a/b", "hold"),
    ]:
        with pytest.raises(SpecError, match=fault):
            optdesign.sweep(RATES, VARY, checkpoint=tmp_path / name)
    assert ((tmp_path / "other").read_bytes(), (tmp_path / "notes").read_text()) == (before, "mine")


def test_an_unwritable_cache_costs_only_the_resuming(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr("optdesign.parallel.checkpoint.SHORT_RUN", 0)
    assert len(optdesign.sweep(RATES, VARY, workers=1).points) == 4
    assert "could not all be kept" in interrupted(RATES, VARY, 2)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_the_command_cleanly(tmp_path):
    path = tmp_path / "points"
    words = ["sweep", SPECS / "voi.toml", "--vary", "parameters.population=1e3:1e6:5000:log", "--checkpoint", path]
    with subprocess.Popen(
        [sys.executable, "-m", "optdesign", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 10_000):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    kept = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    assert (process.returncode, out) == (130, "") and "Traceback" not in err
    assert f"Interrupted. {len(kept)} of 5,000 points are kept" in err
    # A small population is best served by a high level. No point may say that it was cut short.
    assert {each["code"] for entry in kept for each in entry["result"]["warnings"]} <= {"high_alpha"}


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    # Dask starts an HTTP server even with no dashboard, so that too is held to loopback, on a free port.
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=local,
    ) as running:
        yield running.scheduler_address


def test_dask_gives_the_same_answers(mixed, scheduler, solves, cli):
    assert optdesign.sweep(mixed[0], MIXED, scheduler=scheduler).to_dict() == mixed[1]
    ran = cli("sweep", RATES, "--vary", "endpoint.p1=0.08", "--scheduler", scheduler, "--json")
    assert ran.json["points"][0]["result"]["design"]["n"] == 8602
    assert not solves


def test_a_cluster_with_another_build_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "code_digest", lambda: "another")
    with pytest.raises(SpecError, match="another build"):
        optdesign.sweep(RATES, VARY, scheduler=scheduler)


@pytest.mark.parametrize("missing", ["optdesign", "sympy"])
def test_what_a_worker_lacks_is_named(scheduler, tmp_path, missing):
    """A second worker joins, in whose process one package cannot be imported."""
    from distributed import Client

    (script := tmp_path / "worker.py").write_text(f"""
import asyncio, sys
from distributed import Worker

class Absent:
    def find_spec(self, name, path, target=None):
        if name == {missing!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

async def serve():
    async with Worker({scheduler!r}, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
        print(worker.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

sys.meta_path.insert(0, Absent())
asyncio.run(serve())
""")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as worker:
        address = worker.stdout.readline().strip()
        with pytest.raises(SpecError, match=f"worker at {address} cannot run the sweep: it lacks {missing}. Install"):
            optdesign.sweep(RATES, VARY, scheduler=scheduler)
        with Client(scheduler, set_as_default=False) as client:
            assert address in client.nthreads()  # it was not killed


def test_no_scheduler_there(monkeypatch, cli):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # held, so that nothing else can be at this port
        ours.bind(("127.0.0.1", 0))
        ran = cli("sweep", RATES, "--vary", "endpoint.p1=0.08", "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
    assert ran.status == 2 and "No Dask scheduler answers" in ran.err


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SpecError, match=r"\[cluster\]"):
        optdesign.sweep(RATES, VARY, scheduler="unused")


def test_workers_keep_within_the_cpus_that_loky_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # loky takes the least of this and a container's quota
    assert processes.cores() == 1


@pytest.mark.parametrize("in_a_worker", [False, True])
@pytest.mark.slow
def test_the_threads_of_blas_change_no_digit(in_a_worker):
    problem, answers = example("own-formula"), []
    packed = SweepJob(problem, problem.labels[0], None, 300).packed()
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            if in_a_worker:
                (record,) = run_chunk(code_digest(), packed, [{"design.family": "two_stage"}])
                answers.append(json.loads(record.text)["design"])
            else:
                answers.append(optdesign.sweep(problem, {"design.family": ["two_stage"]}).to_dict())
            assert all(each in threadpool_info() for each in before)
    assert answers[0] == answers[1]
