"""Simulated surveys from half to twice a national one, each fitted on one core.

`fit` is the ordinary fit, and `pairwise` that correction without its test. `command` is the whole
of `scrgroup fit` with its defaults: starting, reading, fitting, correcting and testing.

python benchmarks/national.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import scrgroup  # noqa: E402

CELL = 1000


def write_survey(scale: float, folder: Path) -> tuple[scrgroup.Scenario, list[str]]:
    """At scale 1: 1,500 detectors at random in 250 x 200 km, and about 5,000 animals seen."""
    width, height = (round(side * scale**0.5) for side in (250, 200))
    scenario = scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"density": 14.5, "per": "100km2"},
            "aggregation": {"kind": "poisson", "size": 4},
            "cohesion": {"kind": "shared", "strength": 0.5},
            "habitat": {"width": width * CELL, "height": height * CELL},
            "detectors": {"layout": "random", "count": round(1500 * scale), "occasions": 10},
            "detection": {"g0": 0.1, "sigma": 3000},
        }
    )
    cells = (np.indices((width, height)).reshape(2, -1).T + 0.5) * CELL
    mask = scrgroup.write_mask(scrgroup.Mask(xy=cells, spacing=CELL), folder / "mask.csv")
    files = scrgroup.write_survey(scenario.simulate(), folder)
    return scenario, [*map(str, files), "--mask", str(mask), "--per", "100km2"]


def fit_in_process(captures: str, detectors: str, mask: str) -> tuple[float, float]:
    data, cells = scrgroup.read_survey(captures, detectors), scrgroup.read_mask(mask)
    start = time.perf_counter()
    fit = scrgroup.fit(data, mask=cells, corrections="fletcher")
    fitted = time.perf_counter()
    scrgroup.correct(fit, corrections=[{"kind": "pairwise", "simulations": 0}])
    return fitted - start, time.perf_counter() - fitted


def measure(scale: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scenario, arguments = write_survey(scale, Path(folder))
        start = time.perf_counter()
        command = [sys.executable, "-m", "scrgroup", "fit", *arguments, "--json"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            document = json.load(process.stdout)
            peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1e3
        whole = time.perf_counter() - start
        alone, pairwise = np.min(
            [fit_in_process(*arguments[:2], arguments[3]) for _ in range(2)], axis=0
        )
    facts, density = document["diagnostics"], document["estimates"][0]
    return (
        f"{len(scenario.layout.names):9,} {facts['data']['animals']:8,} "
        f"{facts['mask']['cells']:8,} {alone:6.2f} s {pairwise:7.2f} s "
        f"{facts['pairwise']['nearby_pairs']:13,} "
        f"{whole:7.1f} s {peak:5.0f} MB   "
        f"{density['estimate']:.2f} (SE {density['se']:.2f}; true {scenario.truth['D']:.2f})"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print(f"{machine.describe()}")
    print("detectors  animals    cells      fit  pairwise  nearby pairs   command     peak   D")
    for scale in (0.5, 1, 2):
        print(measure(scale), flush=True)
