"""Numbers as people type them: decimal commas, thousands separators, missing values."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from scrgroup.core._types import Column, Floats
from scrgroup.io._report import Report, counted
from scrgroup.io.tables._columns import as_option, name_words
from scrgroup.io.tables._names import look_alikes
from scrgroup.io.tables._placeholders import is_missing

if TYPE_CHECKING:
    from scrgroup.io.tables._table import Table

# Nothing measured is this large, and the squares of much larger numbers overflow.
_LARGEST = 1e100
_MOST_CATEGORIES = 100
_CODES = (-99, -999, -9999, -99999, 999, 9999, 99999)
_IDENTIFIER = re.compile(
    r"(animal|indiv(idual)?|tag|ring|band|collar|(micro)?chip|pit|transponder|camera|trap|station"
    r"|site|detector|photo|image|file|sample|record|observer|group|pack|nest|plot)(id|no|nr)?"
    r"|id|identifier|code|serial|number|no|nr|name|label"
)
# But for O, I and l, which are slips for 0 and 1.
_PREFIXED_CODE = re.compile(r"(?![OoIl]\d)[^\W\d_]+[-_]?\d+\w*")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def read_numbers(table: "Table", column: int, report: Report, *, required: bool = True) -> Floats:
    """A column as floats, with NaN where a cell is missing or at fault."""
    return read_matrix(table, [column], report, required=required)[:, 0]


def read_matrix(table: "Table", columns: list[int], report: Report, *, required: bool) -> Floats:
    """Several columns that hold the same kind of number, with NaN where one is missing."""
    distinct = set().union(*(table.columns[column] for column in columns))
    values, unclear = _parse(distinct, table, report)
    faulty = {c for c in distinct if c not in values and (required or not is_missing(c))} | unclear
    if faulty:
        cells = ((r, c) for r in range(len(table)) for c in columns)
        report.each(
            ((r, c) for r, c in cells if table.columns[c][r] in faulty),
            lambda at: _describe_fault(table, *at, unclear),
        )
    numbers = [[values.get(cell, np.nan) for cell in table.columns[c]] for c in columns]
    return np.array(numbers, dtype=np.float64).reshape(len(columns), len(table)).T


def _describe_fault(table: "Table", row: int, column: int, unclear: set[str]) -> str:
    cell, start = table.columns[column][row], f"{table.where(row)}: {table.label(column)}"
    if cell in unclear:
        return (
            f"{start} is {cell!r}, in which the mark could be decimal or separate thousands; "
            "save the file with decimal points and no thousands separators"
        )
    return f"{start} is {cell!r}, which is not a number" if cell else f"{start} is empty"


def read_covariates(table: "Table", columns: Iterable[int], report: Report) -> dict[str, Column]:
    """Columns by name. A name that is used twice gets a number."""
    covariates: dict[str, Column] = {}
    for column in columns:
        name = table.label(column)
        if name in covariates:
            name = f"{name}_{column + 1}"
            report.note(f"{table.where()}: the second {table.label(column)!r} is now {name!r}.")
        covariates[name] = values = read_covariate(table, column, report)
        if values.dtype != object:
            drop_codes(values, f"{table.source}: {name!r}", report)
        few = values.dtype == object and len(set(values)) <= _MOST_CATEGORIES
        if few and (alike := look_alikes(filter(None, values))):
            report.note(
                f"{table.source}: values of {name!r} that look alike were kept apart: {alike}."
            )
    return covariates


def drop_codes(values: Floats, where: str, report: Report) -> None:
    """-9999 far from a column's other numbers is a missing value, as GIS and loggers write it."""
    coded = np.isin(values, _CODES)
    others = np.abs(values[~coded & ~np.isnan(values)])
    if len(set(others)) > 1 and (far := coded & (np.abs(values) > 5 * others.max())).any():
        report.warn(
            f"{where} is {values[far][0]:g} on {counted(int(far.sum()), 'row')}, far from its "
            "other values, which was taken as missing. Write NA for a missing value."
        )
        values[far] = np.nan


