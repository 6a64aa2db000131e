"""From a table of detectors to a layout for each session that it names."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column
from scrgroup.io._report import Report, counted, quoted
from scrgroup.io.geo._coordinates import Points, read_points
from scrgroup.io.secr._text import name_trap_fields
from scrgroup.io.survey._deployments import period_columns, read_periods
from scrgroup.io.survey._effort_columns import (
    find_effort_columns,
    numbered_families,
    read_effort_columns,
    read_single_column,
)
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._roles import DETECTOR_ROLES, Reading
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._names import read_names, rows_by_name
from scrgroup.io.tables._numbers import read_covariates
from scrgroup.io.tables._table import Table


def read_layouts(table: Table, reading: Reading) -> list[Layout]:
    if not len(table):
        raise InputError(f"{table.source} has a header but no detectors")
    report = reading.report
    table = table if table.names else name_trap_fields(table)
    # In oSCR and secr, whatever follows the / is a covariate, whatever its name.
    slash = next((i for i, cells in enumerate(table.columns) if set(cells) == {"/"}), None)
    roles = reading.roles(replace(table, names=table.names[:slash]), DETECTOR_ROLES)
    points = read_points(table, roles, reading)
    _find_names(table, roles, reading)
    if points is None or "detector" not in roles:
        raise InputError(*report.problems)
    names = read_names(table, roles["detector"], "detector's name", report)
    effort, effort_columns = _read_effort(table, roles, slash, reading)
    used = {roles["detector"], roles.get("session"), *points.columns, *effort_columns, slash}
    whole = _with_covariates(table, names, points, effort, used, report)
    by_period = "start" in roles and roles["start"] in effort_columns
    if "session" not in roles:
        return [_merge_repeats(table, whole, range(len(table)), by_period, report)]
    sessions = rows_by_name(read_names(table, roles["session"], "session", report))
    return [
        _own_occasions(
            replace(_merge_repeats(table, whole, rows, by_period, report), session=session),
            [any(table.columns[column][row] for row in rows) for column in effort_columns],
        )
        for session, rows in sessions.items()
    ]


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
) -> tuple[Effort | None, list[int]]:
    """The effort in its most detailed form, and the columns that it came from."""
    free = ["" if i in roles.values() else name for i, name in enumerate(table.names[:slash])]
    columns = find_effort_columns(free)
    if slash is not None and not columns and "start" not in roles:
        columns = list(range(max(roles.values()) + 1, slash))
    if columns and slash is None and re.fullmatch(r"[xo]\d{1,5}", name_key(free[columns[0]])):
        reading.report.note(
            f"{table.source}: {quoted(free[c] for c in columns)} taken as effort by occasion; "
            "rename them if they are covariates."
        )
    if columns:
        return read_effort_columns(table, columns, reading), columns
    if columns := period_columns(table, roles, reading):
        return read_periods(table, columns, reading), columns
    if "effort" in roles:
        return read_single_column(table, roles["effort"], reading), [roles["effort"]]
    return None, []


def _with_covariates(
    table: Table,
    names: Sequence[str],
    points: Points,
    effort: Effort | None,
    used: set[int | None],
    report: Report,
) -> Layout:
    others = [column for column in range(len(table.columns)) if column not in used]
    labels = [table.label(column) for column in others]
    series = max(numbered_families(labels).values(), key=len, default=[])
    if series and effort is None and table.header_line:
        report.note(
            f"{table.source}: kept as covariates, not effort: {quoted(labels[i] for i in series)}. "
            "Effort columns are named by date, or effort_1, effort_2 and so on."
        )
    return Layout(
        source=table.source,
        names=tuple(names),
        xy=points.xy,
        degrees=points.degrees,
        effort=effort,
        covariates=read_covariates(table, others, report),
    )


def _merge_repeats(
    table: Table, whole: Layout, rows: Sequence[int], by_period: bool, report: Report
) -> Layout:
    """One detector for each name. Only deployments at one place may share a name."""
    by_name = rows_by_name(whole.names[row] for row in rows)
    groups = [[rows[index] for index in indices] for indices in by_name.values()]
    repeated = [group for group in groups if len(group) > 1 and whole.names[group[0]]]
    report.each(
        (group for group in repeated if not by_period or np.ptp(whole.xy[group], axis=0).any()),
        lambda group: (
            f"{table.where(*group)}: detector {whole.names[group[0]]!r} is listed more than once"
            f"{' at different places' if by_period else ''}; give each place a name of its own"
        ),
    )
    first = [group[0] for group in groups]
    varying = [name for name, values in whole.covariates.items() if _varies(values, repeated)]
    if repeated:
        report.note(
            f"{table.source}: {counted(len(repeated), 'detector')} with several rows, taken as on "
            "when any of them is"
            + (f"; {quoted(varying)} left out for differing between them." if varying else ".")
        )
    effort = whole.effort and replace(
        whole.effort, values=np.array([whole.effort.values[group].max(axis=0) for group in groups])
    )
    covariates = {name: v[first] for name, v in whole.covariates.items() if name not in varying}
    return replace(
        whole, names=tuple(by_name), xy=whole.xy[first], effort=effort, covariates=covariates
    )


def _varies(values: Column, groups: list[list[int]]) -> bool:
    return any(len(set(map(str, values[group]))) > 1 for group in groups)


def _own_occasions(layout: Layout, filled: list[bool]) -> Layout:
    """Sessions share a table's columns, so each is cut back to those that are its own."""
    effort = layout.effort
    if effort is None:
        return layout
    if effort.first_day is None:
        unused = filled[::-1].index(True) if any(filled) else 0
        values = effort.values[:, : effort.values.shape[1] - unused]
        return replace(layout, effort=replace(effort, values=values))
    days = np.flatnonzero(effort.values.any(axis=0)).tolist() or [0]
    values = effort.values[:, days[0] : days[-1] + 1]
    return replace(layout, effort=Effort(values, effort.source, effort.first_day + days[0]))
