"""Identifiers, which are always text."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from scrgroup.core._errors import near_matches
from scrgroup.core._text import natural_key
from scrgroup.io._report import Report, listing

if TYPE_CHECKING:
    from scrgroup.io.tables._table import Table


def natural_order(names: Sequence[str]) -> list[int]:
    """The positions of the names, sorted so that A2 comes before A10."""
    return sorted(range(len(names)), key=lambda index: natural_key(names[index]))


def rows_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    """The rows on which each name stands, in the order of first appearance."""
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    return dict(rows)


def read_names(table: "Table", column: int, role: str, report: Report) -> Sequence[str]:
    """A column of identifiers, in which an empty cell is a problem."""
    names = table.columns[column]
    report.each(
        (row for row, name in enumerate(names) if not name),
        lambda row: f"{table.where(row)}: the {role} is missing; fill it in or remove the row",
    )
    return names


def suggestion(known: Sequence[str], name: str) -> str:
    """The end of a message about a name that is not among these: the likely ones, if any."""
    near = [other for other in known if loosely(other) == loosely(name)]
    near = near or near_matches(name, known)
    return f"; did you mean {' or '.join(map(repr, near))}?" if near else ""


def loosely(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold()
    # 2_76 and 27_6 differ, but A_1 and A1 hardly do.
    spaced = re.sub(r"(?<=\d)[\s_-]+(?=\d)", "/", plain)
    return re.sub(r"(?<!\d)0+(?=\d)|[.,]0+$|[\s_-]|\.$", "", spaced)


def look_alikes(names: Iterable[str]) -> str:
    """Names that differ only in case, spacing or leading zeros, and may be one typed twice."""
    distinct = list(dict.fromkeys(names))
    spellings = rows_by_name(map(loosely, distinct)).values()
    return listing(
        " and ".join(repr(distinct[i]) for i in rows) for rows in spellings if len(rows) > 1
    )


def warn_of_look_alikes(names: Iterable[str], what: str, source: str, report: Report) -> None:
    """Warn of any look-alikes among these, which are ``what``, such as "groups"."""
    if alike := look_alikes(names):
        report.warn(
            f"{source}: {what} that look alike were kept apart: {alike}. If they are the same, "
            "spell them one way."
        )
