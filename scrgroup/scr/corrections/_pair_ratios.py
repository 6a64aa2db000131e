"""How much likelier two histories are from groupmates than from two unrelated animals.

Two members' outcomes in a trial are one draw with probability c = cohesion squared, and otherwise
independent. Against independence, that multiplies the probability of equal outcomes y by
1 - c + c / Pr(y), and of unequal ones by 1 - c. Starting from two empty histories, a pair then
costs its own detections. Only animals whose centres can lie in the same tile are paired.

Where only the totals y and z over K trials are known, the factor is its mean over all the ways of
placing them, in which the number of trials that hold both is hypergeometric.
"""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, largest, log
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.observation._detector_types import log_pair_factor
from scrgroup.scr.trials._posteriors import Posteriors, posteriors, slot_of
from scrgroup.scr.trials._tables import Records, Slots, Tables, TabulatedSurvey

HIGHEST_SHARING = 1 - 1e-9


class Coupling(NamedTuple):
    """Tables for one value of c."""

    sharing: float
    both_missed: Floats  # by slot: the log factor for two empty outcomes
    halves: Floats  # by tile: each member's part of the log weight and of two empty histories
    pairs_seen: float  # the expected number of animals seen with a given groupmate
    sizes: Ints  # the trials of each type where records are their totals, and otherwise empty


def couple(tabulated: TabulatedSurvey, cohesion: float) -> Coupling:
    sharing, tables = min(cohesion**2, HIGHEST_SHARING), tabulated.tables
    both_missed = log_pair_factor(-tables.hazards, sharing)
    total = tabulated.trials.total(both_missed)
    neither = np.exp(total - 2 * tables.exposure)
    both = tabulated.seen**2 - neither * np.expm1(-total)
    halves = (tables.log_weights + total) / 2 - tables.exposure
    sizes = tabulated.trials.repeats if tabulated.summed else np.empty(0, np.int64)
    return Coupling(sharing, both_missed, halves, float((tabulated.weights * both).sum()), sizes)


