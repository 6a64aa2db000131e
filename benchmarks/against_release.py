"""This checkout's speed against an earlier commit's, on each kind of work that the others time.

    python benchmarks/against_release.py COMMIT [WORD ...]

Both are installed afresh and kept running on one core. They take turns at each job, so that the
machine's drift falls on both, and the ratio is the median over those turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import machine

machine.use_one_core()

SECONDS_EACH, FEWEST_TURNS = 6, 5


def jobs() -> dict[str, Callable[[], Callable[[], object]]]:
    """Each makes the work that is timed. They use only what every release has."""
    import national
    import numpy as np
    from fits import CASES, our_fit

    import cjs
    import scrgroup

    def survey(name: str) -> tuple[scrgroup.SpatialData, scrgroup.Mask]:
        case = CASES[name]
        folder = machine.DATA / case.folder
        files = folder / case.captures, folder / case.detectors
        data = scrgroup.read_survey(*files, detector=case.detector)
        return data, scrgroup.read_mask(folder / "mask.csv")

    def grid(**options: object) -> Callable[[], object]:
        data, mask = survey("grouped-grid")
        return partial(scrgroup.fit, data, mask=mask, **options)

    def reserve(function: Callable[..., object], changes: dict) -> Callable[[], object]:
        scenario = scrgroup.load_scenario("reserve").replace({"cases": {}, **changes})
        return lambda: function(scenario.replace({}))

    def study(name: str, replicates: int) -> Callable[[], object]:
        return partial(scrgroup.run, scrgroup.load_scenario(name), replicates=replicates, jobs=1)

    def nation() -> Callable[[], object]:
        _, (captures, detectors, _, mask, *_) = national.write_survey(0.25, Path.cwd())
        cells = scrgroup.read_mask(mask)
        return lambda: scrgroup.fit(scrgroup.read_survey(captures, detectors), mask=cells)

    def dippers(model: str) -> Callable[[], object]:
        data = cjs.read_histories(machine.DATA / "cjs" / "dipper.inp", strata="sex=male,female")
        return partial(cjs.fit, data, model)

    def many_birds() -> Callable[[], object]:
        population = {"size": 100_000, "occasions": 40, "entry": "uniform"}
        rates = {"survival": {"phi": 0.8}, "recapture": {"p": 0.5}}
        scenario = scrgroup.load_scenario({"engine": "cjs", "population": population, **rates})
        mass = np.random.default_rng(1).normal(30, 4, population["size"])
        data = replace(scenario.simulate(), covariates={"mass": mass})
        return partial(cjs.fit, data, "phi ~ mass")

    def mates() -> Callable[[], object]:
        return partial(cjs.fit_pairs, cjs.read_histories(machine.DATA / "pairs" / "encounters.csv"))

    def flocks() -> Callable[[], object]:
        return partial(
            cjs.fit_groups, cjs.read_histories(machine.DATA / "flocks" / "histories.csv")
        )

    def command(*words: object) -> Callable[[], object]:
        line = [sys.executable, "-m", "scrgroup", *map(str, words)]
        return partial(subprocess.run, line, check=True, capture_output=True)

    stoats = [machine.DATA / "stoats" / name for name in ("stoatcapt.txt", "stoattrap.txt")]
    return {
        **{
            f"fit {name}": lambda n=name: partial(our_fit, *survey(n), CASES[n].model)
            for name in CASES
        },
        "default fit": grid,
        "cluster": partial(grid, corrections="cluster"),
        "bootstrap": partial(grid, corrections="bootstrap"),
        "group estimator": partial(grid, estimator="group"),
        "national survey, a quarter": nation,
        "design evaluate": partial(reserve, scrgroup.evaluate_design, {}),
        "design evaluate, traps": partial(
            reserve, scrgroup.evaluate_design, {"detectors.type": "multi"}
        ),
        "design optimise": partial(reserve, scrgroup.optimise_design, {"detectors.count": 20}),
        "study bischof2020": partial(study, "bischof2020", 5),
        "study pairs-coverage": partial(study, "pairs-coverage", 20),
        "dippers, constant": partial(dippers, "phi ~ 1; p ~ 1"),
        "dippers, by time": partial(dippers, "phi ~ time; p ~ time"),
        "100,000 histories": many_birds,
        "mated pairs": mates,
        "group fates": flocks,
        "command --help": partial(command, "--help"),
        "command fit stoats": partial(command, "fit", *stoats),
    }


def serve() -> None:
    """Name the jobs, and then time each that is asked for."""
    warnings.simplefilter("ignore")
    known, ready = jobs(), {}
    print("\t".join(known), flush=True)
    for name in map(str.strip, sys.stdin):
        if name not in ready:
            ready[name] = known[name]()
            ready[name]()
        start = time.perf_counter()
        ready[name]()
        print(time.perf_counter() - start, flush=True)


def started(folder: Path) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    line = [sys.executable, __file__, "--serve"]
    return subprocess.Popen(line, cwd=folder, env=environment, text=True, **pipes)


def seconds(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main(commit: str, *words: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        before_folder, now_folder = machine.install_both(commit, Path(scratch))
        with started(before_folder) as old, started(now_folder) as new:
            names, _ = (worker.stdout.readline().strip().split("\t") for worker in (old, new))
            print(f"{machine.describe()}\n{'':28}{commit:>12}{'now':>12}   ratio")
            for name in names:
                if words and not any(word in name for word in words):
                    continue
                turns: list[tuple[float, float]] = []
                while len(turns) < FEWEST_TURNS or sum(map(sum, turns)) < SECONDS_EACH:
                    turns.append((seconds(old, name), seconds(new, name)))
                before, now = (1e3 * statistics.median(side) for side in zip(*turns, strict=True))
                ratio = statistics.median(after / first for first, after in turns)
                print(f"{name:28}{before:9.1f} ms{now:9.1f} ms{ratio:8.2f}", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
