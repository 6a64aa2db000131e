"""Reading the outline of the habitat."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError, import_extra
from scrgroup.io._files import FilePath, is_r_file, read_bytes, split_part
from scrgroup.io._report import Report, counted, quoted, warn_notes
from scrgroup.io.geo._alignment import credible_system, is_geographic, move_into
from scrgroup.io.geo._coordinates import in_degree_range
from scrgroup.io.geo._corners import read_corners
from scrgroup.io.geo._projection import WGS84, is_on_earth, placed_system
from scrgroup.io.tables._decoding import decode
from scrgroup.io.tables._workbook import is_workbook

GIS_SUFFIXES = (".shp", ".shx", ".dbf", ".gpkg", ".kml", ".kmz", ".gml", ".fgb", ".zip")
_BEYOND_ANY_MAP = 1e12
WKT_START = re.compile(
    r"(?:SRID=(\d+);\s*)?\b((?:MULTI)?(?:POLYGON|LINESTRING)|GEOMETRYCOLLECTION)\b", re.I
)
_LONGEST_EDGE = 0.5  # in degrees; a longer one bends visibly when it is projected


def read_habitat(path: FilePath, *, crs: str | None = None) -> Polygon | MultiPolygon:
    """Read the boundary of a habitat, as the union of a file's polygons.

    Whatever was repaired, projected or left out is given as a ``ScrgroupWarning``.

    Args:
        path: GeoJSON, WKT, a shapefile, a GeoPackage (``file.gpkg#layer``) or a table of corners.
        crs: The projection of the survey, into which it is moved: pass the data's own ``crs``.
    """
    report, source = Report(), str(split_part(path)[0])
    polygons, own = read_polygons(path, report)
    (habitat,) = joined_in_place([polygons], own, crs, source, report)
    warn_notes(report)
    return habitat


def joined_in_place(
    groups: Sequence[Sequence[Polygon]],
    own: str | None,
    crs: str | None,
    source: str,
    report: Report,
) -> list[Polygon | MultiPolygon]:
    """Each group's polygons as one valid shape, moved from their ``own`` system to the survey's."""
    polygons = [polygon for group in groups for polygon in group]
    if crs is None or is_on_earth(crs):
        own = credible_system(shapely.get_coordinates(polygons), own, crs, source, report)
        if is_geographic(own, source):
            polygons = [_with_short_edges(polygon) for polygon in polygons]
        move = move_into(shapely.get_coordinates(polygons), own, crs, source, report)
        polygons = [shapely.transform(polygon, move.__call__) for polygon in polygons]
    repaired, shapes = (_repaired(polygon, source, report) for polygon in polygons), []
    for group in groups:
        joined = shapely.union_all([*islice(repaired, len(group))])
        if not isinstance(joined, Polygon | MultiPolygon) or joined.area == 0:
            which = "a region" if groups[1:] else "the habitat"
            raise InputError(f"{source}: {which} has no area")
        shapes.append(joined)
    return shapes


def read_polygons(path: FilePath, report: Report) -> tuple[list[Polygon], str | None]:
    """As they stand in a file, with the system that it declares."""
    file, layer = split_part(path)
    content, source = read_bytes(file), str(file)
    if is_r_file(file):
        raise InputError(f"{source} is an R object; a secr mask goes with --mask")
    if file.suffix.lower() in GIS_SUFFIXES:
        shapes, own = read_gis(file, layer)
        return polygons_among(shapes, source, report), own
    # Only coordinates are used, and every code page writes those alike.
    text = "" if is_workbook(content) else decode(content, source, "latin-1", Report())
    if not holds_shapes(text):
        polygons, _, own = read_corners(path, report)
        return polygons, own
    shapes, own = read_shape_text(text, source)
    return polygons_among(shapes, source, report), own


def holds_shapes(text: str) -> bool:
    """Whether text is GeoJSON or WKT, and not a table that has a column called polygon."""
    text = without_comments(text)
    wkt = re.search(rf"{WKT_START.pattern}[\sZM]*(\(|EMPTY)", text, re.I)
    return text.lstrip().startswith(("{", "[")) or bool(wkt)


def without_comments(text: str) -> str:
    return re.sub(r"(?m)^\s*(```|#|//|/\*).*$", "", text)


def _with_short_edges(polygon: Polygon) -> Polygon:
    """Edges are straight in degrees, and take the short way across the 180th meridian."""
    longitudes = shapely.get_coordinates(polygon.exterior)[:, 0]
    if np.abs(np.diff(longitudes)).max() > 180:
        polygon = shapely.transform(polygon, lambda xy: xy + (xy[:, :1] < 0) * [360, 0])
    return shapely.segmentize(polygon, _LONGEST_EDGE) if polygon.is_valid else polygon


def read_gis(file: Path, layer: str | None) -> tuple[list[BaseGeometry], str | None]:
    shapes, _, own = read_gis_fields(file, layer, [])
    return shapes, own


def read_gis_fields(
    file: Path, layer: str | None, fields: list[str] | None = None
) -> tuple[list[BaseGeometry], dict[str, list[Any]], str | None]:
    """The shapes, their attributes (all, unless ``fields`` are named), and the system."""
    purpose = f"Reading {file.suffix.lower()} files"
    pyogrio = import_extra("pyogrio", extra="geo", purpose=purpose)
    try:
        layer = layer or _polygon_layer(pyogrio.list_layers(file).tolist(), file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about rings and measures, which are dealt with here
            about, _, shapes, columns = pyogrio.raw.read(
                file, layer=layer, columns=fields, force_2d=True
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        advice = "; a shapefile needs its .shp, .shx and .dbf" if file.suffix == ".shp" else ""
        raise InputError(f"{file} cannot be read ({str(error).rstrip('.')}){advice}") from error
    found = [] if shapes is None else shapely.from_wkb(shapes, on_invalid="ignore").tolist()
    attributes = {n: column.tolist() for n, column in zip(about["fields"], columns, strict=True)}
    return found, attributes, placed_system(about["crs"], str(file))


def _polygon_layer(layers: list[list[str]], file: Path) -> str | None:
    names = [name for name, kind in layers if re.search("Polygon|Unknown|Collection", kind or "")]
    if len(names) > 1:
        raise InputError(f"{file} has the layers {quoted(names)}; name one as {file}#LAYER")
    return next(iter(names), None)


def read_shape_text(text: str, source: str) -> tuple[list[BaseGeometry], str | None]:
    text = without_comments(text)
    if text.lstrip().startswith(("{", "[")):
        return _read_geojson(text, source)
    matches = list(WKT_START.finditer(text))
    if not matches:
        raise InputError(f"{source} holds no shape as GeoJSON or WKT")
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
        return shapes, str(name["name"]) if name else _system_of_geojson(shapes)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise InputError(
            f"{source} is not valid GeoJSON, in which a polygon has a type and rings of [x, y] "
            f"numbers ({type(e).__name__}: {e})"
        ) from e


def _system_of_geojson(shapes: list[BaseGeometry]) -> str | None:
    """Degrees, as RFC 7946 says; but not for larger numbers, or a grid drawn from the origin."""
    xy = shapely.get_coordinates(shapes)
    if not len(xy) or not in_degree_range(xy):
        return None
    at_origin = (xy.min(axis=0) <= 0).all() and (xy.max(axis=0) >= 0).all()
    return None if at_origin and np.ptp(xy[:, 0]) <= 180 else WGS84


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


def polygons_among(shapes: Sequence[BaseGeometry], source: str, report: Report) -> list[Polygon]:
    if broken := sum(geometry is None for geometry in shapes):
        report.warn(f"{source}: {counted(broken, 'feature')} without a usable shape left out.")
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
    report.warn(f"{source}: a polygon was repaired ({shapely.is_valid_reason(polygon)}).")
    parts = _parts(shapely.make_valid(polygon))
    return MultiPolygon([part for part in parts if isinstance(part, Polygon)])
