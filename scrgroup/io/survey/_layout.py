"""Detectors as a file describes them, before their occasions are settled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from scrgroup.core._types import Column, Floats, Ints
from scrgroup.io._report import Report
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._dates import iso_date

# 27 years of days: beyond any closed survey, and short of what a mistyped year or number gives.
MOST_OCCASIONS = 10_000
# Half a year without a detection is more often a mistyped year than part of a closed survey.
_SUSPICIOUS_GAP = 180
_LONGEST_CLOSED = 366
_AS_SESSIONS = (
    "All the dates were pooled, as if no animal came or went. For separate surveys, name their "
    "column with --column session=NAME."
)


@dataclass(frozen=True, eq=False)
class Effort:
    """Detectors by occasions or, where ``first_day`` is set, by consecutive days.

    ``zone`` is the offset from UTC, in seconds, at which those days begin, where the file says.
    """

    values: Floats
    source: str
    first_day: int | None = None
    zone: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """``keys`` maps the entries of other columns, such as cameras, to their detectors.

    ``lines`` says where each detector stands in its file, and ``title`` is its first comment.
    """

    source: str
    names: tuple[str, ...]
    xy: Floats
    degrees: bool = False
    effort: Effort | None = None
    covariates: Mapping[str, Column]
    session: str | None = None
    keys: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    lines: Mapping[str, str] = field(default_factory=dict)
    title: str = ""

    @property
    def first_day(self) -> int | None:
        return self.effort.first_day if self.effort else None

    def key_for(self, name: str, cells: Collection[str]) -> str | None:
        """The column by which captures name these detectors: of that name, or those cells."""
        if namesakes := [key for key in self.keys if Cell(key).key() == Cell(name).key()]:
            return namesakes[0]
        # Small numbers could be anything.
        if not set(cells).isdisjoint(self.names) or all(cell.isdecimal() for cell in cells):
            return None
        return next((key for key, held in self.keys.items() if held.keys() >= set(cells)), None)

    def in_natural_order(self) -> "Layout":
        order = Labels(self.names).natural_order()
        return replace(
            self,
            names=tuple(self.names[index] for index in order),
            xy=self.xy[order],
            effort=self.effort and replace(self.effort, values=self.effort.values[order]),
            covariates={name: values[order] for name, values in self.covariates.items()},
        )


def doubt_closure(days: Ints, between: str, where: str, report: Report) -> None:
    """Of one session's days, in order. ``between`` says what the other days were."""
    if len(days) > 1 and (gaps := np.diff(days)).max() > _SUSPICIOUS_GAP:
        before, after = map(iso_date, days[gaps.argmax() :][:2])
        report.warn(
            f"{where}: {between} between {before} and {after}; is a year mistyped? {_AS_SESSIONS}"
        )
    elif len(days) and days[-1] - days[0] > _LONGEST_CLOSED:
        span = f"{iso_date(days[0])} to {iso_date(days[-1])}"
        report.warn(f"{where}: the survey runs from {span}, which is over a year. {_AS_SESSIONS}")
