"""Simulate new surveys from a fitted model, and fit it to them again."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.dependence._correlations import Independent
from scrgroup.dependence._sizes import Solitary
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._estimates import cell_densities
from scrgroup.scr._summed_occasions import in_parts
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import check_estimable, pilot_estimates, solve
from scrgroup.scr.simulation._population import Hazards, Population, survey

_MOST_PARTS = 100
_RUNAWAY = 1000  # animals in the habitat for each that was seen


class Resurvey(NamedTuple):
    data: SpatialData
    centres: tuple[Floats, ...]  # of every animal, by session


def simulate_from(
    solution: Solution,
    fixed: bool,
    rng: np.random.Generator,
    aggregation: Aggregation | None = None,
    cohesion: Cohesion | None = None,
) -> Resurvey:
    """The same sessions, detectors and effort, with new animals in the mask's cells."""
    data, grouping = solution.model.data, (aggregation or Solitary(), cohesion or Independent())
    sessions = (
        _session(solution, index, fixed, *grouping, rng) for index in range(len(data.sessions))
    )
    surveys, centres = zip(*sessions, strict=True)
    return Resurvey(SpatialData(sessions=surveys, detector=data.detector, crs=data.crs), centres)


def refit(data: SpatialData, original: Solution) -> Solution | None:
    """The same model on the same masks, unless these data cannot support it."""
    curve = original.model.curve
    try:
        check_estimable(data)
        model = SpatialModel(data, curve, "; ".join(map(str, original.model.formulas.values())))
    except (FitError, InputError):  # a small sample may lack a level that the model needs
        return None
    form, pilot = original.likelihood.form, pilot_estimates(data, curve)
    solution = solve(model, original.masks, form, pilot, density=original.density)
    return solution if solution.maximum.converged else None


def _session(
    solution: Solution,
    index: int,
    fixed: bool,
    aggregation: Aggregation,
    cohesion: Cohesion,
    rng: np.random.Generator,
) -> tuple[Session, Floats]:
    model, cells = solution.model, solution.likelihood.cells[index]
    original, design = model.data.sessions[index], model.observation.sessions[index]
    expected = cell_densities(solution, index) * cells.areas
    if not (total := expected.sum()) > 0:
        return original, np.empty((0, 2))  # a session that the conditional likelihood found empty
    if not solution.interior and total > _RUNAWAY * max(len(original.animals), 1):
        raise FitError(
            "density ran away",
            "this fit's density has run away, as when a class of animals has no recaptures, so no "
            "survey can be simulated from it. Fit a simpler model",
        )
    groups = aggregation.divide(round(total), rng) if fixed else aggregation.populate(total, rng)
    cell = rng.choice(len(cells.xy), len(groups.sizes), p=expected.sum(axis=0) / total)
    profiles = rng.choice(len(expected), len(groups.index), p=expected.sum(axis=1) / total)
    centres = cells.xy[cell][groups.index]
    centres = centres + rng.normal(scale=aggregation.spread, size=centres.shape)
    examples = np.unique(design.animal_profiles, return_index=True)[1]
    traits = {
        key: original.covariates[key][examples[profiles]]
        for key in model.observation.animal_covariates.values()
        if key in original.covariates
    }
    population = Population(groups, centres, traits)
    detectors = original.detectors
    if original.summed and model.data.detector == "count":
        # Groupmates share an occasion's count, not a whole survey's.
        detectors = in_parts(detectors, min(math.ceil(detectors.effort.max()), _MOST_PARTS))
    session, _ = survey(
        population,
        detectors,
        model.data.detector,
        lambda animals, squares: _hazards(solution, index, profiles[animals], squares),
        cohesion,
        rng,
    )
    kept = {name: getattr(original, name) for name in ("name", "overlaid", "session_covariates")}
    return replace(session, groups=(), **kept), centres


def _hazards(solution: Solution, index: int, profiles: Ints, squares: Floats) -> Hazards:
    classes, detection = solution.model.observation.sessions[index], solution.detection
    if classes.classes.size == 1:
        constant = detection.of(classes.classes.item()).hazard(squares)
        return lambda occasion, visited: constant
    return lambda occasion, visited: detection.of(
        classes.after(profiles, occasion, visited)
    ).hazard(squares)
