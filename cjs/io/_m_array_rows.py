"""The layout of a printed m-array: labels, releases, a triangle of counts, and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cjs.io._cohorts import as_count
from cjs.io._reading import Names, Reading
from cjs.io._roles import LONG_ROLES, WIDE_ROLES, is_among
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
    where: str
    stratum: Names
    label: str
    released: int
    counts: list[int]


@dataclass(frozen=True)
class Header:
    """``releases`` is a position, and ``end`` is the one after the last column of counts."""

    cells: list[str]
    releases: int
    end: int
    labelled: bool

    @property
    def factors(self) -> dict[str, int]:
        """The columns of strata. One without a name holds only row numbers."""
        names = self.cells[: self.releases - self.labelled]
        return {name: at for at, name in enumerate(names) if name}

    @property
    def occasions(self) -> list[str]:
        return self.cells[self.releases + 1 : self.end]


def find_header(grid: Grid, reading: Reading) -> int | None:
    """The row that heads an m-array, if the grid holds one."""
    for index, row in enumerate(grid.rows[:_ROWS_SEARCHED]):
        if reading.finder.has(row.cells, {**WIDE_ROLES, **LONG_ROLES}) & {
            "history",
            "animal",
            "frequency",
        }:
            return None
        place = _releases(row.cells)
        if place is not None and any(re.search(r"\d", cell) for cell in row.cells[place + 1 :]):
            below = (cell for later in grid.rows[index + 1 :] for cell in later.cells[place:][:1])
            # A column that says whether each animal was released holds nothing above 1.
            if any(is_value(cell) and cell not in ("0", "1") for cell in below):
                return index
    return None


def _releases(cells: list[str]) -> int | None:
    return next((at for at, cell in enumerate(cells) if _RELEASES.fullmatch(name_key(cell))), None)


def read_lines(grid: Grid, start: int, reading: Reading) -> tuple[Header, list[Line]]:
    header = _read_header(grid.rows[start].cells, reading)
    rows = [row for row in grid.rows if not re.fullmatch(r"[-=_+|: ]+", "".join(row.cells))]
    heads = [at for at, row in enumerate(rows) if row.cells == grid.rows[start].cells]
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
    return header, list(_with_strata_filled(lines))


def _title(row: Row) -> str:
    words = list(filter(None, row.cells))
    numbers = sum(map(is_value, words))
    text = re.sub(rf"(?i)^{UNNAMED}:? *", "", " ".join(words))
    return text if numbers < 2 or text != " ".join(words) else ""


def _is_total(row: Row) -> bool:
    return name_key(next(filter(None, row.cells))) in ("total", "totals", "sum")


def _read_header(cells: list[str], reading: Reading) -> Header:
    while not cells[-1]:
        cells = cells[:-1]
    releases, end = _releases(cells) or 0, len(cells)
    while end > releases + 1 and any(
        p.fullmatch(name_key(cells[end - 1])) for p in (_NEVER, _TOTAL)
    ):
        end -= 1
    labelled = releases > 0 and not is_among(
        cells[releases - 1], [*_STRATA, *(reading.strata or ())]
    )
    return Header(cells, releases, end, labelled)


def _read_line(row: Row, header: Header, title: str, grid: Grid) -> Line:
    where, width = f"{grid.source}, {grid.unit} {row.line}", len(header.cells)
    first, cells = header.releases + 1, row.cells
    gap = width - len(cells)
    if any(cells[width:]) or (grid.separator == SPACES and gap > len(header.occasions)):
        raise InputError(
            f"{where}: {len(cells)} fields do not fit the {width} columns of the m-array"
        )
    # Spaces do not show the empty cells of the triangle, which are those on the left.
    cells = (
        [*cells[:first], *[""] * gap, *cells[first:]]
        if grid.separator == SPACES
        else [*cells, *[""] * gap]
    )
    released = as_count(cells[first - 1], where)
    counts = [
        0 if is_missing(c) or c in "–—" else as_count(c, where) for c in cells[first : header.end]
    ]
    for name, cell in zip(header.cells[header.end :], cells[header.end :], strict=False):
        expected = released - sum(counts) if _NEVER.fullmatch(name_key(name)) else sum(counts)
        if not is_missing(cell) and as_count(cell, where) != expected:
            raise InputError(
                f"{where}: {name} is {cell}, but the rest of the row makes it {expected}"
            )
    stratum = (*(cells[at] for at in header.factors.values()), *([title] if title else []))
    return Line(where, stratum, cells[first - 2] if header.labelled else "", released, counts)


def _with_strata_filled(lines: list[Line]) -> Iterator[Line]:
    """Tables in print name a stratum on its first row only."""
    above: Names = ()
    for line in lines:
        above = tuple(cell or (above[at] if above else "") for at, cell in enumerate(line.stratum))
        yield line._replace(stratum=above)
