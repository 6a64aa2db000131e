"""Animals that enter one by one, and take a new mate after a death (Draghici 2023, B.1)."""

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs._data import NO_PARTNER
from cjs.engine._simulate import separating
from scrgroup import Cohesion, Groups


def re_paired(
    entries: Ints,
    male: Bools,
    rates: tuple[Floats, Floats],
    cohesions: tuple[Cohesion, Cohesion],
    rng: np.random.Generator,
    newcomers_wait: bool,
    populations: Ints | None = None,
) -> tuple[Bools, Ints, Bools]:
    """Who was seen, with whom, and who was alive, on each occasion.

    ``rates`` and ``cohesions`` are for survival and for recapture, by animal and interval. Mates
    come from the same one of the ``populations``, so many replicates can be drawn at once.
    """
    (phi, p), (survival, recapture) = rates, cohesions
    count, occasions = len(entries), phi.shape[1] + 1
    populations = np.zeros(count, dtype=np.int64) if populations is None else populations
    seen, alive = np.zeros((2, count, occasions), dtype=np.bool_)
    partners = np.full((count, occasions), NO_PARTNER)
    separation = separating(survival, recapture)
    pairs, together = np.zeros((0, 2), dtype=np.int64), np.zeros(0, dtype=np.bool_)
    singles = np.zeros(0, dtype=np.int64)
    for t in range(occasions):
        waits = (entries == t) & (newcomers_wait and t > 0)
        seeking = np.append(singles, np.flatnonzero((entries == t) & ~waits))
        new, singles = _match(seeking, male, populations, rng)
        singles = np.append(singles, np.flatnonzero(waits))
        pairs = np.vstack([pairs, new])
        animals = np.append(pairs, singles)
        groups = Groups(np.repeat([2, 1], [len(pairs), len(singles)]))
        alive[animals, t] = True
        # Mates from before keep the separation that governed their survival.
        flags = separation.draw_together(groups, rng)
        flags[: len(together)] = together
        caught = recapture.draw(p[animals, max(t - 1, 0), None], groups, rng, flags)[:, 0]
        seen[animals, t] = caught | (entries[animals] == t)
        both = pairs[seen[pairs[:, 0], t] & seen[pairs[:, 1], t]]
        partners[both, t] = both[:, ::-1]
        if t < occasions - 1:
            flags = separation.draw_together(groups, rng)
            lived = survival.draw(phi[animals, t, None], groups, rng, flags)[:, 0]
            intact = lived[: pairs.size].reshape(-1, 2).all(axis=1)
            lived[: pairs.size] &= ~intact.repeat(2)
            singles, together, pairs = animals[lived], flags[: len(pairs)][intact], pairs[intact]
    return seen, partners, alive


def _match(
    singles: Ints, male: Bools, populations: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """As many random pairs as can be made, female first, and the animals left over."""
    singles = rng.permutation(singles)
    keys = 2 * populations[singles] + male[singles]
    order = np.argsort(keys, kind="stable")
    singles, keys = singles[order], keys[order]
    counts = np.bincount(keys, minlength=2 * int(populations[-1]) + 2)
    place = np.arange(len(keys)) - (np.cumsum(counts) - counts)[keys]
    mated, is_male = place < counts[keys ^ 1], keys % 2 == 1
    return np.column_stack([singles[mated & ~is_male], singles[mated & is_male]]), singles[~mated]
