"""Other executors give the results of a local run, a Dask cluster that loses a worker included."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from open_studies import scenario

import scrgroup

SCENARIO = """engine = "cjs"
replicates = 2500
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
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "study.toml").write_text(SCENARIO)
    with ExitStack() as running:

        def launch(*words, **options):
            options = {"stderr": subprocess.DEVNULL, **options}
            process = subprocess.Popen([sys.executable, "-m", *words], cwd=tmp_path, **options)
            running.enter_context(process)
            running.callback(process.kill)
            return process

        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        file = tmp_path / "scheduler.json"
        scheduler = launch("dask", "scheduler", *local, "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().strip().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        workers = {
            name: launch(
                "dask", "worker", address, *local, "--no-nanny", "--nthreads", "1", "--name", name
            )
            for name in "ab"
        }
        client = running.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        words = ["run", "study.toml", "--scheduler", address, "--out", "out", "--json"]
        run = launch("scrgroup", *words, stdout=subprocess.PIPE)
        until(lambda: len(list(tmp_path.glob("out/unfinished/*.npz"))) > 14, run)
        until(lambda: all(client.processing().values()), run)
        workers["a"].kill()
        assert not (tmp_path / "out" / "study.nc").exists()
        document = json.loads(run.communicate(timeout=180)[0])
        assert len(client.nthreads()) == 1
    local_run = scrgroup.run(scrgroup.load_scenario(tmp_path / "study.toml"), jobs=1)
    assert document == local_run.to_dict()
    assert scrgroup.load(tmp_path / "out").estimates().equals(local_run.estimates())
