"""The last steps that every source of spatial data shares."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._text import natural_key
from scrgroup.io._report import Report, counted
from scrgroup.io.geo._alignment import to_metres
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._places import check_places
from scrgroup.scr._data import DETECTOR_TYPES, Detectors, DetectorType, Session, SpatialData


def detector_type(name: str) -> DetectorType:
    for known in DETECTOR_TYPES:
        if name == known:
            return known
    raise InputError(f"unknown --detector {name!r}; {choose_from(name, DETECTOR_TYPES)}")


def project_layouts(
    layouts: Sequence[Detectors], *, degrees: bool, crs: str | None, source: str, report: Report
) -> tuple[list[Detectors], str | None]:
    """All the layouts in one system of metres."""
    together = np.concatenate([layout.xy for layout in layouts])
    xy, crs = to_metres(together, degrees=degrees, crs=crs, source=source, report=report)
    parts = np.split(xy, np.cumsum([len(layout.xy) for layout in layouts])[:-1])
    return [replace(layout, xy=part) for layout, part in zip(layouts, parts, strict=True)], crs


def assemble(
    sessions: Sequence[Session],
    detector: DetectorType,
    *,
    degrees: bool = False,
    crs: str | None,
    source: str,
    report: Report,
    origins: Sequence[Layout] = (),
) -> SpatialData:
    """Project the sessions, count repeats once where detectors are binary, and add the findings.

    ``origins`` has each session's layout, where that came from a table.
    """
    for session, origin in zip_longest(sessions, origins):
        lines, file = (origin.lines, origin.source) if origin else ({}, source)
        check_places(session, lines, file, report)
    report.check()
    layouts, crs = project_layouts(
        [s.detectors for s in sessions], degrees=degrees, crs=crs, source=source, report=report
    )
    sessions = [replace(s, detectors=d) for s, d in zip(sessions, layouts, strict=True)]
    if detector != "count":
        sessions = _count_repeats_once(sessions, report)
    if any(
        origin.effort is None and not s.dates for s, origin in zip(sessions, origins, strict=False)
    ):
        report.note("No effort was given, so every detector is taken as on for every occasion.")
    ordered = sorted(sessions, key=lambda session: natural_key(session.name))
    return SpatialData(sessions=tuple(ordered), detector=detector, crs=crs, **report.findings())


def _count_repeats_once(sessions: Sequence[Session], report: Report) -> list[Session]:
    merged, repeats = [], 0
    for session in sessions:
        # A session keeps its detections sorted, so that repeats are neighbours.
        new = np.diff(session.detections, axis=0, prepend=-1).any(axis=1)
        repeats += int((~new).sum())
        merged.append(replace(session, detections=session.detections[new]))
    if repeats:
        # Totals over a whole survey, or over several days, are most of what such data know.
        totals = all(s.detectors.occasions == 1 or s.detectors.effort.max() > 1 for s in sessions)
        (report.warn if totals else report.note)(
            f"{counted(repeats, 'repeat')} of an animal at a detector on one occasion counted "
            "once; --detector count keeps repeats."
        )
    return merged
