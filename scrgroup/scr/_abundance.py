"""Effective area, and the expected and realised number of animals in a region."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import link_se_of, wald, with_link_se
from scrgroup.scr._estimates import Reported, density_estimate, inverse_effective_areas, log_density
from scrgroup.scr._habitat import polygon_mask, within
from scrgroup.scr._mask import Mask
from scrgroup.scr._options import FitOptions
from scrgroup.scr._solve import Solution

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_SURELY_ALL = 0.05  # of an animal


def effective_area(solution: Solution, session: int) -> float:
    """The area whose animals, at the mean density, would number as many as are expected seen."""
    if solution.conditional:
        inverse_areas, _ = inverse_effective_areas(solution, session)
        return 1 / inverse_areas.mean() if len(inverse_areas) else math.nan
    return _expected_seen(solution, session, None)[0] / math.exp(log_density(solution, session)[0])


def abundance_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """N in the region, or else in the whole habitat."""
    sessions = solution.model.data.sessions
    for index, session in enumerate(sessions):
        at = {"session": session.name} if len(sessions) > 1 else {}
        region = None if options.region is None else _region_mask(solution, options, index)
        density = density_estimate(solution, options, index, mask=region)
        area = (region or solution.masks[index]).area / options.units.area
        expected = wald(
            "N_expected",
            density.row.estimate * area,
            density.row.link_se,
            "log",
            unit="animals",
            at=at,
        )
        yield density._replace(row=expected)
        yield density._replace(row=_realised(solution, options, index, region, expected))


def _region_mask(solution: Solution, options: FitOptions, session: int) -> Mask:
    """The region's habitat. Beyond a buffer habitat goes on, but not beyond a mask or polygon."""
    region: BaseGeometry = options.region  # type: ignore[assignment]
    mask = solution.masks[session]
    if mask._copies > 1:
        raise InputError(
            "these data overlay several arrays, so a region has no place among them; leave out "
            "--region, and multiply D by its area"
        )
    if options.masks:
        if (inside := within(region, mask.xy)).any():
            return mask.subset(inside)
    elif (habitat := region if options.habitat is None else region & options.habitat).area:
        return polygon_mask(habitat, mask.spacing)
    raise InputError("the region lies outside the habitat; are they in the same projection?")


def _realised(
    solution: Solution, options: FitOptions, session: int, region: Mask | None, expected: Estimate
) -> Estimate:
    """The detected animals whose centres lie in the region, plus those expected to be missed."""
    count, whole = solution.likelihood.counts[session], solution.masks[session]
    inside, inside_gradient = np.ones(count), np.zeros(solution.likelihood.size)
    if region is not None:
        inside, inside_gradient = _chances_inside(solution, session, region)
    seen, seen_gradient = _expected_seen(solution, session, region)
    missed = max(expected.estimate - seen, 0.0)
    row = replace(expected, parameter="N_realised", estimate=inside.sum() + missed)
    if count - inside.sum() < _SURELY_ALL:
        # Efford and Fewster (2013): take the Poisson variance of N out of the variance of E(N).
        row = replace(row, estimate=count + missed, floor=float(count))
        variance = expected.se**2 - expected.estimate
        if options.distribution == "fixed":  # the habitat's share of it was never there
            variance += expected.estimate * (region or whole).area / whole.area
    else:
        gradient = expected.estimate * log_density(solution, session, region)[1]
        gradient += inside_gradient - seen * seen_gradient
        variance = missed + float(inside @ (1 - inside)) + solution.variance.se(gradient) ** 2
        if solution.conditional and count:  # D is then no coefficient, and n varies too
            variance += missed**2 / count
    excess = row.estimate - row.floor
    known = excess > 0 and variance > 0
    return with_link_se(row, link_se_of(excess, math.sqrt(variance), "log") if known else math.nan)


def _expected_seen(solution: Solution, session: int, region: Mask | None) -> tuple[float, Floats]:
    """The expected number seen of the animals in a region, and the gradient of its log."""
    values, gradients = _log_integrals(solution, session, region)
    if solution.conditional:
        profiles = solution.model.detection.sessions[session].animal_profiles
        whole, whole_gradients = solution.log_integrals(session)
        shares = np.exp(values - whole)[profiles]
        gradient = shares @ (gradients - whole_gradients)[profiles] / max(shares.sum(), 1e-300)
        return shares.sum(), gradient
    level, split = solution.likelihood.levels[session], solution.likelihood.split
    gradient = np.concatenate([gradients[0, :split], level])
    return math.exp(values[0] + solution.log_level(session)), gradient


def _chances_inside(solution: Solution, session: int, region: Mask) -> tuple[Floats, Floats]:
    """The chance that each detected animal's centre is in the region; their sum's gradient."""
    rows = solution.model.histories[session].of_animal
    values, gradients = _log_integrals(solution, session, region)
    whole, whole_gradients = solution.log_integrals(session)
    chances = np.exp(np.minimum(values - whole, 0))[rows]
    return chances, chances @ (gradients - whole_gradients)[rows]


def _log_integrals(solution: Solution, session: int, region: Mask | None) -> tuple[Floats, Floats]:
    if region is None:
        return solution.log_integrals(session)
    cells = solution.density.cells(session, region)
    integrate = solution.model.integrator(solution.model.histories[session].terms, cells)
    return solution.split_rows(integrate(solution.coefficients))
