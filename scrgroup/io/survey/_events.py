"""Several rows for one visit of an animal: a burst of pictures, or two cameras at a station."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from scrgroup.core._types import Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.tables._agreement import first_rows
from scrgroup.io.tables._cells import Cell

# Minutes. Pictures as close as this are hardly two visits.
_BURST = 1
# The usual rule for independent records at a camera.
_USUAL_GAP = 30
_LONGEST_EVENT = 120
_ENOUGH_TO_TELL = 8


def repeated_events(
    records: Records, rows: Ints, detections: Ints, gap: float | None, report: Report
) -> Ints:
    """The positions among ``rows`` that repeat an earlier record of the same visit.

    ``gap`` is the minutes within which records are one visit. By default the file's own events are
    believed, except between cameras, and without them a burst is one visit.
    """
    if gap == 0 or not len(rows):
        return np.zeros(0, dtype=np.int64)
    visitors = first_rows((animal, place) for animal, _, place in detections.tolist())
    source, own = records.table.source, np.arange(len(rows))
    events = _cells(records, "event", rows)
    # A word such as "photo", or one value throughout, is a kind of event and not its name.
    distinct = len(set(events)) > 1
    events = [event if distinct and re.search(r"\d", event) else "" for event in events]
    # Events may be numbered afresh each day or at each camera.
    keys = zip(visitors, detections[:, 1], events, own, strict=True)
    firsts = first_rows((who, when, event or at) for who, when, event, at in keys)
    repeats = firsts != own
    if records.moments is not None:
        instants = records.moments.instants[rows]
        repeats &= ~(np.abs(instants - instants[firsts]) > 60 * _LONGEST_EVENT)
    if repeats.any():
        report.note(f"{source}: {counted(int(repeats.sum()), 'row')} of an event counted once.")
    # One time of day throughout was filled in, not read off a clock.
    if records.moments is None or len(set(np.nan_to_num(records.moments.seconds))) < 2:
        _doubt_copies(records, rows[~repeats], report)
        return np.flatnonzero(repeats)
    kept = own[~repeats]
    kept = kept[np.lexsort((instants[kept], visitors[kept]))]
    before, after = kept[:-1], kept[1:]
    minutes = np.where(visitors[before] == visitors[after], np.diff(instants[kept]) / 60, np.inf)
    close = minutes <= (gap or _BURST)
    if gap is None:
        labels, cameras = np.array(events), np.array(_cells(records, "detector", rows))
        close &= (
            (labels[before] == "") | (labels[after] == "") | (cameras[before] != cameras[after])
        )
    repeats[after[close]] = True
    if close.any():
        advice = (
            " --event-gap MINUTES sets the time, and 0 counts every row." if gap is None else ""
        )
        (report.note if gap else report.warn)(
            f"{source}: {counted(int(close.sum()), 'row')} within {gap or _BURST:g} min of the "
            f"animal's last record at the same detector counted as that one visit.{advice}"
        )
    if gap is None and not any(events) and (near := int((~close & (minutes < _USUAL_GAP)).sum())):
        report.warn(
            f"{source}: {counted(near, 'row')} within {_USUAL_GAP} min of the animal's last record "
            f"at the same detector counted as new visits. To join them, give "
            f"--event-gap {_USUAL_GAP}."
        )
    return np.flatnonzero(repeats)


def _doubt_copies(records: Records, rows: Ints, report: Report) -> None:
    copies = Counter(zip(*records.table.take(rows.tolist()).columns, strict=True)).values()
    if len(copies) >= _ENOUGH_TO_TELL and (times := math.gcd(*copies)) > 1:
        report.warn(
            f"{records.table.source}: every row stands {times} times, and each was counted as a "
            "visit. If the records were pasted in more than once, remove the copies."
        )


def _cells(records: Records, role: str, rows: Ints) -> Sequence[str]:
    if role not in records.roles:
        return [""] * len(rows)
    cells = records.table.columns[records.roles[role]]
    return ["" if Cell(cells[row]).is_missing() else cells[row] for row in rows.tolist()]
