"""The places that a scenario names, brought into one coordinate system."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._fit import announce
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, warn_notes
from scrgroup.io.geo._alignment import credible_system, is_geographic, move_into
from scrgroup.io.geo._coordinates import in_degree_range
from scrgroup.io.geo._features import Features, holds_features, read_features
from scrgroup.io.geo._habitat import read_habitat, read_polygons
from scrgroup.io.geo._projection import WGS84, can_project, is_on_earth, parse_crs, working_system
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._occasions import layout_calendar
from scrgroup.io.survey._pairing import with_effort
from scrgroup.io.survey._read import read_detector_files, read_detectors, start_reading
from scrgroup.io.survey._sessions import make_detectors
from scrgroup.scr._data import Detectors
from scrgroup.scr.simulation._allowed_sites import numbered

SETTING = "habitat.crs"


@contextmanager
def _in_a_scenario() -> Iterator[None]:
    """The readers' advice names an option of `fit`, for which a scenario has a setting."""
    try:
        yield
    except InputError as error:
        problems = (text.replace("--crs", SETTING) for text in error.problems)
        raise InputError(*(p.replace("--occasions", "occasions") for p in problems)) from None


def read_area(path: FilePath, *, crs: str | None) -> BaseGeometry:
    with _in_a_scenario():
        return read_habitat(path, crs=crs)


def place_coordinates(xy: Floats, *, crs: str) -> Floats:
    """Coordinates that a scenario spells out, in the system that it is worked in."""
    with _in_a_scenario():
        return move_into(xy, None, crs, "the scenario", Report())(xy)


def working_crs(
    place: FilePath | Floats | None, *, stated: str | None = None, area: bool = False
) -> str | None:
    """The system, in true metres, for a scenario that lies where a file or some points do.

    It is the stated one, or else the file's own, or else their UTM zone. ``area`` says that the
    file holds polygons.
    """
    if stated is not None and not (is_on_earth(stated) and can_project()):
        return stated  # the library is asked for when something has to be projected
    if place is None:
        return stated and _in_metres(stated)
    report = Report()
    with _in_a_scenario():
        if isinstance(place, np.ndarray):
            xy, own, source = place, None, "the scenario"
        else:
            (xy, own), source = _placement(place, area), str(place)
            own = credible_system(xy, own, stated, source, Report()) if len(xy) else None
        if not len(xy) or not (old := own or stated) or not (can_project() or is_geographic(old)):
            return stated
        crs = working_system(xy, old, stated, source, report)
    announce(doubt.replace("--crs", SETTING) for doubt in report.warnings)
    return crs


def _in_metres(crs: str) -> str:
    if parse_crs(crs, "crs").axis_info[0].unit_name != "metre":
        raise InputError(
            f"crs: {crs} is not in metres, and the scenario has no coordinates to project from it. "
            "Give the projection to work in, such as EPSG:32736, or leave it out"
        )
    return crs


def _placement(path: FilePath, area: bool = False) -> tuple[Floats, str | None]:
    """A file's coordinates, and the system that it declares."""
    if area:
        polygons, own = read_polygons(path, Report())
        return shapely.get_coordinates(polygons), own
    if not holds_features(path):
        reading = start_reading(None, None, None)
        layout = read_detector_files(path, reading)[0]
        reading.report.check()
        # Without such names, numbers that could be degrees are for the table's reader to judge.
        unclear = not layout.degrees and in_degree_range(layout.xy)
        return layout.xy[: 0 if unclear else None], WGS84 if layout.degrees else None
    return _placement_of(read_features(path))


def _placement_of(features: Features) -> tuple[Floats, str | None]:
    xy = shapely.get_coordinates(features.shapes)
    if not (len(xy) and np.isfinite(xy).all()):
        return xy[:0], None
    # Polygons may be small and near the origin on a grid of the user's own; waypoints are not.
    points = features.is_json and (shapely.get_dimensions(features.shapes) == 0).all()
    return xy, features.crs or (WGS84 if points and in_degree_range(xy) else None)


def read_sites(
    path: FilePath, *, crs: str | None, occasions: int | None = None, effort: FilePath | None = None
) -> Detectors:
    """A table of detectors, or the points in a GPX, GeoJSON or GIS file."""
    with _in_a_scenario():
        if not holds_features(path):
            return read_detectors(path, effort=effort, occasions=occasions, crs=crs)
        features, report = read_features(path), Report()
        sites = _named_points(features, str(path))
        xy = sites.xy
        if crs is None or is_on_earth(crs):
            own = credible_system(xy, _placement_of(features)[1], crs, str(path), report)
            xy = move_into(xy, own, crs, str(path), report)(xy)
    announce(report.warnings)
    running = (
        read_effort(effort, sites, occasions) if effort else np.ones((len(xy), occasions or 1))
    )
    return replace(sites, xy=xy, effort=running)


def read_effort(path: FilePath, sites: Detectors, occasions: int | None) -> Floats:
    """For sites that have names already. Rows without names are in the sites' order."""
    reading = start_reading(None, None, None)
    layout = Layout(source="the layout", names=sites.names, xy=sites.xy, covariates={})
    with _in_a_scenario():
        layout = with_effort(layout, path, reading)
        reading.report.check()
        effort = make_detectors(layout, layout_calendar(layout, occasions, 1)).effort
    warn_notes(reading.report)
    return effort


def _named_points(features: Features, source: str) -> Detectors:
    report = Report()
    places: list[list[float]] = []
    names: list[str] = []
    for shape, name in zip(features.shapes, features.names, strict=True):
        if shape is not None and shapely.get_dimensions(shape) == 0:
            places += shapely.get_coordinates(shape).tolist()
            names += [name] * (len(places) - len(names))
    if not places:
        raise InputError(f"{source} holds no points")
    if not np.isfinite(places).all():
        raise InputError(f"{source}: a coordinate is missing")
    if others := int((shapely.get_dimensions(features.shapes) != 0).sum()):
        report.note(f"{source}: {counted(others, 'shape')} left out, not being points.")
    sites = numbered(np.array(places), "S")
    if all(names) and len(set(names)) == len(names):
        sites = replace(sites, names=tuple(names))
    elif any(names):
        report.note(f"{source}: names are missing or repeated, so the points were numbered.")
    warn_notes(report)
    return sites
