"""Maximum likelihood for the group-fate CJS and known-fate models, and the test of beta1 = 0."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, expit

from cjs._basics import Floats
from cjs.groups._flocks import Flocks
from cjs.groups._recursion import Recursion, Slopes
from scrgroup import Estimate, FitError, HypothesisTest, InputError
from scrgroup.inference import Evaluation, Maximum, from_link, maximise, wald

TimeEffects: TypeAlias = Literal["random", "fixed", "none"]
# The search needs an end. At this SD of logits, survival is already near 0 or 1 in many intervals.
_LARGEST_SIGMA = 3.0
_SIGMA_TOLERANCE = 0.01
_STEP = 1e-6


class Solved(NamedTuple):
    maximum: Maximum
    loglik: float
    sigma: float

    @property
    def at_largest_sigma(self) -> bool:
        return self.sigma > _LARGEST_SIGMA - 2 * _SIGMA_TOLERANCE


class GroupLikelihood:
    """Coefficients are beta1, logit p, the design's, and the time effects over their SD."""

    def __init__(self, flocks: Flocks, time_effects: TimeEffects) -> None:
        if flocks.model == "js":
            raise InputError("the js model has no exact likelihood here; use --method bayes")
        self.flocks, self._time_effects = flocks, time_effects
        self._fixed = 2 + flocks.design.shape[2]
        # Fixed effects add up to zero, so that beta0 is the mean over time.
        contrasts = np.eye(flocks.steps)[:, :-1] - np.eye(flocks.steps)[:, -1:]
        self._times = {
            "random": np.eye(flocks.steps),
            "fixed": contrasts,
            "none": contrasts[:, :0],
        }[time_effects]
        self._loglik = Recursion(flocks) if flocks.model == "cjs" else _known_fates(flocks)

    def _slopes(self, point: Floats, sigma: float) -> tuple[float, Floats]:
        design, times = self.flocks.design, sigma * self._times
        logits = design @ point[2 : self._fixed] + times @ point[self._fixed :]
        value, by_logit, *by_others = self._loglik(logits, point[0], point[1])
        by_terms = np.tensordot(by_logit, design, 2)
        return value, np.concatenate([by_others, by_terms, by_logit.sum(axis=0) @ times])

    def _evaluate(self, point: Floats, sigma: float, free: Floats, shrunk: Floats) -> Evaluation:
        """The penalised log-likelihood, with its Hessian from differences of the gradient."""
        value, gradient = self._slopes(free * point, sigma)
        moved = [
            self._slopes(free * (point + step), sigma)[1] for step in _STEP * np.eye(len(point))
        ]
        hessian = free * (np.array(moved) - gradient) / _STEP
        return Evaluation(
            value - float(shrunk @ point**2) / 2,
            free * gradient - shrunk * point,
            (hessian + hessian.T) / 2 - np.diag(shrunk),
        )

    def solve(self, *, free_beta1: bool) -> Solved:
        """Random time effects are integrated out by Laplace's method, at their joint mode."""
        free = np.ones(self._fixed + self._times.shape[1])
        free[:2] = free_beta1, self.flocks.model == "cjs"
        shrunk = 1 - free  # a coefficient that is not free stays at zero
        shrunk[self._fixed :] = self._time_effects == "random"
        tried: list[Solved] = []

        def loss(sigma: float) -> float:
            start = tried[-1].maximum.point if tried else 0 * free
            found = maximise(lambda point: self._evaluate(point, sigma, free, shrunk), start)
            curvature = -found.last.hessian[self._fixed :, self._fixed :]
            volume = np.linalg.slogdet(curvature)[1] / 2 if self._time_effects == "random" else 0
            tried.append(Solved(found, found.value - volume, sigma))
            return -tried[-1].loglik

        if self._time_effects == "random":
            loss(0.0)
            minimize_scalar(loss, bounds=(0, _LARGEST_SIGMA), options={"xatol": _SIGMA_TOLERANCE})
        else:
            loss(1.0)
        return max(tried, key=lambda solved: solved.loglik)

    def results(self) -> tuple[list[Estimate], HypothesisTest, Solved, bool]:
        """The estimates, the test, the full model's solution, and whether both searches ended."""
        flocks, full, null = self.flocks, self.solve(free_beta1=True), self.solve(free_beta1=False)
        point, axes = full.maximum.point, np.eye(len(full.maximum.point))
        errors = [full.maximum.variance.se(axis) for axis in axes[: self._fixed]]
        if math.isnan(errors[0]):
            raise FitError(
                "beta1 is not estimable",
                "the likelihood does not fix beta1: there are too few groups or deaths to tell it "
                "from time. The Bayesian method still gives an answer, resting on its priors",
            )
        rows = [
            wald(name, point[i], errors[i], "identity") for name, i in (("beta0", 2), ("beta1", 0))
        ]
        for i, (term, unit) in enumerate(zip(flocks.terms, flocks.units, strict=True), start=3):
            rows.append(
                wald("beta", point[i] * unit, errors[i] * unit, "identity", at={"term": term})
            )
        if flocks.model == "cjs":
            rows.append(wald("p", from_link(point[1], "logit"), errors[1], "logit"))
        if self._time_effects == "random":
            rows.append(Estimate(parameter="sigma_time", estimate=full.sigma))
        statistic = max(2 * float(full.loglik - null.loglik), 0.0)
        test = HypothesisTest(
            test="beta1 = 0", statistic=statistic, df=1, p_value=float(chdtrc(1, statistic))
        )
        return rows, test, full, full.maximum.converged and null.maximum.converged


def _known_fates(flocks: Flocks) -> Callable[[Floats, float, float], Slopes]:
    at_risk, died, by_group = flocks.known_outcomes()
    lost = by_group[flocks.profile_group]

    def loglik(logits: Floats, beta1: float, logit_p: float) -> Slopes:
        eta = logits + beta1 * lost
        value = float(((at_risk - died) * eta - at_risk * np.logaddexp(0, eta)).sum())
        scores = at_risk * expit(-eta) - died
        return Slopes(value, scores, float((scores * lost).sum()), 0.0)

    return loglik
