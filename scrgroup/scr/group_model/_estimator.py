"""The group estimator: density, group size and cohesion from labelled groups."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Status
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Ints
from scrgroup.inference._comparison import information_criteria
from scrgroup.inference._intervals import Z_95, with_link_se
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import (
    coefficient_rows,
    coefficient_table,
    covariance_table,
    effective_area,
)
from scrgroup.scr._estimator import SpatialEstimator, fit_model, fit_notes, fit_warnings, status_of
from scrgroup.scr._group_labels import group_indices, unlabelled_warning
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import place_notes
from scrgroup.scr._present import number_rows
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._summed_occasions import require_timing
from scrgroup.scr.corrections._fitted_model import few_groups_warning
from scrgroup.scr.group_model._likelihood import LARGEST_GROUP, Point
from scrgroup.scr.group_model._numbers import predicted
from scrgroup.scr.group_model._rows import as_solution, bounds_reached, for_few_groups, group_rows
from scrgroup.scr.group_model._search import Found, search
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import check_estimable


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
        _check_covered(SpatialModel(data, options.curve, options.model, options.likelihood), groups)
        ordinary = fit_model(data, options)
        options = ordinary._options
        if max(np.bincount(part).max(initial=1) for part in groups) == 1:
            return _all_alone(ordinary)
        found = search(ordinary._solution, groups, dispersed=self.sizes != "poisson")
        maximum, count = found.maximum, sum(len(np.unique(part)) for part in groups)
        solution = as_solution(ordinary._solution, maximum, options)
        bounds = list(bounds_reached(Point.of(maximum.point, solution)))
        rows = list(group_rows(solution, maximum, options, count))
        if not maximum.converged:
            rows = [replace(row, se=math.nan, lower=math.nan, upper=math.nan) for row in rows]
        else:
            numbers = number_rows(
                solution, options, ordinary._places, partial(predicted, solution, found)
            )
            rows += [item.row for item in numbers]
        return replace(
            ordinary,
            estimator="group",
            estimates=tuple(rows),
            status=status_of(maximum, on_bound=bool(bounds)),
            diagnostics={**ordinary.diagnostics, **self._facts(solution, found, options, count)},
            notes=(
                *dict.fromkeys(fit_notes(solution, options, rows)),
                *place_notes(ordinary.diagnostics, options),
                _ASSUMPTIONS,
            ),
            warnings=(
                *data.warnings,
                *fit_warnings(solution, rows),
                *bounds,
                *few_groups_warning(count),
                *([_ONE_GROUP_SIZE] if solution.density.by_session else ()),
                *unlabelled_warning(data),
                *ordinary._about_habitat,
                *_mask_warning(found, options),
            ),
            _solution=solution,
            _reported=(),
        )

    def _facts(
        self, solution: Solution, found: Found, options: FitOptions, groups: int
    ) -> dict[str, Any]:
        """Those that differ from the ordinary fit's."""
        maximum, model = found.maximum, solution.model
        coefficients = for_few_groups(solution, coefficient_rows(solution, options), groups)
        if not maximum.converged:
            coefficients = [c._replace(row=with_link_se(c.row, math.nan)) for c in coefficients]
        formulas = [str(formula) for formula in model.formulas.values() if formula.variables]
        areas = (effective_area(solution, session) for session in range(len(solution.masks)))
        return {
            "converged": maximum.converged,
            "model": "; ".join([*formulas, f"groups of 1 + {self.sizes}"]),
            "likelihood": "group",
            "loglik": maximum.value,
            "n_parameters": len(maximum.point),
            "groups_seen": groups,
            **information_criteria(maximum.value, len(maximum.point), groups),
            "coefficients": coefficient_table(item.row for item in coefficients),
            "covariance": covariance_table(coefficients, solution.variance.matrix),
            "effective_area": [area / options.units.shown_area for area in areas],
        }


_ONE_GROUP_SIZE = (
    "The group estimator takes groups to be of one mean size in all sessions, so its densities "
    "follow the number of groups, and miss a change in their size. To compare sessions, use the "
    "scr estimator's D_ratio."
)
_ASSUMPTIONS = (
    "The group estimator takes the labels as right, each group as having one activity centre, and "
    "its members as equally detectable. Its group size counts members that were never seen. Its "
    "intervals allow for grouping, but scattered centres or wrong labels bias its sigma upwards."
)


def _mask_warning(found: Found, options: FitOptions) -> Iterator[str]:
    if found.too_coarse:
        yield (
            "The mask is too coarse to resolve the centres of these groups, so the estimates may "
            f"be off. Give a spacing of about {found.spacing:.2g} {options.units.length_name}."
        )


def _uncovered(model: SpatialModel) -> Iterator[str]:
    if model.observation.detector.competing:
        yield "multi-catch traps"
    if any(session.deaths for session in model.data.sessions):
        yield "animals that died during the survey"
    unlike = [
        name
        for name, (source, _) in model.observation.sources.items()
        if source in ("state", "animal", "class")
    ]
    for name in [*unlike, *(variable.name for variable in model.classes.variables)]:
        yield f"a model with {name}, since it takes a group's members to be alike"
    if model.has_effects:
        yield "the random effect (1 | detector)"
    if model.likelihood != "full":
        yield f"the {model.likelihood} likelihood"


def _check_covered(model: SpatialModel, groups: list[Ints]) -> None:
    for what in _uncovered(model):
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
    densities = [
        replace(row, parameter="group_density")
        for row in ordinary.estimates
        if row.parameter == "D"
    ]
    # With no groupmate among n groups, the likelihood falls as exp(-n excess p), for a member's
    # chance p of being seen given that another was. Its least value gives the widest limit.
    seen = sum(ordinary._solution.likelihood.counts)
    chance = ordinary.diagnostics["effective_area"][0] / ordinary.diagnostics["mask"]["area"]
    upper = 1 + Z_95**2 / 2 / (seen * chance)
    size = Estimate(parameter="group_size", estimate=1.0, lower=1.0, upper=upper, unit="animals")
    rows = (
        *ordinary.estimates,
        *densities,
        size,
    )
    warning = (
        "No two animals share a label, so group size is on its bound of 1, cohesion cannot be "
        "estimated, and this is the ordinary fit."
    )
    status: Status = "unconverged" if ordinary.status == "unconverged" else "boundary"
    return replace(ordinary, estimator="group", estimates=rows, status=status).extended(
        warnings=[warning]
    )
