"""CJS fits and the pair bootstrap, warm and on one core, against marked where it is installed.

python benchmarks/open_populations.py [dipper] [study] [pairs] [large]
"""

import resource
import statistics
import sys
import time
import warnings
from dataclasses import replace
from functools import partial

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import cjs  # noqa: E402
import scrgroup  # noqa: E402
from cjs.models._basis import _remembered  # noqa: E402
from cjs.pairs._conditional import bootstrap, conditional_estimates  # noqa: E402
from cjs.pairs._mates import mates_in, sexed_pairs  # noqa: E402

SECONDS_EACH = 5
MARKED = machine.r_package_version("marked")


def median_seconds(work) -> float:
    return statistics.median(machine.warm_seconds(work, SECONDS_EACH))


def marked_seconds(data: cjs.Histories, phi: str, p: str) -> float:
    """With standard errors. It stops unless the two programs reach the same likelihood."""
    histories = ",".join("".join(map(str, row)) for row in data.one_per_row().seen.astype(int))
    sexes = ",".join(data.one_per_row().covariates["sex"])
    deviance, *seconds = machine.run_r("marked_times.R", histories, sexes, phi, p, SECONDS_EACH)
    ours = cjs.fit(data, f"phi ~ {phi}; p ~ {p}", corrections=[]).diagnostics["neg2_loglik"]
    if abs(deviance - ours) > 1e-3:
        raise SystemExit(f"the fits disagree: {ours} and {deviance}")
    return statistics.median(seconds)


def dipper() -> None:
    data = cjs.read_histories(machine.DATA / "cjs" / "dipper-headed.txt")

    def afresh(model: str) -> None:
        _remembered.cache_clear()
        cjs.fit(replace(data), model)

    for phi, p in (("1", "1"), ("sex", "sex"), ("time", "1"), ("time", "time")):
        model = f"phi ~ {phi}; p ~ {p}"
        new, again = (median_seconds(partial(f, model)) for f in (afresh, partial(cjs.fit, data)))
        line = f"dipper, {model:22} {1e3 * new:5.2f} ms ({1e3 * again:.2f} with its design kept)"
        if MARKED:
            peer = marked_seconds(data, phi, p)
            line += f"; marked {peer:.2f} s; ratio {peer / new:.0f} ({peer / again:.0f})"
        print(line, flush=True)


def study() -> None:
    mated = {"aggregation": "pairs", "survival.cohesion": {"kind": "pair", "correlation": 1}}
    cases = {
        "200 animals, 4 occasions": {},
        "the same in pairs": mated,
        "the same with cluster": {**mated, "analysis.corrections": ["cluster"]},
        "300 animals, 7 occasions": {
            "population": {"size": 300, "occasions": 7, "entry": "uniform"}
        },
    }
    base = {"population": {"size": 200, "occasions": 4}, "survival": {"phi": 0.7}}
    base = scrgroup.load_scenario({"engine": "cjs", **base, "recapture": {"p": 0.8}})
    for name, changes in cases.items():
        work = partial(scrgroup.run, base.replace(changes), replicates=2000, jobs=1)
        print(f"study, {name}: {2000 / median_seconds(work):,.0f} simulated and fitted a second")


def pairs() -> None:
    data = sexed_pairs(cjs.read_histories(machine.DATA / "pairs" / "encounters.csv"))
    mates, rng = mates_in(data), np.random.default_rng(1)
    found = conditional_estimates(mates)
    truth = (found.phi[0], found.p[0], (found.gamma[0], found.rho[0]))
    print(
        "1,000 bootstrap replicates: "
        f"{median_seconds(lambda: bootstrap(mates, *truth, 1000, rng)):.2f} s"
    )
    print(f"the whole pair analysis: {median_seconds(lambda: cjs.fit_pairs(data)):.2f} s")
    if MARKED:
        print(f"one fit by marked: {marked_seconds(data, 'sex', 'sex'):.2f} s")


def large() -> None:
    population = {"size": 100_000, "occasions": 40, "entry": "uniform"}
    rates = {"survival": {"phi": 0.8}, "recapture": {"p": 0.5}}
    data = scrgroup.load_scenario({"engine": "cjs", "population": population, **rates}).simulate()
    data = replace(data, covariates={"mass": np.random.default_rng(1).normal(30, 4, 100_000)})
    for phi, p in (("mass", "1"), ("time + mass", "time"), ("time + mass", "time + mass")):
        model = f"phi ~ {phi}; p ~ {p}"
        start, fit = time.perf_counter(), cjs.fit(data, model)
        seconds, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(
            f"100,000 x 40, {model}: {seconds:.1f} s, process peak {peak / 1e3:.0f} MB, "
            f"{fit.status}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print(f"{machine.describe()}\nmarked {MARKED or 'is not installed, so there are no ratios'}")
    parts = {part.__name__: part for part in (dipper, study, pairs, large)}
    for name in sys.argv[1:] or parts:
        parts[name]()
