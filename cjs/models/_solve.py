"""Maximise a likelihood, and tell which estimates the data fix."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cjs._basics import Z_95, Floats
from cjs._data import Histories
from cjs.models._likelihood import Likelihood, Quantity
from cjs.models._specification import MIXTURE, Specification
from cjs.models._variables import known_name, variable
from scrgroup import FitError, InputError
from scrgroup.inference import Evaluation, Maximum, Variance, from_link, maximise

_TOLERANCE = 2e-4
# With a standard error over 3, the curvature one step short of the maximum may be a ridge's.
_WEAK_VARIANCE = 9.0
_MIXTURE_STARTS = ((1.5, 0.0), (3.0, 1.5), (3.0, -1.5))  # the classes' gap, and the logit of pi
_PROFILE_STEPS = (6.0, 4.0, 2.0, 0.0, -2.0, -4.0, -7.0)
_MOST_SCORES = 2000  # rows held before they are reduced to a triangle


@dataclass(frozen=True, eq=False)
class Ridges:
    """The ``directions`` in which no outcome's probability changes, at this ``point``.

    They come from the rank of the outcomes' scores at an arbitrary point away from all boundaries.
    So an estimate that happens to lie on one still counts as a parameter, and a confounded one not.
    """

    point: Floats
    directions: Floats

    def confound(self, gradient: Floats) -> bool:
        """For a function with this gradient at the point."""
        return bool(np.linalg.norm(gradient @ self.directions) > 1e-5 * np.linalg.norm(gradient))


def ridges_of(likelihood: Likelihood) -> Ridges:
    size = likelihood.size
    point = likelihood.start().clip(-2, 2) + np.random.default_rng(0).uniform(-0.4, 0.4, size)
    blocks: list[Any] = [np.zeros((size, size))]

    def triangle() -> Any:
        return np.linalg.qr(np.vstack(blocks), mode="r")

    for scores in likelihood.possible_scores(point):
        blocks.append(scores)
        if sum(map(len, blocks)) > size + _MOST_SCORES:
            blocks = [triangle()]
    _, lengths, axes = np.linalg.svd(triangle())
    return Ridges(point, axes[lengths <= 1e-9 * lengths[0]].T)


def products(
    likelihood: Likelihood, variance: Variance, quantities: Sequence[Quantity]
) -> Iterator[Quantity]:
    data = likelihood.data
    survival, *others = likelihood.parameters
    lost = [q for q in quantities if q.confounded and "time" in q.at and others]
    live = data.kind == "live"
    for first in (q for q in lost if q.parameter == survival):
        step = data.occasions.index(first.at["time"])
        where = {**first.at, "time": data.occasions[step + live]}
        for second in (q for q in lost if q.parameter == others[0]):
            if any(where.get(name, level) != level for name, level in second.at.items()):
                continue
            rate, chance = from_link(first.value, "logit"), from_link(second.value, "logit")
            whole, slope = rate ** data.intervals[step], data.intervals[step] * (1 - rate)
            product = (whole if live else 1 - whole) * chance
            if not 1e-6 < product < 1 - 1e-6:
                continue
            slope *= 1 if live else -whole / (1 - whole)
            gradient = (slope * first.gradient + (1 - chance) * second.gradient) / (1 - product)
            if not math.isnan(variance.se(gradient)):
                name, value = "phi*p" if live else "(1-S)*r", math.log(product / (1 - product))
                yield Quantity(name, {**second.at, **first.at}, value, gradient, linear=False)


@dataclass(frozen=True, eq=False)
class Solution:
    likelihood: Likelihood
    maximum: Maximum
    ridges: Ridges | None  # None where the information shows that there are none

    @property
    def rank(self) -> int:
        """The number of parameters that can be identified, those on a boundary included."""
        return self.likelihood.size - (self.ridges.directions.shape[1] if self.ridges else 0)

    @cached_property
    def quantities(self) -> list[Quantity]:
        own = self.judged(self.likelihood.quantities)
        return [*own, *products(self.likelihood, self.maximum.variance, own)]

    def judged(self, quantities_at: Callable[[Floats], Iterable[Quantity]]) -> list[Quantity]:
        """The quantities at the maximum, with those marked that move along a ridge."""
        found = list(quantities_at(self.maximum.point))
        if self.ridges is None or not self.ridges.directions.size:
            return found
        linear = all(quantity.linear for quantity in found)
        pairs = zip(found, found if linear else quantities_at(self.ridges.point), strict=True)
        return [q._replace(confounded=self.ridges.confound(there.gradient)) for q, there in pairs]

    def profile_limit(self, quantity: Quantity, reach: float = Z_95) -> float:
        """For an estimate on a boundary: the limit at its open end, on the link scale."""
        from scipy.optimize import brentq

        gradient, flat = quantity.gradient, self.maximum.variance.flat
        others, side = _orthogonal_to(gradient[:, None]), math.copysign(1, quantity.value)
        # Come back the way that the search left, which disturbs the other estimates least.
        inward = flat @ (gradient @ flat)
        inward /= inward @ gradient

        def excess(distance: float) -> float:
            anchor = self.maximum.point + inward * (side * distance - quantity.value)
            best = _within(self.likelihood, anchor, others, 0.02)
            return math.sqrt(min(max(2 * (self.maximum.value - best.value), 0), 1e6)) - reach

        outer = abs(quantity.value)
        for inner in (step for step in _PROFILE_STEPS if step < outer):
            if excess(inner) > 0:
                return side * (
                    brentq(excess, inner, outer, xtol=0.005) if excess(outer) < 0 else outer
                )
            outer = inner
        return -side * math.inf


def solve(data: Histories, model: Specification) -> Solution:
    _check(data, model)
    if model.type == "popan":
        from cjs.models._popan import Popan

        likelihood: Likelihood = Popan(data, model)
    else:
        likelihood = Likelihood(data, model)
    found = [_climb(likelihood, start) for start in _starts(likelihood)]
    best = max(found, key=lambda maximum: maximum.value + 0.01 * maximum.converged)
    if best.interior and model.type != "popan":
        return Solution(likelihood, best, None)
    ridges = ridges_of(likelihood)
    if not best.converged and ridges.directions.size:
        # POPAN's ridges tilt slightly, and a search can creep along one for ever.
        axes = _orthogonal_to(ridges.directions)
        across = _within(likelihood, best.point, axes, _TOLERANCE)
        point = best.point + axes @ across.point
        best = replace(across, point=point, step=0 * point, last=likelihood.evaluate(point))
    return Solution(likelihood, best, ridges)


def _orthogonal_to(directions: Floats) -> Floats:
    return np.linalg.svd(directions)[0][:, directions.shape[1] :]


def _within(likelihood: Likelihood, anchor: Floats, axes: Floats, tolerance: float) -> Maximum:
    """The best shift from the anchor along these axes."""

    def held(shift: Floats) -> Evaluation:
        value, slope, curve, _ = likelihood.evaluate(anchor + axes @ shift)
        return Evaluation(value, slope @ axes, axes.T @ curve @ axes)

    start = np.zeros(axes.shape[1])
    if not start.size:
        return Maximum(start, (here := held(start)).value, here, start, True, 1)
    return maximise(held, start, tolerance=tolerance)


def _check(data: Histories, model: Specification) -> None:
    if data.kind == "live" and not (data.last > data.first).any():
        raise FitError("no recaptures", "no animal was recaptured, so nothing can be estimated")
    if data.kind == "recovery" and not data.dead.any():
        raise FitError("no recoveries", "no animal was recovered, so nothing can be estimated")
    for name in model.variables if data.from_m_array else ():
        formula, occasions = model.formulas[0], range(1, len(data.occasions))
        follows = variable(data, name, occasions, formula).follows
        if follows in ("life", "class") and known_name(data, name, formula) != "trap":
            raise InputError(
                f"an m-array forgets when animals were marked, so it cannot fit {name}"
            )


def _starts(likelihood: Likelihood) -> Iterator[Floats]:
    if likelihood.model.classes == 1:
        yield likelihood.start()
        return
    for gap, share in _MIXTURE_STARTS:
        point = likelihood.start()
        for name, parameter in likelihood.parameters.items():
            own = point[likelihood.slices[name]]
            if name == "pi":
                own[:1] = share
            elif parameter.basis and MIXTURE in parameter.formula.variables:
                terms = [term for term in parameter.basis.names if f"{MIXTURE}[2]" in term]
                main = [term for term in terms if ":" not in term] or terms
                own += gap * np.isin(parameter.basis.names, main)
                own[0] -= gap / 2
        yield point


def _climb(likelihood: Likelihood, start: Floats) -> Maximum:
    first = likelihood.evaluate(start)
    if not math.isfinite(first.value):
        raise _impossible(likelihood, start)
    if not likelihood.size:
        return Maximum(start, first.value, first, start, True, 1)
    found = maximise(likelihood.evaluate, start, first=first, tolerance=_TOLERANCE, curved=True)
    if found.variance.flat.size or found.variance.matrix.diagonal().max() > _WEAK_VARIANCE:
        return replace(found, last=likelihood.evaluate(found.point))
    return found


def _impossible(likelihood: Likelihood, point: Floats) -> InputError:
    data, rules = likelihood.data, "; ".join(map(str, likelihood.model.fixed))
    rows = np.flatnonzero(~np.isfinite(likelihood.log_probabilities(point)))
    example = "".join(map(str, data.seen[rows[0]].astype(int))) if len(rows) else ""
    which = f"{len(rows)} of the histories, such as {example}," if example else "the first captures"
    return InputError(f"{which} are impossible with {rules}")
