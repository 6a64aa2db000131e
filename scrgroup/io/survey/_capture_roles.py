"""The role of each column of captures: by its name, or else by the evidence of its values."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.io._report import Report, quoted
from scrgroup.io.survey._camtrap_dp import bookkeeping
from scrgroup.io.survey._layout import Layout, doubt_closure
from scrgroup.io.survey._roles import AS_SESSIONS, CAPTURE_ROLES, Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._dates import has_times
from scrgroup.io.tables._table import Table
from scrgroup.io.tables._unused import Look, warn_of_unused

_REMEDIES: Mapping[Look, str] = {
    "dates": "If they are those of the detections, give --column date={name} --column occasion=",
    "years": AS_SESSIONS,
    "periods": AS_SESSIONS,
    "status": "If it marks deaths, give --column fate={name}",
    "flag": (
        "If it says which rows are detections, give --column seen={name}; if it marks rows to "
        "leave out, remove those"
    ),
}
_SPECIES = re.compile(r"species|spp|taxon|especie|espèce|espécie|tierart")
_DATE_PARTS = (("year", "yr"), ("month", "mon"), ("day",))
_COUNT_NAME = re.compile(r"n|freq(uency)?|visits|encounters|captures")
_MOST_BLOCKS = 12


def find_sessions(table: Table, reading: Reading) -> None:
    """A column of years in each of which the occasions start again is the session.

    It is settled before the detectors are read, as their table may have that column too.
    """
    roles = reading.finder.find(table.names, CAPTURE_ROLES, "", Report())
    if reading.finder.is_chosen("session") or "session" in roles:
        return
    if "animal" not in roles or "occasion" not in roles or "date" in roles:
        return
    occasions = np.abs(table.read_numbers(roles["occasion"], Report()))
    found = [
        name
        for column, (name, cells) in enumerate(zip(table.names, table.columns, strict=True))
        if reading.is_open(table, roles, column)
        and Labels(cells).look("") == "years"
        and not _settles(table.columns[roles["animal"]], cells)
        and _overlap(cells, occasions)
    ]
    if len(found) == 1:
        reading.finder.choose("session", found[0])
        years = quoted(sorted(set(table.columns[table.names.index(found[0])])))
        reading.report.warn(
            f"{table.source}: the occasions start again in each {found[0]} ({years}), so those "
            f"were taken as sessions. Confirm it with --column session={found[0]}, or pool them "
            f"with --column unused={found[0]}."
        )


def with_joined_date(table: Table, reading: Reading) -> Table:
    """Columns of year, month and day, as one date in the place of the day."""
    keys = [Cell(name).key() for name in table.names]
    parts = [next((keys.index(n) for n in names if n in keys), -1) for names in _DATE_PARTS]
    if -1 in parts or reading.finder.has(table.names, CAPTURE_ROLES) & {"date", "occasion"}:
        return table
    rows = zip(*(table.columns[at] for at in parts), strict=True)
    dates = [f"{y}-{m}-{d}" if m.isdecimal() else f"{d} {m} {y}" for y, m, d in rows]
    reading.finder.choose("date", table.names[parts[-1]])
    reading.report.note(f"{table.source}: {quoted(table.names[at] for at in parts)} make the date.")
    return table.with_column(parts[-1], dates)


def find_capture_roles(
    table: Table, layouts: Sequence[Layout], reading: Reading, *, counts: bool, one_occasion: bool
) -> dict[str, int]:
    aside = bookkeeping(table)
    names = tuple("" if at in aside else name for at, name in enumerate(table.names))
    roles = reading.roles(replace(table, names=names), CAPTURE_ROLES)
    # Binary detectors have no use for a count, unless a 0 says that a row is no detection.
    if not counts and "count" in roles and "0" not in table.columns[roles["count"]]:
        del roles["count"]
    if "occasion" in roles and len(table) and Cell(table.columns[roles["occasion"]][0]).is_date():
        roles["date"] = roles.pop("occasion")
    if "time" in roles and not has_times(table.columns[roles["time"]]):
        del roles["time"]
    free = [at for at, name in enumerate(names) if name and reading.is_open(table, roles, at)]
    if not roles.keys() & {"occasion", "date"} and not one_occasion:
        dated = [at for at in free if Labels(table.columns[at]).look("") == "dates"]
        _adopt(table, roles, "date", dated, "holds dates", reading)
    if not roles.keys() & {"detector", "x", "longitude"}:
        placed = [at for at in free if _names_detectors(table, at, layouts)]
        _adopt(table, roles, "detector", placed, "holds the detectors' names", reading)
    if "time" not in roles and not ("date" in roles and has_times(table.columns[roles["date"]])):
        timed = [at for at in free if at not in roles.values() and has_times(table.columns[at])]
        _adopt(table, roles, "time", timed, "holds times of day", reading)
    if "species" not in roles:
        named = [at for at in free if any(map(_SPECIES.fullmatch, Cell(names[at]).words()))]
        _adopt(table, roles, "species", named[:1], "is named for it", reading)
    table.account_roles(reading.report, roles)
    for column, (role, detail) in aside.items():
        table.account(reading.report, role, column, detail=detail)
    if "animal" not in roles:
        reading.lacks(table, "animal")
    if not roles.keys() & {"detector", "x", "longitude"}:
        reading.lacks(table, "detector")
    if not roles.keys() & {"occasion", "date"} and not one_occasion:
        reading.lacks(table, "occasion", " or --column date=NAME, or give --occasions 1")
    return roles


def _adopt(
    table: Table, roles: dict[str, int], role: str, fitting: list[int], why: str, reading: Reading
) -> None:
    if len(fitting) == 1 and not reading.finder.is_chosen(role):
        roles[role] = fitting[0]
        name = table.label(fitting[0])
        reading.report.note(f"{table.source}: {name!r} is the {role}, as it alone {why}.")


def _names_detectors(table: Table, column: int, layouts: Sequence[Layout]) -> bool:
    name, cells = table.label(column), set(table.columns[column])
    known = {n for x in layouts for n in x.keys.get(x.key_for(name, cells) or "", x.names)}
    # Small numbers could be anything.
    return len(cells) > 1 and cells <= known and not all(cell.isdecimal() for cell in cells)


def doubt_unused(
    table: Table, columns: Sequence[int], when: Floats, sessions: Sequence[str], report: Report
) -> None:
    """Warn of columns that would change the answer, as a time that ``when`` implies would not."""
    for column in columns:
        cells = table.columns[column]
        look = Labels(cells).look(table.label(column))
        implied = (
            _settles(sessions, cells)
            or (len(set(when)) > 1 and _settles(list(zip(sessions, when, strict=True)), cells))
            or _runs_with(cells, when, sessions)
        )
        if look == "years" and _spans_over_a_year(cells, sessions):
            implied = False
        if look in ("status", "flag") or (look is not None and not implied):
            warn_of_unused(table, column, look, _REMEDIES, report)
        elif look is None and not implied and _comes_in_blocks(cells):
            finding = "divides the rows into blocks, in each of which the occasions start again"
            table.warn_of_column(column, finding, AS_SESSIONS, report)


def doubt_counts(table: Table, columns: Sequence[int], one_each: bool, report: Report) -> None:
    """Whole numbers, on the only row for an animal at a detector, may be its count there."""
    for column in columns:
        values = set(table.columns[column])
        whole = len(values) > 1 and all(cell.isdecimal() and len(cell) < 4 for cell in values)
        named = any(map(_COUNT_NAME.fullmatch, Cell(table.label(column)).words()))
        likely = named or ("1" in values and (one_each or "0" in values))
        if whole and values != {"0", "1"} and likely:
            remedy = (
                "If it is the number of detections, give --column count={name} --detector count"
            )
            table.warn_of_column(column, "holds counts", remedy, report)


def _spans_over_a_year(cells: Sequence[str], sessions: Sequence[str]) -> bool:
    """Two years in a row may be one survey over New Year, but no others."""
    for rows in Labels(sessions).rows_by_name().values():
        years = [
            int(y) for cell in {cells[row] for row in rows} for y in re.findall(r"\d{4}", cell)[:1]
        ]
        if years and max(years) - min(years) > 1:
            return True
    return False


def _comes_in_blocks(cells: Sequence[str]) -> bool:
    """As when the files of several surveys were pasted one below another."""
    sizes = [len([*run]) for _, run in groupby(cells)]
    return 1 < len(sizes) == len(set(cells)) <= _MOST_BLOCKS and min(sizes) >= 5 and all(cells)


def doubt_dates(
    table: Table, roles: dict[str, int], occasions: Floats, sessions: Sequence[str], report: Report
) -> None:
    """Where occasions are used and dates are not, the two should tell the same story."""
    readings = [
        table.read_dates([roles["date"]], order, Report(), required=False)[0].astype(np.float64)
        for order in ("dmy", "mdy")
    ]
    numbers = [f"{occasion:g}" for occasion in occasions]
    # A night spans two dates, so that neighbouring occasions may share one.
    if not any(_runs_with(numbers, np.where(d > 0, d, np.nan), sessions) for d in readings):
        date, occasion = (table.label(roles[role]) for role in ("date", "occasion"))
        report.warn(
            f"{table.source}: occasions come from {occasion!r}, but do not follow the dates in "
            f"{date!r}: the dates of two occasions overlap. If the occasions start again in each "
            "year or season, name its column with --column session=NAME. To go by the dates, give "
            "--column occasion=; to ignore them, --column date=."
        )
    for rows in Labels(sessions).rows_by_name().values():
        days = min(
            (own[rows][own[rows] > 0] for own in readings), key=lambda d: np.ptp(d) if len(d) else 0
        )
        doubt_closure(
            np.unique(days).astype(np.int64), "nothing was detected", table.source, report
        )


def _settles(keys: Sequence[Hashable], values: Sequence[str]) -> bool:
    return len(set(zip(keys, values, strict=True))) == len(set(keys))


def _overlap(labels: Sequence[str], times: Floats) -> bool:
    """Whether any label's times reach in among those of another."""
    known = (times[rows][~np.isnan(times[rows])] for rows in Labels(labels).rows_by_name().values())
    spans = sorted((own.min(), own.max()) for own in known if len(own))
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _runs_with(labels: Sequence[str], times: Floats, sessions: Sequence[str]) -> bool:
    return len(set(times)) > 1 and not any(
        _overlap([labels[row] for row in rows], times[rows])
        for rows in Labels(sessions).rows_by_name().values()
    )
