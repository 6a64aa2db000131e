"""Histories drawn from a survey's tables, for lone animals and for groups.

Encounters are Poisson events among the trials, at the highest hazard that any layer has. An animal
heeds each by the share of that hazard which is its own just then. So groupmates that copy a draw
have as many events in common as their hazards allow.
"""

from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import FitError
from scrgroup.core._jit import kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.observation._animal_classes import as_recorded, compatible, drawn_classes
from scrgroup.scr.observation._detector_types import chance_seen, lifespans
from scrgroup.scr.trials._records import Sightings
from scrgroup.scr.trials._tables import TabulatedSurvey

_MOST_EVENTS = 3_000_000


class Families(NamedTuple):
    """Simulated groups of one size: the members that were seen, and each group's weight.

    A weighted sum over groups, of a mean over their members, estimates a sum over the population.
    """

    seen: Sightings
    group_of: Ints
    weights: Floats
    size: int
    cells: Ints


class Events(NamedTuple):
    """Copies of one event have the same number in ``sources``."""

    owners: Ints
    trials: Ints
    sources: Ints


class Sampler:
    """Animals that share no draws are drawn ``apart``, each at its own variant's highest hazard."""

    def __init__(self, tabulated: TabulatedSurvey, *, apart: bool = False) -> None:
        self._tabulated, trials = tabulated, tabulated.trials
        self._blocks = trials.variant_count if apart else 1
        blocks = tabulated.tables.hazards.reshape(-1, self._blocks, len(trials.slot_types), TILE)
        self._highest = blocks[0] if len(blocks) == 1 else blocks.max(axis=0)
        self._exposure = tabulated.tables.exposure.ravel()
        if len(blocks) > 1:
            self._exposure = np.concatenate([trials.total(part) for part in self._highest]).ravel()
        self._order = trials.slots.tiles.argsort(kind="stable")
        self._types = trials.slot_types[self._order]
        self._widths = np.bincount(trials.slots.tiles, minlength=len(trials.tiles.x))
        self._firsts = self._widths.cumsum() - self._widths
        # Cell by cell, each tile's slots lie side by side in one running total.
        by_cell = [
            part.T.ravel()
            for block in self._highest
            for part in np.split(
                (block * trials.slot_repeats[:, None])[self._order], self._firsts[1:]
            )
        ]
        self._totals = np.concatenate([[0.0], *by_cell]).cumsum()

    def solitary(self, count: int, rng: np.random.Generator) -> Sightings:
        """So many independent animals that were each seen at least once. They must be ``apart``."""
        tabulated, trials = self._tabulated, self._tabulated.trials
        weights = np.outer(tabulated.variants.shares, tabulated.weights).ravel()
        chances = weights * chance_seen(self._exposure)
        tried = count
        if trials.layers > trials.variant_count:  # too few are then seen once in a billion times
            tried = int((count**0.5 + 4) ** 2 * chances.sum() / tabulated.expected_seen)
        if tried * (1 + chances @ self._exposure / chances.sum()) > 10 * _MOST_EVENTS:
            raise FitError(
                "detection ran away",
                "this fit's detection has run away, so no survey can be simulated from it. Fit a "
                "simpler model",
            )
        cells = rng.choice(chances.size, tried, p=chances / chances.sum())
        exposure = self._exposure[cells]
        # After a first event, at a time given that there is one, the rest are Poisson.
        first = -np.log1p(rng.random(tried) * np.expm1(-exposure))
        events = self._scatter(cells, 1 + rng.poisson(np.maximum(exposure - first, 0)), rng)
        return self._sightings(events, cells, cells // tabulated.weights.size, rng, most=count)[1]

    def families(
        self, seen: int, cohesion: float, rng: np.random.Generator, same_class: float = 0.0
    ) -> Families:
        """Groups with a shared draw of this strength, until about so many members are seen."""
        # Pairs within a large group are nearly independent, unless members copy its draw.
        size = int(np.clip(2 / max(cohesion**2, 1e-9), 2, 24))
        cells, weights = self._centres(seen, size, rng)
        exposure = self._exposure[cells]
        own = self._scatter(cells.repeat(size), rng.poisson(exposure.repeat(size)), rng)
        common = self._scatter(cells, rng.poisson(exposure), rng)
        copies = (common.owners * size + np.arange(size)[:, None]).ravel()
        owners = np.concatenate([own.owners, copies])
        trials = np.concatenate([own.trials, np.tile(common.trials, size)])
        sources = np.concatenate([own.sources, np.tile(common.sources + len(own.sources), size)])
        copying = _uniform_for(self._draws(owners, trials), rng) < cohesion
        kept = np.flatnonzero(copying == (sources >= len(own.sources)))
        variants = self._variants(np.arange(len(cells)).repeat(size), same_class, rng)
        events = Events(owners[kept], trials[kept], sources[kept])
        members, sightings = self._sightings(events, cells.repeat(size), variants, rng)
        return Families(sightings, members // size, weights, size, cells)

    def singles(self, seen: int, rng: np.random.Generator) -> Families:
        """Groups of one, which are spread over the habitat as finely as can be."""
        cells, weights = self._centres(seen, 1, rng)
        events = self._scatter(cells, rng.poisson(self._exposure[cells]), rng)
        variants = self._variants(np.arange(len(cells)), 0.0, rng)
        members, sightings = self._sightings(events, cells, variants, rng)
        return Families(sightings, members, weights, 1, cells)

    def _centres(self, seen: int, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A systematic sample of cells, in order of their chance of being seen and favouring it."""
        chance, weights = self._tabulated.seen.ravel(), self._tabulated.weights.ravel()
        order = chance.argsort(kind="stable")
        totals = (weights * np.sqrt(chance))[order].cumsum()
        count = seen / size * totals[-1] / (weights @ chance**1.5)
        # Where nearly all go unseen, or histories are very long, fewer must do.
        events = (weights * np.sqrt(chance)) @ self._exposure / totals[-1]
        count = int(np.ceil(min(count, _MOST_EVENTS / size / (1 + events))))
        cells = order[totals.searchsorted((np.arange(count) + rng.random()) * totals[-1] / count)]
        return cells, totals[-1] / count / np.sqrt(chance[cells])

    def _variants(self, groups: Ints, same_class: float, rng: np.random.Generator) -> Ints:
        shares = self._tabulated.variants.shares
        return drawn_classes(shares, groups, same_class, rng) if len(shares) > 1 else 0 * groups

    def _scatter(self, cells: Ints, events: Ints, rng: np.random.Generator) -> Events:
        """So many for the individual in each of these cells."""
        trials = self._tabulated.trials
        block, tile, lane = self._located(cells)
        firsts, widths = self._firsts[tile], self._widths[tile]
        starts = (block * len(self._order) + firsts) * TILE + lane * widths
        owner = np.repeat(np.arange(len(cells)), events)
        slots = firsts[owner]
        _step_along(self._totals, starts, widths, owner, rng.random(len(owner)), slots)
        type_ = self._types[slots]
        chosen = trials.firsts[type_] + rng.integers(trials.repeats[type_])
        return Events(owner, chosen, np.arange(len(owner)))

    def _located(self, cells: Ints) -> tuple[Ints, ...]:
        """The block of the tables, the tile, and the place in the tile."""
        return np.unravel_index(cells, (self._blocks, len(self._widths), TILE))

    def _draws(self, owners: Ints, trials: Ints) -> Ints:
        """A key for each draw: a trial, or a whole occasion where traps compete."""
        design = self._tabulated.trials
        if design.competing:
            return owners * len(design.kinds) + design.occasions[trials]
        return owners * design.count + trials

    def _sightings(
        self,
        events: Events,
        cells: Ints,
        variants: Ints,
        rng: np.random.Generator,
        most: int | None = None,
    ) -> tuple[Ints, Sightings]:
        """The individuals that were seen, up to a number, and what is recorded of them."""
        tabulated, design = self._tabulated, self._tabulated.trials
        owners, trials = events.owners, events.trials
        if design.layers > self._blocks or design.competing:
            heeded = self._heeded(events, cells, variants, rng)
            owners, trials = owners[heeded], trials[heeded]
        keys, counts = np.unique(owners * design.count + trials, return_counts=True)
        individuals, trials = np.divmod(keys, design.count)
        opens = np.diff(individuals, prepend=-1) > 0
        members, owners = individuals[opens][:most], opens.cumsum() - 1
        kept, ends, possible = owners < len(members), None, None
        if removal := tabulated.variants.removal:
            occasions = design.occasions[trials]
            ends = lifespans(owners[kept], occasions[kept], removal, len(design.kinds), rng)
            kept[kept] = occasions[kept] < ends[owners[kept]]
        if design.variant_count > 1:
            codes, examples = tabulated.variants.codes, tabulated.variants.recorded
            possible = compatible(as_recorded(codes[variants[members]], examples, rng), codes)
        counts = np.ones_like(counts) if tabulated.detector.binary else counts
        rows = owners[kept], trials[kept], counts[kept]
        return members, Sightings(design, *rows, len(members), possible, ends)

    def _heeded(
        self, events: Events, cells: Ints, variants: Ints, rng: np.random.Generator
    ) -> Ints:
        design, slots = self._tabulated.trials, self._tabulated.trials.slots
        heights, times = rng.random((2, events.sources.max(initial=-1) + 1))[:, events.sources]
        occasions = design.occasions[events.trials]
        order = (events.owners * len(design.kinds) + occasions + times).argsort()
        owners, trials = events.owners[order], events.trials[order]
        (block, tile, lane), place = self._located(cells[owners]), design.places[trials]
        entries = (slots.starts[design.type_of[trials]] + slots.ranks[place, tile]) * TILE + lane
        heeded, size = np.empty(len(order), np.bool_), self._highest[0].size
        _heed(
            owners,
            occasions[order],
            place,
            entries + variants[owners] * size,
            heights[order] * self._highest.ravel()[entries + block * size],
            self._tabulated.tables.hazards.ravel(),
            (design.caught * size, design.here * size),
            design.competing,
            np.full((len(design.index), 2), -1),
            heeded,
        )
        return order[heeded]


def _uniform_for(keys: Ints, rng: np.random.Generator) -> Floats:
    """A random number for each distinct key, without sorting them: SplitMix64's at that place."""
    state = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + rng.bit_generator.random_raw(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    return (state >> np.uint64(11)).view(np.int64).astype(np.float64) * 2.0**-53


@kernel
def _step_along(
    totals: Floats, starts: Ints, widths: Ints, owners: Ints, shares: Floats, slots: Ints
) -> None:
    """Move each slot on to where that share of its owner's stretch of the running total lies."""
    for event in range(len(owners)):
        start, width = starts[owners[event]], widths[owners[event]]
        level = totals[start] + shares[event] * (totals[start + width] - totals[start])
        stretch, passed = totals[start + 1 : start + width], 0
        for j in range(stretch.size):  # counting in vectors is quicker than bisection
            passed += stretch[j] <= level
        slots[event] += passed


@kernel
def _heed(
    owners: Ints,
    occasions: Ints,
    places: Ints,
    entries: Ints,
    levels: Floats,
    hazards: Floats,
    shifts: tuple[int, int],
    competing: bool,
    visits: Ints,
    heeded: Bools,
) -> None:
    """Events are in each owner's order of time. ``visits`` has who came to a place, and when."""
    caught, first, last = -1, 0, 0
    for event in range(len(owners)):
        owner, occasion, visit = owners[event], occasions[event], visits[places[event]]
        shift = shifts[0] if caught == owner and occasion > first else 0
        if shifts[1] and visit[0] == owner and occasion > visit[1]:
            shift = shifts[1]
        held = competing and caught == owner and occasion == last
        heeded[event] = not held and levels[event] < hazards[entries[event] + shift]
        if heeded[event]:
            if caught != owner:
                caught, first = owner, occasion
            if visit[0] != owner:
                visit[0] = owner
                visit[1] = occasion
            last = occasion
