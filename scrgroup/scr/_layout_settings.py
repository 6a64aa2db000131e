"""The habitat and detector tables of a spatial scenario."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, model_validator
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._registry import find
from scrgroup.core._settings import Settings, SettingsError, frozen
from scrgroup.core._types import Floats
from scrgroup.scr._data import Detectors, DetectorType
from scrgroup.scr._habitat import buffered, uniform_points

MOST_DETECTORS = 100_000
MOST_OCCASIONS = 10_000
_NEEDED = {
    "grid": ("rows", "columns", "spacing"),
    "random": ("count",),
    "given": ("points",),
    "file": ("file",),
}


def _as_wkt(polygon: Any) -> Any:
    if isinstance(polygon, list | tuple):
        try:
            polygon = shapely.Polygon(polygon)
        except (TypeError, ValueError):
            raise ValueError("needs at least three [x, y] corners, or a polygon as WKT") from None
    return shapely.to_wkt(polygon, -1) if isinstance(polygon, BaseGeometry) else polygon


class HabitatSettings(Settings):
    """A rectangle with a corner at the origin, a buffer around the detectors, or a polygon."""

    width: float | None = Field(default=None, gt=0)
    height: float | None = Field(default=None, gt=0)
    buffer: float | None = Field(default=None, gt=0)
    polygon: Annotated[str | None, BeforeValidator(_as_wkt)] = None
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        stated = {name for name, value in self.given().items() if value is not None}
        if stated not in ({"width", "height"}, {"buffer"}, {"polygon"}, {"file"}):
            raise InputError("give one of: width with height, buffer, polygon, file")
        shape = self.fixed_shape
        if shape is not None and not (shape.is_valid and shape.area > 0):
            fault = "it has no area" if shape.is_valid else shapely.is_valid_reason(shape)
            raise SettingsError(("polygon", f"is not a usable polygon: {fault}"))
        return self

    @cached_property
    def fixed_shape(self) -> BaseGeometry | None:
        """The habitat, unless it follows the detectors."""
        if self.file is not None:
            return find("reader", "habitat")(self.file)
        if self.polygon is not None:
            if (shape := shapely.from_wkt(self.polygon, on_invalid="ignore")) is None:
                raise SettingsError(("polygon", "is not WKT; to name a file, use `file`"))
            return shapely.force_2d(shape)
        return None if self.buffer else shapely.box(0, 0, self.width or 0, self.height or 0)

    def around(self, detectors: Detectors) -> BaseGeometry:
        return buffered(detectors.xy, self.buffer) if self.buffer else self.fixed_shape  # type: ignore[return-value]


class DetectorSettings(Settings):
    """A layout, which is the same in every replicate, and how long it runs."""

    layout: Literal["grid", "random", "given", "file"]
    type: DetectorType = "proximity"
    occasions: int | None = Field(default=None, ge=1, le=MOST_OCCASIONS)
    effort: Annotated[Any, BeforeValidator(frozen)] = None
    rows: int | None = Field(default=None, ge=1)
    columns: int | None = Field(default=None, ge=1)
    spacing: float | None = Field(default=None, gt=0)
    count: int | None = Field(default=None, ge=2, le=MOST_DETECTORS)
    seed: int | None = Field(default=None, ge=0)
    points: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=2)
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        faults = []
        for layout, names in {**_NEEDED, "random": ("count", "seed")}.items():
            for name in names:
                given = getattr(self, name) is not None
                if name in _NEEDED[self.layout] and not given:
                    faults.append((name, f"must be given for the {layout} layout"))
                elif layout != self.layout and given:
                    faults.append((name, f"belongs to the {layout} layout, not {self.layout}"))
        if self.rows and self.columns and not 2 <= self.rows * self.columns <= MOST_DETECTORS:
            faults.append(("", f"a grid needs from 2 to {MOST_DETECTORS:,} detectors"))
        if faults:
            raise SettingsError(*faults)
        self._effort(len(self._from_file.names) if self.file else self._size)
        return self

    def place(self, habitat: BaseGeometry | None) -> Detectors:
        if self.file:
            detectors = self._from_file
            if self.effort is None:
                return detectors
            return replace(detectors, effort=self._effort(len(detectors.names)))
        names = tuple(f"D{number}" for number in range(1, self._size + 1))
        return Detectors(names=names, xy=self._places(habitat), effort=self._effort(self._size))

    @property
    def _size(self) -> int:
        return self.count or len(self.points or ()) or (self.rows or 0) * (self.columns or 0)

    @cached_property
    def _from_file(self) -> Detectors:
        return find("reader", "detectors")(self.file, occasions=self.occasions)

    def _places(self, habitat: BaseGeometry | None) -> Floats:
        if self.points:
            return np.array(self.points)
        if self.count:
            if habitat is None:
                raise InputError("random detectors need a rectangle or polygon, not a buffer")
            return uniform_points(habitat, self.count, np.random.default_rng(self.seed or 0))
        grid: Any = np.indices((self.columns or 0, self.rows or 0)).reshape(2, -1).T * (
            self.spacing or 0
        )
        if habitat is None:
            return grid
        return grid - grid.mean(axis=0) + np.reshape(habitat.bounds, (2, 2)).mean(axis=0)

    def _effort(self, detectors: int) -> Floats:
        rule = (
            "must be a number, a list with one for each occasion, or such a list for each of the "
            f"{detectors} detectors; none negative, and not all zero"
        )
        try:
            effort = np.array(1 if self.effort is None else self.effort, dtype=np.float64)
            occasions = self.occasions or (effort.shape[-1] if effort.ndim else 1)
            effort = np.broadcast_to(effort, (detectors, occasions))
        except (TypeError, ValueError):
            raise SettingsError(("effort", rule)) from None
        if not (np.isfinite(effort).all() and effort.min(initial=0) >= 0 and effort.any()):
            raise SettingsError(("effort", rule))
        return effort
