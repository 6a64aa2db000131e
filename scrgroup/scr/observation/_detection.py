"""A curve at values of its parameters. Every hazard outside the tuned kernel comes from here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.observation._curves import LOWEST_LOG, Curve, HalfNormal, horizon, kernel_power

# g0 = 1 would be an infinite hazard.
HIGHEST_G0 = 1 - 1e-12
# Far beyond any estimate, and short of an overflow.
_LARGEST_PREDICTOR = 300
_HEIGHT_UNITS = {"g0": "probability per occasion", "lambda0": "encounters per occasion"}


def squared_distances(first: Floats, second: Floats) -> Floats:
    """A row for each point of ``first`` and a column for each of ``second``."""
    across, along = first[:, :1] - second[:, 0].copy(), first[:, 1:] - second[:, 1].copy()
    return across * across + along * along


def unit_of(parameter: str, length_unit: str) -> str:
    return length_unit if parameter == "sigma" else _HEIGHT_UNITS.get(parameter, "")


@dataclass(frozen=True, eq=False)
class Detection:
    """``values`` follow the curve's parameters. Each is a number, or an array of them by class.

    Derivatives are by the parameters on their link scales, along the first axes.
    """

    curve: Curve
    values: tuple[Any, ...]

    @classmethod
    def from_links(cls, curve: Curve, predictors: Iterable[Any]) -> Self:
        most = _LARGEST_PREDICTOR
        height, *others = (np.minimum(np.maximum(p, -most), most) for p in predictors)
        height = np.exp(height) if curve.height == "lambda0" else 1 / (1 + np.exp(-height))
        return cls(curve, (height, *map(np.exp, others)))

    @property
    def height(self) -> Any:
        return self.values[0]

    @property
    def sigma(self) -> Any:
        return self.values[1]

    @property
    def named(self) -> Mapping[str, Any]:
        return dict(zip(self.curve.parameters, self.values, strict=True))

    @property
    def is_hazard(self) -> bool:
        """Whether the curve is a hazard, and not a probability."""
        return self.curve.height == "lambda0"

    def of(self, classes: Ints | int) -> Self:
        """The values of some classes."""
        return type(self)(self.curve, tuple(value[classes] for value in self.values))

    def having(self, **changes: Any) -> Self:
        return type(self)(self.curve, tuple({**self.named, **changes}.values()))

    def shape(self, squares: Floats) -> Floats:
        """The curve over its height, at these squared distances."""
        if (power := kernel_power(self.curve)) == 2:
            return np.exp(squares * (-0.5 / self.sigma**2))
        if power == 1:
            return np.exp(np.sqrt(squares) * (-1 / self.sigma))
        return np.exp(self._log_shape(squares))

    def hazard(self, squares: Floats) -> Floats:
        """The expected number of encounters for one unit of effort."""
        if self.is_hazard:
            return self.height * self.shape(squares)
        return -np.log1p(-np.minimum(self.height, HIGHEST_G0) * self.shape(squares))

    def hazard_slopes(self, squares: Floats, hazard: Floats) -> list[Floats]:
        """The gradient of that hazard, which is given."""
        by_log_height = hazard if self.is_hazard else np.expm1(hazard)
        if power := kernel_power(self.curve):
            scaled = squares / self.sigma**2
            gradient: Any = [scaled if power == 2 else np.sqrt(scaled)]
        else:
            gradient = self.curve.derivatives(np.sqrt(squares) / self.sigma, *self.values[2:])[0]
        by_link = 1 if self.is_hazard else 1 - self.height
        return [by_log_height * slope for slope in (by_link, *gradient)]

    def log_hazard(self, squares: Floats) -> tuple[Floats, Floats, Floats]:
        """With its gradient and Hessian."""
        size, height = len(self.values), self.height
        height = height if self.is_hazard else np.minimum(height, HIGHEST_G0)
        log_curve = np.maximum(np.log(height) + self._log_shape(squares), LOWEST_LOG)
        gradient, hessian = np.ones((size, *squares.shape)), np.zeros((size, size, *squares.shape))
        distance = np.sqrt(squares) / self.sigma
        gradient[1:], hessian[1:, 1:] = self.curve.derivatives(distance, *self.values[2:])
        if self.is_hazard:
            return log_curve, gradient, hessian
        gradient[0], hessian[0, 0] = 1 - height, -height * (1 - height)
        chance = np.exp(log_curve)
        hazard_per_chance = -np.log1p(-chance) / chance
        slope = 1 / ((1 - chance) * hazard_per_chance)
        bend = slope * (1 / (1 - chance) - slope)
        hessian *= slope
        hessian += (bend * gradient)[:, None] * gradient
        return log_curve + np.log(hazard_per_chance), slope * gradient, hessian

    def _log_shape(self, squares: Floats) -> Floats:
        return self.curve.log_shape(np.sqrt(squares) / self.sigma, *self.values[2:])

    def reach(self, share: float) -> float:
        """The distance at which every class's curve has fallen to this share of its height."""
        return self._widest(lambda *shape: self.curve.reach(share, *shape))

    def horizon(self, share: float) -> float:
        """As ``reach``, and so far that the animals beyond give under this share of encounters.

        Habitat may be skipped beyond a horizon, but under a heavy tail not beyond a reach.
        """
        return self._widest(lambda *shape: horizon(self.curve, share, *shape))

    def _widest(self, in_sigmas: Callable[..., float]) -> float:
        if not self.curve.shape_parameters:
            return float(np.asarray(self.sigma).max()) * in_sigmas()
        return max(sigma * in_sigmas(*shape) for sigma, *shape in self._distinct())

    def _distinct(self) -> list[list[float]]:
        return np.unique(np.column_stack(np.broadcast_arrays(*self.values[1:])), axis=0).tolist()

    @property
    def is_pointed(self) -> bool:
        """Whether the curve has a corner at its peak, as the exponential has."""
        return bool(
            self.curve.log_shape(np.array(0.01), *self.curve.shape_parameters.values()) < -0.003
        )

    @property
    def finest_scale(self) -> float:
        """The least sigma, or that of a half-normal that falls as steeply, if that is less."""
        if kernel_power(self.curve):
            return float(np.asarray(self.sigma).min())

        # A step would call for cells of no size.
        return min(
            sigma * min(max(self._gentleness(*shape), 0.25), 1)
            for sigma, *shape in self._distinct()
        )

    @property
    def is_a_step(self) -> bool:
        """Whether it falls within less than the finest automatic cells."""
        return not kernel_power(self.curve) and any(
            self._gentleness(*shape) < 0.05 for _, *shape in self._distinct()
        )

    def _gentleness(self, *shape: float) -> float:
        """The distance over which the curve falls, as a share of a half-normal's."""
        curve, usual = self.curve, HalfNormal()
        fall = curve.reach(0.2, *shape) - curve.reach(0.8, *shape)
        return fall / (usual.reach(0.2) - usual.reach(0.8))
