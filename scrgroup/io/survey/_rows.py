"""A survey as rows, for every format that it can be written in."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from scrgroup.io.survey._capture_table import NO_ANIMAL
from scrgroup.io.survey._roles import CAPTURE_ROLES
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import ColumnFinder, Synonyms
from scrgroup.io.tables._reader import Reader
from scrgroup.scr._data import Detectors, Session

_FIELDS = ("session", "animal", "occasion", "detector")


def covariate_names(owners: Iterable[Session | Detectors]) -> list[str]:
    return list(dict.fromkeys(name for owner in owners for name in owner.covariates))


def covariate_values(owner: Session | Detectors, names: list[str], index: int) -> list[object]:
    return [owner.covariates[n][index] if n in owner.covariates else None for n in names]


def capture_fields(sessions: Sequence[Session]) -> list[str]:
    grouped = any(session.groups for session in sessions)
    return [*_FIELDS, *(["group"] if grouped else []), *covariate_names(sessions)]


def capture_comments(sessions: Sequence[Session]) -> list[str]:
    """What keeps an animal with a name such as NA from being read back as none."""
    return Reader.comments_for(name for session in sessions for name in session.animals)


def capture_rows(sessions: Sequence[Session]) -> Iterator[list[object]]:
    """A row for each detection, with a negative occasion for a death."""
    names, grouped = covariate_names(sessions), any(session.groups for session in sessions)
    for session in sessions:
        places = session.detectors.names
        if not session.animals:
            blanks = [None] * (len(names) + 1 if grouped else len(names))
            yield [session.name, NO_ANIMAL, session.detectors.occasions, places[0], *blanks]
        groups = session.groups or (None,) * len(session.animals)
        traits = [
            ([group] if grouped else []) + covariate_values(session, names, animal)
            for animal, group in enumerate(groups)
        ]
        for animal, occasion, place in session.detections.tolist():
            number = (occasion + 1) * (-1 if session.deaths.get(animal) == occasion else 1)
            yield [session.name, session.animals[animal], number, places[place], *traits[animal]]


def share_detectors(sessions: Sequence[Session], *, with_effort: bool = True) -> bool:
    first = sessions[0].detectors
    return all(
        other.names == first.names
        and np.array_equal(other.xy, first.xy)
        and (not with_effort or np.array_equal(other.effort, first.effort))
        and _as_lists(other) == _as_lists(first)
        for other in (session.detectors for session in sessions[1:])
    )


def _as_lists(detectors: Detectors) -> dict[str, list[str]]:
    # As text, because NaN does not equal itself.
    return {name: [*map(str, values)] for name, values in detectors.covariates.items()}


def mistaken_for_roles(
    covariates: Sequence[str], roles: Synonyms, present: Sequence[str] = ()
) -> list[str]:
    """The covariates that a reader would give a role, beside columns named for ``present`` ones."""
    finder = ColumnFinder(None, roles)
    return [
        name
        for name in covariates
        for role in finder.has([name], roles)
        if (role not in present and role not in ("longitude", "latitude"))
        or (role in present and Cell(name).key() in roles[role][0].split())
    ]


def unreadable(sessions: Sequence[Session], detector: str) -> Iterator[str]:
    """Whatever no format could give back unchanged."""
    harmless = ("x", "y", "species", *(() if detector == "count" else ("count",)))
    roles = {role: names for role, names in CAPTURE_ROLES.items() if role not in harmless}
    covariates = [name for name in covariate_names(sessions) if name != "sex"]
    for name in mistaken_for_roles(covariates, roles, present=capture_fields(sessions)):
        yield f"the animal covariate {name!r} would be read back as something else; rename it"
    if detector != "count" and any(session.summed for session in sessions):
        yield "these data are sums over occasions, and a file would give each detection a false one"
    if any(session.overlaid > 1 for session in sessions):
        yield "these data overlay several arrays, and a file would pass them off as one"
    for session in sessions:
        yield from (f"session {session.name}: {problem}" for problem in _unreadable(session))


def _unreadable(session: Session) -> Iterator[str]:
    groups = [group for group in session.groups if group is not None]
    for name in (session.name, *session.animals, *session.detectors.names, *groups):
        if not name or name != name.strip():
            yield f"the name {name!r} is empty, or starts or ends with a space; rename it"
    if NO_ANIMAL in session.animals:
        yield f"an animal is called {NO_ANIMAL}, which marks an empty session; rename it"
    for group in (name for name in groups if Cell(name).is_missing()):
        yield f"a group is called {group!r}, which means no group; rename it"
    seen = set(map(tuple, session.detections[:, :2].tolist())) if session.deaths else set()
    for animal, occasion in session.deaths.items():
        if (animal, occasion) not in seen:
            yield f"{session.animals[animal]} died on an occasion when it was not detected"
