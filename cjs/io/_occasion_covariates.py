"""A table of covariates with a row for each occasion, or for each interval."""

from dataclasses import replace

import numpy as np

from cjs._basics import Column, FilePath
from cjs.io._calendar import iso_date
from cjs.io._covariates import missing_like
from cjs.io._reading import Names, Reading
from cjs.io._roles import LONG_ROLES
from scrgroup import InputError
from scrgroup.engine import counted, listing, natural_key
from scrgroup.tables import Cell, ColumnFinder, Labels, Report, Table

_ROLES = {"occasion": (*LONG_ROLES["occasion"], "date interval")}


def read_occasion_covariates(
    path: FilePath, occasions: Names, reading: Reading
) -> dict[str, Column]:
    report, finder = reading.report, ColumnFinder(None, _ROLES)
    table = replace(reading, finder=finder).table(path)
    if not table.names or not len(table):
        raise InputError(
            f"{table.source} needs a row that names the covariates, and rows of values"
        )
    labels = [c for c, name in enumerate(table.names) if finder.is_name(name) or not name]
    if not labels and occasions[0] != "1":
        labels = [c for c, cells in enumerate(table.columns) if set(occasions[:-1]) <= set(cells)]
    table.account_roles(report, {})
    column, places = _places(table, labels, occasions, reading)
    table.account_roles(report, {} if column is None else {"occasion": column})
    rows = [row for row, place in enumerate(places) if place is not None]
    if len(rows) < len(table):
        left = [row for row, place in enumerate(places) if place is None]
        report.note(f"{table.where(*left)}: left out, as the histories have no such occasion.")
    filled = [place for place in places if place is not None]
    if absent := [name for at, name in enumerate(occasions) if at not in filled]:
        report.note(
            f"{table.source} has no row for occasion {listing(absent)}, so its values are missing."
        )
    others = [c for c, name in enumerate(table.names) if c != column and name]
    others = [c for c in others if not report.is_set_aside(table.names[c])]
    table.account(report, "covariate of occasions", *others)
    reading.finder.find(table.names, {}, "", report)
    covariates = {}
    for name, values in table.take(rows).read_covariates(others, report).items():
        covariates[name] = missing_like(values, len(occasions))
        covariates[name][filled] = values
    if not covariates:
        raise InputError(f"{table.where()}: there is no covariate beside the occasion")
    return covariates


def _places(
    table: Table, labels: list[int], occasions: Names, reading: Reading
) -> tuple[int | None, list[int | None]]:
    """The column that names the occasions, if one does, and the occasion of each row."""
    by_name = {name: at for at, name in enumerate(occasions)}
    by_number = {str(at + 1): at for at in range(len(occasions))}
    distinct = [c for c in labels if len(set(table.columns[c])) == len(table)]
    for column in (c for c in labels if c not in distinct and not distinct):
        if set(table.columns[column]) <= by_name.keys() | by_number.keys():
            raise InputError(f"{table.source}: an occasion has more than one row")
    for places in (by_name, by_number):
        for column in distinct:
            cells = _labels(table, column, reading)
            if len(places.keys() & set(cells)) >= max(1, len(occasions) - 1):
                return column, [places.get(cell) for cell in cells]
    if named := [c for c in labels if c in distinct and table.names[c]]:
        cells = _labels(table, named[0], reading)
        if by_name != by_number or not by_name.keys().isdisjoint(cells):
            lacking = listing(name for name in occasions if name not in cells)
            raise InputError(
                f"{table.source}: {table.label(named[0])!r} has no row for occasion {lacking}"
            )
        if cells != sorted(cells, key=natural_key) and all(cell[:1].isdecimal() for cell in cells):
            raise InputError(
                f"{table.source}: its rows are out of order; sort them, or name the occasions with "
                "--occasions"
            )
    _check_positions(table, len(occasions), reading.report)
    return None, list(range(len(table)))


def _labels(table: Table, column: int, reading: Reading) -> list[str]:
    if not all(Cell(text).is_date() for text in table.columns[column]):
        return [cell.removesuffix(".0") for cell in table.columns[column]]
    (days,) = table.read_dates([column], reading.date_order, reading.report)
    reading.report.check()
    return list(map(iso_date, days.tolist()))


def _check_positions(table: Table, count: int, report: Report) -> None:
    if len(table) not in (count, count - 1):
        raise InputError(
            f"{table.source} has {counted(len(table), 'row')}, but needs one for each of the "
            f"{count} occasions, or for each of the first {count - 1}"
        )
    if len(table) < count and (np.diff([table.header_line, *table.lines]) > 1).any():
        raise InputError(
            f"{table.source} has an empty row; write NA for a missing value, or remove the row"
        )
    start = f"{table.source}: its rows were taken as occasions 1 to {len(table)}, in order"
    scales = [c for c, cells in enumerate(table.columns) if Labels(cells).look("") == "years"]
    unsorted = any(list(table.columns[c]) != sorted(table.columns[c]) for c in scales)
    if len(table) == count and not unsorted:
        report.note(f"{start}.")
        return
    doubt = (
        "though its years are in another"
        if unsorted
        else f"which suits survival; a covariate of recapture belongs to occasions 2 to {count}"
    )
    report.warn(f"{start}, {doubt}. Add a column named occasion to say which each row is.")
