"""The Poisson, binomial and conditional log-likelihoods, from each history's integral.

Coefficients come in the order: the curve's parameters, density over space, the classes' shares,
density by session, and any SD of detector effects. Those before ``split`` move the integrals.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._optimise import TOLERANCE, Evaluation, Maximum, maximise
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._model import SpatialModel

Form: TypeAlias = Literal["poisson", "binomial", "conditional"]
# Holds N at the number seen, to within a millionth, when the maximum lies below it.
_BOUND_STIFFNESS = 1e9


class _Number(NamedTuple):
    """The term for the number seen, with two derivatives by the log of its expectation."""

    value: float
    slope: float = 0.0
    bend: float = 0.0


class LogLikelihood:
    """A model's log-likelihood on given cells. Its ``detail`` is each session's integrals."""

    def __init__(
        self, model: SpatialModel, cells: Sequence[Cells], levels: Floats, form: Form
    ) -> None:
        self.form, self.levels, self.cells = form, levels, cells
        self._model, self._row_of_number = model, 0
        self.bounded = False
        self.constant = sum(histories.constant for histories in model.histories)
        self.counts = [len(session.animals) for session in model.data.sessions]
        self.integrators = [
            model.session_integrator(session, model.histories[session].terms, part)
            for session, part in enumerate(cells)
        ]
        self.split = self.integrators[0].size + model.share_count
        self.size = self.split + levels.shape[1]
        of_curve = model.observation.matrix.shape[1]
        self.over_space = slice(of_curve, of_curve + cells[0].covariates.shape[1])
        self.shares = slice(self.integrators[0].size, self.split)
        self._weights = []
        for histories, design in zip(model.histories, model.observation.sessions, strict=True):
            weights = np.bincount(histories.of_animal, minlength=design.profile_count).astype(float)
            if form != "poisson":  # these divide each animal by its chance of being seen
                weights[: design.profile_count] -= np.bincount(design.animal_profiles, minlength=1)
            self._weights.append(weights)

    def __call__(self, coefficients: Floats) -> Evaluation:
        return self.assemble(coefficients, self.integrals(coefficients))

    def integrals(self, coefficients: Floats) -> list[Floats]:
        return [
            self._model.mixed(session, integrate(coefficients), coefficients).rows
            for session, integrate in enumerate(self.integrators)
        ]

    def assemble(self, coefficients: Floats, integrals: list[Floats]) -> Evaluation:
        split, value = self.split, self.constant
        gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
        for session, rows in enumerate(integrals):
            total = self._weights[session] @ rows
            value += total[0]
            gradient[:split] += total[1 : 1 + split]
            hessian[:split, :split] += total[1 + split :].reshape(split, split)
            value += self._number(session, coefficients, rows, gradient, hessian).value
        return Evaluation(
            value if math.isfinite(value) else -math.inf, gradient, hessian, integrals
        )

    def row_weights(self, session: int, coefficients: Floats, rows: Floats) -> tuple[Floats, float]:
        """The derivative by each row's log integral, and the second by that of the first row."""
        unused = np.zeros(self.size), np.zeros((self.size, self.size))
        number, weights = self._number(session, coefficients, rows, *unused), self._weights[session]
        return weights + number.slope * (np.arange(len(weights)) == 0), number.bend

    def _number(
        self, session: int, coefficients: Floats, rows: Floats, gradient: Floats, hessian: Floats
    ) -> _Number:
        if self.form == "conditional":
            return _Number(0.0)
        number = self._poisson if self.form == "poisson" else self._binomial
        return number(session, coefficients, rows[self._row_of_number], gradient, hessian)

    def log_population(
        self, session: int, coefficients: Floats, cells: Cells | None = None
    ) -> tuple[float, Floats, Floats]:
        """The log of the expected number of animals in some cells, with its derivatives."""
        cells, level, density = cells or self.cells[session], self.levels[session], self.over_space
        gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
        gradient[self.split :] = level
        weights = cells.areas
        if cells.covariates.size:
            weights = weights * np.exp(cells.covariates @ coefficients[density])
            gradient[density] = weights @ cells.covariates / weights.sum()
            centred = cells.covariates - gradient[density]
            hessian[density, density] = (centred.T * weights) @ centred / weights.sum()
        value = math.log(weights.sum()) + float(level @ coefficients[self.split :])
        return value, gradient, hessian

    def _log_seen(self, session: int, coefficients: Floats, row: Floats) -> tuple[float, Floats]:
        level = self.levels[session]
        value = float(row[0] + level @ coefficients[self.split :])
        return value, np.concatenate([row[1 : 1 + self.split], level])

    def _poisson(
        self, session: int, coefficients: Floats, row: Floats, gradient: Floats, hessian: Floats
    ) -> _Number:
        split, count, level = self.split, self.counts[session], self.levels[session]
        log_seen, slope = self._log_seen(session, coefficients, row)
        seen = math.exp(min(log_seen, 100))
        gradient[split:] += count * level
        gradient -= seen * slope
        hessian -= seen * slope[:, None] * slope
        hessian[:split, :split] -= seen * row[1 + split :].reshape(split, split)
        return _Number(count * (level @ coefficients[split:]) - seen, -seen, -seen)

    def _binomial(
        self, session: int, coefficients: Floats, row: Floats, gradient: Floats, hessian: Floats
    ) -> _Number:
        """log[N! / (N - n)! p^n (1 - p)^(N - n)], as a function of u = log N and v = log p."""
        from scipy.special import digamma, zeta

        split, count = self.split, self.counts[session]
        u, du, ddu = self.log_population(session, coefficients)
        log_seen, slope = self._log_seen(session, coefficients, row)
        v = min(log_seen - u, -1e-12)
        size = math.exp(min(u, 100))
        unseen, missed = size - count, -math.expm1(v)
        if not unseen > -1 or size > 1e12:
            return _Number(-math.inf)
        log_missed, odds = math.log(missed), math.exp(v) / missed
        log_falling = math.lgamma(size + 1) - math.lgamma(unseen + 1)
        if unseen > 1e5:  # the difference above would be lost to rounding
            log_falling = float(np.log(size - np.arange(count)).sum())
        value = log_falling + count * v + unseen * log_missed
        ends = np.array([size + 1, unseen + 1])
        (first, last), (first_bend, last_bend) = digamma(ends).tolist(), zeta(2, ends).tolist()
        by_u = size * (first - last + log_missed)
        by_uu = by_u + size**2 * (first_bend - last_bend)
        by_v, by_uv, by_vv = count - unseen * odds, -size * odds, -unseen * odds * (1 + odds)
        if self.bounded and unseen < 0:
            shortfall = math.log(count) - u
            value -= _BOUND_STIFFNESS * shortfall**2 / 2
            by_u += _BOUND_STIFFNESS * shortfall
            by_uu -= _BOUND_STIFFNESS
        inner = np.array([du, slope - du])
        gradient += np.dot([by_u, by_v], inner)
        hessian += inner.T @ np.dot([[by_uu, by_uv], [by_uv, by_vv]], inner) + (by_u - by_v) * ddu
        hessian[:split, :split] += by_v * row[1 + split :].reshape(split, split)
        return _Number(value, by_v, by_vv)


def climb(likelihood: LogLikelihood, start: Floats, tolerance: float = TOLERANCE) -> Maximum:
    """Maximise, with density first set to expect as many animals as were seen."""
    start, integrals = with_density_set(likelihood, start)
    first = likelihood.assemble(start, integrals)
    return maximise(likelihood, start, first=first, tolerance=tolerance)


def with_density_set(likelihood: LogLikelihood, start: Floats) -> tuple[Floats, list[Floats]]:
    """The coefficients, and the integrals there."""
    start, integrals = start.copy(), likelihood.integrals(start)
    if likelihood.form != "conditional":
        by_session = zip(likelihood.counts, integrals, strict=True)
        rates = [count * math.exp(-max(rows[0, 0], -300)) for count, rows in by_session]
        # A fixed population cannot start below the number seen in any session.
        rate = max(rates) if likelihood.form == "binomial" else sum(rates) / len(rates)
        start[likelihood.split :] = 0
        start[likelihood.split] = math.log(rate)
    return start, integrals
