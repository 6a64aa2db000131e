"""From a table of detectors to a layout for each session that it names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Floats
from scrgroup.io._report import UNUSED, Report, counted, quoted
from scrgroup.io.geo._coordinates import Points, read_points
from scrgroup.io.secr._text import name_trap_fields
from scrgroup.io.survey._camtrap_dp import with_stations
from scrgroup.io.survey._deployments import (
    Deployments,
    find_period,
    period_columns,
    read_deployments,
    with_clock_times,
)
from scrgroup.io.survey._effort_columns import (
    find_effort_columns,
    numbered_families,
    read_effort_columns,
    read_single_column,
)
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._roles import AS_SESSIONS, DETECTOR_ROLES, Reading
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._table import Table
from scrgroup.io.tables._unused import Look, warn_of_unused

_NO_EFFORT = (
    "Say when each was off by its end date, by Problem1_from and Problem1_to, or by --effort"
)
_REMEDIES: Mapping[Look, str] = {
    "dates": "If effort starts or ends then, put those dates in the start or the end, or name "
    "a full column of them with --column start={name} or --column end={name}",
    "years": AS_SESSIONS,
    "periods": AS_SESSIONS,
    "status": _NO_EFFORT,
}
_EFFORT_NAME = re.compile(r"effort|usage|duration|(day|night|hour|week)s|occasions")
_WORKING_NAME = re.compile(r"activ[eo]|work|function|operat|running|problem|fail|broken|valid")
_DOWN_NAME = re.compile(r"lost|off$|down|inactive|malfunction|fail|miss")
# Readings of a GPS unit at one station differ by up to this share of the way to the next.
_SAME_PLACE = 0.05
_EARTH_RADIUS = 6_371_000


def read_layouts(table: Table, reading: Reading) -> list[Layout]:
    if not len(table):
        raise InputError(f"{table.source} has a header but no detectors")
    report = reading.report
    table = with_stations(table, reading) if table.names else name_trap_fields(table, report)
    # In oSCR and secr, whatever follows the / is a covariate, whatever its name.
    slash = next((i for i, cells in enumerate(table.columns) if set(cells) == {"/"}), None)
    fields = replace(table, names=table.names[:slash])
    roles = reading.roles(fields, DETECTOR_ROLES)
    _find_names(table, roles, reading)
    table.account_roles(report, roles)
    points = read_points(table, roles, reading)
    if points is None or "detector" not in roles:
        raise InputError(*report.problems)
    names = table.read_names(roles["detector"], "detector's name", report)
    effort, effort_columns = _read_effort(fields, roles, slash, reading)
    used = {roles["detector"], roles.get("session"), *points.columns, *effort_columns, slash}
    others = [column for column in range(len(table.columns)) if column not in used]
    if reading.crs is None:
        _compare_with_degrees(table, roles, points, report)
    if slash is not None:
        table.account(report, "divider", slash)
    if table.header_line:
        doubtful = [c for c in others if (slash is None or c < slash) and c not in roles.values()]
        _warn_of_covariates(table, doubtful, effort is not None, reading)
    whole = Layout(
        source=table.source,
        names=tuple(names),
        xy=points.xy,
        degrees=points.degrees,
        covariates=table.read_covariates(others, report),
        title=table.title,
    )
    labels = table.read_names(roles["session"], "session", report) if "session" in roles else None
    layouts = []
    for session, rows in (
        Labels(labels).rows_by_name() if labels else {None: range(len(table))}
    ).items():
        layout = replace(_by_detector(table, whole, rows, effort, report), session=session)
        if session is not None and isinstance(effort, Effort):
            filled = [any(table.columns[c][row] for row in rows) for c in effort_columns]
            layout = _own_occasions(layout, filled)
        layouts.append(replace(layout, keys=_keys(table, others, names, rows)))
    for column, name in zip(others, whole.covariates, strict=True):
        if all(name in layout.covariates for layout in layouts):
            table.account(report, "covariate", column)
        else:
            table.account(report, UNUSED, column, detail="differs between a detector's rows")
    return layouts


def _compare_with_degrees(
    table: Table, roles: dict[str, int], points: Points, report: Report
) -> None:
    """Longitude and latitude beside x and y show whether those are metres on the ground."""
    if points.degrees or not roles.keys() >= {"longitude", "latitude"}:
        return
    east, north = (
        np.radians(table.read_numbers(roles[r], Report())) for r in ("longitude", "latitude")
    )
    ground = _EARTH_RADIUS * np.hypot((east - east[0]) * np.cos(north), north - north[0])
    if (usable := ground > 100).any():  # rounded degrees say little of nearer places
        ratio = np.nanmedian(np.hypot(*(points.xy - points.xy[0]).T)[usable] / ground[usable])
        if abs(ratio - 1) > 0.05:
            report.warn(
                f"{table.source}: distances by x and y are {ratio:.3g} times the metres by "
                "longitude and latitude. x and y were used; give their system with --crs, or use "
                "the degrees with --column x= --column y=."
            )


def _find_names(table: Table, roles: dict[str, int], reading: Reading) -> None:
    if "detector" in roles:
        return
    if 0 in roles.values() or len(set(table.columns[0])) < len(table):
        reading.lacks(table, "detector")
        return
    roles["detector"] = 0
    reading.report.note(
        f"{table.source}: the first column ({table.label(0)}) was taken as the detector's name."
    )


def _read_effort(
    table: Table, roles: dict[str, int], slash: int | None, reading: Reading
) -> tuple[Effort | Deployments | None, list[int]]:
    """The effort in its most detailed form, and the columns that it came from."""
    report = reading.report
    free = [name if reading.is_open(table, roles, i) else "" for i, name in enumerate(table.names)]
    columns = find_effort_columns(free)
    if not columns:
        find_period(table, roles, reading)
    if slash is not None and not columns and "start" not in roles:
        columns = list(range(max(roles.values()) + 1, slash))
    if columns and slash is None and re.fullmatch(r"[xo]\d{1,5}", Cell(free[columns[0]]).key()):
        report.warn(
            f"{table.source}: {quoted(free[c] for c in columns)} taken as effort by occasion; "
            "rename them effort_1, effort_2 and so on, or otherwise if they are covariates."
        )
    if columns:
        table.account(report, "effort", *columns)
        return read_effort_columns(table, columns, reading), columns
    if columns := period_columns(table, roles, reading):
        for role, column in zip(("start", "end"), columns, strict=False):
            table.account(report, role, column)
        table.account(report, "problem", *columns[2:])
        table, clocks = with_clock_times(table, roles, reading)
        return read_deployments(table, columns, reading), [*columns, *clocks]
    if "effort" in roles:
        return read_single_column(table, roles["effort"], reading), [roles["effort"]]
    return None, []


def _warn_of_covariates(
    table: Table, columns: list[int], has_effort: bool, reading: Reading
) -> None:
    """Of those that seem to say when or where detectors were on."""
    report, has_crs = reading.report, reading.crs is not None
    labels = [table.label(column) for column in columns]
    series = max(numbered_families(labels).values(), key=len, default=[])
    flags = [at for at, column in enumerate(columns) if set(table.columns[column]) <= {"0", "1"}]
    if len(flags) > max(len(series), 4) and columns[flags[-1]] - columns[flags[0]] < len(flags):
        series = flags  # side by side, under names such as 10-Mar
    series = [] if has_effort or len(series) < 2 else series
    if series and not report.is_set_aside(labels[series[0]]):
        report.warn(
            f"{table.source}: kept as covariates, not effort: {quoted(labels[i] for i in series)}. "
            "Effort columns are named by date, or effort_1, effort_2 and so on; if these are not "
            f"effort, say --column unused={labels[series[0]]}."
        )
    for at, column in enumerate(columns):
        cells, words = table.columns[column], Cell(labels[at]).words()
        if at in series:
            continue
        if any(map(_EFFORT_NAME.search, words)) and any(cell[:1].isdigit() for cell in cells):
            if any(map(_DOWN_NAME.match, words)) and len(set(cells)) > 1:
                table.warn_of_column(column, "looks like lost effort", _NO_EFFORT, report)
            elif not has_effort and len(set(cells)) > 1:
                remedy = (
                    "For each detector's total effort, give --column effort={name} with "
                    "--detector count --occasions 1 --column occasion= --column date="
                )
                table.warn_of_column(column, "looks like effort", remedy, report)
        elif Cell(labels[at]).key() in ("epsg", "crs", "srid", "projection") and not has_crs:
            remedy = "Give the coordinates' system with --crs"
            table.warn_of_column(column, "names a projection", remedy, report)
        elif (
            len(set(cells)) > 1
            and any(map(_WORKING_NAME.match, words))
            and Labels(cells).look("") != "dates"
        ):
            table.warn_of_column(column, "may say which detectors worked", _NO_EFFORT, report)
        else:
            warn_of_unused(table, column, Labels(cells).look(labels[at]), _REMEDIES, report)


def _by_detector(
    table: Table,
    whole: Layout,
    rows: Sequence[int],
    effort: Effort | Deployments | None,
    report: Report,
) -> Layout:
    """One detector for each name. Only deployments at one place may share a name."""
    by_name = Labels(whole.names[row] for row in rows).rows_by_name()
    groups = [[rows[index] for index in indices] for indices in by_name.values()]
    repeated = [group for group in groups if len(group) > 1 and whole.names[group[0]]]
    first, by_period = [group[0] for group in groups], isinstance(effort, Deployments)
    moved = [group for group in repeated if np.ptp(whole.xy[group], axis=0).any()]
    report.each(
        (g for g in repeated if not by_period or (g in moved and _has_moved(whole.xy, g, rows))),
        lambda group: (
            f"{table.where(*group)}: detector {whole.names[group[0]]!r} is listed more than once"
            f"{' at different places' if by_period else ''}; give each place a name of its own, "
            "or name a column of sessions with --column session=NAME"
        ),
    )
    varying = [name for name, values in whole.covariates.items() if _varies(values, repeated)]
    if repeated:
        report.note(
            f"{table.source}: {counted(len(repeated), 'detector')} with several rows, taken as on "
            "when any of them is"
            + (", and at their mean place" if moved else "")
            + (f"; {quoted(varying)} left out for differing between them." if varying else ".")
        )
    if isinstance(effort, Deployments):
        effort = effort.effort(groups)
    elif effort is not None:
        effort = replace(effort, values=effort.values[first])
    xy = whole.xy[first]
    for group in moved:
        xy[first.index(group[0])] = whole.xy[group].mean(axis=0)
    return replace(
        whole,
        names=tuple(by_name),
        xy=xy,
        effort=effort,
        covariates={name: v[first] for name, v in whole.covariates.items() if name not in varying},
        lines={name: table.where(*group) for name, group in zip(by_name, groups, strict=True)},
    )


def _has_moved(xy: Floats, own: list[int], rows: Sequence[int]) -> bool:
    others = np.hypot(*(xy[np.setdiff1d(rows, own)] - xy[own[0]]).T)
    return not len(others) or np.hypot(*np.ptp(xy[own], axis=0)) > _SAME_PLACE * others.min()


def _varies(values: Column, groups: list[list[int]]) -> bool:
    return any(len(set(map(str, values[group]))) > 1 for group in groups)


def _keys(
    table: Table, columns: list[int], names: Sequence[str], rows: Sequence[int]
) -> dict[str, dict[str, str]]:
    """The columns whose every entry belongs to one detector, so that captures may use them."""
    keys = {}
    for column in columns:
        cells = table.columns[column]
        pairs = {(cells[row], names[row]) for row in rows if not Cell(cells[row]).is_missing()}
        if pairs and len(dict(pairs)) == len(pairs):
            keys[table.label(column)] = dict(pairs)
    return keys


def _own_occasions(layout: Layout, filled: list[bool]) -> Layout:
    """Sessions share a table's columns, so each is cut back to those that are its own."""
    effort = layout.effort
    assert effort is not None
    if effort.first_day is None:
        unused = filled[::-1].index(True) if any(filled) else 0
        values = effort.values[:, : effort.values.shape[1] - unused]
        return replace(layout, effort=replace(effort, values=values))
    days = np.flatnonzero(effort.values.any(axis=0)).tolist() or [0]
    values = effort.values[:, days[0] : days[-1] + 1]
    return replace(layout, effort=Effort(values, effort.source, effort.first_day + days[0]))
