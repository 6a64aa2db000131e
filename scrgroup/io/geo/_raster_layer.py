"""Habitat covariates from a GeoTIFF or an ESRI ASCII grid."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._types import Floats
from scrgroup.io._files import read_bytes
from scrgroup.io._inputs import note_input
from scrgroup.io._report import Report
from scrgroup.io.geo._alignment import Move, move_onto_layer
from scrgroup.io.geo._layer_parts import chosen_names, spanned
from scrgroup.io.geo._projection import placed_system
from scrgroup.scr.habitat._layers import HabitatLayer, Sample
from scrgroup.scr.habitat._mask import Mask

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GRID_START = re.compile(rb"\s*(ncols|nrows|[xy]ll(corner|center)|cellsize)\s", re.IGNORECASE)
_WINDOW = 512  # pixels
_MOST_POINTS_A_SIDE = 20
_POINTS_AT_ONCE = 1_000_000
# What programs write for no value, and do not always declare.
_NO_DATA, _ABSURD = (-9999, -32768, -99999), 1e30
_MOST_CODES = 30


def raster_driver(file: Path) -> str | None:
    """By its first bytes. GDAL is held to these formats, as some others name further files."""
    note_input(file)
    try:
        with file.open("rb") as stream:
            start = stream.read(64)
    except OSError:
        start = read_bytes(file)  # which says what is wrong
    return "GTiff" if start[:4] in _TIFF_MARKS else "AAIGrid" if _GRID_START.match(start) else None


@contextmanager
def _opened(file: Path, driver: str) -> Iterator[Any]:
    rasterio = import_extra("rasterio", extra="geo", purpose="Reading rasters")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(file, driver=driver)
        with raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(f"{file} cannot be read ({cause}); export it again") from error


def read_raster_layer(
    file: Path, driver: str, name: str | None, crs: str | None, report: Report
) -> "RasterLayer":
    source = str(file)
    with _opened(file.absolute(), driver) as raster:
        if raster.transform.is_identity or raster.transform.is_degenerate:
            raise InputError(
                f"{source} is a picture that does not say where it lies; export it as a GeoTIFF"
            )
        if "red" in (colour.name for colour in raster.colorinterp):
            report.warn(f"{source} is a coloured picture. Export the values that it shows.")
        grid = np.array(raster.transform[:6]).reshape(2, 3)
        corners = np.array([(x, y, 1) for x in (0, raster.width) for y in (0, raster.height)])
        own = placed_system(raster.crs.to_wkt() if raster.crs else None, source)
        labels = _band_names(file, raster.descriptions)
    bands = {new: labels.index(old) + 1 for new, old in chosen_names(labels, name, source).items()}
    outline = corners @ grid.T
    return RasterLayer(
        source=source,
        names=tuple(bands),
        file=file.absolute(),
        driver=driver,
        bands=bands,
        grid=grid,
        outline=outline,
        move=move_onto_layer(outline, own, crs, source, report),
    )


def _band_names(file: Path, descriptions: tuple[str | None, ...]) -> list[str]:
    def plain(text: str) -> str:
        return re.sub(r"\W+", "_", text).strip("_")

    if len(descriptions) == 1:
        return [plain(file.stem)]
    names = [plain(text or "") for text in descriptions]
    if all(names) and len(set(names)) == len(names):
        return names
    return [f"{plain(file.stem)}_{band}" for band in range(1, len(names) + 1)]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RasterLayer(HabitatLayer):
    """``grid`` takes a pixel's column, row and 1 to its place, and ``move`` the survey's there."""

    file: Path
    driver: str
    bands: Mapping[str, int]
    grid: Floats
    outline: Floats
    move: Move

    def _whereabouts(self) -> str:
        return spanned(self.outline)

    def _sample(self, name: str, mask: Mask, classes: bool) -> Sample:
        centres = self._in_pixels(mask.xy)
        # Over one cell, any projection is as good as linear.
        sides = np.stack([self._in_pixels(mask.xy + step) - centres for step in np.eye(2)], axis=1)
        per_metre = float(np.median(np.linalg.norm(sides, axis=2), axis=0).max())
        across = 1 if classes else math.ceil(mask.spacing * per_metre - 0.01)
        across = min(max(across, 1), _MOST_POINTS_A_SIDE)
        steps = (np.indices((across, across)).reshape(2, -1).T + 0.5) / across - 0.5
        sides *= (mask.spacing * np.sqrt(mask._shares))[:, None, None]
        values, seen = np.full(len(centres), np.nan), set[float]()
        with _opened(self.file, self.driver) as raster:
            for cells in _by_window(centres, _POINTS_AT_ONCE // len(steps)):
                found = _read(raster, self.bands[name], centres[cells, None] + steps @ sides[cells])
                known = ~np.isnan(found)
                counts = np.where(known.any(axis=1), known.sum(axis=1), np.nan)
                values[cells] = np.nansum(found, axis=1) / counts
                if len(seen) <= _MOST_CODES:
                    seen.update(np.unique(found[known])[: _MOST_CODES + 1].tolist())
        how = "its mean over each cell" if across > 1 else "its value at each cell's centre"
        note = f"{name} is from {self.source}, with pixels of {1 / per_metre:.4g}: {how}."
        doubts = () if classes else tuple(self._doubt_codes(name, seen))
        return Sample(values, (note,), doubts, 1 / per_metre)

    def _in_pixels(self, xy: Floats) -> Floats:
        return (self.move.back(xy) - self.grid[:, 2]) @ np.linalg.inv(self.grid[:, :2]).T

    def _doubt_codes(self, name: str, seen: set[float]) -> Iterator[str]:
        if 2 < len(seen) <= _MOST_CODES and all(value.is_integer() for value in seen):
            yield (
                f"{name} has only {len(seen)} values, all whole, and was taken as a measurement. "
                f"If they are codes for classes, write C({name}) in the formula."
            )


def _by_window(centres: Floats, most: int) -> Iterator[Any]:
    """The cells, in batches that lie close together on the raster."""
    windows = np.unique((centres // _WINDOW) @ (1, 1j), return_inverse=True)[1]
    order = windows.argsort(kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(windows[order])) + 1):
        yield from np.array_split(cells, -(-len(cells) // most))


def _read(raster: Any, band: int, points: Floats) -> Floats:
    """The pixel under each point, or NaN, from the one window that holds them."""
    # A point on the line between two pixels takes the same side, however it was rounded.
    columns, rows = np.moveaxis(np.floor(points + 1e-6).astype(np.int64), -1, 0)
    inside = (columns >= 0) & (columns < raster.width) & (rows >= 0) & (rows < raster.height)
    values = np.full(inside.shape, np.nan)
    if inside.any():
        rows, columns = rows[inside], columns[inside]
        window = tuple((int(along.min()), int(along.max()) + 1) for along in (rows, columns))
        pixels = raster.read(band, window=window, masked=True)
        found = pixels[rows - rows.min(), columns - columns.min()].astype(np.float64).filled(np.nan)
        found[np.isin(found, _NO_DATA) | (np.abs(found) > _ABSURD)] = np.nan
        values[inside] = found * raster.scales[band - 1] + raster.offsets[band - 1]
    return values
