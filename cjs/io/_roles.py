"""The roles that columns play in tables of histories."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from cjs.io._reading import Reading
from scrgroup import InputError
from scrgroup.tables import Cell, ColumnFinder, Labels, Table

Synonyms: TypeAlias = Mapping[str, tuple[str, ...]]

_USUAL = ColumnFinder.USUAL_NAMES
_OF_AN_ANIMAL: Synonyms = {
    "animal": (
        *_USUAL["animal"][:-1],
        _USUAL["animal"][-1] + " ringnumber bandnumber ringid bandid birdid",
    ),
    "sex": _USUAL["sex"],
    "group": _USUAL["group"],
    "partner": ("partner partnerid mate mateid",),
    "fate": ("fate",),
    "lost": ("lost loss losses lossoncapture removed censored notreleased",),
    "dead": ("dead died deadoncapture",),
    "alive": ("alive",),
    "released": ("released",),
}
WIDE_ROLES: Synonyms = {
    "history": (
        "ch history histories capturehistory encounterhistory detectionhistory",
        "eh hist caphist enchist",
    ),
    "frequency": ("freq frequency", "count counts n nanimals animals"),
    **_OF_AN_ANIMAL,
}
LONG_ROLES: Synonyms = {
    "occasion": (
        *_USUAL["occasion"],
        "year yr season session period survey visit month week day",
        "time",
    ),
    "date": _USUAL["date"],
    "seen": ("seen detected captured caught observed encountered sighted detection",),
    **_OF_AN_ANIMAL,
}
SPAN_ROLES: Synonyms = {
    "entry": ("entry entrydate enter start startdate",),
    "exit": ("exit exitdate end enddate stop",),
    "death": ("deathdate dateofdeath",),
}
_NUMBERED = re.compile(r"(.*?)[ _.=-]*(\d{1,9})")


def find_roles(table: Table, synonyms: Synonyms, reading: Reading) -> dict[str, int]:
    return reading.finder.find(role_names(table, reading), synonyms, table.where(), reading.report)


def role_names(table: Table, reading: Reading) -> list[str]:
    """The header, without the columns that ``--covariates`` keeps from having a role."""
    kept = set(reading.covariates or ()) - {"sex"}
    return ["" if name in kept else name for name in table.names]


def free_columns(table: Table, used: Iterable[int], reading: Reading) -> list[int]:
    """Those of which neither their name nor the user has said what they are."""
    taken, named = set(used), [*(reading.covariates or ()), *(reading.strata or ())]
    return [
        column
        for column, name in enumerate(table.names)
        if column not in taken
        and not reading.finder.is_set_aside(name)
        and not is_among(name, named)
        and not is_among((split_number(name) or (name,))[0], named)
    ]


def identified(table: Table, roles: Mapping[str, int], reading: Reading) -> Table:
    """The table without the rows whose animal is a placeholder."""
    if "animal" not in roles:
        return table
    # --no-animal may name a mate that has no row.
    others = {
        cell
        for c, cells in enumerate(table.columns)
        if _holds_mates(table, c, roles)
        for cell in cells
    }
    others -= {"", *table.columns[roles["animal"]]}
    no_animal = [name for name in reading.no_animal if name not in others]
    left_out = table.unidentified_rows(roles["animal"], no_animal, reading.report)
    reading.report.check()
    if not left_out:
        return table
    if len(left_out) == len(table):
        raise InputError(
            f"{table.where()}: {table.label(roles['animal'])!r} names no animal; name another "
            "column with --column animal=NAME, or none with --column animal="
        )
    return table.take(row for row in range(len(table)) if row not in left_out)


def animal_names(table: Table, column: int, reading: Reading) -> Sequence[str]:
    names = table.read_names(column, "animal", reading.report)
    if "" not in reading.no_animal:
        Labels(names).warn_of_look_alikes("animals' names", table.source, reading.report)
    return names


def _holds_mates(table: Table, column: int, roles: Mapping[str, int]) -> bool:
    stem = (split_number(table.label(column)) or ("",))[0]
    return column == roles.get("partner") or Cell(stem).key() in WIDE_ROLES["partner"][0].split()


def split_number(name: str) -> tuple[str, int] | None:
    """The stem and the number of a name such as ``weight_3``."""
    match = _NUMBERED.fullmatch(name)
    return (match[1], int(match[2])) if match else None


def numbered_runs(names: Sequence[str]) -> dict[str, dict[int, int]]:
    """For each stem that several names share, the position of each number in rising order."""
    runs: dict[str, list[tuple[int, int]]] = {}
    for position, name in enumerate(names):
        if parts := split_number(name):
            runs.setdefault(parts[0], []).append((parts[1], position))
    return {stem: dict(sorted(run)) for stem, run in runs.items() if 1 < len(run) == len(dict(run))}


def is_among(name: str, names: Sequence[str]) -> bool:
    return name in names or (Cell(name).key() or name) in (Cell(text).key() for text in names)
