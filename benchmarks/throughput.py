"""Replicates a second in a study, and the likelihood's kernel against the processor's limit.

python benchmarks/throughput.py

The limit is what BLAS reaches on one core in multiplying matrices. The kernel is timed on its main
work, the total hazard in each cell, with an array so small that no detector is skipped. The count
of operations is for scattered detectors, as those of a grid share their exponentials.
"""

import statistics
import warnings
from dataclasses import replace
from functools import partial

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import scrgroup  # noqa: E402
from scrgroup.scr.likelihood._terms import compile_seen  # noqa: E402

# For one detector and cell: 6 for the distance, 26 for exp and its argument, 1 for the effort, and
# 9 for the sums of the value and its derivatives. A fused multiply-add is two.
OPERATIONS = 42
ARRAY = {
    "engine": "scr",
    "population": {"size": 60},
    "habitat": {"width": 6, "height": 6},
    "detectors": {"layout": "grid", "rows": 20, "columns": 20, "spacing": 0.1, "occasions": 1},
    "detection": {"function": "hazard-halfnormal", "lambda0": 0.05, "sigma": 2},
    "analysis": {"mask_spacing": 0.075, "corrections": ["none"]},
}


def seconds(work) -> float:
    return statistics.median(machine.warm_seconds(work, 3))


def studies() -> None:
    packs = scrgroup.load_scenario("corrections-grid").replace(
        {"sweep": {}, "cases": {}, "aggregation.size": 4, "analysis.estimators": ["scr"]}
    )
    for name, correction in (
        ("fletcher", "fletcher"),
        ("pairwise, without its tests", {"kind": "pairwise", "simulations": 0}),
        ("pairwise", "pairwise"),
    ):
        study = packs.replace({"analysis.corrections": ["none", correction]})
        rate = 60 / seconds(partial(scrgroup.run, study, replicates=60, jobs=1))
        print(f"{name:28}{rate:6.0f} replicates a second", flush=True)


def hazards_a_second(*, scattered: bool) -> float:
    scenario = scrgroup.load_scenario(ARRAY)
    solution = scenario.fit(scenario.simulate())._solution
    model, cells, layout = solution.model, solution.likelihood.cells[0], scenario.layout
    moves = scattered * np.random.default_rng(1).normal(0, 0.02, layout.xy.shape)
    terms = compile_seen(replace(layout, xy=layout.xy + moves), model.observation.sessions[0])
    integrate = model.integrator(terms, cells)
    return len(cells.xy) * len(layout.xy) / seconds(partial(integrate, np.log([0.05, 2, 1])))


def kernel() -> None:
    print(
        f"kernel, on a grid: {hazards_a_second(scattered=False) / 1e6:.0f} million hazards a second"
    )
    hazards = hazards_a_second(scattered=True)
    square = np.ones((1000, 1000))
    limit = 2 * len(square) ** 3 / seconds(partial(np.matmul, square, square))
    reached = OPERATIONS * hazards
    print(
        f"kernel: {hazards / 1e6:.0f} million hazards a second, or {reached / 1e9:.0f} GFLOP/s; "
        f"BLAS {limit / 1e9:.0f} GFLOP/s; {reached / limit:.0%} of the limit"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print(machine.describe())
    studies()
    kernel()
