"""How an animal's record ends: dead, not released, out of sight, or none of these."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cjs._basics import Bools, Column
from cjs.io._fate_words import DEATHS, Fate, read_words
from cjs.io._reading import Reading
from cjs.io._roles import free_columns
from scrgroup.engine import counted, quoted
from scrgroup.tables import Cell, Labels, Report, Table, as_option

_LETTERS: Mapping[str, Fate] = {"a": "alive", "l": "alive", "d": "dead", "c": "removed"}
# What yes and no mean in a column of each role.
_ANSWERS: Mapping[str, tuple[Fate, Fate]] = {
    "lost": ("removed", "released"),
    "dead": ("dead", "alive"),
    "alive": ("alive", "dead"),
    "released": ("released", "removed"),
}
_TAKEN_AS: Mapping[str, tuple[Fate, ...]] = {
    "a death": DEATHS,
    "a live animal": ("alive", "released"),
    "neither a death nor a sighting": ("absent",),
    "no death": ("",),
}
FATE_ROLES = ("fate", *_ANSWERS)
_PLAIN_NAMES = ("status", "outcome", "condition", "state", "event", "deploymentendtype")
FATE_OPTIONS = (
    "--column fate={name} for words, --column dead={name} if 1 means dead, or --column "
    "alive={name} if 1 means alive"
)


class Fates(NamedTuple):
    """For each row. ``names_deaths`` is whether the table tells the dead from the living.

    Of the ``dead``, those ``in_hand`` died while being caught, and the ``found`` were carcasses.
    Of the rest, ``presumed_in_hand`` marks those whose column seems to tell how a capture ended.
    """

    dead: Bools
    in_hand: Bools
    found: Bools
    presumed_in_hand: Bools
    removed: Bools
    absent: Bools
    alive: Bools
    names_deaths: bool

    def mapped(self, change: Callable[[Bools], Bools]) -> "Fates":
        marks: dict[str, Any] = self._asdict()
        del marks["names_deaths"]
        return self._replace(**{name: change(rows) for name, rows in marks.items()})  # type: ignore[arg-type]

    def lost(self, kind: str | None) -> Bools:
        """Where a record ends with no death to infer from its end."""
        if kind == "recovery":
            return self.removed
        if kind == "known-fate":
            return ~self.dead if self.names_deaths else self.removed | self.absent
        return self.removed | self.in_hand | self.presumed_in_hand


def find_fates(table: Table, roles: dict[str, int], used: Sequence[int], reading: Reading) -> Fates:
    """Read the fates, after adding to ``roles`` a column that only its contents show to be one."""
    taken = roles.keys() & {"fate", "dead", "alive"}
    if not (taken or any(map(reading.finder.is_chosen, FATE_ROLES))):
        _adopt(table, roles, free_columns(table, [*roles.values(), *used], reading), reading)
    return _read_fates(table, roles, reading.report)


def _adopt(table: Table, roles: dict[str, int], free: Sequence[int], reading: Reading) -> None:
    found = [(role, c) for c in free if (role := _likely_role(table, c)) and role not in roles]
    if not found:
        return
    role, column = min(found, key=lambda it: Cell(table.label(it[1])).key() not in _PLAIN_NAMES)
    roles[role], name = column, table.label(column)
    start = f"{table.source}: the column {name!r} was taken as the animal's fate"
    if Cell(name).key() in _PLAIN_NAMES and max(map(len, table.columns[column])) > 1:
        reading.report.note(f"{start}.")
    else:
        reading.report.warn(
            f"{start}, for its values ({quoted(sorted(set(table.columns[column]) - {''}))}). "
            f"--column {role}={as_option(name)} confirms that; if it is of something else, give "
            f"--column {role}=."
        )


def _likely_role(table: Table, column: int) -> str | None:
    name, cells = table.label(column), table.columns[column]
    values = [cell for cell in set(cells) if not Cell(cell).is_unknown()]
    if not values or len(values) > 60:
        return None
    if None not in map(_answer, values):
        said = read_words(name).fate
        return "dead" if said in DEATHS else {"alive": "alive", "removed": "lost"}.get(said or "")
    fates = set(_meanings(table, column, "fate").values())
    named = Cell(name).key() in _PLAIN_NAMES or Labels(["one", "other"]).look(name) == "status"
    if None in fates or (max(map(len, values)) == 1 and not (named and "dead" in fates)):
        return None
    # A column of remarks names the dead alone, and they may be chicks or mates.
    telling = not fates.isdisjoint([*DEATHS, "alive"])
    of_the_living = fates & {"alive", "released"} or ("" not in cells and "absent" in fates)
    return "fate" if telling and (named or of_the_living) else None


def _read_fates(table: Table, roles: Mapping[str, int], report: Report) -> Fates:
    said = [_read_column(table, roles[r], r, report) for r in FATE_ROLES if r in roles]

    def rows(*fates: Fate) -> Bools:
        marked = np.zeros(len(table), dtype=np.bool_)
        for column in said:
            marked |= np.isin(column, fates)
        return marked

    dead, alive = rows(*DEATHS), rows("alive")
    names = " and ".join(repr(table.label(roles[role])) for role in FATE_ROLES if role in roles)
    report.each_true(
        dead & alive,
        lambda row: (
            f"{table.where(row)}: by {names}, the animal is both dead and alive; mend the row, or "
            "set one column aside with --column unused=NAME"
        ),
    )
    report.check()
    in_hand = rows("in hand") | (dead & rows("removed") & ~rows("found"))
    of_captures = rows("released").any() or Cell(fate_column(table, roles)).key() in (
        "dead",
        "died",
    )
    return Fates(
        dead=dead,
        in_hand=in_hand,
        found=rows("found"),
        presumed_in_hand=dead & ~rows("found") & ~in_hand & of_captures,
        removed=rows("removed") & ~dead,
        absent=rows("absent"),
        alive=alive,
        names_deaths=bool((dead | alive).any()),
    )


def _read_column(table: Table, column: int, role: str, report: Report) -> Column:
    cells, name = table.columns[column], table.label(column)
    meanings, option = _meanings(table, column, role), as_option(name)
    expected = (
        "yes or no is expected"
        if role in _ANSWERS
        else "alive, released, found dead, died in trap, not released or censored is expected; "
        f"for 1 and 0, use --column dead={option}, --column alive={option} or "
        f"--column lost={option}"
    )
    doubtful = {cell for cell in meanings if read_words(cell).doubtful}
    report.each(
        (row for row, cell in enumerate(cells) if meanings[cell] is None),
        lambda row: (
            f"{table.where(row)}: {name} is {cells[row]!r}, which leaves open whether this animal "
            "died; write dead, alive or censored"
            if cells[row] in doubtful
            else f"{table.where(row)}: {name} is {cells[row]!r}, where {expected} (--column "
            f"{role}= makes the column a covariate)"
        ),
    )
    for taken, fates in _TAKEN_AS.items():
        if entries := {cell for cell in doubtful if meanings[cell] in fates}:
            rows = [row for row, cell in enumerate(cells) if cell in entries]
            report.warn(
                f"{table.where(*rows)}: {name} is {quoted(sorted(entries))}, which can be read in "
                f"more than one way, and was taken as {taken}. Write dead, alive or censored "
                "there to settle it."
            )
    return np.array([meanings[cell] or "" for cell in cells])


def _meanings(table: Table, column: int, role: str) -> dict[str, Fate | None]:
    in_hand = role == "lost" or read_words(table.label(column)).fate == "in hand"
    meanings = {cell: _meaning(cell, role) for cell in set(table.columns[column])}
    return {cell: "in hand" if in_hand and it == "dead" else it for cell, it in meanings.items()}


def _meaning(cell: str, role: str) -> Fate | None:
    word = cell.casefold().removesuffix(".0")
    if word == "-1":
        return "removed"
    if role in _ANSWERS and (yes := _answer(word)) is not None:
        return _ANSWERS[role][not yes]
    said = read_words(cell)
    if said.fate is None and not said.doubtful and Cell(cell).is_unknown():
        return ""
    return _LETTERS.get(word) or said.fate


def _answer(cell: str) -> bool | None:
    return cell.casefold() == "x" or Cell(cell).yes_or_no()


def could_mean_dead(cell: str) -> bool:
    return _meaning(cell, "fate") in DEATHS


def warn_of_deaths_after_release(table: Table, fates: Fates, column: str, report: Report) -> None:
    """For live recaptures with one fate for each animal, which does not say when it died."""
    option = as_option(column)
    if len(rows := np.flatnonzero(fates.presumed_in_hand)):
        report.warn(
            f"{table.where(*rows)}: {counted(len(rows), 'row')} marked dead were taken as deaths "
            "at the last capture, which do not count against survival; --column "
            f"lost={option} confirms that. If the animals died after their release, give "
            f"--column unused={option}, or --kind known-fate if every fate is known."
        )
    if len(rows := np.flatnonzero(fates.dead & ~fates.in_hand & ~fates.presumed_in_hand)):
        report.warn(
            f"{table.where(*rows)}: the dead count as released and not seen again. Finding a "
            "carcass is no recapture, so check that their last encounter was alive; --column "
            f"unused={option} says that it was.{if_in_hand(fates, option)}"
        )


def if_in_hand(fates: Fates, option: str) -> str:
    """The remedy for deaths of which the table does not say how they came about."""
    unexplained = (fates.dead & ~fates.found & ~fates.in_hand).any()
    return f" If they died while being caught, give --column lost={option}." if unexplained else ""


def tells_only_of_captures(table: Table, column: int) -> bool:
    """Such as a status of "new" or "recapture"."""
    return set(_meanings(table, column, "fate").values()) <= {"", "released"}


def fate_column(table: Table, roles: Mapping[str, int]) -> str:
    """The name of the column that tells of deaths."""
    return next(
        (table.label(roles[r]) for r in ("fate", "dead", "alive", "lost") if r in roles), ""
    )
