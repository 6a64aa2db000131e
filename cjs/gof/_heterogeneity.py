"""Tests of whether some animals are easier to catch than others.

Jeyam et al.'s (2018) asks whether animals that were often seen earlier are often seen later too.
The others compare animals that share their first and last captures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from cjs._basics import Floats, Ints
from cjs._data import Histories
from cjs.gof._tables import chi_squared_test, not_applicable
from scrgroup import HypothesisTest

ASSOCIATION = "association"
ENOUGH_ANIMALS = 30
_LEAST_OCCASIONS = 2  # on each side of the split
_CELLS_AT_ONCE = 1_000_000
LESLIE, CAROTHERS, BEYOND_TRAP = "leslie", "carothers", "association beyond trap"
_LESLIE_ANIMALS, _LESLIE_OCCASIONS = 20, 3


@dataclass(frozen=True, eq=False)
class Windows:
    """An animal's first and last captures only show that it was alive, so they are left out.

    In a ``closed`` population it is there on every occasion, unless it was removed.
    """

    data: Histories
    closed: bool = False

    @cached_property
    def start(self) -> Ints:
        return np.zeros_like(self.data.first) if self.closed else self.data.first + 1

    @cached_property
    def stop(self) -> Ints:
        """One past the window's last occasion."""
        data = self.data
        return np.where(data.lost, data.last, data.seen.shape[1]) if self.closed else data.last

    def captures(self, rows: Ints, start: Ints, stop: Ints) -> Ints:
        """How often each of these animals was seen from its ``start`` to before its ``stop``."""
        return self._running[rows, stop] - self._running[rows, start]

    @cached_property
    def _running(self) -> Ints:
        rows, columns = self.data.seen.shape
        running = np.zeros((rows, columns + 1), dtype=np.int64)
        np.cumsum(self.data.seen, axis=1, out=running[:, 1:])
        return running


class Encounters(NamedTuple):
    """For the rows that can be used: captures, and chances of capture, before and after a split."""

    rows: Ints
    previous: Ints
    previous_chances: Ints
    future: Ints
    future_chances: Ints


def encounters(windows: Windows, occasion: int | None = None) -> Encounters:
    """Split after ``occasion`` (from 0), or after the middle of each animal's own window."""
    start, stop = windows.start, windows.stop
    # The middle is floor((first + last) / 2), so an odd occasion over counts as a previous one.
    split = (start + stop + 1) // 2 if occasion is None else np.full_like(start, occasion + 1)
    # A closed study misses the animals with no capture on either side. Keeping those first seen
    # after the split would then make the two sides look negatively associated.
    usable = (np.minimum(split - start, stop - split) >= _LEAST_OCCASIONS) & (
        windows.data.first < split
    )
    rows = np.flatnonzero(usable)
    start, split, stop = start[rows], split[rows], stop[rows]
    previous, future = windows.captures(rows, start, split), windows.captures(rows, split, stop)
    return Encounters(rows, previous, split - start, future, stop - split)


