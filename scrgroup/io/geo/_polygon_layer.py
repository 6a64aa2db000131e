"""Habitat covariates from the attributes of polygons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.geo._alignment import Move, move_onto_layer
from scrgroup.io.geo._features import read_attributed
from scrgroup.io.geo._layer_parts import chosen_names, spanned
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._numbers import drop_codes
from scrgroup.io.tables._table import Table
from scrgroup.scr.habitat._layers import HabitatLayer, Sample
from scrgroup.scr.habitat._mask import Mask

_SLIVERS = 0.01  # the share of cells that may lie where polygons were drawn over each other


def read_polygon_layer(
    file: Path, part: str | None, name: str | None, crs: str | None, report: Report
) -> "PolygonLayer":
    source = str(file)
    shapes, attributes, own = read_attributed(file, part)
    kept = np.flatnonzero(np.nan_to_num(shapely.area(shapely.convex_hull(shapes))) > 0)
    kept = kept[shapely.get_dimensions([shapes[at] for at in kept]) == 2] if len(kept) else kept
    if not len(kept):
        raise InputError(
            f"{source} holds no polygon. Make points or lines into a raster, as of distances"
        )
    if not attributes:
        raise InputError(f"{source}: its polygons have no attributes to serve as covariates")
    if others := len(shapes) - len(kept):
        report.note(f"{source}: {counted(others, 'feature')} left out, not being polygons.")
    tree = shapely.STRtree([shapes[at] for at in kept])
    names = chosen_names(list(attributes), name, source)
    outline = shapely.bounds(tree.geometries).reshape(-1, 2)
    return PolygonLayer(
        source=source,
        names=tuple(names),
        tree=tree,
        attributes={new: [attributes[old][at] for at in kept] for new, old in names.items()},
        move=move_onto_layer(outline, own, crs, source, report),
    )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PolygonLayer(HabitatLayer):
    """The polygons stay in their own coordinates, to which ``move`` takes the survey's back."""

    tree: shapely.STRtree
    attributes: Mapping[str, Sequence[Any]]
    move: Move

    def _whereabouts(self) -> str:
        return spanned(shapely.bounds(self.tree.geometries).reshape(-1, 2))

    def _sample(self, name: str, mask: Mask, classes: bool) -> Sample:
        report = Report()
        report.note(f"{name} is from {self.source}: that of the polygon at each cell's centre.")
        column = self._column(name, report)
        points: Any = shapely.points(self.move.back(mask.xy))
        # This way round, each polygon is indexed once, however many corners it has.
        polygons, cells = shapely.STRtree(points).query(self.tree.geometries, "intersects")
        known = Sample(column).known[polygons]
        polygons, cells = polygons[known], cells[known]
        values = np.full(len(points), None if column.dtype == object else np.nan, column.dtype)
        first = np.unique(cells, return_index=True)[1]
        values[cells[first]] = column[polygons[first]]
        differs = values[cells] != column[polygons]
        self._check_overlaps(name, points, polygons[differs], cells[differs], report)
        return Sample(values, (*report.notes,), (*report.warnings,))

    def _column(self, name: str, report: Report) -> Column:
        entries = self.attributes[name]
        if all(entry is None or isinstance(entry, Real) for entry in entries):
            numbers = np.array([np.nan if entry is None else entry for entry in entries], float)
            drop_codes(numbers, f"{self.source}: {name!r}", report)
            return numbers
        cells = [as_text(entry).strip() for entry in entries]
        lines = range(1, len(cells) + 1)
        table = Table(source=self.source, names=(name,), columns=(cells,), lines=lines)
        return table.read_covariates([0], report)[name]

    def _check_overlaps(
        self, name: str, points: Any, polygons: Ints, cells: Ints, report: Report
    ) -> None:
        """A centre on the border between two polygons may take either's value."""
        inside = np.unique(cells[shapely.contains(self.tree.geometries[polygons], points[cells])])
        finding = (
            f"{self.source}: {len(inside):,} of {len(points):,} cells lie in polygons that overlap "
            f"and differ in {name}"
        )
        if len(inside) > _SLIVERS * len(points):
            raise InputError(f"{finding}. Cut one out of the other, so that a place has one value")
        if len(inside):
            report.note(f"{finding}; each took the first.")
