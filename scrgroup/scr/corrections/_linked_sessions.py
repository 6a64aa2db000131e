"""The covariance between sessions that have animals, and so groups, in common.

With each animal's influence e, and the chance w that two are one animal or groupmates, the variance
is the sum of w e e'. That sum is too rough to use as it stands. It gives only the correlations
between sessions, which are laid on a covariance that took the sessions as independent.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._namesakes import Identities
from scrgroup.scr.corrections._coordinates import power

# Of the covariance, added to both sums. It speaks in directions that a few groups leave empty.
_STEADYING = 0.02


class Kin(NamedTuple):
    """The chance that each of some pairs are groupmates. Animals are numbered over all sessions."""

    pairs: Ints = np.empty((0, 2), np.int64)
    chances: Floats = np.empty(0)


class Links:
    """Two animals of different sessions are kin so far as both are kin to one that was in both."""

    def __init__(self, identities: Identities, kin: Kin) -> None:
        from scipy.sparse import csr_array, identity

        sizes = [len(part) for part in identities.numbers]
        self._identities, count = identities, sum(sizes)
        half = csr_array((kin.chances, tuple(kin.pairs.T)), shape=(count, count))
        self._within: Any = csr_array(half + half.T + identity(count))
        self._rows = np.split(np.arange(count), np.cumsum(sizes)[:-1])

    def sums(self, influences: Floats) -> tuple[Floats, Floats]:
        """Of w e e', within sessions and between them."""
        between = np.zeros((influences.shape[1],) * 2)
        sessions = zip(self._identities.numbers, self._rows, strict=True)
        for (numbers, rows), (other_numbers, other_rows) in itertools.combinations(sessions, 2):
            _, one, other = np.intersect1d(numbers, other_numbers, return_indices=True)
            if len(one):
                one, other = rows[one], other_rows[other]
                first, second = self._through(one), self._through(other)
                between += (first @ influences).T @ (second @ influences)
                # An animal is itself for certain, whatever its kin suggest.
                doubt = 1 - np.asarray(first[:, one].multiply(second[:, other]).sum(axis=0)).ravel()
                between += (influences[one].T * doubt) @ influences[other]
        return influences.T @ (self._within @ influences), between + between.T

    def _through(self, shared: Ints) -> Any:
        """For each shared animal (row), its kin; each counts once, however many it is kin to."""
        kin = self._within[shared]
        return kin.multiply(np.maximum(np.asarray(kin.sum(axis=0)).ravel(), 1) ** -0.5).tocsr()

    def laid_on(self, covariance: Floats, influences: Floats) -> Floats:
        root, steadying = power(covariance, 0.5), _STEADYING * np.eye(len(covariance))
        least = 1e-12 * np.abs(covariance).max()
        within, between = self.sums(influences @ power(covariance, -0.5, least))
        scale = power(power(within, 1) + steadying, -0.5)
        # Sessions can be at most perfectly correlated, either way.
        values, axes = np.linalg.eigh(np.eye(len(scale)) + scale @ between @ scale)
        return root @ (axes * values.clip(_STEADYING, len(self._rows))) @ axes.T @ root

    @property
    def units(self) -> float:
        """The number of equal, independent groups that the animals of all sessions amount to."""
        numbers = np.concatenate(self._identities.numbers)
        once = 1 / np.bincount(numbers)[numbers]
        return float(once.sum() ** 2 / sum(part.item() for part in self.sums(once[:, None])))
