"""Newton's method for a log-likelihood with exact derivatives, and the variance at its end."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from scrgroup.core._types import Floats

MOST_STEPS = 100
TOLERANCE = 2e-3
LONGEST_STEP = 1.5
# Curvature under this is a standard error over 50 on the link scale: no information at all.
FLAT = 4e-4
_ROUNDING = 1e-7
_STEP = 1e-3
_PLAIN_STEPS = 6
_ON_A_TAIL, _STRIDE = 0.01, 3.0


class Evaluation(NamedTuple):
    """A log-likelihood at a point. ``detail`` is whatever else its caller wants to keep."""

    value: float
    gradient: Floats
    hessian: Floats
    detail: Any = None

    @classmethod
    def by_differences(
        cls, function: Callable[[Floats], float], point: Floats, *, central: bool = False
    ) -> "Evaluation":
        """A log-likelihood's value and derivatives, from its values alone."""
        if not math.isfinite(here := function(point)):
            return cls(-math.inf, 0 * point, np.eye(len(point)))
        with np.errstate(invalid="ignore"):
            return cls(here, *differences(function, point, here, central=central))


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended. ``last`` was evaluated one negligible ``step`` short of ``point``."""

    point: Floats
    value: float
    last: Evaluation
    step: Floats
    converged: bool
    evaluations: int

    @cached_property
    def variance(self) -> "Variance":
        """From the curvature there."""
        return Variance.from_information(-self.last.hessian)

    @property
    def interior(self) -> bool:
        """Whether the data fix every coefficient at a finite value."""
        return self.converged and not self.variance.flat.size


@dataclass(frozen=True, eq=False)
class Variance:
    """A covariance matrix, and the directions in which the likelihood is flat.

    An estimate that has run to a boundary makes such a direction, and so do confounded ones.
    ``LEAST_CURVATURE`` is that under which a direction is flat.
    """

    LEAST_CURVATURE: ClassVar[float] = FLAT

    matrix: Floats
    flat: Floats

    @classmethod
    def from_information(cls, information: Floats) -> "Variance":
        """Invert the information, in the directions in which there is any."""
        if not np.isfinite(information).all():
            return cls(np.zeros_like(information), np.eye(len(information)))
        curvatures, axes = np.linalg.eigh(information)
        flat = curvatures.searchsorted(FLAT, side="right")
        return cls((axes[:, flat:] / curvatures[flat:]) @ axes[:, flat:].T, axes[:, :flat])

    def se(self, gradient: Floats) -> float:
        """The delta method's standard error, or NaN for something that the data do not fix."""
        if self.flat.size and np.linalg.norm(gradient @ self.flat) > 0.02 * np.linalg.norm(
            gradient
        ):
            return math.nan
        return math.sqrt(max(float(gradient @ self.matrix @ gradient), 0.0))


def maximise(
    objective: Callable[[Floats], Evaluation],
    start: Floats,
    *,
    first: Evaluation | None = None,
    tolerance: float = TOLERANCE,
    curved: bool = False,
    least_gain: float = 0.0,
) -> Maximum:
    """Climb until the next step is under ``tolerance``, and under five times it in standard errors.

    That step is still taken, which leaves the estimates in error by about its square, and the
    curvature by about the step itself.
    Coefficients should be scaled so that a change of 1 is large. The objective returns a value
    of minus infinity outside its domain. ``first`` is its value at the start, if that is known.
    ``curved`` is for likelihoods with bent ridges, along which straight steps only crawl.
    ``least_gain`` is for inexact slopes: a step whose squared length in standard errors is under it
    also ends the search.
    """
    point, here, evaluations, before = start, first or objective(start), 1, 0 * start
    for taken in range(MOST_STEPS):
        if not math.isfinite(here.value + here.hessian.sum()):
            break
        step, least_curvature = _ascent(here)
        gain, length = float(step @ here.gradient), float(np.abs(step).max())
        if gain < least_gain and least_curvature > -FLAT:
            step = step * (length < 0.1)
            return Maximum(point + step, here.value + gain / 2, here, step, True, evaluations)
        if gain < (5 * tolerance) ** 2 and least_curvature > -FLAT:
            if length < tolerance:
                return Maximum(point + step, here.value + gain / 2, here, step, True, evaluations)
            if least_curvature < FLAT and gain < 1e-6:
                return Maximum(point, here.value, here, 0 * step, True, evaluations)
        fraction = min(1.0, LONGEST_STEP / length) if length else 0.0
        if curved and gain < _ON_A_TAIL and _is_unit_step(step) and _is_unit_step(before):
            fraction *= _STRIDE if step @ before > 0.95 * (step @ step) else 1
        while fraction * length > 1e-9:
            there = objective(trial := point + fraction * step)
            evaluations += 1
            if curved and taken >= _PLAIN_STEPS:
                trial, there, further = _back_to_the_ridge(objective, trial, there, step)
                evaluations += further
            if there.value >= here.value + 1e-4 * fraction * gain - _ROUNDING:
                break
            fraction /= 3
        else:
            break
        point, here, before = trial, there, step
    return Maximum(point, here.value, here, np.zeros_like(point), False, evaluations)


def _is_unit_step(step: Floats) -> bool:
    """Towards a boundary the likelihood nears its top as exp(-x), where each Newton step is 1."""
    return abs(np.abs(step).max() - 1) < 0.1


def _back_to_the_ridge(
    objective: Callable[[Floats], Evaluation], point: Floats, here: Evaluation, step: Floats
) -> tuple[Floats, Evaluation, int]:
    """A few Newton steps at right angles to the one just taken, and how many were tried."""
    along = np.outer(step, step) / (step @ step)
    across, tried = np.eye(len(step)) - along, 0
    while tried < 4 and math.isfinite(here.value + here.hessian.sum()):
        slope = across @ here.gradient
        shift, _ = _ascent(Evaluation(here.value, slope, across @ here.hessian @ across - along))
        if shift @ slope < 1e-11:
            break
        there, tried = objective(point + shift), tried + 1
        if not there.value >= here.value - _ROUNDING:
            break
        point, here = point + shift, there
    return point, here, tried


def differences(
    function: Callable[[Floats], Any],
    point: Floats,
    here: Any,
    *,
    central: bool,
    step: float = _STEP,
) -> tuple[Floats, Floats]:
    """The gradient and Hessian, with the function's own axes last.

    ``central`` cross terms take twice the values, and are needed to tell a flat direction.
    """
    steps, sides = step * np.eye(len(point)), (1, -1) if central else (1,)
    near = {side: np.array([function(point + side * h) for h in steps]) for side in (1, -1)}
    hessian = np.empty((len(point), *near[1].shape))
    for i, j in itertools.combinations(range(len(point)), 2):
        corners = (
            function(point + s * (steps[i] + steps[j])) - near[s][i] - near[s][j] for s in sides
        )
        hessian[i, j] = hessian[j, i] = sum(corners) / len(sides) + here
    hessian[np.diag_indices(len(point))] = near[1] - 2 * here + near[-1]
    return (near[1] - near[-1]) / (2 * step), hessian / step**2


def _ascent(here: Evaluation) -> tuple[Floats, float]:
    """Newton's step, with any curvature of the wrong sign reversed so that it goes uphill."""
    curvatures, axes = np.linalg.eigh(-here.hessian)
    lengths = (here.gradient @ axes) / np.maximum(np.abs(curvatures), 1e-7)
    # A flat direction must not shorten the step in the others.
    lengths = np.minimum(np.maximum(lengths, -2 * LONGEST_STEP), 2 * LONGEST_STEP)
    return axes @ lengths, float(curvatures[0])
