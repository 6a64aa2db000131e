"""A study's folder: it resumes, grows, refuses strangers, and opens again."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from open_studies import scenario as open_scenario
from surveys import scenario as spatial_scenario

import scrgroup
from scrgroup import FitError, InputError
from scrgroup.io._locks import sole_writer
from scrgroup.study import _runner, _store

posix_only = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")
SMALL = """engine = "cjs"
replicates = 600
population = { size = 8, occasions = 4 }
survival = { phi = 0.5 }
recapture = { p = 0.5 }
sweep = { "population.size" = [8, 60] }
"""


def small():
    """Some replicates fail, and some end on a boundary."""
    return open_scenario(population={"size": 8, "occasions": 4}, sweep={"survival.phi": [0.3, 0.8]})


def stored(scenario, folder, replicates, **workers):
    return _runner.run_study(
        scenario, replicates, None, folder, False, **{"jobs": 1, "scheduler": None, **workers}
    )


def assert_same(first, second):
    assert first.to_dict() == second.to_dict()
    assert first.summary() == second.summary()
    pd.testing.assert_frame_equal(first.estimates(), second.estimates(), check_exact=True)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "small.toml"
    path.write_text(SMALL)
    return scrgroup.run(scrgroup.load_scenario(path), jobs=1)


def start(folder, *more, **options):
    (folder / "small.toml").write_text(SMALL)
    command = [
        sys.executable,
        "-m",
        "scrgroup",
        "run",
        "small.toml",
        "--out",
        "out",
        "--json",
        *more,
    ]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_parts(folder, process, count):
    while len(list(folder.glob("out/unfinished/[0-9]*.npz"))) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def test_the_folder_holds_every_replicate_and_opens_again(tmp_path):
    study = scrgroup.run(small(), replicates=40, jobs=1, out=tmp_path)
    assert study.replicates[0]["failures"]
    assert study.replicates[1]["on_boundary"]
    assert_same(scrgroup.load(tmp_path), scrgroup.run(small(), replicates=40, jobs=1))
    assert scrgroup.load(tmp_path).scenario == study.scenario
    table = pd.read_csv(tmp_path / "replicates.csv")
    pd.testing.assert_frame_equal(table, study.estimates(), rtol=1e-14, atol=0, check_dtype=False)
    with xr.open_dataset(tmp_path / "study.nc", engine="h5netcdf") as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, "1")
        assert json.loads(file.attrs["versions"])[0]["numpy"] == np.__version__
        phi = file.estimate.isel(cell=1, series=file.series_parameter.values.tolist().index("phi"))
        mean = study.metrics["value"].sel(parameter="phi", metric="mean").values.flat[1]
        assert float(phi.mean()) == pytest.approx(mean)


def test_more_replicates_are_added_and_none_are_dropped(tmp_path, monkeypatch):
    stored(small(), tmp_path, 15)
    spans, usual = [], _runner.run_replicates
    monkeypatch.setattr(
        _runner, "run_replicates", lambda *task: spans.append(task[1]) or usual(*task)
    )
    grown = stored(small(), tmp_path, 40)
    assert (min(span.start for span in spans), sum(map(len, spans))) == (15, 50)
    assert_same(grown, scrgroup.run(small(), replicates=40, jobs=1))
    with pytest.warns(scrgroup.ScrgroupWarning, match="40 replicates, and all are kept"):
        assert_same(stored(small(), tmp_path, 15), grown)
    with pytest.raises(InputError, match="more replicates"):
        scrgroup.save(scrgroup.run(small(), replicates=5, jobs=1), tmp_path)


def test_a_large_study_is_read_from_disk_with_the_same_results(monkeypatch):
    held = scrgroup.run(small(), replicates=30, jobs=1)
    for module in (_runner, _store):
        monkeypatch.setattr(module, "HELD_IN_MEMORY", 10)
    spilled = scrgroup.run(small(), replicates=30, jobs=1)
    assert list(Path(spilled._scratch.name).glob("*.nc"))
    assert_same(spilled, held)


def test_another_study_is_neither_overwritten_nor_mixed_in(tmp_path):
    stored(small(), tmp_path, 3)
    before = (tmp_path / "study.nc").read_bytes()
    for changes in ({"seed": 2}, {"recapture.p": 0.5}, {"analysis.corrections": ["gof"]}):
        with pytest.raises(InputError, match=f"differs in {next(iter(changes))}"):
            stored(small().replace(changes), tmp_path, 3)
    with pytest.raises(InputError, match="holds a study"):
        scrgroup.save(scrgroup.published(2, se=1), tmp_path)
    stored(small().replace({"title": "Renamed"}), tmp_path, 3)
    assert (tmp_path / "study.nc").read_bytes() == before


def test_a_scenarios_file_counts_by_its_contents(tmp_path):
    def with_layout(path, shift):
        path.parent.mkdir(exist_ok=True)
        rows = (f"T{i},{300 + 100 * (i % 4) + shift},{300 + 100 * (i // 4)}" for i in range(16))
        path.write_text("\n".join(["detector,x,y", *rows]))
        return spatial_scenario({"detectors": {"layout": "file", "file": str(path)}})

    stored(with_layout(tmp_path / "a" / "traps.csv", 0), tmp_path / "out", 2)
    (tmp_path / "a" / "traps.csv").unlink()
    assert scrgroup.write_report(tmp_path / "out").exists()
    stored(with_layout(tmp_path / "b" / "traps.csv", 0), tmp_path / "out", 3)
    with pytest.raises(InputError, match="the contents of its files"):
        stored(with_layout(tmp_path / "b" / "traps.csv", 5), tmp_path / "out", 4)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with sole_writer(tmp_path / "out"), start(tmp_path) as process:
        assert "another run is writing" in process.stderr.read()
        assert process.wait() == 2


@posix_only
@pytest.mark.parametrize(("stop", "jobs"), [("SIGINT", "2"), ("SIGKILL", "1")])
def test_a_stopped_run_resumes_to_the_same_results(stop, jobs, tmp_path, unbroken):
    def hear_interrupts():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with start(
        tmp_path, "--jobs", jobs, "--replicates", "600", preexec_fn=hear_interrupts
    ) as process:
        wait_for_parts(tmp_path, process, 8)
        process.send_signal(getattr(signal, stop))
        message = process.stderr.read()
    assert process.returncode != 0
    assert stop == "SIGKILL" or (
        "the same command resumes" in message and "Traceback" not in message
    )
    with pytest.raises(InputError, match="unfinished"):
        scrgroup.load(tmp_path / "out")
    cut_short = next(tmp_path.glob("out/unfinished/[0-9]*.npz"))
    cut_short.write_bytes(cut_short.read_bytes()[:200])
    assert_same(stored(unbroken.scenario, tmp_path / "out", None), unbroken)
    assert not (tmp_path / "out" / "unfinished").exists()


@posix_only
@pytest.mark.parametrize("limit", [4000, 60_000], ids=["in a batch", "in the netCDF file"])
def test_a_full_disk_loses_nothing(limit, tmp_path, unbroken):
    def allow_little():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    with start(tmp_path, "--jobs", "1", preexec_fn=allow_little) as process:
        message = process.stderr.read()
    assert (process.returncode, "the same command resumes" in message) == (2, True), message
    assert ("1,200 of 1,200" in message) == (limit > 4000)
    assert not (tmp_path / "out" / "study.nc").exists()
    assert_same(stored(unbroken.scenario, tmp_path / "out", None), unbroken)


def test_a_replicate_is_replayed_alone_with_its_random_corrections(cli):
    corrections = [{"kind": "bootstrap", "simulations": 20}]
    setting = open_scenario(
        analysis={"corrections": corrections}, sweep={"survival.phi": [0.6, 0.8]}
    )
    rows = stored(setting, "out", 3).estimates()
    rows = rows.query("`survival.phi` == 0.8 and replicate == 2 and parameter == 'c_hat'")
    replayed = cli("replay", "out", "--replicate", 2, "--cell", "survival.phi=0.8", "--json")
    assert replayed.json["diagnostics"]["c_hat"]["bootstrap"] == rows["estimate"].item()
    assert "name a cell" in cli("replay", "out").err


def test_a_plugin_that_always_fails_stops_the_run_and_leaves_the_folder_free(tmp_path):
    calls = []

    class Broken(scrgroup.Estimator):
        kind = "broken"

        def fit(self, data, rng):
            calls.append(data)
            raise KeyError("oops")

    setting = small().replace({"analysis.estimators": ["phi ~ 1", Broken()]})
    with pytest.raises(FitError, match="estimator broken ended in an error: KeyError: 'oops'"):
        stored(setting, tmp_path, 1000)
    assert len(calls) == 20
    with pytest.raises(KeyError):
        setting.replay(0, cell={"survival.phi": 0.3}, estimator="broken")
    stored(small(), tmp_path, 2)


def test_a_newer_or_damaged_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("scrgroup.study._netcdf.FORMAT_VERSION", 2)
    stored(small(), tmp_path, 2)
    with pytest.raises(InputError, match="format version 2"):
        scrgroup.load(tmp_path)
    (tmp_path / "study.nc").write_text("mine")
    with pytest.raises(InputError, match="not a study of scrgroup's"):
        stored(small(), tmp_path, 2)
