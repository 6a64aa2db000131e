"""The built-in aggregations."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from scrgroup.core._types import Column, Ints
from scrgroup.dependence._aggregation import Aggregation, Groups


class _OneSize(Aggregation):
    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        return np.full(groups, round(self.mean_size))

    @property
    def size_variance(self) -> float:
        return 0.0

    @property
    def largest_size(self) -> float:
        return self.mean_size


class Solitary(_OneSize):
    """Every animal lives alone."""

    kind = "solitary"

    @property
    def mean_size(self) -> float:
        return 1.0


class FixedSize(_OneSize):
    """Groups all of one size."""

    kind = "fixed"
    examples = ({"size": 1}, {"size": 8})

    size: int = Field(ge=1)

    @property
    def mean_size(self) -> float:
        return float(self.size)


class Pairs(_OneSize):
    """A female with a male."""

    kind = "pairs"

    @property
    def mean_size(self) -> float:
        return 2.0

    def traits(self, groups: Groups) -> dict[str, Column]:
        return {"sex": np.array(["female", "male"], dtype=object)[groups.rank]}


class PoissonSize(Aggregation):
    """Sizes of 1 + Poisson, with the given mean size."""

    kind = "poisson"
    examples = ({"size": 1}, {"size": 4.5})

    size: float = Field(ge=1)

    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        return 1 + rng.poisson(self.size - 1, groups)

    @property
    def mean_size(self) -> float:
        return self.size

    @property
    def size_variance(self) -> float:
        return self.size - 1

    @property
    def largest_size(self) -> float:
        return 1 if self.size == 1 else math.inf


class NegativeBinomialSize(PoissonSize):
    """Sizes of 1 + negative binomial; a smaller shape makes them more uneven."""

    kind = "negative-binomial"
    examples = ({"size": 1, "shape": 2}, {"size": 6, "shape": 0.7})

    shape: float = Field(gt=0)

    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        success = self.shape / (self.shape + self.size - 1)
        return 1 + rng.negative_binomial(self.shape, success, groups)

    @property
    def size_variance(self) -> float:
        return (self.size - 1) * (1 + (self.size - 1) / self.shape)


class EmpiricalSize(Aggregation):
    """Sizes drawn with replacement from a list of observed groups."""

    kind = "empirical"
    examples = ({"sizes": (1, 2, 2, 5, 11)},)

    sizes: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1)

    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        return rng.choice(np.array(self.sizes), groups)

    @property
    def mean_size(self) -> float:
        return float(np.mean(self.sizes))

    @property
    def size_variance(self) -> float:
        return float(np.var(self.sizes))

    @property
    def largest_size(self) -> float:
        return max(self.sizes)
