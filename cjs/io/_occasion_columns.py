"""Which columns of a table hold one occasion each."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cjs.io._calendar import date_intervals
from cjs.io._codes import is_binary
from cjs.io._reading import Names, Reading
from cjs.io._roles import numbered_runs
from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._report import listing
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._dates import is_date, iso_date, settle_dates
from scrgroup.io.tables._table import Table

_USUAL_STEM = re.compile(
    "[xvyothsc]?|ch|occ|occasion|time|year|yr|visit|survey|session|period|day|week|month|cap|"
    "capture|seen|det"
)


class OccasionColumns(NamedTuple):
    columns: list[int]
    names: Names = ()
    intervals: Floats | None = None


def has_occasion_columns(table: Table, reading: Reading) -> bool:
    return bool(_chosen(table, reading) or len(_dated(table)) > 1 or _likely_runs(table))


def find_occasion_columns(table: Table, reading: Reading) -> OccasionColumns:
    """Those that ``--occasions`` names, or those named by date, or the one numbered run."""
    if columns := _chosen(table, reading):
        return OccasionColumns(columns, () if reading.paired else reading.occasion_names)
    if len(columns := _dated(table)) > 1:
        return _by_date(table, columns, reading)
    runs = [(list(run), list(run.values())) for run in _likely_runs(table)]
    spans = [f"{table.names[columns[0]]}:{table.names[columns[-1]]}" for _, columns in runs]
    if len(runs) > 1:
        raise InputError(
            f"{table.where()}: each of {' and '.join(spans)} could be the occasions; choose with "
            f"--occasions {spans[0]}"
        )
    numbers, columns = _in_order(*runs[0], table, reading)
    if not _USUAL_STEM.fullmatch(name_key(table.names[columns[0]]).rstrip("0123456789")):
        reading.report.note(f"{table.where()}: the columns {spans[0]} were taken as the occasions.")
    return OccasionColumns(columns, () if reading.paired else tuple(map(str, numbers)))


def _in_order(
    numbers: list[int], columns: list[int], table: Table, reading: Reading
) -> tuple[list[int], list[int]]:
    """By their numbers, unless they are months or weeks that run over the new year."""
    if columns == sorted(columns):
        return numbers, columns
    as_filed = [numbers[columns.index(column)] for column in sorted(columns)]
    names = [table.names[column] for column in sorted(columns)]
    falls = [(a, b) for a, b in pairwise(as_filed) if b < a]
    wraps = falls in ([(12, 1)], [(52, 1)], [(53, 1)], [(99, 0)]) and as_filed[-1] < as_filed[0]
    if min(numbers) > 1000 or (names == sorted(names) and not wraps):
        reading.report.note(f"{table.where()}: the occasions were put in order of their numbers.")
        return numbers, columns
    order = names if wraps else [table.names[column] for column in columns]
    reading.report.warn(
        f"{table.where()}: the occasions' numbers do not rise from left to right, and their order "
        f"was taken to be {listing(order)}. Give the right order with --occasions NAME,NAME,..."
    )
    return (as_filed, sorted(columns)) if wraps else (numbers, columns)


def _chosen(table: Table, reading: Reading) -> list[int]:
    names = reading.occasion_names
    return [table.names.index(name) for name in names] if set(names) <= set(table.names) else []


def _dated(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.names) if is_date(name)]


def _by_date(table: Table, columns: list[int], reading: Reading) -> OccasionColumns:
    texts = [table.names[column] for column in columns]
    days = settle_dates(texts, lambda _: table.where(), reading.date_order, reading.report)
    if len(set(days.values())) < len(texts):
        reading.report.problem(f"{table.where()}: two columns have the same date")
    reading.report.check()
    columns = sorted(columns, key=lambda column: days[table.names[column]])
    if columns != sorted(columns):
        reading.report.warn(
            f"{table.where()}: the columns were put in the order of their dates, which is not "
            "that of the file. If a date is mistyped, mend it; if not, sort the columns."
        )
    ordered = sorted(days.values())
    if reading.paired:
        return OccasionColumns(columns)
    intervals = date_intervals(np.array(ordered), reading)
    return OccasionColumns(columns, tuple(map(iso_date, ordered)), intervals)


def _likely_runs(table: Table) -> list[dict[int, int]]:
    """Numbered columns with a usual stem and 0s and 1s; failing that, with either."""
    ranked: dict[tuple[bool, bool], list[dict[int, int]]] = {}
    for stem, run in numbered_runs(table.names).items():
        binary = is_binary(list(set().union(*(table.columns[c] for c in run.values()))))
        ranked.setdefault((bool(_USUAL_STEM.fullmatch(name_key(stem))), binary), []).append(run)
    ranked.pop((False, False), None)
    return ranked[max(ranked)] if ranked else []
