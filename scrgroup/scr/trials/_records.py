"""Detection histories over trials: what each animal showed, and what it had learnt by then."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr._data import Session
from scrgroup.scr.trials._trials import Trials

DEAD = -1


class Records(NamedTuple):
    """A history is an animal as one variant. History h has the spells ``starts[h]:starts[h + 1]``.

    A *spell* is one trial with detections, or a run of a type's trials without any in which the
    animal is not naive. It begins at ``trials``, and its layer may be DEAD.
    """

    starts: Ints
    trials: Ints
    types: Ints
    counts: Floats
    lengths: Ints
    layers: Ints
    animals: Ints  # this and the rest are by history
    variants: Ints
    anchors: Ints  # a type in which it was seen


class Captures(NamedTuple):
    """Each history's detections in order of time. ``firsts`` are those in a new place."""

    starts: Ints
    occasions: Ints
    places: Ints
    firsts: Bools
    ends: Ints  # the number of occasions for which each history lasts


@dataclass(frozen=True, eq=False)
class Sightings:
    """Rows of an animal, a trial and a count, sorted in that order. Every animal has one.

    ``possible`` has the variants that each animal may be, and ``ends`` how long it lived.
    """

    design: Trials
    owners: Ints
    trials: Ints
    counts: Ints
    animals: int
    possible: Bools | None = None
    ends: Ints | None = None

    @classmethod
    def of(cls, session: Session, design: Trials, possible: Bools | None = None) -> Self:
        animal, occasion, place = session.detections.T
        keys = animal * design.count + design.index[place, occasion]
        keys, counts = np.unique(keys, return_counts=True)
        count, last = len(session.animals), session.detectors.occasions - 1
        ends = np.array([session.deaths.get(i, last) + 1 for i in range(count)], np.int64)
        owners, trials = np.divmod(keys, design.count)
        return cls(
            design, owners, trials, counts, count, possible, ends if session.deaths else None
        )

    def totals(self) -> Self:
        """With each animal's counts summed over the trials of a type, and put on the first."""
        design = self.design
        keys = self.owners * design.count + design.firsts[design.type_of[self.trials]]
        keys, which = np.unique(keys, return_inverse=True)
        owners, trials = np.divmod(keys, design.count)
        counts = np.bincount(which, self.counts, len(keys)).astype(np.int64)
        return replace(self, owners=owners, trials=trials, counts=counts)

    def joined(self, others: Self) -> Self:
        """With further animals of the same trials after these."""
        shifted = replace(others, owners=others.owners + self.animals)
        parts: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(shifted, name)])
            for name in ("owners", "trials", "counts", "possible", "ends")
            if getattr(self, name) is not None
        }
        return replace(self, animals=self.animals + others.animals, **parts)

    def distinct(self) -> tuple[Self, Ints]:
        """One of each set of animals that have the same probabilities, and which is each one's.

        Unless the order of events matters, those follow from its total in each type of trial.
        """
        design = self.design
        timed = design.competing or design.layers > design.variant_count or self.ends is not None
        if timed or not self.animals:
            return self, np.arange(self.animals)
        # Sums of random 64-bit numbers, which overflow harmlessly, tell the totals apart.
        marks = np.random.PCG64(0).random_raw(len(design.firsts) + design.variant_count)
        marks = marks.view(np.int64)
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        keys = np.add.reduceat(marks[design.type_of[self.trials]] * self.counts, starts)
        if self.possible is not None:
            keys += self.possible @ marks[len(design.firsts) :]
        kinds, which = np.unique(keys, return_inverse=True)
        chosen = np.empty(len(kinds), np.int64)
        chosen[which] = np.arange(self.animals)
        edges = np.append(starts, len(self.owners))
        starts, rows = _runs(edges[chosen], edges[chosen + 1])
        owners = np.arange(len(chosen)).repeat(np.diff(starts))
        possible = None if self.possible is None else self.possible[chosen]
        parts = owners, self.trials[rows], self.counts[rows], len(chosen), possible
        return type(self)(design, *parts), which

    def records(self) -> Records:
        design, (animals, variants) = self.design, self._histories()
        owners, trials, counts = self.owners, self.trials, self.counts
        anchors = design.type_of[trials[owners.searchsorted(animals)]]
        lengths, states = np.ones_like(trials), np.zeros_like(trials)
        if design.caught or design.here or self.ends is not None:
            owners, trials, counts, lengths, states = self._spells()
        starts, rows = self._of_histories(owners, animals)
        layers = states[rows] + variants.repeat(np.diff(starts)) * (states[rows] != DEAD)
        spells = trials[rows], design.type_of[trials[rows]], counts[rows].astype(np.float64)
        return Records(starts, *spells, lengths[rows], layers, animals, variants, anchors)

    def captures(self) -> Captures:
        animals, _ = self._histories()
        order, firsts = self._in_time()
        starts, rows = self._of_histories(self.owners, animals)
        trials = self.trials[order[rows]]
        occasions, places = self.design.occasions[trials], self.design.places[trials]
        return Captures(starts, occasions, places, firsts[rows], self._ends[animals])

    @property
    def _ends(self) -> Ints:
        return np.full(self.animals, len(self.design.kinds)) if self.ends is None else self.ends

    def _histories(self) -> tuple[Ints, Ints]:
        if self.possible is None:
            return np.arange(self.animals), np.zeros(self.animals, np.int64)
        animals, variants = np.nonzero(self.possible)
        return animals.copy(), variants.copy()

    def _of_histories(self, owners: Ints, animals: Ints) -> tuple[Ints, Ints]:
        """Where each history starts, and the rows of its animal, given those rows' owners."""
        edges = owners.searchsorted(np.arange(self.animals + 1))
        return _runs(edges[animals], edges[animals + 1])

    def _in_time(self) -> tuple[Ints, Bools]:
        """The rows by animal and occasion, and whether each is the first in its place."""
        design = self.design
        order = (self.owners * len(design.kinds) + design.occasions[self.trials]).argsort(
            kind="stable"
        )
        visits = (self.owners * len(design.index) + design.places[self.trials])[order]
        firsts = np.zeros(len(order), np.bool_)
        firsts[np.unique(visits, return_index=True)[1]] = True
        return order, firsts

    def _spells(self) -> tuple[Ints, Ints, Ints, Ints, Ints]:
        """Each animal's, with the distance of their layers from its naive one."""
        design, span = self.design, len(self.design.kinds) + 1
        order, firsts = self._in_time()
        occasions = design.occasions[self.trials[order]]
        first_caught = occasions[self.owners.searchsorted(np.arange(self.animals))]
        visitor, place = self.owners[firsts], design.places[self.trials[order[firsts]]]

        # Each change of state: whose it is, in which types, and from which occasion.
        by_place = design.slots.detectors.searchsorted(np.arange(len(design.index) + 1))
        everyone, dead = np.arange(self.animals), np.flatnonzero(self._ends < span - 1)
        changes: list[tuple[Ints, Any, Any, Ints]] = [
            (dead, 0, len(design.firsts), self._ends[dead])
        ]
        changes += [(everyone, 0, len(design.firsts), first_caught + 1)] * bool(design.caught)
        here = visitor, by_place[place], by_place[place + 1], occasions[firsts] + 1
        changes += [here] * bool(design.here)
        seen = self.owners * design.count + self.trials
        cuts, times = [seen, seen + 1], design.type_of * span + design.occasions
        for who, low, high, since in changes:
            starts, types = _runs(0 * who + low, 0 * who + high)
            offsets, since = ((v.repeat(np.diff(starts))) for v in (who * design.count, since))
            cuts.append(offsets + times.searchsorted(types * span + since))
            cuts.append(offsets + design.firsts[types] + design.repeats[types])
        keys = np.sort(np.concatenate(cuts))
        lengths = np.diff(keys)
        keys, lengths = keys[:-1][lengths > 0], lengths[lengths > 0]

        owners, trials = np.divmod(keys, design.count)
        when = design.occasions[trials]
        states = design.caught * (when > first_caught[owners])
        if design.here:
            visits = visitor * len(design.index) + place
            ranked = visits.argsort()
            wanted = owners * len(design.index) + design.places[trials]
            since = _looked_up(visits[ranked], occasions[firsts][ranked], wanted, span)
            states = np.where(when > since, design.here, states)
        states = np.where(when >= self._ends[owners], DEAD, states)
        counts = _looked_up(seen, self.counts, keys, 0)
        kept = (states != 0) | (counts > 0)
        return owners[kept], trials[kept], counts[kept], lengths[kept], states[kept]


def _runs(lows: Ints, highs: Ints) -> tuple[Ints, Ints]:
    """Ranges laid end to end: where each starts, and their numbers."""
    starts = np.append(0, (highs - lows).cumsum())
    return starts, np.arange(starts[-1]) + (lows - starts[:-1]).repeat(highs - lows)


def _looked_up(keys: Ints, values: Ints, wanted: Ints, otherwise: int) -> Ints:
    places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], otherwise)
