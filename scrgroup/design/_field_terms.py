"""A detection curve in a field worker's terms: the area of a home range, and a trap rate."""

import math

import numpy as np
from scipy.optimize import brentq

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.design._planned_survey import Survey
from scrgroup.scr.habitat._mask import polygon_mask, within
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import chance_seen

_ACTIVITY = 0.95
_RINGS, _PLACES, _DIRECTIONS = 48, 300, 4
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def home_range_area(detection: Detection) -> float:
    """The circle that holds 95% of an animal's activity, in squared coordinate units."""
    radii = detection.sigma * np.geomspace(1e-3, 1e4, 4000)
    rings = detection.shape(radii**2) * radii**2
    return (
        math.pi * float(np.interp(_ACTIVITY * rings.sum(), rings.cumsum() - rings / 2, radii)) ** 2
    )


def height_for_trap_rate(survey: Survey, trap_rate: float) -> float:
    """The g0 or lambda0 at which detectors all over the habitat average so many detections.

    It does not depend on the layout, so that moving a detector does not change the species.
    """
    if survey.detector.competing:
        raise InputError(
            "traps compete for animals, so a trap rate cannot give their g0; give --g0"
        )
    detection = survey.detection
    edges = np.append(0, np.geomspace(detection.sigma / 10, detection.horizon(1e-4), _RINGS))
    squares = (edges[1:] ** 2 + edges[:-1] ** 2) / 2
    animals = survey.density * np.pi * np.diff(edges**2) * _in_habitat(survey, np.sqrt(squares))

    def rate(height: float) -> float:
        hazard = detection.having(**{detection.curve.height: height}).hazard(squares)
        return float(animals @ (chance_seen(hazard) if survey.detector.binary else hazard))

    highest = 10.0 if detection.is_hazard else 1.0
    if not 0 < trap_rate < rate(highest):
        raise InputError(
            f"at this density and home range the trap rate must be above 0 and under "
            f"{rate(highest):.3g} detections per camera-day, not {trap_rate:g}. Divide a rate per "
            "100 camera-days by 100"
        )
    return float(brentq(lambda height: rate(height) - trap_rate, 0, highest, xtol=1e-14))


def _in_habitat(survey: Survey, distances: Floats) -> Floats:
    """The share of the land at each distance from a detector that is habitat."""
    if survey.scenario.habitat.buffer:
        return (distances <= survey.scenario.habitat.buffer).astype(np.float64)
    places = polygon_mask(survey.shape, math.sqrt(survey.shape.area / _PLACES))
    turns = _GOLDEN_ANGLE * np.arange(len(places.xy))[:, None]
    angles = turns + 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    steps = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    points = places.xy[:, None] + distances[:, None, None, None] * steps
    inside = within(survey.shape, points.reshape(-1, 2)).reshape(points.shape[:3])
    return inside.mean(axis=2) @ places.cell_areas / places.area
