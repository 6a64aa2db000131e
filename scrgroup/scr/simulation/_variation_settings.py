"""The tables of a spatial scenario by which animals and detectors differ in detection."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictFloat,
    field_validator,
    model_validator,
)

from scrgroup.core._errors import InputError
from scrgroup.core._settings import FrozenDict, Settings, SettingsError
from scrgroup.core._text import natural_key

VARIATION_TABLES = (
    "classes",
    "animal_effects",
    "detector_covariates",
    "detector_effects",
    "response",
)
# Far beyond any real effect on a link scale, and short of an overflow.
LARGEST_EFFECT = 20.0
_NAME = re.compile(r"[^\W\d_]\w*")
_LEVEL = re.compile(r"[^\W\d_]([\w -]*\w)?")
_Table = TypeVar("_Table")


def _in_order(table: Mapping[str, Any]) -> FrozenDict:
    """Equal scenarios must draw equal data, in whatever order they were written."""
    return FrozenDict({name: table[name] for name in sorted(table, key=natural_key)})


def _without_empty(table: Any) -> Any:
    """An empty table takes away what a scenario has by that name."""
    if not isinstance(table, Mapping):
        return table
    return {name: item for name, item in table.items() if item not in (None, {})} or None


Named: TypeAlias = Annotated[dict[str, _Table], AfterValidator(_in_order)]
Removable: TypeAlias = Annotated[_Table | None, BeforeValidator(_without_empty)]


def filled_shares(shares: Mapping[str, float | None]) -> dict[str, float]:
    """Levels without a share divide what is left equally."""
    if len(shares) < 2:
        raise InputError("needs at least two levels")
    total, unstated = sum(filter(None, shares.values())), [*shares.values()].count(None)
    if unstated and total > 1 - 1e-9:
        raise InputError(f"the shares add up to {total:g}, which leaves none for the other levels")
    if not unstated and not math.isclose(total, 1):
        raise InputError(f"the shares add up to {total:g}, and must add up to 1")
    return {name: share or round((1 - total) / unstated, 12) for name, share in shares.items()}


def name_faults(name: str) -> Iterator[str]:
    if not _NAME.fullmatch(name):
        yield "a name starts with a letter, and holds only letters, digits and _"


def level_faults(level: str) -> Iterator[str]:
    if not _LEVEL.fullmatch(level):
        yield (
            f"the level {level!r} must start with a letter, so that a file gives it back as text, "
            "and hold only letters, digits, spaces, - and _"
        )


class _OpenTable(Settings):
    """A table that also takes names of the user's choosing."""

    model_config = ConfigDict(extra="allow")

    @property
    def _others(self) -> FrozenDict:
        return _in_order({k: v for k, v in (self.model_extra or {}).items() if v is not None})

    def given(self) -> dict[str, Any]:
        own = self.model_fields_set & type(self).model_fields.keys()
        return {name: getattr(self, name) for name in own} | self._others


class LevelSettings(_OpenTable):
    """A level's share, and those of the curve's parameters in which it departs from `detection`."""

    __pydantic_extra__: dict[str, StrictFloat | None]

    share: float | None = Field(default=None, gt=0, lt=1)

    @property
    def parameters(self) -> Mapping[str, float]:
        return self._others


class ClassSettings(_OpenTable):
    """Each level is a table under its own name. ``unknown`` is the share that goes unrecorded."""

    __pydantic_extra__: dict[str, LevelSettings | None]

    by: Literal["animal", "group"] = "animal"
    unknown: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _levels_are_tables(cls, values: Any) -> Any:
        rule = "is neither `by`, `unknown` nor a level, which is a table such as { share = 0.5 }"
        if isinstance(values, Mapping) and (
            strays := [
                (name, rule)
                for name, value in values.items()
                if name not in cls.model_fields
                and not isinstance(value, Mapping | LevelSettings | None)
            ]
        ):
            raise SettingsError(*strays)
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.shares
        return self

    @property
    def levels(self) -> Mapping[str, LevelSettings]:
        return self._others

    @property
    def shares(self) -> dict[str, float]:
        return filled_shares({name: level.share for name, level in self.levels.items()})


class CovariateSettings(Settings):
    """Made by ``share``, ``shares`` or ``distribution``, or else a column of the detectors' file.

    ``effect`` is on the link of the height and ``sigma_effect`` on log sigma: for each unit of a
    number, or in a table by level.
    """

    share: float | None = Field(default=None, gt=0, lt=1)
    shares: Named[Annotated[float, Field(gt=0, lt=1)]] | None = None
    distribution: Literal["normal"] | None = None
    seed: int | None = Field(default=None, ge=0)
    effect: Any = None
    sigma_effect: Any = None

    @field_validator("effect", "sigma_effect")
    @classmethod
    def _number_or_levels(cls, effect: Any) -> Any:
        def number(value: Any) -> float:
            if isinstance(value, bool) or not isinstance(value, int | float) or value - value:
                raise InputError(f"must be a number, or a table of them by level, not {effect!r}")
            return float(value)

        if isinstance(effect, Mapping):
            return _in_order({level: number(value) for level, value in effect.items()}) or None
        return None if effect is None else number(effect)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.share, self.shares, self.distribution))) > 1:
            raise InputError("give only one of share, shares and distribution")
        if self.seed is not None and not self.is_generated:
            raise SettingsError(("seed", "goes with share, shares or distribution"))
        if self.shares is not None:
            filled_shares(self.shares)
            if faults := [("shares", t) for level in self.shares for t in level_faults(level)]:
                raise SettingsError(*faults)
        return self

    @property
    def is_generated(self) -> bool:
        return bool(self.share or self.shares or self.distribution)


class AnimalEffectSettings(Settings):
    """The SDs of independent normal effects on the link of the height, and on log sigma."""

    sd: float = Field(default=0.0, ge=0, le=3)
    sigma_sd: float = Field(default=0.0, ge=0, le=1.5)
    by: Literal["animal", "group"] = "animal"


class DetectorEffectSettings(Settings):
    """Normal effects on log hazard, correlated as exp(-distance / range) if that is given."""

    sd: float = Field(ge=0, le=3)
    range: float | None = Field(default=None, ge=0)


class ResponseSettings(Settings):
    """Changes on the link of the height after a capture: everywhere, and at that detector."""

    b: float = Field(default=0.0, ge=-LARGEST_EFFECT, le=LARGEST_EFFECT)
    bk: float = Field(default=0.0, ge=-LARGEST_EFFECT, le=LARGEST_EFFECT)
