"""Simulate new surveys from a fitted model, and fit it to them again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.dependence._correlations import Independent
from scrgroup.dependence._sizes import Solitary
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._estimates import cell_densities
from scrgroup.scr._summed_occasions import in_parts
from scrgroup.scr.likelihood._detector_effects import effect_indices
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import check_estimable, pilot_estimates, solve
from scrgroup.scr.observation._animal_classes import LATENT, UNKNOWN, as_recorded, drawn_classes
from scrgroup.scr.observation._detector_types import lifespans
from scrgroup.scr.simulation._population import Hazards, Population, survey

_MOST_PARTS = 100
_RUNAWAY = 1000  # animals in the habitat for each that was seen


class Resurvey(NamedTuple):
    data: SpatialData
    centres: tuple[Floats, ...]  # of every animal, by session


class _Grouping(NamedTuple):
    aggregation: Aggregation
    cohesion: Cohesion
    same_class: float


def simulate_from(
    solution: Solution,
    fixed: bool,
    rng: np.random.Generator,
    aggregation: Aggregation | None = None,
    cohesion: Cohesion | None = None,
    same_class: float = 0.0,
) -> Resurvey:
    """The same sessions, detectors and effort, with new animals in the mask's cells."""
    data = solution.model.data
    grouping = _Grouping(aggregation or Solitary(), cohesion or Independent(), same_class)
    factors = _detector_factors(solution, rng)
    sessions = (_session(solution, s, own, fixed, grouping, rng) for s, own in enumerate(factors))
    surveys, centres = zip(*sessions, strict=True)
    return Resurvey(SpatialData(sessions=surveys, detector=data.detector, crs=data.crs), centres)


def refit(data: SpatialData, original: Solution) -> Solution | None:
    """The same model on the same masks, unless these data cannot support it."""
    curve = original.model.curve
    try:
        check_estimable(data)
        model = SpatialModel(data, curve, str(original.model), original.model.likelihood)
    except (FitError, InputError):  # a small sample may lack a level that the model needs
        return None
    form, pilot = original.likelihood.form, pilot_estimates(data, curve)
    try:
        solution = solve(model, original.masks, form, pilot, density=original.density)
    except FitError:
        return None
    return solution if solution.maximum.converged else None


def _detector_factors(solution: Solution, rng: np.random.Generator) -> Sequence[Floats | float]:
    """By session, on each detector's hazard. Any random effects are drawn anew."""
    if not solution.model.has_effects:
        return [1.0] * len(solution.masks)
    indices = effect_indices(solution.model.data)
    effects = solution.coefficients[-1] * rng.normal(size=max(map(np.max, indices)) + 1)
    return [np.exp(effects[index]) for index in indices]


def _session(
    solution: Solution,
    index: int,
    factors: Floats | float,
    fixed: bool,
    grouping: _Grouping,
    rng: np.random.Generator,
) -> tuple[Session, Floats]:
    aggregation, cohesion, same_class = grouping
    model, cells = solution.model, solution.likelihood.cells[index]
    original = model.data.sessions[index]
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
    variants = drawn_classes(expected.sum(axis=1) / total, groups.index, same_class, rng)
    centres = cells.xy[cell][groups.index]
    centres = centres + rng.normal(scale=aggregation.spread, size=centres.shape)
    population = Population(groups, centres, _traits(solution, index, variants, rng))
    detectors = original.detectors
    if original.summed and model.data.detector == "count":
        # Groupmates share an occasion's count, not a whole survey's.
        detectors = in_parts(detectors, min(math.ceil(detectors.effort.max()), _MOST_PARTS))
    session, _ = survey(
        population,
        detectors,
        model.data.detector,
        lambda animals, squares: _hazards(solution, index, variants[animals], squares, factors),
        cohesion,
        rng,
    )
    session = _with_deaths(session, original._removal, rng) if original.deaths else session
    kept = {name: getattr(original, name) for name in ("name", "overlaid", "session_covariates")}
    return replace(session, groups=(), **kept), centres


def _traits(
    solution: Solution, index: int, variants: Ints, rng: np.random.Generator
) -> dict[str, Column]:
    """The covariates that these animals would be recorded with."""
    model, original = solution.model, solution.model.data.sessions[index]
    profiles, own = np.divmod(variants, model.classes.count)
    examples = np.unique(model.observation.sessions[index].animal_profiles, return_index=True)[1]
    traits = {
        key: original.covariates[key][examples[profiles]]
        for key in model.observation.animal_covariates.values()
        if key in original.covariates
    }
    recorded = as_recorded(model.classes.codes[own], model.classes.recorded(original), rng)
    for variable, codes in zip(model.classes.variables, recorded.T, strict=True):
        if variable.key != LATENT:
            traits[variable.key] = column = variable.levels[codes]
            column[codes == UNKNOWN] = None if column.dtype == object else np.nan
    return traits


def _with_deaths(session: Session, removal: float, rng: np.random.Generator) -> Session:
    animals, occasions, _ = session.detections.T
    ends = lifespans(animals, occasions, removal, longest := session.detectors.occasions + 1, rng)
    deaths = {animal: end - 1 for animal, end in enumerate(ends.tolist()) if end < longest}
    return replace(session, detections=session.detections[occasions < ends[animals]], deaths=deaths)


def _hazards(
    solution: Solution, index: int, variants: Ints, squares: Floats, factors: Floats | float
) -> Hazards:
    classes, detection = solution.model.observation.sessions[index], solution.detection
    if classes.classes.size == 1:
        constant = detection.of(classes.classes.item()).hazard(squares) * factors
        return lambda occasion, visited: constant

    def hazards(occasion: int, visited: Bools) -> Floats:
        return detection.of(classes.after(variants, occasion, visited)).hazard(squares) * factors

    return hazards
