"""Intervals for groupmates and cohesion, from the profile of the pairwise criterion.

Pairs that share an animal or a group are not independent, so the usual threshold is multiplied by a
design effect. That comes from each animal's part in the criterion's slope, summed over its likely
groupmates.
"""

import math
from collections.abc import Iterator

import numpy as np

from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import Z_95, quantile_95
from scrgroup.inference._line_search import root_between
from scrgroup.scr.corrections._association import Association, Fitted

_FEWEST_DF = 2.0
# The ordinary estimates are taken as known, though they too follow the groups that were seen. In
# simulations that left both intervals too narrow, by about this factor on the threshold.
_ALLOWANCE = 1.4
_MOST_GROUPMATES = 1e4


def grouping_rows(
    association: Association, found: Fitted, groups: float, correction: str, beside: Association
) -> Iterator[Estimate]:
    """``groups`` is the number that were seen. The criterion ``beside`` may lower the limits."""
    limits = [(math.nan, math.nan)] * 2
    if association.sessions:
        fall = _ALLOWANCE * quantile_95(max(groups - 1, _FEWEST_DF)) ** 2 / 2
        limits = [_groupmates(association, found, fall), _cohesion(association, found, fall)]
        if beside is not association:
            other = beside.fit()
            lows = _groupmates(beside, other, fall)[0], _cohesion(beside, other, fall)[0]
            limits = [(min(low, own), high) for low, (own, high) in zip(lows, limits, strict=True)]
    rows = ("groupmates", found.groupmates, "animals"), ("cohesion", found.cohesion, "0 to 1")
    for (name, value, unit), (lower, upper) in zip(rows, limits, strict=True):
        yield Estimate(
            parameter=name,
            correction=correction,
            estimate=value,
            se=(upper - lower) / (2 * Z_95),
            lower=lower,
            upper=upper,
            unit=unit,
        )


def _design_effect(association: Association, found: Fitted, slopes: Floats) -> float:
    """The variance of the sum of the pairs' ``slopes``, over that if pairs were independent."""
    (one, other), chances, sizes = association.pairs.T, found.chances, association.sizes
    # A pair of groupmates comes and goes as one, so each member answers for half of it.
    shares = slopes * (1 - chances / 2)
    parts = np.bincount(one, shares, sizes.sum()) + np.bincount(other, shares, sizes.sum())
    parts = parts - parts.mean()
    variance = parts @ parts + 2 * chances @ (parts[one] * parts[other])
    return max(float(variance / (slopes @ slopes + 1e-300)), 1.0)


def _groupmates(association: Association, found: Fitted, fall: float) -> tuple[float, float]:
    least = found.gain - fall * _design_effect(association, found, found.chances)
    # Loose groups are the hardest to see, so they allow the most groupmates.
    loosest = min((f for f in association.tried if f.gain > least), key=lambda f: f.cohesion)

    def limit(fitted: Fitted, end: float) -> float:
        if fitted.criterion(end) >= least:
            return end and math.inf
        root = root_between(
            lambda r: fitted.criterion(r * r) - least, fitted.groupmates**0.5, end**0.5, rtol=1e-3
        )
        return float(root**2)

    return limit(found, 0.0), max(limit(fitted, _MOST_GROUPMATES) for fitted in (found, loosest))


def _cohesion(association: Association, found: Fitted, fall: float) -> tuple[float, float]:
    others = [
        fitted for fitted in association.tried if abs(fitted.cohesion - found.cohesion) > 0.004
    ]
    beside = min(others, key=lambda fitted: abs(fitted.cohesion - found.cohesion))
    terms = [np.log1p(found.groupmates * fitted.criterion.ratios) for fitted in (beside, found)]
    reach = math.sqrt(fall * _design_effect(association, found, terms[0] - terms[1]))

    def limit(side: int) -> float:
        """The root of the fall from the maximum is nearly a straight line."""
        beyond = sorted(
            (abs(f.cohesion - found.cohesion), math.sqrt(max(found.gain - f.gain, 0)))
            for f in association.tried
            if side * (f.cohesion - found.cohesion) >= 0
        )
        steps, roots = np.array(beyond).T
        return found.cohesion + side * float(
            np.interp(reach, np.maximum.accumulate(roots) + 1e-9 * steps, steps)
        )

    for guess in [limit(side) for side in (-1, 1)]:
        if 1e-6 < guess < 1 - 1e-6:
            association.at(guess)
    return max(limit(-1), 0.0), min(limit(1), 1.0)
