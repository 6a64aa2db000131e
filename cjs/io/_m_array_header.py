"""Recognising an m-array by its header: labels, releases, numbered occasions and totals."""

import re
import unicodedata
from dataclasses import dataclass

from cjs.io._reading import Reading
from cjs.io._roles import LONG_ROLES, WIDE_ROLES, is_among, split_number
from cjs.io._strata import UNNAMED
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._header import is_value, usual_width
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._splitting import Grid, Row

_RELEASES = re.compile(r"(n|no|number|total)?(released|releases|banded|ringed|marked|tagged)|ri?")
_NEVER = re.compile(r"(never|not)(re)?(seen|captured|caught|covered|sighted|encountered)?(again)?")
_TOTAL = re.compile(r"(totals?|sum)(re[a-z]+)?|ri?")
_LABELS = (*" ".join(LONG_ROLES["occasion"]).split(), "date", "cohort", "i")
_STRATA = (UNNAMED, "strata", "sex", "group", "site", "age")
_ROWS_SEARCHED = 40


@dataclass(frozen=True, kw_only=True)
class Header:
    """The positions of its columns. ``label`` names the occasion of release."""

    cells: list[str]
    counts: list[int]
    releases: int | None
    never: int | None
    total: int | None
    label: int | None
    factors: dict[str, int]
    ignored: list[str]


def find_header(grid: Grid, reading: Reading) -> Header | None:
    """The header of an m-array, if the grid holds one."""
    rows = [row for row in grid.rows[:_ROWS_SEARCHED] if not is_rule(row)]
    for index, row in enumerate(rows[:-1]):
        of_animals = reading.finder.has(row.cells, WIDE_ROLES) & {"history", "animal", "frequency"}
        if of_animals and len(row.cells) == len(rows[index + 1].cells) == usual_width(grid.rows):
            return None  # below this header, "released" is a value
        if of_animals or not (header := read_header(row.cells, reading)):
            continue
        size = header.never if header.releases is None else header.releases
        below = [dict(enumerate(map(_plain, later.cells))) for later in rows[index + 1 :]]
        first = [below[0].get(at, "") for at in header.counts]
        # A table of animals may say which were released, but has nothing above 1 in that column.
        sizes = {cell for cells in below for at, cell in cells.items() if at == size} - {"0", "1"}
        if (
            is_value(below[0].get(size or 0, ""))
            and any(map(is_value, first))
            and any(map(is_value, sizes))
        ):
            return header
    return None


def is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_+|: ]+", "".join(row.cells)))


def is_blank(cell: str) -> bool:
    return is_missing(cell) or cell in ("–", "—")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell)


def read_header(cells: list[str], reading: Reading) -> Header | None:
    """It needs numbered columns, and either the releases or those never encountered again."""
    cells = cells[: max(at for at, cell in enumerate(cells) if cell) + 1]
    keys = dict(enumerate(map(name_key, cells)))
    counts = [at for at, key in keys.items() if re.search(r"\d", key)]
    releases, never = (_take(keys, pattern) for pattern in (_RELEASES, _NEVER))
    if not counts or (releases is None and never is None):
        return None
    total = _take(keys, _TOTAL)
    others = [at for at in keys if at not in counts]
    strata = [at for at in others if is_among(cells[at], [*_STRATA, *(reading.strata or ())])]
    leading = [at for at in others if at < counts[0] and at not in strata]
    label = next((at for at in others if keys[at] in _LABELS), leading[-1] if leading else None)
    # A column without a name holds only row numbers.
    factors = [at for at in others if at in (*strata, *leading) and at != label and cells[at]]
    numbered = {at: split_number(cells[at]) for at in counts}
    if all(parts and not re.search(r"\d", parts[0]) for parts in numbered.values()):
        counts.sort(key=lambda at: (numbered[at] or ("", 0))[1])
    return Header(
        cells=cells,
        counts=counts,
        releases=releases,
        never=never,
        total=total,
        label=label,
        factors={cells[at]: at for at in factors},
        ignored=[cells[at] for at in others if cells[at] and at not in (*factors, label)],
    )


def _take(keys: dict[int, str], pattern: re.Pattern[str]) -> int | None:
    """The first column with such a name, which then has no other use."""
    found = next((at for at, key in keys.items() if pattern.fullmatch(key)), None)
    if found is not None:
        del keys[found]
    return found
