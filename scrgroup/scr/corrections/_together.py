"""A test of whether animals travel together: pairs of them at one detector on one occasion.

Both of its null hypotheses keep every animal's count at every detector, so neither shared ranges
nor uneven detectors can pass for company. One shifts each animal's whole history in time, and so
allows for visits that come in bouts. The other exchanges occasions between detections, and so
allows for days that are good for all. Both must be rejected.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr._data import Session

_SWAPS_EACH = 3  # for each detection, between two counts


class Company(NamedTuple):
    pairs: int
    expected: float
    p_value: float


def company(
    sessions: Sequence[Session], simulations: int, rng: np.random.Generator
) -> Company | None:
    """None where no session says when its animals were detected."""
    timed = [
        s for s in sessions if not s.summed and s.detectors.occasions > 1 and len(s.animals) > 1
    ]
    if not timed:
        return None
    observed, nulls = 0, np.zeros((2, simulations), np.int64)
    for session in timed:
        rows = np.unique(session.detections, axis=0)
        observed += _pairs(rows[:, 2] * session.detectors.occasions + rows[:, 1])
        effort = session.detectors.effort
        nulls += (
            _shifted(rows, effort, simulations, rng),
            _exchanged(rows, effort, simulations, rng),
        )
    p_value = (1 + (nulls >= observed).sum(axis=1).max()) / (1 + simulations)
    return Company(observed, float(nulls.mean(axis=1).max()), float(p_value))


def _pairs(trials: Ints) -> int:
    present = np.bincount(trials)
    return int(present @ (present - 1)) // 2


def _shifted(rows: Ints, effort: Floats, simulations: int, rng: np.random.Generator) -> Ints:
    """Each history goes round the occasions on which each detector was on."""
    animal, occasion, place = rows.T
    on = effort > 0
    rank, length = (on.cumsum(axis=1) - 1)[place, occasion], on.sum(axis=1)[place]
    shifts = rng.integers(1 << 30, size=(simulations, animal.max() + 1))
    return np.array([_pairs(place * on.shape[1] + (rank + own[animal]) % length) for own in shifts])


def _exchanged(rows: Ints, effort: Floats, simulations: int, rng: np.random.Generator) -> Ints:
    """By a Markov chain that keeps each occasion's total, and follows the effort."""
    animal, occasion, place = rows.T.copy()
    visit = np.unique(animal * len(effort) + place, return_inverse=True)[1]
    seen = np.zeros((visit.max() + 1, effort.shape[1]), np.bool_)
    seen[visit, occasion] = True
    counts = []
    for _ in range(simulations + 2):  # the first two only leave the real occasions behind
        _swap(visit, place, occasion, effort, seen, rng.random((_SWAPS_EACH * len(rows), 3)))
        counts.append(_pairs(place * effort.shape[1] + occasion))
    return np.array(counts[2:])


@kernel
def _swap(
    visit: Ints, place: Ints, occasion: Ints, effort: Floats, seen: Bools, numbers: Floats
) -> None:
    for step in range(len(numbers)):
        i, j = int(numbers[step, 0] * len(visit)), int(numbers[step, 1] * len(visit))
        mine, theirs = occasion[i], occasion[j]
        before = effort[place[i], mine] * effort[place[j], theirs]
        after = effort[place[i], theirs] * effort[place[j], mine]
        if numbers[step, 2] * before < after and not (
            seen[visit[i], theirs] or seen[visit[j], mine]
        ):
            seen[visit[i], mine] = seen[visit[j], theirs] = False
            seen[visit[i], theirs] = seen[visit[j], mine] = True
            occasion[i], occasion[j] = theirs, mine
