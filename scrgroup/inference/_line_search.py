"""A root and a peak of a smooth function of one number.

A default fit needs both, and would spend longer importing SciPy's than it takes in all.
"""

import math
from collections.abc import Callable, Mapping

_MOST_STEPS = 100


def root_between(function: Callable[[float], float], a: float, b: float, rtol: float) -> float:
    """By false position, as Anderson and Björck (1973) mended it. The ends must differ in sign."""
    at_a, at_b = function(a), function(b)
    for _ in range(_MOST_STEPS):
        if at_b == 0 or abs(b - a) <= 2 * rtol * abs(b):
            break
        # A step of at least the tolerance lets the far end close in too.
        share = max(at_b / (at_b - at_a), rtol * abs(b / (a - b)))
        at_new = function(new := b + share * (a - b))
        if (at_new > 0) != (at_b > 0):
            a, at_a = b, at_b
        else:
            at_a *= factor if (factor := 1 - at_new / at_b) > 0.1 else 0.5
        b, at_b = new, at_new
    return b


def peak_among(
    function: Callable[[float], float], known: Mapping[float, float], tolerance: float
) -> float:
    """From the highest of three or more known values, and within their range, by parabolas.

    It ends when lower values lie about ``tolerance`` away on both sides.
    """
    values = dict(known)
    while True:
        best, *others = sorted(values, key=values.__getitem__, reverse=True)
        low = max((x for x in others if x < best), default=best)
        high = min((x for x in others if x > best), default=best)
        wider = low if best - low > high - best else high
        if abs(wider - best) <= 1.5 * tolerance:
            return best
        guess = _vertex(values, best, *sorted(others, key=lambda x: abs(x - best))[:2])
        if not low < guess < high:
            guess = best if best in (low, high) else best + 0.38 * (wider - best)
        if min(abs(guess - x) for x in (low, best, high)) < tolerance / 2:
            guess = best + math.copysign(tolerance, wider - best)
        values[guess] = function(guess)


def _vertex(values: Mapping[float, float], a: float, b: float, c: float) -> float:
    """Of the parabola through three points; NaN unless it is a peak."""
    first, second = ((values[x] - values[a]) / (x - a) for x in (b, c))
    bend = (second - first) / (c - b)
    return (a + b - first / bend) / 2 if bend < 0 else math.nan
