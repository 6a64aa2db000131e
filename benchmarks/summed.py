"""What the pairwise correction loses when detections are summed over occasions.

python benchmarks/summed.py [REPLICATES]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import scrgroup
from scrgroup.io._report import Report
from scrgroup.io.secr._binomial import expand_binomial

GROUPINGS = ((1, 0.0), (4, 0.0), (4, 0.5), (4, 0.9))


def scenario(detector, size, cohesion):
    return scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"size": 120, "per": "ha", "distribution": "poisson"},
            "habitat": {"width": 1100, "height": 1100},
            "detectors": {"layout": "grid", "rows": 7, "columns": 7, "spacing": 100}
            | {"occasions": 10, "type": detector},
            "detection": {"g0": 0.1, "sigma": 65},
            "aggregation": {"kind": "poisson", "size": size},
            "cohesion": {"kind": "shared", "strength": cohesion},
        }
    )


def as_sums(data):
    (session,) = data.sessions
    effort = session.detectors.effort.sum(axis=1, keepdims=True)
    detectors, totals = replace(session.detectors, effort=effort), session.detections * [1, 0, 1]
    sessions = [replace(session, detectors=detectors, detections=totals, summed=True)]
    if data.detector == "proximity":
        sessions = expand_binomial(sessions, 1, "", Report())
    return replace(data, sessions=tuple(sessions))


def outcomes(setting, data, seed):
    pairwise = {"kind": "pairwise", "simulations": 19, "draws": 2000}
    fit = scrgroup.fit(data, habitat=setting.shape, spacing=40, corrections=[pairwise], seed=seed)
    rows = {(row.parameter, row.correction): row for row in fit.estimates}
    covered = [
        rows["D", name].lower < setting.truth["D"] < rows["D", name].upper
        for name in ("none", "pairwise")
    ]
    return *covered, fit.tests[0].p_value <= 0.05, rows["cohesion", "pairwise"].estimate


def main(replicates=200):
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print("detector size cohesion data: covered uncorrected, pairwise; rejected; cohesion (SD)")
    for detector in ("proximity", "count"):
        for size, cohesion in GROUPINGS:
            setting = scenario(detector, size, cohesion)
            surveys = [setting.simulate(seed=seed) for seed in range(replicates)]
            for name, form in (("timed", lambda data: data), ("summed", as_sums)):
                found = np.array([outcomes(setting, form(d), n) for n, d in enumerate(surveys)])
                means = " ".join(f"{mean:.3f}" for mean in found.mean(axis=0))
                print(
                    detector, size, cohesion, name, means, f"({found[:, 3].std():.2f})", flush=True
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
