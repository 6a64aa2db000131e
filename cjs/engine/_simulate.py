"""Lives and captures of animals in permanent groups."""

from typing import NamedTuple

import numpy as np

from cjs._basics import Bools, Floats, Ints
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
