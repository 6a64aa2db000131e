"""The detector table of a spatial scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._settings import Settings, SettingsError, frozen
from scrgroup.core._types import Floats
from scrgroup.io.scenarios._area_settings import AreaSettings, in_working_system
from scrgroup.io.scenarios._place_files import read_effort, read_sites, working_crs
from scrgroup.scr._data import Detectors, DetectorType
from scrgroup.scr.simulation._allowed_sites import AllowedSites, numbered, subset
from scrgroup.scr.simulation._regular_layouts import MOST_DETECTORS, Pattern

MOST_OCCASIONS = 10_000
_REGULAR = ("spacing", "count", "angle", "offset", "candidates")
# The settings that each layout needs, and those that it may have.
_SETTINGS = {
    "grid": ((), ("rows", "columns", *_REGULAR)),
    "hexagonal": ((), ("rows", "columns", *_REGULAR)),
    "clusters": (("rows", "columns", "spacing"), ("separation", *_REGULAR)),
    "lines": (("spacing",), ("columns", "separation", *_REGULAR)),
    "random": (("count",), ("seed", "candidates")),
    "balanced": (("count",), ("seed", "candidates")),
    "given": (("points",), ()),
    "file": (("file",), ()),
}
LAYOUT_SETTINGS = tuple(dict.fromkeys(n for pair in _SETTINGS.values() for p in pair for n in p))


class SiteSettings(Settings):
    """Places that are written out or in a file."""

    points: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=2)
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise InputError("give either points or file")
        return self

    def read(self, crs: str | None, letter: str, occasions: int | None = None) -> Detectors:
        if self.file is None:
            return numbered(in_working_system(np.array(self.points), crs), letter)
        return read_sites(self.file, crs=crs, occasions=occasions)

    def working_crs(self, stated: str | None) -> str | None:
        return working_crs(self.file or np.array(self.points), stated=stated)


class DetectorSettings(SiteSettings):
    """A layout, which is the same in every replicate, and how long it runs."""

    layout: Literal["grid", "hexagonal", "clusters", "lines", "random", "balanced", "given", "file"]
    type: DetectorType = "proximity"
    occasions: int | None = Field(default=None, ge=1, le=MOST_OCCASIONS)
    effort: Annotated[Any, BeforeValidator(frozen)] = None
    rows: int | None = Field(default=None, ge=1, le=MOST_DETECTORS)
    columns: int | None = Field(default=None, ge=1, le=MOST_DETECTORS)
    spacing: float | None = Field(default=None, gt=0)
    separation: float | None = Field(default=None, gt=0)
    count: int | None = Field(default=None, ge=2, le=MOST_DETECTORS)
    angle: float | None = Field(default=None, ge=-360, le=360)
    offset: tuple[float, float] | None = None
    seed: int | None = Field(default=None, ge=0)
    region: Any = None  # "habitat" or an AreaSettings
    exclude: AreaSettings | None = None
    candidates: SiteSettings | None = None

    @field_validator("region")
    @classmethod
    def _area_or_habitat(cls, region: Any) -> Any:
        if isinstance(region, dict):
            return AreaSettings(**region)
        if not (region in (None, "habitat") or isinstance(region, AreaSettings)):
            raise InputError(f'must be "habitat", or a table with polygon or file, not {region!r}')
        return region

    @model_validator(mode="after")
    def _check(self) -> Self:
        if faults := [*self._misplaced()] or [*self._conflicts()]:
            raise SettingsError(*faults)
        if self.file:
            working_crs(self.file)  # so that its faults are reported with the others
        elif self._effort_file:
            pass  # it is read with the layout, whose names it needs
        elif size := self.count or len(self.points or ()):
            self._effort(size)
        elif self.is_block and not self.clipped:
            self._effort((self.rows or 0) * (self.columns or 0))
        return self

    @property
    def _effort_file(self) -> str | None:
        named = isinstance(self.effort, Mapping) and self.effort.keys() == {"file"}
        return str(self.effort["file"]) if named else None

    def _misplaced(self) -> Iterator[tuple[str, str]]:
        needed, optional = _SETTINGS[self.layout]
        if self.is_block:
            needed = ("rows", "columns", "spacing")
        for name in LAYOUT_SETTINGS:
            given = getattr(self, name) is not None
            if name in needed and not given:
                yield name, f"must be given for the {self.layout} layout"
            elif given and name not in (*needed, *optional):
                owner = next(kind for kind, own in _SETTINGS.items() if name in own[0] + own[1])
                yield name, f"belongs to the {owner} layout, not {self.layout}"

    def _conflicts(self) -> Iterator[tuple[str, str]]:
        if (pattern := self.pattern) is None:
            return
        if self.is_block and self.count:
            yield "count", "belongs to the random layout, or to a grid without rows and columns"
        if self.rows and self.columns and not 2 <= self.rows * self.columns <= MOST_DETECTORS:
            yield "", f"a grid needs from 2 to {MOST_DETECTORS:,} detectors"
        if not (pattern.period or self.count):
            others = (
                "separation" if pattern.has_arrays else "spacing (with rows and columns or not)"
            )
            yield "", f"the {self.layout} layout needs count, {others} or both"
        if self.separation and self.separation < pattern.motif_width:
            yield (
                "separation",
                f"is from centre to centre, so it must be at least {pattern.motif_width:g} here",
            )

    @property
    def is_block(self) -> bool:
        """Whether it is a grid of stated rows and columns."""
        return self.layout in ("grid", "hexagonal") and bool(self.rows or self.columns)

    @property
    def clipped(self) -> bool:
        """A layout that is stated in full stays whole, unless told where detectors may go."""
        limited = any(limit is not None for limit in (self.region, self.exclude, self.candidates))
        return limited or not (self.is_block or self.layout in ("given", "file"))

    @property
    def pattern(self) -> Pattern | None:
        if "angle" not in _SETTINGS[self.layout][1]:
            return None
        values = {field.name: getattr(self, field.name) for field in fields(Pattern)}
        return Pattern(**{name: value for name, value in values.items() if value is not None})

    @property
    def places(self) -> list[AreaSettings | SiteSettings]:
        """The tables that hold coordinates, or name a file of them."""
        tables = (self.region, self.candidates, self, self.exclude)
        keys = ("file", "polygon", "points")
        return [table for table in tables if any(getattr(table, key, None) for key in keys)]  # type: ignore[misc]

    def allowed(self, habitat: BaseGeometry | None, crs: str | None) -> AllowedSites:
        if self.region == "habitat" and habitat is None:
            raise InputError("a buffer follows the detectors, so it cannot be their `region`")
        return AllowedSites(
            self.region.read(crs) if isinstance(self.region, AreaSettings) else habitat,
            self.exclude.read(crs) if self.exclude else None,
            self.candidates.read(crs, "S") if self.candidates else None,
        )

    def unclipped(self, allowed: AllowedSites, crs: str | None) -> Detectors | None:
        """The whole of a layout that is stated in full."""
        if self.file and self._effort_file:  # rows without names follow the file's own order
            return read_sites(
                self.file, crs=crs, occasions=self.occasions, effort=self._effort_file
            )
        if self.layout in ("given", "file"):
            sites = self.read(crs, "D", self.occasions)
            return sites if self.file and self.effort is None else self.running(sites)
        if self.is_block and (pattern := self.pattern):
            return numbered(pattern.block(allowed.middle))
        return None

    def place(self, allowed: AllowedSites, crs: str | None) -> Detectors:
        if self.layout in ("random", "balanced"):
            balanced, rng = self.layout == "balanced", np.random.default_rng(self.seed or 0)
            return self.running(allowed.sample(self.count or 0, balanced=balanced, rng=rng))
        if self.clipped and (pattern := self.pattern):
            return self.running(pattern.place(allowed))
        whole = self.unclipped(allowed, crs)
        assert whole is not None
        if not self.clipped:
            return self.running(whole) if self.is_block else whole
        if (kept := allowed.allows(whole.xy)).sum() < 2:
            raise InputError(f"only {kept.sum()} of the {len(kept):,} lie where detectors may go")
        return subset(whole, np.flatnonzero(kept))

    def running(self, sites: Detectors) -> Detectors:
        if self._effort_file:
            return replace(sites, effort=read_effort(self._effort_file, sites, self.occasions))
        return replace(sites, effort=self._effort(len(sites.names)))

    def _effort(self, detectors: int) -> Floats:
        rule = (
            "must be a number, a list with one for each occasion, or such a list for each of the "
            f"{detectors} detectors; none negative, and not all zero. Name a file of it as "
            'effort = { file = "effort.csv" }'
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
