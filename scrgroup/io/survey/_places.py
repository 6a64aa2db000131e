"""Detectors that are unlike the others: far from them all, on one spot, or on for far longer."""

from collections.abc import Mapping

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._text import number
from scrgroup.core._types import Floats, Ints
from scrgroup.io._report import MOST_LISTED, Report, counted, listing
from scrgroup.io.tables._agreement import first_rows
from scrgroup.scr._data import Session

# In 33 real layouts, the remotest detector is 3.3 times as far from others as is usual there.
_FAR = 6
# No animal's range is this many times as wide as the survey that was laid out to cover it.
_IMPOSSIBLE = 10
# From the middle of the layout, over the distance within which half of it lies.
_REMOTE = 15
_FEWEST = 4


def check_places(session: Session, lines: Mapping[str, str], source: str, report: Report) -> None:
    """``lines`` says where detectors stand in their file. Coordinates may be in any unit."""
    _check_far(session, lines, source, report)
    _check_paired(session, source, report)
    _check_effort(session, lines, source, report)


def _check_far(session: Session, lines: Mapping[str, str], source: str, report: Report) -> None:
    xy, names = session.detectors.xy, session.detectors.names
    if len(places := np.unique(xy, axis=0)) < _FEWEST:
        return
    # Up to three that were mistyped alike are one another's neighbours.
    rank = int(np.clip(len(places) // 8, 1, 3))
    reach = distances_to(places, xy, passing=rank)
    far = reach > _FAR * np.quantile(reach, 0.8, method="lower")
    animal, place = session.visits.T
    # More that were mistyped alike pass for an array, but for the animals or the distance.
    away = np.hypot(*(xy - np.median(places, axis=0)).T)
    away /= np.median(away) or np.inf
    remote = away > _REMOTE
    if np.isin(animal[remote[place]], animal[~remote[place]]).any():
        far |= remote
    far |= away > _REMOTE**2
    if not far.any():
        return
    gaps, width = distances_to(xy[~far], xy), _width(xy[~far])
    travellers = np.isin(animal, animal[~far[place]])
    for at in np.flatnonzero(far)[:MOST_LISTED]:
        shared = int((travellers & (place == at)).sum())
        text = (
            f"{lines.get(names[at], source)}: detector {names[at]!r}, at ({xy[at, 0]:.10g}, "
            f"{xy[at, 1]:.10g}), is far from the others: {number(gaps[at], 2)} from the nearest, "
            f"where they are {number(width, 2)} across"
        )
        if shared:
            text += f", and {counted(shared, 'animal')} seen there would have made that journey"
        text += ". Is a coordinate mistyped? Mend it, or remove the detector and its records"
        if shared and gaps[at] > _IMPOSSIBLE * width:
            report.problem(text)
        else:
            report.warn(f"{text}.")


def _width(xy: Floats) -> float:
    return float(np.hypot(*np.ptp(xy, axis=0)))


def _check_effort(session: Session, lines: Mapping[str, str], source: str, report: Report) -> None:
    """A mistyped end date, or a code such as 9999, gives one detector the effort of many."""
    totals, names = session.detectors._total_effort, session.detectors.names
    if len(on := np.sort(totals[totals > 0])) > 2 * _FEWEST and on[-1] > _FAR * on[-3]:
        at = int(totals.argmax())
        report.warn(
            f"{lines.get(names[at], source)}: detector {names[at]!r} has an effort of "
            f"{on[-1]:,.6g}, where nearly all have at most {on[-3]:,.6g}. Is a date or a value "
            "mistyped?"
        )


def _facing_pairs(xy: Floats) -> Ints:
    """Each detector's station, where most have a twin on the other side of the trail."""
    twin, next_station = (distances_to(xy, xy, passing=rank) for rank in (1, 2))
    if (paired := twin < next_station / _REMOTE).mean() <= 0.5:
        return np.arange(len(xy))
    nearest = (np.argsort(np.hypot(*(xy - point).T))[:2].min() for point in xy)
    return np.where(paired, [*nearest], np.arange(len(xy)))


def _check_paired(session: Session, source: str, report: Report) -> None:
    """Two cameras at a station record one pass twice."""
    xy = session.detectors.xy
    stations = first_rows(map(tuple, xy.tolist()))
    if len(xy) >= _FEWEST and len(set(stations)) == len(xy):
        stations = _facing_pairs(xy)
    if len(set(stations)) == len(stations):
        return
    seen = np.unique(session.detections, axis=0)
    passes = first_rows(zip(seen[:, 0], seen[:, 1], stations[seen[:, 2]], strict=True))
    if len(again := np.flatnonzero(passes != np.arange(len(passes)))):
        names = session.detectors.names
        pairs = sorted({(seen[passes[at], 2], seen[at, 2]) for at in again})
        shown = listing((f"{names[a]} and {names[b]}" for a, b in pairs), most=3)
        report.warn(
            f"{source}: detectors at one place ({shown}) "
            f"recorded the same animal on the same occasion {counted(len(again), 'time')}, which "
            "counted twice. If they are one station, name its column with --column detector=NAME, "
            "or give them one name."
        )
