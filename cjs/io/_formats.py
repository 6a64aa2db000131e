"""Telling the formats apart by what a file holds."""

import re
from dataclasses import replace
from itertools import pairwise

from cjs._data import Histories
from cjs.io._directives import with_directives
from cjs.io._entry_exit import find_span_columns, read_spans
from cjs.io._headed import headed_layout, is_headed, is_heading
from cjs.io._headerless import read_headerless
from cjs.io._inp import read_inp_histories
from cjs.io._inp_records import is_inp, split_records, without_block_comments
from cjs.io._inp_summaries import is_summary, read_summary
from cjs.io._long import read_long
from cjs.io._m_array_header import find_header
from cjs.io._m_array_table import read_m_array
from cjs.io._occasion_columns import has_occasion_columns
from cjs.io._other_designs import doubt_robust_design, refuse_nests
from cjs.io._reading import Reading
from cjs.io._roles import LONG_ROLES, WIDE_ROLES, numbered_runs, role_names
from cjs.io._time_columns import date_columns
from cjs.io._wide import plain_layout, read_wide
from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath, read_bytes, split_part
from scrgroup.io._report import Report, quoted
from scrgroup.io.tables._dates import is_date
from scrgroup.io.tables._decoding import decode
from scrgroup.io.tables._header import find_start, usual_width
from scrgroup.io.tables._splitting import Grid, split_text
from scrgroup.io.tables._table import Table, read_grid, table_at
from scrgroup.io.tables._workbook import is_workbook

_ROWS_SEARCHED = 40


def read_any(path: FilePath, sheet: str | None, reading: Reading) -> tuple[Histories, Reading]:
    """The data, and the options as the file's own comments complete them."""
    file, part = split_part(path)
    source, report = str(file), reading.report
    grid = None
    if not (sheet or part or is_workbook(content := read_bytes(file))):
        text = decode(content, source, reading.encoding, report)
        if is_inp(text, file.suffix.lower()):
            return _read_inp(text, source, reading)
        if "/*" in text and (bare := without_block_comments(text)) != text:
            report.note(f"{source}: text between /* and */ is a comment.")
            grid = split_text(bare, source, report)
    grid = (
        grid
        if grid and grid.rows
        else read_grid(
            path,
            sheet=sheet,
            encoding=reading.encoding,
            fits=lambda grid: _fits(grid, reading),
            report=report,
        )
    )
    reading = with_directives(reading, (text for _, text in grid.comments), grid.source)
    doubt_robust_design((text for _, text in grid.comments), grid.source, reading)
    refuse_nests([row.cells for row in grid.rows], grid.source)
    if (header := find_header(grid, reading)) is not None:
        return read_m_array(grid, header, _undated(reading, grid.source)), reading
    if reading.ldld is None:
        reading = replace(reading, ldld=file.suffix.lower() == ".inp")
    table = _find_table(grid, reading, report)
    del grid  # it is as large as the table
    return _read_table(table, reading), reading


def _read_inp(text: str, source: str, reading: Reading) -> tuple[Histories, Reading]:
    records, comments = split_records(text, source, reading.report)
    reading = with_directives(_undated(reading, source), comments, source)
    reading = replace(reading, ldld=reading.ldld is not False)
    doubt_robust_design(comments, source, reading)
    if is_summary(records):
        return read_summary(records, source, reading), reading
    refuse_nests([record.fields for record in records], source)
    return read_inp_histories(records, comments, source, reading), reading


def _read_table(table: Table, reading: Reading) -> Histories:
    if not len(table):
        raise InputError(f"{table.source} has a header but no histories")
    shape = _shape(table, reading)
    if shape == "long":
        return read_long(table, replace(reading, ldld=False, live_digits=False))
    if shape == "spans":
        spans = find_span_columns(table, reading)
        if reading.kind is None:
            reading.report.note(f"{table.source} has entries and exits, so it holds known fates.")
        return read_spans(table, spans, reading)
    if shape is None:
        raise InputError(_no_shape(table, reading))
    reading = _undated(reading, table.source)
    if shape == "headerless":
        return read_headerless(table, reading)
    if shape == "headed":
        return read_wide(*headed_layout(table, reading), reading)
    return read_wide(table, plain_layout(table, reading), reading)


