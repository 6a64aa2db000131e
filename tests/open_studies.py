"""Small open-population data sets, and a plain likelihood to hold the fast one to."""

import itertools

import numpy as np

import scrgroup


def scenario(**tables):
    base = {
        "population": {"size": 300, "occasions": 6, "entry": "uniform"},
        "survival": {"phi": 0.7},
        "recapture": {"p": 0.6},
    }
    merged = {name: {**base[name], **tables.get(name, {})} for name in base}
    cleaned = {name: {k: v for k, v in t.items() if v is not None} for name, t in merged.items()}
    return scrgroup.load_scenario({"engine": "cjs", **tables, **cleaned})


def pair(correlation, **more):
    return {"kind": "pair", "correlation": correlation, **more}


def every_history(occasions):
    return np.array(list(itertools.product([False, True], repeat=occasions))[1:])


def plain_probability(seen, lost, phi, p):
    """A sum over the last occasion alive. ``phi[t]`` leads to ``p[t + 1]``."""
    caught = np.flatnonzero(seen)
    first, last, end = caught[0], caught[-1], len(seen) - 1
    total = 0.0
    for final in [last] if lost else range(last, end + 1):
        chance = 1.0 if lost or final == end else 1 - phi[final]
        for t in range(first, final):
            chance *= phi[t] * (p[t + 1] if seen[t + 1] else 1 - p[t + 1])
        total += chance
    return total


def metric(study, parameter, name, correction="none", estimator=None, **cell):
    rows = [
        row
        for row in study.to_dict()["metrics"]
        if (row["parameter"], row["metric"], row["correction"]) == (parameter, name, correction)
        and estimator in (None, row["estimator"])
        and cell.items() <= row["cell"].items()
    ]
    assert len(rows) == 1, rows
    return rows[0]["value"], rows[0]["mcse"]


def assert_near(figure, expected):
    value, mcse = figure
    assert abs(value - expected) <= 4 * mcse, (value, mcse, expected)


def assert_rate(figure, expected, replicates):
    assert_near((figure[0], (expected * (1 - expected) / replicates) ** 0.5), expected)
