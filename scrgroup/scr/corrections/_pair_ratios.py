"""How much likelier two histories are from groupmates than from two unrelated animals.

Two members share a trial's draw with probability c = cohesion squared, and are otherwise
independent. Against independence, that multiplies the pair's probability by a factor for each
trial, given their pasts. Starting from two naive animals that were never seen, a pair then costs
its own detections and spells. Only animals whose centres can lie in the same tile are paired.
"""

import itertools
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.scr.corrections._pairs_at_detectors import (
    LOG_FAR_APART,
    Coupled,
    Neighbours,
    detector_ratios,
)
from scrgroup.scr.corrections._pairs_in_traps import trap_ratios
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.observation._detector_types import log_pair_factor
from scrgroup.scr.trials._posteriors import Centres
from scrgroup.scr.trials._records import Sightings
from scrgroup.scr.trials._tables import TabulatedSurvey

HIGHEST_SHARING = 1 - 1e-9


class ByKinship(NamedTuple):
    """A quantity for groupmates whose classes are drawn ``apart``, or are ``one``."""

    apart: Floats
    one: Floats

    def at(self, same_class: float) -> Floats:
        return (1 - same_class) * self.apart + same_class * self.one if same_class else self.apart


class Coupling(NamedTuple):
    """For one cohesion. ``pairs_seen`` is the number of animals seen with a given groupmate."""

    tables: Coupled
    pairs_seen: ByKinship


def couple(tabulated: TabulatedSurvey, cohesion: float) -> Coupling:
    sharing, trials = min(cohesion**2, HIGHEST_SHARING), tabulated.trials
    count, tables, seen = trials.variant_count, tabulated.tables, tabulated.seen_by_variant
    if not (sharing or trials.competing):
        missed, totals = np.zeros_like(tables.hazards), np.zeros((count, *seen.shape))
    elif trials.competing:
        naive = tabulated.common_hazards[:count, :count]
        missed = log_pair_factor(-naive, sharing)
        totals = np.einsum("k,abktc->abtc", np.bincount(trials.kinds), missed)
    else:
        # It rises with the hazard, so that of the lesser of two hazards is the lesser.
        missed = np.log1p(sharing * tabulated.odds)  # as log_pair_factor, with its first step kept
        layers, totals = tabulated.by_layer(missed), np.empty((count, *seen.shape))
        for a, b in itertools.combinations_with_replacement(range(count), 2):
            lesser = layers[a] if a == b else np.minimum(layers[a], layers[b])
            totals[a, b] = totals[b, a] = trials.total(lesser)
    exposure = tables.exposure.reshape(seen.shape)
    neither = np.exp(totals - exposure - exposure[:, None])
    both = ((seen * seen[:, None] - neither * np.expm1(-totals)) * tabulated.weights).sum(
        axis=(2, 3)
    )
    shares = tabulated.variants.shares
    halves = (totals - tables.log_weights.clip(-300)) / 2
    return Coupling(
        Coupled(sharing, missed.reshape(-1, TILE), halves),
        ByKinship(shares @ both @ shares, shares @ both.diagonal()),
    )


class Pairs:
    """The nearby pairs among some animals of one survey."""

    def __init__(self, tabulated: TabulatedSurvey, seen: Sightings) -> None:
        self._tabulated, self.centres = tabulated, Centres.of(tabulated, seen)
        records, _, found, owners = self.centres
        order = found.tiles.argsort(kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        ends = found.tiles[order].searchsorted(found.tiles, side="right")
        met_by = np.empty(len(records.animals), np.int64)
        self._near = Neighbours(places, ends, owners[order], found.peaks[order])
        lists = found.starts, *self._near, met_by
        self._pairs = np.empty((_neighbours(*lists, np.empty((0, 2), np.int64)), 2), np.int64)
        _neighbours(*lists, self._pairs)
        self.animals = self._pairs
        if tabulated.trials.variant_count > 1:
            self._join_variants(seen.animals)
        self._may_overlap = np.ones(len(self._pairs), np.bool_)

    def _join_variants(self, count: int) -> None:
        one, other = self.centres.records.animals[self._pairs.T]
        self._pairs = self._pairs[one != other]
        keys, self._of_animals = np.unique((one * count + other)[one != other], return_inverse=True)
        self.animals = np.column_stack(np.divmod(keys, count))
        first, second = self.centres.records.variants[self._pairs.T]
        self._if_one = (first == second) * np.exp(-self._tabulated.tables.log_shares[first])

    def ratios(self, coupling: Coupling) -> ByKinship:
        """D B_ij / (lambda_i lambda_j) for each pair."""
        records, rivals, found, _ = self.centres
        given = self._tabulated, coupling.tables, records, found, self._pairs
        if rivals is None:
            logs = detector_ratios(*given, self._near, self._may_overlap)
        else:
            logs = trap_ratios(*given, rivals)
        ratios = np.exp(logs.clip(-300, 300))
        if self._tabulated.trials.variant_count == 1:
            return ByKinship(ratios, ratios)
        parts = (ratios, ratios * self._if_one)
        apart, one = (np.bincount(self._of_animals, p, len(self.animals)) + 1e-130 for p in parts)
        return ByKinship(apart.astype(float), one.astype(float))


@kernel
def _neighbours(
    starts: Ints,
    places: Ints,
    ends: Ints,
    occupants: Ints,
    peaks: Floats,
    met_by: Ints,
    pairs: Ints,
) -> int:
    """Count the pairs that share a tile, and list them if there is room."""
    count = 0
    met_by.fill(-1)
    for animal in range(len(met_by)):
        for entry in range(starts[animal], starts[animal + 1]):
            least = LOG_FAR_APART - peaks[places[entry]]
            for place in range(places[entry] + 1, ends[entry]):
                other = occupants[place]
                if peaks[place] > least and met_by[other] != animal:
                    met_by[other] = animal
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = animal, other
                    count += 1
    return count
