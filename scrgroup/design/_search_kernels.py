"""A variance of D that is smooth in the layout, and cheap to update when one detector moves.

An animal's history is reduced to four features: 1 if it is seen; its detections; its pairs of
detections; and the sum of those pairs' squared distances. The best estimator that uses only their
totals has a variance in closed form. It is the variance of a real estimator, which for independent
animals bounds the likelihood's from above, so the search has no flaw of approximation to exploit.

Given a centre, the features' moments follow from sums over the detectors, which are kept for each
habitat cell. These are the places in a cell's row of sums:
"""

import math
from typing import NamedTuple, TypeAlias

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, exp, fill

HAZARD = 0  # and its slopes by the intercept and by sigma
SAME_TRIAL = 3  # p times each of: the mean, and its two slopes
MEAN = 6  # times 1, x, y and r^2; then the same for each of its slopes
VARIANCE = 18  # times 1, x, y, r^2, x^2, xy, x r^2, y r^2, r^4 and its own share in one trial
MATE = 28  # the last two values of a link
SUMS = 30

# The places in a row of totals over cells. The features' covariances are packed 3 x 3 triangles.
SEEN, BOTH_SEEN = 0, 1
FEATURES, WITH_MATE_SEEN, OWN, SHARED = 2, 5, 8, 14
SLOPES = 20  # of all four features by the intercept, and then by sigma
TOTALS = 28

# What a detector gives to a cell: its place from there in sigmas; the hazard and its slopes over
# the survey; the expected detections; the chance in one binary trial, or 0 for counts; the
# exposure of a groupmate of one that was missed; and the expected pairs within one trial's count.
X, Y, EXPOSURE, BY_INTERCEPT, BY_SIGMA, DETECTIONS, CHANCE, MATE_EXPOSURE, PAIRS_AT_ONCE = range(9)


@inlined
def add_detector(sums: Floats, before: Floats, link: Floats, sign: float) -> None:
    x, y, p = link[X], link[Y], link[CHANCE]
    r = x * x + y * y
    for j in range(3):
        hazard = sign * link[EXPOSURE + j]
        mean = sign * link[DETECTIONS] if j == 0 else hazard * (1 - p)
        at = MEAN + 4 * j
        sums[HAZARD + j] = before[HAZARD + j] + hazard
        sums[SAME_TRIAL + j] = before[SAME_TRIAL + j] + mean * p
        for k, factor in enumerate((1.0, x, y, r)):
            sums[at + k] = before[at + k] + mean * factor
    variance = sign * link[DETECTIONS] * (1 - p)
    for k, factor in enumerate((1.0, x, y, r, x * x, x * y, x * r, y * r, r * r, p * (1 - p))):
        sums[VARIANCE + k] = before[VARIANCE + k] + variance * factor
    for k in range(2):
        sums[MATE + k] = before[MATE + k] + sign * link[MATE_EXPOSURE + k]


@inlined
def add_cell(totals: Floats, s: Floats, animals: float, c: float) -> None:
    """Add the moments for so many animals, whose groupmates share a trial with chance c."""
    m, mx, my, mr = s[MEAN], s[MEAN + 1], s[MEAN + 2], s[MEAN + 3]
    if m < 1e-9:
        return
    v, vx, vy, vr = s[VARIANCE], s[VARIANCE + 1], s[VARIANCE + 2], s[VARIANCE + 3]
    vxx, vxy, vyy = s[VARIANCE + 4], s[VARIANCE + 5], vr - s[VARIANCE + 4]
    vxr, vyr, vrr = s[VARIANCE + 6], s[VARIANCE + 7], s[VARIANCE + 8]
    missed, others = exp(-s[HAZARD]), m - s[SAME_TRIAL] / m
    means = m, m * others / 2, m * mr - mx * mx - my * my

    # Covariances from the trials one at a time, and two at a time (Hoeffding's decomposition).
    cross = mx * vx + my * vy
    far = m * vr - 2 * cross + mr * v
    far_squared = (
        m * (m * vrr - 4 * (mx * vxr + my * vyr) + 2 * mr * vr)
        + 4 * (mx * mx * vxx + 2 * mx * my * vxy + my * my * vyy)
        + mr * (mr * v - 4 * cross)
    )
    fourth = v * vrr + vr * vr + 2 * (vxx**2 + 2 * vxy**2 + vyy**2) - 4 * (vx * vxr + vy * vyr)
    singly = v, v * others, far, v * others * others, far * others, far_squared
    doubly = 0.0, 0.0, 0.0, (v * v - s[VARIANCE + 9]) / 2, v * vr - vx * vx - vy * vy, fourth

    totals[SEEN] += animals * (1 - missed)
    totals[BOTH_SEEN] += animals * (1 - 2 * missed + missed * exp(-s[MATE]))
    # A pair within one trial is shared with chance c, and any other with chance c^2.
    at_once = animals * c * (1 - c) * s[MATE + 1]
    totals[SHARED + 3] += at_once
    totals[WITH_MATE_SEEN + 1] -= at_once * missed
    at = 0
    for i in range(3):
        totals[FEATURES + i] += animals * means[i]
        unshared = (1 - c) if i == 0 else (1 - c) ** 2
        totals[WITH_MATE_SEEN + i] += animals * means[i] * (1 - missed * unshared)
        for j in range(i, 3):
            product = means[i] * means[j]
            totals[OWN + at] += animals * (product + singly[at] + doubly[at])
            totals[SHARED + at] += animals * (product + c * singly[at] + c * c * doubly[at])
            at += 1
    for j in range(2):
        by, to = MEAN + 4 + 4 * j, SLOPES + 4 * j
        totals[to] += animals * missed * s[HAZARD + 1 + j]
        totals[to + 1] += animals * s[by]
        totals[to + 2] += animals * (m * s[by] - s[SAME_TRIAL + 1 + j])
        spread = s[by] * mr + m * s[by + 3] - 2 * (mx * s[by + 1] + my * s[by + 2])
        totals[to + 3] += animals * spread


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


