"""Bringing a polygon, a mask or sites into the survey's coordinates, whatever their file says."""

import re
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._report import Report
from scrgroup.io.geo._coordinates import in_degree_range, is_small_and_remote, looks_like_degrees
from scrgroup.io.geo._projection import (
    LOCAL,
    WGS84,
    can_project,
    check_place,
    is_on_earth,
    lies_in,
    measures_metres,
    parse_crs,
    transform,
    working_system,
)
from scrgroup.scr._data import Projection

# The names under which GeoJSON declares degrees, which need no library to be understood.
_DEGREE_NAMES = re.compile(r"(CRS:?84|EPSG:+4326)$", re.I)
_NEAR = 50_000  # metres


class Move(NamedTuple):
    """From one system to another, for the coordinates of one file."""

    old: str | None = None
    new: str | None = None
    swapped: bool = False
    source: str = ""

    def __call__(self, xy: Floats) -> Floats:
        xy = xy[:, ::-1] if self.swapped else xy
        if self.old is None or self.new is None or self.old == self.new:
            return xy
        return transform(xy, self.old, self.new, self.source)

    def back(self, xy: Floats) -> Floats:
        """From the new system to the file's."""
        xy = Move(self.new, self.old, source=self.source)(xy)
        return xy[:, ::-1] if self.swapped else xy

    def scale(self, xy: Floats) -> float:
        """The side of a square whose area is that of one old unit squared, about these points."""
        if self.old == self.new:
            return 1.0
        xy = xy[:: 1 + len(xy) // 1000]
        (a, b), (c, d) = ((self(xy + step) - self(xy)).T for step in np.eye(2))
        return float(np.sqrt(np.abs(a * d - b * c).mean()))


def is_geographic(crs: str | None, source: str = "") -> bool:
    if crs is None or _DEGREE_NAMES.search(crs):
        return crs is not None
    return can_project() and bool(parse_crs(crs, source).is_geographic)


def credible_system(
    xy: Floats, own: str | None, crs: str | None, source: str, report: Report
) -> str | None:
    """The system that a file declares, unless its coordinates cannot be in it."""
    if own is None:
        degrees = in_degree_range(xy) and (crs is not None or is_small_and_remote(xy))
        return WGS84 if degrees else None
    if is_geographic(own, source):
        if np.abs(xy).max() <= 360:
            return own
        report.warn(
            f"{source} says that it is in degrees, but coordinates such as {np.abs(xy).max():.0f} "
            "cannot be, so they were taken as the survey's own. If not, mend its projection."
        )
        return None
    if is_small_and_remote(xy):
        report.warn(
            f"{source} says that it is projected, but its coordinates are those of degrees, and "
            "were taken as longitude and latitude. If not, mend its projection."
        )
        return WGS84
    return own


def to_metres(
    xy: Floats, *, degrees: bool, crs: str | None, source: str, report: Report
) -> tuple[Floats, str | None]:
    """The coordinates to work in, and their system. ``degrees`` says they are named as such."""
    stated = getattr(crs, "stated", None) or crs
    geographic = stated is not None and is_on_earth(stated) and parse_crs(stated).is_geographic
    if crs is not None and not is_on_earth(crs):
        return xy, LOCAL
    if not degrees and not geographic and looks_like_degrees(xy):
        raise InputError(
            f"{source}: coordinates such as ({xy[0, 0]:g}, {xy[0, 1]:g}) look like degrees, in "
            f"which distances mean nothing. If x is longitude and y latitude, give --crs {WGS84} "
            f"to have them projected; if they are a grid of your own, give --crs {LOCAL}"
        )
    old = WGS84 if degrees and not geographic else stated
    if old is None:
        return xy, None
    if isinstance(crs, Projection) and not degrees:  # further sites, beside a known survey
        return move_into(xy, None, crs, source, report)(xy), crs
    new = working_system(xy, old, crs, source, report)
    if new == old:
        return xy, new
    report.note_routine(
        f"{source}: coordinates were projected from {parse_crs(old).name} to "
        f"{parse_crs(new).name} ({new}), in metres."
    )
    return transform(xy, old, new, source), new


def move_into(xy: Floats, own: str | None, crs: str | None, source: str, report: Report) -> Move:
    """How to reach the survey's system ``crs`` from ``own``, which is None if the file has none."""
    if crs is None:
        _check_usable_as_it_is(xy, own, source, report)
    if crs is None or not is_on_earth(crs) or (own is None and not can_project()):
        return Move()
    if not isinstance(crs, Projection):
        crs = working_system(xy, own or crs, crs, source, report)
    move = _likeliest(xy, own, crs, source, report)
    unprojected = Move(swapped=move.swapped)
    if move.old is None or np.allclose(move(xy), unprojected(xy), rtol=0, atol=1e-3):
        return unprojected
    report.note_routine(
        f"{source} was projected from {parse_crs(move.old).name} to {parse_crs(crs).name}."
    )
    return move


def move_onto_layer(
    outline: Floats, own: str | None, crs: str | None, source: str, report: Report
) -> Move:
    """As ``move_into``, for a map that may span a continent, and so not fit the survey's system."""
    if crs is not None and not is_on_earth(crs):
        return Move()
    own = credible_system(outline, own, crs, source, report)
    move = Move(own, crs, source=source)
    if own is None or crs is None or not _lies_on(outline, move):
        return move_into(outline, own, crs, source, report)
    if parse_crs(own).equals(parse_crs(crs)):
        return Move()
    report.note_routine(
        f"{source} was projected from {parse_crs(own).name} to {parse_crs(crs).name}."
    )
    return move


def _lies_on(outline: Floats, move: Move) -> bool:
    """Whether the survey is within a layer's bounds, as far as its system says where it is."""
    if not isinstance(move.new, Projection):
        return True
    try:
        centre = move.back(np.array([move.new.centre]))
    except InputError:
        return False
    return bool(((outline.min(axis=0) <= centre) & (centre <= outline.max(axis=0))).all())


def _check_usable_as_it_is(xy: Floats, own: str | None, source: str, report: Report) -> None:
    if own is None:
        return
    fault = "degrees" if is_geographic(own, source) else ""
    if not fault and not can_project():
        report.warn(f"{source}: {own} was taken to be in true metres; the geo extra would check.")
    elif not fault and not measures_metres(own, check_place(xy, own, source), source):
        fault = f"{parse_crs(own).name}, which does not measure metres on the ground"
    if fault:
        raise InputError(
            f"{source} is in {fault}, and the projection of the detectors' coordinates is unknown; "
            f"state it with --crs (such as EPSG:32736), or give --crs {LOCAL} if both are on a "
            "grid of your own"
        )


def _likeliest(xy: Floats, own: str | None, crs: Projection, source: str, report: Report) -> Move:
    """What the file says, unless that puts it far from the survey and another reading does not."""
    survey = [*filter(None, [crs.stated, str(crs)])]
    usual = [Move(old, crs, False, source) for old in ([own] if own else survey)]
    others = [move._replace(swapped=True) for move in usual]
    if own and not is_geographic(own):
        others += [Move(old, crs, False, source) for old in survey]
    for moves in (usual, others):
        move = min(moves, key=lambda move: _distance(move, xy, crs))
        if _distance(move, xy, crs) > _NEAR:
            continue
        if moves is others:
            how = "x and y swapped" if move.swapped else "its stated projection ignored"
            report.warn(
                f"{source} lies far from the survey as it stands, and on it with {how}, so it was "
                "read that way. Mend the file."
            )
        return move
    check_place(xy, own or survey[0], source)
    return usual[0]


def _distance(move: Move, xy: Floats, crs: Projection) -> float:
    """From the middle of the survey to the box around the moved points."""
    if not lies_in(xy[:, ::-1] if move.swapped else xy, move.old or crs):
        return np.inf
    try:
        offsets = move(xy) - crs.centre
    except InputError:
        return np.inf
    return float(np.hypot(*np.clip(0, offsets.min(axis=0), offsets.max(axis=0))))
