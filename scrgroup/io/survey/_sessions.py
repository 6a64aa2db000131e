"""Joining records to a layout to make a session."""

from dataclasses import dataclass, replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.survey._animals import Traits
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._events import repeated_events
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._occasions import Calendar
from scrgroup.io.tables._cells import Labels
from scrgroup.io.tables._dates import iso_date
from scrgroup.scr._data import Detectors, Session

# A capture lies at a detector if the next one is this many times further away.
_CLEARLY_NEAREST = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Draft:
    """The ``rows`` of the records that belong to one session, and that session's detectors."""

    name: str
    records: Records
    rows: Ints
    layout: Layout
    calendar: Calendar

    def where(self, *indices: int) -> str:
        return self.records.table.where(*self.rows[list(indices)].tolist())

    def who(self, index: int) -> str:
        return f"animal {self.records.animals[self.rows[index]]!r}"

    def when(self, index: int) -> str:
        return self.spoken(self.records.when[self.rows[index]])

    def spoken(self, when: int) -> str:
        return iso_date(when) if self.records.dated else f"occasion {when}"


def build_session(
    draft: Draft, traits: Traits, detector: str, event_gap: float | None, report: Report
) -> Session | None:
    """The session, or None with its problems added to the report."""
    earlier, records = len(report.problems), draft.records
    every, draft = draft, replace(draft, rows=draft.rows[records.counts[draft.rows] > 0])
    rows = draft.rows
    names = [records.animals[row] for row in rows.tolist()]
    first_rows = dict(zip(names[::-1], rows[::-1].tolist(), strict=True))
    index = {name: i for i, name in enumerate(sorted(first_rows, key=natural_key))}
    places = _detector_indices(draft, report)
    occasions = _occasion_indices(draft, places, report)
    detections = np.column_stack([[index[name] for name in names], occasions, places]).astype(int)
    deaths = _deaths(every, index, report)
    if detector == "multi":
        _check_one_trap_an_occasion(draft, detections, report)
    if len(report.problems) > earlier:
        return None
    counts = records.counts[rows]
    if detector == "count":
        counts[repeated_events(records, rows, detections, event_gap, report)] = 0
    own = [first_rows[name] for name in index]
    return Session(
        name=draft.name,
        detectors=make_detectors(draft.layout, draft.calendar),
        animals=tuple(index),
        detections=np.repeat(detections, counts, axis=0),
        groups=() if traits.groups is None else tuple(traits.groups[own]),
        covariates={name: values[own] for name, values in traits.covariates.items()},
        deaths=deaths,
        dates=draft.calendar.dates,
    )


def make_detectors(layout: Layout, calendar: Calendar) -> Detectors:
    if not calendar.recorded.values.any():
        raise InputError(f"{calendar.recorded.source}: no detector is ever on")
    return Detectors(
        names=layout.names, xy=layout.xy, effort=calendar.effort, covariates=layout.covariates
    )


def _detector_indices(draft: Draft, report: Report) -> Ints:
    """Each record's detector, or -1 where it is at fault."""
    layout = draft.layout
    if draft.records.xy is not None:
        return _detectors_at_places(draft, report)
    names = draft.records.places(draft.rows, layout)
    table, column = draft.records.table, draft.records.roles["detector"]
    if key := layout.key_for(table.label(column), {table.columns[column][r] for r in draft.rows}):
        report.reassign(layout.source, key, "link", "the captures name detectors by it")
    index = {name: i for i, name in enumerate(layout.names)}
    unknown: dict[str, list[int]] = {}
    for record, name in enumerate(names):
        if name not in index:
            unknown.setdefault(name, []).append(record)
    report.each(
        unknown,
        lambda name: (
            f"{draft.where(*unknown[name])}: "
            + (f"detector {name!r} is not in {layout.source}" if name else "no detector is given")
            + (f" for session {layout.session}" if layout.session else "")
            + Labels(layout.names).suggestion(name)
        ),
    )
    return np.array([index.get(name, -1) for name in names], dtype=np.int64)


