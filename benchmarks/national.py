"""Simulated surveys of up to ten times a national one, each fitted on one core.

`fit` is the ordinary fit. `command` is the whole of `scrgroup fit` with its defaults: starting,
reading, fitting, correcting and testing. It may have 8 GB of address space.

python benchmarks/national.py [SCALE ...]
"""

import json
import os
import resource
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
MOST_BYTES = 8_000_000_000


def write_survey(scale: float, folder: Path) -> tuple[scrgroup.Scenario, list[str]]:
    """At scale 1: 1,500 detectors at random in 250 x 200 km, and about 5,000 animals seen.

    Beyond twice that, it is so many such surveys side by side, which is quicker to simulate.
    """
    blocks = round(scale) if scale > 2 else 1
    width, height = (round(side * (scale / blocks) ** 0.5) for side in (250, 200))
    count = round(1500 * scale / blocks)
    scenario = scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"density": 14.5, "per": "100km2"},
            "aggregation": {"kind": "poisson", "size": 4},
            "cohesion": {"kind": "shared", "strength": 0.5},
            "habitat": {"width": width * CELL, "height": height * CELL},
            "detectors": {"layout": "random", "count": count, "occasions": 10},
            "detection": {"g0": 0.1, "sigma": 3000},
        }
    )
    cells = (np.indices((width * blocks, height)).reshape(2, -1).T + 0.5) * CELL
    mask = scrgroup.write_mask(scrgroup.Mask(xy=cells, spacing=CELL), folder / "mask.csv")
    surveys = [scenario.simulate(replicate=block) for block in range(blocks)]
    data = surveys[0] if blocks == 1 else side_by_side(surveys, width * CELL)
    files = scrgroup.write_survey(data, folder)
    return scenario, [*map(str, files), "--mask", str(mask), "--per", "100km2"]


def side_by_side(surveys: list[scrgroup.SpatialData], step: float) -> scrgroup.SpatialData:
    xy, rows, animals = [], [], 0
    for block, (session,) in enumerate(survey.sessions for survey in surveys):
        rows.append(session.detections + np.array([animals, 0, block * len(session.detectors.xy)]))
        xy.append(session.detectors.xy + np.array([block * step, 0]))
        animals += len(session.animals)
    xy = np.concatenate(xy)
    names = tuple(f"D{number}" for number in range(len(xy)))
    session = scrgroup.Session(
        detectors=scrgroup.Detectors(names=names, xy=xy, effort=np.ones((len(xy), 10))),
        animals=tuple(f"A{number}" for number in range(animals)),
        detections=np.concatenate(rows),
    )
    return scrgroup.SpatialData(sessions=(session,))


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))


def fit_in_process(captures: str, detectors: str, mask: str) -> float:
    data, cells = scrgroup.read_survey(captures, detectors), scrgroup.read_mask(mask)
    start = time.perf_counter()
    scrgroup.fit(data, mask=cells, corrections="fletcher")
    return time.perf_counter() - start


def measure(scale: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scenario, arguments = write_survey(scale, Path(folder))
        start = time.perf_counter()
        command = [sys.executable, "-m", "scrgroup", "fit", *arguments, "--json"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=cap_memory
        ) as process:
            document = json.load(process.stdout)
            peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1e3
        whole = time.perf_counter() - start
        alone = fit_in_process(*arguments[:2], arguments[3])
    facts, density = document["diagnostics"], document["estimates"][0]
    return (
        f"{facts['data']['sessions'][0]['detectors']:9,} {facts['data']['animals']:8,} "
        f"{facts['mask']['cells']:8,} {alone:6.2f} s "
        f"{facts['pairwise']['nearby_pairs']:13,} "
        f"{whole:7.1f} s {peak:5.0f} MB   "
        f"{density['estimate']:.2f} (SE {density['se']:.2f}; true {scenario.truth['D']:.2f})"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print(f"{machine.describe()}")
    print("detectors  animals    cells      fit  nearby pairs   command     peak   D")
    for scale in map(float, sys.argv[1:] or (1, 2, 10)):
        print(measure(scale), flush=True)
