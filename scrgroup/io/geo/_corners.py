"""Polygons from a table of their corners, as secr and a GIS export them."""

from itertools import groupby

import numpy as np
import shapely
from shapely import Polygon

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, quoted
from scrgroup.io.geo._coordinates import read_points
from scrgroup.io.geo._projection import WGS84
from scrgroup.io.survey._roles import MASK_ROLES, Reading
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import ColumnFinder
from scrgroup.io.tables._table import Table, read_table

_NOT_CELLS = "a table of cells goes with --mask"
_AXES = {role: MASK_ROLES[role] for role in ("x", "y", "longitude", "latitude")}


def read_corners(
    path: FilePath, report: Report
) -> tuple[list[Polygon], dict[str, list[str]], str | None]:
    """The polygons, their labels by column, and their system if the axes are named as degrees."""
    reading = Reading(finder=ColumnFinder(None, _AXES), report=report)
    table = read_table(path, is_name=reading.finder.is_name, fits=reading.has_points, report=report)
    if len(table) < 3 or len(table.columns) < 2:
        raise InputError(
            f"{table.source} holds no polygon as GeoJSON, WKT or three or more rows of x and y; "
            + _NOT_CELLS
        )
    roles = reading.roles(table, _AXES) if table.names else _unnamed_axes(table)
    if len(roles) < 2:
        raise InputError(f"{table.where()}: a polygon's corners need columns called x and y")
    points = read_points(table, roles, reading)
    if points is None or report.problems:
        raise InputError(*report.problems)
    others = [column for column in range(len(table.columns)) if column not in points.columns]
    labels = [column for column in others if _labels_polygons(table, column)]
    if unused := [table.label(column) for column in others if column not in labels]:
        report.note(f"{table.source}: corners were joined row by row; {quoted(unused)} not used.")
    keys = [tuple(table.columns[column][row] for column in labels) for row in range(len(table))]
    runs = [
        rows
        for _, run in groupby(range(len(table)), keys.__getitem__)
        for rows in _closed_runs(points.xy, list(run))
    ]
    polygons = _with_holes(
        [_polygon(table, points.xy, rows) for rows in runs], table.source, report
    )
    named = {table.label(c): [table.columns[c][runs[at][0]] for at in polygons] for c in labels}
    return [*polygons.values()], named, WGS84 if points.degrees else None


def _labels_polygons(table: Table, column: int) -> bool:
    """Whether its values come in runs that are each long enough to be a polygon."""
    return all(len(list(run)) >= 3 for _, run in groupby(table.columns[column]))


def _unnamed_axes(table: Table) -> dict[str, int]:
    """x and y stand side by side, beside at most a polygon's label or a corner's number."""

    def is_label(column: int) -> bool:
        cells = list(table.columns[column])
        numbers = [[str(n + first) for n in range(len(cells))] for first in (0, 1)]
        return (
            cells in numbers
            or not any(Cell(text).is_value() for text in cells)
            or _labels_polygons(table, column)
        )

    if len(table.columns) == 2:
        return {"x": 0, "y": 1}
    axes = [column for column in range(len(table.columns)) if not is_label(column)]
    if len(axes) != 2:
        raise InputError(
            f"{table.where()}: it is not clear which columns are a polygon's x and y; name them "
            f"in a header row; {_NOT_CELLS}"
        )
    return {"x": axes[0], "y": axes[1]}


def _closed_runs(xy: Floats, rows: list[int]) -> list[list[int]]:
    """A polygon ends where it returns to its first corner, and the next row starts another."""
    runs: list[list[int]] = [[]]
    for row in rows:
        runs[-1].append(row)
        if len(runs[-1]) > 3 and np.array_equal(xy[row], xy[runs[-1][0]]):
            runs.append([])
    return list(filter(None, runs))


def _polygon(table: Table, xy: Floats, rows: list[int]) -> Polygon:
    polygon = Polygon(xy[rows] if len(rows) > 2 else None)
    if polygon.is_empty or not polygon.is_valid:
        raise InputError(
            f"{table.where(rows[0])}: joined in their order, the {counted(len(rows), 'point')} "
            "from here on do not go once round an area. List the corners in order, with a column "
            f"that tells any several polygons apart; {_NOT_CELLS}"
        )
    return polygon


def _with_holes(rings: list[Polygon], source: str, report: Report) -> dict[int, Polygon]:
    """By the place of each outer ring. One inside an odd number of others is a hole."""
    inner, outer = shapely.STRtree(rings).query(rings, predicate="within")
    larger = shapely.area(rings)[outer] > shapely.area(rings)[inner]
    inner, outer = inner[larger], outer[larger]
    depths = np.bincount(inner, minlength=len(rings))
    if holes := int((depths % 2).sum()):
        report.warn(
            f"{source}: {counted(holes, 'polygon')} inside another was cut out, as a lake would "
            "be. If it is habitat too, remove its rows."
        )
    return {
        at: Polygon(
            ring.exterior,
            [rings[hole].exterior for hole in inner[outer == at] if depths[hole] == depths[at] + 1],
        )
        for at, ring in enumerate(rings)
        if depths[at] % 2 == 0
    }
