"""Do the ranges for a published estimate hold the design effects of actual surveys?

python benchmarks/published_ranges.py [spatial|survival]

Each figure is r, the correlation of two groupmates' influences: the design effect is 1 + m r.
"""

import itertools
import sys
import warnings

import numpy as np

import cjs
import scrgroup

SIZE, SIGMA = 4, 100.0
# Detectors along a side, their spacing in sigmas, g0, occasions and the type of detector.
LAYOUTS = [
    *((7, 2.5, 0.01, 4, "proximity"), (6, 1.5, 0.03, 5, "proximity")),
    *((8, 1, 0.05, 10, "proximity"), (7, 2, 0.4, 10, "proximity")),
    *((3, 1, 0.5, 30, "proximity"), (4, 3, 0.6, 30, "proximity")),
    *((5, 2, 0.2, 5, "count"), (5, 1.5, 0.05, 5, "multi"), (4, 1, 0.5, 10, "multi")),
]
# phi, p, occasions, entry, and the strengths with which survival and recapture are shared.
STUDIES = [
    *((0.8, 0.95, 3, "first", 0.7, 0.0), (0.8, 0.9, 8, "first", 0.7, 0.0)),
    *((0.6, 0.3, 5, "first", 0.7, 0.0), (0.7, 0.5, 6, "uniform", 0.7, 0.0)),
    *((0.8, 0.4, 4, "first", 0.3, 0.9), (0.7, 0.6, 5, "first", 0.7, 0.7)),
]
REPLICATES = 1000


def r_of(fit: scrgroup.Fit, parameter: str, correction: str = "assumed") -> float:
    return (fit.estimate(parameter, correction).extra["design_effect"] - 1) / (SIZE - 1)


def against_range(r: float, bounded: scrgroup.Fit, parameter: str) -> str:
    least, most = r_of(bounded, parameter, "assumed-least"), r_of(bounded, parameter)
    return f"{parameter} {r:.2f} in {least:.2f}-{most:.2f}{' ' if least <= r <= most else '!'}"


def spatial() -> None:
    for (side, spacing, g0, occasions, detector), cohesion in itertools.product(
        LAYOUTS, (0, 0.5, 0.8)
    ):
        xy = SIGMA * spacing * np.array(list(itertools.product(range(side), repeat=2)))
        layout = scrgroup.Detectors(
            names=tuple(map(str, range(len(xy)))), xy=xy, effort=np.ones((len(xy), occasions))
        )
        values = {"D": 1.0, "g0": g0, "sigma": SIGMA}
        rows = [
            scrgroup.published(v, se=v / 10, parameter=n).estimates[0] for n, v in values.items()
        ]
        fit = scrgroup.Fit(estimator="published", estimates=tuple(rows))
        grouping = {"group_size": SIZE, "sizes": "fixed", "cohesion": cohesion}
        bounded = scrgroup.correct(fit, **grouping)
        known = {"detectors": layout, "detector": detector, **grouping}
        exact = scrgroup.correct(fit, **known)
        cells = [against_range(r_of(exact, name), bounded, name) for name in values]
        if not cohesion:
            fixed = scrgroup.correct(fit, **known, distribution="fixed")
            cells.append(f"fixed N: {against_range(r_of(fixed, 'D'), bounded, 'D')}")
        print(f"{side}x{side} {spacing:3} {g0:4} {occasions:2} {detector:9} {cohesion:3}", *cells)


def survival() -> None:
    """The variance of the estimates over their mean ordinary variance, on the logit scale."""
    for number, (phi, p, occasions, entry, fates, captures) in enumerate(STUDIES):
        population = {"size": 1600, "occasions": occasions, "entry": entry, "enter_as": "animals"}
        scenario = scrgroup.load_scenario(
            {
                "engine": "cjs",
                "population": population,
                "aggregation": {"kind": "fixed", "size": SIZE},
                "survival": {"phi": phi, "cohesion": {"kind": "shared", "strength": fates}},
                "recapture": {"p": p, "cohesion": {"kind": "shared", "strength": captures}},
            }
        )
        rng = np.random.default_rng([2020, number])
        draws = (scenario.draw(rng).data for _ in range(REPLICATES))
        rows = [cjs.fit(data, corrections=[]).estimate("phi") for data in draws]
        estimates, errors = np.array([(row.estimate, row.link_se) for row in rows]).T
        effect = np.log(estimates / (1 - estimates)).var(ddof=1) / (errors**2).mean()
        bounded = scrgroup.correct(
            scrgroup.published(phi, se=0.02, parameter="phi"),
            group_size=SIZE,
            sizes="fixed",
            correlation=fates**2,
            recapture_correlation=captures**2,
        )
        error = effect * (2 / REPLICATES) ** 0.5 / (SIZE - 1)
        result = against_range((effect - 1) / (SIZE - 1), bounded, "phi")
        print(
            phi, p, occasions, entry, f"{fates**2:.2f} {captures**2:.2f}", result, f"SE {error:.2f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (spatial, survival):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
