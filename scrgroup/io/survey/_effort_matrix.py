"""A separate file of effort: detectors by occasions, with or without names."""

from dataclasses import replace

from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, quoted
from scrgroup.io.survey._effort_columns import find_effort_columns, read_effort_columns
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._roles import DETECTOR_ROLES, Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._grid import Grid
from scrgroup.io.tables._names import loosely
from scrgroup.io.tables._table import Table, tabulate


def read_effort_matrix(path: FilePath, layout: Layout, reading: Reading) -> Effort:
    """Effort in the order of the layout's detectors."""
    report = reading.report
    table = _read_matrix(path, layout, reading)
    named = _find_names(table, layout, reading)
    first = "" if table.names or not len(table) else table.columns[0][0]
    if first and first not in layout.names and "detector" in _roles_of(first, reading):
        raise InputError(
            f"{table.where(0)} seems to be a header, but does not name the occasions. Head their "
            "columns 1, 2, 3 and so on, or with dates such as 2021-09-17"
        )
    table.account_roles(report, {} if named is None else {"detector": named})
    columns = _effort_columns(table, named, reading)
    table.account(report, "effort", *columns)
    effort = read_effort_columns(table, columns, reading)
    if named is not None:
        return replace(effort, values=effort.values[_rows_of(table, named, layout, report)])
    _check_shape(table, len(columns), layout)
    report.note(f"{table.source} names no detectors; its rows follow those of {layout.source}.")
    return effort


def read_header(path: FilePath, layout: Layout, reading: Reading) -> tuple[str, ...]:
    """The names of the columns, which ``--column`` may then refer to."""
    names = _read_matrix(path, layout, replace(reading, report=Report())).names
    reading.finder.find(names, {}, "", reading.report)
    return names


def _read_matrix(path: FilePath, layout: Layout, reading: Reading) -> Table:
    grid = reading.grid(path, lambda grid: _is_matrix(grid, layout))
    return tabulate(grid, *_find_start(grid, layout), reading.report)


def _is_matrix(grid: Grid, layout: Layout) -> bool:
    last = grid.rows[-1].cells[1:]
    small = all(
        Cell(cell).is_missing() or cell.startswith(("0", "1.")) or cell == "1" for cell in last
    )
    return small and len(grid.rows) >= len(layout.names)


def _find_start(grid: Grid, layout: Layout) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    width = grid.usual_width
    for index, row in enumerate(grid.rows[:-1]):
        if _names_occasions(row.cells):
            return index, True
        values = sum(Cell(text).is_value() for text in row.cells)
        words = sum(not Cell(cell).is_missing() for cell in row.cells) - values
        if row.cells[0] in layout.names or values > words or not words:
            above = [*filter(None, grid.rows[index - 1].cells)] if index else []
            return (index - 1, True) if len(above) >= max(width - 1, 2) else (index, False)
    return (0, True) if len(grid.rows) == 2 else (0, False)


def _names_occasions(cells: list[str]) -> bool:
    labels = [cells[column] for column in find_effort_columns(cells)]
    if not labels or 2 * len(labels) < len([*filter(None, cells)]) - 3:
        return False
    counting = [str(number) for number in range(1, len(labels) + 1)]
    plain = all(label.replace(".", "", 1).replace(",", "", 1).isdigit() for label in labels)
    return not plain or len(labels[0]) == 8 or (labels == counting and len(labels) > 1)


def _find_names(table: Table, layout: Layout, reading: Reading) -> int | None:
    """The column of the detectors' names: the one that holds them, or else says that it does."""
    known = set(map(loosely, layout.names))
    occasions = find_effort_columns(table.names)
    others = [c for c in range(len(table.columns)) if c not in occasions] if table.names else [0]
    # Detectors may be numbered, but a column of effort does not give most of them its own value.
    held = {c: len(set(map(loosely, table.columns[c])) & known) for c in others}
    fitting = [c for c in others if len(table.columns) > 1 and 2 * held[c] > max(len(table), 2)]
    called = [c for c, name in enumerate(table.names) if "detector" in _roles_of(name, reading)]
    if found := [c for c in called if c in fitting] or fitting or called:
        return found[0]
    first = set(table.columns[0])
    if 2 * sum(not (Cell(cell).is_value() or Cell(cell).is_missing()) for cell in first) > len(
        first
    ):
        return 0
    return 0 if occasions and occasions[0] > 0 and not _counts_rows(table, 0) else None


