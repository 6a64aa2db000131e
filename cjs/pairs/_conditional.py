"""Draghici's (2023) conditional estimators of the recapture and survival correlations."""

from typing import NamedTuple

import numpy as np

from cjs._basics import Floats, Ints
from cjs.pairs._marginal import rates_by_sex
from cjs.pairs._mates import Mates

_CERTAIN = 1e-6  # a variance below which an outcome has no correlation to estimate
_BISECTIONS = 45


class Conditional(NamedTuple):
    """Each has a row for each population. ``joint`` counts neither, male, female and both seen."""

    phi: Floats
    p: Floats
    joint: Ints
    trials: Ints
    successes: Ints
    rho: Floats
    gamma: Floats


def conditional_estimates(mates: Mates) -> Conditional:
    phi, p = rates_by_sex(mates)
    joint, (trials, successes) = _joint_counts(mates), _reunions(mates)
    with np.errstate(divide="ignore", invalid="ignore"):
        both_seen = _most_likely(joint, p)
        informed = joint.any(axis=1)
        # Where one sex is always seen, the chance of seeing both needs no correlation.
        known = informed | ((p * (1 - p)).min(axis=1) < _CERTAIN)
        both_live = np.clip(successes / trials / np.where(known, both_seen, np.nan), *_range(phi))
        rho = _correlation(np.where(informed, both_seen, np.nan), p)
        return Conditional(phi, p, joint, trials, successes, rho, _correlation(both_live, phi))


def _joint_counts(mates: Mates) -> Ints:
    """Over the occasions after a pair was first seen, and before either was last seen."""
    (female, male, start), occasion = mates.bonds, np.arange(len(mates.on))
    bond, when = np.nonzero(
        (start[:, None] < occasion) & (occasion < mates.ends[:, None]) & mates.on
    )
    female, male = female[bond], male[bond]
    cells = 4 * mates.population[female] + 2 * mates.seen[female, when] + mates.seen[male, when]
    return np.bincount(cells, minlength=4 * mates.populations).reshape(-1, 4)


def _reunions(mates: Mates) -> tuple[Ints, Ints]:
    """A trial is a pair released together, and a success that pair on the next occasion."""
    female, male, occasion = mates.sightings
    kept = np.append(mates.on[1:], False)[occasion]
    for animal in (female, male):
        kept &= ~(mates.lost[animal] & (mates.last[animal] == occasion))
    female, male, occasion = female[kept], male[kept], occasion[kept]
    population, again = mates.population[female], mates.partners[female, occasion + 1] == male
    size = mates.populations
    return np.bincount(population, minlength=size), np.bincount(population[again], minlength=size)


def _range(rates: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest chance that both succeed."""
    return np.maximum(rates.sum(axis=1) - 1, 0), rates.min(axis=1)


def _most_likely(joint: Ints, p: Floats) -> Floats:
    """The chance that both are seen. Its log-likelihood is concave, so bisect on the slope."""
    low, high = _range(p)
    offsets = np.column_stack([1 - p.sum(axis=1), -p[:, 1], -p[:, 0], 0 * low])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rising = np.nansum(joint / (offsets + middle[:, None]), axis=1) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return (low + high) / 2


def _correlation(both: Floats, rates: Floats) -> Floats:
    variances = rates * (1 - rates)
    correlation = (both - rates.prod(axis=1)) / np.sqrt(variances.prod(axis=1))
    return np.where(variances.min(axis=1) > _CERTAIN, correlation.clip(-1, 1), np.nan)