def _detectors_at_places(draft: Draft, report: Report) -> Ints:
    from scipy.spatial import KDTree

    assert draft.records.xy is not None
    xy, layout = draft.records.xy[draft.rows], draft.layout
    distances, nearest = KDTree(layout.xy).query(xy, k=2)
    gaps, runners_up = distances.T
    found = (gaps * _CLEARLY_NEAREST < runners_up) & (np.isfinite(runners_up) | (gaps == 0))
    report.each_true(
        ~found,
        lambda i: (
            f"{draft.where(i)}: {layout.source} has {'no' if gaps[i] else 'more than one'} "
            f"detector at ({xy[i, 0]:.10g}, {xy[i, 1]:.10g}); the nearest is "
            f"{layout.names[nearest[i, 0]]!r}, {gaps[i]:.3g} away"
        ),
    )
    if moved := int((found & (gaps > 0)).sum()):
        report.note(
            f"{draft.records.table.source}: {counted(moved, 'capture')} moved to the nearest "
            f"detector, by at most {gaps[found].max():.3g}."
        )
    return np.where(found, nearest[:, 0], -1)


def _occasion_indices(draft: Draft, places: Ints, report: Report) -> Ints:
    """Each record's occasion, checked against the effort on its own day where that is known."""
    calendar, when = draft.calendar, draft.records.when[draft.rows]
    if draft.records.dated:
        effort, steps = calendar.recorded.values, when - (calendar.recorded.first_day or 0)
        last = (calendar.recorded.first_day or 1) + effort.shape[1] - 1
        extent = f"{iso_date(last - effort.shape[1] + 1)} to {iso_date(last)}"
    else:
        effort, steps, extent = calendar.effort, when - 1, counted(calendar.occasions, "occasion")
    inside = (steps >= 0) & (steps < effort.shape[1])
    limit = f"the effort in {calendar.recorded.source}" if draft.layout.effort else "--occasions"
    report.each_true(
        ~inside,
        lambda i: f"{draft.where(i)}: {draft.when(i)} is outside {limit} ({extent})",
    )
    report.each_true(
        inside & (places >= 0) & (effort[places, steps * inside] == 0),
        lambda i: (
            f"{draft.where(i)}: {draft.who(i)} was detected at {draft.layout.names[places[i]]!r} "
            f"on {draft.when(i)}, when its effort in {calendar.recorded.source} is zero"
        ),
    )
    return steps // calendar.length if draft.records.dated else steps


def _deaths(draft: Draft, index: dict[str, int], report: Report) -> dict[int, int]:
    """The occasion on which each animal died, if it was detected and the survey had not ended."""
    records, calendar, rows = draft.records, draft.calendar, draft.rows
    if not (died := records.died[rows]).any():
        return {}
    when = records.when[rows]
    animals = np.array([index.get(records.animals[row], -1) for row in rows.tolist()])
    last = np.full(len(index) + 1, np.iinfo(np.int64).max)
    np.minimum.at(last, animals[died], when[died])
    how = "" if "fate" in records.roles else "(a negative occasion) "
    report.each_true(
        (when > last[animals]) & (records.counts[rows] > 0),
        lambda i: (
            f"{draft.where(i)}: {draft.who(i)} was detected on {draft.when(i)}, after its death "
            f"{how}on {draft.spoken(last[animals[i]])}"
        ),
    )
    first, length = (calendar.recorded.first_day or 0, calendar.length) if records.dated else (1, 1)
    occasions = ((last[:-1] - first) // length).tolist()
    return {animal: at for animal, at in enumerate(occasions) if at < calendar.occasions}


def _check_one_trap_an_occasion(draft: Draft, detections: Ints, report: Report) -> None:
    order = np.lexsort(detections.T[::-1])
    differs = np.diff(detections[order], axis=0) != 0
    clashes = ~differs[:, :2].any(axis=1) & differs[:, 2] & (detections[order[:-1], 2] >= 0)
    report.each_true(
        clashes,
        lambda at: (
            f"{draft.where(*sorted(order[at : at + 2]))}: {draft.who(order[at])} is in two traps "
            f"on {draft.when(order[at])}, which multi-catch traps rule out; for detectors that "
            "do not hold animals give --detector proximity"
        ),
    )
