"""The simulated RMSE of D for an optimised layout and its rivals, on the same populations.

python benchmarks/design_layouts.py [--surveys N] [--seed S] [--gaoptim] [CASE ...]

--gaoptim adds the layout that secrdesign's own search finds, and needs that R package.
"""

import argparse
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import machine

machine.use_one_core()

import numpy as np  # noqa: E402
import shapely  # noqa: E402

import scrgroup  # noqa: E402

LIONS = machine.DATA / "lions"


@cache
def lion_pilot() -> scrgroup.Fit:
    data = scrgroup.read_survey(LIONS / "detections.csv", LIONS / "cameras.csv")
    habitat = scrgroup.read_habitat(LIONS / "reserve.shp")
    return scrgroup.fit(data, habitat=habitat, per="100km2", corrections="pairwise")


def lions(cameras: int, distribution: str) -> scrgroup.Scenario:
    """The real survey had 100 cameras, each on for about 45 days."""
    settings = {
        "engine": "scr",
        "population": {"distribution": distribution},
        "habitat": {"file": LIONS / "reserve.shp"},
        "detectors": {"layout": "grid", "count": cameras, "occasions": 45},
    }
    return scrgroup.with_pilot(settings, lion_pilot())


CASES = {
    "reserve": lambda: scrgroup.load_scenario("reserve").replace({"cases": {}}),
    "lions-100": lambda: lions(100, "poisson"),
    "lions-30": lambda: lions(30, "poisson"),
    "lions-30-fixed": lambda: lions(30, "fixed"),
}


def with_detectors(scenario: scrgroup.Scenario, **layout: object) -> scrgroup.Scenario:
    kept = scenario.detectors.model_dump(include={"occasions", "exclude"}, exclude_none=True)
    return scenario.replace({"detectors": {**kept, **layout}})


def gaoptim(scenario: scrgroup.Scenario, seed: int) -> scrgroup.Scenario:
    sites = with_detectors(scenario, layout="grid", count=500).layout.xy
    detection, step = scenario.detection, scenario.detection.sigma * 0.6
    left, bottom, right, top = scenario.shape.bounds
    cells = np.mgrid[left + step / 2 : right : step, bottom + step / 2 : top : step].reshape(2, -1)
    hazard = detection.lambda0 or -np.log1p(-detection.g0)
    values = len(scenario.layout.xy), scenario.layout.occasions, hazard, detection.sigma, step, seed
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "sites.txt"), sites)
        np.savetxt(Path(folder, "cells.txt"), cells.T[shapely.contains_xy(scenario.shape, *cells)])
        script = Path(__file__).with_name("gaoptim.R")
        subprocess.run(["Rscript", script, folder, *map(str, values)], check=True)
        chosen = np.loadtxt(Path(folder, "chosen.txt"), dtype=int) - 1
    return with_detectors(scenario, layout="given", points=sites[chosen].tolist())


def compare(scenario: scrgroup.Scenario, surveys: int, seed: int, with_gaoptim: bool) -> None:
    ours = scrgroup.optimise_design(scenario, seed=seed)
    layouts = {
        "optimised": ours.scenario,
        "best grid": with_detectors(scenario, **ours.diagnostics["best_grid"]),
        "min-n-r": scrgroup.optimise_design(scenario, criterion="min-n-r", seed=seed).scenario,
        **({"GAoptim": gaoptim(scenario, seed)} if with_gaoptim else {}),
    }
    print("layout     min(n, r)  predicted RSE  failed   RMSE (MC error)   ours / this (MC error)")
    first = None
    for name, layout in layouts.items():
        facts = scrgroup.evaluate_design(layout).diagnostics
        plain = layout.replace({"analysis.corrections": ["none"]})
        rows = scrgroup.run(plain, replicates=surveys, seed=seed, jobs=1).estimates()
        estimates = rows[rows.parameter == "D"].set_index("replicate").estimate
        squares = (estimates / layout.truth["D"] - 1) ** 2
        first = squares if first is None else first
        rmse = squares.mean() ** 0.5
        # The ratio is over the surveys that both layouts could fit.
        ours_paired, theirs = first.align(squares, join="inner")
        ratio = (ours_paired.mean() / theirs.mean()) ** 0.5
        error = ratio / 2 * (ours_paired / ours_paired.mean() - theirs / theirs.mean()).sem()
        print(
            f"{name:10}{min(facts['animals'], facts['recaptures']):10.1f}"
            f"{facts['rse_D_pairwise']:15.3f}{1 - len(squares) / surveys:8.1%}"
            f"{rmse:10.3f} ({squares.sem() / 2 / rmse:.3f}){ratio:17.3f} ({error:.3f})",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--surveys", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--gaoptim", action="store_true")
    asked = parser.parse_args()
    for case in asked.cases:
        print(f"\n{case}", flush=True)
        compare(CASES[case](), asked.surveys, asked.seed, asked.gaoptim)