class Links(NamedTuple):
    """The cells near each site, under each value of sigma, which has cells of its own.

    Those of site k under sigma v are ``starts[v, k]:starts[v, k + 1]``.
    """

    starts: Ints
    cells: Ints
    values: Floats
    animals: Floats  # by cell


class State(NamedTuple):
    sums: Floats  # by cell
    parts: Floats  # each cell's share of the totals
    totals: Floats  # by sigma
    taken: Bools  # by site
    trial_sums: Floats
    trial_totals: Floats


class Moves(NamedTuple):
    """Each step lifts one detector, and offers it some sites, each with a random handicap."""

    detectors: Ints
    jumps: Ints  # sites anywhere
    nudges: Ints  # ranks among the neighbours of its present site
    handicaps: Floats  # for staying, then the jumps, then the nudges


@helper
def _change(links: Links, state: State, goal: Goal, site: int, sign: float) -> None:
    state.taken[site] = sign > 0
    for view in range(len(state.totals)):
        for link in range(links.starts[view, site], links.starts[view, site + 1]):
            cell = links.cells[link]
            sums, part = state.sums[cell], state.parts[cell]
            add_detector(sums, sums, links.values[link], sign)
            add_scaled(state.totals[view], -1.0, part)
            fill(part, 0.0)
            add_cell(part, sums, links.animals[cell], goal.correlation)
            add_scaled(state.totals[view], 1.0, part)


@helper
def _value_with(links: Links, state: State, goal: Goal, site: int) -> float:
    """The criterion if this site were added."""
    value, totals = 0.0, state.trial_totals
    for view in range(len(state.totals)):
        copy(totals, state.totals[view])
        for link in range(links.starts[view, site], links.starts[view, site + 1]):
            cell = links.cells[link]
            add_detector(state.trial_sums, state.sums[cell], links.values[link], 1.0)
            add_scaled(totals, -1.0, state.parts[cell])
            add_cell(totals, state.trial_sums, links.animals[cell], goal.correlation)
        value += criterion(totals, goal)
    return value / len(state.totals)


@kernel
def occupy(links: Links, state: State, goal: Goal, sites: Ints) -> float:
    """Put detectors on an empty state's sites, and return the criterion."""
    for site in sites:
        _change(links, state, goal, site, 1.0)
    value = 0.0
    for view in range(len(state.totals)):
        value += criterion(state.totals[view], goal)
    return value / len(state.totals)


@helper
def _crowding(xy: Floats, sites: Ints, detector: int, site: int, gap: float) -> float:
    """At least 1 for each other detector that would be too near, and more the nearer it is."""
    total = 0.0
    for other, place in enumerate(sites):
        square = (xy[place, 0] - xy[site, 0]) ** 2 + (xy[place, 1] - xy[site, 1]) ** 2
        if other != detector and square < gap * gap:
            total += 2 - square / (gap * gap)
    return total


@kernel
def anneal(
    links: Links, state: State, goal: Goal, xy: Floats, sites: Ints, neighbours: Ints, moves: Moves
) -> None:
    """Each detector goes to the offer with the least log criterion, crowding and handicap."""
    jumps = moves.jumps.shape[1]
    for step, detector in enumerate(moves.detectors):
        old = best = sites[detector]
        _change(links, state, goal, old, -1.0)
        least = math.inf
        for offer in range(moves.handicaps.shape[1]):
            site = old
            if offer > jumps:
                site = neighbours[old, moves.nudges[step, offer - jumps - 1]]
            elif offer:
                site = moves.jumps[step, offer - 1]
            if not state.taken[site]:
                value = math.log(_value_with(links, state, goal, site))
                value += _crowding(xy, sites, detector, site, goal.gap)
                if value + moves.handicaps[step, offer] < least:
                    best, least = site, value + moves.handicaps[step, offer]
        sites[detector] = best
        _change(links, state, goal, best, 1.0)
