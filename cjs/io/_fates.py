"""How an animal's record ends: dead, not released, or neither."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Bools, Column
from scrgroup.io._report import Report
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._table import Table

_FATES = {
    "dead": "dead died death deadoncapture diedintrap trapdeath killed mortality founddead shot "
    "recovered harvested",
    "removed": "lost lossoncapture removed notreleased censored kept collected",
    "alive": "alive live survived",
    "released": "released release ok",
}
_YES, _NO = ("1", "y", "yes", "t", "true", "x"), ("0", "n", "no", "f", "false")
# What yes and no mean in a column of each role.
_ANSWERS = {
    "lost": ("removed", "released"),
    "dead": ("dead", "alive"),
    "released": ("released", "removed"),
}


class Fates(NamedTuple):
    """For each row. ``names_deaths`` is whether the table tells the dead from the living."""

    dead: Bools
    removed: Bools
    names_deaths: bool

    def lost(self, kind: str | None) -> Bools:
        """Among live recaptures a death ends the record; among known fates it is the datum."""
        if kind == "recovery":
            return self.removed
        if kind == "known-fate":
            return ~self.dead if self.names_deaths else self.removed
        return self.dead | self.removed


def read_fates(table: Table, roles: Mapping[str, int], report: Report) -> Fates:
    found = {fate: np.zeros(len(table), dtype=np.bool_) for fate in _FATES}
    for role in ("fate", *_ANSWERS):
        if role in roles:
            fates = _read_column(table, roles[role], role, report)
            for fate, rows in found.items():
                rows |= fates == fate
    return Fates(found["dead"], found["removed"], bool((found["dead"] | found["alive"]).any()))


def _read_column(table: Table, column: int, role: str, report: Report) -> Column:
    cells = table.columns[column]
    meanings = {cell: _meaning(cell, role) for cell in set(cells)}
    expected = (
        "yes or no" if role in _ANSWERS else "released, alive, dead, not released or censored"
    )
    other = "" if role in _ANSWERS else f"; for yes and no, use --column lost={table.label(column)}"
    report.each(
        (row for row, cell in enumerate(cells) if meanings[cell] is None),
        lambda row: (
            f"{table.where(row)}: {table.label(column)} is {cells[row]!r}, where {expected} is "
            f"expected{other} (--column {role}= makes the column a covariate)"
        ),
    )
    return np.array([meanings[cell] for cell in cells], dtype=object)


def _meaning(cell: str, role: str) -> str | None:
    if is_missing(cell):
        return ""
    word = cell.casefold().removesuffix(".0")
    if word == "-1":
        return "removed"
    if role in _ANSWERS and word in (*_YES, *_NO):
        return _ANSWERS[role][word in _NO]
    return next((fate for fate, words in _FATES.items() if name_key(cell) in words.split()), None)
