"""The parametric bootstrap of the conditional estimators: simulate, refit and estimate again."""

import numpy as np

from cjs._basics import Floats
from cjs._data import NO_PARTNER
from cjs.engine._re_pairing import re_paired
from cjs.pairs._conditional import Conditional, conditional_estimates
from cjs.pairs._mates import Mates
from scrgroup import Cohesion

_CELLS_AT_ONCE = 1_500_000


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
