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
from scrgroup.scr.trials._tables import TabulatedSurvey


class Moments(NamedTuple):
    """Over a population, of the scores that ``animal_scores`` gives."""

    information: Floats
    shared: Floats
    fixed_n: Floats  # what both lose when the number of animals is fixed

    def placed(self, matrix: Floats) -> "Moments":
        """For other coefficients; ``matrix`` has a row for each of the present ones."""
        return Moments(*(matrix.T @ part @ matrix for part in self))


def score_moments(
    tabulated: TabulatedSurvey,
    cohesion: float,
    draws: int,
    rng: np.random.Generator,
    same_class: float = 0.0,
) -> Moments:
    families = Sampler(tabulated).families(draws, cohesion, rng, same_class)
    return family_moments(tabulated, families, animal_scores(tabulated, families.seen))


def family_moments(tabulated: TabulatedSurvey, families: Families, scores: Floats) -> Moments:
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
