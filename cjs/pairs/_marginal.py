"""Constant survival and recapture for each sex, in many data sets at once.

A bootstrap needs thousands of these fits and none of their variances. The model has a few
sufficient statistics, on which EM takes microseconds.
"""

import math

import numpy as np

from cjs._basics import Bools, Floats
from cjs.pairs._mates import Mates
from scrgroup.kernels import kernel

_MOST_STEPS, _TOLERANCE = 20_000, 1e-10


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
