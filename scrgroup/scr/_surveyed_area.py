"""The surveyed area: the habitat near enough to a detector that its animals were sampled.

It follows from the data alone, so that every model and estimator counts animals in one place.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._types import Bools, Floats
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr.habitat._cell_shares import cell_sides
from scrgroup.scr.habitat._mask import Mask, buffered
from scrgroup.scr.likelihood._solve import spread_of_detections

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# In sigmas, roughly. It leaves no holes in a grid whose detectors are two sigmas apart.
_SPREADS = 1.5
# Of the radius. Over this length the area's edge is as good as straight.
_STRAIGHT = 0.25
_MOST_DIVISIONS = 64


def surveyed_radius(data: SpatialData) -> float:
    """Where animals were detected very often, those from further off were well sampled too."""
    animals = sum(len(session.animals) for session in data.sessions)
    each = sum(len(session.detections) for session in data.sessions) / max(animals, 1)
    spreads = max(_SPREADS, math.sqrt(2 * math.log(max(each / 2, 1))))
    return float(f"{spreads * spread_of_detections(data):.2g}")


class SurveyedArea:
    """The ground within a radius of a working detector, in every one of some layouts."""

    def __init__(self, layouts: Iterable[Detectors], radius: float) -> None:
        points = (layout.xy[layout.ever_on] for layout in layouts)
        self._layouts = list({own.tobytes(): own for own in points}.values())
        self._radius = radius

    @property
    def is_one_layout(self) -> bool:
        return len(self._layouts) == 1

    def holds(self, xy: Floats) -> Bools:
        return self._beyond(xy, 1e-9 * self._radius) <= 0

    def shares_of(self, mask: Mask) -> Floats:
        """Of each cell. One that the edge may cut is divided into squares, in which it is straight.

        The distance from a wide cell's centre alone says little: detectors may lie all through it.
        """
        sides = cell_sides(mask)
        beyond = self._beyond(mask.xy, mask.spacing)
        shares = (0.5 - beyond / sides).clip(0, 1)
        count = min(math.ceil(mask.spacing / (_STRAIGHT * self._radius)), _MOST_DIVISIONS)
        if count > 1:
            cut = np.flatnonzero(np.abs(beyond) < sides / math.sqrt(2))
            offsets = (np.indices((count, count)).reshape(2, -1).T + 0.5) / count - 0.5
            xy = mask.xy[cut, None] + offsets * sides[cut, None, None]
            beyond = self._beyond(xy.reshape(-1, 2), mask.spacing).reshape(len(cut), count**2)
            shares[cut] = (0.5 - beyond * count / sides[cut, None]).clip(0, 1).mean(axis=1)
        return shares

    def outline(self) -> "BaseGeometry":
        import shapely

        return shapely.intersection_all([buffered(own, self._radius) for own in self._layouts])

    def _beyond(self, xy: Floats, margin: float) -> Floats:
        """How far outside each place lies: negative inside, and infinite from the margin on."""
        reach = self._radius + margin
        distances = [distances_to(points, xy, reach=reach) for points in self._layouts]
        return np.max(distances, axis=0) - self._radius
