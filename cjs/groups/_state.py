"""The arrays of one Markov chain. Kernels cannot allocate, so their work space is here too."""

from typing import NamedTuple

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs.groups._flocks import Flocks
from cjs.groups._priors import Priors

ABSENT = -1
BETA1 = 1
CURRENT, PROPOSED = range(2)
# Places in ``Chain.scalars``, and rows of ``Chain.priors``.
SIGMA_TIME, LOGIT_P, MU_XI, SIGMA_XI, RECRUITMENT = range(5)


class Regression(NamedTuple):
    """Survival given every life. ``theta`` is beta0, beta1, the covariates' and the time effects.

    ``at_risk``, ``died`` and ``lost`` (the share dead) have a current and a proposed version.
    """

    design: Floats
    profile_group: Ints
    at_risk: Floats
    died: Floats
    lost: Floats
    theta: Floats
    prior_mean: Floats
    prior_sd: Floats
    anchor: Floats
    information: Floats
    cholesky: Floats
    vectors: Floats


class Lives(NamedTuple):
    """A place for each animal, and in the js model for each that may have gone unseen.

    ``entry`` and ``final`` are its first and last occasions alive, current and proposed.
    """

    first: Ints
    last: Ints
    removed: Bools
    profile: Ints
    group_places: Ints
    group_profiles: Ints
    on: Bools
    entry: Ints
    final: Ints
    usual_lost: Floats
    predictor: Floats
    survival: Floats
    never: Floats
    work: Floats
    shares: Floats
    existence: Floats
    sizes: Floats
    present: Floats


class Chain(NamedTuple):
    regression: Regression
    lives: Lives
    scalars: Floats
    priors: Floats
    captures: int
    hidden: bool
    augmented: bool


def new_chain(flocks: Flocks, priors: Priors, places: int, rng: np.random.Generator) -> Chain:
    """Starting values are scattered, so that R-hat can tell whether chains have met."""
    augmented, data = flocks.model == "js", flocks.data
    rows = [priors.sigma_time, priors.p, priors.mu_xi, priors.sigma_xi, priors.recruitment]
    scalars = np.array([rng.uniform(0.1, 0.6), *rng.normal(0, 1, 2), rng.uniform(0.1, 0.6)])
    regression = _regression(flocks, priors, rng)
    captures = int(data.seen.sum()) - (0 if augmented else len(data.seen))
    lives = _lives(flocks, places, regression.lost[CURRENT].copy())
    return Chain(
        regression, lives, scalars, np.array(rows), captures, data.kind == "live", augmented
    )


def _regression(flocks: Flocks, priors: Priors, rng: np.random.Generator) -> Regression:
    at_risk, died, lost = (np.array([values, values]) for values in flocks.known_outcomes())
    normals = [priors.beta0, priors.beta1, *[priors.beta] * len(flocks.terms)]
    mean, sd = np.array(normals + [(0.0, 1.0)] * flocks.steps).T.copy()
    size, anchor = len(mean), np.zeros(len(mean))
    anchor[0] = np.log((at_risk.sum() - died.sum() + 2) / (died.sum() + 2))
    theta = anchor + rng.normal(0, 0.3, size)
    design = np.ascontiguousarray(np.insert(flocks.design, BETA1, 0, axis=2))
    work = np.zeros((size, size)), np.zeros((size, size)), np.zeros((6, size))
    return Regression(
        design, flocks.profile_group, at_risk, died, lost, theta, mean, sd, anchor, *work
    )


def _lives(flocks: Flocks, places: int, usual_lost: Floats) -> Lives:
    data, groups, occasions = flocks.data, len(flocks.names), flocks.steps + 1
    seen = np.bincount(flocks.group)
    sizes = np.maximum(seen, places)
    starts = np.append(0, np.cumsum(sizes))
    taken = np.arange(len(flocks.group)) + (starts[:-1] - np.cumsum(seen) + seen)[flocks.group]
    first, last = np.full((2, starts[-1]), ABSENT)
    removed, profile = np.zeros(starts[-1], dtype=np.bool_), np.arange(groups).repeat(sizes)
    first[taken], last[taken], removed[taken] = data.first, data.last, data.lost
    profile[taken] = flocks.profile
    by_profile = (len(flocks.profile_group), occasions)
    return Lives(
        first=first,
        last=last,
        removed=removed,
        profile=profile,
        group_places=starts,
        group_profiles=np.searchsorted(flocks.profile_group, np.arange(groups + 1)),
        on=flocks.on,
        entry=np.array([first, first]),
        final=np.array([last, last]),
        usual_lost=usual_lost,
        predictor=np.zeros(by_profile),
        survival=np.zeros(by_profile),
        never=np.zeros(by_profile),
        work=np.zeros((5, occasions)),
        shares=np.full(occasions, 1 / occasions),
        existence=np.zeros(groups),
        sizes=np.zeros(groups),
        present=np.zeros((groups, occasions)),
    )
