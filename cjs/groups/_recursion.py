"""The exact likelihood of the group-fate CJS model.

Groupmates that are past their last sighting are exchangeable, so the only hidden state is the
number of them still alive, and a forward recursion sums over it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from cjs._basics import Bools, Floats, Ints
from cjs.groups._densities import binomial, expit
from cjs.groups._flocks import Flocks
from scrgroup import InputError
from scrgroup.kernels import exp, fill, helper, kernel, total_of

_MARKED, _KNOWN, _VANISHING = range(3)


class Slopes(NamedTuple):
    """A log-likelihood, and its derivatives in each of its three arguments."""

    value: float
    by_logit: Floats
    by_beta1: float
    by_logit_p: float


class Recursion:
    """Call it with survival's logits before any loss, by group and interval, beta1 and logit p."""

    def __init__(self, flocks: Flocks) -> None:
        if len(flocks.profile_group) > len(flocks.names):
            raise InputError(
                "the exact likelihood needs groupmates to be alike, so a covariate must be the "
                "same for a whole group. Use --method bayes"
            )
        data, step = flocks.data, np.arange(flocks.steps)
        marked = data.first[:, None] <= step
        known = marked & (step < data.last[:, None])
        vanishing = (data.last[:, None] == step) & ~data.lost[:, None]
        totals = [flocks.totals(marks, flocks.group) for marks in (marked, known, vanishing)]
        self._counts = np.stack(totals, axis=2).astype(np.int64)
        self._on = flocks.on
        self._caught = int(data.seen.sum()) - len(data.seen)
        self._chances = int((known & flocks.on[flocks.group, 1:]).sum())
        size = int(np.bincount(flocks.group).max()) + 1
        self._log_factorials = gammaln(np.arange(size) + 1.0)
        self._work = np.empty((flocks.steps + 1, size)), np.empty((2, size))

    def __call__(self, logits: Floats, beta1: float, logit_p: float) -> Slopes:
        log_miss, by_logit, sums = -float(np.logaddexp(0, logit_p)), 0 * logits, np.zeros(3)
        data = (self._counts, self._on, self._log_factorials)
        _sweep(logits, beta1, log_miss, *data, *self._work, by_logit, sums)
        value = sums[0] + self._caught * logit_p + self._chances * log_miss
        by_p = self._caught + (self._chances + sums[2]) * math.expm1(log_miss)
        return Slopes(float(value), by_logit, float(sums[1]), float(by_p))


@helper
def _step(
    logit: float,
    beta1: float,
    log_miss: float,
    counts: Ints,
    vanished: int,
    hidden: int,
    log_factorials: Floats,
) -> tuple[float, float, float]:
    """With so many of the vanished still alive: the logit of survival, the log chance that no
    animal past its last sighting lives on, and the log odds for each one that does, unseen."""
    known, alive = counts[_KNOWN], hidden + counts[_VANISHING]
    eta = logit + beta1 * (vanished - hidden) / counts[_MARKED]
    log_phi = binomial(eta, 1.0, 1.0)
    none = known * log_phi + alive * (log_phi - eta) + log_factorials[alive]
    return eta, none - _best(logit, beta1, counts, vanished), eta + log_miss


@helper
def _best(logit: float, beta1: float, counts: Ints, vanished: int) -> float:
    """The known survivors' term at its largest. It is taken out, so that none underflows."""
    known = counts[_KNOWN]
    return binomial(logit + max(beta1, 0.0) * vanished / counts[_MARKED], known, known)


@kernel
def _sweep(
    logits: Floats,
    beta1: float,
    log_miss: float,
    counts: Ints,
    on: Bools,
    log_factorials: Floats,
    chances: Floats,
    futures: Floats,
    by_logit: Floats,
    sums: Floats,
) -> None:
    """Forwards for the likelihood, and backwards for its slopes, which are expected scores.

    ``sums`` gets the log-likelihood, its slope in beta1, and the misses expected of the vanished.
    """
    for group in range(len(logits)):
        vanished = start = 0
        while start < logits.shape[1] and counts[group, start, _MARKED] == 0:
            start += 1
        chances[start, 0] = 1.0
        for t in range(start, logits.shape[1]):
            own, missing = counts[group, t], log_miss * on[group, t + 1]
            following = chances[t + 1, : vanished + own[_VANISHING] + 1]
            fill(following, 0.0)
            for hidden in range(vanished + 1):
                _, none, each = _step(
                    logits[group, t], beta1, missing, own, vanished, hidden, log_factorials
                )
                alive = hidden + own[_VANISHING]
                for lived in range(alive + 1):
                    ways = log_factorials[lived] + log_factorials[alive - lived]
                    following[lived] += chances[t, hidden] * exp(none + lived * each - ways)
            scale = total_of(following)
            sums[0] += _best(logits[group, t], beta1, own, vanished) + math.log(scale)
            for lived in range(len(following)):
                following[lived] /= scale
            vanished += own[_VANISHING]
        later, now = futures[0], futures[1]
        fill(later, 1.0)
        for t in range(logits.shape[1] - 1, start - 1, -1):
            own, missing = counts[group, t], log_miss * on[group, t + 1]
            vanished -= own[_VANISHING]
            total = slope = by_loss = misses = 0.0
            for hidden in range(vanished + 1):
                eta, none, each = _step(
                    logits[group, t], beta1, missing, own, vanished, hidden, log_factorials
                )
                alive, future, survivors = hidden + own[_VANISHING], 0.0, 0.0
                for lived in range(alive + 1):
                    ways = log_factorials[lived] + log_factorials[alive - lived]
                    term = later[lived] * exp(none + lived * each - ways)
                    future, survivors = future + term, survivors + lived * term
                score = survivors + future * (own[_KNOWN] - (own[_KNOWN] + alive) * expit(eta))
                now[hidden], weight = future, chances[t, hidden]
                total, slope, misses = (
                    total + weight * future,
                    slope + weight * score,
                    misses + weight * survivors,
                )
                by_loss += weight * score * (vanished - hidden) / own[_MARKED]
            by_logit[group, t] = slope / total
            sums[1] += by_loss / total
            sums[2] += misses / total * on[group, t + 1]
            for hidden in range(vanished + 1):
                later[hidden] = now[hidden] / total
