"""Pr(what a group's members showed | its true size), for every size at once.

In a trial the group draws an outcome z, and each member copies it with probability gamma or else
draws its own. Summed over z, a trial in which k of N members were seen has probability

    A x^(N - k) + B y^(N - k),    x = (1 - gamma) q,  y = gamma + x,

where q is the chance of no detection, B is the term for z = 0 and A the sum of the rest. With
k = 0, A is 1 - q and B is q. A group costs its own detections, on top of the trials with none.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, exp, fill, largest, log, total_of
from scrgroup.scr._data import Session
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.trials._posteriors import slot_of
from scrgroup.scr.trials._records import Sightings
from scrgroup.scr.trials._trials import Slots, Trials

_HIGHEST_COHESION = 1 - 1e-10
_SERIES_ERROR = 1e-10
_MOST_NODES = 256


class GroupRecords(NamedTuple):
    """Each group's trials with any detection; each such trial's distinct counts, and how often."""

    seen: Ints
    starts: Ints
    types: Ints
    outcome_starts: Ints
    counts: Floats
    members: Floats

    @classmethod
    def of(cls, session: Session, groups: Ints, trials: Trials) -> "GroupRecords":
        records = Sightings.of(session, trials).records()
        rows = np.column_stack(
            [groups.repeat(np.diff(records.starts)), records.trials, records.counts]
        )
        outcomes, members = np.unique(rows.astype(np.int64), axis=0, return_counts=True)
        visits, firsts = np.unique(outcomes[:, :2], axis=0, return_index=True)
        seen = np.bincount(groups)
        return cls(
            seen,
            visits[:, 0].searchsorted(np.arange(len(seen) + 1)),
            trials.type_of[visits[:, 1]],
            np.append(firsts, len(outcomes)),
            outcomes[:, 2].astype(np.float64),
            members.astype(np.float64),
        )


class Hazards:
    """A table of hazards, and its sums over trials of the Chebyshev polynomials in them."""

    def __init__(self, trials: Trials, table: Floats) -> None:
        self.trials, self.table, self.top = trials, table, float(table.max())
        self._sums = np.empty((0, 0, TILE))
        self._latest: dict[tuple[float, int], tuple[Floats, Floats]] = {}

    def unseen(self, cohesion: float, sizes: int) -> tuple[Floats, Floats]:
        """``log_unseen``, and the chance of being seen. A step in density uses them again."""
        if (key := (cohesion, sizes)) not in self._latest:
            logs = self.log_unseen(cohesion, sizes)
            self._latest = {key: (logs, -np.expm1(logs))}
        return self._latest[key]

    def log_unseen(self, cohesion: float, sizes: int) -> Floats:
        """By size from 1, tile and cell: the log chance that no member is ever seen.

        One trial's term is a smooth function of its hazard, so a short series gives the sum over
        all trials for every size without visiting them again.
        """
        series = self._series(cohesion, np.arange(1, sizes + 1))
        if len(series) > self._sums.shape[1]:
            self._sums = np.zeros((len(self.trials.tiles.x), len(series), TILE))
            slots = self.trials.slots.tiles, self.trials.slot_repeats
            _add_polynomials(self.table, self.top, *slots, np.empty((3, TILE)), self._sums)
        return series.T @ self._sums[:, : len(series)]

    def _series(self, cohesion: float, sizes: Ints) -> Floats:
        nodes = 16
        while True:
            points = chebyshev.chebpts1(nodes)
            hazard = (points[:, None] + 1) * self.top / 2
            p = -np.expm1(-hazard)
            copied = np.log(p) + sizes * (math.log1p(-cohesion) - hazard)
            term = np.logaddexp(copied, sizes * np.log1p(-(1 - cohesion) * p) - hazard) / hazard
            series = np.cos(np.outer(np.arange(nodes), np.arccos(points))) @ term * (2 / nodes)
            series[0] /= 2
            used = np.flatnonzero(np.abs(series / series[0]).max(axis=1) > _SERIES_ERROR)[-1] + 1
            if used < nodes - 1 or nodes >= _MOST_NODES:
                return series[:used]
            nodes *= 2


def size_tables(
    hazards: Hazards,
    records: GroupRecords,
    binary: bool,
    cohesion: float,
    sizes: int,
    log_surface: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """By size from 1: each group's log probability over the habitat, and the effective area.

    ``log_surface`` weights both by the relative density in each tile and cell.
    """
    cohesion, trials = min(cohesion, _HIGHEST_COHESION), hazards.trials
    log_unseen, chance_seen = hazards.unseen(cohesion, sizes)
    log_area = trials.tiles.log_area + log_surface
    seen = np.einsum("tnc,tc->n", chance_seen, np.exp(log_area))
    results = np.zeros((len(records.seen), sizes))
    shifts = np.full(len(records.seen), -1e300)
    work = np.empty((7, TILE)), np.empty((sizes, TILE))
    _sum_groups(
        trials.slots,
        hazards.table,
        binary,
        cohesion,
        records,
        log_area,
        log_unseen,
        *work,
        shifts,
        results,
    )
    return np.log(results + 1e-300) + shifts[:, None], seen


@kernel
def _add_polynomials(
    table: Floats, top: float, tiles: Ints, repeats: Floats, work: Floats, sums: Floats
) -> None:
    """Add hazard times T_k(2 hazard / top - 1) to row k, by the polynomials' recurrence."""
    point = work[2]
    for slot in range(len(table)):
        hazard, rows, now, before = table[slot], sums[tiles[slot]], work[0], work[1]
        for j in range(hazard.size):
            point[j] = 2 * hazard[j] / top - 1
            now[j] = repeats[slot] * hazard[j]
            before[j] = now[j] * point[j]
        for k in range(len(rows)):
            row = rows[k]
            for j in range(hazard.size):
                row[j] += now[j]
                before[j] = 2 * point[j] * now[j] - before[j]
            now, before = before, now


