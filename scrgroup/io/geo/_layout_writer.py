"""Writing a layout for a spreadsheet, a GIS or a GPS unit."""

import json
from pathlib import Path
from xml.etree import ElementTree

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath, write_text
from scrgroup.io.geo._projection import WGS84, is_on_earth, transform
from scrgroup.io.scenarios._place_files import SETTING
from scrgroup.io.tables._csv import write_csv
from scrgroup.scr._data import Detectors

SUFFIXES = (".csv", ".geojson", ".gpx")
_DECIMALS = 8  # of a degree: a millimetre


def write_layout(layout: Detectors, path: FilePath, *, crs: str | None = None) -> Path:
    """Write detectors as .csv, .geojson or .gpx, any of which a scenario reads as its ``file``.

    The last two are in longitude and latitude, so they need ``crs``, the projection of the
    coordinates. Only the table holds effort, and only where that is not 1 throughout.
    """
    file = Path(path)
    if (suffix := file.suffix.lower()) not in SUFFIXES:
        raise InputError(
            f"a layout cannot be written as {suffix!r}; {choose_from(suffix, SUFFIXES)}"
        )
    if suffix == ".csv":
        return _write_table(layout, file)
    if crs is None or not is_on_earth(crs):
        raise InputError(
            "GeoJSON and GPX need longitude and latitude, and the layout's coordinate system is "
            f'not known. State it in the scenario as {SETTING}, such as "EPSG:32736"'
        )
    degrees = transform(layout.xy, crs, WGS84, "the layout").round(_DECIMALS)
    return write_text(file, (_gpx if suffix == ".gpx" else _geojson)(layout, degrees) + "\n")


def _write_table(layout: Detectors, file: Path) -> Path:
    columns = {"detector": layout.names, "x": layout.xy[:, 0], "y": layout.xy[:, 1]}
    if (layout.effort != 1).any():
        columns |= {f"effort_{n + 1}": effort for n, effort in enumerate(layout.effort.T)}
    if "array" in layout.covariates:
        columns["array"] = layout.covariates["array"]
    return write_csv(file, list(columns), zip(*columns.values(), strict=True))


def _geojson(layout: Detectors, degrees: Floats) -> str:
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Point", "coordinates": place},
        }
        for name, place in zip(layout.names, degrees.tolist(), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


def _gpx(layout: Detectors, degrees: Floats) -> str:
    root = ElementTree.Element(
        "gpx", version="1.1", creator="scrgroup", xmlns="http://www.topografix.com/GPX/1/1"
    )
    for name, (x, y) in zip(layout.names, degrees.tolist(), strict=True):
        waypoint = ElementTree.SubElement(root, "wpt", lat=f"{y:.8f}", lon=f"{x:.8f}")
        ElementTree.SubElement(waypoint, "name").text = name
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode")
