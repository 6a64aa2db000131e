"""A spatial fit's results for a GIS: where the animals live, and the regions with their numbers."""

import json
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from scrgroup.core._text import for_json
from scrgroup.io._files import write_text
from scrgroup.io.geo._projection import WGS84, is_on_earth, transform
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._lead import FIGURES, numbers_present
from scrgroup.scr.habitat._raster import lattice_of
from scrgroup.scr.trials._trials import TablesTooLargeError

_MOST_PIXELS = 4000  # on a side
_DECIMALS = 7  # of a degree: a centimetre


def write_maps(fit: SpatialFit, folder: Path) -> Iterator[Path]:
    """A fit that failed has none. The GeoTIFF needs the ``geo`` extra."""
    if fit.status == "unconverged":
        return
    if find_spec("rasterio"):
        with suppress(TablesTooLargeError):
            yield _write_centres(fit, folder / "centres.tif")
    if fit._options.region is not None:
        yield _write_regions(fit, folder / "regions.geojson")


def _write_centres(fit: SpatialFit, path: Path) -> Path:
    """A band for each session, of the animals present for each km2 of a pixel's whole area.

    So a band times the pixel's area adds up to the number present in the habitat.
    """
    import rasterio

    units, crs = fit._options.units, fit.data.crs
    area, unit = (1e6, "per km2") if units.length_name == "m" else (1.0, units.density_name)
    lattice = lattice_of(fit.masks, _MOST_PIXELS)
    left, _, _, top = lattice.extent
    profile = {
        "driver": "GTiff",
        "width": lattice.columns,
        "height": lattice.rows,
        "count": len(fit.masks),
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
        "crs": str(crs) if is_on_earth(crs) else None,
        "transform": rasterio.Affine(lattice.side, 0, left, 0, -lattice.side, top),
    }
    surfaces = [fit.realised_surface(index) for index in range(len(fit.masks))]
    with rasterio.open(path, "w", **profile) as raster:
        for band, (mask, surface) in enumerate(zip(fit.masks, surfaces, strict=True), 1):
            animals = surface * mask.cell_areas / mask._copies / units.area
            image = lattice.sums(mask, animals) * area / lattice.side**2
            raster.write(image[::-1].astype(np.float32), band)
            raster.set_band_description(band, f"session {fit.data.sessions[band - 1].name}")
            raster.set_band_unit(band, f"animals {unit}")
    return path


def _write_regions(fit: SpatialFit, path: Path) -> Path:
    """In longitude and latitude, if the projection is known; otherwise as the survey is."""
    options, crs, numbers = fit._options, fit.data.crs, numbers_present(fit)
    shapes: dict[str | None, Any] = {**options.regions} or {None: options.region}  # type: ignore[dict-item]
    features = []
    for name, shape in shapes.items():
        properties = {"name": name or "region"}
        for row in (row for row in numbers if row.get("region") == name):
            properties |= _flattened(row)
        geometry = mapping(_oriented(_in_degrees(shape, crs) if is_on_earth(crs) else shape))
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    document = for_json({"type": "FeatureCollection", "features": features})
    return write_text(path, json.dumps(document) + "\n")


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    """Such as ``number_2024_F``, since a GIS shows only plain attributes."""
    figures = {key: value for key, value in row.items() if key in FIGURES}
    labels = [str(value) for key, value in row.items() if key not in (*FIGURES, "region")]
    return {"_".join([key, *labels]): value for key, value in figures.items()}


def _in_degrees(shape: BaseGeometry, crs: Any) -> BaseGeometry:
    return shapely.transform(
        shape, lambda xy: transform(xy, crs, WGS84, "the region").round(_DECIMALS)
    )


def _oriented(shape: BaseGeometry) -> BaseGeometry:
    """Outer rings run anticlockwise in GeoJSON, and the other way in shapely's normal form."""
    return shapely.reverse(shapely.normalize(shape))
