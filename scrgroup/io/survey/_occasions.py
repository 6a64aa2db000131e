"""Settling a session's occasions from its effort, its records and the user's options."""

from dataclasses import dataclass, replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._effort_columns import count_days
from scrgroup.io.survey._layout import MOST_OCCASIONS, Effort, Layout, doubt_closure
from scrgroup.io.tables._dates import iso_date, usual_offset

# Detections, among which a long run of empty occasions is no chance.
_ENOUGH_TO_TELL = 10


@dataclass(frozen=True, eq=False)
class Calendar:
    """Effort as recorded, and the number of its columns that make one occasion."""

    recorded: Effort
    length: int = 1

    @property
    def effort(self) -> Floats:
        """By occasion, as a share of a whole occasion."""
        values = self.recorded.values
        starts = np.arange(0, values.shape[1], self.length)
        return np.add.reduceat(values, starts, axis=1) / self.length

    @property
    def occasions(self) -> int:
        return -(-self.recorded.values.shape[1] // self.length)

    @property
    def dates(self) -> tuple[str, ...]:
        if (first := self.recorded.first_day) is None:
            return ()
        return tuple(iso_date(first + self.length * index) for index in range(self.occasions))


def check_count(value: object, option: str) -> int:
    if not isinstance(value, int | np.integer) or not 1 <= value <= MOST_OCCASIONS:
        raise InputError(
            f"{option} must be a whole number from 1 to {MOST_OCCASIONS:,}, not {value!r}"
        )
    return int(value)


def layout_calendar(layout: Layout, occasions: int | None, length: int) -> Calendar:
    """The occasions that the effort implies, or as many of effort 1 as were asked for."""
    if layout.effort is None:
        ones = np.ones((len(layout.names), (occasions or 1) * length))
        return Calendar(Effort(ones, layout.source), length)
    calendar = Calendar(layout.effort, length)
    if occasions not in (None, calendar.occasions):
        raise InputError(
            f"--occasions is {occasions}, but the effort in {layout.effort.source} covers "
            f"{calendar.occasions}; leave the option out, or mend the effort"
        )
    return calendar


def dated_calendar(
    records: Records, rows: Ints, layout: Layout, occasions: int | None, length: int, report: Report
) -> Calendar:
    """The calendar for records that carry dates."""
    if layout.first_day is not None or not len(rows):
        return layout_calendar(layout, occasions, length)
    days = records.when[rows]
    first, last = int(days.min()), int(days.max())
    where = records.table.where(*sorted({int(rows[days.argmin()]), int(rows[days.argmax()])}))
    span = count_days(first, last, where)
    if layout.effort is None:
        _note_span(records, rows, report)
        calendar = layout_calendar(layout, occasions or -(-span // length), length)
    elif layout.effort.values.shape[1] == span:
        report.warn(
            f"{layout.effort.source}: its columns have no dates, and were taken as the {span} days "
            "from the first detection to the last. Name the columns by date to be sure."
        )
        calendar = layout_calendar(layout, occasions, length)
    else:
        columns = counted(layout.effort.values.shape[1], "column")
        raise InputError(
            f"{records.table.source} has dates ({iso_date(first)} to {iso_date(last)}), but the "
            f"effort in {layout.effort.source} has {columns} without any; name the effort "
            "columns by date, or give the captures an occasion column"
        )
    return replace(calendar, recorded=replace(calendar.recorded, first_day=first))


def _note_span(records: Records, rows: Ints, report: Report) -> None:
    ordered = rows[np.argsort(records.when[rows])]
    days = records.when[ordered]
    report.warn(
        f"No effort was given, so every detector is taken as on from the first detection "
        f"({iso_date(days[0])}) to the end of the last occasion. If some were off, give the "
        "detectors start and end dates (--column start=NAME --column end=NAME), or give --effort."
    )
    if len(days) > 1:
        at = int(np.diff(days).argmax())
        where = records.table.where(*ordered[at : at + 2])
        doubt_closure(days[at : at + 2], "nothing was detected", where, report)


def doubt_empty_occasions(records: Records, rows: Ints, report: Report) -> None:
    """Without effort, a stray number makes occasions on which every detector counts as on."""
    used = np.unique(np.append(records.when[rows], 0))
    gaps = np.diff(used) - 1
    if len(rows) >= _ENOUGH_TO_TELL and gaps.max() > max(len(used), _ENOUGH_TO_TELL / 2):
        last, first = used[gaps.argmax() :][:2]
        where = records.table.where(*rows[records.when[rows] == first].tolist())
        report.warn(
            f"{where}: occasion {first} follows {gaps.max():,} on which nothing was detected "
            f"({last + 1} to {first - 1}), and every detector is taken as on for them. Is it "
            "mistyped, or a day of the year? Occasions count from 1; --occasions confirms "
            "their number."
        )


def check_zones(records: Records, rows: Ints, layout: Layout, report: Report) -> None:
    """Times in UTC beside times in no stated zone may be a day apart."""
    if records.moments is None or layout.effort is None or layout.first_day is None:
        return
    own = records.moments.take(rows.tolist())
    zone, timed = usual_offset(own.offsets), not np.isnan(own.seconds).all()
    if timed and {zone, layout.effort.zone} == {0, None}:
        captures, effort = records.table.source, layout.effort.source
        in_utc, unstated = (captures, effort) if zone == 0 else (effort, captures)
        report.warn(
            f"The times in {in_utc} are in UTC, but {unstated} states no zone, and was taken to "
            "be in UTC too. If it is in local time, write its offset, as in 2021-09-17T08:00+02:00."
        )


def note_days(calendar: Calendar, report: Report) -> None:
    if (first := calendar.recorded.first_day) is None:
        return
    span = f"{iso_date(first)} to {iso_date(first + calendar.recorded.values.shape[1] - 1)}"
    on = first + np.flatnonzero(calendar.recorded.values.any(axis=0))
    doubt_closure(on, "no detector was on", calendar.recorded.source, report)
    if calendar.length == 1:
        report.note(f"Each day from {span} is one occasion.")
    else:
        report.note(
            f"Each {calendar.length} days from {span} are one occasion, whose effort is the "
            "share of them on which a detector was on."
        )
