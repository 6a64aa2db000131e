"""From a table of captures to records: who, where and when."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.io._report import Report, counted, quoted
from scrgroup.io.geo._coordinates import read_points
from scrgroup.io.survey._layout import MOST_OCCASIONS
from scrgroup.io.survey._roles import CAPTURE_ROLES, Reading
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._dates import is_date, read_dates
from scrgroup.io.tables._names import read_names, warn_of_look_alikes
from scrgroup.io.tables._numbers import read_numbers
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._table import Table

# secr's name for the animal on a row that only declares a session.
NO_ANIMAL = "NONE"
MOST_IN_A_COUNT = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Records:
    """One entry for each row of ``table``. ``when`` is a day if ``dated``, or else an occasion.

    ``declared`` has every session that the file names, with the last occasion on its NONE rows.
    """

    table: Table
    roles: dict[str, int]
    sessions: Sequence[str] | None
    declared: dict[str, int]
    animals: Sequence[str]
    detectors: Sequence[str] | None
    xy: Floats | None
    dated: bool
    when: Ints
    died: Bools
    counts: Ints


def find_capture_roles(
    table: Table, reading: Reading, *, counts: bool, one_occasion: bool
) -> dict[str, int]:
    roles = reading.roles(table, CAPTURE_ROLES)
    # Binary detectors have no use for a count, unless a 0 says that a row is no detection.
    if not counts and "count" in roles and "0" not in table.columns[roles["count"]]:
        del roles["count"]
    if "occasion" in roles and len(table) and is_date(table.columns[roles["occasion"]][0]):
        roles["date"] = roles.pop("occasion")
    if "animal" not in roles:
        reading.lacks(table, "animal")
    if not roles.keys() & {"detector", "x", "longitude"}:
        reading.lacks(table, "detector")
    if not roles.keys() & {"occasion", "date"} and not one_occasion:
        reading.lacks(table, "occasion", " or --column date=NAME, or give --occasions 1")
    return roles


def read_records(
    table: Table, roles: dict[str, int], reading: Reading, *, by_date: bool, species: str | None
) -> Records:
    """``by_date`` prefers the dates where the table has occasions too."""
    report = reading.report
    dated = "date" in roles and (by_date or "occasion" not in roles)
    if "date" in roles and "occasion" in roles:
        used, unused = ("date", "occasion") if dated else ("occasion", "date")
        names = [table.names[roles[role]] for role in (used, unused)]
        report.note(f"{table.source}: occasions come from {names[0]!r}, not {names[1]!r}.")
    # The order of day and month is settled by every date, those of other species included.
    days = _read_days(table, roles, reading) if dated else None
    sessions = (
        read_names(table, roles["session"], "session", report) if "session" in roles else None
    )
    declared = _declared_sessions(table, roles, sessions)
    rows = _rows_with_detections(
        table, roles, _rows_of_species(table, roles, species, report), report
    )
    table = table if len(rows) == len(table) else table.take(rows)
    when = days[rows] if days is not None else _read_occasions(table, roles, report)
    points = None if "detector" in roles else read_points(table, roles, reading)
    animals = read_names(table, roles["animal"], "animal", report)
    warn_of_look_alikes(animals, "animals' names", table.source, report)
    return Records(
        table=table,
        roles=roles,
        sessions=sessions and [sessions[row] for row in rows],
        declared=declared,
        animals=animals,
        detectors=table.columns[roles["detector"]] if "detector" in roles else None,
        xy=points.xy if points else None,
        dated=dated,
        when=np.abs(when),
        died=when < 0,
        counts=_read_counts(table, roles, report),
    )


def _read_days(table: Table, roles: dict[str, int], reading: Reading) -> Ints:
    rows = [row for row, name in enumerate(table.columns[roles["animal"]]) if name != NO_ANIMAL]
    dated = table if len(rows) == len(table) else table.take(rows)
    days = np.zeros(len(table), dtype=np.int64)
    days[rows] = read_dates(dated, [roles["date"]], reading.date_order, reading.report)[0]
    return days


def _declared_sessions(
    table: Table, roles: dict[str, int], sessions: Sequence[str] | None
) -> dict[str, int]:
    declared = dict.fromkeys(sessions or (), 0)
    rows = [row for row, name in enumerate(table.columns[roles["animal"]]) if name == NO_ANIMAL]
    if "occasion" in roles and rows:
        last = np.nan_to_num(read_numbers(table.take(rows), roles["occasion"], Report()))
        for row, occasion in zip(rows, last.clip(0, MOST_OCCASIONS).tolist(), strict=True):
            session = sessions[row] if sessions else ""
            declared[session] = max(declared.get(session, 0), int(occasion))
    return declared


def _rows_of_species(
    table: Table, roles: dict[str, int], wanted: str | None, report: Report
) -> Sequence[int]:
    if "species" not in roles:
        if wanted is not None:
            raise InputError(f"{table.where()}: --species needs a column of species")
        return range(len(table))
    column = table.columns[roles["species"]]
    kinds = list(dict.fromkeys(filter(None, column)))
    wanted = _only_identified_species(table, roles) if wanted is None else wanted
    if kinds and name_key(wanted) not in map(name_key, kinds):
        raise InputError(f"{table.source} has no species {wanted!r}; {choose_from(wanted, kinds)}")
    others = {kind for kind in kinds if name_key(kind) != name_key(wanted)}
    animals = table.columns[roles["animal"]]
    rows = [i for i, kind in enumerate(column) if kind not in others and (kind or animals[i])]
    if len(rows) < len(table):
        left = counted(len(table) - len(rows), "row")
        report.note(f"{table.source}: {left} of species other than {wanted!r} left out.")
    return rows


def _only_identified_species(table: Table, roles: dict[str, int]) -> str:
    pairs = set(zip(table.columns[roles["species"]], table.columns[roles["animal"]], strict=True))
    identified = sorted({kind for kind, animal in pairs if kind and not is_missing(animal)})
    kinds = identified or sorted({kind for kind, _ in pairs if kind}) or [""]
    if len(set(map(name_key, kinds))) > 1:
        raise InputError(
            f"{table.where()}: there are several species ({quoted(kinds)}); "
            "choose one with --species NAME, or pool them with --column species="
        )
    return kinds[0]


def _rows_with_detections(
    table: Table, roles: dict[str, int], rows: Sequence[int], report: Report
) -> list[int]:
    animals = table.columns[roles["animal"]]
    empty = {row for row in rows if animals[row] == NO_ANIMAL}
    if empty:
        where = table.where(*sorted(empty))
        report.note(f"{where}: animal {NO_ANIMAL} declares a session, and is not a detection.")
    return [row for row in rows if row not in empty]


def _read_occasions(table: Table, roles: dict[str, int], report: Report) -> Ints:
    if "occasion" not in roles:
        return np.ones(len(table), dtype=np.int64)
    numbers = read_numbers(table, roles["occasion"], report)
    cells = table.columns[roles["occasion"]]
    report.each_true(
        (numbers % 1 > 0) | (numbers == 0),
        lambda row: f"{table.where(row)}: the occasion is {cells[row]}; they count 1, 2, 3 and on",
    )
    report.each_true(
        np.abs(numbers) > MOST_OCCASIONS,
        lambda row: (
            f"{table.where(row)}: occasion {cells[row]} is beyond the limit of {MOST_OCCASIONS:,}; "
            "is it mistyped, or a date (--column date=NAME)?"
        ),
    )
    return np.nan_to_num(numbers).clip(-MOST_OCCASIONS, MOST_OCCASIONS).astype(np.int64)


def _read_counts(table: Table, roles: dict[str, int], report: Report) -> Ints:
    if "count" not in roles:
        return np.ones(len(table), dtype=np.int64)
    counts, name = read_numbers(table, roles["count"], report), table.label(roles["count"])
    report.each_true(
        (counts % 1 > 0) | (counts < 1) | (counts > MOST_IN_A_COUNT),
        lambda row: (
            f"{table.where(row)}: {name} is {counts[row]:g}, where a row stands for a whole "
            f"number of detections from 1 to {MOST_IN_A_COUNT:,}; remove the row, or ignore the "
            "column with --column count="
        ),
    )
    report.note(
        f"{table.source}: each row stands for {name!r} detections (--column count= counts it once)."
    )
    return np.nan_to_num(counts).clip(0, MOST_IN_A_COUNT).astype(np.int64)
