"""A table with a row of covariates for each session."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column
from scrgroup.io._files import FilePath
from scrgroup.io._report import UNUSED, Report, counted, listing, quoted
from scrgroup.io.survey._roles import CAPTURE_ROLES, Reading
from scrgroup.io.tables._agreement import is_known, without_unknowns
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._names import loosely
from scrgroup.io.tables._table import Table, read_table
from scrgroup.scr._data import Session, SpatialData

_ROLES = {"session": (*CAPTURE_ROLES["session"], "sessionname sessions")}
# What a formula means by these names, whatever a table holds.
RESERVED = ("t", "T", "b", "bk", "h2", "session", "Session", "x", "y")
_MOST_CODES = 12


def open_session_table(path: FilePath, reading: Reading) -> Table:
    """Before the survey's own files, so that ``--column`` may name one of its columns."""

    def fits(table: Table) -> bool:
        of_survey = reading.has_captures(table) or reading.has_detectors(table)
        return bool(table.names) and not of_survey

    # Without the names of the survey's columns, which North or Camera in a row would pass for.
    table = read_table(path, encoding=reading.encoding, fits=fits, report=reading.report)
    if not table.names:
        raise InputError(
            f"{table.where()}: the table of sessions needs a header to name its columns"
        )
    if not len(table):
        raise InputError(f"{table.source} has a header but no sessions")
    reading.roles(table, {})
    return table


def with_session_covariates(data: SpatialData, table: Table, reading: Reading) -> SpatialData:
    report, names = reading.report, [session.name for session in data.sessions]
    table.account(report, UNUSED, *range(len(table.columns)))
    key = _find_key(table, names, reading)
    rows = _rows_in_order(table, names, report) if key is None else _rows(table, key, names, report)
    covariates: dict[str, Column] = {}
    for column in range(len(table.columns)):
        if reading.finder.is_set_aside(label := table.label(column)):
            continue
        # A key such as Year is a covariate too, for a trend.
        if column == key and Cell(label).key() in " ".join(_ROLES["session"]).split():
            continue
        if column == key and not all(map(Cell.is_value, map(Cell, names))):
            continue
        name = _free_name(table, column, [*covariates], data.sessions, report)
        covariates[name] = values = _read_column(table, column, rows, report)
        table.account(report, "covariate", column, detail=_described(label, name, values, names))
    if key is not None:
        table.account(report, "session", key)
    if not covariates:
        raise InputError(f"{table.where()}: there is no column of covariates beside the sessions")
    if coded := [name for name, values in covariates.items() if _may_be_codes(values)]:
        report.note(
            f"{table.source}: {quoted(coded)} read as numbers. Where they are codes for classes, "
            f"write C({coded[0]}) in the formula."
        )
    sessions = tuple(
        replace(session, session_covariates=_values_at(covariates, row))
        for row, session in enumerate(data.sessions)
    )
    return replace(data, sessions=sessions, **report.findings())


def _values_at(covariates: dict[str, Column], row: int) -> dict[str, float | str | None]:
    return {n: v.item(row) if is_known(v)[row] else None for n, v in covariates.items()}


def _find_key(table: Table, names: Sequence[str], reading: Reading) -> int | None:
    """The column that names the sessions: by its heading, or else by what it holds."""
    report, finder = reading.report, reading.finder
    named = reading.roles(table, _ROLES).get("session")
    report.check()
    wanted = set(map(loosely, names))
    held = {
        column: wanted & set(map(loosely, cells))
        for column, cells in enumerate(table.columns)
        if not finder.is_set_aside(table.label(column))
    }
    if named is not None and (held[named] or finder.is_chosen("session")):
        return named
    # Any column of small numbers may hold a 1 or a 2.
    telling = {c for c, found in held.items() if any(not _is_small_number(n) for n in found)}
    likely = [c for c, found in held.items() if c in telling or found == wanted]
    if not likely:
        return named
    best = max(len(held[column]) for column in likely)
    key, *rivals = (column for column in likely if len(held[column]) == best)
    if rivals := [column for column in rivals if table.columns[column] != table.columns[key]]:
        raise InputError(
            f"{table.where()}: each of {quoted(map(table.label, [key, *rivals]))} holds the "
            "sessions' names; say which is meant with --column session=NAME"
        )
    finding = (
        f"{table.source}: {table.label(key)!r} holds the sessions' names, and was used as such"
    )
    if key in telling:
        report.note(f"{finding}.")
    else:
        report.warn(f"{finding}. If that is chance, add a column called session.")
    return key


