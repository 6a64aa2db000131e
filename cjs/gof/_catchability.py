"""Tests of equal catchability among animals that share their first and last captures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cjs._basics import Floats, Ints
from cjs.gof._association import ENOUGH_ANIMALS
from cjs.gof._tables import chi_squared_test, not_applicable
from cjs.gof._windows import Windows
from scrgroup import HypothesisTest

LESLIE, CAROTHERS, BEYOND_TRAP = "leslie", "carothers", "association beyond trap"
_LESLIE_ANIMALS, _LESLIE_OCCASIONS = 20, 3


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