@dataclass(frozen=True, eq=False)
class Ranks:
    """Animals by their share of ``previous`` occasions seen (rows) and of ``future`` ones."""

    previous: Floats
    future: Floats
    counts: Ints

    @classmethod
    def of(cls, windows: Windows, occasion: int | None = None) -> "Ranks":
        found = encounters(windows, occasion)
        previous, row = np.unique(found.previous / found.previous_chances, return_inverse=True)
        future, column = np.unique(found.future / found.future_chances, return_inverse=True)
        counts = np.zeros((len(previous), len(future)), dtype=np.int64)
        np.add.at(counts, (row, column), windows.data.counts[found.rows])
        return cls(previous, future, counts)

    @cached_property
    def animals(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def _agreement(self) -> Floats:
        return _agreement(self.counts)

    @cached_property
    def score(self) -> float:
        """Concordant less discordant pairs."""
        return float((self.counts * self._agreement).sum()) / 2

    @property
    def untied(self) -> float:
        """Concordant plus discordant pairs."""
        counts = self.counts.astype(np.float64)
        tied = (counts.sum(0) ** 2).sum() + (counts.sum(1) ** 2).sum() - (counts**2).sum()
        return float(self.animals**2 - tied) / 2

    @property
    def variance(self) -> float:
        """Brown and Benedetti's variance of the score when there is no association."""
        mean = 2 * self.score / max(self.animals, 1)
        return float((self.counts * (self._agreement - mean) ** 2).sum())

    def permuted_scores(self, count: int, rng: np.random.Generator) -> Floats:
        """Shuffling futures among animals is drawing tables with these margins."""
        from scipy.stats import random_table

        tables = random_table(self.counts.sum(axis=1), self.counts.sum(axis=0))
        step = max(1, _CELLS_AT_ONCE // self.counts.size)
        sizes = (min(step, count - done) for done in range(0, count, step))
        drawn = (tables.rvs(size, random_state=rng) for size in sizes)
        return np.concatenate([(t * _agreement(t)).sum(axis=(1, 2)) / 2 for t in drawn])


def _agreement(counts: Ints) -> Floats:
    """For an animal in each cell, the others that are concordant with it less the discordant."""
    rows, columns = (np.arange(size) for size in counts.shape[-2:])
    return (
        np.sign(rows[:, None] - rows)
        @ counts.astype(np.float64)
        @ np.sign(columns - columns[:, None])
    )


@dataclass(frozen=True)
class Permuting:
    """So many permutations stand in where animals are few, or ``always``. With 0, none do."""

    count: int
    rng: np.random.Generator
    always: bool = False


@dataclass(frozen=True, eq=False)
class Association:
    """One test. Animals are compared within each of the ``ranks``, and the scores are added."""

    test: HypothesisTest
    method: str
    ranks: Sequence[Ranks]
    occasion: str = ""

    @property
    def animals(self) -> int:
        return sum(table.animals for table in self.ranks)

    @property
    def gamma(self) -> float:
        untied = sum(table.untied for table in self.ranks)
        return sum(table.score for table in self.ranks) / untied if untied else math.nan

    def to_dict(self) -> dict[str, Any]:
        tables = [
            {"previous": t.previous, "future": t.future, "counts": t.counts} for t in self.ranks
        ]
        facts = {"animals": self.animals, "gamma": self.gamma, "method": self.method}
        return {"test": self.test.test, **facts, "tables": tables}


def association(ranks: Sequence[Ranks], permuting: Permuting, occasion: str = "") -> Association:
    """The one-sided test of Goodman and Kruskal's gamma, with a z as its statistic."""
    name = f"{ASSOCIATION} at {occasion}" if occasion else ASSOCIATION
    useful = [table for table in ranks if min(table.counts.shape) > 1]
    score, variance = sum(t.score for t in useful), sum(t.variance for t in useful)
    if variance > 0 and sum(t.animals for t in useful) >= ENOUGH_ANIMALS and not permuting.always:
        method, p_value = "normal", float(ndtr(-score / math.sqrt(variance)))
    elif useful and permuting.count:
        scores = np.sum([t.permuted_scores(permuting.count, permuting.rng) for t in useful], axis=0)
        method, p_value = "permutation", (1 + int((scores >= score).sum())) / (1 + len(scores))
        # The formula's variance vanishes when, for one, every pair is concordant.
        variance = variance or float(np.mean(np.append(scores, score) ** 2)) or 1.0
    else:
        return Association(not_applicable(name), "none", ranks, occasion)
    z = score / math.sqrt(variance)
    test = HypothesisTest(test=name, statistic=z, p_value=p_value)
    return Association(test, method, ranks, occasion)


class Block(NamedTuple):
    """Cochran's Q between animals marked together, on the ``occasions`` that they share."""

    first: str
    animals: int
    occasions: int
    statistic: float

    @property
    def suits_leslie(self) -> bool:
        return self.animals >= _LESLIE_ANIMALS and self.occasions >= _LESLIE_OCCASIONS


class Covariance(NamedTuple):
    """A sum of cross-products within blocks, and its variance over permutations within them."""

    total: float
    variance: float
    animals: int


def blocks(windows: Windows) -> list[Block]:
    """Those with at least two occasions, and animals that differ on one of them.

    Closed windows start after marking too: animals never seen are missing from the data, which
    would hide the spread in whole histories.
    """
    data, size = windows.data, windows.data.seen.shape[1]
    rows = np.flatnonzero(windows.stop - data.first > 2)
    start, stop, counts = data.first[rows] + 1, windows.stop[rows], data.counts[rows]
    keys, block = np.unique(start * (size + 1) + stop, return_inverse=True)
    starts, stops = np.divmod(keys, size + 1)
    captures = windows.captures(rows, start, stop)
    animals, total, squares = (np.bincount(block, counts * captures**power) for power in range(3))
    seen = data.seen[rows]
    by_occasion = np.array([np.bincount(block, counts * column) for column in seen.T]).T
    inner = (starts[:, None] <= np.arange(size)) & (np.arange(size) < stops[:, None])
    spread = (by_occasion * (animals[:, None] - by_occasion) * inner).sum(axis=1)
    between = (animals - 1) * (animals * squares - total**2)
    return [
        Block(
            data.occasions[starts[b] - 1],
            int(animals[b]),
            int(stops[b] - starts[b]),
            float(between[b] / spread[b]),
        )
        for b in np.flatnonzero(spread)
    ]


def cochran_test(name: str, chosen: Sequence[Block]) -> HypothesisTest:
    df = sum(block.animals - 1 for block in chosen)
    return chi_squared_test(name, math.fsum(block.statistic for block in chosen), df)


def covariance_beyond_trap(windows: Windows) -> Covariance:
    """Captures before and after the middle occasion, among animals alike on that occasion.

    If capture depends only on time and on the previous occasion, the middle occasion says all
    that the past can say about the future. What is left is lasting difference between animals.
    """
    data, size = windows.data, windows.data.seen.shape[1]
    rows = np.flatnonzero(windows.stop - data.first > 3)
    start, stop, counts = data.first[rows] + 1, windows.stop[rows], data.counts[rows]
    middle = (start + stop - 1) // 2
    key = (start * (size + 1) + stop) * 2 + data.seen[rows, middle]
    block = np.unique(key, return_inverse=True)[1]
    animals = np.bincount(block, counts)

    def centred(captures: Ints) -> Floats:
        return captures - (np.bincount(block, counts * captures) / animals)[block]

    before = centred(windows.captures(rows, start, middle))
    after = centred(windows.captures(rows, middle + 1, stop))
    spreads = np.bincount(block, counts * before**2) * np.bincount(block, counts * after**2)
    varied = spreads > 0
    variance = (spreads[varied] / (animals[varied] - 1)).sum()
    return Covariance(float(counts @ (before * after)), float(variance), int(animals[varied].sum()))


def beyond_trap_test(parts: Sequence[Covariance]) -> HypothesisTest:
    if sum(part.animals for part in parts) < ENOUGH_ANIMALS:
        return not_applicable(BEYOND_TRAP)
    z = sum(part.total for part in parts) / math.sqrt(sum(part.variance for part in parts))
    return HypothesisTest(test=BEYOND_TRAP, statistic=z, p_value=float(ndtr(-z)))
