"""Bringing coordinates into metres."""

from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._types import Floats
from scrgroup.io._report import Report
from scrgroup.scr._data import Projection

# Declares a grid of the user's own, which is never taken for degrees.
LOCAL = "local"
WGS84 = "EPSG:4326"
_MOST_DISTORTION = 0.01
# Degrees of arc beyond a system's area of use. A country may use one UTM zone throughout.
_LEEWAY_EAST, _LEEWAY_NORTH = 10, 5


def _pyproj() -> ModuleType:
    return import_extra("pyproj", extra="geo", purpose="Projecting coordinates")


def can_project() -> bool:
    try:
        _pyproj()
    except InputError:
        return False
    return True


def is_on_earth(crs: str | None) -> bool:
    return crs is not None and crs.casefold() != LOCAL


def parse_crs(crs: str, origin: str = "--crs") -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.CRS.from_user_input(str(crs))
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{origin}: {crs!r} is not a known coordinate system; give a code such as EPSG:32736"
        ) from None


def placed_system(crs: str | None, source: str) -> str | None:
    """A GIS file's system. One without may carry a placeholder that calls itself geographic."""
    own = parse_crs(crs, source) if crs else None
    placed = own and (own.is_projected or own.is_geographic) and "undefined" not in own.name.lower()
    return crs if placed else None


@lru_cache(maxsize=32)
def _transformer(old: str, new: str) -> Any:
    return _pyproj().Transformer.from_crs(parse_crs(old), parse_crs(new), always_xy=True)


def transform(xy: Floats, old: str, new: str, source: str) -> Floats:
    pyproj = _pyproj()
    try:
        moved = np.column_stack(_transformer(str(old), str(new)).transform(*xy.T.tolist()))
    except pyproj.exceptions.ProjError:
        moved = np.full_like(xy, np.inf)
    if not np.isfinite(moved).all():
        raise InputError(
            f"{source}: the coordinates cannot be in {parse_crs(old).name}, or have no place in "
            f"{parse_crs(new).name}; check --crs, and that x is the longitude or easting"
        )
    return moved


def working_system(
    xy: Floats, own: str, stated: str | None, source: str, report: Report
) -> Projection:
    """For points in ``own``: the stated system or else theirs, if true in metres; or else UTM."""
    lonlat = check_place(xy, own, source)
    if stated and parse_crs(own).is_geographic:
        _check_inside(lonlat, stated, source)
    true = (crs for crs in (stated, own) if crs and measures_metres(crs, lonlat, source))
    new = Projection(next(true, None) or _utm_zone(lonlat, source))
    x, y = np.median(transform(xy, own, new, source), axis=0).tolist()
    new.centre, new.stated = (x, y), None if (stated or own) == new else str(stated or own)
    ends = lonlat[[*lonlat.argmin(axis=0), *lonlat.argmax(axis=0)]]
    if (worst := _distortion(new, ends, source)) > 2 * _MOST_DISTORTION:
        report.warn(
            f"{source}: {parse_crs(new).name} stretches distances by up to {worst:.0%} over so "
            "wide an area. Name a projection that suits it with --crs."
        )
    return new


def check_place(xy: Floats, crs: str, source: str) -> Floats:
    """The points' longitudes and latitudes, unless they cannot be in this system."""
    if lies_in(xy, crs):
        return transform(xy, crs, WGS84, source)
    x, y = np.median(xy, axis=0)
    swapped = "; they would fit with x and y swapped" if lies_in(xy[:, ::-1], crs) else ""
    raise InputError(
        f"{source}: coordinates such as ({x:.10g}, {y:.10g}) cannot be in {parse_crs(crs).name}"
        f"{swapped}; check --crs or the file's own projection, and that x is the longitude or "
        f"easting. For a grid of your own, give --crs {LOCAL}"
    )


def lies_in(xy: Floats, crs: str) -> bool:
    try:
        return _is_inside(transform(xy, crs, WGS84, ""), crs)
    except InputError:
        parse_crs(crs)
        return False


def _check_inside(lonlat: Floats, crs: str, source: str) -> None:
    if not _is_inside(lonlat, crs):
        longitude, latitude = np.median(lonlat, axis=0)
        swapped = (
            "; it would be inside with the two swapped" if _is_inside(lonlat[:, ::-1], crs) else ""
        )
        raise InputError(
            f"{source}: longitude {longitude:g}, latitude {latitude:g} is far outside the area of "
            f"{parse_crs(crs).name}{swapped}. Check the order and signs of the two, and --crs"
        )


def _is_inside(lonlat: Floats, crs: str) -> bool:
    """Whether most points are in or near the area that a system is meant for."""
    longitude, latitude = lonlat.T
    if np.abs(latitude).max() > 90:
        return False
    system = parse_crs(crs)
    # A .prj file does not hold its system's area, but the registered system does.
    code = None if system.area_of_use else system.to_authority()
    if (area := (parse_crs(":".join(code)) if code else system).area_of_use) is None:
        return True
    half = ((area.east - area.west) % 360 or 360) / 2
    east = np.abs((longitude - area.west - half + 180) % 360 - 180) - half
    north = np.maximum(area.south - latitude, latitude - area.north)
    near = (east * np.cos(np.radians(latitude)) < _LEEWAY_EAST) & (north < _LEEWAY_NORTH)
    return bool(near.mean() >= 0.5)


def measures_metres(crs: str, lonlat: Floats, source: str) -> bool:
    """False for degrees and feet, and for a projection such as Web Mercator that stretches."""
    if not parse_crs(crs).is_projected:
        return False
    middle = lonlat[[np.abs(lonlat - np.median(lonlat, axis=0)).sum(axis=1).argmin()]]
    return _distortion(crs, middle, source) < _MOST_DISTORTION


def _distortion(crs: str, lonlat: Floats, source: str) -> float:
    """The most by which a unit of the system differs from a metre on the ground."""
    xy, globe = transform(lonlat, WGS84, crs, source), _pyproj().Geod(ellps="WGS84")
    start, *ends = (
        transform(xy + np.array(step), crs, WGS84, source).T.tolist()
        for step in ((0, 0), (100, 0), (0, 100))
    )
    return max(abs(length / 100 - 1) for end in ends for length in globe.inv(*start, *end)[2])


def _utm_zone(lonlat: Floats, source: str) -> str:
    # Averaging directions keeps a survey that straddles 180° in its place.
    directions = np.exp(1j * np.radians(lonlat[:, 0]))
    centre = np.median(directions.real) + 1j * np.median(directions.imag)
    away = np.abs(np.degrees(np.angle(directions / centre))) * np.cos(np.radians(lonlat[:, 1]))
    away = np.maximum(away, np.abs(lonlat[:, 1] - np.median(lonlat[:, 1])))
    if away.max() > 10:
        longitude, latitude = lonlat[away.argmax()]
        raise InputError(
            f"{source}: the point at longitude {longitude:g}, latitude {latitude:g} is over "
            "1,000 km from the middle of the survey; check its signs, or name a projection "
            "for so wide an area with --crs"
        )
    zone = int((np.degrees(np.angle(centre)) + 180) // 6) % 60 + 1
    return f"EPSG:{(32600 if lonlat[:, 1].mean() >= 0 else 32700) + zone}"
