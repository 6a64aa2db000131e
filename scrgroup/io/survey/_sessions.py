"""Joining records to a layout to make a session."""

from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Bools, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.survey._animals import Traits
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._occasions import Calendar
from scrgroup.io.tables._dates import iso_date
from scrgroup.io.tables._names import suggestion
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
        when = int(self.records.when[self.rows[index]])
        return iso_date(when) if self.records.dated else f"occasion {when}"


def build_session(draft: Draft, traits: Traits, detector: str, report: Report) -> Session | None:
    """The session, or None with its problems added to the report."""
    earlier, records, rows = len(report.problems), draft.records, draft.rows
    names = [records.animals[row] for row in rows.tolist()]
    first_rows = dict(zip(names[::-1], rows[::-1].tolist(), strict=True))
    index = {name: i for i, name in enumerate(sorted(first_rows, key=natural_key))}
    places = _detector_indices(draft, report)
    occasions = _occasion_indices(draft, places, report)
    detections = np.column_stack([[index[name] for name in names], occasions, places]).astype(int)
    deaths = _deaths(draft, detections, report)
    if detector == "multi":
        _check_one_trap_an_occasion(draft, detections, report)
    if len(report.problems) > earlier:
        return None
    own = [first_rows[name] for name in index]
    return Session(
        name=draft.name,
        detectors=make_detectors(draft.layout, draft.calendar),
        animals=tuple(index),
        detections=np.repeat(detections, records.counts[rows], axis=0),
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
    if draft.records.detectors is None:
        return _detectors_at_places(draft, report)
    names = [draft.records.detectors[row] for row in draft.rows.tolist()]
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
            + suggestion(name, layout.names)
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


def _deaths(draft: Draft, detections: Ints, report: Report) -> dict[int, int]:
    animals, occasions, _ = detections.T
    died: Bools = draft.records.died[draft.rows]
    never = np.iinfo(np.int64).max
    last = np.full(animals.max(initial=-1) + 1, never)
    np.minimum.at(last, animals[died], occasions[died])
    report.each_true(
        occasions > last[animals],
        lambda i: (
            f"{draft.where(i)}: {draft.who(i)} was detected on {draft.when(i)}, after its death "
            f"(a negative occasion) on occasion {last[animals[i]] + 1}"
        ),
    )
    return {animal: occasion for animal, occasion in enumerate(last.tolist()) if occasion < never}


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
