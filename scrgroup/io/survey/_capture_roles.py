"""The role of each column of captures: by its name, or else by the evidence of its values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.io._report import Report, quoted
from scrgroup.io.survey._camtrap_dp import bookkeeping
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._roles import CAPTURE_ROLES, Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._table import Table
from scrgroup.io.tables._unused import Look, warn_of_unused

_AS_SESSIONS = "If each value is a survey of its own, give --column session={name}"
_REMEDIES: Mapping[Look, str] = {
    "dates": "If they are those of the detections, give --column date={name} --column occasion=",
    "years": _AS_SESSIONS,
    "periods": _AS_SESSIONS,
    "status": "If it marks deaths, give --column fate={name}",
    "flag": "If it says which rows are detections, give --column seen={name}",
}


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
    if "time" in roles and not any(":" in cell for cell in table.columns[roles["time"]]):
        del roles["time"]
    free = [at for at, name in enumerate(names) if name and reading.is_open(table, roles, at)]
    if not roles.keys() & {"occasion", "date"} and not one_occasion:
        dated = [at for at in free if Labels(table.columns[at]).look("") == "dates"]
        _adopt(table, roles, "date", dated, "holds dates", reading)
    if not roles.keys() & {"detector", "x", "longitude"}:
        placed = [at for at in free if _names_detectors(table, at, layouts)]
        _adopt(table, roles, "detector", placed, "holds the detectors' names", reading)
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
    if len(fitting) == 1:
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
        if Labels(cells).look(table.label(column)) in ("dates", "years", "periods") and (
            _settles(sessions, cells)
            or (len(set(when)) > 1 and _settles(list(zip(sessions, when, strict=True)), cells))
            or _runs_with(cells, when, sessions)
        ):
            continue
        warn_of_unused(table, [column], _REMEDIES, report)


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
