"""The log-likelihood of histories from their first release, with exact derivatives.

A history is a run of known outcomes, and then a tail in which the animal was never met again. A
tail is a mixture over the interval of death, and a history may be one over two classes. So its
Hessian is the mean of the parts' Hessians plus the variance of their scores (Louis 1982).
"""

import math
from typing import Any

from cjs._basics import Floats
from scrgroup.kernels import add_scaled, exp, fill, helper, inlined, kernel, log, log1p

NOTHING, SUCCESS, FAILURE = -1, 0, 1
# For each kind of cell and outcome: the probability, its log, and that log's two derivatives.
_CHANCE, _LOG, _SLOPE, _BEND = range(4)
_TINY = 1e-300


@kernel
def tabulate(
    beta: Floats,
    columns: Any,
    values: Floats,
    fixed: Floats,
    lengths: Floats,
    work: Floats,
    terms: Floats,
) -> None:
    """In batches as long as the rows of ``work``, so that exp and log run on whole vectors."""
    for start in range(0, len(fixed), work.shape[1]):
        count = min(work.shape[1], len(fixed) - start)
        for k in range(count):
            work[0, k], work[1, k] = 0.0, lengths[start + k]
            for j in range(columns.shape[1]):
                work[0, k] += values[start + k, j] * beta[columns[start + k, j]]
        _set_rates(work[0, :count], work[1], work[2], work[3], work[4], work[5])
        for k in range(count):
            kind = start + k
            log_success, slope, bend = work[0, k], work[1, k], work[2, k]
            success, failure, log_failure = work[3, k], work[4, k], work[5, k]
            if not math.isnan(fixed[kind]):
                log_success, slope, bend = lengths[kind] * math.log(fixed[kind]), 0.0, 0.0
                success, failure = math.exp(log_success), -math.expm1(log_success)
                log_failure = math.log(failure)
            ratio = success / max(failure, _TINY)
            terms[kind, SUCCESS, _CHANCE], terms[kind, SUCCESS, _LOG] = success, log_success
            terms[kind, SUCCESS, _SLOPE], terms[kind, SUCCESS, _BEND] = slope, bend
            terms[kind, FAILURE, _CHANCE], terms[kind, FAILURE, _LOG] = failure, log_failure
            terms[kind, FAILURE, _SLOPE] = -ratio * slope
            terms[kind, FAILURE, _BEND] = -ratio * (slope * slope + bend) - (ratio * slope) ** 2


@helper
def _set_rates(
    logs: Floats, slopes: Floats, bends: Floats, successes: Floats, failures: Floats, misses: Floats
) -> None:
    """From logits in ``logs`` and lengths in ``slopes``. ``misses`` are the failures' logs."""
    for k in range(logs.size):
        eta, length = logs[k], slopes[k]
        odds = exp(-abs(eta))
        logs[k] = length * (min(eta, 0.0) - log1p(odds))
        slopes[k] = length * (odds if eta > 0 else 1.0) / (1 + odds)
        bends[k] = -length * odds / ((1 + odds) * (1 + odds))
    for k in range(logs.size):
        x = logs[k]
        successes[k] = exp(x)
        series = -x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
        failures[k] = series if x > -0.03 else 1 - successes[k]
    for k in range(logs.size):
        misses[k] = log(max(failures[k], _TINY))


@inlined
def _add_row(target: Floats, factor: float, kind: int, columns: Any, values: Floats) -> None:
    for j in range(columns.shape[1]):
        target[columns[kind, j]] += factor * values[kind, j]


@inlined
def _add_square(hessian: Floats, factor: float, kind: int, columns: Any, values: Floats) -> None:
    for i in range(columns.shape[1]):
        scaled = factor * values[kind, i]
        if scaled != 0:
            hessian[columns[kind, i], columns[kind, i]] += scaled * values[kind, i]
            for j in range(i):
                hessian[columns[kind, i], columns[kind, j]] += 2 * scaled * values[kind, j]


