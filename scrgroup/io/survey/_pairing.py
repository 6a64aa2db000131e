"""Which layout, effort file and number of occasions belongs to which session."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Ints
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, listing
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._effort_matrix import read_effort_matrix
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._names import rows_by_name, suggestion

Item = TypeVar("Item")


def as_paths(paths: FilePath | Sequence[FilePath] | None) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def one_for_each(items: Sequence[Item], sessions: Sequence[str], what: str) -> list[Item]:
    if len(items) not in (1, len(sessions)):
        raise InputError(
            f"there are {len(items)} {what} for {counted(len(sessions), 'session')} "
            f"({listing(sessions)}); give one for all, or one for each in that order"
        )
    return list(items) * (len(sessions) if len(items) == 1 else 1)


def with_effort(layouts: list[Layout], paths: list[FilePath], reading: Reading) -> list[Layout]:
    """The layouts with the effort from separate files, and then in the order of their names."""
    if all(layout.session for layout in layouts):
        layouts = sorted(layouts, key=lambda layout: natural_key(layout.session or ""))
    if paths:
        layouts = layouts * len(paths) if len(layouts) == 1 and not layouts[0].session else layouts
        labels = [layout.session or layout.source for layout in layouts]
        pairs = zip(layouts, one_for_each(paths, labels, "--effort files"), strict=True)
        layouts = [_replace_effort(layout, path, reading) for layout, path in pairs]
    return [layout.in_natural_order() for layout in layouts]


def _replace_effort(layout: Layout, path: FilePath, reading: Reading) -> Layout:
    effort = read_effort_matrix(path, layout, reading)
    if layout.effort is not None:
        reading.report.note(f"The effort in {effort.source} replaces that in {layout.source}.")
    return replace(layout, effort=effort)


def pair_sessions(
    records: Records, layouts: list[Layout], report: Report
) -> dict[str, tuple[Ints, Layout]]:
    """Each session's rows and layout, in the natural order of their names."""
    named = {layout.session: layout for layout in layouts if layout.session}
    if records.sessions is None and len(layouts) > 1 and len(records.table):
        raise InputError(
            f"{records.table.where()}: the detectors come in {len(layouts)} sessions, but the "
            "captures have no column for the session; name it with --column session=NAME"
        )
    rows = rows_by_name(records.sessions or [next(iter(named), "1")] * len(records.table))
    sessions = sorted({*rows, *records.declared, *named} - {""} or {"1"}, key=natural_key)
    indices = {name: np.array(rows.get(name, []), dtype=np.int64) for name in sessions}
    if len(named) == len(layouts):
        _check_named_sessions(records, sessions, named, report)
    else:
        named = _layouts_in_order(records, indices, layouts, report)
    if empty := [name for name in sessions if name not in rows]:
        report.note(f"Kept, although without captures: session {listing(empty)}.")
    return {name: (indices[name], named[name]) for name in sessions}


def _check_named_sessions(
    records: Records, sessions: list[str], named: dict[str, Layout], report: Report
) -> None:
    source = next(iter(named.values())).source
    report.each(
        (name for name in sessions if name not in named),
        lambda name: (
            f"{records.table.source}: session {name!r} has no detectors in {source}"
            + suggestion(name, list(named))
        ),
    )
    report.check()


def _layouts_in_order(
    records: Records, rows: dict[str, Ints], layouts: list[Layout], report: Report
) -> dict[str, Layout]:
    paired = dict(
        zip(rows, one_for_each(layouts, list(rows), "files of detectors or effort"), strict=True)
    )
    if len(layouts) > 1:
        pairs = (f"{name} with {(x.effort or x).source}" for name, x in paired.items())
        report.note(f"Sessions and files were paired in order: {listing(pairs)}.")
    elif len(rows) > 1 and layouts[0].first_day is not None:
        _check_shared_dates(records, rows, layouts[0], report)
    return paired


def _check_shared_dates(
    records: Records, rows: dict[str, Ints], layout: Layout, report: Report
) -> None:
    """Sessions that follow one another would each be credited with the effort of all."""
    days = [records.when[own] for own in rows.values() if len(own)]
    if records.dated and days and max(map(min, days)) > min(map(max, days)):
        raise InputError(
            f"the sessions in {records.table.source} cover different dates, but {layout.source} "
            "has one calendar of effort for all; give it a session column, or give one file of "
            "detectors for each session"
        )
    report.note(f"Every session has the whole calendar of effort of {layout.source}.")
