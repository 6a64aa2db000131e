"""The exact likelihood of labelled groups, which are a Poisson process thinned to those seen.

Its coefficients are a and b of detection, an angle whose sine is the cohesion, log D, the root of
the mean size less one and, for the negative binomial, the root of one over its shape. Sines and
squares turn each natural bound into an ordinary point, where a maximum can simply lie.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link
from scrgroup.scr._detection import DetectionFunction
from scrgroup.scr._grouped._group_tables import GroupRecords, Hazards, size_tables
from scrgroup.scr._grouped._trials import Trials

A, B, ANGLE, LOG_D, ROOT_EXCESS, ROOT_DISPERSION = range(6)
LARGEST_GROUP = 600
_TAIL = 1e-7


class Sighted(NamedTuple):
    trials: Trials
    records: GroupRecords


def log_size_chances(point: Floats, sizes: int) -> Floats:
    """For sizes from 1: 1 + negative binomial, which is 1 + Poisson without dispersion."""
    mean, extra = point[ROOT_EXCESS] ** 2, np.arange(sizes)
    dispersion = max(point[ROOT_DISPERSION] ** 2, 1e-12) if len(point) > ROOT_DISPERSION else 1e-12
    rising = np.append(0, np.log1p(dispersion * extra[:-1]).cumsum())
    decay = math.log1p(dispersion * mean)
    return rising + xlogy(extra, mean) - gammaln(extra + 1) - (extra + 1 / dispersion) * decay


class GroupLikelihood:
    def __init__(
        self, sessions: Sequence[Sighted], function: DetectionFunction, binary: bool
    ) -> None:
        self.sessions, self.function, self.binary = sessions, function, binary
        self.most_seen = max(int(s.records.seen.max(initial=1)) for s in sessions)
        self._sizes = 0
        self._hazards: dict[tuple[float, ...], list[Hazards]] = {}
        self._tables: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def prepare(self, point: Floats) -> bool:
        """Choose the sizes to sum over near a point. False if they would be too many."""
        left = 1 - np.exp(log_size_chances(point, LARGEST_GROUP)).cumsum()
        if not left[-1] < 1e-4 or max(abs(point[A]), abs(point[B])) > 40:
            return False
        usual = int((left > _TAIL).sum()) + 1
        # A group of which many were seen may be larger than any that the distribution expects.
        self._sizes = max(usual, self.most_seen + min(usual, 4 + usual // 2))
        self._hazards.clear()
        self._tables.clear()
        return True

    def __call__(self, point: Floats) -> float:
        log_chances, seen = self._tables_at(point)
        log_sizes = log_size_chances(point, self._sizes)
        log_groups = point[LOG_D] - math.log1p(point[ROOT_EXCESS] ** 2)
        terms = log_chances + log_sizes
        top = terms.max(axis=1)
        if not np.isfinite(top).all():
            return -math.inf
        total = (top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) + log_groups).sum()
        return float(total - math.exp(min(log_groups, 300)) * (np.exp(log_sizes) @ seen))

    def _tables_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Kept, since a step in density or group size leaves them as they are."""
        detection, key = tuple(point[:ANGLE]), tuple(point[:LOG_D])
        if detection not in self._hazards:
            values = self.function, from_link(point[A], self.function.link), math.exp(point[B])
            self._hazards[detection] = [
                Hazards(s.trials, s.trials.hazards(*values)) for s in self.sessions
            ]
        if key not in self._tables:
            cohesion, sizes = abs(math.sin(point[ANGLE])), np.arange(1, self._sizes + 1)
            parts = [
                size_tables(hazards, session.records, self.binary, cohesion, self._sizes)
                for hazards, session in zip(self._hazards[detection], self.sessions, strict=True)
            ]
            seen = np.concatenate([session.records.seen for session in self.sessions])[:, None]
            ways = gammaln(sizes + 1) - gammaln(np.maximum(sizes - seen + 1, 0))
            self._tables[key] = (
                np.concatenate([p[0] for p in parts]) + ways,
                np.sum([p[1] for p in parts], axis=0),
            )
        return self._tables[key]
