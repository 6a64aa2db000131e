"""The tables of a spatial scenario that hold polygons."""

from functools import cached_property
from typing import Annotated, Any, Self

import shapely
from pydantic import BeforeValidator, Field, model_validator
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._settings import Settings, SettingsError
from scrgroup.core._types import Floats
from scrgroup.io.scenarios._place_files import place_coordinates, read_area, working_crs
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._mask import buffered


def _as_wkt(polygon: Any) -> Any:
    if isinstance(polygon, list | tuple):
        try:
            polygon = shapely.Polygon(polygon)
        except (TypeError, ValueError):
            raise ValueError("needs at least three [x, y] corners, or a polygon as WKT") from None
    return shapely.to_wkt(polygon, -1) if isinstance(polygon, BaseGeometry) else polygon


def in_working_system(xy: Floats, crs: str | None) -> Floats:
    """Coordinates that a scenario spells out are in its stated system, which may be another."""
    return place_coordinates(xy, crs=crs) if crs and getattr(crs, "stated", None) else xy


class AreaSettings(Settings):
    """One or more polygons, written out or in a file."""

    polygon: Annotated[str | None, BeforeValidator(_as_wkt)] = None
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.polygon is None) == (self.file is None):
            raise InputError("give either polygon or file")
        if self.polygon is not None:
            self.read(None)
        return self

    def read(self, crs: str | None) -> BaseGeometry:
        """In the system that the scenario is worked in."""
        if self.file is not None:
            return read_area(self.file, crs=crs)
        if (shape := shapely.from_wkt(self.polygon, on_invalid="ignore")) is None:
            raise SettingsError(("polygon", "is not WKT; to name a file, use `file`"))
        if not (shape.is_valid and shape.area > 0):
            fault = "it has no area" if shape.is_valid else shapely.is_valid_reason(shape)
            raise SettingsError(("polygon", f"is not a usable polygon: {fault}"))
        return shapely.transform(shape, lambda xy: in_working_system(xy, crs))

    def working_crs(self, stated: str | None) -> str | None:
        place = self.file or shapely.get_coordinates(self.read(None))
        return working_crs(place, stated=stated, area=True)


class HabitatSettings(AreaSettings):
    """A rectangle with a corner at the origin, a buffer around the detectors, or a polygon.

    ``crs`` is the projection of all the scenario's coordinates.
    """

    width: float | None = Field(default=None, gt=0)
    height: float | None = Field(default=None, gt=0)
    buffer: float | None = Field(default=None, gt=0)
    crs: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        stated = {name for name, value in self.given().items() if value is not None} - {"crs"}
        if stated not in ({"width", "height"}, {"buffer"}, {"polygon"}, {"file"}):
            raise InputError("give one of: width with height, buffer, polygon, file")
        _ = self.known_crs, self.fixed_shape  # so that their faults are reported with the others
        return self

    @cached_property
    def known_crs(self) -> str | None:
        """The system to work in, as far as the habitat tells. A buffer has no place to tell by."""
        if self.buffer or (self.crs is None and self.file is None):
            return None
        if self.width:
            return working_crs(None, stated=self.crs)
        return self.working_crs(self.crs)

    @cached_property
    def fixed_shape(self) -> BaseGeometry | None:
        """The habitat, unless it follows the detectors."""
        if self.width and self.height:
            return shapely.box(0, 0, self.width, self.height)
        return None if self.buffer else self.read(self.known_crs)

    def around(self, detectors: Detectors) -> BaseGeometry:
        return buffered(detectors.xy, self.buffer) if self.buffer else self.fixed_shape  # type: ignore[return-value]
