"""Daily effort from start and end dates, less camtrapR's periods of malfunction."""

import re

import numpy as np

from scrgroup.core._types import Ints
from scrgroup.io._report import Report
from scrgroup.io.survey._effort_columns import count_days
from scrgroup.io.survey._layout import Effort
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._dates import NO_DAY, iso_date, read_dates
from scrgroup.io.tables._table import Table


def period_columns(table: Table, roles: dict[str, int], reading: Reading) -> list[int]:
    """The first and last day of the deployment, and then of each problem, in pairs."""
    if ("start" in roles) != ("end" in roles):
        present, absent = ("start", "end") if "start" in roles else ("end", "start")
        reading.lacks(table, absent, f", or ignore the {present} with --column {present}=")
    if "start" not in roles or "end" not in roles:
        return []
    columns = [roles["start"], roles["end"]]
    keys = [name_key(name) for name in table.names]
    for problem in dict.fromkeys(re.findall(r"\b(problem\d*)(?:from|to)\b", " ".join(keys))):
        if f"{problem}from" in keys and f"{problem}to" in keys:
            columns += [keys.index(f"{problem}from"), keys.index(f"{problem}to")]
        else:
            reading.report.problem(f"{table.where()}: {problem} needs a _from and a _to column")
    return columns


def read_periods(table: Table, columns: list[int], reading: Reading) -> Effort:
    """Effort of 1 on each day from start to end, both included, for each row of the table."""
    report = reading.report
    days = read_dates(table, columns, reading.date_order, report, required=False)
    report.check()
    periods = list(zip(days[::2], days[1::2], strict=True))
    for pair, (starts, ends) in enumerate(periods):
        _check_periods(table, columns[2 * pair : 2 * pair + 2], starts, ends, report)
    (starts, ends), *problems = periods
    if not starts.any():
        report.problem(f"{table.where()}: no detector has a {table.label(columns[0])}")
    report.check()
    earliest = int(np.where(starts == NO_DAY, starts.max(), starts).argmin())
    first, latest = int(starts[earliest]), int(ends.argmax())
    where = table.where(*sorted({earliest, latest}))
    calendar = first + np.arange(count_days(first, int(ends[latest]), where))
    on = (starts[:, None] <= calendar) & (calendar <= ends[:, None])
    for starts, ends in problems:
        on &= (calendar < starts[:, None]) | (ends[:, None] < calendar)
    report.note(
        f"{table.source}: a detector is on from its {table.label(columns[0])} to its "
        f"{table.label(columns[1])}, both days included"
        + (", except from the first to the last day of each problem." if problems else ".")
    )
    return Effort(on.astype(np.float64), table.source, first)


def _check_periods(
    table: Table, columns: list[int], starts: Ints, ends: Ints, report: Report
) -> None:
    start, end = map(table.label, columns)
    report.each_true(
        (starts == NO_DAY) != (ends == NO_DAY),
        lambda row: f"{table.where(row)}: {start} and {end} must both be filled in, or neither",
    )
    report.each_true(
        (ends != NO_DAY) & (ends < starts),
        lambda row: (
            f"{table.where(row)}: {end} ({iso_date(ends[row])}) is before "
            f"{start} ({iso_date(starts[row])})"
        ),
    )
