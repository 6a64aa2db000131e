"""How much each groupmate adds to an estimate's variance.

An estimate's error is a sum of animals' influences, phi = gradient' H^-1 score. With m groupmates
its variance is (1 + m r) times that for independent animals, where r is the correlation of two
groupmates' influences: this is V = H^-1 + m H^-1 C H^-1. H and C come from the same
simulated groups, so that much of their error cancels, and r is exactly 1 for clones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.trials._posteriors import animal_scores
from scrgroup.scr.trials._sampler import Families, Sampler
from scrgroup.scr.trials._scatter_kernel import ScatterKernel
from scrgroup.scr.trials._tables import TabulatedSurvey


class Moments(NamedTuple):
    """Over a population, of the scores that ``animal_scores`` gives."""

    information: Floats
    shared: Floats
    fixed_n: Floats  # what both lose when the number of animals is fixed

    def placed(self, matrix: Floats) -> "Moments":
        """For other coefficients; ``matrix`` has a row for each of the present ones."""
        return Moments(*(matrix.T @ part @ matrix for part in self))


class Places(NamedTuple):
    """A row of cells for each number present, which adds a last score.

    That is what an animal's history makes it count for, less 1 if it does live ``inside``. One that
    was seen is ``counted`` so much for living in each cell.
    """

    inside: Floats
    counted: Floats


def score_moments(
    tabulated: TabulatedSurvey,
    cohesion: float,
    draws: int,
    rng: np.random.Generator,
    same_class: float = 0.0,
    places: Places | None = None,
) -> Moments:
    """For two groupmates, which share a centre."""
    families = Sampler(tabulated).families(draws, cohesion, rng, same_class)
    scores = animal_scores(tabulated, families.seen, places.counted if places else None)
    moments = family_moments(tabulated, families, scores)
    if places is None or not len(places.inside):
        return moments
    common = _for_living_there(tabulated, families, scores, _baselines(places.inside, scores))
    return Moments(moments.information + common, moments.shared + common, moments.fixed_n)


def family_moments(tabulated: TabulatedSurvey, families: Families, scores: Floats) -> Moments:
    size, weights, sums = families.size, families.weights, _sums(families, scores)
    own = (scores.T * weights[families.group_of]) @ scores
    shared = ((sums.T * weights) @ sums - own) / (size * max(size - 1, 1))
    mean = weights @ sums / size
    return Moments(own / size, shared, np.outer(mean, mean) / tabulated.weights.sum())


def scattered_moments(
    tabulated: TabulatedSurvey,
    kernel: ScatterKernel,
    draws: int,
    rng: np.random.Generator,
    places: Places,
    *,
    fixed: bool,
) -> Moments:
    """For two animals of one cluster, which are seen independently from their own centres."""
    singles = Sampler(tabulated).singles(draws, rng)
    scores = animal_scores(tabulated, singles.seen, places.counted)
    own = family_moments(tabulated, singles, scores).information
    baselines, animals = _baselines(places.inside, scores), tabulated.weights.ravel()
    own = own + _for_living_there(tabulated, singles, scores, baselines)
    sums, cells, seen = _sums(singles, scores), singles.cells, tabulated.seen.ravel()
    mean = (singles.weights @ sums - animals @ baselines) / animals.sum()
    if fixed:  # it is then the departures from the population's mean that add up
        baselines = baselines + mean
    drawn = (sums - baselines[cells] * seen[cells, None]) * singles.weights[:, None]
    unseen = baselines * (animals * (1 - seen))[:, None]
    by_cell = np.column_stack([np.bincount(cells, column, len(seen)) for column in drawn.T])
    field = kernel.root.T @ (by_cell - unseen)
    shared = field.T @ field - (drawn.T * kernel.with_itself()[cells]) @ drawn
    fixed_n = np.outer(mean, mean) * animals.sum()
    return Moments(own, shared + fixed * fixed_n, fixed_n)


def _sums(families: Families, scores: Floats) -> Floats:
    count = len(families.weights)
    return np.column_stack([np.bincount(families.group_of, s, count) for s in scores.T])


def _baselines(places: Floats, scores: Floats) -> Floats:
    """What an animal in each cell (row) takes from each score, whether or not it is seen."""
    return np.pad(places.T, ((0, 0), (scores.shape[1] - len(places), 0)))


def _for_living_there(
    tabulated: TabulatedSurvey, families: Families, scores: Floats, baselines: Floats
) -> Floats:
    """What they add to both moments. Cells out of reach are seldom drawn, so are summed."""
    seen, drawn = tabulated.seen.ravel(), baselines[families.cells]
    means = _sums(families, scores) / families.size - drawn * seen[families.cells, None] / 2
    half = (means.T * families.weights) @ drawn
    return (baselines.T * (tabulated.weights.ravel() * (1 - seen))) @ baselines - half - half.T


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