@helper
def _set_terms(
    hazard: Floats, binary: bool, cohesion: float, counts: Floats, members: Floats, work: Floats
) -> None:
    """Set the first three work rows to p, log B and log A."""
    p, log_b, log_a, chance, others = work[0], work[1], work[2], work[3], work[4]
    log_own = math.log1p(-cohesion)
    for j in range(hazard.size):
        h = hazard[j]
        p[j] = h * (1 - h * (1 / 2 - h * (1 / 6 - h / 24))) if h < 0.003 else 1 - exp(-h)
    if binary:
        for j in range(hazard.size):
            log_p = log(p[j])
            log_b[j] = members[0] * (log_own + log_p) - hazard[j]
            log_a[j] = log_p + members[0] * log(cohesion + (1 - cohesion) * p[j])
        return
    # First as if nobody copied; then each z that some members showed, relative to that.
    fill(log_b, 0.0)
    fill(log_a, -700.0)
    copy(others, p)
    for outcome in range(counts.size):
        count, times, constant = counts[outcome], members[outcome], math.lgamma(counts[outcome] + 1)
        for j in range(hazard.size):
            chance[j] = count * log(hazard[j]) - hazard[j] - constant
        for j in range(hazard.size):
            plain = exp(chance[j])
            gain = log(cohesion + (1 - cohesion) * plain) - log_own - chance[j]
            log_a[j] = _log_sum(log_a[j], chance[j] + times * max(gain, 0.0))
            log_b[j] += times * (log_own + chance[j])
            others[j] -= plain
    for j in range(hazard.size):
        log_a[j] = log_b[j] + _log_sum(log_a[j], log(max(others[j], 1e-290)))
        log_b[j] -= hazard[j]


@inlined
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + log(1 + exp(-abs(first - second)))


@helper
def _apply_trial(
    hazard: Floats, cohesion: float, detected: float, seen: int, work: Floats, factors: Floats
) -> None:
    """Multiply each size's factor by this trial's probability over that of an empty one.

    Powers of y cancel. The scale goes to the last work row as a log, so that nothing underflows.
    """
    p, b, a, empty, ratio, log_scale = work[0], work[1], work[2], work[3], work[4], work[6]
    log_own = math.log1p(-cohesion)
    for j in range(hazard.size):
        log_y = log(cohesion + (1 - cohesion) * exp(-hazard[j]))
        log_ratio = log_own - hazard[j] - log_y
        log_a = a[j] + (seen - detected) * log_ratio
        top = max(log_a, b[j])
        log_scale[j] += top - detected * log_y + hazard[j]
        a[j], b[j], ratio[j] = exp(log_a - top), exp(b[j] - top), exp(log_ratio)
        empty[j] = p[j] * exp(seen * log_ratio + hazard[j])
    for size in range(seen - 1, len(factors)):
        row = factors[size]
        for j in range(hazard.size):
            row[j] *= (a[j] + b[j]) / (1 + empty[j])
            a[j] = a[j] * ratio[j] + 1e-100  # short of the slow, subnormal numbers
            empty[j] = empty[j] * ratio[j] + 1e-100


@inlined
def _is_near_all(slots: Slots, types: Ints, tile: int) -> bool:
    for type_ in types:  # noqa: SIM110
        if slot_of(slots, type_, tile) < 0:
            return False
    return True


@kernel
def _sum_groups(
    slots: Slots,
    hazards: Floats,
    binary: bool,
    cohesion: float,
    records: GroupRecords,
    log_area: Floats,
    log_unseen: Floats,
    work: Floats,
    factors: Floats,
    shifts: Floats,
    results: Floats,
) -> None:
    value, log_scale = work[5], work[6]
    for group in range(len(records.seen)):
        seen, start, totals = records.seen[group], records.starts[group], results[group]
        types = records.types[start : records.starts[group + 1]]
        for tile in slots.tiles[slots.starts[types[0]] : slots.starts[types[0] + 1]]:
            if not _is_near_all(slots, types, tile):
                continue
            copy(log_scale, log_area[tile])
            factors[seen - 1 :].fill(1.0)
            for visit in range(types.size):
                first, last = (
                    records.outcome_starts[start + visit],
                    records.outcome_starts[start + visit + 1],
                )
                hazard, members = (
                    hazards[slot_of(slots, types[visit], tile)],
                    records.members[first:last],
                )
                _set_terms(hazard, binary, cohesion, records.counts[first:last], members, work)
                _apply_trial(hazard, cohesion, total_of(members), seen, work, factors)
            copy(value, log_scale)
            add_scaled(value, 1.0, log_unseen[tile, seen - 1])
            top = largest(value)
            if top > shifts[group]:
                for size in range(seen - 1, totals.size):
                    totals[size] *= exp(shifts[group] - top)
                shifts[group] = top
            for size in range(seen - 1, totals.size):
                row, unseen, total, shift = (
                    factors[size],
                    log_unseen[tile, size],
                    0.0,
                    shifts[group],
                )
                for j in range(row.size):
                    total += row[j] * exp(log_scale[j] + unseen[j] - shift)
                totals[size] += total
