"""The layout of a printed m-array: labels, releases, a triangle of counts, and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cjs.io._cohorts import as_count
from cjs.io._reading import Names, Reading
from cjs.io._roles import WIDE_ROLES, is_among
from cjs.io._strata import UNNAMED
from scrgroup.core._errors import InputError
from scrgroup.io._columns import name_key
from scrgroup.io._header import is_value
from scrgroup.io._numbers import is_missing
from scrgroup.io._report import numbered
from scrgroup.io._splitting import SPACES, Grid, Row

_RELEASES = re.compile(r"(n|no|number|total)?(released|releases|banded|ringed|marked|tagged)|ri?")
_NEVER = re.compile(r"(never|not)(re)?(seen|captured|caught|covered|sighted|encountered)?(again)?")
_TOTAL = re.compile(r"(totals?|sum)(re[a-z]+)?|ri?")
_STRATA = (UNNAMED, "strata", "sex", "group", "site", "age")
_ROWS_SEARCHED = 40


class Line(NamedTuple):
    line: int
    where: str
    stratum: Names
    label: str
    released: int
    counts: list[int]


@dataclass(frozen=True)
class Header:
    """The counts are in columns ``first`` up to ``end``, and those before ``labels`` are text."""

    cells: list[str]
    labels: int
    first: int
    end: int
    labelled: bool

    @property
    def factors(self) -> dict[str, int]:
        """The columns of strata. One without a name holds only row numbers."""
        names = self.cells[: self.labels - self.labelled]
        return {name: at for at, name in enumerate(names) if name}

    @property
    def occasions(self) -> list[str]:
        return self.cells[self.first : self.end]


def find_header(grid: Grid, reading: Reading) -> Header | None:
    """The header of an m-array, if the grid holds one."""
    rows = [row for row in grid.rows[:_ROWS_SEARCHED] if not _is_rule(row)]
    for index, row in enumerate(rows[:-1]):
        header = _read_header(row.cells, reading)
        roles = reading.finder.has(row.cells, WIDE_ROLES)
        if header is None or roles & {"history", "animal", "frequency"}:
            continue
        below = [later.cells[header.labels : header.end] for later in rows[index + 1 :]]
        # A table of animals may say which were released, but has nothing above 1 in that column.
        totals = (cell for cells in below for cell in cells[: header.first - header.labels or None])
        numeric = all(is_value(cell) for cell in below[0] if not _is_blank(cell))
        if numeric and any(is_value(cell) and cell not in ("0", "1") for cell in totals):
            return header
    return None


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_+|: ]+", "".join(row.cells)))


def _is_blank(cell: str) -> bool:
    return is_missing(cell) or cell in ("–", "—")


def read_lines(grid: Grid, header: Header, reading: Reading) -> list[Line]:
    rows = [row for row in grid.rows if not _is_rule(row)]
    heads = [at for at, row in enumerate(rows) if _read_header(row.cells, reading) == header]
    # Each of several tables is a stratum, named by the title just above it.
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
    return list(_with_strata_filled(lines))


def _title(row: Row) -> str:
    words = list(filter(None, row.cells))
    numbers = sum(map(is_value, words))
    text = re.sub(rf"(?i)^{UNNAMED}:? *", "", " ".join(words))
    return text if numbers < 2 or text != " ".join(words) else ""


def _is_total(row: Row) -> bool:
    return name_key(next(filter(None, row.cells))) in ("total", "totals", "sum")


def _read_header(cells: list[str], reading: Reading) -> Header | None:
    """It needs numbered columns, and either the releases or those never encountered again."""
    keys = list(map(name_key, cells))
    width = end = max(at for at, cell in enumerate(cells) if cell) + 1
    while end and (_NEVER.fullmatch(keys[end - 1]) or _TOTAL.fullmatch(keys[end - 1])):
        end -= 1
    digits = [at for at, key in enumerate(keys[:end]) if re.search(r"\d", key)]
    releases = next((at for at, key in enumerate(keys[:end]) if _RELEASES.fullmatch(key)), None)
    if releases is not None and digits and digits[-1] > releases:
        labels, first = releases, releases + 1
    elif digits and any(map(_NEVER.fullmatch, keys[end:])):
        labels = first = digits[0]
    else:
        return None
    labelled = labels > 0 and not is_among(cells[labels - 1], [*_STRATA, *(reading.strata or ())])
    return Header(cells[:width], labels, first, end, labelled)


def _read_line(row: Row, header: Header, title: str, grid: Grid) -> Line:
    where, width = f"{grid.source}, {grid.unit} {row.line}", len(header.cells)
    spaced, gap = grid.separator == SPACES, width - len(row.cells)
    if any(row.cells[width:]) or (spaced and gap > len(header.occasions)):
        raise InputError(f"{where}: {len(row.cells)} fields do not fit the m-array's {width}")
    # Spaces do not show the empty cells of the triangle, which are those on the left.
    split = header.first if spaced else width
    cells = [*row.cells[:split], *[""] * gap, *row.cells[split:]]
    counts = [0 if _is_blank(c) else as_count(c, where) for c in cells[header.first : header.end]]
    totals = dict(zip(header.cells[header.end :], cells[header.end :], strict=False))
    never = next((name for name in totals if _NEVER.fullmatch(name_key(name))), "")
    if header.first > header.labels:
        released = as_count(cells[header.labels], where)
    else:
        released = sum(counts) + as_count(totals[never], where)
    for name, cell in totals.items():
        expected = released - sum(counts) if name == never else sum(counts)
        if not _is_blank(cell) and as_count(cell, where) != expected:
            raise InputError(
                f"{where}: {name} is {cell}, but the rest of the row makes it {expected}"
            )
    stratum = (*(cells[at] for at in header.factors.values()), *([title] if title else []))
    label = cells[header.labels - 1] if header.labelled else ""
    return Line(row.line, where, stratum, label, released, counts)


def _with_strata_filled(lines: list[Line]) -> Iterator[Line]:
    """Tables in print name a stratum on its first row only."""
    above: Names = ()
    for line in lines:
        above = tuple(cell or (above[at] if above else "") for at, cell in enumerate(line.stratum))
        yield line._replace(stratum=above)
