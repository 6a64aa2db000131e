"""From a table of captures to records: who, where and when."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.io._report import UNUSED, Report, counted, quoted
from scrgroup.io.geo._coordinates import read_points
from scrgroup.io.survey._camtrap_dp import animal_events
from scrgroup.io.survey._capture_roles import doubt_dates
from scrgroup.io.survey._layout import MOST_OCCASIONS, Layout
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._dates import Moments, moments_of
from scrgroup.io.tables._table import Table

# secr's name for the animal on a row that only declares a session.
NO_ANIMAL = "NONE"
MOST_IN_A_COUNT = 100_000
_MARKS_BAD_ROWS = re.compile(
    r"delet|exclu|remov|discard|reject|duplic|invalid|error|omit|drop|blank", re.IGNORECASE
)
_ALIVE = re.compile(
    r"[al]$|a?live|living|surviv|releas|not dead|ok$|new$|(re)?cap|healthy|good|viv"
)
_DIED_WHEN_CAUGHT = re.compile(r"trap|net|captur|handl", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Records:
    """One entry for each row of ``table``. ``when`` is a day if ``dated``, or else an occasion.

    ``declared`` has every session that the file names, with the last occasion of its rows that
    have no animal. A count of 0 is a carcass: it ends the animal's history, and is no detection.
    """

    table: Table
    roles: dict[str, int]
    sessions: Sequence[str] | None
    declared: dict[str, int]
    animals: Sequence[str]
    xy: Floats | None
    dated: bool
    when: Ints
    moments: Moments | None
    died: Bools
    counts: Ints

    def places(self, rows: Ints, layout: Layout) -> list[str]:
        """The detector of each row, which may name it by another column of the layout."""
        cells = self.table.columns[self.roles["detector"]]
        names = [cells[row] for row in rows.tolist()]
        key = layout.key_for(self.table.label(self.roles["detector"]), names)
        return names if key is None else [layout.keys[key].get(name, name) for name in names]

    def days_in(self, layout: Layout) -> Ints:
        """As ``when``, by the clocks that the layout's effort goes by."""
        if not (self.dated and self.moments and layout.effort):
            return self.when
        return self.moments.in_zone(layout.effort.zone).days


def read_records(
    table: Table,
    roles: dict[str, int],
    reading: Reading,
    *,
    by_date: bool,
    species: str | None,
    in_traps: bool,
    left_out: Container[str] = (),
) -> Records:
    """``by_date`` prefers dates where there are occasions too. ``left_out`` names sessions."""
    report, animal = reading.report, roles["animal"]
    table = animal_events(table, animal, report)
    if len(table) and not any(table.columns[animal]):
        raise InputError(
            f"{table.where()}: no row names an animal in {table.label(animal)!r}, and "
            "capture-recapture needs animals that are told apart"
        )
    dated = "date" in roles and (by_date or "occasion" not in roles)
    if "date" in roles and "occasion" in roles:
        used, unused = ("date", "occasion") if dated else ("occasion", "date")
        names = [table.names[roles[role]] for role in (used, unused)]
        report.note(f"{table.source}: occasions come from {names[0]!r}, not {names[1]!r}.")
        table.account(report, UNUSED, roles[unused], detail=f"the {used}s serve")
    sessions = table.read_names(roles["session"], "session", report) if "session" in roles else None
    _doubt_sessions(sessions or (), table.source, report)
    everything, rows = table, _rows_of_species(table, roles, species, report)
    rows = _rows_with_animals(table, roles, _rows_seen(table, roles, rows, report), reading)
    declared = _declared_sessions(table, roles, sessions, rows)
    declared = {name: last for name, last in declared.items() if name not in left_out}
    rows = [row for row in rows if not sessions or sessions[row] not in left_out]
    table = table if len(rows) == len(table) else table.take(rows)
    sessions = sessions and [sessions[row] for row in rows]
    moments = _read_moments(everything, roles, rows, reading) if dated else None
    when = moments.days if moments else _read_occasions(table, roles, report)
    if not dated and (clock := roles.get("time", roles.get("date"))) is not None:
        moments = moments_of(np.abs(when), table.columns[clock])  # for telling visits apart
    if "date" in roles and not dated and len(rows):
        doubt_dates(table, roles, np.abs(when).astype(float), sessions or [""] * len(rows), report)
    points = None if "detector" in roles else read_points(table, roles, reading)
    animals = table.read_names(animal, "animal", report)
    Labels(animals).warn_of_look_alikes("animals' names", table.source, report)
    dead, carcass = _read_fates(table, roles, in_traps, report)
    return Records(
        table=table,
        roles=roles,
        sessions=sessions,
        declared=declared,
        animals=animals,
        xy=points.xy if points else None,
        dated=dated,
        when=np.abs(when),
        moments=moments,
        died=dead | (when < 0),
        counts=_read_counts(table, roles, moments, reading) * ~carcass,
    )


