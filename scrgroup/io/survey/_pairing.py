"""Which file of detectors, of effort or of habitat belongs to which session."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, takewhile
from typing import TypeVar

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, counted, listing, warn_notes
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._effort_matrix import read_effort_matrix
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._cells import Labels
from scrgroup.io.tables._columns import as_option
from scrgroup.io.tables._dates import iso_date
from scrgroup.scr._data import SpatialData
from scrgroup.scr.habitat._mask import Mask

Item = TypeVar("Item")
Paired = dict[str, tuple[Ints, Layout]]

# What a file holds outweighs its title, its title its name, and its name its place in the list.
_CONTENTS, _TITLE, _NAME = 1e9, 1e6, 1e3
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")


def as_paths(paths: FilePath | Sequence[FilePath] | None) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def one_for_each(items: Sequence[Item], sessions: Sequence[str], what: str) -> list[Item]:
    if len(items) not in (1, len(sessions)):
        raise InputError(
            f"there are {len(items)} {what} for {counted(len(sessions), 'session')} "
            f"({listing(sessions)}); give one for all, or one for each in that order"
        )
    return list(items) * (len(sessions) if len(items) == 1 else 1)


def sessions_by_date(records: Records, layouts: Sequence[Layout], report: Report) -> Records:
    """Captures without a session take the one in which their detector was on that day."""
    if records.sessions is not None or len(layouts) < 2 or not len(records.table):
        return records
    rows = np.arange(len(records.table))
    if not (records.dated and all(layout.session and layout.first_day for layout in layouts)):
        raise InputError(
            f"{records.table.where()}: the detectors come in {len(layouts)} sessions, but the "
            "captures have no column for the session; name it with --column session=NAME"
        )
    fits = np.array([_fits(records, rows, layout) for layout in layouts])
    report.each_true(
        fits.sum(axis=0) != 1,
        lambda row: (
            f"{records.table.where(row)}: {'more than one' if fits[:, row].any() else 'no'} "
            f"session of {layouts[0].source} has this detector on {iso_date(records.when[row])}; "
            "mend the row, or give the captures a column for the session"
        ),
    )
    report.check()
    report.note(f"{records.table.source}: each row has the session of its detector and date.")
    return replace(records, sessions=[layouts[at].session or "" for at in fits.argmax(axis=0)])


def pair_sessions(
    records: Records, layouts: list[Layout], efforts: list[FilePath], reading: Reading
) -> tuple[Paired, list[int]]:
    """Each session's rows and layout, in the natural order of their names.

    Also the place of each session's file among those given, for options that follow the files.
    """
    report = reading.report
    named = {layout.session: layout for layout in layouts if layout.session}
    rows = Labels(records.sessions or [next(iter(named), "1")] * len(records.table)).rows_by_name()
    sessions = sorted({*rows, *records.declared, *named} - {""} or {"1"}, key=natural_key)
    indices = [np.array(rows.get(name, []), dtype=np.int64) for name in sessions]
    places = list(range(len(sessions)))
    if len(named) == len(layouts):
        _check_named_sessions(records, sessions, named, report)
        chosen = [named[name] for name in sessions]
    else:
        _check_enough_files(sessions, [layout.source for layout in layouts])
        chosen = one_for_each(layouts, sessions, "files of detectors")
        if len(layouts) > 1:
            places = _place_layouts(records, sessions, indices, chosen, report)
            chosen = [chosen[place] for place in places]
    if efforts:
        chosen = _with_effort(records, sessions, indices, chosen, efforts, places, reading)
    if len(layouts) == 1 and len(efforts) < 2 and len(sessions) > 1:
        _check_shared_layout(records, sessions, indices, chosen[0], report)
    if empty := [name for name in sessions if name not in rows]:
        report.note(f"Kept, although without captures: session {listing(empty)}.")
    pairs = zip(sessions, indices, chosen, strict=True)
    return {name: (own, layout.in_natural_order()) for name, own, layout in pairs}, places


def with_effort(layout: Layout, path: FilePath, reading: Reading) -> Layout:
    effort = read_effort_matrix(path, layout, reading)
    if layout.effort is not None:
        reading.report.note(f"The effort in {effort.source} replaces that in {layout.source}.")
    return replace(layout, effort=effort)


def pair_masks(data: SpatialData, masks: Sequence[Mask], paths: Sequence[str]) -> list[Mask]:
    """A mask for each session, in their order: the one that lies around its detectors."""
    if not 1 < len(masks) == len(data.sessions):
        return list(masks)

    def share_outside(xy: Floats, mask: Mask) -> float:
        low, high = mask.xy.min(axis=0) - mask.spacing, mask.xy.max(axis=0) + mask.spacing
        return float(((xy < low) | (xy > high)).any(axis=1).mean() > 0.5)

    misfit = [[share_outside(s.detectors.xy, mask) for mask in masks] for s in data.sessions]
    contents = [mask.xy.tobytes() for mask in masks]
    report = Report()
    names = [session.name for session in data.sessions]
    places = _match(names, paths, np.array(misfit), contents, report)
    if places != sorted(places) or report.warnings:
        warn_notes(report)
    return [masks[place] for place in places]


def _check_enough_files(sessions: Sequence[str], files: Sequence[str]) -> None:
    """A file may have been forgotten, so sessions without one are not just left out."""
    if not 1 < len(files) < len(sessions):
        return
    meant = list(compress(sessions, map(any, _named_for(sessions, files))))
    names = as_option(",".join(meant)) if len(meant) == len(files) else "NAME,NAME"
    raise InputError(
        f"there are {len(files)} files of detectors for {counted(len(sessions), 'session')} "
        f"({listing(sessions)}); give one for all, or one for each in that order. To read just "
        f"the sessions of these files, add --only-sessions {names}"
    )


def _check_named_sessions(
    records: Records, sessions: list[str], named: dict[str, Layout], report: Report
) -> None:
    source = next(iter(named.values())).source
    report.each(
        (name for name in sessions if name not in named),
        lambda name: (
            f"{records.table.source}: session {name!r} has no detectors in {source}"
            + Labels(list(named)).suggestion(name)
        ),
    )
    report.check()


def _fits(records: Records, rows: Ints, layout: Layout) -> Bools:
    """Whether the layout has each record's detector, and its day."""
    if records.xy is not None:
        near = 1e-3 * np.ptp(layout.xy, axis=0).max()
        fits = distances_to(layout.xy, records.xy[rows]) <= near
    else:
        known = set(layout.names)
        fits = np.array([name in known for name in records.places(rows, layout)], dtype=np.bool_)
    if layout.effort is None or (records.dated and layout.first_day is None):
        return fits
    steps = records.days_in(layout)[rows] - ((records.dated and layout.first_day) or 1)
    return fits & (steps >= 0) & (steps < layout.effort.values.shape[1])


