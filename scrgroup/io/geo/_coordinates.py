"""Coordinates from a table, and telling degrees from a small local grid."""

import re
from dataclasses import dataclass

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._table import Table

# About 33 km. Neighbours in a local grid are further apart, in its own units, than this.
_WIDEST_SPACING_IN_DEGREES = 0.3


@dataclass(frozen=True)
class Points:
    """``degrees`` is true where the columns are named as longitude and latitude."""

    xy: Floats
    degrees: bool
    columns: tuple[int, int]


def read_points(table: Table, roles: dict[str, int], reading: Reading) -> Points | None:
    """x and y, or else longitude and latitude; None, with a problem, if the table has neither."""
    planar, angular = ("x", "y"), ("longitude", "latitude")
    axes = max(planar, angular, key=lambda pair: sum(role in roles for role in pair))
    if absent := [role for role in axes if role not in roles]:
        for role in absent:
            reading.lacks(table, role)
        return None
    columns = (roles[axes[0]], roles[axes[1]])
    xy = np.column_stack([table.read_numbers(column, reading.report) for column in columns])
    name = table.label(columns[0])
    if unit := re.search(r"(?<![a-z])(km|ft|feet|miles?)\b", name.casefold()):
        reading.report.warn(
            f"{table.source}: {name!r} seems to be in {unit[1]}, and was not converted. Give "
            "metres, or the projection with --crs; or give --per unit2 to keep that unit."
        )
    if axes == angular and (np.abs(xy) > 360).any(axis=1).all():
        reading.report.note(f"{table.source}: {name!r} is too large for degrees, so it is x.")
        return Points(xy, False, columns)
    if axes == angular:
        reading.report.each_true(
            (np.abs(xy[:, 0]) > 360) | (np.abs(xy[:, 1]) > 90),
            lambda row: (
                f"{table.where(row)}: there is no longitude {xy[row, 0]:g}, latitude "
                f"{xy[row, 1]:g}; are the columns swapped, or is a decimal point missing?"
            ),
        )
    return Points(xy, axes == angular, columns)


def in_degree_range(xy: Floats) -> bool:
    """Whether the points could be longitude and latitude, in either order."""
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    return bool(smaller <= 90 and larger <= 180)


def is_small_and_remote(xy: Floats) -> bool:
    """A study area in degrees is small beside its distance from (0, 0); a local grid is not."""
    extent = np.ptp(xy, axis=0).max()
    return in_degree_range(xy) and 0 < extent < min(10, np.abs(xy).min(axis=0).max())


def looks_like_degrees(xy: Floats) -> bool:
    if not is_small_and_remote(xy):
        return False
    distinct = np.unique(xy, axis=0)
    distances = (np.hypot(*(distinct - point).T) for point in distinct[:50])
    spacing = np.median([d[d > 0].min() for d in distances])
    return bool(spacing < _WIDEST_SPACING_IN_DEGREES)