def _doubt_sessions(sessions: Sequence[str], source: str, report: Report) -> None:
    Labels(sessions).warn_of_look_alikes("sessions", source, report)
    if vague := [name for name in dict.fromkeys(sessions) if name and Cell(name).is_unknown()]:
        report.warn(
            f"{source}: {quoted(vague)} was taken as a session of its own, with all the effort of "
            "one. If those rows' session is unknown, find it or remove them."
        )


def _read_moments(
    table: Table, roles: dict[str, int], rows: list[int], reading: Reading
) -> Moments:
    """The order of day and month is settled by every date, those of other species included."""
    cells, kept = table.columns[roles["date"]], set(rows)
    usable = [row for row, cell in enumerate(cells) if row in kept or Cell(cell).is_date()]
    days = np.zeros(len(table), dtype=np.int64)
    dated = table if len(usable) == len(table) else table.take(usable)
    days[usable] = dated.read_dates([roles["date"]], reading.date_order, reading.report)[0]
    moments = moments_of(days, cells)
    if "time" in roles and np.isnan(moments.seconds).all():
        moments = moments_of(days, table.columns[roles["time"]])
    return moments.take(rows)


def _declared_sessions(
    table: Table, roles: dict[str, int], sessions: Sequence[str] | None, kept: list[int]
) -> dict[str, int]:
    declared = dict.fromkeys(sessions or (), 0)
    rows = sorted(set(range(len(table))) - set(kept))
    if "occasion" in roles and rows:
        last = np.nan_to_num(table.take(rows).read_numbers(roles["occasion"], Report()))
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
    if kinds and Cell(wanted).key() not in (Cell(text).key() for text in kinds):
        raise InputError(f"{table.source} has no species {wanted!r}; {choose_from(wanted, kinds)}")
    others = {kind for kind in kinds if Cell(kind).key() != Cell(wanted).key()}
    animals = table.columns[roles["animal"]]
    rows = [i for i, kind in enumerate(column) if kind not in others and (kind or animals[i])]
    if len(rows) < len(table):
        left = counted(len(table) - len(rows), "row")
        report.note(f"{table.source}: {left} of species other than {wanted!r} left out.")
    known = {animals[row] for row in rows if not Cell(animals[row]).is_unknown()}
    # Each species may number its animals from 1, but then it has names of its own too.
    strange = {kind for kind, animal in zip(column, animals, strict=True) if animal not in known}
    if lost := [row for row, kind in enumerate(column) if kind in others - strange]:
        report.warn(
            f"{table.where(*lost)}: left out as {quoted(sorted(others - strange))}, though their "
            f"animals are also recorded as {wanted!r}. If that is one species, spell it one way."
        )
    return rows


def _only_identified_species(table: Table, roles: dict[str, int]) -> str:
    pairs = set(zip(table.columns[roles["species"]], table.columns[roles["animal"]], strict=True))
    identified = sorted({kind for kind, animal in pairs if kind and not Cell(animal).is_unknown()})
    kinds = identified or sorted({kind for kind, _ in pairs if kind}) or [""]
    if len({Cell(text).key() for text in kinds}) > 1:
        raise InputError(
            f"{table.where()}: there are several species ({quoted(kinds)}); "
            "choose one with --species NAME, or pool them with --column species="
        )
    return kinds[0]


def _rows_seen(
    table: Table, roles: dict[str, int], rows: Sequence[int], report: Report
) -> Sequence[int]:
    if "seen" not in roles:
        return rows
    cells, name = table.columns[roles["seen"]], table.label(roles["seen"])
    report.each(
        (row for row in rows if Cell(cells[row]).yes_or_no() is None),
        lambda row: (
            f"{table.where(row)}: {name} is {cells[row]!r}, where yes or no (1 or 0) says whether "
            "the row is a detection; mend it, or ignore the column with --column seen="
        ),
    )
    wanted = not _MARKS_BAD_ROWS.search(name)
    seen = [row for row in rows if Cell(cells[row]).yes_or_no() == wanted]
    if len(seen) < len(rows):
        (report.warn if 2 * len(seen) < len(rows) else report.note)(
            f"{table.source}: {counted(len(rows) - len(seen), 'row')} of {len(rows):,} left out, "
            f"whose {name!r} says {'no' if wanted else 'yes'}."
        )
    return seen


