"""The pair ratio at detectors that do not compete, where each trial has a draw of its own.

In a shared draw two members have the encounters of the lesser hazard in common, and the other has
the rest alone. The log factors of all trials are those of two empty histories, plus what each
animal's spells change against an empty partner, plus a term wherever their spells overlap.

Where only the totals y and z over K trials are known, the factor is its mean over all the ways of
placing them, in which the number of trials that hold both is hypergeometric.
"""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, exp, fill, largest, log
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.trials._posteriors import Posteriors, row_of, slot_of
from scrgroup.scr.trials._records import DEAD, Records
from scrgroup.scr.trials._tables import TabulatedSurvey
from scrgroup.scr.trials._trials import Slots

# Two animals are taken not to share a centre in a tile where the product of their chances of living
# there, each against its likeliest tile, is under this. It moves a sum over pairs by about as much.
LOG_FAR_APART = math.log(1e-4)


class Coupled(NamedTuple):
    """Tables for one chance of sharing a draw."""

    sharing: float
    both_missed: Floats  # the log factor for two empty outcomes
    # By two variants and tile: half the log factor of two empty histories, over the cell's weight.
    halves: Floats


class _Trials(NamedTuple):
    slots: Slots
    binary: bool
    table: Floats  # of chances if trials are binary, and else of hazards
    sizes: Ints  # the trials of each type where records are their totals, and otherwise empty


class Neighbours(NamedTuple):
    """The rows of some posteriors in order of tile, so that those which meet lie side by side.

    A row is at ``places[row]``, and those of later histories in its tile follow to ``ends[row]``.
    """

    places: Ints
    ends: Ints
    histories: Ints  # this and the peaks are by place
    peaks: Floats


class _Space(NamedTuple):
    logs: Floats  # by row and partner's variant: a history's half of the log ratio in each cell
    plain: Floats  # their exponentials, by place
    pair_with: Ints
    overlaps: Ints
    work: Floats


def detector_ratios(
    tabulated: TabulatedSurvey,
    coupled: Coupled,
    records: Records,
    found: Posteriors,
    pairs: Ints,
    near: Neighbours,
    may_overlap: Bools,
) -> Floats:
    """The log ratio for each pair of histories. ``found`` has logs of posterior chances.

    The pairs are in order of their first. ``may_overlap`` is cleared for those found not to.
    """
    design, binary = tabulated.trials, tabulated.detector.binary
    table = tabulated.chances if binary else tabulated.tables.hazards
    sizes = design.repeats if tabulated.summed else np.empty(0, np.int64)
    logs, plain = np.empty((2, len(found.tiles), design.variant_count, TILE))
    overlaps = np.empty((2 * np.diff(records.starts).max(initial=0), 3), np.int64)
    space = _Space(logs, plain, np.full(len(records.variants), -1), overlaps, np.empty((3, TILE)))
    trials, results = _Trials(design.slots, binary, table, sizes), np.zeros(len(pairs))
    _log_ratios(trials, coupled, records, found, pairs, near, may_overlap, space, results)
    return results


