"""Other executors give the results of a local run, a Dask cluster that loses a worker included."""

import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pytest
from open_studies import scenario

import scrgroup

posix_only = pytest.mark.skipif(os.name != "posix", reason="signals")
SCENARIO = """engine = "cjs"
replicates = 1200
population = { size = 100, occasions = 5 }
survival = { phi = 0.7 }
recapture = { p = 0.6 }
sweep = { "recapture.p" = [0.3, 0.6] }
"""


def test_any_executor_from_python():
    with ThreadPoolExecutor(3) as threads:
        study = scrgroup.run(scenario(), replicates=60, executor=threads)
        assert threads.submit(int).result() == 0  # it is left open
    assert study.to_dict() == scrgroup.run(scenario(), replicates=60, jobs=1).to_dict()


def until(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.stderr and process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Cluster:
    """A scheduler and workers on the loopback interface, in processes that end with the test."""

    LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, folder, running, **settings):
        import distributed

        self.folder, self.running = folder, running
        file = folder / "scheduler.json"
        words = ["dask", "scheduler", *self.LOCAL, "--port", "0", "--scheduler-file", file]
        self.scheduler = self.launch(*words, env=os.environ | settings)
        until(lambda: file.exists() and file.read_text().strip().endswith("}"), self.scheduler)
        self.address = json.loads(file.read_text())["address"]
        self.client = lambda: distributed.Client(self.address, set_as_default=False)

    def launch(self, *words, start=("-m",), **options):
        options = {"stderr": subprocess.DEVNULL, "text": True, **options}
        process = subprocess.Popen([sys.executable, *start, *words], cwd=self.folder, **options)
        self.running.enter_context(process)
        self.running.callback(process.kill)
        return process

    def add_worker(self):
        own = ["--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
        return self.launch("dask", "worker", self.address, *self.LOCAL, *own)

    def run(self, **options):
        words = ["run", "study.toml", "--scheduler", self.address, "--out", "out", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        run = self.launch(*words, **{"start": ("-m", "scrgroup"), **pipes, **options})
        until(lambda: len(list(self.folder.glob("out/unfinished/*.npz"))) > 8, run)
        return run


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "study.toml").write_text(SCENARIO)
    with ExitStack() as running:
        yield partial(Cluster, tmp_path, running)


@pytest.fixture(scope="module")
def local_run():
    return scrgroup.run(scrgroup.load_scenario(tomllib.loads(SCENARIO)), jobs=1)


def test_a_dask_cluster_that_loses_a_worker(cluster, tmp_path, local_run):
    dask = cluster()
    workers = [dask.add_worker(), dask.add_worker()]
    with dask.client() as client:
        client.wait_for_workers(2, timeout=120)
        run = dask.run()
        until(lambda: all(client.processing().values()), run)
        workers[0].kill()
        assert not (tmp_path / "out" / "study.nc").exists()
        document = json.loads(run.communicate(timeout=180)[0])
        assert len(client.nthreads()) == 1
    assert document == local_run.to_dict()
    assert scrgroup.load(tmp_path / "out").estimates().equals(local_run.estimates())


IMPATIENT = """from scrgroup.cli._app import main
from scrgroup.study import _executors, _runner

def once_under_way(trial):
    _executors._SILENT_SECONDS = 8

_runner.check_not_broken = once_under_way
main()
"""


@posix_only
@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ("worker", "a worker died"),
        ("SIGKILL", "scheduler at tcp://127.0.0.1"),
        ("SIGSTOP", "scheduler at tcp://127.0.0.1"),
    ],
)
@pytest.mark.long
def test_a_cluster_that_fails_says_so_and_the_study_resumes(cluster, loss, message, local_run):
    dask = cluster(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    worker = dask.add_worker()
    run = dask.run(start=("-c", IMPATIENT)) if loss == "SIGSTOP" else dask.run()
    if loss == "worker":
        worker.send_signal(signal.SIGSTOP)  # so that it is sure to die with a batch
        with dask.client() as client:
            until(lambda: any(client.processing().values()), run)
        worker.kill()
    else:
        dask.scheduler.send_signal(getattr(signal, loss))
    printed = run.communicate(timeout=180)[1]
    assert (run.returncode, "Traceback" in printed) == (2, False), printed
    assert message in printed
    assert "the same command resumes" in printed
    resumed = scrgroup.run(local_run.scenario, jobs=1, out=dask.folder / "out")
    assert resumed.estimates().equals(local_run.estimates())


WITHOUT_PSUTIL = """import os, sys
sys.modules["psutil"] = None
import scrgroup

class Sudden(scrgroup.Estimator):
    kind = "sudden"
    def fit(self, data, rng):
        if sys.argv[1] == "dies":
            os._exit(1)
        return scrgroup.published(1, se=1)

scenario = scrgroup.load_scenario("study.toml").replace({"analysis.estimators": [Sudden()]})
try:
    scrgroup.run(scenario, replicates=4, jobs=2)
except scrgroup.FitError as error:
    print(error.reason)
"""


@posix_only
@pytest.mark.parametrize(("worker", "printed"), [("lives", ""), ("dies", "a worker died\n")])
def test_a_parallel_run_ends_without_psutil_and_pgrep(tmp_path, worker, printed):
    (tmp_path / "study.toml").write_text(SCENARIO)
    words, bare = [sys.executable, "-c", WITHOUT_PSUTIL, worker], {**os.environ, "PATH": ""}
    assert subprocess.check_output(words, cwd=tmp_path, env=bare, text=True, timeout=180) == printed
