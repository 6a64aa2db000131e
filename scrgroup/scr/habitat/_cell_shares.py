"""How a mask's cells are shared out among polygons, so that areas hold however coarse they are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._types import Bools, Floats
from scrgroup.scr.habitat._mask import Mask, within

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_NO_SHARE = 1e-9
# In spacings: the eight cells around one are nearer than this, and the next are further.
_ADJACENT = 1.5


def shares_in(
    mask: Mask, whole: "BaseGeometry", parts: Sequence["BaseGeometry"] = ()
) -> list[Floats]:
    """The share of each cell's habitat that lies in a polygon, and then in each of its parts.

    A cell is cut by area where the polygon's edge runs through the mask. But a mask is often made
    by keeping the cells whose centres lie in that same polygon. Its rim then stands for all the
    ground up to the edge, and cutting it would put animals outside that can only live inside. So
    a cell of the rim counts whole if its centre, and those of all its neighbours, lie inside.
    """
    shares = _by_area(mask, whole)
    cut = np.flatnonzero((shares > _NO_SHARE) & (shares < 1))
    at_the_end = cut[_ends_with(mask, whole, mask.xy[cut])]
    habitat = np.ones(len(shares))
    habitat[at_the_end] = shares[at_the_end]
    return [own / habitat for own in (shares, *(_by_area(mask, part) for part in parts))]


def part_of(mask: Mask, shares: Floats) -> Mask | None:
    """The mask with only these shares of its cells' habitat; None if that leaves nothing."""
    kept = shares > _NO_SHARE
    return replace(mask, share=shares * mask._shares).subset(kept) if kept.any() else None


def cell_sides(mask: Mask) -> Floats:
    """A cell that is habitat only in part is taken as a square of that area about its centre."""
    return mask.spacing * np.sqrt(mask._shares)


def _by_area(mask: Mask, shape: "BaseGeometry") -> Floats:
    import shapely

    shares = within(shape, mask.xy).astype(np.float64)
    # Widened by a little over half a diagonal, the outline holds every cell that it may cut.
    near = np.flatnonzero(within(shape.boundary.buffer(0.75 * mask.spacing), mask.xy))
    xy, halves = mask.xy[near], cell_sides(mask)[near, None] / 2
    cells: Any = shapely.box(*(xy - halves).T, *(xy + halves).T)
    shares[near] = shapely.area(shapely.intersection(cells, shape)) / shapely.area(cells)
    return np.where(shares > 1 - _NO_SHARE, 1.0, shares)


def _ends_with(mask: Mask, shape: "BaseGeometry", xy: Floats) -> Bools:
    """Whether each of these cells lacks a neighbour, and has none outside the shape."""
    from scipy.spatial import KDTree

    outside = ~within(shape, mask.xy)
    around = KDTree(mask.xy).query_ball_point(xy, _ADJACENT * mask.spacing)
    return np.array([len(own) < 9 and not outside[own].any() for own in around], np.bool_)
