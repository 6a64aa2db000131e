"""Tables with a row for each collar or ring: when it was put on, and when and how that ended."""

import re
from collections.abc import Mapping

import numpy as np

from cjs._basics import Bools, Ints
from cjs._data import Histories
from cjs.io._calendar import NO_DAY, Calendar, bin_edges
from cjs.io._fates import FATE_OPTIONS, FATE_ROLES, Fates, find_fates
from cjs.io._long import Encounters
from cjs.io._reading import MOST_OCCASIONS, Reading
from cjs.io._roles import (
    LONG_ROLES,
    SPAN_ROLES,
    WIDE_ROLES,
    animal_names,
    find_roles,
    free_columns,
    identified,
)
from cjs.io._spare_columns import doubt_statuses
from cjs.io._time_columns import date_columns
from scrgroup import InputError
from scrgroup.engine import counted
from scrgroup.tables import Cell, Report, Table

_ROLES = {**WIDE_ROLES, **SPAN_ROLES, "history": (), "frequency": (), "partner": ()}
_BIRTH = re.compile(r"birth|born|dob|hatch")
_EXIT = re.compile(r"^(date)?(end|off|out|to)(date)?$|exit|last|censor|stop|final|fate|enddate")
_ENTRY = re.compile(
    r"start|entry|enter|captur|caught|deploy|collar|releas|tag|ring|band|mark|first"
)
# The typical days for which animals are followed, from which each length is short enough.
_USUAL_LENGTHS = {"month": 120, "week": 28, "1": 0}
_MOST_ROUNDING = 0.1
_FOUND = re.compile("found|recover|retriev")
_LONG_GAP = 31


def find_span_columns(table: Table, reading: Reading) -> dict[str, int]:
    """The columns of entry, and of exit or death or both. Empty for another shape of table."""
    finder = reading.finder
    named = finder.find(table.names, {"animal": _ROLES["animal"], **SPAN_ROLES}, "", Report())
    animal = named.pop("animal", None)
    names = [] if animal is None else table.columns[animal]
    # Long rows may carry each animal's dates too, but then have a time of their own, and several
    # rows for most animals.
    timed = finder.has(table.names, LONG_ROLES) & {"occasion", "date"}
    repeated = names and 2 * len(set(names)) <= len(names) and not finder.is_chosen("entry")
    if repeated and timed:
        return {}
    free = date_columns(table, free_columns(table, named.values(), reading))
    words = {c: "".join(Cell(table.label(c)).words()) for c in free}
    free = [c for c in free if not _BIRTH.search(words[c])]
    signs = {
        "death": lambda c: (
            Cell(table.label(c)).says_dead() or re.search("recover|death|mort", words[c])
        ),
        "exit": lambda c: _EXIT.search(words[c]),
        "entry": lambda c: _ENTRY.search(words[c]),
    }
    for role, fits in signs.items():
        if role not in named and not finder.is_chosen(role) and (found := list(filter(fits, free))):
            named[role] = found[0]
            free.remove(found[0])
    ends = named.keys() & {"exit", "death"}
    lacking = [] if "entry" in named else ["entry"]
    if not ends:
        lacking.append("exit")
    if lacking and len(free) != len(lacking):
        return {}
    days = table.read_dates(free, "dmy", Report())
    by_time = sorted(zip(free, days, strict=True), key=lambda it: it[1][it[1] != NO_DAY].mean())
    named |= dict(zip(lacking, (column for column, _ in by_time), strict=False))
    if "exit" in named and not (lacking or timed or free):
        return named  # no other column could say when
    if repeated:
        return {}
    if len(set(names)) < len(names):
        table = table.take(_distinct_rows(table))
        names = table.columns[animal or 0]
    once_each = len(set(names)) == len(names)
    declared = reading.kind in ("known-fate", "recovery") or finder.is_chosen("entry")
    if declared and not once_each and not finder.is_chosen("entry"):
        starts = set(zip(names, table.columns[named["entry"]], strict=True))
        declared = len(starts) == len(names) and not lacking
    return named if declared or (once_each and reading.kind is None) else {}


def _distinct_rows(table: Table) -> list[int]:
    first: dict[tuple[str, ...], int] = {}
    rows = enumerate(zip(*table.columns, strict=True))
    return [row for row, cells in rows if first.setdefault(cells, row) == row]


