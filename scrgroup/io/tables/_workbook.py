"""Sheets of a workbook, as rows of text."""

import datetime
import io
import unicodedata
from typing import Any

from scrgroup.core._errors import InputError
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._grid import Grid, Row

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def read_sheets(content: bytes, source: str) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        values = {name: _cells_of(book.get_sheet_by_name(name)) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(
            f"{source} cannot be opened as a workbook ({error}); save the table as CSV or .xlsx"
        ) from error
    grids = {name: Grid(f"{source}#{name}", [], []) for name in values}
    for name, rows in values.items():
        for number, row in enumerate(rows, start=1):
            _add_row(grids[name], Row(number, [_cell_text(value) for value in row]))
    return grids


def _cells_of(sheet: Any) -> list[list[object]]:
    """A merged cell fills its rows. A number fills its columns too; words there are a title."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            is_data = isinstance(value, int | float) and sum(x != "" for x in rows[top]) > 1
            for row in rows[top : bottom + 1]:
                width = len(row[left : right + 1]) if is_data else 1
                # A title that is merged downwards would otherwise stand in several rows.
                if row is rows[top] or any(x != "" for x in row):
                    row[left : left + width] = [value] * width
    return rows


def _add_row(grid: Grid, row: Row) -> None:
    filled = [cell for cell in row.cells if cell]
    # A cell cannot be quoted, so a name such as #12 beside other cells has to be data.
    if filled and filled[0].startswith("#") and (len(filled) == 1 or not grid.rows):
        grid.comments.append((row.line, "\t".join(filled).lstrip("# ")))
    elif filled:
        grid.rows.append(row)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return unicodedata.normalize("NFC", as_text(value)).strip()
