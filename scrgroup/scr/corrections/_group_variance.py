"""The covariance of the ordinary estimates where animals have groupmates: V + m times a matrix.

Simulated groups give H^-1 and H^-1 C H^-1. The second, as a share of the first, is then laid on the
fit's own covariance. So the result is the ordinary one for m = 0, and (1 + m) times it for clones.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._types import Floats
from scrgroup.scr._estimates import Count
from scrgroup.scr.corrections._coordinates import Coordinates, power
from scrgroup.scr.trials._of_fit import FittedSession
from scrgroup.scr.trials._score_moments import Moments, Places, scattered_moments, score_moments

_FEWEST_DRAWS = 500
_NO_INFORMATION = 1e-8
_CUT_CELLS = 0.1  # the share of a place that may seem to be beyond the tables, for their coarseness

# From a session, its share of the draws, and the cells of each place whose animals are counted.
_Simulator = Callable[[FittedSession, int, Places], Moments]


class GroupVariance(NamedTuple):
    """What each groupmate adds to the covariance.

    ``correlations`` are those of two groupmates' influences on each estimate and coefficient.
    """

    added: Floats
    correlations: Floats

    @classmethod
    def of(
        cls,
        space: Coordinates,
        cohesion: float,
        same_class: float,
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        """For animals that share a centre."""

        def simulate(session: FittedSession, count: int, places: Places) -> Moments:
            return score_moments(session.tabulated, cohesion, count, rng, same_class, places)

        return cls._from(space, simulate, draws)

    @classmethod
    def of_clusters(
        cls,
        space: Coordinates,
        scatters: Mapping[float, float],
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        """For animals whose centres scatter about a common point, by each SD with its share."""

        def simulate(session: FittedSession, count: int, places: Places) -> Moments:
            given = session.tabulated, session.scatter_kernel(scatters), count, rng, places
            return scattered_moments(*given, fixed=space.fixed)

        return cls._from(space, simulate, draws)

    @classmethod
    def _from(cls, space: Coordinates, simulate: _Simulator, draws: int) -> Self:
        items, size = space.model._items, len(space.ordinary)
        # A place's number and its density have one error.
        counts = {(n.session, count.holds): count for item in items for _, n, count in item.counts}
        moments = _moments(space, simulate, draws, counts)
        own = Moments(*(part[:size, :size] for part in moments))
        added = _laid_on(space.ordinary, own, space.fixed)
        correlations = space.variances(added)
        inverse = _inverse(own.information) if counts else own.information
        columns = {key: size + place for place, key in enumerate(counts)}
        for index, item in enumerate(items):
            if item.counts:
                error = np.zeros(len(moments.shared))
                error[:size] = inverse @ space.count_gradient(item)
                for weight, number, count in item.counts:
                    error[columns[number.session, count.holds]] = weight
                alone, shared = (error @ part @ error for part in moments[:2])
                correlations[index] = shared / alone if alone > 0 else 1
        return cls(added, np.nan_to_num(correlations, nan=1).clip(0, 1))


def _moments(
    space: Coordinates,
    simulate: _Simulator,
    draws: int,
    counts: Mapping[Any, Count],
) -> Moments:
    """In the coordinates, and then for each count."""
    size, total = len(space.ordinary), sum(s.tabulated.expected_seen for s in space.sessions)
    axes, sessions = np.eye(size + len(counts)), np.array([session for session, _ in counts])
    sums = np.zeros((3, *axes.shape))
    # Animals that live beyond the tables are never seen, so their errors are alike.
    counted = list(counts.values())
    expected = np.array([count.expected for count in counted])
    beyond = expected.copy()
    for session in (s for s in space.sessions if s.tabulated.expected_seen > 0.01):
        tabulated, own = session.tabulated, np.flatnonzero(sessions == session.number)
        xy = np.column_stack([values.ravel() for values in tabulated.trials.tiles[:2]])
        places = _places([counted[index] for index in own], xy)
        beyond[own] -= places.inside @ tabulated.weights.ravel()
        for index in own:
            if beyond[index] > _CUT_CELLS * counted[index].expected:
                beyond[index] *= _passes_tables(counted[index], xy, session.spacing)
        count = max(round(draws * tabulated.expected_seen / total), _FEWEST_DRAWS)
        placement = np.vstack([space.placement(session) @ axes[:size], axes[size + own]])
        sums += simulate(session, count, places).placed(placement)
    sums[:2, size:, size:] += np.diag(beyond * (beyond > _CUT_CELLS * expected))
    if (effects := space.model._solution.effects) is not None:
        sums[0, :size, :size] += space.coefficients.T @ effects.prior @ space.coefficients
    return Moments(*sums)


def _places(counts: Sequence[Count], xy: Floats) -> Places:
    inside = np.array([count.holds(xy) for count in counts], np.float64).reshape(-1, len(xy))
    counted = inside.copy()
    for row, count in zip(counted, counts, strict=True):
        row += count.lent.weights(xy) if count.lent else 0
    return Places(inside, counted)


def _passes_tables(count: Count, xy: Floats, spacing: float) -> bool:
    """A small place can lack many of its animals just by how the tables' cells fall."""
    return bool(distances_to(xy, count.xy).max() > 1.5 * spacing)


def _inverse(information: Floats) -> Floats:
    # A coefficient that moves nothing has only rounding error there, of either sign.
    sizes = information.diagonal()
    scale = np.outer(*[np.maximum(sizes, _NO_INFORMATION * sizes.max() + 1e-300) ** -0.5] * 2)
    return power(information * scale, -1, _NO_INFORMATION) * scale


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
