"""The group estimator: density, group size and cohesion from labelled groups."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Status
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Ints
from scrgroup.inference._comparison import information_criteria
from scrgroup.inference._intervals import Z_95, from_link, quantile_95, wald, with_link_se
from scrgroup.inference._optimise import Maximum
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimator import (
    SpatialEstimator,
    fit_model,
    search_warnings,
    status_of,
    step_warning,
)
from scrgroup.scr._group_labels import group_indices, unlabelled_warning
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._summed_occasions import require_timing
from scrgroup.scr.corrections._fitted_model import few_groups_warning
from scrgroup.scr.group_model._likelihood import LARGEST_GROUP, Point, search
from scrgroup.scr.likelihood._solve import check_estimable
from scrgroup.scr.observation._detection import Detection, unit_of

_ON_BOUND = 0.01  # in the angle, or in a root
# The share of a variance that a fixed N may take. Where all were seen it would take the whole, and
# leave an interval of no width, or by rounding a negative variance.
_MOST_LOST = 0.99


def group_rows(ordinary: SpatialFit, maximum: Maximum, groups: int) -> Iterator[Estimate]:
    units, curve, se = ordinary._options.units, ordinary._options.curve, maximum.variance.se
    point, axes = (
        Point.of(values, curve) for values in (maximum.point, np.eye(len(maximum.point)))
    )
    excess = point.root_excess**2
    groupmates = excess + excess * (1 + point.dispersion * excess) / (1 + excess)
    density, variance = math.exp(point.log_density), se(axes.log_density) ** 2
    by_groups = axes.log_density - axes.root_excess * 2 * point.root_excess / (1 + excess)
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
        link_se = math.sqrt(link_variance - min(fixed * lost, _MOST_LOST * link_variance))
        yield wald(name, value * units.area, link_se, "log", unit=units.density_name)
    # What is known of detection comes from the spread of few groups, as with a sample variance.
    quantile = quantile_95(groups)
    parts = curve.parameters, curve.links, point.detection, axes.detection
    for name, link, value, axis in zip(*parts, strict=True):
        unit = unit_of(name, units.length_name)
        row = Estimate(parameter=name, estimate=from_link(value, link), link=link, unit=unit)
        yield with_link_se(row, se(axis), quantile)
    root, angle = abs(point.root_excess), math.asin(abs(math.sin(point.angle)))
    yield _bounded(
        "group_size", root, se(axes.root_excess), math.inf, lambda r: 1 + r * r, "animals"
    )
    yield _bounded("cohesion", angle, se(axes.angle), math.pi / 2, math.sin, "0 to 1")
    yield Estimate(parameter="groupmates", estimate=groupmates, unit="animals")
    if point.root_dispersion is not None:
        spread = abs(point.root_dispersion), se(axes.root_dispersion)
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


def bounds_reached(point: Point) -> Iterator[str]:
    if min(abs(math.sin(point.angle)), abs(math.cos(point.angle))) < _ON_BOUND:
        yield (
            f"Cohesion is estimated on its boundary, {abs(math.sin(point.angle)):.0f}. Its "
            "interval is one-sided, and the others take it as known."
        )
    if point.root_dispersion is not None and abs(point.root_dispersion) < _ON_BOUND:
        yield "Sizes vary no more than 1 + Poisson would: their dispersion is on its boundary, 0."


class GroupEstimator(SpatialEstimator):
    """The exact likelihood of labelled groups: density, group size and cohesion."""

    kind = "group"
    scope = "scr"
    described = (
        "Density, group size and cohesion were estimated by the likelihood of whole groups, whose "
        "members share an activity centre and detections as in Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)
    assumes_independence = False

    sizes: Literal["poisson", "negative-binomial"] = "poisson"

    @property
    def label(self) -> str:
        return "group" if self.sizes == "poisson" else f"group: {self.sizes}"

    def fit_survey(self, data: SpatialData, options: FitOptions) -> SpatialFit:
        check_estimable(data)
        require_timing(data, "the group estimator")
        groups = [
            np.unique(g, return_inverse=True)[1] for g in group_indices(data, "the group estimator")
        ]
        ordinary = fit_model(data, options)
        _check_covered(ordinary, groups)
        if max(np.bincount(part).max(initial=1) for part in groups) == 1:
            return _all_alone(ordinary)
        maximum, about_mask = search(ordinary, groups, dispersed=self.sizes != "poisson")
        count = sum(len(np.unique(part)) for part in groups)
        point = Point.of(maximum.point, options.curve)
        bounds = list(bounds_reached(point))
        rows = list(group_rows(ordinary, maximum, count))
        rows += _numbers(ordinary, rows[0])
        if not maximum.converged:
            rows = [replace(row, se=math.nan, lower=math.nan, upper=math.nan) for row in rows]
        facts: dict[str, Any] = {
            "converged": maximum.converged,
            "loglik": maximum.value,
            "n_parameters": len(maximum.point),
        }
        facts |= information_criteria(maximum.value, len(maximum.point), count)
        facts |= {"model": f"groups of 1 + {self.sizes}", "likelihood": "group", "coefficients": []}
        return replace(
            ordinary,
            estimator="group",
            estimates=tuple(rows),
            status=status_of(maximum, on_bound=bool(bounds)),
            diagnostics={**ordinary.diagnostics, **facts},
            notes=(
                *ordinary.masks[0].notes,
                _ASSUMPTIONS,
                *([_NO_REALISED_N] if rows[-1].parameter == "N_expected" else []),
            ),
            warnings=(
                *search_warnings(maximum, rows),
                *step_warning(Detection.from_links(options.curve, point.detection)),
                *bounds,
                *few_groups_warning(count),
                *unlabelled_warning(data),
                *ordinary._about_habitat,
                *about_mask,
            ),
        )


_ASSUMPTIONS = (
    "The group estimator takes the labels as right, each group as having one activity centre, and "
    "its members as equally detectable. Its group size counts members that were never seen. Its "
    "intervals allow for grouping, but scattered centres or wrong labels bias its sigma upwards."
)


_NO_REALISED_N = (
    "N_expected is D times the area. For the number that were there during the survey, use the scr "
    "estimator."
)


def _numbers(ordinary: SpatialFit, density: Estimate) -> Iterator[Estimate]:
    """The expected number, wherever the ordinary fit gives one."""
    for row in (row for row in ordinary.estimates if row.parameter == "N_expected"):
        number = row.estimate * density.estimate / ordinary.estimate("D").estimate
        yield with_link_se(replace(row, estimate=number), density.link_se)


def _check_covered(ordinary: SpatialFit, groups: list[Ints]) -> None:
    model = ordinary._solution.model
    formulas = [str(formula) for formula in model.formulas.values() if formula.variables]
    for covered, what in (
        (not model.observation.detector.competing, "multi-catch traps"),
        (not any(s.deaths for s in model.data.sessions), "animals that died during the survey"),
        (not formulas and not model.has_effects, f"the model {model}"),
        (not model.conditional, "the conditional likelihood"),
    ):
        if not covered:
            raise InputError(
                f"the group estimator does not cover {what}. The scr estimator does, with the "
                "pairwise or the cluster correction"
            )
    if (most := max(np.bincount(part).max(initial=0) for part in groups)) > LARGEST_GROUP / 2:
        raise InputError(
            f"a group of {most} is too large for the group estimator; use the cluster correction"
        )


def _all_alone(ordinary: SpatialFit) -> SpatialFit:
    """The likelihood is then greatest for groups of one, where it is the ordinary likelihood."""
    density = ordinary.estimate("D")
    # With no groupmate among n groups, the likelihood falls as exp(-n excess p), for a member's
    # chance p of being seen given that another was. Its least value gives the widest limit.
    seen = sum(ordinary._solution.likelihood.counts)
    chance = ordinary.diagnostics["effective_area"][0] / ordinary.diagnostics["mask"]["area"]
    upper = 1 + Z_95**2 / 2 / (seen * chance)
    size = Estimate(parameter="group_size", estimate=1.0, lower=1.0, upper=upper, unit="animals")
    rows = (*ordinary.estimates, replace(density, parameter="group_density"), size)
    warning = (
        "No two animals share a label, so group size is on its bound of 1, cohesion cannot be "
        "estimated, and this is the ordinary fit."
    )
    status: Status = "unconverged" if ordinary.status == "unconverged" else "boundary"
    return replace(ordinary, estimator="group", estimates=rows, status=status).extended(
        warnings=[warning]
    )
