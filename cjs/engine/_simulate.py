"""Lives and captures of animals in permanent groups, or in pairs that form again after a death."""

from typing import NamedTuple

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs._data import NO_PARTNER
from scrgroup import Cohesion, Groups


class Bond(NamedTuple):
    """A cohesion within these groups, and whether each is together in each step."""

    cohesion: Cohesion
    groups: Groups
    together: Bools

    def draw(self, chances: Floats, rng: np.random.Generator, steps: slice = slice(None)) -> Bools:
        return self.cohesion.draw(chances, self.groups, rng, self.together[:, steps])


def separating(survival: Cohesion, recapture: Cohesion) -> Cohesion:
    """One separation governs both survival and the recapture after it, whichever declares it."""
    return min(survival, recapture, key=lambda cohesion: cohesion.togetherness)


def bonds(
    survival: Cohesion,
    recapture: Cohesion,
    groups: Groups,
    occasions: int,
    rng: np.random.Generator,
) -> tuple[Bond, Bond]:
    """For the intervals, and for the occasions from the first."""
    separation, together = (
        separating(survival, recapture),
        np.ones((len(groups.sizes), occasions), dtype=np.bool_),
    )
    if separation.togetherness < 1:
        every = Groups(np.tile(groups.sizes, occasions))
        together = separation.draw_together(every, rng).reshape(-1, occasions)
    return Bond(survival, groups, together[:, 1:]), Bond(recapture, groups, together)


def lives(
    entries: Ints, survival: Floats, bond: Bond, rng: np.random.Generator, beta1: float = 0.0
) -> Bools:
    """Who is present and alive on each occasion.

    Outcomes are drawn for the dead too and then ignored, which leaves the living their own joint
    distribution. ``beta1`` is the effect on the logit of the share of the group already dead.
    """
    steps, group = survival.shape[1], bond.groups.index
    entered = entries[:, None] <= np.arange(steps + 1)
    living = np.ones(entered.shape, dtype=np.bool_)
    if not beta1:
        spared = bond.draw(survival, rng) | ~entered[:, :-1]
        np.logical_and.accumulate(spared, axis=1, out=living[:, 1:])
        return entered & living
    for t in range(steps):
        members = np.maximum(np.bincount(group, entered[:, t]), 1)
        lost = (np.bincount(group, ~living[:, t]) / members)[group]
        chances = shifted(survival[:, t], beta1 * lost)[:, None]
        spared = bond.draw(chances, rng, slice(t, t + 1))[:, 0] | ~entered[:, t]
        living[:, t + 1] = living[:, t] & spared
    return entered & living


def captures(
    alive: Bools,
    marked: Bools,
    chances: Floats,
    bond: Bond,
    rng: np.random.Generator,
    after_capture: Floats | None = None,
) -> Bools:
    """Who is caught on each occasion. Those ``marked`` then are caught for certain."""
    if after_capture is None:
        return (bond.draw(chances, rng) & alive) | marked
    seen = marked.copy()
    for t in range(alive.shape[1]):
        own = np.where(seen[:, t - 1] & (t > 0), after_capture[:, t], chances[:, t])
        seen[:, t] |= bond.draw(own[:, None], rng, slice(t, t + 1))[:, 0] & alive[:, t]
    return seen


def shifted(chances: Floats, logits: Floats) -> Floats:
    odds = chances * np.exp(logits)
    return odds / (odds + (1 - chances))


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