def _place_layouts(
    records: Records, sessions: list[str], rows: list[Ints], layouts: list[Layout], report: Report
) -> list[int]:
    misfit = [[(~_fits(records, own, x)).sum() / max(len(own), 1) for x in layouts] for own in rows]
    titled = [
        [x.title.casefold().split() == ["session", *name.casefold().split()] for x in layouts]
        for name in sessions
    ]
    contents = [(x.names, x.xy.tobytes(), x.effort and x.effort.values.tobytes()) for x in layouts]
    sources = [layout.source for layout in layouts]
    return _match(sessions, sources, np.array(misfit), contents, report, titled=np.array(titled))


def _with_effort(
    records: Records,
    sessions: list[str],
    rows: list[Ints],
    layouts: list[Layout],
    paths: list[FilePath],
    places: list[int],
    reading: Reading,
) -> list[Layout]:
    """Unless they say otherwise, files of effort are in the order of the files of detectors."""
    each = one_for_each(paths, sessions, "--effort files")
    if len(paths) > 1:
        each = [each[place] for place in places]

        def misfit(own: Ints, layout: Layout, path: FilePath) -> float:
            try:
                tried = with_effort(layout, path, replace(reading, report=Report()))
            except InputError:
                return 1.0
            return float((~_fits(records, own, tried)).sum() / max(len(own), 1))

        costs = [[misfit(r, x, path) for path in each] for r, x in zip(rows, layouts, strict=True)]
        names = [os.fspath(path) for path in each]
        each = [each[at] for at in _match(sessions, names, np.array(costs), names, reading.report)]
    layouts = [with_effort(x, path, reading) for x, path in zip(layouts, each, strict=True)]
    reading.report.check()
    return layouts


