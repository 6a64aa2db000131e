"""How often a gradient of density that does not exist is called significant, or is kept.

python benchmarks/effects.py [REPLICATES] [SEED]
"""

import sys
import warnings

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import scrgroup  # noqa: E402
from scrgroup.inference import information_criteria  # noqa: E402
from scrgroup.scr.corrections._fitted_model import fitted_model  # noqa: E402
from scrgroup.scr.corrections._found_covariance import penalties  # noqa: E402

SCENARIO = {
    "engine": "scr",
    "population": {"size": 128, "distribution": "poisson"},
    "habitat": {"width": 18, "height": 18},
    "detectors": {"layout": "grid", "rows": 8, "columns": 8, "spacing": 1.5, "occasions": 10},
    "detection": {"g0": 0.1, "sigma": 1},
    "cohesion": {"kind": "shared", "strength": 0.5},
    "analysis": {"estimators": ["scr", {"kind": "scr", "model": "D ~ x"}], "mask_spacing": 0.6},
}
PAIRWISE = scrgroup.Correction.resolve({"kind": "pairwise", "simulations": 0})


def one_survey(scenario, rng: np.random.Generator) -> list[bool]:
    """As `compare` would judge it, without the work that it does for the other rows."""
    data = scenario.draw(rng).data
    plain, sloped = (estimator.fit(data, rng) for estimator in scenario.estimators)
    corrected = PAIRWISE.apply(sloped, rng)
    (simpler,) = penalties([fitted_model(plain)], fitted_model(sloped), rng)
    fuller = np.trace(np.linalg.solve(corrected.covariance(), corrected.covariance("pairwise")))
    animals = len(data.sessions[0].animals)
    without, with_it = (
        information_criteria(fit.diagnostics["loglik"], size, animals, penalty=penalty)
        for fit, size, penalty in ((plain, 3, simpler), (sloped, 4, fuller))
    )
    significant = [test.p_value <= 0.05 for test in corrected.tests]
    return [*significant, *(with_it[name] < without[name] for name in ("AICc", "GAIC"))]


def main(replicates: int = 1000, seed: int = 1) -> None:
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print("size  fitted  percent: ordinary test, pairwise test, AICc keeps, GAIC keeps")
    for size in (1, 2, 4, 8):
        aggregation = {"kind": "poisson", "size": size}
        scenario, rows = scrgroup.load_scenario({**SCENARIO, "aggregation": aggregation}), []
        for replicate in range(replicates):
            try:
                rows.append(one_survey(scenario, np.random.default_rng([seed, size, replicate])))
            except scrgroup.FitError:
                continue
        rows = [row for row in rows if len(row) == 4]  # a flat fit has no test
        print(f"{size:4}  {len(rows):6} ", (100 * np.mean(rows, axis=0)).round(1), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
