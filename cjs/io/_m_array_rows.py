"""The rows of a printed m-array, which may be several tables with a title over each."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cjs.io._cohorts import as_count, whole_number
from cjs.io._m_array_header import Header, is_blank, is_rule, read_header
from cjs.io._reading import Names, Reading
from cjs.io._strata import UNNAMED
from scrgroup.core._errors import InputError
from scrgroup.io._report import numbered, quoted
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._header import is_value
from scrgroup.io.tables._splitting import SPACES, Grid, Row


class Line(NamedTuple):
    number: int
    where: str
    stratum: Names
    label: str
    released: int
    counts: list[int]


def read_lines(grid: Grid, header: Header, reading: Reading) -> list[Line]:
    rows = [row for row in grid.rows if not is_rule(row)]
    heads = [at for at, row in enumerate(rows) if read_header(row.cells, reading) == header]
    titles = {at - 1: _title(rows[at - 1]) for at in heads if at} if len(heads) > 1 else {}
    titles = titles if len(titles) == len(heads) and all(titles.values()) else {}
    lines, left_out, title = [], [], ""
    for at, row in enumerate(rows):
        if at in titles:
            title = titles[at]
        elif at < heads[0] or _is_total(row):
            left_out.append(row.line)
        elif at not in heads:
            lines.append(_read_line(row, header, title, grid))
    if left_out:
        where = f"{grid.source}, {numbered(grid.unit, left_out)}"
        reading.report.note(f"{where}: left out as a title or a row of totals.")
    if header.ignored:
        reading.report.note(
            f"{grid.source}: left out as no part of an m-array: {quoted(header.ignored)}."
        )
    if not lines:
        raise InputError(f"{grid.source} has the header of an m-array, but no releases")
    return list(_with_strata_filled(lines))


def _title(row: Row) -> str:
    """The stratum that a row names, or nothing if it is a row of counts."""
    words = list(filter(None, row.cells))
    name, marked = re.subn(rf"(?i)^{UNNAMED}:? *", "", " ".join(words))
    return name if marked or sum(map(is_value, words)) < 2 else ""


def _is_total(row: Row) -> bool:
    return name_key(next(filter(None, row.cells))) in ("total", "totals", "sum")


def _read_line(row: Row, header: Header, title: str, grid: Grid) -> Line:
    where, width = f"{grid.source}, {grid.unit} {row.line}", len(header.cells)
    spaced, gap = grid.separator == SPACES, width - len(row.cells)
    if any(row.cells[width:]) or (spaced and gap > len(header.counts)):
        raise InputError(f"{where}: {len(row.cells)} fields do not fit the m-array's {width}")
    # Spaces do not show the empty cells of the triangle, which are those on the left.
    split = min(header.counts) if spaced else width
    cells = [*row.cells[:split], *[""] * gap, *row.cells[split:]]
    counts = [0 if is_blank(cells[at]) else as_count(cells[at], where) for at in header.counts]
    if header.releases is None:
        released = sum(counts) + as_count(cells[header.never or 0], where)
    else:
        released = as_count(cells[header.releases], where)
    for at, expected in ((header.never, released - sum(counts)), (header.total, sum(counts))):
        if at is not None and not is_blank(cells[at]) and as_count(cells[at], where) != expected:
            raise InputError(
                f"{where}: {header.cells[at]} is {cells[at]}, but the rest of the row makes it "
                f"{expected}"
            )
    stratum = (*(cells[at] for at in header.factors.values()), *([title] if title else []))
    label = "" if header.label is None else plain_label(cells[header.label])
    return Line(row.line, where, stratum, label, released, counts)


def plain_label(cell: str) -> str:
    """A year as 2003, however a spreadsheet has formatted it."""
    number = None if cell.isascii() and cell.isdecimal() else whole_number(cell)
    return cell if number is None else str(number)


def _with_strata_filled(lines: list[Line]) -> Iterator[Line]:
    """Tables in print name a stratum on its first row only."""
    above: Names = ()
    for line in lines:
        above = tuple(cell or (above[at] if above else "") for at, cell in enumerate(line.stratum))
        yield line._replace(stratum=above)
