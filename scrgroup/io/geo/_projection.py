"""Bringing coordinates into metres."""

from types import ModuleType
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._types import Floats
from scrgroup.io._report import Report
from scrgroup.io.geo._coordinates import looks_like_degrees

# Declares a grid of the user's own, which is never taken for degrees.
LOCAL = "local"
WGS84 = "EPSG:4326"
_MOST_DISTORTION = 0.01


def _pyproj() -> ModuleType:
    return import_extra("pyproj", extra="geo", purpose="Projecting coordinates")


def is_on_earth(crs: str | None) -> bool:
    return crs is not None and crs.casefold() != LOCAL


def parse_crs(crs: str, origin: str = "--crs") -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{origin}: {crs!r} is not a known coordinate system; give a code such as EPSG:32736"
        ) from None


def transform(xy: Floats, old: str, new: str, source: str) -> Floats:
    pyproj = _pyproj()
    try:
        transformer = pyproj.Transformer.from_crs(parse_crs(old), parse_crs(new), always_xy=True)
        moved = np.column_stack(transformer.transform(*xy.T.tolist()))
    except pyproj.exceptions.ProjError:
        moved = np.full_like(xy, np.inf)
    if not np.isfinite(moved).all():
        raise InputError(
            f"{source}: the coordinates cannot be in {parse_crs(old).name}, or have no place in "
            f"{parse_crs(new).name}; check --crs, and that x is the longitude or easting"
        )
    return moved


def to_metres(
    xy: Floats, *, degrees: bool, crs: str | None, source: str, report: Report
) -> tuple[Floats, str | None]:
    """The coordinates to work in, and their system. ``degrees`` says they are named as such."""
    geographic = crs is not None and is_on_earth(crs) and parse_crs(crs).is_geographic
    if crs is not None and not is_on_earth(crs):
        return xy, LOCAL
    if not degrees and not geographic and looks_like_degrees(xy):
        raise InputError(
            f"{source}: coordinates such as ({xy[0, 0]:g}, {xy[0, 1]:g}) look like degrees, in "
            f"which distances mean nothing. If x is longitude and y latitude, give --crs {WGS84} "
            f"to have them projected; if they are a grid of your own, give --crs {LOCAL}"
        )
    old = WGS84 if degrees and not geographic else crs
    if old is None:
        return xy, None
    lonlat = transform(xy, old, WGS84, source)
    new = crs if crs and _measures_metres(crs, lonlat, source) else _utm_zone(lonlat, source)
    if new == old:
        return xy, new
    report.note(
        f"{source}: coordinates were projected from {parse_crs(old).name} to "
        f"{parse_crs(new).name} ({new}), in metres."
    )
    return transform(xy, old, new, source), new


def _measures_metres(crs: str, lonlat: Floats, source: str) -> bool:
    """False for degrees and feet, and for a projection such as Web Mercator that stretches."""
    if not parse_crs(crs).is_projected:
        return False
    steps = transform(lonlat[:1], WGS84, crs, source) + np.array([[0, 0], [100, 0], [0, 100]])
    start, *ends = transform(steps, crs, WGS84, source)
    globe = _pyproj().Geod(ellps="WGS84")
    return all(abs(globe.inv(*start, *end)[2] / 100 - 1) < _MOST_DISTORTION for end in ends)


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
