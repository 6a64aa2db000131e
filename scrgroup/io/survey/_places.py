"""Detectors that stand where they are unlikely to: far from all the others, or on one spot."""

from collections.abc import Mapping

import numpy as np

from scrgroup.core._text import number
from scrgroup.core._types import Floats
from scrgroup.io._report import MOST_LISTED, Report, counted, listing
from scrgroup.io.tables._agreement import first_rows
from scrgroup.scr._data import Session

# In 33 real layouts, the remotest detector is 3.3 times as far from others as is usual there.
_FAR = 6
# No animal's range is this many times as wide as the survey that was laid out to cover it.
_IMPOSSIBLE = 10
_FEWEST = 4
_QUICKER_THAN_AN_IMPORT = 1_000_000


def check_places(session: Session, lines: Mapping[str, str], source: str, report: Report) -> None:
    """``lines`` says where detectors stand in their file. Coordinates may be in any unit."""
    _check_far(session, lines, source, report)
    _check_paired(session, source, report)


def _check_far(session: Session, lines: Mapping[str, str], source: str, report: Report) -> None:
    xy, names = session.detectors.xy, session.detectors.names
    if len(places := np.unique(xy, axis=0)) < _FEWEST:
        return
    # Up to three that were mistyped alike are one another's neighbours.
    rank = int(np.clip(len(places) // 8, 1, 3))
    reach = distances_to(places, xy, passing=rank)
    far = reach > _FAR * np.quantile(reach, 0.8, method="lower")
    if not far.any():
        return
    gaps, width = distances_to(xy[~far], xy), _width(xy[~far])
    animal, place = session.visits.T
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


def distances_to(points: Floats, starts: Floats, passing: int = 0) -> Floats:
    """From each start to the nearest of the points, after passing over so many."""
    if len(points) * len(starts) > _QUICKER_THAN_AN_IMPORT:
        from scipy.spatial import KDTree

        return KDTree(points).query(starts, k=[passing + 1])[0][:, 0]
    return np.partition(np.hypot(*(starts[:, None] - points).T).T, passing, axis=1)[:, passing]


def _width(xy: Floats) -> float:
    return float(np.hypot(*np.ptp(xy, axis=0)))


def _check_paired(session: Session, source: str, report: Report) -> None:
    """Two cameras at a station record one pass twice."""
    stations = first_rows(map(tuple, session.detectors.xy.tolist()))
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
