"""Kernels for one tile: hazards, and functions of them, with first and second derivatives.

With a and b the linear predictors of the intercept and of sigma, a field is six rows: a value
and its derivatives by a, b, aa, ab and bb. The curve is exp(t), where t = log(intercept) - q and
q = d^2 / (2 sigma^2) or d / sigma, so everything is differentiated by t first.
"""

import math
from typing import NamedTuple

from scrgroup.core._jit import helper, inlined
from scrgroup.core._types import Floats
from scrgroup.core._vector_math import exp, log, log1p
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.observation._detection import HIGHEST_G0

VALUE, BY_A, BY_B, BY_AA, BY_AB, BY_BB = (row * TILE for row in range(6))
FIELD_SIZE = 6 * TILE
# A detector is skipped for a tile where its hazard is under this, and under this share of its peak.
LOG_NEGLIGIBLE_HAZARD = math.log(1e-9)
# Below this probability five terms of a series give the hazard to one part in 1e10.
_LOG_SMALL_PROBABILITY = math.log(0.01)


class KernelCurve(NamedTuple):
    """A detection function at one pair of parameter values."""

    gaussian: bool
    on_hazard: bool
    log_height: float
    height_slope: float  # of log_height, by a
    rate: float  # q per squared distance, or per distance


@helper
def make_curve(gaussian: bool, on_hazard: bool, a: float, b: float) -> KernelCurve:
    rate = 0.5 * exp(-2 * b) if gaussian else exp(-b)
    if on_hazard:
        return KernelCurve(gaussian, on_hazard, a, 1.0, rate)
    g0 = min(1 / (1 + exp(-a)), HIGHEST_G0)
    return KernelCurve(gaussian, on_hazard, log(g0), 1 - g0, rate)


@inlined
def decay(curve: KernelCurve, squared_distance: float) -> float:
    return curve.rate * (squared_distance if curve.gaussian else math.sqrt(squared_distance))


@inlined
def squared_gap(box: Floats, x: float, y: float) -> float:
    """From a point to the nearest part of a tile's bounding box."""
    return max(box[0] - x, x - box[1], 0.0) ** 2 + max(box[2] - y, y - box[3], 0.0) ** 2


@inlined
def set_decays(q: Floats, curve: KernelCurve, xs: Floats, ys: Floats, x: float, y: float) -> None:
    if curve.gaussian:
        for j in range(q.size):
            q[j] = curve.rate * ((xs[j] - x) ** 2 + (ys[j] - y) ** 2)
    else:
        for j in range(q.size):
            q[j] = curve.rate * math.sqrt((xs[j] - x) ** 2 + (ys[j] - y) ** 2)


@inlined
def _gather(field: Floats, j: int, q: float, value: float, slope: float, bend: float) -> None:
    """Add a term's value and two derivatives by t, as the sums that ``finish`` needs."""
    field[VALUE + j] += value
    field[BY_A + j] += slope
    field[BY_B + j] += slope * q
    field[BY_AA + j] += bend
    field[BY_AB + j] += bend * q
    field[BY_BB + j] += bend * q * q


@helper
def add_hazard(field: Floats, q: Floats, least_q: float, curve: KernelCurve, effort: float) -> None:
    top = curve.log_height
    if curve.on_hazard:
        for j in range(q.size):
            h = effort * exp(top - q[j])
            _gather(field, j, q[j], h, h, h)
    elif top - least_q < _LOG_SMALL_PROBABILITY:
        for j in range(q.size):
            g = exp(top - q[j])
            h = 1 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4 + g * (1 / 5))))
            odds = g * (1 + g * (1 + g * (1 + g * (1 + g))))
            _gather(field, j, q[j], effort * g * h, effort * odds, effort * odds * (1 + odds))
    else:
        for j in range(q.size):
            g = exp(top - q[j])
            odds = g / (1 - g)
            _gather(field, j, q[j], -effort * log1p(-g), effort * odds, effort * odds * (1 + odds))


@helper
def add_log_odds(field: Floats, q: Floats, curve: KernelCurve) -> None:
    for j in range(q.size):
        t = curve.log_height - q[j]
        g = exp(t)
        odds = g / (1 - g)
        _gather(field, j, q[j], t - log1p(-g), 1 + odds, odds * (1 + odds))


@helper
def add_log_hazard(field: Floats, q: Floats, curve: KernelCurve) -> None:
    if curve.on_hazard:
        for j in range(q.size):
            _gather(field, j, q[j], curve.log_height - q[j], 1.0, 0.0)
        return
    for j in range(q.size):
        t = curve.log_height - q[j]
        g = exp(t)
        ratio = -log1p(-g) / g
        slope = 1 / ((1 - g) * ratio)
        _gather(field, j, q[j], t + log(ratio), slope, slope * (1 / (1 - g) - slope))


@helper
def finish(field: Floats, curve: KernelCurve) -> None:
    """Turn the gathered sums into derivatives by a and b."""
    by_a = curve.height_slope
    by_aa = by_a * (by_a - 1)
    power = 2.0 if curve.gaussian else 1.0
    for j in range(field.size // 6):
        slope, slope_q = field[BY_A + j], field[BY_B + j]
        field[BY_A + j] = by_a * slope
        field[BY_B + j] = power * slope_q
        field[BY_AA + j] = by_a * by_a * field[BY_AA + j] + by_aa * slope
        field[BY_AB + j] *= by_a * power
        field[BY_BB + j] = power * power * (field[BY_BB + j] - slope_q)


@helper
def set_capture_factor(value: Floats, slope: Floats, bend: Floats) -> None:
    """Replace a total hazard H in ``value`` by log((exp(H) - 1) / H), with its derivatives."""
    for j in range(value.size):
        h = value[j]
        s = h * h
        small = h < 0.1  # where the closed forms would cancel
        inverse = 1 / max(h, 0.1)
        caught = 1 - exp(-max(h, 0.1))
        series = h / 2 + s * (1 / 24 - s * (1 / 2880 - s / 181440))
        value[j] = series if small else h + log(caught * inverse)
        series = 1 / 2 + h * (1 / 12 - s * (1 / 720 - s / 30240))
        slope[j] = series if small else 1 / caught - inverse
        series = 1 / 12 - s * (1 / 240 - s / 6048)
        bend[j] = series if small else inverse * inverse - (1 - caught) / (caught * caught)


@helper
def set_log_seen(value: Floats, slope: Floats, bend: Floats) -> None:
    """Replace a total hazard H in ``value`` by log(1 - exp(-H)), with its derivatives."""
    for j in range(value.size):
        h = max(value[j], 1e-100)
        missed = exp(-h)
        series = h * (1 - h * (1 / 2 - h * (1 / 6 - h * (1 / 24 - h / 120))))
        seen = series if h < 0.01 else 1 - missed
        odds_against = missed / seen
        value[j] = log(seen)
        slope[j] = odds_against
        bend[j] = -odds_against * (1 + odds_against)
