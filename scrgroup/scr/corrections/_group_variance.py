"""The covariance of the ordinary estimates where animals have groupmates: V + m times a matrix.

Simulated groups give H^-1 and H^-1 C H^-1. The second, as a share of the first, is then laid on the
fit's own covariance. So the result is the ordinary one for m = 0, and (1 + m) times it for clones.
"""

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.corrections._coordinates import Coordinates, power
from scrgroup.scr.trials._score_moments import Moments, correlations, score_moments

_FEWEST_DRAWS = 500
_NO_INFORMATION = 1e-8


class GroupVariance:
    """``correlations`` are those of two groupmates' influences on each estimate and coefficient."""

    def __init__(
        self,
        space: Coordinates,
        cohesion: float,
        same_class: float,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        model, moments = space.model, _moments(space, cohesion, same_class, draws, rng)
        self._ordinary = space.ordinary
        self._per_groupmate = _laid_on(space.ordinary, moments, space.fixed)
        self.correlations = space.variances(self._per_groupmate).clip(0, 1)
        # The number present takes the same moments, without the variance of the number itself.
        present = np.array([model._takes_n_as_fixed(item) for item in model._items])
        if present.any() and not space.fixed:
            self.correlations[present] = correlations(
                [moments], space.gradients[present], fixed=True
            )

    def covariance(self, groupmates: float) -> Floats:
        return self._ordinary + groupmates * self._per_groupmate


def _moments(
    space: Coordinates, cohesion: float, same_class: float, draws: int, rng: np.random.Generator
) -> Moments:
    total = sum(session.tabulated.expected_seen for session in space.sessions)
    parts = [
        score_moments(
            session.tabulated,
            cohesion,
            max(round(draws * session.tabulated.expected_seen / total), _FEWEST_DRAWS),
            rng,
            same_class,
        ).placed(space.placement(session))
        for session in space.sessions
        if session.tabulated.expected_seen > 0.01
    ]
    information, shared, fixed_n = np.sum(np.array(parts), axis=0)
    if (effects := space.model._solution.effects) is not None:
        information += space.coefficients.T @ effects.prior @ space.coefficients
    return Moments(information, shared, fixed_n)


def _laid_on(ordinary: Floats, moments: Moments, fixed: bool) -> Floats:
    """What each groupmate adds to this covariance. It does not depend on the coordinates."""
    root = power(ordinary, 0.5)
    information, shared, fixed_n = moments.placed(root)
    inverse = power(information, -1, _NO_INFORMATION)
    own, shared = (inverse @ (part - fixed * fixed_n) @ inverse for part in (information, shared))
    scale = power(own, -0.5, _NO_INFORMATION)
    # Where the simulation holds no information, groupmates are taken as clones.
    shares, axes = np.linalg.eigh(scale @ (shared - own) @ scale + np.eye(len(own)))
    return root @ (axes * shares.clip(0, 1)) @ axes.T @ root
