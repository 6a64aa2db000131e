"""What the search minimises, from the totals of ``_moments``."""

import math
from typing import NamedTuple, TypeAlias

from scrgroup.core._jit import helper, inlined
from scrgroup.core._types import Floats
from scrgroup.design._moments import BOTH_SEEN, FEATURES, OWN, SEEN, SHARED, SLOPES, WITH_MATE_SEEN

Three: TypeAlias = tuple[float, float, float]
Six: TypeAlias = tuple[float, float, float, float, float, float]
HOPELESS = 1e6


class Goal(NamedTuple):
    """``correlation`` is that of groupmates in one trial, and ``caution`` is that of ``risk``."""

    groupmates: Floats
    correlation: float
    lost: float = 0.0  # 1 / N, where N is fixed
    caution: float = 0.0
    by_rule_of_thumb: bool = False
    gap: float = 0.0  # that detectors keep from each other, where they can


@inlined
def _three(row: Floats, at: int) -> Three:
    return row[at], row[at + 1], row[at + 2]


@inlined
def _six(row: Floats, at: int) -> Six:
    return row[at], row[at + 1], row[at + 2], row[at + 3], row[at + 4], row[at + 5]


@inlined
def _dot(u: Three, v: Three) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _mix(a: float, u: Three, b: float, v: Three) -> Three:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@inlined
def _times(m: Six, v: Three) -> Three:
    return _dot((m[0], m[1], m[2]), v), _dot((m[1], m[3], m[4]), v), _dot((m[2], m[4], m[5]), v)


@helper
def _weights(totals: Floats) -> tuple[bool, Three]:
    """The influence on log D of the last three features, each less its mean among those seen."""
    seen, (f, g, h), m = totals[SEEN], _three(totals, FEATURES), _six(totals, OWN)
    a, b, c = m[0] - f * f / seen, m[1] - f * g / seen, m[2] - f * h / seen
    d, e, k = m[3] - g * g / seen, m[4] - g * h / seen, m[5] - h * h / seen
    # Detections and pairs are one feature where no animal can have more than two.
    a, d = a * (1 + 1e-7), d * (1 + 1e-7)
    adjugate = (
        d * k - e * e,
        c * e - b * k,
        b * e - c * d,
        a * k - c * c,
        b * c - a * e,
        a * d - b * b,
    )
    determinant = _dot((a, b, c), (adjugate[0], adjugate[1], adjugate[2]))
    area_a, area_b = totals[SLOPES] / seen, totals[SLOPES + 4] / seen
    by_a = _mix(1.0, _three(totals, SLOPES + 1), -area_a, (f, g, h))
    by_b = _mix(1.0, _three(totals, SLOPES + 5), -area_b, (f, g, h))
    score_a, score_b = _times(adjugate, by_a), _times(adjugate, by_b)
    aa, ab, bb = _dot(score_a, by_a), _dot(score_a, by_b), _dot(score_b, by_b)
    if not (min(determinant, aa, k) > 0 and aa * bb * (1 - 1e-9) > ab * ab and h > 1e-6 * seen):
        return False, (0.0, 0.0, 0.0)
    first, second = bb * area_a - ab * area_b, aa * area_b - ab * area_a
    return True, _mix(first / (ab * ab - aa * bb), score_a, second / (ab * ab - aa * bb), score_b)


@helper
def criterion(totals: Floats, goal: Goal) -> float:
    """The risk for D, averaged over the numbers of groupmates."""
    seen, means = totals[SEEN], _three(totals, FEATURES)
    if not seen > 1e-9:
        return HOPELESS
    if goal.by_rule_of_thumb:
        return 1 / math.sqrt(max(min(seen, means[0] - seen), 1e-12))
    solved, weights = _weights(totals)
    if not solved:
        return HOPELESS
    centre = -_dot(weights, means) / seen
    alone, shared = _variances(totals, centre + 1 / seen, weights)
    area_alone, area_shared = _variances(totals, centre, weights)
    total = 0.0
    for mates in goal.groupmates:
        variance = alone - goal.lost + mates * max(shared - goal.lost, 0.0)
        total += risk(variance, area_alone + mates * area_shared, goal.caution)
    return min(total / len(goal.groupmates), HOPELESS)


@inlined
def _variances(totals: Floats, base: float, weights: Three) -> tuple[float, float]:
    """Of an influence on log D, and between groupmates. ``base`` is that of being seen."""
    alone = base * (base * totals[SEEN] + 2 * _dot(weights, _three(totals, FEATURES)))
    shared = base * (base * totals[BOTH_SEEN] + 2 * _dot(weights, _three(totals, WITH_MATE_SEEN)))
    return (
        alone + _dot(weights, _times(_six(totals, OWN), weights)),
        shared + _dot(weights, _times(_six(totals, SHARED), weights)),
    )


@helper
def risk(variance: float, of_area: float, caution: float) -> float:
    """The RSE, with a penalty that fades in large samples.

    D is a count over an estimated area. Where few recaptures fix that area, D is biased upwards
    and has a long tail, which add a multiple of the square of the area's variance to its error.
    """
    return math.sqrt(max(variance + caution * of_area * of_area, 1e-12))
