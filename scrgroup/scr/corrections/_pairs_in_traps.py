"""The pair ratio where traps compete, so that a whole occasion is one draw.

In a shared draw, two members meet each trap together at the lesser of their hazards there, and the
other meets it alone at the rest of its own. Each is held by the first trap that it meets. With
equal hazards they have one outcome. Below, H is a member's total hazard, M the total in common,
E = H - M, T = H1 + H2 - M, and f(x) = (1 - exp(-x)) / x.
"""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, exp, log
from scrgroup.scr.corrections._pairs_at_detectors import Coupled, with_logs
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.trials._posteriors import (
    Posteriors,
    Rivals,
    revisit_slot,
    row_of,
    set_total,
    slot_of,
    usual_layer,
)
from scrgroup.scr.trials._records import Records
from scrgroup.scr.trials._tables import Tables, TabulatedSurvey
from scrgroup.scr.trials._trials import Slots

_NONE = -1


class _Setting(NamedTuple):
    slots: Slots
    tables: Tables
    rivals: Rivals
    common: Floats
    variants: Ints


def trap_ratios(
    tabulated: TabulatedSurvey,
    coupled: Coupled,
    records: Records,
    found: Posteriors,
    pairs: Ints,
    rivals: Rivals,
) -> Floats:
    """The log ratio for each pair of histories. ``found`` has logs of posterior chances."""
    slots, results = tabulated.trials.slots, np.empty(len(pairs))
    setting = _Setting(slots, tabulated.tables, rivals, tabulated.common_hazards, records.variants)
    runs = np.empty((len(rivals.kinds), 4), np.int64)
    _log_ratios(setting, coupled, found, pairs, runs, np.empty((4, TILE)), results)
    return results


@helper
def _find_runs(rivals: Rivals, first: int, second: int, runs: Ints) -> int:
    """List the occasions on which either member is not naive and unseen, in runs of like ones.

    Each has its first occasion, its length, and the trap that each member was in.
    """
    captures, count = rivals.captures, 0
    one, other = captures.starts[first], captures.starts[second]
    learnt, end = False, min(captures.ends[first], captures.ends[second])
    for occasion in range(
        min(captures.occasions[one], captures.occasions[other]), len(rivals.kinds)
    ):
        mine = theirs = _NONE
        if one < captures.starts[first + 1] and captures.occasions[one] == occasion:
            mine, one = captures.places[one], one + 1
        if other < captures.starts[second + 1] and captures.occasions[other] == occasion:
            theirs, other = captures.places[other], other + 1
        caught = mine != _NONE or theirs != _NONE
        if caught or learnt or occasion >= end:
            last = runs[max(count - 1, 0)]
            joins = count > 0 and not caught and last[2] == _NONE and last[3] == _NONE
            if joins and occasion != end and rivals.kinds[occasion] == rivals.kinds[last[0]]:
                last[1] += 1
            else:
                run = runs[count]
                run[0], run[1], run[2], run[3] = occasion, 1, mine, theirs
                count += 1
        learnt = rivals.caught + rivals.here > 0
    return count


@inlined
def _has_been(rivals: Rivals, history: int, place: int, occasion: int) -> bool:
    """Whether it responds to an earlier capture in this trap."""
    captures = rivals.captures
    for capture in range(
        captures.starts[history], captures.starts[history + 1] if rivals.here else 0
    ):
        if captures.places[capture] == place and captures.occasions[capture] < occasion:
            return True
    return False


@helper
def _hazard_row(setting: _Setting, history: int, place: int, occasion: int, tile: int) -> int:
    rivals, variant = setting.rivals, setting.variants[history]
    layer = usual_layer(rivals, history, variant, occasion)
    if _has_been(rivals, history, place, occasion):
        layer = variant + rivals.here
    type_ = rivals.types[rivals.kinds[occasion], place]
    return row_of(setting.slots, layer, slot_of(setting.slots, type_, tile))


@helper
def _set_common(
    setting: _Setting, first: int, second: int, occasion: int, tile: int, common: Floats
) -> None:
    rivals, captures, hazards = setting.rivals, setting.rivals.captures, setting.tables.hazards
    a = usual_layer(rivals, first, setting.variants[first], occasion)
    b = usual_layer(rivals, second, setting.variants[second], occasion)
    copy(common, setting.common[a, b, rivals.kinds[occasion], tile])
    for history in (first, second):
        for capture in range(captures.starts[history], captures.starts[history + 1]):
            slot, place = (
                revisit_slot(setting.slots, rivals, capture, occasion, tile),
                captures.places[capture],
            )
            if slot < 0 or (history == second and _has_been(rivals, first, place, occasion)):
                continue
            mine = hazards[_hazard_row(setting, first, place, occasion, tile)]
            theirs = hazards[_hazard_row(setting, second, place, occasion, tile)]
            my_usual, their_usual = (
                hazards[row_of(setting.slots, a, slot)],
                hazards[row_of(setting.slots, b, slot)],
            )
            for j in range(common.size):
                common[j] += min(mine[j], theirs[j]) - min(my_usual[j], their_usual[j])