def _undated(reading: Reading, source: str) -> Reading:
    if reading.occasion_length is not None:
        raise InputError(
            f"--occasion-length needs a row for each dated encounter, which {source} lacks"
        )
    return reading


def _shape(table: Table, reading: Reading) -> str | None:
    if not table.names:
        return "headerless"
    if is_headed(table):
        return "headed"
    names = role_names(table, reading)
    roles = reading.finder.has(names, {**WIDE_ROLES, **LONG_ROLES})
    if "history" in roles:
        return "wide"
    spread = has_occasion_columns(table, reading)
    if not spread and reading.kind != "live" and find_span_columns(table, reading):
        return "spans"
    if not (spread or roles & {"occasion", "date"}) and date_columns(table, range(len(names))):
        roles.add("date")
    if "animal" not in roles or not roles & {"occasion", "date"}:
        return "wide" if spread else None
    # A table of either shape may have a year and numbered columns; only long rows repeat a name.
    animal = reading.finder.find(names, {"animal": WIDE_ROLES["animal"]}, "", Report())["animal"]
    return "wide" if spread and len(set(table.columns[animal])) == len(table) else "long"


def _no_shape(table: Table, reading: Reading) -> str:
    table.account_roles(reading.report, {})
    reading.finder.find(table.names, {}, "", reading.report)
    reading.finder.check_all_used(reading.report)
    reading.report.check()
    return (
        f"{table.where()}: no histories were found among {quoted(table.names)}. Name a column of "
        "them (--column history=NAME), the columns that hold one occasion each (--occasions "
        "NAME,NAME,...), the columns of long rows (--column animal=NAME --column occasion=NAME), "
        "or those of entry and exit (--column entry=NAME --column exit=NAME)"
    )


def _fits(grid: Grid, reading: Reading) -> bool:
    try:
        table = (
            None if find_header(grid, reading) is not None else _find_table(grid, reading, Report())
        )
    except InputError:
        return False
    if table is None or table.names:
        return table is None or _shape(table, reading) is not None
    return all(re.fullmatch(r"[01.]+", cell) for cell in table.columns[0])


def _find_table(grid: Grid, reading: Reading, report: Report) -> Table:
    def is_name(cell: str) -> bool:
        return reading.finder.is_name(cell) or is_heading(cell)

    start, headed = find_start(grid, is_name)
    if len(set(filter(is_name, grid.rows[start].cells))) < 2:
        # A header may be all years or dates, or have a single name that is known.
        width = usual_width(grid.rows)
        for index, row in enumerate(grid.rows[:_ROWS_SEARCHED]):
            below = [cell for later in grid.rows[index + 1 : index + 3] for cell in later.cells]
            named = any(map(is_name, row.cells)) or _names_occasions(row.cells, below)
            if (
                named
                and len(row.cells) in (width, width - 1)
                and 2 * sum(map(bool, row.cells)) >= min(width, 4)
            ):
                return table_at(grid, index, True, report)
            if index > start:
                break
        headed = headed and not any(re.fullmatch(r"[01.]{2,}", c) for c in grid.rows[start].cells)
    return table_at(grid, start, headed, report)


def _names_occasions(cells: list[str], below: list[str]) -> bool:
    if (dates := sum(map(is_date, cells))) > 1:
        return sum(map(is_date, below)) < dates
    numbers = [
        int(cells[at])
        for at in sorted(numbered_runs(cells).get("", {}).values())
        if cells[at].isdecimal()
    ]
    if len(numbers) < 2 or any(cell[:1] == "0" and cell.isdecimal() for cell in cells):
        return False
    years = all(1800 < a < b < 2200 for a, b in pairwise(numbers))
    return years or (len(numbers) > 2 and numbers == list(range(1, len(numbers) + 1)))
