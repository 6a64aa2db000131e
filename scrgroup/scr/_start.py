"""Starting values, from the spread and the number of each animal's detections."""

import math
from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import FitError
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import to_link
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._detection import DetectionFunction, squared_distances
from scrgroup.scr._model import SpatialModel

_SAMPLED_ANIMALS = 300


@dataclass(frozen=True)
class Pilot:
    intercept: float
    sigma: float
    most_detections: int

    def coefficients(self, model: SpatialModel) -> Floats:
        start = np.zeros(model.detection.matrix.shape[1])
        start[0] = to_link(self.intercept, model.function.link)
        start[len(model.detection.intercept.names)] = math.log(self.sigma)
        return start


def check_estimable(data: SpatialData) -> None:
    if not any(session.animals for session in data.sessions):
        raise FitError("no animals", "no animal was detected, so nothing can be estimated")
    if not any(len(session.moves) for session in data.sessions):
        raise FitError(
            "no spatial recaptures",
            "no animal was detected at two places, so sigma cannot be estimated, and nor can "
            "density. Detectors may be too far apart for this species, or the survey too short",
        )


def pilot_estimates(data: SpatialData, function: DetectionFunction) -> Pilot:
    sessions = [session for session in data.sessions if session.animals]
    counts = [np.bincount(session.detections[:, 0]) for session in sessions]
    centres = [_centres(*pair) for pair in zip(sessions, counts, strict=True)]
    scatter = sum(
        ((s.detectors.xy[s.detections[:, 2]] - xy[s.detections[:, 0]]) ** 2).sum()
        for s, xy in zip(sessions, centres, strict=True)
    )
    animals, detections = sum(map(len, counts)), sum(len(s.detections) for s in sessions)
    # Per coordinate, the half-normal's variance is sigma squared and the exponential's thrice it.
    sigma = math.sqrt(scatter / (2 * (detections - animals)) / (1 if function.gaussian else 2.5))
    exposure = np.concatenate(
        [_exposure(s, xy, function, sigma) for s, xy in zip(sessions, centres, strict=True)]
    )
    hazard = _poisson_mean(detections / animals) / exposure.mean()
    intercept = hazard if function.on_hazard else min(-math.expm1(-hazard), 0.8)
    return Pilot(intercept, sigma, max(int(count.max()) for count in counts))


def _centres(session: Session, counts: np.ndarray) -> Floats:
    animal, _, detector = session.detections.T
    sums = [np.bincount(animal, coordinate) for coordinate in session.detectors.xy[detector].T]
    return np.column_stack(sums) / counts[:, None]


def _exposure(session: Session, xy: Floats, function: DetectionFunction, sigma: float) -> Floats:
    sample = xy[:: math.ceil(len(xy) / _SAMPLED_ANIMALS)]
    shape = function.shape(squared_distances(sample, session.detectors.xy), sigma)
    return shape @ session.detectors._total_effort + 1e-3


def _poisson_mean(mean_if_seen: float) -> float:
    """The mean of a Poisson count whose mean, given that it is above zero, is this."""
    mean = mean_if_seen
    for _ in range(6):
        mean -= (mean + mean_if_seen * math.expm1(-mean)) / (1 - mean_if_seen * math.exp(-mean))
    return mean
