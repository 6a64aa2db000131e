"""Jolly-Seber in the POPAN form (Schwarz and Arnason 1996): CJS, times the first captures."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, polygamma

from cjs._basics import Floats, Ints
from cjs._data import Histories
from cjs.models._derivatives import WithDerivatives
from cjs.models._likelihood import Likelihood, Quantity, Sums
from cjs.models._parameter import UNUSED, Parameter
from cjs.models._specification import Specification
from cjs.models._variables import distinct_rows, variable
from scrgroup import InputError
from scrgroup.inference import Evaluation, Variance, to_link

_IMPOSSIBLE = -345.0  # a log chance that sends the number never caught to zero


class _Flows(NamedTuple):
    """One stratum's chances by occasion, and its number never caught."""

    entry: list[WithDerivatives]
    survival: list[WithDerivatives]
    first_caught: list[WithDerivatives]
    never_caught: WithDerivatives
    unseen: WithDerivatives


class Popan(Likelihood):
    """The last coefficients are the logs of each stratum's number never caught.

    Strata are those of the data, divided further by any animal covariate in the model.
    """

    def __init__(self, data: Histories, model: Specification) -> None:
        if data.from_m_array:
            raise InputError("POPAN needs the numbers first caught, which an m-array does not hold")
        super().__init__(data, model)
        self._caught = np.bincount(self._stratum, data.counts)

    def _parameters(self) -> Iterator[Parameter]:
        data, (survival, capture, entry), rules = self.data, self.model.formulas, self.model.fixed
        size = data.seen.shape[1]
        every = np.ones((1, *data.seen.shape), dtype=np.bool_)
        self._divide(size)
        yield Parameter(data, survival, rules, range(size - 1), every[..., 1:], data.intervals)
        yield Parameter(data, capture, rules, range(size), data.surveyed[None])
        yield Parameter(data, entry, rules, range(1, size), every[..., 1:])

    def _divide(self, size: int) -> None:
        data, classes = self.data, {}
        for name in (*data.strata, *self.model.variables):
            found = variable(data, name, range(1, size), self.model.formulas[0])
            varies = found.codes.shape[1] > 1 or len(found.values) > 20
            if found.follows == "life" or (found.follows == "animal" and varies):
                raise InputError(
                    f"POPAN cannot use {name}, which is unknown for the animals never caught. It "
                    "takes time, occasion covariates and a few classes of animal; else use CJS"
                )
            if found.follows == "animal" and (name != "stratum" or not data.strata):
                classes[name] = found
        codes = [found.codes[:, 0] for found in classes.values()]
        self._examples, self._stratum = distinct_rows(codes, len(data.seen))
        self._labels: list[dict[str, Any]] = [
            {name: found.values.tolist()[found.codes[row, 0]] for name, found in classes.items()}
            for row in self._examples
        ]
        if (data.surveyed != data.surveyed[self._examples[self._stratum]]).any():
            raise InputError(
                "POPAN needs each occasion surveyed for a whole stratum, or not at all"
            )

    def _further_coefficients(self) -> int:
        return len(self._examples)

    @property
    def names(self) -> list[str]:
        places = (", ".join(map(str, at.values())) for at in self._labels)
        return [*super().names, *(f"never_caught[{p}]" if p else "never_caught" for p in places)]

    @property
    def sample_size(self) -> int:
        return self.data.encounters

    @property
    def number_coefficients(self) -> slice:
        return slice(self.size - len(self._examples), self.size)

    @property
    def cost(self) -> int:
        operations = 30 * len(self._examples) * self.data.seen.shape[1]
        return super().cost + operations * (3000 + self.size**2)

    def start(self) -> Floats:
        point = super().start()
        point[self.number_coefficients] = np.log(self._caught / 4)
        return point

    def possible_scores(self, theta: Floats) -> Iterator[Floats]:
        """Also those of the numbers first caught on each occasion."""
        yield from super().possible_scores(theta)
        for stratum, caught in enumerate(self._caught):
            flows = self._flows(theta, stratum)
            numbers = ((flows.unseen + caught) * chance for chance in flows.first_caught)
            yield np.array([number.log().gradient for number in numbers])

    def evaluate(self, theta: Floats) -> Evaluation:
        logs, gradients, hessians = self._sums(theta, np.zeros(0, dtype=np.int64), 1, 1)
        return Evaluation(float(self.data.counts @ logs), gradients[0], hessians[0])

    def unshared_variance(self, gradient: Floats, hessian: Floats) -> float:
        """The binomial variance of the numbers caught, were all the chances known."""
        own = self.number_coefficients
        information = -hessian.diagonal()[own]
        return float(
            (gradient[own] ** 2 / information)[information > Variance.LEAST_CURVATURE].sum()
        )

    def _sums(self, theta: Floats, units: Ints, gradient_count: int, hessian_count: int) -> Sums:
        """The animals seen share equally the terms for those never caught."""
        logs, gradients, hessians = super()._sums(theta, units, gradient_count, hessian_count)
        data = self.data
        for stratum, caught in enumerate(self._caught):
            flows = self._flows(theta, stratum)
            unseen = flows.unseen
            ends = np.array([caught + unseen.value + 1, unseen.value + 1])
            ways = unseen.through(*(float(-np.diff(f)[0]) for f in _log_factorial(ends)))
            missed = flows.never_caught.log() if flows.never_caught.value > 1e-150 else _IMPOSSIBLE
            numbers = np.bincount(data.first, data.counts * (self._stratum == stratum))
            share = (ways + unseen * missed + -float(gammaln(numbers + 1).sum())) * (1 / caught)
            for occasion, chance in enumerate(flows.first_caught):
                rows = np.flatnonzero((self._stratum == stratum) & (data.first == occasion))
                if not len(rows):
                    continue
                term = chance.log() + share
                logs[rows] += term.value
                for sums, part in ((gradients, term.gradient), (hessians, term.hessian)):
                    owners = units[rows] if len(sums) > 1 else np.zeros(len(rows), np.int64)
                    present, where = np.unique(owners, return_inverse=True)
                    sums[present] += np.multiply.outer(np.bincount(where, data.counts[rows]), part)
        return logs, gradients, hessians

    def _rates(self, name: str, theta: Floats, stratum: int) -> list[WithDerivatives]:
        parameter, rates = self.parameters[name], []
        cells = parameter.cells
        kinds = cells.index[0, self._examples[stratum]]
        design = np.zeros((len(kinds), self.size))
        design[:, self.slices[name]] = parameter.design(np.maximum(kinds, 0))
        for kind, row in zip(kinds, design, strict=True):
            fixed = 0.0 if kind == UNUSED else cells.fixed[kind]
            if math.isnan(fixed):
                predictor = WithDerivatives.linear(float(row @ theta), row)
                rate = predictor.exp() if name == "pent" else predictor.expit()
            else:
                rate = WithDerivatives.linear(fixed, 0 * row)
            rates.append(rate if cells.lengths[kind] == 1 else rate ** cells.lengths[kind])
        return rates

    def _flows(self, theta: Floats, stratum: int) -> _Flows:
        survival, capture, odds = (self._rates(name, theta, stratum) for name in self.parameters)
        zero = odds[0] * 0
        at_start = (sum(odds, zero) + 1) ** -1
        entry = [at_start, *(value * at_start for value in odds)]
        unmarked, never, first_caught = zero, zero, []
        for arriving, p, phi in zip(entry, capture, [*survival, zero], strict=True):
            unmarked = unmarked + arriving
            first_caught.append(unmarked * p)
            missed = unmarked * (1 - p)
            unmarked, never = missed * phi, never + missed * (1 - phi)
        place = self.number_coefficients.start + stratum
        unseen = WithDerivatives.linear(theta[place], np.eye(self.size)[place]).exp()
        return _Flows(entry, survival, first_caught, never, unseen)

    def quantities(self, theta: Floats) -> list[Quantity]:
        derived = [q for stratum in range(len(self._labels)) for q in self._derived(theta, stratum)]
        order = ["pent", "N", "abundance", "recruits"]
        derived.sort(key=lambda quantity: order.index(quantity.parameter))
        return [*self.levels_of("phi", theta), *self.levels_of("p", theta), *derived]

    def _derived(self, theta: Floats, stratum: int) -> Iterator[Quantity]:
        data, at, flows = self.data, self._labels[stratum], self._flows(theta, stratum)
        caught, unseen = float(self._caught[stratum]), flows.unseen.log()
        yield Quantity("N", at, unseen.value, unseen.gradient, "log", caught)
        total, size = flows.unseen + caught, len(flows.entry)
        removed = np.bincount(data.last, data.counts * data.lost * (self._stratum == stratum), size)
        present = total * 0
        for t, (entry, phi) in enumerate(zip(flows.entry, [*flows.survival, 0.0], strict=True)):
            where = {**at, "time": data.occasions[t]}
            present = present + total * entry
            yield _derived("pent", where, entry, "logit")
            yield _derived("abundance", where, present, "log")
            if t:
                yield _derived("recruits", where, total * entry, "log")
            present = (present + -removed[t]) * phi


def _derived(name: str, at: dict[str, Any], derived: WithDerivatives, link: Any) -> Quantity:
    value = derived.value
    if value <= 0 or not derived.gradient.any():
        return Quantity(name, at, 0.0, 0 * derived.gradient, link, fixed=max(value, 0.0))
    value = min(value, 1 - 1e-15) if link == "logit" else value
    slope = value * (1 - value) if link == "logit" else value
    return Quantity(name, at, to_link(value, link), derived.gradient / slope, link, linear=False)


def _log_factorial(ends: Floats) -> tuple[Floats, Floats, Floats]:
    return gammaln(ends), polygamma(0, ends), polygamma(1, ends)
