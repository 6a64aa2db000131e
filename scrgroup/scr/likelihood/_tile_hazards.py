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
_LOG_LEAST_FACTOR = -300.0  # so that a product of two is a normal float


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


@helper
def set_shape(rows: Floats, curve: KernelCurve, xs: Floats, ys: Floats, x: float, y: float) -> None:
    """Set two rows for a detector: q, and the curve, in each cell."""
    q, g = rows[0], rows[1]
    for j in range(q.size):
        q[j] = (xs[j] - x) ** 2 + (ys[j] - y) ** 2
    for j in range(0 if curve.gaussian else q.size):
        q[j] = math.sqrt(q[j])
    for j in range(q.size):
        q[j] *= curve.rate
        g[j] = exp(curve.log_height - q[j])


@helper
def set_factor(rows: Floats, log_height: float, rate: float, values: Floats, at: float) -> None:
    """The same along one axis. A Gaussian curve is the product of those along the two."""
    q, g = rows[0], rows[1]
    for j in range(q.size):
        q[j] = rate * (values[j] - at) ** 2
        g[j] = exp(max(log_height - q[j], _LOG_LEAST_FACTOR))


@inlined
def set_from_factors(rows: Floats, one: Floats, other: Floats) -> None:
    q, g = rows[0], rows[1]
    for j in range(q.size):
        q[j], g[j] = one[0, j] + other[0, j], one[1, j] * other[1, j]


@inlined
def _gather(field: Floats, j: int, q: float, value: float, slope: float, bend: float) -> None:
    """Add a term's value and two derivatives by t, as the sums that ``finish`` needs."""
    field[VALUE + j] += value
    field[BY_A + j] += slope
    field[BY_B + j] += slope * q
    field[BY_AA + j] += bend
    field[BY_AB + j] += bend * q
    field[BY_BB + j] += bend * q * q


@inlined
def add_hazard(
    field: Floats, rows: Floats, least_q: float, curve: KernelCurve, effort: float
) -> None:
    q, curve_values = rows[0], rows[1]
    if curve.on_hazard:
        for j in range(q.size):
            h = effort * curve_values[j]
            _gather(field, j, q[j], h, h, h)
    elif curve.log_height - least_q < _LOG_SMALL_PROBABILITY:
        for j in range(q.size):
            g = curve_values[j]
            h = 1 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4 + g * (1 / 5))))
            odds = g * (1 + g * (1 + g * (1 + g * (1 + g))))
            _gather(field, j, q[j], effort * g * h, effort * odds, effort * odds * (1 + odds))
    else:
        for j in range(q.size):
            g = curve_values[j]
            odds = g / (1 - g)
            _gather(field, j, q[j], -effort * log1p(-g), effort * odds, effort * odds * (1 + odds))


@inlined
def _set_slopes(
    field: Floats,
    j: int,
    curve: KernelCurve,
    slope: float,
    slope_q: float,
    bend: float,
    bend_q: float,
    bend_qq: float,
) -> None:
    """Derivatives by a and b, from those by t and their products with q."""
    by_a, power = curve.height_slope, 2.0 if curve.gaussian else 1.0
    field[BY_A + j] = by_a * slope
    field[BY_B + j] = power * slope_q
    field[BY_AA + j] = by_a * by_a * bend + by_a * (by_a - 1) * slope
    field[BY_AB + j] = by_a * power * bend_q
    field[BY_BB + j] = power * power * (bend_qq - slope_q)


@inlined
def finish(field: Floats, curve: KernelCurve) -> None:
    """Turn the gathered sums into derivatives by a and b."""
    for j in range(field.size // 6):
        slope, slope_q, bend = field[BY_A + j], field[BY_B + j], field[BY_AA + j]
        _set_slopes(field, j, curve, slope, slope_q, bend, field[BY_AB + j], field[BY_BB + j])


@inlined
def _set_term(
    field: Floats, j: int, curve: KernelCurve, q: float, value: float, slope: float, bend: float
) -> None:
    field[VALUE + j] = value
    _set_slopes(field, j, curve, slope, slope * q, bend, bend * q, bend * q * q)


@inlined
def set_log_odds(field: Floats, rows: Floats, curve: KernelCurve) -> None:
    for j in range(rows.shape[1]):
        q, g = rows[0, j], rows[1, j]
        odds = g / (1 - g)
        _set_term(field, j, curve, q, curve.log_height - q - log1p(-g), 1 + odds, odds * (1 + odds))


@inlined
def set_log_hazard(field: Floats, rows: Floats, curve: KernelCurve) -> None:
    if curve.on_hazard:
        for j in range(rows.shape[1]):
            _set_term(field, j, curve, rows[0, j], curve.log_height - rows[0, j], 1.0, 0.0)
        return
    for j in range(rows.shape[1]):
        q, g = rows[0, j], rows[1, j]
        ratio = -log1p(-g) / g
        slope = 1 / ((1 - g) * ratio)
        bend = slope * (1 / (1 - g) - slope)
        _set_term(field, j, curve, q, curve.log_height - q + log(ratio), slope, bend)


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
