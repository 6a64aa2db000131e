"""Named shapes from GPX, GeoJSON, WKT and GIS files."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import shapely
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError, import_extra
from scrgroup.io._files import FilePath, is_r_file, read_bytes, split_part
from scrgroup.io._report import Report
from scrgroup.io.geo._corners import read_corners
from scrgroup.io.geo._habitat import (
    GIS_SUFFIXES,
    holds_shapes,
    read_gis,
    read_gis_fields,
    read_shape_text,
    without_comments,
)
from scrgroup.io.geo._projection import WGS84
from scrgroup.io.survey._roles import DETECTOR_ROLES
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._decoding import decode
from scrgroup.io.tables._table import read_table
from scrgroup.io.tables._workbook import is_workbook

_NAME_KEYS = " ".join(DETECTOR_ROLES["detector"]).split()
_FIRST_BYTES = 512  # GeoJSON starts within them, after any comment


class Features(NamedTuple):
    """A name is empty where a shape has none."""

    shapes: list[BaseGeometry]
    names: list[str]
    crs: str | None
    is_json: bool = False


def holds_features(path: FilePath) -> bool:
    """Whether a file is of shapes, and not a table."""
    file, _ = split_part(path)
    content = read_bytes(file)
    if file.suffix.lower() in (".gpx", ".geojson", ".json", ".wkt", *GIS_SUFFIXES):
        return True
    if is_r_file(file) or is_workbook(content):
        return False
    return holds_shapes(_text(file))


def read_features(path: FilePath) -> Features:
    file, layer = split_part(path)
    if file.suffix.lower() == ".gpx":
        return _read_gpx(file)
    if file.suffix.lower() in GIS_SUFFIXES:
        shapes, crs = read_gis(file, layer)
        return Features(shapes, _matched([*_gis_names(file, layer, shapes)], shapes), crs)
    shapes, crs = read_shape_text(text := _text(file), str(file))
    try:
        listed = json.loads(text).get("features") or []
        names = [_name_among(feature.get("properties") or {}) for feature in listed]
    except (ValueError, AttributeError):  # WKT, or bare shapes
        names = []
    return Features(shapes, _matched(names, shapes), crs, text.lstrip().startswith(("{", "[")))


def read_attributed(
    file: Path, layer: str | None
) -> tuple[list[BaseGeometry], dict[str, list[Any]], str | None]:
    """The shapes of a GIS or GeoJSON file, each attribute's value for each, and the system."""
    content = read_bytes(file)
    if file.suffix.lower() in GIS_SUFFIXES:
        return read_gis_fields(file, layer)
    text = without_comments(_text(file)) if b"{" in content[:_FIRST_BYTES] else ""
    if not text.lstrip().startswith("{"):
        raise InputError(
            f"{file} is not a GeoTIFF, an ESRI ASCII grid, a shapefile, a GeoPackage or GeoJSON; "
            "export it as one. A table of x, y and covariates goes with --mask"
        )
    shapes, crs = read_shape_text(text, str(file))
    try:
        document = json.loads(text)
        listed = [item for item in document.get("features", [document]) if item.get("geometry")]
        rows = [dict(item.get("properties") or {}) for item in listed]
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: its features' properties are not valid GeoJSON") from error
    names = dict.fromkeys(name for row in rows for name in row if len(rows) == len(shapes))
    return shapes, {name: [row.get(name) for row in rows] for name in names}, crs


def read_with_attributes(
    path: FilePath, report: Report
) -> tuple[Sequence[BaseGeometry], Mapping[str, Sequence[Any]], str | None]:
    """As ``read_attributed``, but also for WKT, alone or in a table, and for tables of corners."""
    if not holds_features(path):
        return read_corners(path, report)
    file, layer = split_part(path)
    with suppress(InputError):  # the plainer reader then finds the shapes, or names the fault
        return read_attributed(file, layer)
    features, columns = read_features(path), {}
    if file.suffix.lower() in (".csv", ".tsv"):
        table = read_table(path, is_name=lambda cell: Cell(cell).key() in ("wkt", "geometry"))
        if len(table) == len(features.shapes):
            pairs = zip(table.names, table.columns, strict=False)
            columns = {name: cells for name, cells in pairs if not holds_shapes(cells[0])}
    return features.shapes, columns, features.crs


def _text(file: Path) -> str:
    content = read_bytes(file)
    try:
        return decode(content, str(file), "utf-8", Report())
    except InputError:
        return decode(content, str(file), "latin-1", Report())


def _matched(names: list[str], shapes: list[BaseGeometry]) -> list[str]:
    return names if len(names) == len(shapes) else [""] * len(shapes)


def _name_among(properties: Mapping[str, Any]) -> str:
    values = {Cell(key).key(): value for key, value in properties.items() if value is not None}
    return next((str(values[key]).strip() for key in _NAME_KEYS if key in values), "")


def _gis_names(file: Path, layer: str | None, shapes: list[BaseGeometry]) -> Iterator[str]:
    if (shapely.get_dimensions(shapes) == 0).any():
        pyogrio = import_extra("pyogrio", extra="geo", purpose="Reading GIS files")
        about, _, _, columns = pyogrio.raw.read(file, layer=layer, read_geometry=False)
        for values in zip(*columns, strict=True):
            yield _name_among(dict(zip(about["fields"], values, strict=True)))


def _read_gpx(file: Path) -> Features:
    try:
        waypoints = ElementTree.fromstring(read_bytes(file)).findall("{*}wpt")
        places = [(float(w.attrib["lon"]), float(w.attrib["lat"])) for w in waypoints]
    except ElementTree.ParseError as error:
        raise InputError(f"{file} is not valid GPX ({error})") from None
    except (KeyError, ValueError):
        raise InputError(f"{file}: a waypoint lacks a number for its lat or lon") from None
    if not places:
        raise InputError(f"{file} holds no waypoints; tracks and routes are not read")
    if any(not (abs(x) <= 180 and abs(y) <= 90) for x, y in places):
        raise InputError(f"{file}: a waypoint's lon or lat is not in degrees")
    names = [(waypoint.findtext("{*}name") or "").strip() for waypoint in waypoints]
    return Features([shapely.Point(place) for place in places], names, WGS84)