@inlined
def _f(x: float) -> float:
    return 1 - x * (1 / 2 - x * (1 / 6 - x / 24)) if x < 0.003 else (1 - exp(-x)) / max(x, 0.003)


@inlined
def _then_other(alone: float, other: float) -> float:
    """One is caught alone and the other later, over the hazards of those two captures."""
    other = max(other, 1e-4)  # below which it is level, and the difference would be lost
    return max(_f(alone + other) - exp(-other) * _f(alone), 0.0) / other


@helper
def _add_occasion(
    setting: _Setting,
    c: float,
    first: int,
    second: int,
    run: Ints,
    tile: int,
    work: Floats,
) -> None:
    """Add to the first row of ``work`` the log factor of a run in which both are alive."""
    occasion, times, trap, other_trap = run[0], run[1], run[2], run[3]
    if trap == _NONE:
        first, second, trap, other_trap = second, first, other_trap, trap
    row, h1, h2, m = work[0], work[1], work[2], work[3]
    rivals, a, b = setting.rivals, setting.variants[first], setting.variants[second]
    _set_common(setting, first, second, occasion, tile, m)
    if trap == _NONE:
        for j in range(row.size):
            row[j] += times * (m[j] + log(c + (1 - c) * exp(-m[j])))
        return
    set_total(setting.slots, setting.tables, rivals, first, a, occasion, tile, h1)
    own = setting.tables.hazards[_hazard_row(setting, first, trap, occasion, tile)]
    mates = setting.tables.hazards[_hazard_row(setting, second, trap, occasion, tile)]
    if other_trap == _NONE:
        for j in range(row.size):
            alone = max(1 - mates[j] / own[j], 0.0)
            row[j] += log(1 - c + c * alone * _f(h1[j] - m[j]) / _f(h1[j]))
        return
    set_total(setting.slots, setting.tables, rivals, second, b, occasion, tile, h2)
    its_own = setting.tables.hazards[_hazard_row(setting, second, other_trap, occasion, tile)]
    its_mates = setting.tables.hazards[_hazard_row(setting, first, other_trap, occasion, tile)]
    together = 1.0 if trap == other_trap else 0.0
    for j in range(row.size):
        shared = together * _f(h1[j] + h2[j] - m[j]) / max(own[j], mates[j])
        shared += max(1 - mates[j] / own[j], 0.0) * _then_other(h1[j] - m[j], h2[j])
        shared += max(1 - its_mates[j] / its_own[j], 0.0) * _then_other(h2[j] - m[j], h1[j])
        row[j] += log(1 - c + c * shared / (_f(h1[j]) * _f(h2[j])))


@kernel
def _log_ratios(
    setting: _Setting,
    coupled: Coupled,
    found: Posteriors,
    pairs: Ints,
    runs: Ints,
    work: Floats,
    results: Floats,
) -> None:
    rivals, row, variants = setting.rivals, work[0], coupled.halves.shape[0]
    kinds, tiles = setting.common.shape[2], setting.common.shape[3]
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        a, b = setting.variants[first], setting.variants[second]
        count = _find_runs(rivals, first, second, runs) if coupled.sharing else 0
        end = min(rivals.captures.ends[first], rivals.captures.ends[second])
        alike, unequal = a == b and rivals.caught + rivals.here == 0, 0
        one, other, total, shift = found.starts[first], found.starts[second], 0.0, -1e300
        while one < found.starts[first + 1] and other < found.starts[second + 1]:
            mine, theirs = found.tiles[one], found.tiles[other]
            if mine == theirs:
                copy(row, found.logs[one])
                add_scaled(row, 1.0, found.logs[other])
                add_scaled(row, 2.0, coupled.halves[a, b, mine])
                unequal = 0
                for index in range(count):
                    run = runs[index]
                    naive = ((a * variants + b) * kinds + rivals.kinds[run[0]]) * tiles + mine
                    add_scaled(row, -float(run[1]), coupled.both_missed[naive])
                    if run[0] < end and alike and run[2] != run[3]:
                        unequal += 1
                    elif run[0] < end:
                        _add_occasion(setting, coupled.sharing, first, second, run, mine, work)
                total, shift = with_logs(total, shift, row)
            one, other = one + (mine <= theirs), other + (theirs <= mine)
        results[pair] = shift + math.log(total + 1e-300) + unequal * math.log1p(-coupled.sharing)
