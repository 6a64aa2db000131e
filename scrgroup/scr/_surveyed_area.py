"""The surveyed area: the habitat near enough to a detector that its animals were sampled.

It follows from the data alone, so that every model and estimator counts animals in one place.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from scrgroup.core._distances import distances_to
from scrgroup.core._types import Bools, Floats
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr.habitat._mask import Mask, buffered
from scrgroup.scr.likelihood._solve import spread_of_detections

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# In sigmas, roughly. It leaves no holes in a grid whose detectors are two sigmas apart.
_SPREADS = 1.5


def surveyed_radius(data: SpatialData) -> float:
    """Where animals were detected very often, those from further off were well sampled too."""
    animals = sum(len(session.animals) for session in data.sessions)
    each = sum(len(session.detections) for session in data.sessions) / max(animals, 1)
    spreads = max(_SPREADS, math.sqrt(2 * math.log(max(each / 2, 1))))
    return float(f"{spreads * spread_of_detections(data):.2g}")


class SurveyedArea:
    def __init__(self, detectors: Detectors, radius: float) -> None:
        self._points, self._radius = detectors.xy[detectors.ever_on], radius

    def holds(self, xy: Floats) -> Bools:
        return self._distances(xy, 1e-9 * self._radius) <= self._radius

    def part_of(self, mask: Mask) -> Mask | None:
        """A cell that its edge cuts counts in part. None if it holds no habitat."""
        beyond = (self._distances(mask.xy, mask.spacing) - self._radius) / mask.spacing
        shares = (0.5 - beyond).clip(0, 1) * mask._shares
        return replace(mask, share=shares).subset(shares > 0) if shares.any() else None

    def outline(self) -> "BaseGeometry":
        return buffered(self._points, self._radius)

    def _distances(self, xy: Floats, margin: float) -> Floats:
        return distances_to(self._points, xy, reach=self._radius + margin)