@helper
def _add_factor(
    trials: _Trials,
    coupled: Coupled,
    slot: int,
    one: tuple[int, float],
    other: tuple[int, float],
    times: float,
    row: Floats,
) -> None:
    """Add so many times a trial's log factor, for two members' layers and counts."""
    if one[0] == DEAD or other[0] == DEAD:
        return
    if other[1] > one[1]:
        one, other = other, one
    first, second = row_of(trials.slots, one[0], slot), row_of(trials.slots, other[0], slot)
    c, more, fewer = coupled.sharing, one[1], other[1]
    a, b = trials.table[first], trials.table[second]
    if more == 0:
        a, b = coupled.both_missed[first], coupled.both_missed[second]
        for j in range(row.size):
            row[j] += times * min(a[j], b[j])
    elif more > fewer and first == second:
        apart = times * log(1 - c)
        for j in range(row.size):
            row[j] += apart
    elif trials.binary and fewer:
        for j in range(row.size):
            row[j] += times * log(1 - c + c / max(a[j], b[j]))
    elif trials.binary:
        for j in range(row.size):
            row[j] += times * log(1 - c + c * max(a[j] - b[j], 0.0) / (a[j] * (1 + 1e-15 - b[j])))
    else:
        ways, tied = math.lgamma(more + 1) - math.lgamma(more - fewer + 1), more == fewer
        for j in range(row.size):
            high, low = (max(a[j], b[j]), min(a[j], b[j])) if tied else (a[j], b[j])
            alone = (more - fewer) * log(max(high - low, 1e-300 * high, 1e-305))
            shared = ways + low + alone - more * log(high)
            lift = max(shared, 0.0)  # equal counts can be too unlikely to hold
            gain = c * exp(shared - lift) if high > low or tied else 0.0
            row[j] += times * (lift + log((1 - c) * exp(-lift) + gain))


@inlined
def _outcome(trials: _Trials, records: Records, spell: int) -> tuple[int, float]:
    return records.layers[spell], 1.0 if len(trials.sizes) else records.counts[spell]


@helper
def _set_halves(
    trials: _Trials,
    coupled: Coupled,
    records: Records,
    found: Posteriors,
    places: Ints,
    space: _Space,
) -> None:
    """Each history's factor in each of its tiles beside each variant, as a log and as it is."""
    for history in range(len(records.variants)):
        variant = records.variants[history]
        for entry in range(found.starts[history], found.starts[history + 1]):
            tile = found.tiles[entry]
            for partner in range(space.logs.shape[1]):
                row, plain = space.logs[entry, partner], space.plain[places[entry], partner]
                empty = partner, 0.0
                copy(row, found.logs[entry])
                add_scaled(row, 1.0, coupled.halves[variant, partner, tile])
                for spell in range(records.starts[history], records.starts[history + 1]):
                    slot = slot_of(trials.slots, records.types[spell], tile)
                    if slot >= 0:
                        times = (
                            records.counts[spell] if len(trials.sizes) else records.lengths[spell]
                        )
                        own = _outcome(trials, records, spell)
                        _add_factor(trials, coupled, slot, own, empty, times, row)
                        _add_factor(trials, coupled, slot, (variant, 0.0), empty, -times, row)
                for j in range(row.size):
                    plain[j] = exp(max(min(row[j], 340.0), -340.0))


@inlined
def _find_overlaps(records: Records, first: int, second: int, overlaps: Ints) -> int:
    """List the two spells and the number of trials of each."""
    one, other, count = records.starts[first], records.starts[second], 0
    while one < records.starts[first + 1] and other < records.starts[second + 1]:
        mine = records.trials[one] + records.lengths[one]
        theirs = records.trials[other] + records.lengths[other]
        length = min(mine, theirs) - max(records.trials[one], records.trials[other])
        if length > 0:
            overlaps[count, 0], overlaps[count, 1], overlaps[count, 2] = one, other, length
            count += 1
        one, other = one + (mine <= theirs), other + (theirs <= mine)
    return count


@inlined
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@helper
def _add_placings(size: float, mine: float, theirs: float, work: Floats) -> None:
    """Add to the first row the log mean factor of two totals; the second is one overlap's."""
    row, together, total = work[0], work[1], work[2]
    least = int(max(mine + theirs - size, 0.0))
    for both in range(least, int(min(mine, theirs)) + 1):
        weight = _log_choose(mine, both) + _log_choose(size - mine, theirs - both)
        weight -= _log_choose(size, theirs)
        if both == least:
            for j in range(row.size):
                total[j] = weight + both * together[j]
        else:
            for j in range(row.size):
                term = weight + both * together[j]
                total[j] = max(total[j], term) + log(1 + exp(-abs(total[j] - term)))
    add_scaled(row, 1.0, total)


