"""Detection functions. Effort multiplies the hazard, whichever function gives it."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._fit import Link
from scrgroup.core._types import Floats

FunctionName: TypeAlias = Literal["halfnormal", "hazard-halfnormal", "exponential"]
# g0 = 1 would be an infinite hazard.
HIGHEST_G0 = 1 - 1e-12


@dataclass(frozen=True)
class DetectionFunction:
    """A curve, Gaussian or exponential in distance, for the probability or for the hazard."""

    name: FunctionName
    gaussian: bool
    on_hazard: bool

    @property
    def intercept(self) -> str:
        """The name of the value at distance zero."""
        return "lambda0" if self.on_hazard else "g0"

    @property
    def link(self) -> Link:
        return "log" if self.on_hazard else "logit"

    def shape(self, squared_distance: Floats, sigma: float | Floats) -> Floats:
        if self.gaussian:
            return np.exp(squared_distance * (-0.5 / sigma**2))
        return np.exp(np.sqrt(squared_distance) * (-1 / sigma))

    def hazard(
        self, squared_distance: Floats, intercept: float | Floats, sigma: float | Floats
    ) -> Floats:
        """The expected number of encounters for one unit of effort."""
        if self.on_hazard:
            return intercept * self.shape(squared_distance, sigma)
        return -np.log1p(-np.minimum(intercept, HIGHEST_G0) * self.shape(squared_distance, sigma))

    def reach(self, sigma: float, share: float) -> float:
        """The distance at which the curve has fallen to this share of its height."""
        return sigma * (math.sqrt(-2 * math.log(share)) if self.gaussian else -math.log(share))


FUNCTIONS = {
    function.name: function
    for function in (
        DetectionFunction("halfnormal", gaussian=True, on_hazard=False),
        DetectionFunction("hazard-halfnormal", gaussian=True, on_hazard=True),
        DetectionFunction("exponential", gaussian=False, on_hazard=False),
    )
}


def detection_function(name: str) -> DetectionFunction:
    for function in FUNCTIONS.values():
        if function.name == name:
            return function
    raise InputError(f"unknown detection function {name!r}; {choose_from(name, FUNCTIONS)}")


def squared_distances(first: Floats, second: Floats) -> Floats:
    """A row for each point of ``first`` and a column for each of ``second``."""
    return (first[:, :1] - second[:, 0]) ** 2 + (first[:, 1:] - second[:, 1]) ** 2
