"""The number of animals: that expected, and that present, as predicted from the groups seen."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import link_se_of, with_link_se
from scrgroup.scr._estimates import SURELY_ALL, abundance_rows, has_own_density, region_mask
from scrgroup.scr._options import FitOptions
from scrgroup.scr.group_model._likelihood import GroupLikelihood, Point, Sighted, log_size_chances
from scrgroup.scr.group_model._search import Found, cells_for
from scrgroup.scr.likelihood._solution import Solution

_STEP = 1e-4
_SAME_AREA = 1e-6


class Present(NamedTuple):
    """Given the coefficients: the animals seen that live in a region, and all of its animals."""

    seen: float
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
    return Present(whole.seen @ chances.sum(axis=1), means.sum() + never_seen @ sizes, variance)


def number_rows(solution: Solution, found: Found, options: FitOptions) -> Iterator[Estimate]:
    for item in abundance_rows(solution, options):
        if item.row.parameter == "N_expected":
            yield item.row
            yield _realised(solution, found, options, item.session, item.row)


def _realised(
    solution: Solution, found: Found, options: FitOptions, session: int, expected: Estimate
) -> Estimate:
    likelihood, point = found.likelihood, found.maximum.point
    likelihood.prepare(point)
    whole = region = likelihood.sessions[session]
    if options.region is not None:
        # A ratio of sums over different cells needs them finer than the likelihood does.
        whole, region = (
            Sighted(
                solution,
                session,
                likelihood.groups[session],
                cells_for(solution, session, mask, found.spacing / 1.5),
                likelihood.reach,
            )
            for mask in (solution.masks[session], region_mask(solution, options, session))
        )
    here = present(likelihood, whole, region, point)
    moved = [present(likelihood, whole, region, p).mean for p in point + _STEP * np.eye(len(point))]
    gradient = (np.array(moved) - here.mean) / _STEP
    variance = here.variance + found.maximum.variance.se(gradient) ** 2
    row, count = replace(expected, parameter="N_realised", estimate=here.mean), whole.seen.sum()
    if count - here.seen < SURELY_ALL:
        row = replace(row, estimate=count + max(here.mean - here.seen, 0.0), floor=float(count))
    return _with_se(row, math.sqrt(max(variance, 0)))


def _with_se(row: Estimate, se: float) -> Estimate:
    """Lognormal in the excess over its floor."""
    excess = row.estimate - row.floor
    if excess <= 0 and row.floor and math.isfinite(se):  # none can have been missed
        return replace(row, se=se, lower=row.floor, upper=row.floor, link_se=0.0)
    return with_link_se(row, link_se_of(excess, se, "log") if excess > 0 else math.nan)


def with_fixed_number(
    rows: Iterable[Estimate], solution: Solution, options: FitOptions
) -> list[Estimate]:
    """A fixed N in the habitat is both the expected number and the number present."""
    rows = list(rows)
    if options.distribution != "fixed":
        return rows
    places = [index for index, row in enumerate(rows) if row.parameter == "N_expected"]
    for session, index in enumerate(places):
        expected, realised = rows[index : index + 2]
        habitat = solution.masks[session]
        region = habitat if options.region is None else region_mask(solution, options, session)
        share, floor = region.area / habitat.area, realised.floor
        if floor < solution.likelihood.counts[session] or share < 1 - _SAME_AREA:
            continue
        if share > 1 + _SAME_AREA:  # a region that goes beyond the buffer
            rows[index] = replace(
                expected, lower=max(expected.lower, min(floor, expected.estimate))
            )
            continue
        if not has_own_density(solution) and expected.estimate > floor:
            # Sessions that share a coefficient tell of each other's N.
            realised = _with_se(replace(realised, estimate=expected.estimate), expected.se)
        rows[index : index + 2] = replace(realised, parameter="N_expected"), realised
    return rows
