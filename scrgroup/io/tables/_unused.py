"""Columns that have no role, and whether their contents suggest that they should have one."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from scrgroup.io._report import Report, listing
from scrgroup.io.tables._columns import as_option, name_words
from scrgroup.io.tables._dates import is_date, is_month
from scrgroup.io.tables._placeholders import is_unknown

if TYPE_CHECKING:
    from scrgroup.io.tables._table import Table

Look: TypeAlias = Literal["dates", "years", "periods", "status", "flag"]

_DESCRIBED: Mapping[Look, str] = {
    "dates": "holds dates",
    "years": "holds years",
    "periods": "looks like a scale of time",
    "status": "looks like a status",
    "flag": "holds yes or no",
}
_YES = frozenset(["1", "1.0", "y", "yes", "t", "true", "sí", "si", "sim", "oui", "ja"])
_NO = frozenset(["0", "0.0", "n", "no", "f", "false", "não", "non", "nein", "nee"])
_TICKS = ("x", "X", "✓", "✔")
_YEAR = re.compile(r"\D{0,12}(19[5-9]\d|20\d\d)([-/_](\d\d|\d{4}))?(\.0)?\D{0,12}")
_PERIOD_NAME = re.compile(
    r"(year|yr|season|session|survey|period|primary|secondary|month|week|day|night|visit|round"
    r"|trip|phase|campaign|occasion|bout)s?"
)
_SEASON = re.compile(r"(spring|summer|autumn|fall|winter|wet|dry)\b")
_STATUS_NAME = re.compile(r"status|fate|outcome|alive|dead|death|died|mortality|censor(ed)?")
_DEAD = re.compile(
    r"\b(dead|died|death|deceased|mort(ality)?|carcass|(road ?)?kill(ed)?|shot|harvested"
    r"|poached|euthani[sz]ed|(de)?predated|culled|hunted|drowned|doa|muert[oa]|morte?|tot)\b"
)
_OUT_OF_STUDY = re.compile(
    r"\b(censored|removed|not released|failed|failure|stolen|broken|malfunction\w*|inactive)\b"
)
_MOST_LEVELS = 60
_MOST_SAMPLED = 200


def yes_or_no(cell: str) -> bool | None:
    """What an answer such as 1, Y or FALSE says. None if it is no answer."""
    word = cell.casefold()
    return True if word in _YES else False if word in _NO else None


def says_dead(cell: str) -> bool:
    """Whether its words tell of a death, as "found shot" does."""
    words = " ".join(name_words(cell))
    return bool(_DEAD.search(words)) and not re.match(r"not? ", words)


def look_of(cells: Sequence[str], name: str) -> Look | None:
    """What a column seems to hold, by its values first and then by the words of its name.

    It is "dates", "years", "periods", "status", "flag" or None.
    """
    values = [cell for cell in dict.fromkeys(cells) if not is_unknown(cell)]
    words, few = name_words(name), len(values) <= _MOST_LEVELS
    if not values:
        return None
    stride = math.ceil(len(values) / _MOST_SAMPLED)
    sample = values[::stride]
    # A spreadsheet may have left its own numbers for the days.
    numbered = "date" in words and all(re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", v) for v in sample)
    if numbered or sum(map(is_date, sample)) >= 0.8 * len(sample):
        return "dates"
    if few and any(says_dead(v) or _OUT_OF_STUDY.search(v.casefold()) for v in values):
        return "status"
    if len(set(cells)) == 1:
        return None
    if few and any(map(_STATUS_NAME.fullmatch, words)):
        return "status"
    # A lone F is a sex, and a lone N may be north.
    if None not in (answers := set(map(yes_or_no, values))) and answers != {False}:
        return "flag"
    if len(values) == 1:
        return "flag" if values[0] in _TICKS else None
    if few and all(map(_YEAR.fullmatch, values)):
        return "years"
    seasons = all(is_month(v) or _SEASON.match(v.casefold()) for v in values)
    return "periods" if seasons or any(map(_PERIOD_NAME.fullmatch, words)) else None


def warn_of_unused(
    table: "Table", column: int, look: Look | None, remedies: Mapping[Look, str], report: Report
) -> None:
    """Warn of a column whose look is in ``remedies``, where {name} stands for its name."""
    if look is not None and look in remedies:
        warn_of_column(table, column, _DESCRIBED[look], remedies[look], report)


def warn_of_column(table: "Table", column: int, finding: str, remedy: str, report: Report) -> None:
    """Warn that a column was not used though it ``finding``, unless the user set it aside.

    In ``remedy``, {name} stands for the column's name as an option takes it.
    """
    name = table.label(column)
    if report.is_set_aside(name):
        return
    shown = listing((cell[:24] for cell in dict.fromkeys(table.columns[column]) if cell), most=3)
    option = as_option(name)
    report.warn(
        f"{table.source}: the column {name!r} {finding} ({shown}), and was not used as such. "
        f"{remedy.replace('{name}', option)}; if it does not matter, say --column unused={option}."
    )
