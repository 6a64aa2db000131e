"""The one table reader under every format: text cells that remember their file and line."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError, choose_from
from scrgroup.io._files import FilePath, read_bytes, split_part
from scrgroup.io._report import UNUSED, Report, numbered, quoted
from scrgroup.io.tables import _agreement, _dates, _names, _numbers, _unused
from scrgroup.io.tables._decoding import decode
from scrgroup.io.tables._grid import (
    COMMENT_MARK,
    Grid,
    IsName,
    Row,
    commonest_width,
    is_value,
    split_line,
)
from scrgroup.io.tables._workbook import is_workbook, read_sheets

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_INLINE_COMMENT = re.compile(rf"(^|\s){COMMENT_MARK}(\s|$|[^\W\d])")


@dataclass(frozen=True, kw_only=True)
class Table:
    """Columns of trimmed text. ``names`` is empty where the file has no header row.

    ``comment`` is the last comment above the data, where some formats name their columns, and
    ``title`` the first.
    """

    source: str
    names: tuple[str, ...]
    columns: tuple[Sequence[str], ...]
    lines: Sequence[int]
    header_line: int = 0
    comment: str = ""
    title: str = ""
    separator: str | None = None

    @classmethod
    def from_grid(cls, grid: Grid, start: int, headed: bool, report: Report) -> "Table":
        """The table from row ``start``, without the columns that are empty and have no name."""
        table = tabulate(grid, start, headed, report)
        # Only now, because an empty column of a matrix without a header has a meaning.
        used = [any(column) for column in table.columns]
        if table.names:
            kept = [i for i, name in enumerate(table.names) if name or used[i]]
        else:
            kept = list(range(used.index(True), len(used)))
        names = tuple(table.names[i] for i in kept) if table.names else ()
        return replace(table, names=names, columns=tuple(table.columns[i] for i in kept))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def unit(self) -> str:
        """What a message calls a row's place: a line of text, or a row of a sheet."""
        return "line" if self.separator else "row"

    def where(self, *rows: int) -> str:
        """The file and the lines of these rows, or of the header, to begin a message."""
        lines = [self.lines[row] for row in rows] or [self.header_line or self.lines[0]]
        return f"{self.source}, {numbered(self.unit, lines)}"

    def label(self, column: int) -> str:
        """A column's name, or one made from its place."""
        return (self.names[column] if self.names else "") or f"column_{column + 1}"

    def account(self, report: Report, role: str, *columns: int, detail: str = "") -> None:
        """Say what became of these columns. Every column of every table is to be accounted for."""
        for at in columns:
            report.use(
                at, ColumnUse(file=self.source, column=self.label(at), role=role, detail=detail)
            )

    def account_roles(self, report: Report, roles: Mapping[str, int]) -> None:
        """Give these columns their roles, and call the rest unused until they get one."""
        self.account(report, UNUSED, *range(len(self.columns)))
        for role, column in roles.items():
            self.account(report, role, column)

    def with_column(self, column: int, cells: Sequence[str]) -> "Table":
        """A copy with other cells in this column."""
        return replace(self, columns=(*self.columns[:column], cells, *self.columns[column + 1 :]))

    def take(self, rows: Iterable[int]) -> "Table":
        """A copy with these rows alone."""
        kept = list(rows)
        columns = tuple([column[row] for row in kept] for column in self.columns)
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])

    # Each kind of column has a module of its own.
    read_numbers = _numbers.read_numbers
    read_matrix = _numbers.read_matrix
    read_covariates = _numbers.read_covariates
    read_dates = _dates.read_dates
    read_names = _names.read_names
    read_sexes = _agreement.read_sexes
    unidentified_rows = _agreement.unidentified_rows
    warn_of_column = _unused.warn_of_column


def read_table(
    path: FilePath,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    is_name: IsName = lambda cell: False,
    fits: Callable[[Table], bool] = lambda table: True,
    report: Report | None = None,
) -> Table:
    """Read delimited text or a sheet of a workbook (``sheet``, or ``book.xlsx#sheet``).

    ``is_name`` recognises column names, which tells the header from titles above it. Where no
    sheet is named, the only one that ``fits`` is read. Notes go to ``report``.
    """
    report = report or Report()

    def grid_fits(grid: Grid) -> bool:
        try:
            return fits(_find_table(grid, is_name, Report()))
        except InputError:
            return False

    grid = read_grid(path, sheet=sheet, encoding=encoding, fits=grid_fits, report=report)
    return _find_table(grid, is_name, report)


def table_of(
    content: bytes, source: str, *, encoding: str | None, is_name: IsName, report: Report
) -> Table:
    """As ``read_table``, for delimited text that is not a file of its own."""
    grid = Grid.from_text(decode(content, source, encoding, report), source, report)
    if not grid.rows:
        raise InputError(f"{source} is empty")
    return _find_table(grid, is_name, report)


def read_grid(
    path: FilePath,
    *,
    sheet: str | None = None,
    encoding: str | None,
    fits: Callable[[Grid], bool],
    report: Report,
) -> Grid:
    """The rows of a file as they stand, for a format with its own kind of header."""
    file, named = split_part(path)
    content, source, sheet = read_bytes(file), str(file), sheet or named
    if is_workbook(content):
        grid = _choose_sheet(read_sheets(content, source), source, sheet, fits, report)
    elif sheet:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}")
    else:
        grid = Grid.from_text(decode(content, source, encoding, report), source, report)
    if not grid.rows:
        raise InputError(f"{grid.source} is empty{', but for comments' if grid.comments else ''}")
    return grid


