"""The exact likelihood of the group-fate CJS model.

Groupmates that are past their last sighting are exchangeable, so the only hidden state is the
number of them still alive, and a forward recursion sums over it.
"""

import math

import numpy as np
from scipy.special import gammaln

from cjs.groups._densities import binomial
from cjs.groups._flocks import Flocks
from scrgroup.core._errors import InputError
from scrgroup.core._jit import kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.core._vector_math import copy, exp, fill, total_of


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
        self._counts = np.array(
            [flocks.totals(marks, flocks.group) for marks in (marked, known, vanishing)],
            dtype=np.int64,
        )
        self._on = flocks.on
        self._caught = int(data.seen.sum()) - len(data.seen)
        self._chances = int((known & flocks.on[flocks.group, 1:]).sum())
        size = int(np.bincount(flocks.group).max()) + 1
        self._log_factorials, self._work = gammaln(np.arange(size) + 1.0), np.empty((2, size))

    def __call__(self, logits: Floats, beta1: float, logit_p: float) -> float:
        log_miss = -float(np.logaddexp(0, logit_p))
        seen = self._caught * logit_p + self._chances * log_miss
        return seen + _forward(
            logits, beta1, log_miss, self._counts, self._on, self._log_factorials, self._work
        )


@kernel
def _forward(
    logits: Floats,
    beta1: float,
    log_miss: float,
    counts: Ints,
    on: Bools,
    log_factorials: Floats,
    work: Floats,
) -> float:
    total, chances, following = 0.0, work[0], work[1]
    for group in range(len(logits)):
        vanished, chances[0] = 0, 1.0
        for t in range(logits.shape[1]):
            marked, known, new = counts[0, group, t], counts[1, group, t], counts[2, group, t]
            if marked == 0:
                continue
            fill(following[: vanished + new + 1], 0.0)
            # The known survivors' term is taken out at its largest, so that none underflows.
            best = binomial(logits[group, t] + max(beta1, 0.0) * vanished / marked, known, known)
            for hidden in range(vanished + 1):
                eta, alive = logits[group, t] + beta1 * (vanished - hidden) / marked, hidden + new
                log_phi = binomial(eta, 1.0, 1.0)
                none = known * log_phi - best + alive * (log_phi - eta) + log_factorials[alive]
                each = eta + log_miss * on[group, t + 1]
                for lived in range(alive + 1):
                    ways = log_factorials[lived] + log_factorials[alive - lived]
                    following[lived] += chances[hidden] * exp(none + lived * each - ways)
            vanished += new
            scale = total_of(following[: vanished + 1])
            total += best + math.log(scale)
            for hidden in range(vanished + 1):
                following[hidden] /= scale
            copy(chances[: vanished + 1], following)
    return total
