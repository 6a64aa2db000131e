"""Habitat as square cells, over which centres are integrated: from polygons and from buffers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._data import ColumnUse
from scrgroup.core._distances import distances_to
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Floats, Ints, as_columns
from scrgroup.scr.habitat._cells import Cells

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


@dataclass(frozen=True, eq=False, kw_only=True)
class Mask:
    """Habitat cells of side ``spacing``, centred on ``xy``.

    ``share`` is the part of each cell that is habitat, where a boundary cuts cells. ``notes``
    says what a reader inferred, ``warnings`` what it doubts, and ``columns`` each one's role.
    """

    xy: Floats
    spacing: float
    share: Floats | None = None
    covariates: Mapping[str, Column] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: tuple[ColumnUse, ...] = ()
    _copies: int = 1  # the habitat of overlaid arrays is that of one, so many times over

    def __post_init__(self) -> None:
        object.__setattr__(self, "xy", np.ascontiguousarray(self.xy, dtype=np.float64))
        object.__setattr__(self, "covariates", as_columns(self.covariates))
        if self.xy.shape[1:] != (2,) or len(self.xy) == 0 or not np.isfinite(self.xy).all():
            raise InputError("a mask needs at least one cell, each with a finite x and y")
        if not 0 < self.spacing < np.inf:
            raise InputError(f"the mask spacing must be above 0, not {self.spacing:g}")
        for name, values in self.covariates.items():
            if len(values) != len(self.xy):
                raise InputError(f"mask covariate {name!r} needs one value for each cell")

    @cached_property
    def cell_areas(self) -> Floats:
        """The area of habitat that each cell stands for, in squared coordinate units."""
        return self.spacing**2 * self._copies * self._shares

    @property
    def _shares(self) -> Floats:
        return np.ones(len(self.xy)) if self.share is None else self.share

    @cached_property
    def _cells(self) -> Cells:
        """For uniform density. They keep their tiles, which a study's replicates then share."""
        return Cells(self.xy, self.cell_areas, np.empty((len(self.xy), 0)), self.spacing)

    @cached_property
    def _corners(self) -> Floats:
        """The least x and y of its centres, and the greatest."""
        x, y = self.xy.T
        return np.array([[x.min(), y.min()], [x.max(), y.max()]])

    @cached_property
    def area(self) -> float:
        """The area of habitat, in squared coordinate units."""
        return float(self.cell_areas.sum())

    def subset(self, kept: Bools) -> "Mask":
        """A mask of the cells at which ``kept`` is true."""
        return replace(
            self,
            xy=self.xy[kept],
            share=None if self.share is None else self.share[kept],
            covariates={name: column[kept] for name, column in self.covariates.items()},
        )

    def __repr__(self) -> str:
        return f"<Mask of {len(self.xy):,} cells, {self.spacing:g} apart>"


MOST_CELLS = 2_000_000


class TooManyCellsError(InputError):
    """A mask would pass the limit on its size."""


def check_cell_count(cells: float, spacing: float) -> None:
    if cells > MOST_CELLS:
        raise TooManyCellsError(
            f"a spacing of {spacing:g} would give about {cells:,.0f} habitat cells, and the limit "
            f"is {MOST_CELLS:,}. Is the spacing in kilometres, where the coordinates are in "
            "metres? Otherwise widen the spacing, or narrow the habitat with a buffer"
        )


@lru_cache(maxsize=32)
def polygon_mask(habitat: "BaseGeometry", spacing: float) -> Mask:
    """Cells that cover a polygon. One that its edge cuts keeps its true area and centre."""
    import shapely

    check_cell_count(habitat.area / spacing**2, spacing)
    left, bottom, right, top = habitat.bounds
    columns, rows = (math.ceil(side / spacing - 1e-9) for side in (right - left, top - bottom))
    check_cell_count(columns * rows / 20, spacing)
    xy = (np.indices((columns, rows)).reshape(2, -1).T + 0.5) * spacing + (left, bottom)
    shapely.prepare(habitat)
    share = within(habitat, xy).astype(np.float64)
    # Widened by a little over half a diagonal, the outline holds every cell that it may cut.
    near = np.flatnonzero(within(habitat.boundary.buffer(0.75 * spacing), xy))
    pieces: Any = shapely.intersection(
        shapely.box(*(xy[near] - spacing / 2).T, *(xy[near] + spacing / 2).T), habitat
    )
    share[near] = shapely.area(pieces) / spacing**2
    kept = share[near] > 1e-9
    xy[near[kept]] = shapely.get_coordinates(shapely.centroid(pieces[kept]))
    return Mask(xy=xy[share > 1e-9], spacing=spacing, share=share[share > 1e-9])


def buffer_mask(
    points: Floats, buffer: float, spacing: float, origin: Floats | None = None
) -> Mask:
    """The cells within ``buffer`` of any point, on the lattice that has a cell at ``origin``."""
    check_cell_count(math.pi * (buffer / spacing) ** 2, spacing)
    origin = points.min(axis=0) - buffer + spacing / 2 if origin is None else origin
    # Start from blocks near the points, since arrays may lie far apart in their bounding box.
    side = math.ceil(buffer / spacing / 3) + 1
    occupied = _distinct(((points - origin) // (side * spacing)).astype(np.int64))
    blocks = _distinct((occupied[:, None] + _square(7) - 3).reshape(-1, 2))
    check_cell_count(len(blocks) * side**2 / 2, spacing)
    xy = origin + (blocks[:, None] * side + _square(side)).reshape(-1, 2) * spacing
    xy = xy[distances_to(points, xy, reach=buffer * (1 + 1e-9)) < np.inf]
    check_cell_count(len(xy), spacing)
    if len(xy) == 0:
        raise InputError(f"a buffer of {buffer:g} holds no cell with a spacing of {spacing:g}")
    return Mask(xy=xy, spacing=spacing)


def buffered(points: Floats, buffer: float) -> "BaseGeometry":
    import shapely

    return shapely.union_all(shapely.buffer(shapely.points(points), buffer, quad_segs=16))


def within(habitat: "BaseGeometry", xy: Floats) -> Bools:
    import shapely

    shapely.prepare(habitat)
    return shapely.intersects_xy(habitat, xy[:, 0], xy[:, 1])


def uniform_points(habitat: "BaseGeometry", count: int, rng: np.random.Generator) -> Floats:
    left, bottom, right, top = habitat.bounds
    filled = habitat.area / ((right - left) * (top - bottom))
    points = np.empty((0, 2))
    while (missing := count - len(points)) > 0:
        tries = rng.uniform(
            (left, bottom), (right, top), (min(math.ceil(missing / filled), 10**6), 2)
        )
        points = np.concatenate([points, tries[within(habitat, tries)]])
    return points[:count]


def _square(side: int) -> Ints:
    return np.indices((side, side)).reshape(2, -1).T


def _distinct(pairs: Ints) -> Ints:
    return pairs[np.unique((pairs[:, 0] << 32) + pairs[:, 1], return_index=True)[1]]
