"""How well an estimator did over replicates, each figure with its Monte Carlo error.

The errors of ratios are by the delta method, and those of medians by order statistics.
"""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Bools, Floats

METRICS = (
    "mean",
    "median",
    "bias",
    "relative_bias",
    "median_relative_bias",
    "rmse",
    "cv",
    "median_cv",
    "empirical_cv",
    "relative_variance",
    "coverage",
    "width",
    "median_width",
    "rejection_rate",
)
TEST_LEVEL = 0.05


class Metric(NamedTuple):
    value: float
    mcse: float

    def scaled(self, factor: float) -> "Metric":
        return Metric(self.value * factor, self.mcse * abs(factor))


def location_metrics(values: Floats) -> dict[str, Metric]:
    return {"mean": _mean(values), "median": _median(values)}


def estimate_metrics(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats, *, truth: Floats | float | None
) -> dict[str, Metric]:
    """The metrics of one parameter. Those that need a true value are left out without one."""
    with np.errstate(all="ignore"):  # one wild replicate makes a mean infinite, and says so
        metrics = location_metrics(estimate)
        metrics |= {"width": _mean(upper - lower), "median_width": _median(upper - lower)}
        if (estimate > 0).all():
            metrics |= {"cv": _mean(se / estimate), "median_cv": _median(se / estimate)}
            metrics["empirical_cv"] = _empirical_cv(estimate)
        if truth is None or np.isnan(truth).any():
            return metrics
        error = estimate - truth
        metrics |= {"bias": _mean(error), "rmse": root_mean_square(error)}
        if np.all(truth != 0):
            metrics["relative_bias"] = _mean(error / truth)
            metrics["median_relative_bias"] = _median(error / truth)
    if not np.isnan(lower + upper).any():
        metrics["coverage"] = proportion((lower <= truth) & (truth <= upper))
    return metrics


def rejection_rate(p_values: Floats) -> Metric:
    return proportion(p_values <= TEST_LEVEL)


def relative_variance(estimate: Floats, baseline: Floats) -> Metric:
    """The variance of the estimates over that of estimates for independent animals."""
    if min(len(estimate), len(baseline)) < 2 or baseline.var() == 0:
        return Metric(math.nan, math.nan)
    if estimate is baseline:
        return Metric(1.0, 0.0)
    above, below = _variance(estimate), _variance(baseline)
    ratio = above.value / below.value
    return Metric(ratio, math.hypot(above.mcse, ratio * below.mcse) / below.value)


def proportion(successes: Bools) -> Metric:
    share = float(successes.mean())
    return Metric(share, math.sqrt(share * (1 - share) / len(successes)))


def _mean(values: Floats) -> Metric:
    spread = values.std(ddof=1) if len(values) > 1 else math.nan
    return Metric(float(values.mean()), float(spread) / math.sqrt(len(values)))


def _median(values: Floats) -> Metric:
    if len(values) < 4:
        return Metric(float(np.median(values)), math.nan)
    # The median's rank has a standard error of 0.5 / sqrt(n); span two of them on each side.
    reach = 1 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return Metric(float(middle), float(high - low) / 4)


def _variance(values: Floats) -> Metric:
    return _mean((values - values.mean()) ** 2).scaled(len(values) / (len(values) - 1))


def root_mean_square(errors: Floats) -> Metric:
    square = _mean(errors**2)
    root = math.sqrt(square.value)
    return Metric(root, square.mcse / (2 * root) if root else 0.0)


def _empirical_cv(values: Floats) -> Metric:
    if len(values) < 2 or values.std() == 0:
        return Metric(math.nan if len(values) < 2 else 0.0, math.nan)
    mean, spread = values.mean(), values.std(ddof=1)
    influence = ((values - mean) ** 2 / (2 * spread**2) - (values - mean) / mean) * spread / mean
    return Metric(float(spread / mean), _mean(influence).mcse)
