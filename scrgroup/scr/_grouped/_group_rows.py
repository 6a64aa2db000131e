"""From the maximum of the group likelihood to the rows that are reported."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from scrgroup.core._fit import Estimate, Link
from scrgroup.inference._intervals import Z_95, from_link, quantile_95, wald, with_link_se
from scrgroup.inference._optimise import Maximum
from scrgroup.scr._grouped._group_likelihood import (
    ANGLE,
    LOG_D,
    ROOT_DISPERSION,
    ROOT_EXCESS,
    A,
    B,
)
from scrgroup.scr._options import intercept_unit
from scrgroup.scr._result import SpatialFit

_LOG: Link = "log"
_ON_BOUND = 0.01  # in the angle, or in a root


def group_rows(ordinary: SpatialFit, maximum: Maximum, groups: int) -> Iterator[Estimate]:
    point, units, function = (
        maximum.point,
        ordinary._options.units,
        ordinary._solution.model.function,
    )
    axes, se = np.eye(len(point)), maximum.variance.se
    excess = point[ROOT_EXCESS] ** 2
    dispersion = point[ROOT_DISPERSION] ** 2 if len(point) > ROOT_DISPERSION else 0.0
    groupmates = excess + excess * (1 + dispersion * excess) / (1 + excess)
    density, variance = math.exp(point[LOG_D]), se(axes[LOG_D]) ** 2
    by_groups = axes[LOG_D] - axes[ROOT_EXCESS] * 2 * point[ROOT_EXCESS] / (1 + excess)
    # A fixed N takes away the variance of the number of animals, and so much of that of groups.
    fixed = ordinary._options.distribution == "fixed"
    animals = density * sum(mask.area for mask in ordinary.masks)
    for name, value, link_variance, lost in (
        ("D", density, variance, (1 + groupmates) / animals),
        (
            "group_density",
            density / (1 + excess),
            se(by_groups) ** 2,
            (1 + excess) ** 2 / (1 + groupmates) / animals,
        ),
    ):
        link_se = math.sqrt(link_variance - min(fixed * lost, 0.99 * link_variance))
        yield wald(name, value * units.area, link_se, "log", unit=units.density_name)
    # What is known of detection comes from the spread of few groups, as with a sample variance.
    quantile = quantile_95(groups)
    for name, axis, link, unit in (
        (function.intercept, A, function.link, intercept_unit(function.intercept)),
        ("sigma", B, _LOG, units.length_name),
    ):
        row = Estimate(parameter=name, estimate=from_link(point[axis], link), link=link, unit=unit)
        yield with_link_se(row, se(axes[axis]), quantile)
    root, angle = abs(point[ROOT_EXCESS]), math.asin(abs(math.sin(point[ANGLE])))
    yield _bounded(
        "group_size", root, se(axes[ROOT_EXCESS]), math.inf, lambda r: 1 + r * r, "animals"
    )
    yield _bounded("cohesion", angle, se(axes[ANGLE]), math.pi / 2, math.sin, "0 to 1")
    yield Estimate(parameter="groupmates", estimate=groupmates, unit="animals")
    if len(point) > ROOT_DISPERSION:
        spread = abs(point[ROOT_DISPERSION]), se(axes[ROOT_DISPERSION])
        yield _bounded("size_dispersion", *spread, math.inf, lambda r: r * r, "1 / shape")


def _bounded(
    name: str, value: float, se: float, top: float, natural: Callable[[float], float], unit: str
) -> Estimate:
    """An interval on the scale of the search, cut at the bounds. A flat direction gives them."""
    if math.isnan(se) and top < math.inf:
        return Estimate(
            parameter=name, estimate=natural(value), lower=natural(0), upper=natural(top), unit=unit
        )
    lower, upper = (natural(np.clip(value + side * Z_95 * se, 0, top)) for side in (-1, 1))
    return Estimate(
        parameter=name,
        estimate=natural(value),
        se=(upper - lower) / (2 * Z_95),
        lower=lower,
        upper=upper,
        unit=unit,
    )


def bounds_reached(maximum: Maximum) -> Iterator[str]:
    point = maximum.point
    if min(abs(math.sin(point[ANGLE])), abs(math.cos(point[ANGLE]))) < _ON_BOUND:
        yield (
            f"Cohesion is estimated on its boundary, {abs(math.sin(point[ANGLE])):.0f}. Its "
            "interval is one-sided, and the others take it as known."
        )
    if len(point) > ROOT_DISPERSION and abs(point[ROOT_DISPERSION]) < _ON_BOUND:
        yield "Sizes vary no more than 1 + Poisson would: their dispersion is on its boundary, 0."
