"""Detectors as a file describes them, before their occasions are settled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from scrgroup.core._types import Column, Floats
from scrgroup.io.tables._names import natural_order

# 27 years of days: beyond any closed survey, and short of what a mistyped year or number gives.
MOST_OCCASIONS = 10_000


@dataclass(frozen=True, eq=False)
class Effort:
    """Detectors by occasions or, where ``first_day`` is set, by consecutive days."""

    values: Floats
    source: str
    first_day: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    source: str
    names: tuple[str, ...]
    xy: Floats
    degrees: bool = False
    effort: Effort | None = None
    covariates: Mapping[str, Column]
    session: str | None = None

    @property
    def first_day(self) -> int | None:
        return self.effort.first_day if self.effort else None

    def in_natural_order(self) -> "Layout":
        order = natural_order(self.names)
        return replace(
            self,
            names=tuple(self.names[index] for index in order),
            xy=self.xy[order],
            effort=self.effort and replace(self.effort, values=self.effort.values[order]),
            covariates={name: values[order] for name, values in self.covariates.items()},
        )
