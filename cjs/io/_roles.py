"""The roles that columns play in tables of histories."""

import re
from collections.abc import Sequence

from cjs.io._reading import Reading
from scrgroup.io.tables._columns import ANIMAL, DATE, GROUP, OCCASION, SEX, Synonyms, name_key
from scrgroup.io.tables._table import Table

_OF_AN_ANIMAL: Synonyms = {
    "animal": (ANIMAL[0], ANIMAL[1], f"{ANIMAL[2]} ringnumber bandnumber ringid bandid birdid"),
    "sex": SEX,
    "group": GROUP,
    "partner": ("partner partnerid mate mateid",),
    "fate": ("fate",),
    "lost": ("lost loss losses lossoncapture removed censored notreleased",),
    "dead": ("dead died deadoncapture",),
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
    "occasion": (*OCCASION, "year yr season session period survey visit month week day", "time"),
    "date": DATE,
    "seen": ("seen detected captured caught observed encountered sighted detection",),
    **_OF_AN_ANIMAL,
}
_NUMBERED = re.compile(r"(.*?)[ _.=-]*(\d{1,9})")


def find_roles(table: Table, synonyms: Synonyms, reading: Reading) -> dict[str, int]:
    return reading.finder.find(role_names(table, reading), synonyms, table.where(), reading.report)


def role_names(table: Table, reading: Reading) -> list[str]:
    """The header, without the columns that ``--covariates`` keeps from having a role."""
    kept = set(reading.covariates or ()) - {"sex"}
    return ["" if name in kept else name for name in table.names]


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
    return name in names or (name_key(name) or name) in map(name_key, names)
