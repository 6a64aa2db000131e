"""Detection curves: how the chance of being seen falls with distance from an animal's centre."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Literal

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._fit import Link
from scrgroup.core._registry import Plugin, find, plugin_names
from scrgroup.core._types import Floats
from scrgroup.inference._optimise import differences

# A shape is level below this log, as the kernels' exp is, so that products remain normal numbers.
LOWEST_LOG = -600.0
# In sigmas. Whatever a curve does beyond the last of these is ignored.
_DISTANCES = np.geomspace(1e-3, 1e4, 4000)
# On the log scale. It balances the two errors of a second difference, at about 1e-8.
_STEP = 1e-4


class Curve(Plugin):
    """A detection function: a height, times a shape of distance over sigma.

    The ``height`` is ``g0`` if the curve is a probability, and ``lambda0`` if it is a hazard.
    Effort multiplies the hazard either way. ``shape_parameters`` gives a starting value for each
    further parameter, which must be positive. Only ``log_shape`` has to be written.
    """

    family: ClassVar[str] = "curve"
    scope: ClassVar[str] = "scr"
    height: ClassVar[Literal["g0", "lambda0"]] = "g0"
    shape_parameters: ClassVar[Mapping[str, float]] = {}

    @abstractmethod
    def log_shape(self, distance: Floats, *shape: Any) -> Floats:
        """The log of the curve over its height, which is at most 0, at distances in sigmas.

        Each of ``shape`` is a number, or an array that broadcasts against the distances.
        """

    def derivatives(self, distance: Floats, *shape: Any) -> tuple[Floats, Floats]:
        """The gradient and Hessian of ``log_shape``, by the logs of sigma and of ``shape``.

        Those are their first axes. They are found by differences, unless a curve knows better.
        """

        def moved(step: Floats) -> Floats:
            wider, *factors = np.exp(step)
            values = (value * factor for value, factor in zip(shape, factors, strict=True))
            return np.maximum(self.log_shape(distance / wider, *values), LOWEST_LOG)

        origin = np.zeros(1 + len(shape))
        return differences(moved, origin, moved(origin), central=True, step=_STEP)

    def reach(self, share: float, *shape: float) -> float:
        """The distance, in sigmas, beyond which the curve stays under this share of its height."""
        return _last_above(self.log_shape(_DISTANCES, *shape), math.log(share))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the height, sigma and the rest, in the order that everything uses."""
        return (self.height, "sigma", *self.shape_parameters)

    @property
    def links(self) -> tuple[Link, ...]:
        """The scale on which each of the parameters is estimated."""
        return tuple("logit" if name == "g0" else "log" for name in self.parameters)


class HalfNormal(Curve):
    """The probability g0 exp(-d^2 / 2 sigma^2)."""

    kind = "halfnormal"

    def log_shape(self, distance: Floats, *shape: Any) -> Floats:
        return -0.5 * distance**2

    def reach(self, share: float, *shape: float) -> float:
        return math.sqrt(-2 * math.log(share))


class HazardHalfNormal(HalfNormal):
    """The hazard lambda0 exp(-d^2 / 2 sigma^2)."""

    kind = "hazard-halfnormal"
    height = "lambda0"


class Exponential(Curve):
    """The probability g0 exp(-d / sigma)."""

    kind = "exponential"

    def log_shape(self, distance: Floats, *shape: Any) -> Floats:
        return -distance

    def reach(self, share: float, *shape: float) -> float:
        return -math.log(share)


class HazardExponential(Exponential):
    """The hazard lambda0 exp(-d / sigma)."""

    kind = "hazard-exponential"
    height = "lambda0"


class HazardRate(Curve):
    """The probability g0 (1 - exp(-(d / sigma)^-z)), with a shoulder and a heavy tail."""

    kind = "hazard-rate"
    shape_parameters: ClassVar[Mapping[str, float]] = {"z": 5.0}

    def log_shape(self, distance: Floats, *shape: Any) -> Floats:
        return np.log(-np.expm1(-np.exp(self._log_rate(distance, *shape))))

    def derivatives(self, distance: Floats, *shape: Any) -> tuple[Floats, Floats]:
        (z,), log_rate = shape, self._log_rate(distance, *shape)
        rate = np.exp(log_rate)
        slope = rate / np.expm1(rate)  # of log_shape, by the log of the rate
        bend = slope * (1 - slope - rate)
        by_z = slope + bend * log_rate
        hessian = [[bend * z**2, by_z * z], [by_z * z, by_z * log_rate]]
        return np.array([slope * z, slope * log_rate]), np.array(hessian)

    @staticmethod
    def _log_rate(distance: Floats, z: Any) -> Floats:
        # At a rate of exp(6) the shape is 1 to the last digit.
        return np.clip(-z * np.log(distance + 1e-300), LOWEST_LOG, 6)


def kernel_power(curve: Curve) -> int:
    """The k of a shape exp(-distance^k / k), for which there are tuned kernels; otherwise 0."""
    powers: dict[Any, int] = {HalfNormal.log_shape: 2, Exponential.log_shape: 1}
    return powers.get(type(curve).log_shape, 0)


def have_one_shape(first: Curve, second: Curve) -> bool:
    """Whether sigma and the shape's parameters mean the same in both."""
    return type(first).log_shape is type(second).log_shape


def horizon(curve: Curve, share: float, *shape: float) -> float:
    """The distance, in sigmas, beyond which animals give under this share of all encounters.

    For a heavy tail it lies far beyond the ``reach``. For a light one the reach serves.
    """
    reach = curve.reach(share, *shape)
    if kernel_power(curve):
        return reach
    rings = np.exp(curve.log_shape(_DISTANCES, *shape)) * _DISTANCES**2
    beyond = rings[::-1].cumsum()[::-1]
    return max(reach, _last_above(np.log(beyond / beyond[0] + 1e-300), math.log(share)))


def _last_above(logs: Floats, least: float) -> float:
    last = int(np.flatnonzero(logs > least).max(initial=0))
    return float(_DISTANCES[min(last + 1, len(_DISTANCES) - 1)])


def find_curve(name: str) -> Curve:
    if name not in plugin_names("curve"):
        hint = choose_from(name, plugin_names("curve"))
        raise InputError(f"unknown detection function {name!r}; {hint}")
    return _instance(find("curve", name))


@cache
def _instance(kind: type[Curve]) -> Curve:
    return kind()
