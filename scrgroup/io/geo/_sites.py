"""The places that a scenario names, brought into one coordinate system."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, warn_notes
from scrgroup.io.geo._coordinates import in_degree_range
from scrgroup.io.geo._features import Features, holds_features, read_features
from scrgroup.io.geo._habitat import lies_in_degrees, read_habitat
from scrgroup.io.geo._projection import LOCAL, WGS84, is_on_earth, parse_crs, to_metres, transform
from scrgroup.io.survey._read import read_detector_files, read_detectors, start_reading
from scrgroup.scr._data import Detectors
from scrgroup.scr._ground import numbered

SETTING = "habitat.crs"


@contextmanager
def _in_a_scenario() -> Iterator[None]:
    """The readers' advice names an option of `fit`, for which a scenario has a setting."""
    try:
        yield
    except InputError as error:
        raise InputError(*(text.replace("--crs", SETTING) for text in error.problems)) from None


def read_area(path: FilePath, *, crs: str | None) -> BaseGeometry:
    with _in_a_scenario():
        return read_habitat(path, crs=crs)


def working_crs(path: FilePath | None, *, stated: str | None = None) -> str | None:
    """The stated system; or a file's own, if that is in metres; or for degrees their UTM zone."""
    if stated is not None:
        return _checked(stated)
    assert path is not None
    with _in_a_scenario():
        xy, own, degrees = _placement(path)
    if degrees:
        return to_metres(xy, degrees=True, crs=own, source=str(path), report=Report())[1]
    try:
        kept = own and to_metres(xy, degrees=False, crs=own, source="", report=Report())[1] == own
    except InputError:  # its coordinates still serve as they are
        return None
    return own if kept else None


def _checked(crs: str) -> str:
    try:
        import pyproj  # noqa: F401
    except ImportError:  # it is asked for when something has to be projected
        return crs
    if is_on_earth(crs) and parse_crs(crs, "crs").axis_info[0].unit_name != "metre":
        raise InputError(
            f"crs: {crs} is not in metres. Give the projection to work in, such as EPSG:32736, or "
            "leave it out: files in longitude and latitude are projected for you"
        )
    return crs


def _placement(path: FilePath) -> tuple[Floats, str | None, bool]:
    """A file's coordinates, the system that it declares, and whether they are in degrees."""
    if not holds_features(path):
        reading = start_reading(None, None, None)
        layout = read_detector_files(path, reading)[0]
        reading.report.check()
        return layout.xy, None, layout.degrees
    features = read_features(path)
    xy = shapely.get_coordinates(features.shapes)
    if not (len(xy) and np.isfinite(xy).all()):
        return xy, None, False
    # Polygons may be small and near the origin on a grid of the user's own; waypoints are not.
    points = features.is_json and (shapely.get_dimensions(features.shapes) == 0).all()
    own = features.crs or (WGS84 if points and in_degree_range(xy) else None)
    return xy, own, lies_in_degrees(xy, own, None, str(path))


def read_sites(path: FilePath, *, crs: str | None, occasions: int | None = None) -> Detectors:
    """A table of detectors, or the points in a GPX, GeoJSON or GIS file."""
    with _in_a_scenario():
        if not holds_features(path):
            return read_detectors(path, occasions=occasions, crs=crs)
        sites = _named_points(read_features(path), str(path))
        _, own, degrees = _placement(path)
        xy = sites.xy
        if degrees and crs is None:
            raise InputError(
                f"{path} is in degrees, and the projection of the habitat is unknown; state it as "
                f"{SETTING} (such as EPSG:32736), or as {LOCAL} for a grid of your own"
            )
        if crs and is_on_earth(crs) and (degrees or (own and parse_crs(own).is_projected)):
            xy = transform(xy, own or WGS84, crs, str(path))
    return replace(sites, xy=xy, effort=np.ones((len(xy), occasions or 1)))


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
