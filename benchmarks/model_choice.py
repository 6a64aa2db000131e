"""A covariate of groups that has no effect on survival: is it found, kept, or left to mislead?

python benchmarks/model_choice.py [REPLICATES [SEED]]

240 animals are marked together and followed over 5 occasions, with phi = 0.7 and p = 0.6.
Groupmates' survival has a correlation of 0.64, and their recapture one of 0.25. Every fourth
replicate also tests time and its interaction with the covariate, which have no effect either.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import cjs
import scrgroup

PHI, ANIMALS, SIZES = 0.7, 240, (1, 2, 4, 8)
NULL, EFFECT, CROSSED = "phi ~ 1; p ~ 1", "phi ~ site; p ~ 1", "phi ~ site * time; p ~ 1"


def scenario(size: int) -> scrgroup.Scenario:
    return scrgroup.load_scenario(
        {
            "engine": "cjs",
            "population": {"size": ANIMALS, "occasions": 5, "entry": "first"},
            "aggregation": {"kind": "fixed", "size": size},
            "survival": {"phi": PHI, "cohesion": {"kind": "shared", "strength": 0.8}},
            "recapture": {"p": 0.6, "cohesion": {"kind": "shared", "strength": 0.5}},
        }
    )


def replicate(drawn: cjs.Histories, size: int, with_time: bool) -> dict[str, float]:
    group = np.arange(ANIMALS) // size
    site = np.array(["north", "south"], dtype=object)[group % 2]
    data = replace(drawn, groups=tuple(map(str, group)), covariates={"site": site})
    table = cjs.compare(data, [NULL, EFFECT])
    usual = scrgroup.ModelComparison(table.fits, table.rows, "AICc").with_averages(
        {"phi": [{"site": "north"}]}
    )
    (fuller,) = (fit for fit in table.fits if fit.diagnostics["model"] == EFFECT)
    plain = usual.averaged.estimate("phi", site="north")
    corrected = table.averaged.estimate("phi", "cluster", site="north")
    crossed = {
        test.test: test.p_value for test in (cjs.fit(data, CROSSED).tests if with_time else ())
    }

    def rejects(p_value: float) -> float:
        return np.nan if np.isnan(p_value) else p_value < 0.05

    return {
        "likelihood ratio": rejects(table.tests[0].p_value),
        "cluster test": rejects(fuller.tests[0].p_value),
        "AICc keeps": table.best is fuller,
        "GAIC keeps": table.chosen is fuller,
        "ordinary average covers": plain.lower < PHI < plain.upper,
        "cluster average covers": corrected.lower < PHI < corrected.upper,
        "time test": rejects(crossed.get("time on phi (cluster)", np.nan)),
        "site:time test": rejects(crossed.get("site:time on phi (cluster)", np.nan)),
    }


def main(replicates: int = 1000, seed: int = 2020) -> None:
    for size in SIZES:
        truth, rng = scenario(size), np.random.default_rng([seed, size])
        results = [replicate(truth.draw(rng).data, size, n % 4 == 0) for n in range(replicates)]
        print(f"groups of {size}")
        for name in results[0]:
            values = np.array([result[name] for result in results], dtype=float)
            print(f"  {name:24}{np.nanmean(values):6.1%} of {np.isfinite(values).sum()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
