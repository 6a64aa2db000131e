"""Finding where a table starts, and which row, if any, names its columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

from scrgroup.io.tables._splitting import SPACES, Grid, Row

IsName: TypeAlias = Callable[[str], bool]

_ROWS_SEARCHED = 40
_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T+-]*([eE][-+]?\d+)?")


def find_start(grid: Grid, is_name: IsName) -> tuple[int, bool]:
    """The index of the table's first row, below any titles, and whether that row is a header."""
    top = grid.rows[:_ROWS_SEARCHED]
    known = [len(set(filter(is_name, row.cells))) for row in top]
    if max(known) >= 2:
        # A title may use the same words, but is seldom as wide as the table.
        width = usual_width(grid.rows)
        ranks = [(n, len(row.cells) == width) for n, row in zip(known, top, strict=True)]
        return ranks.index(max(ranks)), True
    start = _first_full_row(grid)
    return start, not any(map(is_value, [c for c in grid.rows[start].cells if c][:3]))


def is_value(cell: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(cell))


def usual_width(rows: Sequence[Row]) -> int:
    # From the end, so that a tie goes to the data and not to the titles.
    return Counter(len(row.cells) for row in reversed(rows[:1000])).most_common(1)[0][0]


def _first_full_row(grid: Grid) -> int:
    width = usual_width(grid.rows)
    for index, (row, below) in enumerate(zip(grid.rows, grid.rows[1:], strict=False)):
        if not _is_title(row.cells, below.cells, width, grid.separator):
            return index
    return len(grid.rows) - 1


def _is_title(cells: list[str], below: list[str], width: int, separator: str | None) -> bool:
    """Whether a row is words above the table, as opposed to data with a cell missing."""
    filled = [cell for cell in cells if cell]
    if separator != SPACES:
        return len(filled) <= (2 if width > 3 else 1) < width and not is_value(filled[0])
    # R leaves the column of row names out of the header.
    if len(cells) == width or (len(cells) == width - 1 and all(map(is_value, below[1:]))):
        return False
    return 2 * sum(map(is_value, filled)) < len(filled) and cells[0] != below[0]
