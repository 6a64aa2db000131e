"""Detections that were summed over occasions: what they allow, and giving them back their times."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Ints
from scrgroup.scr._data import Detectors, Session, SpatialData

USE_RAW_CAPTURES = (
    "Use the captures by occasion: `scrgroup fit` takes them, and `scrgroup correct` takes them "
    "beside a saved fit (--captures and --detectors, or --captures with a raw capthist)"
)
_SAME_PLACE = 1e-3  # of the layout's width, as files round coordinates


def is_summed(data: SpatialData) -> bool:
    return any(session.summed for session in data.sessions)


def require_timing(data: SpatialData, purpose: str) -> None:
    if is_summed(data):
        raise InputError(
            f"{purpose} needs to know when animals were detected, and these data are sums over "
            f"occasions. {USE_RAW_CAPTURES}"
        )


def in_parts(detectors: Detectors, parts: int) -> Detectors:
    """The same total effort at each detector, over so many equal occasions."""
    effort = np.repeat(detectors._total_effort[:, None] / parts, parts, axis=1)
    return replace(detectors, effort=effort)


def with_timing(saved: SpatialData, raw: SpatialData) -> SpatialData:
    """A fit's data, with the occasions and the group labels of the captures that it came from."""
    if is_summed(raw):
        raise InputError("these captures are sums over occasions too; give those by occasion")
    if len(raw.sessions) != len(saved.sessions):
        raise _not_the_same(f"they have {len(raw.sessions)} session(s), not {len(saved.sessions)}")
    by_name = {session.name: session for session in raw.sessions}
    named = all(session.name in by_name for session in saved.sessions)
    sessions = tuple(
        _timed(own, by_name[own.name] if named else other)
        for own, other in zip(saved.sessions, raw.sessions, strict=True)
    )
    note = "The captures have the same totals as the fit's own, and gave their occasions."
    return replace(
        saved,
        sessions=sessions,
        notes=(*raw.notes, note),
        warnings=tuple(dict.fromkeys((*saved.warnings, *raw.warnings))),
        columns=(*saved.columns, *raw.columns),
    )


def _not_the_same(difference: str, session: Session | None = None) -> InputError:
    where = f"in session {session.name} " if session else ""
    return InputError(
        f"these are not the captures behind the fit: {where}{difference}. Give the files that it "
        "was fitted to, with the same --detector, --effort and --occasions"
    )


def _timed(own: Session, raw: Session) -> Session:
    places = _same_detectors(own, raw)
    animal, occasion, detector = raw.detections.T
    place = np.argsort(places)[detector]
    animals = _same_animals(own, raw, place)
    order = np.argsort(animals)
    return replace(
        own,
        detectors=replace(own.detectors, effort=raw.detectors.effort[places]),
        detections=np.column_stack([order[animal], occasion, place]),
        groups=tuple(raw.groups[at] for at in animals) if any(raw.groups) else own.groups,
        # secr ignores deaths when it sums, and the fit is to stay the one that was saved.
        deaths={} if own.summed else own.deaths,
        dates=raw.dates,
        summed=False,
    )


def _same_detectors(own: Session, raw: Session) -> Ints:
    """Where each of the fit's detectors stands in the raw layout. Summing renames them."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    ours, theirs = own.detectors, raw.detectors
    if len(ours.names) != len(theirs.names):
        raise _not_the_same(f"there are {len(theirs.names)} detectors, not {len(ours.names)}", own)
    # Detectors that share a place are told apart by their effort and by what they caught.
    tolerance = _SAME_PLACE * np.ptp(ours.xy, axis=0).max()
    keys = [np.column_stack([s.detectors.xy, 1e-6 * tolerance * _workload(s)]) for s in (own, raw)]
    places = linear_sum_assignment(cdist(*keys))[1]
    gaps = np.hypot(*(ours.xy - theirs.xy[places]).T)
    if gaps.max() > tolerance:
        x, y = ours.xy[gaps.argmax()]
        raise _not_the_same(f"no detector stands at ({x:.10g}, {y:.10g})", own)
    wanted, found = ours._total_effort, theirs._total_effort[places]
    for at in np.flatnonzero(~np.isclose(wanted, found, rtol=1e-3))[:1]:
        name = theirs.names[places[at]]
        raise _not_the_same(f"detector {name} has effort {found[at]:g}, not {wanted[at]:g}", own)
    return places


def _workload(session: Session) -> np.ndarray:
    caught = np.bincount(session.detections[:, 2], minlength=len(session.detectors.names))
    return np.column_stack([session.detectors._total_effort, caught])


def _same_animals(own: Session, raw: Session, places: Ints) -> Ints:
    """Which raw animal each of the fit's is: by name, or else by its totals at the detectors."""
    if len(own.animals) != len(raw.animals):
        raise _not_the_same(f"there are {len(raw.animals)} animals, not {len(own.animals)}", own)
    ours, theirs = _totals(own, own.detections[:, 2]), _totals(raw, places)
    by_name = {name: at for at, name in enumerate(raw.animals)}
    named = [by_name.get(name, -1) for name in own.animals]
    if min(named, default=0) >= 0 and [theirs[at] for at in named] == ours:
        return np.array(named, dtype=np.int64)
    alike = defaultdict(list)
    for at, totals in enumerate(theirs):
        alike[totals].append(at)
    found = []
    for name, totals in zip(own.animals, ours, strict=True):
        if not alike[totals]:
            raise _not_the_same(f"no animal has the detections of the fit's {name}", own)
        found.append(alike[totals].pop(0))
    return np.array(found, dtype=np.int64)


def _totals(session: Session, places: Ints) -> list[tuple[int, ...]]:
    """Each animal's detectors, with a repeat for each detection."""
    ends = session.detections[:, 0].searchsorted(np.arange(1, len(session.animals) + 1))
    return [tuple(sorted(part.tolist())) for part in np.split(places, ends)[:-1]]
