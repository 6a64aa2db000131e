"""Groupmates and cohesion, estimated from all pairs of histories, and a test of independence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.inference._line_search import peak_among, root_between
from scrgroup.scr.corrections._pair_ratios import Coupling, Pairs, couple
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.trials._of_fit import FittedSession, tabulate_fit
from scrgroup.scr.trials._posteriors import Centres
from scrgroup.scr.trials._sampler import Sampler
from scrgroup.scr.trials._tables import TabulatedSurvey

_COHESION_GRID = (0.0, 0.3, 0.6, 0.85, 1.0)
_COHESION_TOLERANCE = 0.01
_SAME_CLASS_GRID = (0.0, 0.25, 0.5, 0.75, 1.0)
# The test takes the best of a few alternatives, so that each simulated survey is cheap.
_TEST_COHESIONS = (0.0, 0.4, 0.8)
_TEST_GROUPMATES = (0.5, 2.0, 8.0)
# A pool of four surveys loses next to no power. A vast survey has power to spare, and takes two.
_POOLED_SURVEYS, _POOLED_PAIRS = 4, 2_000_000
_CHOICES_AT_ONCE = 100_000
_TIED = 1e-3


class Criterion(NamedTuple):
    """The sum over pairs of log((1 + m ratio) / (1 + m share)), as a function of groupmates m.

    ``ratios`` are those of the nearby pairs, and the rest is by session.
    """

    ratios: Floats
    shares: Floats  # pairs of groupmates for each unrelated pair, if animals have one each
    pair_counts: Floats

    def __call__(self, groupmates: float) -> float:
        expected = self.pair_counts @ np.log1p(groupmates * self.shares)
        return float(np.log1p(groupmates * self.ratios).sum() - expected)

    def slope(self, groupmates: float) -> float:
        found, expected = self._slopes(groupmates)
        return found - expected

    def shortfall(self, groupmates: float) -> float:
        """It is 0 where the slope is, and nearly a straight line."""
        found, expected = self._slopes(groupmates)
        return expected / found - 1

    def _slopes(self, groupmates: float) -> tuple[float, float]:
        expected = self.pair_counts @ (self.shares / (1 + groupmates * self.shares))
        return float((self.ratios / (1 + groupmates * self.ratios)).sum()), float(expected)


class Fitted(NamedTuple):
    """``same_class`` is the chance that two groupmates have their class from one draw."""

    gain: float
    groupmates: float
    cohesion: float
    same_class: float
    criterion: Criterion

    @property
    def chances(self) -> Floats:
        """That each of the nearby pairs are groupmates."""
        odds = self.groupmates * self.criterion.ratios
        return odds / (1 + odds)

    @property
    def information(self) -> float:
        """The criterion's curvature in groupmates."""
        slope, groupmates = self.criterion.slope, self.groupmates
        return (slope(groupmates) - slope(1.001 * groupmates)) / (0.001 * groupmates)


@dataclass(frozen=True, eq=False)
class _Survey:
    session: FittedSession
    pairs: Pairs

    @property
    def tabulated(self) -> TabulatedSurvey:
        return self.session.tabulated

    @property
    def animals(self) -> int:
        return self.session.seen.animals

    def share(self, coupling: Coupling, same_class: float = 0.0) -> float:
        return float(coupling.pairs_seen.at(same_class)) / self.tabulated.expected_seen**2

    @property
    def pair_count(self) -> float:
        return self.animals * (self.animals - 1) / 2


def association_of(solution: Solution, sessions: Sequence[FittedSession] = ()) -> "Association":
    """``sessions`` are the solution's, if they have been tabulated.

    Effects of detectors would take up the signs of groups, so the fit without them is used.
    """
    if solution.without_effects is not None:
        return Association(tabulate_fit(solution.without_effects))
    return Association(sessions or tabulate_fit(solution))