def _choose_sheet(
    sheets: dict[str, Grid],
    source: str,
    name: str | None,
    fits: Callable[[Grid], bool],
    report: Report,
) -> Grid:
    if name is not None:
        if name not in sheets:
            raise InputError(f"{source} has no sheet {name!r}; {choose_from(name, sheets)}")
        return sheets[name]
    filled = [name for name, grid in sheets.items() if grid.rows]
    if len(filled) < 2:
        return sheets[filled[0]] if filled else Grid(source, [], [])
    fitting = [name for name in filled if fits(sheets[name])]
    if len(fitting) != 1:
        raise InputError(
            f"{source}: {'each' if fitting else 'none'} of the sheets {quoted(fitting or filled)} "
            f"has the columns that are needed; name the one to read as {source}#SHEET"
        )
    report.note(f"Sheet {fitting[0]!r} of {source} was read, as the only one whose columns fit.")
    return sheets[fitting[0]]


def _find_table(grid: Grid, is_name: IsName, report: Report) -> Table:
    return Table.from_grid(grid, *grid.find_start(is_name), report)


def tabulate(grid: Grid, start: int, headed: bool, report: Report) -> Table:
    """The table that begins at row ``start`` of the grid."""
    _note_left_out(grid, [row.line for row in grid.rows[:start]], "above the table", report)
    first = grid.rows[start]
    if headed:
        rows = _without_summaries(grid, first, grid.rows[start + 1 :], report)
        names = _header_names(grid, first, rows)
    else:
        rows, names = [_without_comment(row) for row in grid.rows[start:]], []
    width = len(names) or _data_width(grid, rows)
    cells = _even_rows(grid, rows, width, report)
    _note_commented_rows(grid, first.line if headed else first.line - 1, width, report)
    above = [text for n, text in grid.comments if n < first.line and text] or [""]
    return Table(
        source=grid.source,
        names=tuple(names),
        columns=tuple(zip(*cells, strict=True)) if cells else ((),) * width,
        lines=[row.line for row in rows],
        header_line=first.line if headed else 0,
        comment=above[-1],
        title=above[0],
        separator=grid.separator,
    )


def _note_left_out(grid: Grid, lines: list[int], reason: str, report: Report) -> None:
    if lines:
        report.note(f"{grid.where(*lines)}: left out as {reason}.")


def _without_summaries(grid: Grid, header: Row, rows: list[Row], report: Report) -> list[Row]:
    repeats = [row.line for row in rows if row.cells == header.cells]
    _note_left_out(grid, repeats, "a repeat of the header", report)
    rows = [row for row in rows if row.cells != header.cells]
    if len(rows) > 2 and _is_total(rows[-1].cells):
        _note_left_out(grid, [rows.pop().line], "a row of totals", report)
    return rows


def _is_total(cells: list[str]) -> bool:
    first, *others = filter(None, cells)
    return bool(_TOTAL.fullmatch(first)) and all(map(is_value, others))


def _header_names(grid: Grid, header: Row, rows: list[Row]) -> list[str]:
    # R's write.table gives no name to the column of row names.
    one_longer = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in rows)
    if rows and one_longer and grid.separator != ",":
        return ["", *header.cells]
    return header.cells


def _without_comment(row: Row) -> Row:
    if "#" not in "".join(row.cells):
        return row
    for index, cell in enumerate(row.cells[1:], start=1):
        if comment := _INLINE_COMMENT.search(cell):
            return Row(row.line, row.cells[:index] + cell[: comment.start()].split())
    return row


def _data_width(grid: Grid, rows: list[Row]) -> int:
    if grid.is_spaced:
        return commonest_width(rows)
    width = max(len(row.cells) for row in rows)
    while not any(len(row.cells) >= width and row.cells[width - 1] for row in rows):
        width -= 1
    return width


def _even_rows(grid: Grid, rows: list[Row], width: int, report: Report) -> list[list[str]]:
    uneven = [row for row in rows if len(row.cells) != width]
    if not uneven:
        return [row.cells for row in rows]
    spaced = grid.is_spaced
    advice = "write NA for a missing value, and quote" if spaced else "quote"
    faults = Report()
    faults.each(
        (row for row in uneven if spaced or any(row.cells[width:])),
        lambda row: (
            f"{grid.source}, line {row.line}: {len(row.cells)} fields where the table has {width}; "
            f"{advice} any value that has {'a space' if spaced else repr(grid.separator)} in it"
        ),
    )
    faults.check()
    if short := [row.line for row in uneven if len(row.cells) < width]:
        where = grid.where(*short)
        report.note(f"{where}: fewer than {width} fields; the last ones were taken as empty.")
    return [row.cells[:width] + [""] * (width - len(row.cells)) for row in rows]


def _note_commented_rows(grid: Grid, after: int, width: int, report: Report) -> None:
    """A name such as #12 in the first column makes a row of data look like a comment."""
    separator = grid.separator or "\t"
    lines = [n for n, x in grid.comments if n > after and len(split_line(x, separator)) == width]
    if lines:
        report.warn(
            f"{grid.where(*lines)}: left out as a comment; put a name that starts with # in quotes."
        )