@inlined
def _add_across(
    hessian: Floats, factor: float, kind: int, columns: Any, values: Floats, others: Floats
) -> None:
    for j in range(columns.shape[1]):
        scaled = 2 * factor * values[kind, j]
        if scaled != 0:
            add_scaled(hessian[columns[kind, j]], scaled, others)


@helper
def _known(
    kinds: Any,
    outcomes: Any,
    weight: float,
    terms: Floats,
    columns: Any,
    values: Floats,
    score: Floats,
    hessian: Floats,
) -> float:
    total = 0.0
    for t in range(len(outcomes)):
        kind, outcome = kinds[t], outcomes[t]
        if outcome != NOTHING:
            total += terms[kind, outcome, _LOG]
            if weight > 0:
                _add_row(score, terms[kind, outcome, _SLOPE], kind, columns, values)
                bend = weight * terms[kind, outcome, _BEND]
                _add_square(hessian, bend, kind, columns, values)
    return total


@helper
def _tail(
    survival: Any, detection: Any, start: int, of_dead: bool, terms: Floats, chances: Floats
) -> float:
    """Fill in the chances of surviving each interval and of dying in it, given no encounter."""
    alive, total = 1.0, 0.0
    for t in range(start, len(survival)):
        missed = terms[detection[t], FAILURE, _CHANCE]
        chances[1, t] = alive * terms[survival[t], FAILURE, _CHANCE] * (missed if of_dead else 1.0)
        alive *= terms[survival[t], SUCCESS, _CHANCE] * (1.0 if of_dead else missed)
        total += chances[1, t]
    total += alive
    later = alive / max(total, _TINY)
    for t in range(len(survival) - 1, start - 1, -1):
        chances[0, t], chances[1, t] = later, chances[1, t] / max(total, _TINY)
        later += chances[1, t]
    return math.log(total)


@helper
def _tail_derivatives(
    survival: Any,
    detection: Any,
    start: int,
    of_dead: bool,
    weight: float,
    terms: Floats,
    columns: Any,
    values: Floats,
    chances: Floats,
    earlier: Floats,
    score: Floats,
    hessian: Floats,
) -> None:
    """Terms off the diagonal go in twice on one side; the caller makes the Hessian symmetric.

    Whatever happens in an interval implies survival through all before it. So its covariance with
    them is its own mean score times ``earlier``, their scores for survival less their means.
    """
    fill(earlier, 0.0)
    for t in range(start, len(survival)):
        a, b, lives, dies = survival[t], detection[t], chances[0, t], chances[1, t]
        up, down = terms[a, SUCCESS, _SLOPE], terms[a, FAILURE, _SLOPE]
        miss, exposed = terms[b, FAILURE, _SLOPE], dies if of_dead else lives
        mean_a, mean_b = lives * up + dies * down, exposed * miss
        _add_row(score, mean_a, a, columns, values)
        _add_row(score, mean_b, b, columns, values)
        aa = lives * (up * up + terms[a, SUCCESS, _BEND]) - mean_a * mean_a
        aa += dies * (down * down + terms[a, FAILURE, _BEND])
        bb = exposed * (miss * miss + terms[b, FAILURE, _BEND]) - mean_b * mean_b
        _add_square(hessian, weight * aa, a, columns, values)
        _add_square(hessian, weight * bb, b, columns, values)
        _add_across(hessian, weight * mean_a, a, columns, values, earlier)
        # A miss follows the interval's own fate too: death for a recovery, and else survival.
        _add_row(earlier, (down if of_dead else up) - mean_a, a, columns, values)
        _add_across(hessian, weight * mean_b, b, columns, values, earlier)
        if of_dead:
            _add_row(earlier, up - down, a, columns, values)
        _add_row(earlier, (0.0 if of_dead else miss) - mean_b, b, columns, values)


