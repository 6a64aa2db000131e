"""The covariance of the ordinary estimates where animals have groupmates: V + m times a matrix.

Simulated groups give H^-1 and H^-1 C H^-1. The second, as a share of the first, is then laid on the
fit's own covariance. So the result is the ordinary one for m = 0, and (1 + m) times it for clones.
"""

from collections.abc import Sequence

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr._estimates import inverse_effective_areas
from scrgroup.scr.corrections._fitted_model import FittedModel
from scrgroup.scr.trials._of_fit import FittedSession
from scrgroup.scr.trials._score_moments import Moments, correlations, score_moments

_FEWEST_DRAWS = 500
_NO_INFORMATION = 1e-8


class GroupVariance:
    """``correlations`` are those of two groupmates' influences on each estimate and coefficient.

    A conditional fit has further coordinates: the errors in the logs of its Horvitz-Thompson sums.
    """

    def __init__(
        self,
        model: FittedModel,
        sessions: Sequence[FittedSession],
        cohesion: float,
        same_class: float,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        self._size, fixed = len(model.covariance), model._options.distribution == "fixed"
        ends = self._size + np.cumsum([s.placement.shape[1] - self._size for s in sessions])
        self._axes = np.eye(ends[-1])
        self._sums = {
            s.number: self._axes[end - (s.placement.shape[1] - self._size) : end]
            for s, end in zip(sessions, ends, strict=True)
        }
        moments = self._moments(model, sessions, cohesion, same_class, draws, rng)
        self._ordinary = self._ordinary_covariance(model, sessions, fixed)
        self._per_groupmate = _laid_on(self._ordinary, moments, fixed)

        gradients = np.array([item.gradient for item in model._items]) @ self._axes[: self._size]
        sets = {session.number: session.sets for session in sessions}
        for gradient, item in zip(gradients, model._items, strict=True):
            if item.shares is not None:
                gradient += np.bincount(sets[item.session], item.shares) @ self._sums[item.session]
        own, shared = (
            ((gradients @ matrix) * gradients).sum(axis=1)
            for matrix in (self._ordinary, self._per_groupmate)
        )
        self.correlations = np.divide(shared, own, out=np.ones(len(own)), where=own > 0).clip(0, 1)
        # The number present takes the same moments, without the variance of the number itself.
        present = np.array([model._takes_n_as_fixed(item) and not fixed for item in model._items])
        if present.any():
            self.correlations[present] = correlations([moments], gradients[present], fixed=True)

    def covariance(self, groupmates: float) -> Floats:
        """Of the likelihood's coefficients."""
        return (self._ordinary + groupmates * self._per_groupmate)[: self._size, : self._size]

    def _moments(
        self,
        model: FittedModel,
        sessions: Sequence[FittedSession],
        cohesion: float,
        same_class: float,
        draws: int,
        rng: np.random.Generator,
    ) -> Moments:
        total, own = sum(s.tabulated.expected_seen for s in sessions), self._axes[: self._size]
        parts = [
            score_moments(
                s.tabulated,
                cohesion,
                max(round(draws * s.tabulated.expected_seen / total), _FEWEST_DRAWS),
                rng,
                same_class,
            ).placed(s.placement @ np.vstack([own, self._sums[s.number]]))
            for s in sessions
            if s.tabulated.expected_seen > 0.01
        ]
        information, shared, fixed_n = np.sum(np.array(parts), axis=0)
        if (effects := model._solution.effects) is not None:
            information += own.T @ effects.prior @ own
        return Moments(information, shared, fixed_n)

    def _ordinary_covariance(
        self, model: FittedModel, sessions: Sequence[FittedSession], fixed: bool
    ) -> Floats:
        solution, own = model._solution, self._axes[: self._size]
        covariance = own.T @ model.covariance @ own
        for session in sessions if solution.conditional else ():
            terms, axes = (
                inverse_effective_areas(solution, session.number)[0],
                self._sums[session.number],
            )
            variances = np.bincount(session.sets, terms**2) / np.bincount(session.sets, terms) ** 2
            animals = terms.sum() * solution.masks[session.number].area
            covariance += axes.T @ (np.diag(variances) - fixed / animals) @ axes
        return covariance


def _laid_on(ordinary: Floats, moments: Moments, fixed: bool) -> Floats:
    """What each groupmate adds to this covariance. It does not depend on the coordinates."""
    root = _power(ordinary, 0.5, 0.0)
    information, shared, fixed_n = moments.placed(root)
    inverse = _power(information, -1, _NO_INFORMATION)
    own, shared = (inverse @ (part - fixed * fixed_n) @ inverse for part in (information, shared))
    scale = _power(own, -0.5, _NO_INFORMATION)
    # Where the simulation holds no information, groupmates are taken as clones.
    shares, axes = np.linalg.eigh(scale @ (shared - own) @ scale + np.eye(len(own)))
    return root @ (axes * shares.clip(0, 1)) @ axes.T @ root


def _power(matrix: Floats, power: float, least: float) -> Floats:
    """Of a symmetric matrix, in the directions in which it is above ``least``."""
    values, axes = np.linalg.eigh(matrix)
    kept = values > least
    return (axes[:, kept] * values[kept] ** power) @ axes[:, kept].T
