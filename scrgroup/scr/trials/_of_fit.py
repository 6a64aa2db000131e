"""Which fits the methods of trials cover, and their sessions as tables."""

import math
from collections.abc import Iterator

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Session
from scrgroup.scr._estimates import log_density
from scrgroup.scr._summed_occasions import in_parts
from scrgroup.scr.habitat._cells import TILE, Cells
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import merged_cells, resolving_spacing
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS
from scrgroup.scr.observation._parameter_classes import NAIVE
from scrgroup.scr.trials._tables import TabulatedSurvey, Trials, cells_to_tabulate

NEGLIGIBLE_SHAPE = 1e-7
# Evenly along a tile, so that no cell is over about four cells from one of them.
_SAMPLED_CELLS = np.linspace(0, TILE - 1, 4).astype(np.int64)
# A Poisson total is the limit of a binomial one over ever more and shorter trials.
_TRIALS_PER_DETECTION = 50


def obstacle(model: SpatialModel) -> str | None:
    """Why an animal's trials are not independent with the same parameters, if they are not."""
    if model.observation.detector.competing:
        return "multi-catch traps"
    if any(session.deaths for session in model.data.sessions):
        return "animals that died during the survey"
    varying = [
        name for name, (source, _) in model.observation.sources.items() if source != "session"
    ]
    return f"detection that depends on {varying[0]}" if varying else None


def refuse(method: str, what: str) -> InputError:
    return InputError(
        f"{method} does not cover {what}. The cluster correction does, given group labels; so does "
        "the bootstrap correction, given a group size and cohesion (--group-size, --cohesion)"
    )


def only_class(model: SpatialModel, session: int) -> int:
    """The one class of parameter values in a session, where there is no ``obstacle``."""
    on = model.data.sessions[session].detectors.ever_on.argmax()
    return int(model.observation.sessions[session].classes_at(0, 0, NAIVE)[on])


def tabulate_fit(solution: Solution, method: str) -> list[TabulatedSurvey]:
    """On cells that are only as fine as the most detected animal calls for."""
    model = solution.model
    if what := obstacle(model):
        raise refuse(method, what)
    results = []
    for index, session in enumerate(model.data.sessions):
        detection = solution.detection.of(only_class(model, index))
        most = np.bincount(session.detections[:, 0]).max(initial=1)
        cells = solution.likelihood.cells[index]
        (cells,) = merged_cells([cells], 1.8 * resolving_spacing(detection, most)) or [cells]
        cells = cells_to_tabulate(cells, session.detectors, model.curve)
        reach = detection.horizon(NEGLIGIBLE_SHAPE)
        detectors = session.detectors
        if session.summed and model.data.detector == "count":
            detectors = in_parts(detectors, max(_TRIALS_PER_DETECTION * most, detectors.occasions))
        trials = Trials(
            detectors,
            cells.tiles,
            radius(session, cells, reach, np.arange(len(session.animals))),
        )
        detector = DETECTOR_KINDS["proximity"] if session.summed else model.observation.detector
        density = _log_density(solution, index, cells)
        results.append(TabulatedSurvey(trials, detection, detector, density, summed=session.summed))
    return results


def radius(session: Session, cells: Cells, reach: float, units: Ints) -> float:
    """At least ``reach``, and enough that some habitat is near all the detectors of each unit."""
    if not session.animals:
        return reach
    unit, places = units[session.visits[:, 0]], session.detectors.xy[session.visits[:, 1]]
    low, high = np.full((unit.max() + 1, 2), np.inf), np.full((unit.max() + 1, 2), -np.inf)
    np.minimum.at(low, unit, places)
    np.maximum.at(high, unit, places)
    span = np.hypot(*(high - low)[unit].T).max()
    used = session.detectors.xy[session.animals_per_detector > 0]
    return max(reach, span / 2 + reach / 2 + max(_gaps(used, cells)))


def _gaps(places: Floats, cells: Cells) -> Iterator[float]:
    """Roughly, how far from any habitat the detectors with detections lie."""
    x, y = (values[:, _SAMPLED_CELLS].ravel() for values in (cells.tiles.x, cells.tiles.y))
    for part in np.array_split(places, 1 + len(places) * len(x) // 1_000_000):
        nearest = ((part[:, :1] - x) ** 2 + (part[:, 1:] - y) ** 2).min(axis=1).max()
        yield max(math.sqrt(nearest) - 4 * cells.spacing, 0.0)


def _log_density(solution: Solution, session: int, cells: Cells) -> Floats | float:
    if solution.conditional:
        return max(log_density(solution, session)[0], -300.0)
    split, coefficients = solution.likelihood.split, solution.coefficients
    over_space = coefficients[len(solution.detection_coefficients) : split]
    return solution.log_level(session) + np.einsum("q,tqc->tc", over_space, cells.tiles.covariates)
