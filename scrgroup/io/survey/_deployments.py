"""Daily effort from the start and end of each deployment, less its periods of malfunction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._report import Report, counted
from scrgroup.io.survey._effort_columns import count_days
from scrgroup.io.survey._layout import Effort
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._dates import (
    NO_DAY,
    SECONDS_IN_A_DAY,
    Moments,
    has_times,
    iso_date,
    moments_of,
    usual_offset,
    zone_name,
)
from scrgroup.io.tables._table import Table

_WORDS = {
    "start": re.compile(
        r"(start|beg[iau]n|set|deploy(ed)?$|install|placed|activat|first|on$|from$)"
    ),
    "end": re.compile(r"(end|stop|finish|remov|retriev|pull|collect|deactivat|last|off$|to$)"),
}


@dataclass(frozen=True, eq=False)
class Deployments:
    """For each row of a table, the (start, end) spells in which it was on, in fractional days."""

    table: Table
    spells: Sequence[list[tuple[float, float]]]
    # The first and last day of each row's deployment, which a problem does not shorten.
    spans: Floats
    zone: float | None

    def effort(self, detectors: Sequence[Sequence[int]]) -> Effort:
        """Each detector, given as its rows, is on for the part of a day that any of them is."""
        rows = [row for own in detectors for row in own if self.spans[row, 0] != NO_DAY]
        if not rows:
            raise InputError(f"{self.table.where(*detectors[0])}: no detector is ever on")
        earliest, latest = rows[self.spans[rows, 0].argmin()], rows[self.spans[rows, 1].argmax()]
        first, last = int(self.spans[earliest, 0]), int(self.spans[latest, 1])
        days = np.arange(count_days(first, last, self.table.where(*sorted({earliest, latest}))))
        values = np.zeros((len(detectors), len(days)))
        for daily, own in zip(values, detectors, strict=True):
            reached = -np.inf
            for start, end in sorted(spell for row in own for spell in self.spells[row]):
                start, reached = max(start, reached), max(end, reached)
                shares = np.minimum(end - first, days + 1) - np.maximum(start - first, days)
                daily += shares.clip(0)
        # Days are counted from the year 1, which leaves a fraction good to nine places.
        return Effort(values.round(8), self.table.source, first, self.zone)


def find_period(table: Table, roles: dict[str, int], reading: Reading) -> None:
    """Give the start and the end to columns of dates, where their names did not."""
    lacking = [r for r in _WORDS if r not in roles and not reading.finder.is_chosen(r)]
    dated = [
        column
        for column, name in enumerate(table.names)
        if lacking
        and reading.is_open(table, roles, column)
        and not Cell(name).key().startswith("problem")
        and Labels(table.columns[column]).look(name) == "dates"
    ]
    named = {
        role: [c for c in dated if any(map(_WORDS[role].match, Cell(table.names[c]).words()))]
        for role in lacking
    }
    found = {role: columns[0] for role, columns in named.items() if len(columns) == 1}
    tell = reading.report.note
    if len(set(found.values())) < len(lacking):
        if len(dated) != len(lacking):
            return
        # Their order is checked row by row when they are read.
        days = table.read_dates(dated, reading.date_order, Report(), required=False)
        order = np.argsort([np.median(own) for own in days], kind="stable")
        found = {role: dated[at] for role, at in zip(lacking, order, strict=True)}
        tell = reading.report.warn
    if found and len({*found, *roles} & {"start", "end"}) == 2:
        roles |= found
        choices = " ".join(f"--column {role}={table.names[c]}" for role, c in found.items())
        names = " and ".join(f"{table.names[c]!r} as the {role}" for role, c in found.items())
        tell(f"{table.source}: took {names} of each detector's effort ({choices}).")


def period_columns(table: Table, roles: dict[str, int], reading: Reading) -> list[int]:
    """The start and end of the deployment, and then of each problem, in pairs."""
    if ("start" in roles) != ("end" in roles):
        present, absent = ("start", "end") if "start" in roles else ("end", "start")
        reading.lacks(table, absent, f", or ignore the {present} with --column {present}=")
    if "start" not in roles or "end" not in roles:
        return []
    columns = [roles["start"], roles["end"]]
    keys = [Cell(name).key() for name in table.names]
    for problem in dict.fromkeys(re.findall(r"\b(problem\d*)(?:from|to)\b", " ".join(keys))):
        if f"{problem}from" in keys and f"{problem}to" in keys:
            columns += [keys.index(f"{problem}from"), keys.index(f"{problem}to")]
        else:
            reading.report.problem(f"{table.where()}: {problem} needs a _from and a _to column")
    return columns


def with_clock_times(
    table: Table, roles: dict[str, int], reading: Reading
) -> tuple[Table, list[int]]:
    """The start and the end, each with the times that a column such as Setup_time gives it."""
    used: list[int] = []
    for role, words in _WORDS.items():
        dates = table.columns[roles[role]]
        clocks = [
            column
            for column, (name, cells) in enumerate(zip(table.names, table.columns, strict=False))
            if reading.is_open(table, roles, column)
            and any(map(words.match, Cell(name).words()))
            and has_times(cells)
            and Labels(cells).look("") != "dates"
        ]
        if len(clocks) == 1 and not has_times(dates):
            pairs = zip(dates, table.columns[clocks[0]], strict=True)
            joined = [f"{date} {time}" if ":" in time else date for date, time in pairs]
            table.account(reading.report, f"{role} time", *clocks)
            table, used = table.with_column(roles[role], joined), [*used, *clocks]
    return table, used


def read_deployments(table: Table, columns: list[int], reading: Reading) -> Deployments:
    """A date without a time stands for its whole day."""
    report = reading.report
    days = table.read_dates(columns, reading.date_order, report, required=False)
    report.check()
    written = [moments_of(own, table.columns[c]) for own, c in zip(days, columns, strict=True)]
    zone = usual_offset(np.concatenate([moments.offsets for moments in written]))
    local = [moments.in_zone(zone) for moments in written]
    deployed, *problems = (
        _read_period(table, columns[at : at + 2], local[at], local[at + 1], report)
        for at in range(0, len(columns), 2)
    )
    if not local[0].days.any():
        report.problem(f"{table.where()}: no detector has a {table.label(columns[0])}")
    report.check()
    spells = [[(start, end)] for start, end in deployed.tolist()]
    for problem in problems:
        for row, (off, on) in enumerate(problem.tolist()):
            parts = [p for a, b in spells[row] for p in ((a, min(b, off)), (max(a, on), b))]
            spells[row] = [(start, end) for start, end in parts if start < end]
    timed = any(not np.isnan(moments.seconds).all() for moments in local)
    report.note(
        f"{table.source}: a detector is on from its {table.label(columns[0])} to its "
        f"{table.label(columns[1])}, "
        + ("with part of a day where a time is given" if timed else "both days included")
        + (", except from the start to the end of each problem." if problems else ".")
    )
    if zone is not None:
        report.note(f"{table.source}: days begin at midnight in {zone_name(zone)}.")
    if brief := int(((deployed[:, 0] == deployed[:, 1]) & (local[0].days != NO_DAY)).sum()):
        report.warn(f"{table.source}: {counted(brief, 'row')} with no time from start to end.")
    spans = np.column_stack([local[0].days, np.maximum(np.ceil(deployed[:, 1]) - 1, local[0].days)])
    return Deployments(table, spells, spans, zone)


def _read_period(
    table: Table, columns: list[int], starts: Moments, ends: Moments, report: Report
) -> Floats:
    start, end = map(table.label, columns)
    opens = starts.days + np.nan_to_num(starts.seconds / SECONDS_IN_A_DAY, nan=0)
    closes = ends.days + np.nan_to_num(ends.seconds / SECONDS_IN_A_DAY, nan=1)
    report.each_true(
        (starts.days == NO_DAY) != (ends.days == NO_DAY),
        lambda row: f"{table.where(row)}: {start} and {end} must both be filled in, or neither",
    )
    report.each_true(
        (ends.days != NO_DAY) & ((ends.days < starts.days) | (closes < opens)),
        lambda row: (
            f"{table.where(row)}: {end} ({iso_date(ends.days[row])}) is before "
            f"{start} ({iso_date(starts.days[row])})"
        ),
    )
    return np.column_stack([opens, closes]) * (starts.days != NO_DAY)[:, None]
