"""Simulate new surveys of independent animals from a fitted model."""

from dataclasses import replace

import numpy as np

from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.dependence._aggregation import Groups
from scrgroup.dependence._correlations import Independent
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._design import CAUGHT, CAUGHT_HERE, NAIVE
from scrgroup.scr._expected import cell_densities
from scrgroup.scr._simulate import Hazards, Population, survey
from scrgroup.scr._solve import Solution


def simulate_from(solution: Solution, fixed: bool, rng: np.random.Generator) -> SpatialData:
    """The same sessions, detectors and effort, with new animals in the mask's cells."""
    data = solution.model.data
    sessions = tuple(_session(solution, index, fixed, rng) for index in range(len(data.sessions)))
    return SpatialData(sessions=sessions, detector=data.detector, crs=data.crs)


def _session(solution: Solution, index: int, fixed: bool, rng: np.random.Generator) -> Session:
    model, cells = solution.model, solution.likelihood.cells[index]
    original, design = model.data.sessions[index], model.detection.sessions[index]
    expected = cell_densities(solution, index) * cells.areas
    total = expected.sum()
    count = round(total) if fixed else rng.poisson(total)
    drawn = rng.choice(expected.size, count, p=expected.ravel() / total) if count else np.arange(0)
    profiles, cell = np.divmod(drawn, len(cells.xy))
    examples = np.unique(design.animal_profiles, return_index=True)[1]
    traits = {
        key: original.covariates[key][examples[profiles]]
        for key in model.detection.animal_covariates.values()
        if key in original.covariates
    }
    population = Population(Groups(np.ones(count, np.int64)), cells.xy[cell], traits)
    session, _ = survey(
        population,
        original.detectors,
        model.data.detector,
        lambda animals, squares: _hazards(solution, index, profiles[animals], squares),
        Independent(),
        rng,
    )
    return replace(session, name=original.name, groups=())


def _hazards(solution: Solution, index: int, profiles: Ints, squares: Floats) -> Hazards:
    design, (intercepts, sigmas) = solution.model.detection.sessions[index], solution.parameters
    hazard = solution.model.function.hazard
    if design.classes.size == 1:
        constant = hazard(squares, intercepts[design.classes.item()], sigmas[design.classes.item()])
        return lambda occasion, visited: constant

    def on_occasion(occasion: int, visited: Bools) -> Floats:
        states = np.where(visited.any(axis=1, keepdims=True) & design.learns, CAUGHT, NAIVE)
        states = np.where(visited & design.learns_place, CAUGHT_HERE, states)
        when = occasion if design.varies_by_occasion else 0
        classes = design.classes[profiles[:, None], when, design.detector_profiles, states]
        return hazard(squares, intercepts[classes], sigmas[classes])

    return on_occasion
