"""What a fit expects: density in each cell, and the number of animals at each detector."""

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._design import CAUGHT, NAIVE
from scrgroup.scr._detection import squared_distances
from scrgroup.scr._estimates import inverse_effective_areas
from scrgroup.scr._solve import Solution

_CELLS_AT_ONCE = 256
_NEGLIGIBLE_SHAPE = 1e-12


def cell_densities(solution: Solution, session: int) -> Floats:
    """Animals per squared unit, with a row for each animal profile and a column for each cell."""
    cells, likelihood = solution.likelihood.cells[session], solution.likelihood
    if solution.conditional:
        design = solution.model.detection.sessions[session]
        inverse_areas, _ = inverse_effective_areas(solution, session)
        totals = np.bincount(design.animal_profiles, inverse_areas, design.profile_count)
        return np.outer(totals, np.ones(len(cells.xy)))
    over_space = solution.coefficients[len(solution.detection_coefficients) : likelihood.split]
    return np.exp(solution.log_level(session) + cells.covariates @ over_space)[None]


def expected_counts(solution: Solution, session: int) -> Floats:
    """The expected number of distinct animals at each detector."""
    cells = solution.likelihood.cells[session]
    xy = solution.model.data.sessions[session].detectors.xy
    animals = cell_densities(solution, session) * cells.areas
    reach = solution.model.function.reach(solution.parameters[1].max(), _NEGLIGIBLE_SHAPE)
    counts = np.zeros(len(xy))
    for part in np.array_split(cells.order(), -(-len(cells.xy) // _CELLS_AT_ONCE)):
        centres = cells.xy[part]
        in_range = (xy > centres.min(axis=0) - reach) & (xy < centres.max(axis=0) + reach)
        near = np.flatnonzero(in_range.all(axis=1))
        squares = squared_distances(centres, xy[near])
        for profile, weights in enumerate(animals[:, part]):
            counts[near] += weights @ _chance_of_visit(solution, session, profile, near, squares)
    return counts


def _chance_of_visit(
    solution: Solution, session: int, profile: int, near: Ints, squares: Floats
) -> Floats:
    """The chance that an animal in each cell is ever detected at each of some detectors.

    Traps compete as they would without ``bk``, which makes that one case approximate.
    """
    model, (intercepts, sigmas) = solution.model, solution.parameters
    design = model.detection.sessions[session]
    effort = model.data.sessions[session].detectors.effort[near]
    multi = model.data.detector == "multi"
    if not (multi or design.learns or design.varies_by_occasion):
        effort = effort.sum(axis=1, keepdims=True)
    known: dict[bytes, Floats] = {}

    def chances(occasion: int, state: int) -> tuple[Floats, Floats]:
        """Of detection at each detector, and at any."""
        classes = design.classes_at(profile, occasion, state)[near]
        if (key := classes.tobytes()) not in known:
            known[key] = model.function.hazard(squares, intercepts[classes], sigmas[classes])
        hazard = known[key] * effort[:, occasion]
        total = hazard.sum(axis=1, keepdims=True) + 1e-300
        anywhere = -np.expm1(-total)
        return hazard * (anywhere / total) if multi else -np.expm1(-hazard), anywhere

    visited, never_caught = np.zeros(squares.shape), np.ones((len(squares), 1))
    for occasion in range(effort.shape[1]):
        here, anywhere = chances(occasion, NAIVE)
        once_caught = chances(occasion, CAUGHT)[0] if design.learns else here
        visited += never_caught * here + (1 - never_caught - visited) * once_caught
        never_caught *= 1 - anywhere
    return visited
