"""The time to evaluate a layout, and to choose 60 of 2,000 sites; warm and on one core.

python benchmarks/design.py
"""

import statistics
import time
import timeit
import warnings

import machine

machine.use_one_core()

import scrgroup  # noqa: E402

GRID = {"layout": "grid", "count": 60, "occasions": 60}
EVALUATIONS = {
    "60 cameras in the reserve": {},
    "  counts": {"detectors.type": "count"},
    "  multi-catch traps": {"detectors.type": "multi"},
    "  scattered centres": {"aggregation.spread": 900},
    "  exponential curve": {"detection": {"function": "exponential", "g0": 0.05, "sigma": 1000}},
    "  240 cameras": {"detectors.count": 240},
    "  open country": {"habitat": {"buffer": 9000}, "detectors": {**GRID, "spacing": 4000}},
}


def evaluation_seconds(reserve: scrgroup.Scenario, changes: dict) -> float:
    """Each call has a habitat of its own, so that none gains from another's cells."""
    shifts = iter(range(100))

    def evaluate() -> None:
        scenario = reserve.replace(changes)
        sigma = scenario.detection.sigma * (1 + next(shifts) / 1e4)
        scrgroup.evaluate_design(scenario.replace({"detection.sigma": sigma}))

    _, *seconds = timeit.repeat(evaluate, number=1, repeat=8)
    return statistics.median(seconds)


def main() -> None:
    reserve = scrgroup.load_scenario("reserve").replace({"cases": {}})
    print(machine.describe())
    for name, changes in EVALUATIONS.items():
        print(f"evaluate: {name:28}{evaluation_seconds(reserve, changes):7.2f} s", flush=True)
    points = reserve.replace({"detectors.layout": "balanced", "detectors.count": 2000}).layout.xy
    listed = reserve.replace({"detectors.candidates.points": points.tolist()})
    scrgroup.optimise_design(listed, count=3)  # compiles the kernels, if they are not cached
    for name, options in {
        "one sigma": {},
        "3 sigmas x 3 group sizes": {"sigma": [1400, 1800, 2200], "group_size": [4, 8, 12]},
    }.items():
        start = time.perf_counter()
        found = scrgroup.optimise_design(listed, **options).diagnostics
        chosen = f"{found['detectors']} of {found['candidates']:,} sites"
        print(f"optimise: {name:28}{time.perf_counter() - start:7.2f} s for {chosen}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    main()
