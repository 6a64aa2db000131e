"""Reading a spatial survey from the files that a field worker has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Ints
from scrgroup.io._files import FilePath, is_r_file, read_bytes, split_part
from scrgroup.io._report import Report, warn_notes
from scrgroup.io.secr._objects import read_capthist_file, read_traps_file
from scrgroup.io.secr._text import name_capture_fields
from scrgroup.io.survey._animals import read_traits
from scrgroup.io.survey._assembly import assemble, detector_type, project_layouts
from scrgroup.io.survey._camtrap_dp import is_package, read_package
from scrgroup.io.survey._capture_roles import find_capture_roles, find_sessions, with_joined_date
from scrgroup.io.survey._capture_table import Records, read_records
from scrgroup.io.survey._chosen_sessions import choose_sessions
from scrgroup.io.survey._detector_table import read_layouts
from scrgroup.io.survey._effort_matrix import read_header
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._occasions import (
    Calendar,
    check_count,
    check_zones,
    dated_calendar,
    doubt_empty_occasions,
    layout_calendar,
    note_days,
)
from scrgroup.io.survey._pairing import (
    as_paths,
    one_for_each,
    pair_sessions,
    sessions_by_date,
    with_effort,
)
from scrgroup.io.survey._places import check_places
from scrgroup.io.survey._roles import CAPTURE_ROLES, DETECTOR_ROLES, Reading
from scrgroup.io.survey._session_table import open_session_table, with_session_covariates
from scrgroup.io.survey._sessions import Draft, build_session, make_detectors
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import Choices
from scrgroup.io.tables._table import Table
from scrgroup.io.tables._workbook import is_workbook
from scrgroup.scr._data import Detectors, Session, SpatialData


def read_survey(
    captures: FilePath,
    detectors: FilePath | Sequence[FilePath] | None = None,
    *,
    detector: str | None = None,
    effort: FilePath | Sequence[FilePath] | None = None,
    occasions: int | Sequence[int] | None = None,
    columns: Choices | None = None,
    date_order: str | None = None,
    occasion_length: int = 1,
    encoding: str | None = None,
    crs: str | None = None,
    species: str | None = None,
    no_animal: str | int | Sequence[str | int] = (),
    event_gap: float | None = None,
    sessions: FilePath | None = None,
    only_sessions: str | int | Sequence[str | int] = (),
) -> SpatialData:
    """Read a spatial survey: which animal was detected where and when, and the detectors' effort.

    docs/file-formats.md describes the formats.

    Args:
        captures: A table or secr text file with a row for each detection. A workbook, a Camtrap DP
            package or an R file may hold the detectors too.
        detectors: A table of their places, for all sessions or one for each.
        detector: ``proximity`` (the default, unless an R file says otherwise), ``count`` or
            ``multi``.
        effort: A table of detectors by occasions, for all sessions or one for each.
        occasions: Their number, where the files do not show it; or one for each session.
        columns: Maps a role to a column's name, as in ``{"animal": "Lion"}``.
        date_order: ``dmy`` or ``mdy``, for dates that fit both.
        occasion_length: The days in an occasion, where there are dates.
        encoding: The code page of a text file that is not Unicode, such as ``cp1251``.
        crs: The system of the coordinates, such as ``EPSG:32736``.
        species: The one to keep, where the captures hold several.
        no_animal: Names that mean no animal, such as "9999". "" makes every entry a real name.
        event_gap: At count detectors, an animal's records within so many minutes of each other are
            one visit.
        sessions: A table with a row of covariates for each session.
        only_sessions: The sessions to read, where not all are wanted.

    Returns:
        The survey, ready for ``fit``. Whatever was merged, inferred or left out is in its
        ``notes``, each doubt in its ``warnings``, and each column's role in its ``columns``.

    Raises:
        InputError: A file is wrong or ambiguous. The message gives the line and the remedy.
    """
    reading = replace(start_reading(columns, encoding, date_order, no_animal), crs=crs)
    length, counts = check_count(occasion_length, "--occasion-length"), _occasion_counts(occasions)
    report, efforts = reading.report, as_paths(effort)
    only = [str(name) for name in np.atleast_1d(np.array(only_sessions, dtype=object))]
    with report.delivered():
        about = None if sessions is None else open_session_table(sessions, reading)

        def described(data: SpatialData) -> SpatialData:
            return data if about is None else with_session_covariates(data, about, reading)

        if is_r_file(captures):
            others = [path for path in as_paths(detectors) if path != captures]
            timed = event_gap is not None
            _refuse_options(captures, others, effort, counts, length > 1, species, timed)
            data = read_capthist_file(captures, detector, crs, reading)
            kept = choose_sessions(only, (s.name for s in data.sessions), str(captures), report)
            chosen = tuple(session for session in data.sessions if session.name in kept)
            return described(replace(data, sessions=chosen, **report.findings()))
        kind = detector_type(detector or "proximity")
        _check_event_gap(event_gap, kind)
        table, layouts = _read_tables(captures, as_paths(detectors), reading)
        report.list_first(table.source)
        table = table if table.names else name_capture_fields(table, layouts, reading)
        roles = find_capture_roles(
            table, layouts, reading, counts=kind == "count", one_occasion=counts == [1]
        )
        by_date = _has_dated_effort(layouts, efforts, reading) or length > 1
        reading.finder.check_all_used(report)
        if not {"animal"} <= roles.keys() or not roles.keys() & {"detector", "x", "longitude"}:
            report.check()
        in_captures = table.columns[roles["session"]] if "session" in roles else ()
        found = {*in_captures, *(layout.session or "" for layout in layouts)} - {""} or {"1"}
        unwanted = found - choose_sessions(only, found, table.source, report)
        # Files for all the sessions are paired with all, before some are left out.
        whole = not in_captures or len(found) in (len(layouts), len(efforts), len(counts))
        if not whole:
            layouts = [layout for layout in layouts if layout.session not in unwanted] or layouts
        records = read_records(
            table,
            roles,
            reading,
            by_date=by_date,
            species=species,
            in_traps=kind == "multi",
            left_out=() if whole else unwanted,
        )
        report.check()
        if event_gap and (records.moments is None or np.isnan(records.moments.seconds).all()):
            raise InputError(f"--event-gap needs times of day, and {table.source} has none")
        records = sessions_by_date(records, layouts, report)
        traits = read_traits(records, reading, counts=kind == "count")
        drafts = _draft_sessions(records, layouts, efforts, counts, length, reading)
        drafts = [draft for draft in drafts if draft.name not in unwanted]
        built = [build_session(draft, traits, kind, event_gap, report) for draft in drafts]
        report.check()
        data = assemble(
            [session for session in built if session],
            kind,
            degrees=_in_degrees(layouts),
            crs=crs,
            source=layouts[0].source,
            report=report,
            origins=[draft.layout for draft in drafts],
        )
        return described(data)


def read_detectors(
    path: FilePath,
    *,
    effort: FilePath | None = None,
    occasions: int | None = None,
    columns: Choices | None = None,
    date_order: str | None = None,
    occasion_length: int = 1,
    encoding: str | None = None,
    crs: str | None = None,
) -> Detectors:
    """Read one layout of detectors, without any captures.

    It has one occasion of effort 1, unless the files or ``occasions`` say more. The arguments are
    those of ``read_survey``. Whatever was merged, inferred or left out is given as a
    ``ScrgroupWarning``.
    """
    reading = replace(start_reading(columns, encoding, date_order), crs=crs)
    length, report = check_count(occasion_length, "--occasion-length"), reading.report
    layouts = read_detector_files(path, reading)
    report.check()
    if len(layouts) > 1:
        raise InputError(f"{layouts[0].source} has detectors for {len(layouts)} sessions, not one")
    layout = layouts[0] if effort is None else with_effort(layouts[0], effort, reading)
    layout = layout.in_natural_order()
    reading.finder.check_all_used(report)
    report.check()
    calendar = layout_calendar(layout, next(iter(_occasion_counts(occasions)), None), length)
    empty = Session(
        detectors=make_detectors(layout, calendar), animals=(), detections=np.zeros(0, int)
    )
    check_places(empty, layout.lines, layout.source, report)
    (detectors,), system = project_layouts(
        [empty.detectors],
        degrees=layout.degrees,
        crs=crs,
        source=layout.source,
        report=report,
    )
    warn_notes(report)
    return replace(detectors, _crs=system)


def start_reading(
    columns: Choices | None,
    encoding: str | None,
    order: str | None,
    no_animal: str | int | Sequence[str | int] = (),
) -> Reading:
    roles = CAPTURE_ROLES, DETECTOR_ROLES
    return Reading.start(
        *roles, columns=columns, encoding=encoding, date_order=order, no_animal=no_animal
    )


def _occasion_counts(occasions: int | Sequence[int] | None) -> list[int]:
    values = [] if occasions is None else np.atleast_1d(occasions).tolist()
    return [check_count(value, "--occasions") for value in values]


def _check_event_gap(gap: float | None, detector: str) -> None:
    if gap is not None and not (isinstance(gap, int | float) and gap >= 0):
        raise InputError(f"--event-gap must be a number of minutes from 0, not {gap!r}")
    if gap is not None and detector != "count":
        raise InputError("--event-gap goes with --detector count; others count once an occasion")


def _has_dated_effort(layouts: list[Layout], efforts: list[FilePath], reading: Reading) -> bool:
    if not efforts:
        return any(layout.first_day for layout in layouts)
    headers = [read_header(path, layouts[0], reading) for path in efforts]
    return any(Cell(name).is_date() for header in headers for name in header)


def _refuse_options(path: FilePath, *given: object) -> None:
    options = (
        "a file of detectors",
        "--effort",
        "--occasions",
        "--occasion-length",
        "--species",
        "--event-gap",
    )
    if unusable := [option for option, value in zip(options, given, strict=True) if value]:
        read_bytes(split_part(path)[0])
        raise InputError(f"{path} holds the whole survey, so leave out {' and '.join(unusable)}")


def _read_tables(
    captures: FilePath, detectors: list[FilePath], reading: Reading
) -> tuple[Table, list[Layout]]:
    if is_package(captures):
        if detectors:
            raise InputError(
                f"{captures} is read as a Camtrap DP package, which has its own detectors"
            )
        table, deployments = read_package(captures, reading)
        return table, read_layouts(deployments, reading)
    table = reading.table(captures, reading.has_captures)
    table = with_joined_date(table, reading)
    find_sessions(table, reading)
    book, _ = split_part(captures)
    if not detectors and not (is_workbook(read_bytes(book)) and reading.has_captures(table)):
        raise InputError(f"{table.source} needs a second file that lists the detectors")
    layouts = [x for path in detectors or [book] for x in read_detector_files(path, reading, table)]
    return table, layouts


def read_detector_files(
    path: FilePath, reading: Reading, captures: Table | None = None
) -> list[Layout]:
    if is_r_file(path):
        return read_traps_file(path)
    table = reading.table(path, reading.has_detectors)
    if captures and captures.source == table.source:
        raise InputError(f"{table.source} cannot hold both the captures and the detectors")
    if captures and reading.has_captures(table) and reading.has_detectors(captures):
        raise InputError(
            f"{captures.source} looks like detectors and {table.source} like captures; "
            "the files seem to be swapped: give the captures first"
        )
    return read_layouts(table, reading)


def _in_degrees(layouts: list[Layout]) -> bool:
    if len({layout.degrees for layout in layouts}) > 1:
        raise InputError("some files of detectors have longitude and latitude, and others x and y")
    return layouts[0].degrees


def _draft_sessions(
    records: Records,
    layouts: list[Layout],
    efforts: list[FilePath],
    counts: list[int],
    length: int,
    reading: Reading,
) -> list[Draft]:
    report = reading.report
    if not len(records.table) and not records.declared:
        raise InputError(
            " ".join([f"{records.table.source} has a header but no captures.", *report.warnings])
        )
    paired, places = pair_sessions(records, layouts, efforts, reading)
    stated: Sequence[int | None] = counts or [None]
    each = one_for_each(stated, list(paired), "values of --occasions")
    if len(set(counts)) > 1 and places != sorted(places):
        report.warn("The values of --occasions were taken in the order of the files of detectors.")
    drafts = []
    for (name, (rows, layout)), place in zip(paired.items(), places, strict=True):
        own = replace(records, when=records.days_in(layout))
        check_zones(own, rows, layout, report)
        calendar = _calendar(
            own, name, rows[own.counts[rows] > 0], layout, each[place], length, report
        )
        note_days(calendar, report)
        drafts.append(Draft(name=name, records=own, rows=rows, layout=layout, calendar=calendar))
    return drafts


def _calendar(
    records: Records,
    session: str,
    rows: Ints,
    layout: Layout,
    occasions: int | None,
    length: int,
    report: Report,
) -> Calendar:
    if layout.effort is None and occasions is None:
        declared = records.declared.get(session if records.sessions is not None else "", 0)
        if not len(rows) and not declared:
            raise InputError(f"session {session} has no captures or effort; give --occasions")
        if not records.dated or not len(rows):
            occasions = max(declared, int(records.when[rows].max(initial=0)))
            doubt_empty_occasions(records, rows, report)
    if records.dated:
        return dated_calendar(records, rows, layout, occasions, length, report)
    if length > 1 and layout.first_day is None:
        raise InputError(f"--occasion-length needs dates, and {records.table.source} has none")
    return layout_calendar(layout, occasions, length)
