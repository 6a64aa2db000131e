"""Numbers that carry their gradient and Hessian through arithmetic."""

import math
from dataclasses import dataclass

import numpy as np

from cjs._basics import Floats


@dataclass(frozen=True, eq=False)
class WithDerivatives:
    value: float
    gradient: Floats
    hessian: Floats

    @classmethod
    def linear(cls, value: float, gradient: Floats) -> "WithDerivatives":
        return cls(float(value), gradient, np.zeros((len(gradient), len(gradient))))

    def through(self, value: float, slope: float, bend: float) -> "WithDerivatives":
        """The chain rule, for a function with this value and these derivatives here."""
        curve = bend * np.outer(self.gradient, self.gradient)
        return WithDerivatives(value, slope * self.gradient, slope * self.hessian + curve)

    def __add__(self, other: "WithDerivatives | float") -> "WithDerivatives":
        if not isinstance(other, WithDerivatives):
            return WithDerivatives(self.value + other, self.gradient, self.hessian)
        return WithDerivatives(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other: "WithDerivatives | float") -> "WithDerivatives":
        if not isinstance(other, WithDerivatives):
            return WithDerivatives(self.value * other, self.gradient * other, self.hessian * other)
        cross = np.outer(self.gradient, other.gradient)
        return WithDerivatives(
            self.value * other.value,
            self.gradient * other.value + other.gradient * self.value,
            self.hessian * other.value + other.hessian * self.value + cross + cross.T,
        )

    def __rsub__(self, other: float) -> "WithDerivatives":
        return self * -1 + other

    def __pow__(self, power: float) -> "WithDerivatives":
        if self.value == 0:
            return self * 0
        value = self.value**power
        slope = power * value / self.value
        return self.through(value, slope, (power - 1) * slope / self.value)

    def log(self) -> "WithDerivatives":
        if self.value <= 1e-150:
            return self.through(-math.inf, 0, 0)
        return self.through(math.log(self.value), 1 / self.value, -1 / self.value**2)

    def exp(self) -> "WithDerivatives":
        value = math.exp(min(self.value, 100))
        return self.through(value, value, value)

    def expit(self) -> "WithDerivatives":
        value = 1 / (1 + math.exp(min(-self.value, 700)))
        slope = value / (1 + math.exp(min(self.value, 700)))
        return self.through(value, slope, slope * (1 - 2 * value))