def _match(
    sessions: Sequence[str],
    files: Sequence[str],
    misfit: Floats,
    contents: Sequence[object],
    report: Report,
    *,
    titled: Bools | bool = False,
) -> list[int]:
    """Each session's file. ``misfit`` is the share of a session's records that a file rules out.

    Files with equal ``contents`` may change places, and that is no doubt.
    """
    from scipy.optimize import linear_sum_assignment

    # A few stray records are faults of their own, and no reason to overrule a name.
    held = _CONTENTS * (misfit > misfit.min(axis=1, keepdims=True) + 0.25) - _TITLE * titled
    named = _named_for(sessions, files)
    evidence = held - _NAME * named + (_NAME / 4) * (misfit > misfit.min(axis=1, keepdims=True))
    order, chosen = linear_sum_assignment(evidence - np.eye(len(files)) / len(files))

    def open_to_doubt(costs: Floats, session: int) -> bool:
        barred = costs.copy()
        barred[session, [other == contents[chosen[session]] for other in contents]] = 1e15
        return barred[linear_sum_assignment(barred)].sum() <= costs[order, chosen].sum()

    def pairs(which: Sequence[int]) -> str:
        return listing(f"{sessions[s]} with {files[chosen[s]]}" for s in which)

    moved = [s for s in order if contents[chosen[s]] != contents[s]]
    if guessed := [s for s in order if open_to_doubt(evidence, s)]:
        report.warn(
            f"Nothing but their order pairs these sessions and files: {pairs(guessed)}. If that is "
            "wrong, so is the estimate. Put each session's name in its file's name."
        )
    if overruled := [s for s in order if named[s].any() and not named[s, chosen[s]]]:
        report.warn(
            f"Files are named for one session but suit another, and were paired by what they hold: "
            f"{pairs(overruled)}. Rename them, or mend the sessions of the captures."
        )
    if by_name := [s for s in moved if named[s, chosen[s]] and open_to_doubt(held, s)]:
        report.warn(
            f"Files were paired with sessions by their names, against the order in which they were "
            f"given: {pairs(by_name)}. Give them in the order {listing(sessions)} to confirm it."
        )
    how = "by their names and contents, not in the order given" if moved else "in order"
    report.note(f"Sessions and files were paired {how}: {pairs(moved or list(order))}.")
    return chosen.tolist()


def _named_for(sessions: Sequence[str], files: Sequence[str]) -> Bools:
    """For each file, the longest of the sessions' names that stands in its path as whole words.

    The name must take in some of what sets that path apart from the others.
    """
    start, tail = _shared_start(files), _shared_start([file[::-1] for file in files])
    lengths = np.zeros((len(sessions), len(files)))
    for at, file in enumerate(files):
        end = len(file) - tail
        edges = {edge for word in _WORD.finditer(file) for edge in word.span()}
        # In chtrapuMkhuze, only the other paths show where the name begins.
        edges |= {edge for edge in (start, end) if not file[max(edge - 1, 0) : edge + 1].isdigit()}
        for session, name in enumerate(sessions):
            words = [f"0*{int(w)}" if w.isdecimal() else re.escape(w) for w in _WORD.findall(name)]
            pattern = re.compile(r"[\W_]*".join(words), re.IGNORECASE)
            spans = (match.span() for edge in edges if (match := pattern.match(file, edge)))
            if any(
                b in edges and a < max(end, start + 1) and b >= start + (end > start)
                for a, b in spans
            ):
                lengths[session, at] = len(name)
    return (lengths > 0) & (lengths == lengths.max(axis=0))


def _shared_start(texts: Sequence[str]) -> int:
    return len([*takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))])


def _check_shared_layout(
    records: Records, sessions: list[str], rows: list[Ints], layout: Layout, report: Report
) -> None:
    """Sessions at other times or places would each be credited with the effort of all."""
    rows = [own for own in rows if len(own)]
    days = [records.when[own] for own in rows]
    if layout.first_day is not None:
        if records.dated and days and max(map(min, days)) > min(map(max, days)):
            raise InputError(
                f"the sessions in {records.table.source} cover different dates, but "
                f"{layout.source} has one calendar of effort for all; give it a session column, "
                "or give one file of detectors for each session"
            )
        report.note(f"Every session has the whole calendar of effort of {layout.source}.")
    if records.xy is not None:
        return
    used = [set(records.places(own, layout)) for own in rows]
    everywhere = len(set().union(*used))
    # The chance that sessions at the same detectors would have used none in common.
    share = np.array([len(own) for own in used]) / len(layout.names)
    by_chance = np.exp(-len(layout.names) * (share.sum() ** 2 - (share**2).sum()) / 2)
    if everywhere == sum(map(len, used)) and by_chance < 0.1:
        report.warn(
            f"No two of the sessions {listing(sessions)} used the same detector, yet each was "
            f"given all those in {layout.source}, which lowers D. If each had its own, name their "
            "column of sessions with --column session=NAME, or give one file for each session."
        )