def _is_small_number(name: str) -> bool:
    return name.isdecimal() and len(name) < 3


def _rows(table: Table, key: int, names: Sequence[str], report: Report) -> list[int]:
    found = Labels(table.columns[key]).rows_by_name()
    spare = [name for name in found if name not in names]
    report.each(
        (name for name in names if name not in found),
        lambda name: (
            f"{table.source}: session {name!r} has no row"
            + (
                Labels(spare).suggestion(name)
                or f" ({table.label(key)!r} holds {quoted(found)}); add one, with NA for what is "
                "not known, or choose the sessions with --only-sessions"
            )
        ),
    )
    for name in (name for name in names if len(found.get(name, ())) > 1):
        where = table.where(*found[name])
        if any(len({cells[row] for row in found[name]}) > 1 for cells in table.columns):
            report.problem(f"{where}: session {name!r} has rows that differ; keep one")
        else:
            report.note(f"{where}: the same row for session {name!r}, which was read once.")
    report.check()
    if spare:
        count = counted(sum(len(found[name]) for name in spare), "row")
        report.note(f"{table.source}: {count} left out, of sessions not read: {quoted(spare)}.")
    return [found[name][0] for name in names]


def _rows_in_order(table: Table, names: Sequence[str], report: Report) -> list[int]:
    """As secr takes its sessioncov."""
    fault = f"{table.source}: no column holds the sessions' names"
    if len(table) != len(names):
        raise InputError(
            f"{fault} ({listing(names)}), and its {counted(len(table), 'row')} cannot go in order "
            f"with {counted(len(names), 'session')}. Add a column called session"
        )
    pairs = zip(names, table.lines, table.columns[0], strict=True)
    order = listing(f"{name} with {table.unit} {line} ({cell})" for name, line, cell in pairs)
    if len(names) > 1:
        report.warn(
            f"{fault}, so its rows were taken in the sessions' natural order: {order}. If that is "
            "wrong, so is every effect of these covariates. Add a column called session."
        )
    return list(range(len(names)))


def _read_column(table: Table, column: int, rows: list[int], report: Report) -> Column:
    """Other sessions' rows help to tell what a number is, but cannot make the column text."""
    table, trial = without_unknowns(table, [column], report), Report()
    (values,) = table.read_covariates([column], trial).values()
    if values.dtype == object:
        return _read_words(table.take(rows), column, report)
    report.warn(*trial.warnings)
    return values[rows]


def _read_words(table: Table, column: int, report: Report) -> Column:
    """Among so few rows, numbers need not be the majority to suggest a measurement."""
    earlier = len(report.warnings)
    (values,) = table.read_covariates([column], report).values()
    numbers = np.isfinite(table.read_numbers(column, Report(), required=False))
    if values.dtype == object and numbers.any() and len(report.warnings) == earlier:
        finding = "has both numbers and words, so it was read as classes and not as a measurement"
        report.warn(
            f"{table.source}: {table.label(column)!r} {finding}. If it is one, write a number or "
            "NA on every row."
        )
    return values


def _free_name(
    table: Table, column: int, taken: Sequence[str], sessions: Sequence[Session], report: Report
) -> str:
    label = table.label(column)
    name = f"session_{label}" if label in RESERVED else label
    if name in taken:
        raise InputError(f"{table.where()}: two columns are called {name!r}; rename one")
    if name != label:
        report.warn(
            f"{table.source}: formulas have their own meaning for {label!r}, so write {name} for "
            "this column, or rename it."
        )
    if any(name in {*s.covariates, *s.detectors.covariates} for s in sessions):
        report.note(
            f"{table.source}: animals or detectors have a {name!r} too. To use it in a formula for "
            "detection, rename one of the two."
        )
    return name


def _described(label: str, name: str, values: Column, sessions: Sequence[str]) -> str:
    parts = [f"as {name}"] * (name != label) + ["classes" if values.dtype == object else "numbers"]
    lacking = list(compress(sessions, ~is_known(values)))
    return "; ".join(parts + [f"missing for {listing(lacking, most=3)}"] * bool(lacking))


def _may_be_codes(values: Column) -> bool:
    """A few small whole numbers that repeat. Two classes fit the same either way."""
    if values.dtype == object:
        return False
    known = values[is_known(values)]
    few = 2 < len(set(known)) <= min(_MOST_CODES, len(known) - 1)
    return few and bool(((known % 1 == 0) & (known < 1000)).all())
