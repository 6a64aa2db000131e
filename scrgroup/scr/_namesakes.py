"""Whether a name means one animal, or one group, in several sessions. Their places tell."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr.observation._detection import squared_distances

# Namesakes are unrelated if most lie this many sigmas apart, and no nearer than strangers: over
# this share of the others are then nearer, where a half would be expected.
_FAR_APART, _NO_NEARER = 2.5, 0.3
_ELSEWHERE = 10  # sigmas between the nearest of two sessions
_ENOUGH_NAMES, _MOST_COMPARED = 10, 500


class Identities(NamedTuple):
    """``numbers`` has one for each of a session's animals, the same for the same unit.

    ``reused`` names each two sessions that have the same names for unrelated units.
    """

    numbers: list[Ints]
    reused: list[tuple[str, str]]

    @property
    def repeated(self) -> int:
        """The number of units that were seen in several sessions."""
        each_once = np.concatenate([np.unique(part) for part in self.numbers])
        return int((np.bincount(each_once) > 1).sum())


def same_animals(data: SpatialData) -> Identities:
    return _identities(data, [session.animals for session in data.sessions])


def same_groups(data: SpatialData) -> Identities:
    """An animal without a label is a group of its own.

    A group with a new label is the one from which most of its known animals came, if that one has
    not kept its own.
    """
    labels = [
        [
            (name,) if label is None else label
            for name, label in zip(s.animals, s.groups or [None] * len(s.animals), strict=True)
        ]
        for s in data.sessions
    ]
    groups = _identities(data, labels)
    met: set[int] = set()
    last_group: dict[int, int] = {}
    renamed: dict[int, int] = {}
    for own, animals in zip(groups.numbers, same_animals(data).numbers, strict=True):
        present = {renamed.get(group, group) for group in own.tolist()}
        pairs = list(zip(own.tolist(), animals.tolist(), strict=True))
        moves = Counter((g, last_group[a]) for g, a in pairs if a in last_group and g not in met)
        for (group, earlier), _ in moves.most_common():
            if group not in renamed and earlier not in present:
                renamed[group] = earlier
                present.add(earlier)
        met.update(own.tolist())
        own[:] = [renamed.get(group, group) for group, _ in pairs]
        last_group.update(zip(animals.tolist(), own.tolist(), strict=True))
    kept = np.unique(np.concatenate(groups.numbers))
    return groups._replace(numbers=[kept.searchsorted(own) for own in groups.numbers])


def _identities(data: SpatialData, names: Sequence[Sequence[Hashable]]) -> Identities:
    units = [dict.fromkeys(own, -1) for own in names]
    count, reused = itertools.count(), []
    for later, own in enumerate(units):
        for earlier in reversed(range(later)):
            if not (shared := [name for name in own if name in units[earlier]]):
                continue
            pair = [data.sessions[earlier], data.sessions[later]]
            if _are_unrelated(data, pair, [names[earlier], names[later]], shared):
                reused.append((pair[0].name, pair[1].name))
            else:
                own.update({name: units[earlier][name] for name in shared if own[name] < 0})
        own.update({name: next(count) for name, number in own.items() if number < 0})
    numbers = [np.array([u[n] for n in own], np.int64) for u, own in zip(units, names, strict=True)]
    return Identities(numbers, sorted(reused))


def _are_unrelated(
    data: SpatialData,
    pair: Sequence[Session],
    names: Sequence[Sequence[Hashable]],
    shared: Sequence[Hashable],
) -> bool:
    before, after = (_places(session, own) for session, own in zip(pair, names, strict=True))
    shared = shared[:: math.ceil(len(shared) / _MOST_COMPARED)]
    first, second = (np.array([places[name] for name in shared]) for places in (before, after))
    own = ((first - second) ** 2).sum(axis=1)
    others = squared_distances(first, np.array(list(after.values())))
    nearer = (others < own[:, None] * (1 - 1e-9)).sum(axis=1) / max(len(after) - 1, 1)
    # A move between two detections has a mean square of four times sigma squared.
    variance = np.mean(np.concatenate([[0.0], *(s.moves for s in data.sessions)]) ** 2) / 4
    if others.min() > _ELSEWHERE**2 * variance:
        return True
    # A few that have moved far are no evidence, unless the names run through nearly everyone.
    telling = len(shared) >= min(_ENOUGH_NAMES, 0.9 * min(len(before), len(after)))
    return bool(
        telling and np.median(own) > _FAR_APART**2 * variance and nearer.mean() > _NO_NEARER
    )


def _places(session: Session, names: Sequence[Hashable]) -> dict[Hashable, Floats]:
    """The mean place of each unit's detections."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    unit = np.array([numbers[name] for name in names])[session.detections[:, 0]]
    xy = session.detectors.xy[session.detections[:, 2]]
    means = np.column_stack([np.bincount(unit, v) for v in xy.T]) / np.bincount(unit)[:, None]
    return dict(zip(numbers, means, strict=True))


def assumed_of_names(
    identities: Identities, correction: str, unit: str
) -> tuple[list[str], list[str]]:
    """The notes and the warnings."""
    notes, warnings = [], []
    if repeated := identities.repeated:
        notes.append(
            f"{correction}: a name is taken to mean the same {unit} in every session. {repeated} "
            "were seen in more than one, which makes a change better known, and a density that is "
            "pooled over the sessions less so."
        )
    if identities.reused:
        pairs = [" and ".join(pair) for pair in identities.reused]
        more = f", and {len(pairs) - 3} more pairs" if len(pairs) > 3 else ""
        warnings.append(
            f"Sessions {'; '.join(pairs[:3])}{more} have {unit}s of the same names in unrelated "
            f"places, so those are taken as different {unit}s. If some were the same under other "
            "names, a change is better known than it seems here, and a pooled density less so."
        )
    return notes, warnings
