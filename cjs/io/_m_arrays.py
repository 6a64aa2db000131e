"""M-arrays as input: their header, their rows, and which kind and occasions those stand for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cjs._basics import Column
from cjs._data import Histories, Kind
from cjs.io._cohorts import Cohort, as_count, from_cohorts, whole_number
from cjs.io._covariates import sex_labels
from cjs.io._reading import UNUSED, Names, Reading
from cjs.io._roles import LONG_ROLES, WIDE_ROLES, is_among, split_number
from cjs.io._strata import UNNAMED, choose_strata
from scrgroup import ColumnUse, InputError
from scrgroup.engine import listing, quoted
from scrgroup.tables import Cell, Grid, Report, Row, Table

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
    rows = [row for row in grid.rows[:_ROWS_SEARCHED] if not _is_rule(row)]
    for index, row in enumerate(rows[:-1]):
        of_animals = reading.finder.has(row.cells, WIDE_ROLES) & {"history", "animal", "frequency"}
        if of_animals and len(row.cells) == len(rows[index + 1].cells) == grid.usual_width:
            return None  # below this header, "released" is a value
        if of_animals or not (header := _read_header(row.cells, reading)):
            continue
        size = header.never if header.releases is None else header.releases
        below = [dict(enumerate(map(_plain, later.cells))) for later in rows[index + 1 :]]
        first = [below[0].get(at, "") for at in header.counts]
        # A table of animals may say which were released, but has nothing above 1 in that column.
        sizes = {cell for cells in below for at, cell in cells.items() if at == size} - {"0", "1"}
        if (
            Cell(below[0].get(size or 0, "")).is_value()
            and any(Cell(text).is_value() for text in first)
            and any(Cell(text).is_value() for text in sizes)
        ):
            return header
    return None


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=_+|: ]+", "".join(row.cells)))


def _is_blank(cell: str) -> bool:
    return Cell(cell).is_missing() or cell in ("–", "—")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell)


def _read_header(cells: list[str], reading: Reading) -> Header | None:
    """It needs numbered columns, and either the releases or those never encountered again."""
    cells = cells[: max(at for at, cell in enumerate(cells) if cell) + 1]
    keys = dict(enumerate(Cell(text).key() for text in cells))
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


class Line(NamedTuple):
    number: int
    where: str
    stratum: Names
    label: str
    released: int
    counts: list[int]


def _read_lines(grid: Grid, header: Header, reading: Reading) -> list[Line]:
    rows = [row for row in grid.rows if not _is_rule(row)]
    heads = [at for at, row in enumerate(rows) if _read_header(row.cells, reading) == header]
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
        where = grid.where(*left_out)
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
    return name if marked or sum(Cell(text).is_value() for text in words) < 2 else ""


def _is_total(row: Row) -> bool:
    return Cell(next(filter(None, row.cells))).key() in ("total", "totals", "sum")


def _read_line(row: Row, header: Header, title: str, grid: Grid) -> Line:
    where, width = f"{grid.source}, {grid.unit} {row.line}", len(header.cells)
    spaced, gap = grid.is_spaced, width - len(row.cells)
    if any(row.cells[width:]) or (spaced and gap > len(header.counts)):
        raise InputError(f"{where}: {len(row.cells)} fields do not fit the m-array's {width}")
    # Spaces do not show the empty cells of the triangle, which are those on the left.
    split = min(header.counts) if spaced else width
    cells = [*row.cells[:split], *[""] * gap, *row.cells[split:]]
    counts = [0 if _is_blank(cells[at]) else as_count(cells[at], where) for at in header.counts]
    if header.releases is None:
        released = sum(counts) + as_count(cells[header.never or 0], where)
    else:
        released = as_count(cells[header.releases], where)
    for at, expected in ((header.never, released - sum(counts)), (header.total, sum(counts))):
        if at is not None and not _is_blank(cells[at]) and as_count(cells[at], where) != expected:
            raise InputError(
                f"{where}: {header.cells[at]} is {cells[at]}, but the rest of the row makes it "
                f"{expected}"
            )
    stratum = (*(cells[at] for at in header.factors.values()), *([title] if title else []))
    label = "" if header.label is None else _plain_label(cells[header.label])
    return Line(row.line, where, stratum, label, released, counts)


def _plain_label(cell: str) -> str:
    """A year as 2003, however a spreadsheet has formatted it."""
    number = None if cell.isascii() and cell.isdecimal() else whole_number(cell)
    return cell if number is None else str(number)


def _with_strata_filled(lines: list[Line]) -> Iterator[Line]:
    """Tables in print name a stratum on its first row only."""
    above: Names = ()
    for line in lines:
        above = tuple(cell or (above[at] if above else "") for at, cell in enumerate(line.stratum))
        yield line._replace(stratum=above)


def read_m_array(grid: Grid, header: Header, reading: Reading) -> Histories:
    _account_for_columns(grid.source, header, reading.report)
    lines = _read_lines(grid, header, reading)
    source, labels = grid.source, [line.label for line in lines]
    if reading.kind == "known-fate" or reading.covariates:
        raise InputError(f"{source} is an m-array, which holds neither known fates nor covariates")
    columns = _as_labels([_plain_label(header.cells[at]) for at in header.counts], labels)
    if _has_idle_first_column(columns, lines, reading):
        columns, lines = columns[1:], [line._replace(counts=line.counts[1:]) for line in lines]
    kind = reading.kind or _infer_kind(columns, labels, source, reading)
    names = _occasion_names(columns, lines, kind)
    strata = list(dict.fromkeys(line.stratum for line in lines))
    cohorts = [
        Cohort(line.where, strata.index(line.stratum), occasion, line.released, line.counts)
        for line, occasion in zip(
            lines, _occasions(lines, names, len(columns) + (kind == "live")), strict=True
        )
    ]
    numbers = {UNNAMED: tuple(map(str, range(len(strata))))}
    data = from_cohorts(cohorts, kind, numbers, occasions=names)
    stratum = data.covariates[UNNAMED].astype(np.int64)
    place = Table(
        source=source,
        names=(),
        columns=(),
        lines=[next(x.number for x in lines if x.stratum == strata[at]) for at in stratum],
        separator=grid.separator,
    )
    factors = _factors(header, strata, place, reading.report)
    covariates = {name: values[stratum] for name, values in factors.items()}
    chosen = choose_strata(covariates, list(covariates), place, reading)
    return replace(data, covariates=covariates, strata=chosen)


def _account_for_columns(source: str, header: Header, report: Report) -> None:
    roles: dict[int | None, str] = {
        header.label: "occasion",
        header.releases: "releases",
        header.never: "never seen again",
        header.total: "total",
    }
    roles.update((at, "encounters") for at in header.counts)
    roles.update((at, "stratum") for at in header.factors.values())
    for at, name in enumerate(header.cells):
        use = ColumnUse(file=source, column=name or f"column_{at + 1}", role=roles.get(at, UNUSED))
        report.use(at, use)


def _as_labels(columns: list[str], labels: list[str]) -> list[str]:
    """Columns such as X1982 or m2 under the names that the rows use."""
    parts = [split_number(column) for column in columns]
    if all(parts) and all(map(str.isdecimal, labels)) and set(labels).isdisjoint(columns):
        return [str(part[1]) for part in parts if part]
    return columns


def _has_idle_first_column(columns: list[str], lines: list[Line], reading: Reading) -> bool:
    """Some live m-arrays have a column for the first occasion, and so an empty diagonal."""
    if reading.kind == "recovery" or len(columns) < 2 or any(x.label not in columns for x in lines):
        return False
    return not any(any(line.counts[: columns.index(line.label) + 1]) for line in lines)


def _infer_kind(columns: list[str], labels: list[str], source: str, reading: Reading) -> Kind:
    following = str(int(labels[0]) + 1) if labels[0].isdecimal() else None
    if labels[0] == columns[0]:
        reading.report.warn(
            f"{source} was read as an m-array of dead recoveries, because its columns start on the "
            "occasion of the first release. --kind recovery confirms that, and --kind live reads "
            "it as live recaptures."
        )
        return "recovery"
    if columns[0] in (following, *labels[1:2]):
        reading.report.note(
            f"{source} was read as an m-array of live recaptures, because its columns start after "
            "the first release (--kind recovery reads it as dead recoveries)."
        )
        return "live"
    raise InputError(
        f"{source} is an m-array, but its labels do not show of which kind; give --kind live or "
        "--kind recovery"
    )


def _occasion_names(columns: list[str], lines: list[Line], kind: Kind) -> Names:
    """Empty where the rows and the columns do not share their names."""
    labels = [line.label for line in lines]
    rows = tuple(dict.fromkeys(labels))
    names = (labels[0], *columns) if kind == "live" else tuple(columns)
    strays = [line for line in lines if line.label not in names]
    if (
        strays
        and 2 * len(strays) <= len(lines)
        and names[0] == labels[0]
        and len(set(rows) & set(names)) > 1
    ):
        raise InputError(
            f"{strays[0].where}: the occasion {strays[0].label!r} is none of {listing(names)}"
        )
    if strays or names[0] != labels[0]:
        names = rows if len(rows) == len(names) else ()
    return names if all(names) and len(set(names)) == len(names) else ()


def _occasions(lines: list[Line], names: Names, count: int) -> list[int]:
    occasions, taken = [], set()
    rows_so_far: Counter[Names] = Counter()
    for line in lines:
        occasion = names.index(line.label) if names else rows_so_far[line.stratum]
        key = line.stratum, line.label or occasion
        if key in taken or occasion >= count:
            raise InputError(
                f"{line.where}: more rows of releases than occasions; if the file holds several "
                "m-arrays, tell them apart with a first column named stratum"
            )
        taken.add(key)
        rows_so_far[line.stratum] += 1
        occasions.append(occasion)
    return occasions


def _factors(
    header: Header, strata: list[Names], place: Table, report: Report
) -> dict[str, Column]:
    factors = {}
    for name, cells in zip([*header.factors, UNNAMED], zip(*strata, strict=True), strict=False):
        if Cell(name).key() == "sex":
            factors["sex"] = sex_labels(replace(place, columns=(cells,)), 0, report)
        else:
            factors[name] = np.array([cell or None for cell in cells], dtype=object)
    return factors