def read_spans(whole: Table, spans: Mapping[str, int], reading: Reading) -> Histories:
    """Known fates, or else recoveries if the user says so."""
    report = reading.report
    roles = {r: c for r, c in find_roles(whole, _ROLES, reading).items() if c not in spans.values()}
    roles |= spans
    whole.account_roles(report, roles)
    report.check()
    table = identified(whole, roles, reading)
    fates = find_fates(table, roles, (), reading)
    whole.account_roles(report, roles)
    dated = bool(date_columns(table, [roles["entry"]]))
    entry, end, dead = _read_times(table, roles, fates, dated, reading)
    spare = doubt_statuses(table, roles, (), fates._replace(dead=dead, names_deaths=True), reading)
    for column in date_columns(table, spare):
        if not _BIRTH.search(table.label(column).casefold()):
            remedy = "Name the right ones with --column entry=NAME, exit=NAME or death=NAME"
            table.warn_of_column(column, "holds dates", remedy, report)
    in_intervals = _dated_intervals if dated else _numbered_intervals
    calendar, stop = in_intervals(entry, end, dead, table, reading)
    named = "animal" in roles
    lines = [str(line) for line in table.lines]
    names = animal_names(table, roles["animal"], reading) if named else lines
    rows = Encounters(table, names, calendar)
    _check_repeats(rows, entry, end, dead, report)
    _check_one_life(rows, end, dead, report)
    step, start = np.arange(rows.shape[1]), calendar.when[:, None]
    watched = (
        step == start if reading.kind == "recovery" else (start <= step) & (step < stop[:, None])
    )
    seen, died = np.zeros(rows.shape, dtype=np.bool_), np.zeros(rows.shape, dtype=np.bool_)
    np.logical_or.at(seen, rows.animal, watched)
    died[rows.animal[dead], stop[dead] - 1] = True
    if not len(kept := np.flatnonzero(seen.any(axis=1))):
        raise InputError(f"{table.source}: no animal was followed through any interval")
    if len(brief := rows.firsts[~seen.any(axis=1)]):
        report.note(f"{table.where(*np.sort(brief))}: left out, as followed through no interval.")
    fields = rows.labels(kept, roles, [], reading)
    if not named:
        del fields["animals"]
    report.check()
    return Histories(seen=seen[kept], dead=died[kept], kind=reading.kind or "known-fate", **fields)


def _read_times(
    table: Table, roles: Mapping[str, int], fates: Fates, dated: bool, reading: Reading
) -> tuple[Ints, Ints, Bools]:
    """Each row's entry and end, and whether that end is a death."""
    report, present = reading.report, [role for role in SPAN_ROLES if role in roles]
    columns = [roles[role] for role in present]
    if dated:
        days = table.read_dates(columns, reading.date_order, report, required=False)
        values = np.where(np.array(days) == NO_DAY, np.nan, days)
    else:
        values = table.read_matrix(columns, report, required=False).T
    report.check()
    times = dict(zip(present, values, strict=True))
    entry, left, death = (times.get(role, np.full(len(table), np.nan)) for role in SPAN_ROLES)
    if "death" not in roles and reading.kind != "recovery" and not roles.keys() & FATE_ROLES:
        raise InputError(
            f"{table.where()}: no column says which animals died; give "
            f"{FATE_OPTIONS.format(name='NAME')}"
        )
    dead = fates.dead | ~np.isnan(death)
    if reading.kind == "recovery" and not fates.names_deaths and "death" not in roles:
        dead = ~np.isnan(left)
    elif "lost" in roles and not fates.names_deaths and "death" not in roles:
        dead = ~fates.removed
    end = np.where(np.isnan(death), left, death)
    for faulty, fault in (
        (np.isnan(entry), f"{table.label(roles['entry'])} is missing"),
        (dead & np.isnan(end), "the animal died, but the row does not say when"),
        (dead & fates.alive, "the animal is alive, but has a time of death"),
        (end < entry, "the record ends before it starts"),
        ((np.nan_to_num(values) % 1 > 0).any(axis=0), "times must be dates or whole numbers"),
    ):
        if len(rows := np.flatnonzero(faulty)):
            report.problem(f"{table.where(*rows)}: {fault}; mend the row or remove it")
    report.check()
    if len(rows := np.flatnonzero(left > death)):
        report.warn(
            f"{table.where(*rows)}: the record goes on after the death, which was taken as its "
            "end. If the animal was seen alive later, mend the row."
        )
    found = "death" in roles and _FOUND.search(table.label(roles["death"]).casefold())
    gap = (death - left > (_LONG_GAP if dated else 1)) & (reading.kind != "recovery")
    if found and len(rows := np.flatnonzero(gap)):
        end = np.where(gap, np.ceil((left + death) / 2), end)
        report.warn(
            f"{table.where(*rows)}: found dead long after the last sign of life, so the death was "
            "put halfway between the two. If its time is known, write that in both columns."
        )
    if len(rows := np.flatnonzero(np.isnan(end))) and reading.kind != "recovery":
        report.warn(
            f"{table.where(*rows)}: {counted(len(rows), 'animal')} with no end were taken as "
            "alive and followed to the latest time in the file. Give each the time at which it "
            "was last known to be alive, in a column of exits (--column exit=NAME)."
        )
    end = np.where(np.isnan(end), np.nanmax(values), end)
    return entry.astype(np.int64), end.astype(np.int64), dead