class Association:
    """``tried`` keeps the best grouping for each cohesion that has been looked at."""

    def __init__(self, sessions: Sequence[FittedSession]) -> None:
        self._surveys = [
            _Survey(s, Pairs(s.tabulated, s.seen)) for s in sessions if s.seen.animals > 1
        ]
        self.sessions = [survey.session.number for survey in self._surveys]
        self.sizes = np.array([survey.animals for survey in self._surveys], np.int64)
        self.tried: list[Fitted] = []

    @cached_property
    def pairs(self) -> Ints:
        """The nearby pairs, with the animals of those sessions numbered end to end."""
        firsts = self.sizes.cumsum() - self.sizes
        parts = (s.pairs.animals + first for s, first in zip(self._surveys, firsts, strict=True))
        return np.concatenate([np.empty((0, 2), np.int64), *parts])

    @property
    def centres(self) -> list[tuple[FittedSession, Centres]]:
        return [(survey.session, survey.pairs.centres) for survey in self._surveys]

    def fit(self) -> Fitted:
        if not self._surveys:
            return Fitted(0.0, 0.0, 0.0, 0.0, Criterion(*np.empty((3, 0))))
        gains = {cohesion: self.at(cohesion).gain for cohesion in _COHESION_GRID}
        if max(gains.values()) > 0:
            peak_among(lambda cohesion: self.at(cohesion).gain, gains, _COHESION_TOLERANCE)
        return max(self.tried, key=lambda fitted: fitted.gain)

    def at(self, cohesion: float) -> Fitted:
        """The best grouping for this cohesion."""
        parts = [(survey, couple(survey.tabulated, cohesion)) for survey in self._surveys]
        ratios = [survey.pairs.ratios(coupling) for survey, coupling in parts]
        counts = np.array([survey.pair_count for survey in self._surveys])
        has_classes = any(s.tabulated.trials.variant_count > 1 for s in self._surveys)
        found = []
        for same_class in _SAME_CLASS_GRID if has_classes else (0.0,):
            criterion = Criterion(
                np.concatenate([part.at(same_class) for part in ratios]),
                np.array([survey.share(coupling, same_class) for survey, coupling in parts]),
                counts,
            )
            groupmates = self._best_groupmates(criterion)
            gain = criterion(groupmates)
            found.append(Fitted(gain, groupmates, float(cohesion), same_class, criterion))
        self.tried.append(max(found, key=lambda fitted: fitted.gain))
        return self.tried[-1]

    def _best_groupmates(self, criterion: Criterion) -> float:
        if criterion.slope(1e-6) <= 0:
            return 0.0
        # No animal can expect more groupmates among those seen than there are other animals.
        most = max(
            (s.animals - 1) / (s.tabulated.expected_seen * share)
            for s, share in zip(self._surveys, criterion.shares.tolist(), strict=True)
        )
        if criterion.slope(most) >= 0:
            return most
        return root_between(criterion.shortfall, 1e-6, most, rtol=1e-5)

    def test(self, simulations: int, rng: np.random.Generator) -> list[tuple[float, float]]:
        """The statistic and p-value for any dependence, and then for shared centres alone.

        The real animals are pooled with independent ones that are simulated from the fit. Under
        the null, any sample of the pool is as likely a survey as the real one. So the pool's pairs
        are worked out once, and serve every sample.
        """
        copies = int(np.clip((_POOLED_PAIRS / (1 + len(self.pairs))) ** 0.5, 2, _POOLED_SURVEYS))
        gains = np.sum([_gains(s, copies, simulations, rng) for s in self._surveys], axis=0)
        statistics = gains.max(axis=0), gains[: len(_TEST_GROUPMATES)].max(axis=0)
        return [(float(row[0]), float(np.mean(row >= row[0] - _TIED))) for row in statistics]


def _gains(survey: _Survey, copies: int, samples: int, rng: np.random.Generator) -> Floats:
    """The criterion under each alternative (rows), for the real animals and then each sample."""
    tabulated, count = survey.tabulated, survey.animals
    others = Sampler(tabulated, apart=True).solitary((copies - 1) * count, rng)
    pairs = Pairs(tabulated, pool := survey.session.seen.joined(others))
    members = np.tile(np.arange(pool.animals) < count, (1 + samples, 1))
    rng.permuted(members[1:], axis=1, out=members[1:])
    members, mates = members.T.copy(), np.array(_TEST_GROUPMATES)[:, None]
    couplings = [couple(tabulated, cohesion) for cohesion in _TEST_COHESIONS]
    ratios = np.array([pairs.ratios(coupling).apart for coupling in couplings])
    shares = np.array([survey.share(coupling) for coupling in couplings])
    gains = np.zeros((len(shares) * len(mates), 1 + samples))
    gains -= survey.pair_count * np.log1p(shares[:, None, None] * mates).reshape(-1, 1)
    step = max(_CHOICES_AT_ONCE // (1 + samples), 1)
    for start in range(0, len(pairs.animals), step):
        one, other = pairs.animals[start : start + step].T
        terms = np.log(1 + ratios[:, None, start : start + step] * mates).reshape(len(gains), -1)
        both = members.take(one, axis=0) & members.take(other, axis=0)
        gains += terms.astype(np.float32) @ both.astype(np.float32)
    return gains
