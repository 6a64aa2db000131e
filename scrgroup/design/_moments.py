"""A variance of D that is smooth in the layout, and cheap to update when one detector moves.

An animal's history is reduced to four features: 1 if it is seen; its detections; its pairs of
detections; and the sum of those pairs' squared distances. The best estimator that uses only their
totals has a variance in closed form. It is the variance of a real estimator, which for independent
animals bounds the likelihood's from above, so the search has no flaw of approximation to exploit.

Given a centre, the features' moments follow from sums over the detectors, which are kept for each
habitat cell. These are the places in a cell's row of sums:
"""

from scrgroup.core._jit import inlined
from scrgroup.core._types import Floats
from scrgroup.core._vector_math import exp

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