def _roles_of(name: str, reading: Reading) -> set[str]:
    return reading.finder.has([name], DETECTOR_ROLES)


def _counts_rows(table: Table, column: int) -> bool:
    cells = [*map(loosely, table.columns[column])]
    counting = ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return len(table) > 3 and len(table.columns) > 1 and cells in counting


def _effort_columns(table: Table, named: int | None, reading: Reading) -> list[int]:
    report = reading.report
    rest = [column for column in range(len(table.columns)) if column != named]
    while rest and not any(table.columns[rest[-1]]) and table.label(rest[-1]).startswith("column_"):
        rest.pop()
    if not (columns := find_effort_columns(table.names)):
        columns = [c for c in rest if not _is_about_the_detector(table, c, reading)]
        if table.names and len(columns) > 1:
            report.warn(
                f"{table.source}: {quoted(map(table.label, columns))} taken as the effort of "
                f"occasions 1 to {len(columns)}. Name such columns by date or as effort_1, "
                "effort_2 and so on, and set any other aside with --column unused=NAME."
            )
    if not columns or not len(table):
        raise InputError(f"{table.source} holds no effort: it needs a column for each occasion")
    reading.finder.find(table.names, {}, "", report)  # so that --column may name them
    if others := [table.label(column) for column in rest if column not in columns]:
        report.note(f"{table.source}: {quoted(others)} left out, not being named as occasions.")
    return columns


def _is_about_the_detector(table: Table, column: int, reading: Reading) -> bool:
    """A number of the row, a coordinate or a covariate, as opposed to effort."""
    name = table.label(column)
    if (column == 0 and _counts_rows(table, 0)) or reading.finder.is_set_aside(name):
        return True
    return bool(_roles_of(name, reading) - {"effort"}) and bool(table.names)


def _rows_of(table: Table, column: int, layout: Layout, report: Report) -> list[int]:
    """Each detector's row. A spreadsheet may have turned its name 1 into 1.00, or 01 into 1."""
    spellings = Labels(map(loosely, layout.names)).rows_by_name()
    by_number = {
        key: layout.names[at[0]]
        for key, at in spellings.items()
        if len(at) == 1 and key.isdecimal()
    }
    cells, known = table.columns[column], set(layout.names)
    names = [cell if cell in known else by_number.get(loosely(cell), cell) for cell in cells]
    if changed := [(cell, name) for cell, name in zip(cells, names, strict=True) if cell != name]:
        report.note(f"{table.source}: {changed[0][0]!r} is detector {changed[0][1]!r}, and so on.")
    rows = Labels(names).rows_by_name()
    report.each(
        (name for name in rows if name not in layout.names),
        lambda name: (
            f"{table.where(*rows[name])}: detector {name!r} is not in {layout.source}"
            + Labels(layout.names).suggestion(name)
        ),
    )
    report.each(
        (name for name in rows if len(rows[name]) > 1),
        lambda name: f"{table.where(*rows[name])}: detector {name!r} has more than one row",
    )
    if absent := [name for name in layout.names if name not in rows]:
        report.problem(f"{table.source} has no row for {quoted(absent)} of {layout.source}")
    report.check()
    return [rows[name][0] for name in layout.names]


def _check_shape(table: Table, occasions: int, layout: Layout) -> None:
    if len(table) == len(layout.names):
        return
    advice = (
        "it seems to be transposed: detectors go in rows and occasions in columns"
        if occasions == len(layout.names)
        else "give each detector a row (of zeros, if it was never on), with its name first"
    )
    raise InputError(
        f"{table.source} has {counted(len(table), 'row')} of effort, but {layout.source} has "
        f"{counted(len(layout.names), 'detector')}; {advice}"
    )
