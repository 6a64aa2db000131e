"""Good and bad occasions are shared by mates, and pass for a correlation between them."""

import math
from collections.abc import Iterator

import numpy as np

from cjs.models._estimates import estimate_of
from cjs.models._nesting import likelihood_ratio
from cjs.models._result import ModelFit
from cjs.models._solve import Solution, solve
from cjs.models._specification import specify


def changes_over_time(constant: ModelFit) -> Iterator[str]:
    for name, correlation in (("phi", "gamma"), ("p", "rho")):
        varying = solve(constant.data, specify(f"{name} ~ time", "live"))
        # The test allows for the pairs themselves, as far as the corrections do.
        own = [
            row.extra.get("design_effect", 1) for row in constant.estimates if row.parameter == name
        ]
        test = likelihood_ratio(constant._solution, varying, name, max(own))
        if test.p_value < 0.01:
            share = _share_due_to_time(varying, name)
            yield (
                f"{name} changes over time (p = {test.p_value:.2g}). Mates share good and bad "
                f"occasions, which alone adds about {share:.2f} to {correlation}. Do not "
                f"rely on its tests, and take the rates from `cjs fit --model '{name} ~ time'`."
            )


def _share_due_to_time(varying: Solution, name: str) -> float:
    """The variance of a rate between occasions, less its sampling error, over an outcome's."""
    data = varying.likelihood.data
    rows = [estimate_of(varying, q) for q in varying.quantities if q.parameter == name]
    rows = [row for row in rows if not math.isnan(row.estimate)]
    released = [
        data.seen[:, data.occasions.index(r.at["time"]) - (name == "p")].sum() + 1 for r in rows
    ]
    rates, errors = np.nan_to_num([(row.estimate, row.se) for row in rows]).T
    mean = np.average(rates, weights=released)
    between = np.average((rates - mean) ** 2 - errors**2, weights=released)
    return float(max(between, 0) / (mean * (1 - mean)))