@kernel
def accumulate(
    terms: Floats,
    columns: Any,
    values: Floats,
    kinds: Any,
    outcomes: Any,
    tails: Any,
    counts: Any,
    of_dead: bool,
    units: Any,
    work: Floats,
    logs: Floats,
    gradients: Floats,
    hessians: Floats,
) -> None:
    """Each row's log-probability, and derivatives summed by unit, or all in one if there is room
    for no more.

    ``kinds`` and ``outcomes`` are by class, row, part and interval. The parts are survival,
    detection and, in a mixture, membership of the first class.
    """
    classes, size = kinds.shape[0], gradients.shape[1]
    earlier, chances = work[2, :size], work[3:5]
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        gradient = gradients[units[row] if len(gradients) > 1 else 0]
        hessian = hessians[units[row] if len(hessians) > 1 else 0]
        first, second = 1.0, 0.0
        # A mixture needs a pass for the classes' shares, before the one for derivatives.
        for deriving in range(2 - classes, 2):
            for c in range(classes):
                weight, score = deriving * counts[row] * (second if c else first), work[c, :size]
                own = kinds[c, row]
                fill(score, 0.0)
                total = _tail(own[0], own[1], tails[row], of_dead, terms, chances)
                for part in range(len(own)):
                    total += _known(
                        own[part], outcomes[c, row, part], weight, terms, columns, values, score,
                        hessian,
                    )  # fmt: skip
                if weight > 0:
                    _tail_derivatives(
                        own[0], own[1], tails[row], of_dead, weight, terms, columns, values,
                        chances, earlier, score, hessian,
                    )  # fmt: skip
                    add_scaled(gradient, weight, score)
                work[5, c] = total
            logs[row] = work[5, 0]
            top = max(work[5, 0], work[5, classes - 1])
            if classes == 2 and top > -math.inf:
                first, second = math.exp(work[5, 0] - top), math.exp(work[5, 1] - top)
                logs[row] = top + math.log(first + second)
                first, second = first / (first + second), second / (first + second)
        if classes == 2:
            add_scaled(work[0, :size], -1.0, work[1, :size])
            for i in range(size):
                add_scaled(hessian[i], counts[row] * first * second * work[0, i], work[0, :size])


@kernel
def pool(kinds: Any, outcomes: Any, tails: Any, counts: Any, slots: Any, pooled: Any) -> None:
    """Add each row's count to the first row that is like it. ``slots`` is a hash table of rows."""
    for row in range(len(counts)):
        key = tails[row]
        for c in range(len(kinds)):
            for part in range(kinds.shape[2]):
                for t in range(kinds.shape[3]):
                    key = key * 1_000_003 + 3 * kinds[c, row, part, t] + outcomes[c, row, part, t]
        slot = (key ^ (key >> 29)) % len(slots)
        while slots[slot] >= 0 and not _alike(kinds, outcomes, tails, row, slots[slot]):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = row
        pooled[slots[slot]] += counts[row]


@inlined
def _alike(kinds: Any, outcomes: Any, tails: Any, row: int, other: int) -> bool:
    same = tails[row] == tails[other]
    for c in range(len(kinds)):
        for part in range(kinds.shape[2]):
            for t in range(kinds.shape[3]):
                same &= kinds[c, row, part, t] == kinds[c, other, part, t]
                same &= outcomes[c, row, part, t] == outcomes[c, other, part, t]
    return same


@kernel
def rescale(scale: Floats, gradients: Floats, hessians: Floats) -> None:
    """Make each Hessian symmetric, and turn derivatives into those of the scaled coefficients.

    ``scale`` is upper triangular and mostly zeros, so this works in place from the last column.
    """
    size = len(scale)
    for hessian in hessians:
        for i in range(size):
            for j in range(i):
                hessian[i, j] = hessian[j, i] = (hessian[i, j] + hessian[j, i]) / 2
    for j in range(size - 1, -1, -1):
        for i in range(j, -1, -1):
            factor, kept = scale[i, j], 1.0 * (i != j)
            if factor != 1 - kept:
                for gradient in gradients:
                    gradient[j] = kept * gradient[j] + factor * gradient[i]
                for hessian in hessians:
                    for k in range(size):
                        hessian[j, k] = kept * hessian[j, k] + factor * hessian[i, k]
                    for k in range(size):
                        hessian[k, j] = kept * hessian[k, j] + factor * hessian[k, i]
