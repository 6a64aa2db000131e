"""The group estimator: density, group size and cohesion from labelled groups."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Status
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Ints
from scrgroup.inference._comparison import information_criteria
from scrgroup.inference._intervals import Z_95, with_link_se
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimator import SpatialEstimator, fit_model, search_warnings, status_of
from scrgroup.scr._grouped._arenas import obstacle, refuse
from scrgroup.scr._grouped._group_likelihood import (
    LARGEST_GROUP,
)
from scrgroup.scr._grouped._group_rows import bounds_reached, group_rows
from scrgroup.scr._grouped._group_search import search
from scrgroup.scr._grouped._labels import group_indices, unlabelled_warning
from scrgroup.scr._grouped._widen import few_groups_warning
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._start import check_estimable
from scrgroup.scr._sums import require_timing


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
        count, bounds = sum(len(np.unique(part)) for part in groups), list(bounds_reached(maximum))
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
                *[_NO_REALISED_N] * (rows[-1].parameter == "N_expected"),
            ),
            warnings=(
                *search_warnings(maximum, rows),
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
    what = obstacle(model) or (f"the formula {formulas[0]}" if formulas else None)
    if what or ordinary._solution.conditional:
        raise refuse("the group estimator", what or "the conditional likelihood")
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
