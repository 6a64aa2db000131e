"""Groupmates and cohesion from pairs of unlabelled histories, and a test of independence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Session
from scrgroup.scr._grouped._pairs import Coupling, Pairs, couple
from scrgroup.scr._grouped._sampling import Sampler
from scrgroup.scr._grouped._trials import Arena

_COHESION_GRID = (0.0, 0.3, 0.6, 0.85, 1.0)
# The test takes the best of a few alternatives, so that each simulated survey is cheap.
_TEST_COHESIONS = (0.0, 0.4, 0.8)
_TEST_GROUPMATES = (0.5, 2.0, 8.0)
_ENOUGH_EXCEEDANCES = 10
_ANIMALS_AT_ONCE = 1500


class Fitted(NamedTuple):
    """``log_odds`` are those that each of the nearby pairs are groupmates, by session."""

    gain: float
    groupmates: float
    cohesion: float
    log_odds: list[Floats]
    information: float = 0.0  # the criterion's curvature in groupmates


@dataclass(frozen=True, eq=False)
class _Survey:
    arena: Arena
    pairs: Pairs
    animals: int

    def share(self, coupling: Coupling) -> float:
        """Pairs of groupmates for each unrelated pair, if animals have one groupmate each."""
        return coupling.pairs_seen / self.arena.expected_seen**2

    @property
    def pair_count(self) -> float:
        return self.animals * (self.animals - 1) / 2


class Association:
    """The criterion is the sum over pairs of log((1 + m ratio) / (1 + m share))."""

    def __init__(self, arenas: Sequence[Arena], sessions: Sequence[Session]) -> None:
        self.sessions = [
            index for index, session in enumerate(sessions) if len(session.animals) > 1
        ]
        self._surveys = []
        for index in self.sessions:
            arena, count = arenas[index], len(sessions[index].animals)
            records = arena.trials.observed(sessions[index].detections, count)
            self._surveys.append(_Survey(arena, Pairs(arena, records), count))

    @property
    def pairs(self) -> list[Ints]:
        return [survey.pairs.animals for survey in self._surveys]

    def fit(self) -> Fitted:
        from scipy.optimize import minimize_scalar

        if not self._surveys:
            return Fitted(0.0, 0.0, 0.0, [])
        tried = [self.at(cohesion) for cohesion in _COHESION_GRID]
        best = int(np.argmax([fitted.gain for fitted in tried]))

        def loss(cohesion: float) -> float:
            tried.append(self.at(cohesion))
            return -tried[-1].gain

        if tried[best].gain > 0:
            bounds = _COHESION_GRID[max(best - 1, 0)], _COHESION_GRID[min(best + 1, len(tried) - 1)]
            minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.01})
        return max(tried, key=lambda fitted: fitted.gain)

    def at(self, cohesion: float) -> Fitted:
        """The best number of groupmates for this cohesion."""
        from scipy.optimize import brentq

        couplings = [couple(survey.arena, cohesion) for survey in self._surveys]
        logs = [s.pairs.log_ratios(c) for s, c in zip(self._surveys, couplings, strict=True)]
        shares = np.array([s.share(c) for s, c in zip(self._surveys, couplings, strict=True)])
        counts = np.array([survey.pair_count for survey in self._surveys])
        inverses = np.exp(-np.concatenate(logs).clip(-300, 300))

        def slope(groupmates: float) -> float:
            return (1 / (groupmates + inverses)).sum() - counts @ (
                shares / (1 + groupmates * shares)
            )

        # No animal can expect more groupmates among those seen than there are other animals.
        most = max(
            (s.animals - 1) / (s.arena.expected_seen * share)
            for s, share in zip(self._surveys, shares, strict=True)
        )
        if slope(1e-6) <= 0:
            return Fitted(0.0, 0.0, cohesion, [np.full(len(part), -np.inf) for part in logs])
        groupmates = most if slope(most) >= 0 else brentq(slope, 1e-6, most, rtol=1e-5)
        log_odds = [part + math.log(groupmates) for part in logs]
        gain = sum(np.logaddexp(0, part).sum() for part in log_odds) - counts @ np.log1p(
            groupmates * shares
        )
        information = (slope(groupmates) - slope(1.001 * groupmates)) / (0.001 * groupmates)
        return Fitted(float(gain), float(groupmates), float(cohesion), log_odds, float(information))

    def test(self, simulations: int, rng: np.random.Generator) -> tuple[float, float]:
        """The statistic, and its p-value among surveys of as many independent animals.

        Simulation stops once ten exceed the statistic, with Besag and Clifford's (1991) p-value.
        """
        couplings = [
            [couple(s.arena, cohesion) for cohesion in _TEST_COHESIONS] for s in self._surveys
        ]
        samplers = [Sampler(survey.arena) for survey in self._surveys]
        parts = list(zip(self._surveys, couplings, samplers, strict=True))
        observed = float(sum(_gains(s, s.pairs, c, 1) for s, c, _ in parts).max())  # type: ignore[union-attr]
        batch = int(np.clip(_ANIMALS_AT_ONCE // max(s.animals for s in self._surveys), 1, 25))
        exceeds: list[bool] = []
        while len(exceeds) < simulations and sum(exceeds) < _ENOUGH_EXCEEDANCES:
            size = min(batch, simulations - len(exceeds))
            gains = [
                _gains(s, Pairs(s.arena, draw.solitary(s.animals * size, rng), size), c, size)
                for s, c, draw in parts
            ]
            exceeds += (np.sum(gains, axis=0).max(axis=0) >= observed).tolist()
        if sum(exceeds) < _ENOUGH_EXCEEDANCES:
            return observed, (1 + sum(exceeds)) / (1 + simulations)
        used = int(np.flatnonzero(exceeds)[_ENOUGH_EXCEEDANCES - 1]) + 1
        return observed, _ENOUGH_EXCEEDANCES / used


def _gains(survey: _Survey, pairs: Pairs, couplings: Sequence[Coupling], count: int) -> Floats:
    """The criterion under each alternative (rows) in each of several surveys."""
    rows, owners = [], pairs.surveys
    for coupling in couplings:
        ratios = np.exp(pairs.log_ratios(coupling).clip(-300, 300))
        for groupmates in _TEST_GROUPMATES:
            expected = survey.pair_count * math.log1p(groupmates * survey.share(coupling))
            rows.append(np.bincount(owners, np.log1p(groupmates * ratios), count) - expected)
    return np.array(rows)