def _dated_intervals(
    entry: Ints, end: Ints, dead: Bools, table: Table, reading: Reading
) -> tuple[Calendar, Ints]:
    """The first interval in which each row is watched, and the one after its last.

    Entry and censoring move to the nearest boundary, so that on average no time is won or lost.
    """
    recovery, typical = reading.kind == "recovery", np.median(end - entry)
    usual = next(length for length, days in _USUAL_LENGTHS.items() if typical >= days)
    length = reading.occasion_length or ("year" if recovery else usual)
    if length == "date":
        raise InputError("for entry and exit dates, --occasion-length takes year, month or days")
    names, edges = bin_edges(int(entry.min()), int(end.max()), length, reading)
    if len(names) > MOST_OCCASIONS:
        raise InputError(
            f"{table.where(int(entry.argmin()), int(end.argmax()))}: from {names[0]} to "
            f"{names[-1]} are too many intervals; mend a mistyped date, or give a longer "
            "--occasion-length"
        )
    first, last = (np.searchsorted(edges, days, side="right") - 1 for days in (entry, end))
    if recovery:
        return Calendar(first, names), last + 1
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    start = np.searchsorted(middles, entry)
    start = np.where(dead, np.minimum(start, last), start)
    stop = np.where(dead, last + 1, np.searchsorted(middles, end, side="right"))
    if not (watched := start < stop).any():
        raise InputError(
            f"{table.source}: no animal was followed through any interval; give a shorter "
            "--occasion-length"
        )
    low, high = int(start[watched].min()), int(stop[watched].max())
    # On average a death falls in the middle of its interval.
    rounded = (edges[stop] - edges[start] - dead * widths[last] / 2)[watched].sum()
    followed = int((end - entry).sum())
    if widths.max() > 1 and abs(rounded - followed) > _MOST_ROUNDING * followed:
        reading.report.warn(
            f"{table.source}: in whole intervals, the {followed:,} days for which animals were "
            f"followed count as {rounded:,.0f}, which biases survival. Give a shorter "
            "--occasion-length."
        )
    if dead[stop == high].all() and (~dead & (end > edges[high - 1])).any():
        reading.report.warn(
            f"{table.source}: the living were followed for under half of the last interval "
            f"({names[high - 1]}), so only its deaths count there. Give a shorter "
            "--occasion-length."
        )
    calendar = Calendar(start.clip(low, high - 1) - low, names[low:high])
    return calendar, np.where(watched, stop - low, 0)


def _numbered_intervals(
    entry: Ints, end: Ints, dead: Bools, table: Table, reading: Reading
) -> tuple[Calendar, Ints]:
    """Numbers are checks: an animal that is dead at one died in the interval before it."""
    if reading.occasion_length:
        raise InputError(f"--occasion-length needs dates, and {table.source} has none")
    stop = end + 1 if reading.kind == "recovery" else np.maximum(end, entry + dead)
    low, high = int(entry.min()), max(int(stop.max()), int(entry.min()) + 1)
    if high - low > MOST_OCCASIONS:
        raise InputError(f"{table.source}: times from {low} to {high} make too many intervals")
    calendar = Calendar(np.minimum(entry, high - 1) - low, tuple(map(str, range(low, high))))
    return calendar, np.where(entry < stop, stop - low, 0)


def _check_repeats(rows: Encounters, entry: Ints, end: Ints, dead: Bools, report: Report) -> None:
    """Rows of one animal with one entry are of one collar, and have to agree."""
    collars: dict[tuple[int, int], list[int]] = {}
    for row, key in enumerate(zip(rows.animal.tolist(), entry.tolist(), strict=True)):
        collars.setdefault(key, []).append(row)
    repeats = [same for same in collars.values() if len(same) > 1]
    report.each(
        (same for same in repeats if len({(end[row], dead[row]) for row in same}) > 1),
        lambda same: (
            f"{rows.table.where(*same)}: {rows.rows.animals[same[0]]} has the same entry on these "
            "rows, but another end or fate; keep the one that is right"
        ),
    )
    report.check()
    if extra := sorted(row for same in repeats for row in same[1:]):
        report.note(f"{rows.table.where(*extra)}: a repeat of an earlier row, counted once.")


def _check_one_life(rows: Encounters, end: Ints, dead: Bools, report: Report) -> None:
    """An animal may have a row for each of its collars."""
    death = np.full(rows.shape[0], end.max())
    np.minimum.at(death, rows.animal[dead], end[dead])
    report.each_true(
        end > death[rows.animal],
        lambda row: (
            f"{rows.table.where(row)}: {rows.rows.animals[row]} is followed after its death on "
            "another row; mend one of them"
        ),
    )
    report.check()
