"""Reading a map of habitat covariates."""

from dataclasses import replace

from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath, split_part
from scrgroup.io._report import Report, quoted
from scrgroup.io.geo._polygon_layer import read_polygon_layer
from scrgroup.io.geo._raster_layer import raster_driver, read_raster_layer
from scrgroup.scr.habitat._layers import BUILT_IN_NAMES, HabitatLayer


def read_layer(path: FilePath, *, name: str | None = None, crs: str | None = None) -> HabitatLayer:
    """Habitat covariates for ``fit``, from a GeoTIFF, an ESRI ASCII grid or a file of polygons.

    Each band or attribute is a covariate, and a lone band is named for its file. ``name`` picks one
    of several, or renames the only one. ``crs`` is that of the survey: pass the data's own. A
    raster's pixels are read when a fit needs them, and only there.
    """
    report, (file, part) = Report(), split_part(path)
    if name is not None and (name in BUILT_IN_NAMES or not name.strip()):
        raise InputError(f"a covariate cannot be called {name!r} in a formula; choose another name")
    with report.delivered():
        layer: HabitatLayer
        if driver := raster_driver(file):
            if part:
                raise InputError(f"{file} has no layers; pick a band by its name, as NAME={file}")
            layer = read_raster_layer(file, driver, name, crs, report)
        else:
            layer = read_polygon_layer(file, part, name, crs, report)
        if hidden := [own for own in layer.names if own in BUILT_IN_NAMES]:
            report.note(f"{file}: formulas have their own meaning for {quoted(hidden)}.")
    return replace(layer, notes=(*report.notes,), warnings=(*report.warnings,))