class Pairs:
    """The nearby pairs within each of several surveys of equal size, laid end to end."""

    def __init__(self, tabulated: TabulatedSurvey, records: Records, surveys: int = 1) -> None:
        records = tabulated.trials.totals(records) if tabulated.summed else records
        self._tabulated, self._records = tabulated, records
        self._posteriors = found = posteriors(tabulated, records, scored=False)
        animals = len(found.log_intensities)
        self._size = max(animals // surveys, 1)
        owners = np.repeat(np.arange(animals), np.diff(found.starts))
        rooms = owners // self._size * len(tabulated.trials.tiles.x) + found.tiles
        order = rooms.argsort(kind="stable")
        # After an entry, up to the end of its room, stand the later animals that share its tile.
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        ends = rooms[order].searchsorted(rooms, side="right")
        lists = found.starts, places, ends, owners[order], np.empty(animals, np.int64)
        self.animals = np.empty((_neighbours(*lists, np.empty((0, 2), np.int64)), 2), np.int64)
        _neighbours(*lists, self.animals)
        self._rows = np.empty((len(found.tiles), 2, TILE))

    @property
    def surveys(self) -> Ints:
        return self.animals[:, 0] // self._size

    def log_ratios(self, coupling: Coupling) -> Floats:
        """log(D B_ij / (lambda_i lambda_j)) for each pair."""
        results, tabulated = np.empty(len(self.animals)), self._tabulated
        shared = np.empty((np.diff(self._records.starts).max(initial=0), 2), np.int64)
        given = (
            tabulated.trials.slots,
            tabulated.tables,
            coupling,
            self._records,
            self._posteriors,
        )
        _log_ratios(*given, self.animals, self._rows, np.empty((3, TILE)), shared, results)
        return results


@kernel
def _neighbours(
    starts: Ints, places: Ints, ends: Ints, occupants: Ints, met_by: Ints, pairs: Ints
) -> int:
    """Count the pairs that share a tile, and list them if there is room."""
    count = 0
    met_by.fill(-1)
    for animal in range(len(met_by)):
        for entry in range(starts[animal], starts[animal + 1]):
            for other in occupants[places[entry] + 1 : ends[entry]]:
                if met_by[other] != animal:
                    met_by[other] = animal
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = animal, other
                    count += 1
    return count


@helper
def _set_halves(
    slots: Slots,
    tables: Tables,
    coupling: Coupling,
    records: Records,
    found: Posteriors,
    rows: Floats,
) -> None:
    """Each animal's factor in each of its tiles, as a log and as it is."""
    for animal in range(len(found.log_intensities)):
        for entry in range(found.starts[animal], found.starts[animal + 1]):
            tile, row, plain = found.tiles[entry], rows[entry, 0], rows[entry, 1]
            copy(row, coupling.halves[tile])
            for record in range(records.starts[animal], records.starts[animal + 1]):
                slot = slot_of(slots, records.types[record], tile)
                add_scaled(row, records.counts[record], tables.marks[slot])
                trials = records.counts[record] if len(coupling.sizes) else 1.0
                add_scaled(row, -trials, coupling.both_missed[slot])
            shift = found.log_intensities[animal]
            for j in range(row.size):
                row[j] -= shift
                plain[j] = exp(min(row[j], 340.0))


@inlined
def _find_shared(records: Records, first: int, second: int, shared: Ints) -> tuple[int, int]:
    """List the trials in which both were seen. Count them, and all the unequal outcomes."""
    one, one_end = records.starts[first], records.starts[first + 1]
    other, other_end = records.starts[second], records.starts[second + 1]
    count, unequal = 0, one_end - one + other_end - other
    while one < one_end and other < other_end:
        mine, theirs = records.trials[one], records.trials[other]
        if mine == theirs:
            equal = records.counts[one] == records.counts[other]
            shared[count, 0], shared[count, 1] = one, equal
            count, unequal = count + 1, unequal - 1 - equal
        one, other = one + (mine <= theirs), other + (theirs <= mine)
    return count, unequal


@inlined
def _find_shared_totals(records: Records, first: int, second: int, shared: Ints) -> tuple[int, int]:
    """List the types in which both were seen. Count them, and the fewest unequal outcomes."""
    one, one_end = records.starts[first], records.starts[first + 1]
    other, other_end = records.starts[second], records.starts[second + 1]
    count, unequal = 0, int(records.counts[one:one_end].sum())
    unequal += int(records.counts[other:other_end].sum())
    while one < one_end and other < other_end:
        mine, theirs = records.trials[one], records.trials[other]
        if mine == theirs:
            shared[count, 0], shared[count, 1] = one, other
            count += 1
            unequal -= 2 * int(min(records.counts[one], records.counts[other]))
        one, other = one + (mine <= theirs), other + (theirs <= mine)
    return count, unequal


@inlined
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@helper
def _add_shared_totals(
    slots: Slots,
    tables: Tables,
    coupling: Coupling,
    records: Records,
    shared: Ints,
    tile: int,
    work: Floats,
) -> None:
    """Add to the first row of ``work`` the log of a sum over the trials that may hold both."""
    sharing, row, together, total = coupling.sharing, work[0], work[1], work[2]
    for place in range(len(shared)):
        type_ = records.types[shared[place, 0]]
        slot, size = slot_of(slots, type_, tile), float(coupling.sizes[type_])
        mine, theirs = records.counts[shared[place, 0]], records.counts[shared[place, 1]]
        marks, hazards, missed = (
            tables.marks[slot],
            tables.hazards[slot],
            coupling.both_missed[slot],
        )
        for j in range(row.size):
            log_chance = marks[j] - hazards[j]
            together[j] = log(sharing + (1 - sharing) * exp(log_chance)) - log_chance + missed[j]
        least, most = int(max(mine + theirs - size, 0.0)), int(min(mine, theirs))
        for both in range(least, most + 1):
            weight = _log_choose(mine, both) + _log_choose(size - mine, theirs - both)
            weight += 2 * (most - both) * math.log1p(-sharing) - _log_choose(size, theirs)
            if both == least:
                for j in range(row.size):
                    total[j] = weight + both * together[j]
            else:
                for j in range(row.size):
                    term = weight + both * together[j]
                    total[j] = max(total[j], term) + log(1 + exp(-abs(total[j] - term)))
        add_scaled(row, 1.0, total)


@helper
def _add_shared(
    slots: Slots,
    tables: Tables,
    coupling: Coupling,
    records: Records,
    shared: Ints,
    tile: int,
    row: Floats,
) -> None:
    sharing = coupling.sharing
    for place in range(len(shared)):
        slot, count = (
            slot_of(slots, records.types[shared[place, 0]], tile),
            records.counts[shared[place, 0]],
        )
        add_scaled(row, 1.0, coupling.both_missed[slot])  # both members took it out
        if shared[place, 1]:
            marks, hazards, constant = (
                tables.marks[slot],
                tables.hazards[slot],
                math.lgamma(count + 1),
            )
            for j in range(row.size):
                log_chance = count * marks[j] - hazards[j] - constant
                row[j] += log(sharing + (1 - sharing) * exp(log_chance)) - log_chance


@kernel
def _log_ratios(
    slots: Slots,
    tables: Tables,
    coupling: Coupling,
    records: Records,
    found: Posteriors,
    pairs: Ints,
    rows: Floats,
    spare: Floats,
    shared: Ints,
    results: Floats,
) -> None:
    _set_halves(slots, tables, coupling, records, found, rows)
    log_apart, summed, work = math.log1p(-coupling.sharing), len(coupling.sizes) > 0, spare[0]
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        count, unequal = 0, 0
        if log_apart and summed:
            count, unequal = _find_shared_totals(records, first, second, shared)
        elif log_apart:
            count, unequal = _find_shared(records, first, second, shared)
        one, other = found.starts[first], found.starts[second]
        total, shift = 0.0, -1e300 if count else 0.0
        while one < found.starts[first + 1] and other < found.starts[second + 1]:
            mine, theirs = found.tiles[one], found.tiles[other]
            if mine == theirs and count == 0:
                total += dot(rows[one, 1], rows[other, 1])
            elif mine == theirs:  # shared detections can make it too large to hold
                copy(work, rows[one, 0])
                add_scaled(work, 1.0, rows[other, 0])
                both = shared[:count]
                if summed:
                    _add_shared_totals(slots, tables, coupling, records, both, mine, spare)
                else:
                    _add_shared(slots, tables, coupling, records, both, mine, work)
                top = max(shift, largest(work))
                total, shift = total * exp(shift - top), top
                for j in range(work.size):
                    total += exp(work[j] - top)
            one, other = one + (mine <= theirs), other + (theirs <= mine)
        results[pair] = shift + math.log(total + 1e-300) + unequal * log_apart
