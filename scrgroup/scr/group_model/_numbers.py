"""The number of animals present, as predicted from the groups seen."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import link_se_of, with_link_se
from scrgroup.scr._estimates import Reported
from scrgroup.scr._places import Place
from scrgroup.scr._present import with_animals_seen
from scrgroup.scr.group_model._likelihood import GroupLikelihood, Point, Sighted, log_size_chances
from scrgroup.scr.group_model._search import Found, cells_for
from scrgroup.scr.likelihood._solution import Solution

_STEP = 1e-4


class Present(NamedTuple):
    """Given the coefficients: that each group seen lives in a region, and all of its animals."""

    inside: Floats
    mean: float
    variance: float


def present(
    likelihood: GroupLikelihood, whole: Sighted, region: Sighted, coefficients: Floats
) -> Present:
    point, count = Point.of(coefficients, likelihood.ordinary), likelihood.sizes
    detection = likelihood.ordinary.model.observation.detection(coefficients)
    log_sizes, sizes = log_size_chances(point, count), np.arange(1, count + 1)
    anywhere = whole.tables(point, detection, count)[0] + log_sizes
    log_chances, areas = region.tables(point, detection, count)
    # By group and size: the chance of being of that size, and inside.
    chances = log_chances + log_sizes
    if len(chances):
        totals = np.maximum(logsumexp(anywhere, axis=1), logsumexp(chances, axis=1))
        chances = np.exp(chances - totals[:, None])
    means = chances @ sizes
    cells = region.cells
    never_seen = np.maximum(cells.areas @ np.exp(cells.covariates @ point.over_space) - areas, 0)
    never_seen *= np.exp(region.log_group_level(point) + log_sizes)
    variance = (chances @ sizes**2 - means**2).sum() + never_seen @ sizes**2
    return Present(chances.sum(axis=1), means.sum() + never_seen @ sizes, variance)


def predicted(solution: Solution, found: Found, place: Place, expected: Reported) -> Reported:
    session = place.session
    likelihood, point = found.likelihood, found.maximum.point
    likelihood.prepare(point)
    whole = region = likelihood.sessions[session]
    if place.mask is not None:
        # A ratio of sums over different cells needs them finer than the likelihood does.
        whole, region = (
            Sighted(
                solution,
                session,
                likelihood.groups[session],
                cells_for(solution, session, mask, found.spacing / 1.5),
                likelihood.reach,
            )
            for mask in (solution.masks[session], place.mask)
        )
    here = present(likelihood, whole, region, point)
    moved = [present(likelihood, whole, region, p).mean for p in point + _STEP * np.eye(len(point))]
    gradient = (np.array(moved) - here.mean) / _STEP
    variance = here.variance + found.maximum.variance.se(gradient) ** 2
    missed = max(here.mean - float(here.inside @ whole.seen), 0.0)
    row = with_animals_seen(expected.row, here.inside, whole.seen, missed)
    return expected._replace(row=_with_se(row, math.sqrt(max(variance, 0))))


def _with_se(row: Estimate, se: float) -> Estimate:
    """Lognormal in the excess over its floor."""
    excess = row.estimate - row.floor
    if excess <= 0 and row.floor and math.isfinite(se):  # none can have been missed
        return replace(row, se=se, lower=row.floor, upper=row.floor, link_se=0.0)
    return with_link_se(row, link_se_of(excess, se, "log") if excess > 0 else math.nan)
