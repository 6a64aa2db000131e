"""Effort in columns that are named by occasion or by date, or packed into one."""

import re
from collections.abc import Sequence

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._report import Report, counted, listing
from scrgroup.io.survey._layout import MOST_OCCASIONS, Effort
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._dates import iso_date
from scrgroup.io.tables._table import Table

# From the surest to the vaguest. R writes X1 for a column that was named 1.
_PREFIXES = ("effort", "usage", "occasion", "occ", "oper", "", "x", "o", "day", "night", "week")
_NUMBERED = re.compile(r"(\D*)(\d{1,5})")


def numbered_families(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns whose name ends in a number, by what comes before it."""
    families: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if match := _NUMBERED.fullmatch(Cell(name).key()):
            families.setdefault(match[1], []).append(column)
    return families


def find_effort_columns(names: Sequence[str]) -> list[int]:
    """The columns that are named as dates, or else as occasions."""
    families = numbered_families(names)
    if dated := [column for column, name in enumerate(names) if Cell(name).is_date()]:
        # A mistyped date among them is to be reported, not kept as a covariate.
        beside = range(max(dated[0] - 1, 0), min(dated[-1] + 2, len(names)))
        return [c for c in beside if c in dated or re.fullmatch(r"(\d+[-/.]){2}\d+", names[c])]
    return next((families[prefix] for prefix in _PREFIXES if prefix in families), [])


def read_effort_columns(table: Table, columns: list[int], reading: Reading) -> Effort:
    """Effort from these columns, placed by the dates or numbers in their names."""
    values = _effort_values(table, columns, reading.report)
    labels = [table.names[column] if table.names else "" for column in columns]
    if any(Cell(text).is_date() for text in labels):
        return _by_date(table, labels, values, reading)
    numbered = [_NUMBERED.fullmatch(Cell(label).key()) for label in labels]
    numbers = [int(match[2]) for match in numbered if match]
    if sorted(numbers) == list(range(1, len(labels) + 1)):
        return Effort(values[:, np.argsort(numbers)], table.source)
    if numbers:
        reading.report.warn(
            f"{table.source}: the effort columns {labels[0]!r} to {labels[-1]!r} are not numbered "
            f"1 to {len(labels)}, and were taken as those occasions in order. If the captures go "
            "by the columns' own numbers, add columns of zeros for the missing occasions."
        )
    return Effort(values, table.source)


def _effort_values(table: Table, columns: list[int], report: Report) -> Floats:
    values = table.read_matrix(columns, report, required=False)
    report.each(
        np.argwhere(values < 0).tolist(),
        lambda at: (
            f"{table.where(at[0])}: {table.label(columns[at[1]])} is {values[at[0], at[1]]:g}, "
            "but effort cannot be negative; leave it empty where a detector was not deployed"
        ),
    )
    return np.nan_to_num(values, nan=0.0)


def _by_date(table: Table, labels: list[str], values: Floats, reading: Reading) -> Effort:
    report, where = reading.report, table.where()
    settled = Labels(labels).settle_dates(lambda text: where, reading.date_order, report)
    days = [settled[label] for label in labels]
    report.each(
        (label for label in labels if not settled[label]),
        lambda label: f"{where}: the effort column {label!r} is not a date, as the others are",
    )
    report.check()
    report.each(
        (day for day, at in Labels(map(iso_date, days)).rows_by_name().items() if len(at) > 1),
        lambda day: f"{where}: there are two effort columns for {day}",
    )
    first, count = min(days), count_days(min(days), max(days), where)
    daily = np.zeros((len(table), count))
    daily[:, np.array(days) - first] = values
    if gaps := sorted(set(range(first, first + count)) - set(days)):
        report.note(
            f"{table.source}: every detector is taken as off on {counted(len(gaps), 'day')} "
            f"with no effort column ({listing(map(iso_date, gaps), most=3)})."
        )
    return Effort(daily, table.source, first)


def count_days(first: int, last: int, where: str) -> int:
    if last - first >= MOST_OCCASIONS:
        raise InputError(
            f"{where}: the dates run from {iso_date(first)} to {iso_date(last)}, which is "
            f"{last - first + 1:,} days where the limit is {MOST_OCCASIONS:,}; is a year mistyped?"
        )
    return last - first + 1


def read_single_column(table: Table, column: int, reading: Reading) -> Effort:
    """Packed digits, one for each occasion, or else the effort on a single occasion."""
    cells = table.columns[column]
    # Under the name "effort", 10 or 100 is more likely a number of days.
    evident = Cell(table.names[column]).key() == "usage" or any(
        len(cell) > 3 or re.match(r"0\d", cell) for cell in cells
    )
    if not (evident and all(re.fullmatch("[01]+", cell) for cell in cells)):
        return Effort(_effort_values(table, [column], reading.report), table.source)
    count = max(map(len, cells))
    reading.report.each(
        (row for row, cell in enumerate(cells) if len(cell) < count),
        lambda row: (
            f"{table.where(row)}: the usage {cells[row]} has {len(cells[row])} digits where others "
            f"have {count}; did a spreadsheet drop its leading zeros?"
        ),
    )
    return Effort(np.array([[*map(float, cell.zfill(count))] for cell in cells]), table.source)
