"""Draghici's (2023) conditional estimators of the two correlations, and their bootstrap.

They need constant survival and recapture for each sex. The bootstrap needs thousands of those fits
and none of their variances, so they are made by EM on a few sufficient statistics, many at once.
"""

import math
from typing import NamedTuple

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs._data import NO_PARTNER
from cjs.engine._simulate import re_paired
from cjs.pairs._mates import Mates
from scrgroup import Cohesion
from scrgroup.kernels import kernel

_MOST_STEPS, _TOLERANCE = 20_000, 1e-10
_CERTAIN = 1e-6  # a variance below which an outcome has no correlation to estimate
_BISECTIONS = 45
_CELLS_AT_ONCE = 1_500_000


def rates_by_sex(mates: Mates) -> tuple[Floats, Floats]:
    """Survival and recapture, by population and sex (female first); NaN without recaptures."""
    cell, cells, size = 2 * mates.population + mates.male, 2 * mates.populations, len(mates.on)
    surveys = np.cumsum(mates.on)
    lived, caught, chances = (
        np.bincount(cell, values, cells).astype(np.float64)
        for values in (
            mates.last - mates.first,
            mates.seen.sum(axis=1) - 1,
            surveys[mates.last] - surveys[mates.first],
        )
    )
    tails = np.bincount(cell * size + mates.last, ~mates.lost, cells * size).astype(np.float64)
    phi, p = np.empty((2, cells))
    _maximise(
        lived,
        caught,
        chances,
        tails.reshape(cells, size),
        np.array(mates.on),
        np.empty(size),
        phi,
        p,
    )
    return phi.reshape(-1, 2), p.reshape(-1, 2)


@kernel
def _maximise(
    lived: Floats,
    caught: Floats,
    chances: Floats,
    tails: Floats,
    on: Bools,
    never: Floats,
    phis: Floats,
    ps: Floats,
) -> None:
    for cell in range(len(lived)):
        phi, p = (0.5, 0.5) if caught[cell] else (math.nan, math.nan)
        for _ in range(_MOST_STEPS if caught[cell] else 0):
            never[-1] = 1.0
            for t in range(len(on) - 2, -1, -1):
                never[t] = 1 - phi + phi * (1 - p * on[t + 1]) * never[t + 1]
            survivals, trials, offered, unseen = lived[cell], lived[cell], chances[cell], 0.0
            for t in range(len(on) - 1):
                unseen += tails[cell, t]
                trials += unseen
                unseen *= 1 - (1 - phi) / max(never[t], 1e-300)
                survivals += unseen
                offered += unseen * on[t + 1]
            change = abs(survivals / trials - phi) + abs(caught[cell] / offered - p)
            phi, p = survivals / trials, caught[cell] / offered
            if change < _TOLERANCE:
                break
        phis[cell], ps[cell] = phi, p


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


def bootstrap(
    mates: Mates,
    phi: Floats,
    p: Floats,
    correlations: tuple[float, float],
    replicates: int,
    rng: np.random.Generator,
) -> Conditional:
    """Data sets with as many animals, whose sexes and first captures are drawn from the real ones.

    ``phi`` and ``p`` are by sex, and ``correlations`` are gamma and rho. Newcomers take a mate on
    the occasion of their marking only if some real ones did.
    """
    count, steps = len(mates.male), len(mates.on) - 1
    survival, recapture = (
        Cohesion.resolve({"kind": "pair", "correlation": value}) for value in correlations
    )
    wait = not (mates.partners[np.arange(count), mates.first] != NO_PARTNER)[mates.first > 0].any()
    batch, parts = max(1, _CELLS_AT_ONCE // mates.seen.size), []
    for start in range(0, replicates, batch):
        population = np.arange(min(batch, replicates - start)).repeat(count)
        male = rng.random(len(population)) < mates.male.mean()
        sex, entries = male.astype(np.int64), rng.choice(mates.first, len(population))
        rates = np.broadcast_to(phi[sex, None], (len(sex), steps)), np.outer(p, mates.on[1:])[sex]
        seen, partners, _ = re_paired(
            entries, male, rates, (survival, recapture), rng, wait, population
        )
        lost = np.zeros(len(male), dtype=np.bool_)
        parts.append(conditional_estimates(Mates(seen, partners, male, lost, mates.on, population)))
    return Conditional(*map(np.concatenate, zip(*parts, strict=True)))