def _rows_with_animals(
    table: Table, roles: dict[str, int], rows: Sequence[int], reading: Reading
) -> list[int]:
    animals = table.columns[roles["animal"]]
    if empty := [row for row in rows if animals[row] == NO_ANIMAL]:
        where = table.where(*empty)
        reading.report.note(
            f"{where}: animal {NO_ANIMAL} declares a session, and is not a detection."
        )
    rows = [row for row in rows if animals[row] != NO_ANIMAL]
    stated = [name for name in reading.heeding([table.title]).no_animal if name != NO_ANIMAL]
    part = table if len(rows) == len(table) else table.take(rows)
    unnamed = part.unidentified_rows(roles["animal"], stated, reading.report)
    return [row for at, row in enumerate(rows) if at not in unnamed]


def _read_fates(
    table: Table, roles: dict[str, int], in_traps: bool, report: Report
) -> tuple[Bools, Bools]:
    """The rows on which an animal is dead, and those of them that are not detections."""
    if "fate" not in roles:
        return np.zeros(len(table), dtype=np.bool_), np.zeros(len(table), dtype=np.bool_)
    cells, name = table.columns[roles["fate"]], table.label(roles["fate"])
    answers = [Cell(cell).yes_or_no() for cell in cells]
    means_alive = bool(re.search(r"live|surviv|releas", name, re.IGNORECASE))
    if set(answers) - {None} and not means_alive and not Cell(name).says_dead():
        report.problem(
            f"{table.where()}: {name!r} holds yes and no, but its name does not say which is "
            "dead; call the column dead or alive, or ignore it with --column fate="
        )
    words = {Cell(cell) for cell, answer in zip(cells, answers, strict=True) if answer is None}
    deaths = {word for word in words if word.says_dead() or word.casefold() == "d"}
    if odd := sorted(
        w for w in words - deaths if not (w.is_unknown() or _ALIVE.match(w.casefold()))
    ):
        report.warn(
            f"{table.source}: a {name} of {quoted(odd)} was taken as alive. Write 'dead' for a "
            "death and 'alive' otherwise, or ignore the column with --column fate=."
        )
    pairs = zip(cells, answers, strict=True)
    dead = np.array([c in deaths if a is None else a != means_alive for c, a in pairs], np.bool_)
    caught = [in_traps or bool(_DIED_WHEN_CAUGHT.search(cell)) for cell in cells]
    if "detector" in roles:
        places = table.columns[roles["detector"]]
        caught = [
            yes and not Cell(place).is_missing() for yes, place in zip(caught, places, strict=True)
        ]
    carcass = dead & ~np.array(caught, dtype=np.bool_)
    if len(rows := np.flatnonzero(dead & ~carcass).tolist()):
        report.note(f"{table.where(*rows)}: a detection after which the animal was dead.")
    if len(rows := np.flatnonzero(carcass).tolist()):
        report.warn(
            f"{table.where(*rows)}: an animal that is found dead is not a detection, and cannot be "
            f"detected later. If it died at the detector, write 'dead on capture' as its {name}."
        )
    return dead, carcass


def _read_occasions(table: Table, roles: dict[str, int], report: Report) -> Ints:
    if "occasion" not in roles:
        return np.ones(len(table), dtype=np.int64)
    numbers = table.read_numbers(roles["occasion"], report)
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


def _read_counts(
    table: Table, roles: dict[str, int], moments: Moments | None, reading: Reading
) -> Ints:
    report = reading.report
    if "count" not in roles:
        return np.ones(len(table), dtype=np.int64)
    counts, name = table.read_numbers(roles["count"], report), table.label(roles["count"])
    report.each_true(
        (counts % 1 > 0) | (counts < 1) | (counts > MOST_IN_A_COUNT),
        lambda row: (
            f"{table.where(row)}: {name} is {counts[row]:g}, where a row stands for a whole "
            f"number of detections from 1 to {MOST_IN_A_COUNT:,}; remove the row, or ignore the "
            "column with --column count="
        ),
    )
    # Beside a time of day, a count is more often of the animals in a picture.
    timed = moments is not None and not np.isnan(moments.seconds).all()
    doubtful = timed and (counts > 1).any() and not reading.finder.is_chosen("count")
    (report.warn if doubtful else report.note)(
        f"{table.source}: each row stands for {name!r} detections (--column count= counts it once)."
    )
    return np.nan_to_num(counts).clip(0, MOST_IN_A_COUNT).astype(np.int64)
