"""A separate file of effort: detectors by occasions, with or without names."""

from dataclasses import replace

from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, quoted
from scrgroup.io.survey._effort_columns import find_effort_columns, read_effort_columns
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._header import is_value, usual_width
from scrgroup.io.tables._names import rows_by_name, suggestion
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._splitting import Grid
from scrgroup.io.tables._table import Table, read_grid, tabulate


def read_effort_matrix(path: FilePath, layout: Layout, reading: Reading) -> Effort:
    """Effort in the order of the layout's detectors."""
    report = reading.report
    grid = read_grid(
        path, encoding=reading.encoding, fits=lambda grid: _is_matrix(grid, layout), report=report
    )
    table = tabulate(grid, *_find_start(grid, layout), report)
    named = _has_names(table, layout)
    columns = _effort_columns(table, named, report)
    effort = read_effort_columns(table, columns, reading)
    if named:
        return replace(effort, values=effort.values[_rows_of_detectors(table, layout, report)])
    _check_shape(table, len(columns), layout)
    report.note(f"{table.source} names no detectors; its rows follow those of {layout.source}.")
    return effort


def _is_matrix(grid: Grid, layout: Layout) -> bool:
    last = grid.rows[-1].cells[1:]
    small = all(is_missing(cell) or cell.startswith(("0", "1.")) or cell == "1" for cell in last)
    return small and len(grid.rows) >= len(layout.names)


def _find_start(grid: Grid, layout: Layout) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    width = usual_width(grid.rows)
    for index, row in enumerate(grid.rows[:-1]):
        if _names_occasions(row.cells):
            return index, True
        values = sum(map(is_value, row.cells))
        words = sum(not is_missing(cell) for cell in row.cells) - values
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


def _has_names(table: Table, layout: Layout) -> bool:
    first = set(table.columns[0])
    if 2 * sum(not (is_value(cell) or is_missing(cell)) for cell in first) > len(first):
        return True
    if table.names and find_effort_columns(table.names):
        return find_effort_columns(table.names)[0] > 0
    # Detectors may be numbered, but a column of effort does not give most of them its own value.
    return len(table.columns) > 1 and 2 * len(first & set(layout.names)) > max(len(table), 2)


def _effort_columns(table: Table, named: bool, report: Report) -> list[int]:
    rest = list(range(int(named), len(table.columns)))
    while rest and not any(table.columns[rest[-1]]) and table.label(rest[-1]).startswith("column_"):
        rest.pop()
    columns = find_effort_columns(table.names) or rest
    if not columns or not len(table):
        raise InputError(f"{table.source} holds no effort: it needs a column for each occasion")
    if others := [table.label(column) for column in rest if column not in columns]:
        report.note(f"{table.source}: {quoted(others)} left out, not being named as occasions.")
    return columns


def _rows_of_detectors(table: Table, layout: Layout, report: Report) -> list[int]:
    rows = rows_by_name(table.columns[0])
    report.each(
        (name for name in rows if name not in layout.names),
        lambda name: (
            f"{table.where(*rows[name])}: detector {name!r} is not in {layout.source}"
            + suggestion(name, layout.names)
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
