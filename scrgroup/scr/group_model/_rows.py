"""From the group likelihood's maximum to estimates, by way of the ordinary fit's own rows."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import Z_95, quantile_95, with_link_se
from scrgroup.inference._optimise import Evaluation, Maximum, Variance
from scrgroup.scr._estimates import Reported, estimate_rows
from scrgroup.scr._options import FitOptions
from scrgroup.scr.group_model._likelihood import Point
from scrgroup.scr.likelihood._solution import Solution

_ON_BOUND = 0.01  # in the angle, or in a root
# The share of a variance that a fixed N may take. Where all were seen it would take the whole, and
# leave an interval of no width, or by rounding a negative variance.
_MOST_LOST = 0.99


@dataclass(frozen=True, eq=False)
class _Part(Maximum):
    """Some coefficients of a larger maximum, whose variance allows for the others."""

    marginal: Variance

    @cached_property
    def variance(self) -> Variance:
        return self.marginal


def as_solution(ordinary: Solution, maximum: Maximum, options: FitOptions) -> Solution:
    """The ordinary model at the group likelihood's values, for its rows and figures.

    That is sound since one member of a group is seen just as a lone animal is.
    """
    size, whole = ordinary.likelihood.size, maximum.variance
    point, matrix = maximum.point[:size], whole.matrix[:size, :size].copy()
    if options.distribution == "fixed":
        own = slice(ordinary.likelihood.over_space.start, size)
        matrix[own, own] -= _at_most(_lost(ordinary, maximum)[own, own], matrix[own, own])
    last = Evaluation(maximum.value, 0 * point, 0 * matrix, ordinary.likelihood.integrals(point))
    variance = Variance(matrix, whole.flat[:size])
    part = _Part(
        point, maximum.value, last, 0 * point, maximum.converged, maximum.evaluations, variance
    )
    return replace(ordinary, maximum=part, at_number_seen=False)


def _lost(ordinary: Solution, maximum: Maximum, *, of_groups: bool = False) -> Floats:
    """The covariance that comes of each session's N varying, which a fixed N takes away.

    An estimate varies with N as that of a census would: through the session's number of groups,
    and through the mean size of all. For one density, log D loses (1 + groupmates) / N.
    """
    likelihood, point = ordinary.likelihood, Point.of(maximum.point, ordinary)
    own = maximum.point[: likelihood.size]
    parts = [likelihood.log_population(session, own) for session in range(len(ordinary.masks))]
    logs, slopes, bends = map(np.array, zip(*parts, strict=True))
    numbers = np.exp(logs.clip(max=300))
    information = (slopes.T * numbers) @ slopes + np.tensordot(numbers, bends, 1)
    by_count = slopes @ np.linalg.pinv(information, hermitian=True)
    moves = point.mean_size * by_count
    if not of_groups:
        moves += (1 + point.groupmates - point.mean_size) * (numbers @ by_count) / numbers.sum()
    return (moves.T * numbers) @ moves / (1 + point.groupmates)


def _at_most(lost: Floats, covariance: Floats) -> Floats:
    """The loss, held in every direction to its greatest share of the covariance."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    inverse = np.linalg.pinv(root, 1e-7)
    shares, directions = np.linalg.eigh(inverse @ lost @ inverse.T)
    directions = root @ directions
    return (directions * shares.clip(0, _MOST_LOST)) @ directions.T


def for_few_groups(solution: Solution, items: Iterable[Reported], groups: int) -> list[Reported]:
    """What is known of detection comes from the spread of few groups, as with a sample variance."""
    size, quantile = len(solution.detection_coefficients), quantile_95(groups)
    return [
        item._replace(row=with_link_se(item.row, item.row.link_se, quantile))
        if item.gradient[:size].any()
        else item
        for item in items
    ]


def group_rows(
    solution: Solution, maximum: Maximum, options: FitOptions, groups: int
) -> Iterator[Estimate]:
    reported = for_few_groups(solution, estimate_rows(solution, options), groups)
    densities = [item for item in reported if item.row.parameter == "D"]
    yield from (item.row for item in densities)
    yield from (_of_groups(item, solution, maximum, options) for item in densities)
    yield from (item.row for item in reported if item.row.parameter != "D")
    point, axes = (Point.of(v, solution) for v in (maximum.point, np.eye(len(maximum.point))))
    se = maximum.variance.se
    root, angle = abs(point.root_excess), math.asin(abs(math.sin(point.angle)))
    yield _bounded(
        "group_size", root, se(axes.root_excess), math.inf, lambda r: 1 + r * r, "animals"
    )
    yield _bounded("cohesion", angle, se(axes.angle), math.pi / 2, math.sin, "0 to 1")
    yield Estimate(parameter="groupmates", estimate=point.groupmates, unit="animals")
    if point.root_dispersion is not None:
        spread = abs(point.root_dispersion), se(axes.root_dispersion)
        yield _bounded("size_dispersion", *spread, math.inf, lambda r: r * r, "1 / shape")


def _of_groups(
    density: Reported, solution: Solution, maximum: Maximum, options: FitOptions
) -> Estimate:
    point, axes = (Point.of(v, solution) for v in (maximum.point, np.eye(len(maximum.point))))
    gradient = np.pad(density.gradient, (0, len(maximum.point) - len(density.gradient)))
    gradient -= axes.root_excess * 2 * point.root_excess / point.mean_size
    variance = maximum.variance.se(gradient) ** 2
    if options.distribution == "fixed":  # which fixes the number of groups only in part
        lost = _lost(solution, maximum, of_groups=True)
        variance -= min(float(density.gradient @ lost @ density.gradient), _MOST_LOST * variance)
    estimate = density.row.estimate / point.mean_size
    # The animals seen are a least value for D, but not for the density of their groups.
    row = replace(density.row, parameter="group_density", estimate=estimate, least=-math.inf)
    return with_link_se(row, math.sqrt(variance))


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


def bounds_reached(point: Point) -> Iterator[str]:
    if min(abs(math.sin(point.angle)), abs(math.cos(point.angle))) < _ON_BOUND:
        yield (
            f"Cohesion is estimated on its boundary, {abs(math.sin(point.angle)):.0f}. Its "
            "interval is one-sided, and the others take it as known."
        )
    if point.root_dispersion is not None and abs(point.root_dispersion) < _ON_BOUND:
        yield "Sizes vary no more than 1 + Poisson would: their dispersion is on its boundary, 0."