@inlined
def _add_overlaps(
    trials: _Trials,
    coupled: Coupled,
    records: Records,
    variants: tuple[int, int],
    overlaps: Ints,
    tile: int,
    work: Floats,
) -> None:
    summed, first, second = len(trials.sizes) > 0, (variants[0], 0.0), (variants[1], 0.0)
    row = work[1 if summed else 0]
    for place in range(len(overlaps)):
        one, other, times = overlaps[place, 0], overlaps[place, 1], float(overlaps[place, 2])
        slot = slot_of(trials.slots, records.types[one], tile)
        if slot < 0:
            continue
        if summed:
            fill(row, 0.0)
        mine, theirs = _outcome(trials, records, one), _outcome(trials, records, other)
        _add_factor(trials, coupled, slot, mine, theirs, times, row)
        _add_factor(trials, coupled, slot, mine, second, -times, row)
        _add_factor(trials, coupled, slot, first, theirs, -times, row)
        _add_factor(trials, coupled, slot, first, second, times, row)
        if summed:
            size = float(trials.sizes[records.types[one]])
            _add_placings(size, records.counts[one], records.counts[other], work)


@inlined
def with_logs(total: float, shift: float, logs: Floats) -> tuple[float, float]:
    """Add a row of logs to a sum that is kept relative to the largest so far."""
    top = max(shift, largest(logs))
    total *= exp(shift - top)
    for j in range(logs.size):
        total += exp(logs[j] - top)
    return total, top


@helper
def _add_products(
    variants: Ints, starts: Ints, pairs: Ints, near: Neighbours, space: _Space, results: Floats
) -> None:
    """Each pair's ratio, were none of their spells to overlap."""
    pair = 0
    while pair < len(pairs):
        first, opening = pairs[pair, 0], pair
        while pair < len(pairs) and pairs[pair, 0] == first:
            space.pair_with[pairs[pair, 1]] = pair
            pair += 1
        for entry in range(starts[first], starts[first + 1]):
            own = near.places[entry]
            least = LOG_FAR_APART - near.peaks[own]
            for place in range(own + 1, near.ends[entry]):
                second = near.histories[place]
                if near.peaks[place] > least and space.pair_with[second] >= opening:
                    total, a, b = 0.0, variants[first], variants[second]
                    for j in range(TILE):
                        total += space.plain[own, b, j] * space.plain[place, a, j]
                    results[space.pair_with[second]] += total


@kernel
def _log_ratios(
    trials: _Trials,
    coupled: Coupled,
    records: Records,
    found: Posteriors,
    pairs: Ints,
    near: Neighbours,
    may_overlap: Bools,
    space: _Space,
    results: Floats,
) -> None:
    _set_halves(trials, coupled, records, found, near.places, space)
    _add_products(records.variants, found.starts, pairs, near, space, results)
    for pair in range(len(pairs)):
        results[pair] = log(results[pair] + 1e-300)
    work, overlaps = space.work, space.overlaps
    for pair in range(len(pairs) if coupled.sharing else 0):
        first, second = pairs[pair, 0], pairs[pair, 1]
        count = _find_overlaps(records, first, second, overlaps) if may_overlap[pair] else 0
        may_overlap[pair] = count > 0
        if count == 0:
            continue
        a, b = records.variants[first], records.variants[second]
        one, other, total, shift = found.starts[first], found.starts[second], 0.0, -1e300
        while one < found.starts[first + 1] and other < found.starts[second + 1]:
            mine, theirs = found.tiles[one], found.tiles[other]
            if mine == theirs:  # shared detections can make it too large to hold
                copy(work[0], space.logs[one, b])
                add_scaled(work[0], 1.0, space.logs[other, a])
                _add_overlaps(trials, coupled, records, (a, b), overlaps[:count], mine, work)
                total, shift = with_logs(total, shift, work[0])
            one, other = one + (mine <= theirs), other + (theirs <= mine)
        results[pair] = shift + math.log(total + 1e-300)
