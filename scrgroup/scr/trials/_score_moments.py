"""How much each groupmate adds to an estimate's variance.

An estimate's error is a sum of animals' influences, phi = gradient' H^-1 score. With m groupmates
its variance is (1 + m r) times that for independent animals, where r is the correlation of two
groupmates' influences: this is V = H^-1 + m H^-1 C H^-1, one estimate at a time. H and C come from
the same simulated groups, so that much of their error cancels, and r is exactly 1 for clones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.trials._posteriors import posteriors
from scrgroup.scr.trials._tables import Records, TabulatedSurvey


class Families(NamedTuple):
    """Simulated groups of one size: the members that were seen, and each group's weight.

    A weighted sum over groups, of a mean over their members, estimates a sum over the population.
    """

    records: Records
    group_of: Ints
    weights: Floats
    size: int


class Sampler:
    """A trial's count is Poisson, so a history is a Poisson number of events among trials."""

    def __init__(self, tabulated: TabulatedSurvey) -> None:
        self._tabulated = tabulated
        trials = tabulated.trials
        self._order = trials.slots.tiles.argsort(kind="stable")
        self._widths = np.bincount(trials.slots.tiles, minlength=len(trials.tiles.x))
        self._firsts = self._widths.cumsum() - self._widths
        rates = (tabulated.tables.hazards * trials.slot_repeats[:, None])[self._order]
        # Cell by cell, each tile's slots lie side by side in one running total.
        by_cell = [part.T.ravel() for part in np.split(rates, self._firsts[1:])]
        self._totals = np.concatenate([[0.0], *by_cell]).cumsum()

    def solitary(self, count: int, rng: np.random.Generator) -> Records:
        """So many independent animals that were each seen at least once."""
        tabulated = self._tabulated
        chances = (tabulated.weights * tabulated.seen).ravel()
        cells = rng.choice(chances.size, count, p=chances / chances.sum())
        exposure = tabulated.tables.exposure.ravel()[cells]
        # After a first event, at a time given that there is one, the rest are Poisson.
        first = -np.log1p(rng.random(count) * np.expm1(-exposure))
        keys, counts = self._events(cells, 1 + rng.poisson(np.maximum(exposure - first, 0)), rng)
        return tabulated.trials.records(*np.divmod(keys, tabulated.trials.count), counts, count)

    def families(self, seen: int, cohesion: float, rng: np.random.Generator) -> Families:
        """Groups with a shared draw of this strength, until about so many members are seen."""
        tabulated, trials = self._tabulated, self._tabulated.trials
        # Pairs within a large group are nearly independent, unless members copy its draw.
        size = int(np.clip(2 / max(cohesion**2, 1e-9), 2, 24))
        cells, weights = self._centres(seen / size, rng)
        exposure = tabulated.tables.exposure.ravel()[cells]
        own, own_counts = self._events(cells.repeat(size), rng.poisson(exposure.repeat(size)), rng)
        common, common_counts = self._events(cells, rng.poisson(exposure), rng)
        group, trial = np.divmod(common, trials.count)
        copies = ((group * size + np.arange(size)[:, None]) * trials.count + trial).ravel()
        keys = np.concatenate([own, copies])
        distinct, which = np.unique(keys, return_inverse=True)
        copying = (rng.random(len(distinct)) < cohesion)[which]
        kept = np.flatnonzero(copying == (np.arange(len(keys)) >= len(own)))
        kept = kept[which[kept].argsort()]
        counts = np.concatenate([own_counts, np.tile(common_counts, size)])[kept]
        members, trial = np.divmod(keys[kept], trials.count)
        members, owners = np.unique(members, return_inverse=True)
        return Families(
            trials.records(owners, trial, counts, len(members)), members // size, weights, size
        )

    def _centres(self, seen: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A systematic sample of cells, in order of their chance of being seen and favouring it."""
        chance, weights = self._tabulated.seen.ravel(), self._tabulated.weights.ravel()
        order = chance.argsort(kind="stable")
        totals = (weights * np.sqrt(chance))[order].cumsum()
        count = int(np.ceil(seen * totals[-1] / (weights @ chance**1.5)))
        cells = order[totals.searchsorted((np.arange(count) + rng.random()) * totals[-1] / count)]
        return cells, totals[-1] / count / np.sqrt(chance[cells])

    def _events(self, cells: Ints, events: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Sorted keys of (individual, trial), and the count in each."""
        owner, trial = self._scatter(cells, events, rng)
        keys, counts = np.unique(owner * self._tabulated.trials.count + trial, return_counts=True)
        return keys, np.ones_like(counts) if self._tabulated.detector.binary else counts

    def _scatter(self, cells: Ints, events: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The individual and the trial of each event."""
        trials = self._tabulated.trials
        owner = np.repeat(np.arange(len(cells)), events)
        tile, lane = np.divmod(cells[owner], TILE)
        width = self._widths[tile]
        start = self._firsts[tile] * TILE + lane * width
        low, high = self._totals[start], self._totals[start + width]
        found = self._totals.searchsorted(low + rng.random(len(owner)) * (high - low), side="right")
        type_ = trials.slot_types[
            self._order[self._firsts[tile] + (found - 1 - start).clip(0, width - 1)]
        ]
        return owner, trials.firsts[type_] + rng.integers(trials.repeats[type_])


class Moments(NamedTuple):
    """Over a population, of scores by the curve's parameters, density's covariates and its log."""

    information: Floats
    shared: Floats
    fixed_n: Floats  # what both lose when the number of animals is fixed

    def placed(self, matrix: Floats) -> "Moments":
        """For other coefficients; ``matrix`` has a row for each of the present ones."""
        return Moments(*(matrix.T @ part @ matrix for part in self))


def score_moments(
    tabulated: TabulatedSurvey, cohesion: float, draws: int, rng: np.random.Generator
) -> Moments:
    families = Sampler(tabulated).families(draws, cohesion, rng)
    return family_moments(
        tabulated, families, posteriors(tabulated, families.records, scored=True).scores
    )


def family_moments(tabulated: TabulatedSurvey, families: Families, scores: Floats) -> Moments:
    scores = np.column_stack([scores, np.ones(len(scores))])
    size, weights = families.size, families.weights
    sums = np.column_stack([np.bincount(families.group_of, s, len(weights)) for s in scores.T])
    own = (scores.T * weights[families.group_of]) @ scores
    shared = ((sums.T * weights) @ sums - own) / (size * (size - 1))
    mean = weights @ sums / size
    return Moments(own / size, shared, np.outer(mean, mean) / tabulated.weights.sum())


def correlations(parts: Sequence[Moments], gradients: Floats, *, fixed: bool) -> Floats:
    """r for each estimate, given as a row of its gradient by the coefficients."""
    information, shared, fixed_n = np.sum(np.array(parts), axis=0)
    scale = 1 / np.sqrt(information.diagonal() + 1e-300)
    directions = (
        (gradients * scale) @ np.linalg.pinv(information * np.outer(scale, scale), 1e-10) * scale
    )

    def variances(matrix: Floats) -> Floats:
        return ((directions @ (matrix - fixed * fixed_n)) * directions).sum(axis=1)

    own = variances(information)
    return np.divide(variances(shared), own, out=np.ones(len(own)), where=own > 0).clip(0, 1)
