"""The pair likelihood for both correlations, with profile intervals and tests.

It is every animal's own CJS likelihood, times for each pair the ratio of its joint probability to
the product of its two own ones, from its first sighting. That is the full likelihood for permanent
pairs that were marked together, and a composite one otherwise.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, logit

from cjs._basics import Bools, Floats, Ints
from cjs.pairs._mates import Mates
from scrgroup.inference import Effect, Evaluation, Maximum, Sandwich, from_link, maximise, to_link
from scrgroup.kernels import kernel

ABSENT = -1
_BOTH, _FEMALE, _MALE = range(3)
_SMALL = 1e-150
SURVIVAL, RECAPTURE = range(2)
_EMPTY = 1e-5  # a joint chance below this has run to zero
_EDGE = 0.9995  # a profile stops here, as a correlation of 1 leaves the sexes' rates no room


@kernel
def log_probabilities(
    live: Floats,
    meet: Floats,
    seen: Bools,
    on: Bools,
    last: Ints,
    lost: Bools,
    pieces: Ints,
    never: Floats,
    logs: Floats,
) -> None:
    """Each piece is a female, a male (either may be absent) and the occasion on which it starts.

    ``live`` and ``meet`` hold the chances that neither, the male, the female and both succeed.
    """
    phi_f, phi_m = live[2] + live[3], live[1] + live[3]
    p_f, p_m = meet[2] + meet[3], meet[1] + meet[3]
    die_f, die_m, miss_f, miss_m = (
        live[0] + live[1],
        live[0] + live[2],
        meet[0] + meet[1],
        meet[0] + meet[2],
    )
    never[-1, _BOTH] = never[-1, _FEMALE] = never[-1, _MALE] = 1.0
    for t in range(len(on) - 1, 0, -1):
        later_f = never[t, _FEMALE] * (miss_f if on[t] else 1.0)
        later_m = never[t, _MALE] * (miss_m if on[t] else 1.0)
        later = never[t, _BOTH] * (meet[0] if on[t] else 1.0)
        never[t - 1, _FEMALE] = die_f + phi_f * later_f
        never[t - 1, _MALE] = die_m + phi_m * later_m
        never[t - 1, _BOTH] = live[0] + live[1] * later_m + live[2] * later_f + live[3] * later
    for piece in range(len(pieces)):
        f, m, start = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        last_f, last_m = last[f] if f != ABSENT else -1, last[m] if m != ABSENT else -1
        both = 1.0 if f != ABSENT and m != ABSENT else 0.0
        female, male, neither, scale = 1.0 * (m == ABSENT), 1.0 * (f == ABSENT), 0.0, 0.0
        end = max(last_f, last_m)
        for t in range(start, end + 1):
            if t > start:
                female, male = female * phi_f + both * live[2], male * phi_m + both * live[1]
                both *= live[3]
                saw_f, saw_m = t <= last_f and seen[f, t], t <= last_m and seen[m, t]
                if on[t]:
                    both *= meet[2 * saw_f + saw_m]
                    female *= 0.0 if saw_m else p_f if saw_f else miss_f
                    male *= 0.0 if saw_f else p_m if saw_m else miss_m
            if t == last_f and lost[f]:
                both, female, male, neither = 0.0, 0.0, male + both, neither + female
            if t == last_m and lost[m]:
                both, female, male, neither = 0.0, female + both, 0.0, neither + male
            if t < end:
                neither = 0.0
            if both + female + male + neither < _SMALL:
                both, female, male = both / _SMALL, female / _SMALL, male / _SMALL
                neither, scale = neither / _SMALL, scale + math.log(_SMALL)
        rest = both * never[end, _BOTH] + female * never[end, _FEMALE] + male * never[end, _MALE]
        logs[piece] = scale + math.log(rest + neither)


class Correlation(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float
    on_bound: bool
    statistic: float
    p_value: float


class PairLikelihood:
    """Coefficients are the log odds of three joint outcomes against neither, for each process."""

    def __init__(self, mates: Mates, units: Ints, phi: Floats, p: Floats) -> None:
        female, male, start = mates.bonds
        animal, absent = np.arange(len(mates.male)), np.full(len(start), ABSENT)
        own = (
            np.where(mates.male, ABSENT, animal),
            np.where(mates.male, animal, ABSENT),
            mates.first,
        )
        parts = [own, mates.bonds, (female, absent, start), (absent, male, start)]
        self._pieces = np.vstack([np.column_stack(part) for part in parts])
        self._signs = np.repeat([1.0, -1.0], [len(animal) + len(start), 2 * len(start)])
        self._units = units[np.concatenate([animal, female, female, female])]
        self._data = (mates.seen, np.array(mates.on), mates.last, mates.lost, self._pieces)
        self._work = np.empty((len(mates.on), 3)), np.empty(len(self._pieces))
        logits = logit(np.clip([phi, p], 0.02, 0.98))
        self._start = np.column_stack([logits[:, 1], logits[:, 0], logits.sum(axis=1)]).ravel()

    def terms(self, live: Floats, meet: Floats) -> Floats:
        log_probabilities(live, meet, *self._data, *self._work)
        return self._signs * self._work[1]

    def _total(self, live: Floats, meet: Floats) -> float:
        with np.errstate(invalid="ignore"):
            total = float(self.terms(live, meet).sum())
        return total if math.isfinite(total) else -math.inf

    @cached_property
    def maximum(self) -> Maximum:
        return _climb(lambda point: self._total(*_both(point)), self._start, 2e-3)

    @cached_property
    def _sandwich(self) -> Sandwich:
        def by_unit(point: Floats) -> Any:
            return np.bincount(self._units, self.terms(*_both(point)))

        return Sandwich.by_differences(by_unit, self.maximum.point)

    def rates(self, process: int) -> tuple[float, float]:
        return _margins(_both(self.maximum.point)[process])

    def correlation(self, process: int) -> Correlation | None:
        """None where either sex is certain to succeed, or to fail."""
        point, cells = self.maximum.point, _both(self.maximum.point)[process]
        if min(rate * (1 - rate) for rate in _margins(cells)) < _EMPTY:
            return None
        estimate, on_bound = _correlation(cells), bool(cells.min() < _EMPTY)
        gradient = Evaluation.by_differences(
            lambda x: _correlation(_both(x)[process]), point
        ).gradient
        se, effect = math.nan if on_bound else self.maximum.variance.se(gradient), Effect(1.0)
        if se > 0:
            variance, ordinary, df = self._sandwich.spread(gradient)
            effect = Effect.never_narrowing(variance / ordinary, df)
        guess = effect.reach * (se if se > 0 else 0.15)
        lower, upper = (
            self._limit(process, estimate, side * guess, effect.reach) for side in (-1, 1)
        )
        statistic = self._deviance(process, 0.0) / effect.factor
        p_value = float(chdtrc(1, statistic))
        return Correlation(
            estimate, se * effect.factor**0.5, lower, upper, on_bound, statistic, p_value
        )

    def _limit(self, process: int, estimate: float, step: float, reach: float) -> float:
        known = {estimate: -reach}

        def excess(value: float) -> float:
            if value not in known:
                known[value] = math.sqrt(self._deviance(process, value)) - reach
            return known[value]

        inner = estimate
        while abs(inner) < _EDGE or inner * step < 0:
            outer = min(max(inner + 1.1 * step, -_EDGE), _EDGE)
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=1e-3))
            inner = outer
        return math.copysign(1, step)

    def _deviance(self, process: int, correlation: float) -> float:
        """Twice the log-likelihood that is lost by holding one correlation at this value.

        The two sexes' logits must then differ, or for a negative value add up, by no more than
        -2 log |correlation|. A tanh keeps them within that.
        """
        sign, room = math.copysign(1, correlation), -2 * math.log(max(abs(correlation), 1e-9))
        female, male = (to_link(rate, "logit") for rate in self.rates(process))
        scale = max(room, 1.0)

        def total(point: Floats) -> float:
            gap = room * math.tanh(point[1] / scale)
            logits = point[0] + gap / 2, sign * (point[0] - gap / 2)
            held = _from_margins(
                from_link(logits[0], "logit"), from_link(logits[1], "logit"), correlation
            )
            free = _cells(point[2:])
            return self._total(free, held) if process else self._total(held, free)

        share = min(max((female - sign * male) / room, -0.9), 0.9)
        other = self.maximum.point.reshape(2, 3)[1 - process]
        start = np.array([(female + sign * male) / 2, scale * math.atanh(share), *other])
        return min(max(2 * (self.maximum.value - _climb(total, start, 0.02).value), 0.0), 1e6)


def _climb(total: Callable[[Floats], float], start: Floats, tolerance: float) -> Maximum:
    return maximise(
        lambda point: Evaluation.by_differences(total, point, central=True),
        start,
        tolerance=tolerance,
    )


def _cells(log_odds: Floats) -> Floats:
    odds = [1.0, *(math.exp(min(value, 200)) for value in log_odds.tolist())]
    return np.array(odds) / sum(odds)


def _both(point: Floats) -> tuple[Floats, Floats]:
    return _cells(point[:3]), _cells(point[3:])


def _margins(cells: Floats) -> tuple[float, float]:
    return float(cells[2] + cells[3]), float(cells[1] + cells[3])


def _correlation(cells: Floats) -> float:
    neither, male, female, both = cells.tolist()
    spread = (female + both) * (neither + male) * (male + both) * (neither + female)
    return (neither * both - male * female) / math.sqrt(spread)


def _from_margins(female: float, male: float, correlation: float) -> Floats:
    both = female * male + correlation * math.sqrt(female * (1 - female) * male * (1 - male))
    return np.array(
        [max(x, 0.0) for x in (1 - female - male + both, male - both, female - both, both)]
    )