def read_covariate(table: "Table", column: int, report: Report) -> Column:
    """Floats where every value is a number, and otherwise text."""
    cells = table.columns[column]
    present = {cell for cell in set(cells) if not is_missing(cell)}
    values, unclear = _parse(present, table, report)
    if len(values) == len(present) and not unclear:
        return np.array([values.get(cell, np.nan) for cell in cells], dtype=np.float64)
    if 2 * len(values) > len(present):
        odd = unclear or present - set(values)
        row = next(row for row, cell in enumerate(cells) if cell in odd)
        name = table.label(column)
        finding = (
            f"{table.where(row)}: {cells[row]!r} is not clearly a number, so {name!r} was read as "
            "text."
        )
        if report.is_set_aside(name) or _holds_identifiers(name, values, odd):
            report.note(finding)
        else:
            report.warn(
                f"{finding} A model would take each of its {len(present):,} values for a class. If "
                "it is a measurement, write a number there, or NA; if it does not matter, say "
                f"--column unused={as_option(name)}."
            )
    return np.array([cell if cell in present else None for cell in cells], dtype=object)


def _holds_identifiers(name: str, numbers: Mapping[str, float], others: set[str]) -> bool:
    """Whole numbers that label things: by the column's name, padding zeros or a code like A17."""
    if not all(value.is_integer() for value in numbers.values()):
        return False
    words = name_words(name)
    named = bool(words) and bool(_IDENTIFIER.fullmatch(words[-1]))
    padded = any(re.fullmatch(r"0\d+", cell) for cell in numbers)
    return named or padded or all(map(_PREFIXED_CODE.fullmatch, others))


def _parse(cells: set[str], table: "Table", report: Report) -> tuple[dict[str, float], set[str]]:
    """The value of each cell that is a finite number, and the cells that could be either of two."""
    tidied = {cell: _tidy(cell) for cell in cells if not cell[:1].isalpha()}
    mark = _decimal_mark(set(tidied.values()), table, report)
    unclear = set() if mark else {c for c, text in tidied.items() if _EITHER_WAY.fullmatch(text)}
    pattern, thousands = _NUMBER[mark or "."], "." if mark == "," else ","
    values = {
        cell: float(text.replace(thousands, "").replace(",", "."))
        for cell, text in tidied.items()
        if pattern.fullmatch(text)
    }
    return {cell: value for cell, value in values.items() if abs(value) < _LARGEST}, unclear


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return _THOUSANDS_SPACE.sub("", cell) if " " in cell or not cell.isascii() else cell


def _decimal_mark(texts: set[str], table: "Table", report: Report) -> str | None:
    """The mark that these cells show, or else the rest of the file; None if it stays in doubt."""
    marked = [text for text in texts if "." in text or "," in text]
    doubtful = list(filter(_EITHER_WAY.fullmatch, marked))
    if not doubtful and not any("," in text or text.count(".") > 1 for text in marked):
        return "."
    if mark := _evident_mark(marked):
        return mark
    if not doubtful:
        return "."
    if mark := _evident_mark(_tidy(cell) for column in table.columns for cell in set(column)):
        return mark
    if any("," in text for text in doubtful):
        return "," if table.separator == ";" else None
    # A program that writes 750 bare would not write one and a half as 1.500. Semicolons mostly go
    # with decimal commas, so there any bare number is enough.
    whole = r"-?\d+" if table.separator == ";" else r"-?[1-9]\d\d"
    bare = any(re.fullmatch(whole, text) for text in texts)
    if bare and any(text.endswith("0") for text in doubtful):
        return None
    if table.separator == ";":
        report.warn(
            f"{table.source}: the point in numbers such as {min(doubtful)} was taken as decimal. "
            "If it separates thousands, save the file without such separators."
        )
    return "."


def _evident_mark(texts: Iterable[str]) -> str | None:
    """The mark under which more of the texts are numbers."""
    point, comma = _NUMBER["."].fullmatch, _NUMBER[","].fullmatch
    lead = sum(bool(point(text)) - bool(comma(text)) for text in texts)
    return None if lead == 0 else "." if lead > 0 else ","
