"""Coverage of the group estimator's intervals, on surveys drawn without the package's simulator.

python benchmarks/group_coverage.py [REPLICATES]
"""

import sys
import warnings
from collections import Counter, defaultdict
from dataclasses import replace

import machine

machine.use_one_core()

import numpy as np  # noqa: E402
import shapely  # noqa: E402

import scrgroup  # noqa: E402

SIDE, SIGMA, G0, OCCASIONS, GROUPS, SIZE, COHESION = 1200, 80, 0.15, 4, 60, 4, 0.5
XY = 350 + 100.0 * np.indices((6, 6)).reshape(2, -1).T
TRAIL = (np.indices((6, 6)).sum(axis=0).ravel() % 2).astype(float)
DETECTORS = scrgroup.Detectors(
    names=tuple(map(str, range(36))),
    xy=XY,
    effort=np.ones((36, OCCASIONS)),
    covariates={"trail": TRAIL},
)
HABITAT, REGION = shapely.box(0, 0, SIDE, SIDE), shapely.box(330, 330, 640, 870)
# The model, the effect of a trail on logit g0, the slope of log D in x, and N's distribution.
CASES = {
    "constant": (None, 0, 0, "poisson"),
    "detector covariate": ("g0 ~ trail", 0.8, 0, "poisson"),
    "density gradient": ("D ~ x", 0, 0.0015, "poisson"),
    "two sessions, fixed N": ("D ~ session", 0, 0, "fixed"),
}


def draw(
    effect: float, slope: float, fixed: bool, rng: np.random.Generator
) -> tuple[scrgroup.SpatialData, np.ndarray]:
    """A survey, and the centre of every animal."""
    sizes = 1 + rng.poisson(SIZE - 1, 3 * GROUPS if fixed else rng.poisson(GROUPS))
    group = np.arange(len(sizes)).repeat(sizes)[: GROUPS * SIZE if fixed else None]
    centres = rng.uniform(0, SIDE, (len(sizes), 2))
    if slope:
        centres[:, 0] = np.log1p(centres[:, 0] / SIDE * np.expm1(slope * SIDE)) / slope
    g0 = 1 / (1 + (1 - G0) / G0 * np.exp(-effect * TRAIL))
    p = g0 * np.exp(-((centres[:, None] - XY) ** 2).sum(axis=2) / 2 / SIGMA**2)
    p = p[:, None].repeat(OCCASIONS, axis=1)
    shared, own = (rng.random(p.shape) < p)[group], rng.random(p[group].shape) < p[group]
    histories = np.where(rng.random(own.shape) < COHESION, shared, own)
    seen = histories.any(axis=(1, 2))
    session = scrgroup.Session(
        detectors=DETECTORS,
        animals=tuple(map(str, range(seen.sum()))),
        detections=np.argwhere(histories[seen]),
        groups=tuple(map(str, group[seen])),
    )
    return scrgroup.SpatialData(sessions=(session,)), centres[group]


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    for seed, (case, (model, effect, slope, distribution)) in enumerate(CASES.items()):
        rng, results, statuses = np.random.default_rng(seed), defaultdict(list), Counter()
        options = {"model": model, "distribution": distribution, "estimator": "group"}
        for _ in range(replicates):
            data, centres = draw(effect, slope, distribution == "fixed", rng)
            if model == "D ~ session":
                second = draw(effect, slope, distribution == "fixed", rng)[0].sessions[0]
                data = replace(data, sessions=(*data.sessions, replace(second, name="2")))
            fit, part = (
                scrgroup.fit(data, habitat=HABITAT, spacing=50, region=region, **options)
                for region in (None, REGION)
            )
            statuses[fit.status] += 1
            inside = shapely.contains_xy(REGION, *centres.T).sum()
            rows = {
                "D": (fit.estimate("D").to_dict(), GROUPS * SIZE / SIDE**2 * 1e4),
                "N_realised": (fit.estimate("N_realised").to_dict(), len(centres)),
                "N_realised, region": (part.estimate("N_realised").to_dict(), inside),
            }
            for row in fit.diagnostics["coefficients"]:
                if "." in row["name"]:
                    rows[row["name"]] = row, effect or slope
            for name, (row, truth) in rows.items():
                covers = row["lower"] <= truth <= row["upper"]
                results[name].append((covers, row["estimate"] - truth, truth))
        print(case, dict(statuses))
        for name, values in results.items():
            covers, errors, truths = np.array(values).T
            errors /= truths.mean() or 1
            cells = (
                f"{label} {v.mean():.3f} ({v.std(ddof=1) / replicates**0.5:.3f})"
                for label, v in (("coverage", covers), ("relative bias", errors))
            )
            print(f"  {name:20}", *cells, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
