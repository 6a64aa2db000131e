"""Reading the outline of the habitat."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath, read_bytes, split_part
from scrgroup.io._report import Report, counted, quoted, warn_notes
from scrgroup.io.geo._coordinates import in_degree_range, is_small_and_remote
from scrgroup.io.geo._projection import LOCAL, WGS84, is_on_earth, parse_crs, transform
from scrgroup.io.tables._decoding import decode

GIS_SUFFIXES = (".shp", ".shx", ".dbf", ".gpkg", ".kml", ".kmz", ".gml", ".fgb", ".zip")
_BEYOND_ANY_MAP = 1e12
WKT_START = re.compile(
    r"(?:SRID=(\d+);\s*)?\b((?:MULTI)?(?:POLYGON|LINESTRING)|GEOMETRYCOLLECTION)\b", re.I
)
# The names under which GeoJSON declares degrees, which need no library to be understood.
_DEGREE_NAMES = re.compile(r"(CRS:?84|EPSG:+4326)$", re.I)


def read_habitat(path: FilePath, *, crs: str | None = None) -> Polygon | MultiPolygon:
    """The union of the polygons in a GeoJSON, WKT, shapefile or GeoPackage (``file.gpkg#layer``).

    ``crs`` is that of the survey. Whatever was repaired, projected or left out is given as a
    ``ScrgroupWarning``.
    """
    (file, layer), report = split_part(path), Report()
    content, source = read_bytes(file), str(file)
    if file.suffix.lower() in GIS_SUFFIXES:
        shapes, own_crs = read_gis(file, layer)
    else:
        # Only coordinates are used, and every code page writes those alike.
        shapes, own_crs = read_shape_text(decode(content, source, "latin-1", report), source)
    polygons = _polygons(shapes, source, report)
    polygons = _in_survey_units(polygons, own_crs, crs, source, report)
    habitat = shapely.union_all([_repaired(polygon, source, report) for polygon in polygons])
    if not isinstance(habitat, Polygon | MultiPolygon) or habitat.area == 0:
        raise InputError(f"{source}: the habitat has no area")
    warn_notes(report)
    return habitat


def read_gis(file: Path, layer: str | None) -> tuple[list[BaseGeometry], str | None]:
    purpose = f"Reading {file.suffix.lower()} files"
    pyogrio = import_extra("pyogrio", extra="geo", purpose=purpose)
    try:
        layer = layer or _polygon_layer(pyogrio.list_layers(file).tolist(), file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about rings and measures, which are dealt with here
            about, _, shapes, _ = pyogrio.raw.read(file, layer=layer, columns=[], force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        advice = "; a shapefile needs its .shp, .shx and .dbf" if file.suffix == ".shp" else ""
        raise InputError(f"{file} cannot be read ({str(error).rstrip('.')}){advice}") from error
    found = [] if shapes is None else shapely.from_wkb(shapes, on_invalid="ignore").tolist()
    own = parse_crs(about["crs"], str(file)) if about["crs"] else None
    # A GeoPackage without a system may carry a placeholder that calls itself geographic.
    placed = own and (own.is_projected or own.is_geographic) and "undefined" not in own.name.lower()
    return found, about["crs"] if placed else None


def _polygon_layer(layers: list[list[str]], file: Path) -> str | None:
    names = [name for name, kind in layers if re.search("Polygon|Unknown|Collection", kind or "")]
    if len(names) > 1:
        raise InputError(f"{file} has the layers {quoted(names)}; name one as {file}#LAYER")
    return next(iter(names), None)


def read_shape_text(text: str, source: str) -> tuple[list[BaseGeometry], str | None]:
    text = re.sub(r"(?m)^\s*(```|#|//|/\*).*$", "", text)
    if text.lstrip().startswith(("{", "[")):
        return _read_geojson(text, source)
    matches = list(WKT_START.finditer(text))
    if not matches:
        raise InputError(
            f"{source} holds no polygon as GeoJSON or WKT; a table of cells goes with --mask"
        )
    shapes, end = [], 0
    for match in matches:
        if match.start() >= end:
            end = _closing_bracket(text, match.end())
            line = text.count("\n", 0, match.start(2)) + 1
            shapes.append(_read_wkt(text[match.start(2) : end], f"{source}, line {line}"))
    return shapes, matches[0][1] and f"EPSG:{matches[0][1]}"


def _closing_bracket(text: str, start: int) -> int:
    depth = 0
    for bracket in re.compile(r"[()]|EMPTY").finditer(text, start):
        depth += {"(": 1, ")": -1}.get(bracket[0], 0)
        if depth == 0:
            return bracket.end()
    return len(text)


def _read_wkt(text: str, where: str) -> BaseGeometry:
    try:
        with np.errstate(all="ignore"):
            return shapely.from_wkt(" ".join(text.split()))
    except shapely.errors.ShapelyError as error:
        raise InputError(f"{where}: not valid WKT ({str(error).strip()})") from error


def _read_geojson(text: str, source: str) -> tuple[list[BaseGeometry], str | None]:
    try:
        document = json.loads(text)
        with np.errstate(invalid="ignore"):
            shapes = [shape(geometry) for geometry in _geometries(document)]
        name = isinstance(document, dict) and (document.get("crs") or {}).get("properties", {})
        return shapes, str(name["name"]) if name else None
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise InputError(
            f"{source} is not valid GeoJSON, in which a polygon has a type and rings of [x, y] "
            f"numbers ({type(e).__name__}: {e})"
        ) from e


def _geometries(node: Any) -> Iterator[Any]:
    if isinstance(node, list):
        for item in node:
            yield from _geometries(item)
    elif "features" in node or "geometry" in node:
        yield from _geometries(node.get("features") or node.get("geometry") or [])
    else:
        yield node


def _parts(geometry: BaseGeometry | None) -> Iterator[BaseGeometry]:
    if geometry is not None and hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _parts(part)
    elif geometry is not None and not geometry.is_empty:
        yield geometry


def _polygons(shapes: list[BaseGeometry], source: str, report: Report) -> list[Polygon]:
    if broken := sum(geometry is None for geometry in shapes):
        report.note(f"{source}: {counted(broken, 'feature')} without a usable shape left out.")
    parts = [shapely.force_2d(part) for geometry in shapes for part in _parts(geometry)]
    if not (np.abs(shapely.get_coordinates(parts)) < _BEYOND_ANY_MAP).all():
        raise InputError(f"{source}: a coordinate is missing or absurdly large")
    polygons = [part for part in parts if isinstance(part, Polygon)]
    if not polygons:
        # A fence is often drawn as a line. Where it closes, what it encloses is the habitat.
        lines = shapely.union_all([part for part in parts if part.length > 0])
        polygons = [p for p in _parts(shapely.build_area(lines)) if isinstance(p, Polygon)]
        report.note(f"{source} has only lines; the area that they enclose is the habitat.")
    elif others := len(parts) - len(polygons):
        report.note(f"{source}: {counted(others, 'shape')} left out, being points or lines.")
    if not polygons:
        raise InputError(f"{source} holds no polygon, and no line that closes")
    return polygons


def _repaired(polygon: Polygon, source: str, report: Report) -> BaseGeometry:
    if polygon.is_valid:
        return polygon
    report.note(f"{source}: a polygon was repaired ({shapely.is_valid_reason(polygon)}).")
    parts = _parts(shapely.make_valid(polygon))
    return MultiPolygon([part for part in parts if isinstance(part, Polygon)])


def _in_survey_units(
    polygons: list[Polygon], own: str | None, crs: str | None, source: str, report: Report
) -> list[Polygon]:
    if crs is not None and not is_on_earth(crs):
        return polygons
    xy = shapely.get_coordinates(polygons)
    degrees = lies_in_degrees(xy, own, crs, source)
    if crs is None and degrees:
        raise InputError(
            f"{source} is in degrees, and the projection of the detectors' coordinates is unknown; "
            f"state it with --crs (such as EPSG:32736), or give --crs {LOCAL} if both are on a "
            "grid of your own"
        )
    old = own or (WGS84 if degrees else None)
    # GeoJSON may declare degrees by default, and still hold the survey's own coordinates.
    if crs is None or old is None or (not degrees and _DEGREE_NAMES.search(old)):
        return polygons
    if np.allclose(transform(xy, old, crs, source), xy, rtol=0, atol=1e-3):
        return polygons
    report.note(f"{source} was projected from {parse_crs(old).name} to {parse_crs(crs).name}.")
    return [shapely.transform(p, lambda xy: transform(xy, old, crs, source)) for p in polygons]


def lies_in_degrees(xy: Floats, own: str | None, crs: str | None, source: str) -> bool:
    if not in_degree_range(xy):
        return False
    if own is not None:
        return bool(_DEGREE_NAMES.search(own) or parse_crs(own, source).is_geographic)
    return crs is not None or is_small_and_remote(xy)
