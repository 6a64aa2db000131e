"""The built-in aggregations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from scrgroup.core._types import Column, Floats, Ints
from scrgroup.dependence._aggregation import Aggregation, Groups


@lru_cache(maxsize=8)
def _equal_groups(animals: int, size: int) -> Groups:
    """Every replicate has the same, so their indices are worked out once."""
    full, rest = divmod(animals, size)
    return Groups(np.repeat([size, rest], [full, int(rest > 0)]))


class _OneSize(Aggregation):
    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        return np.full(groups, round(self.mean_size))

    def divide(self, animals: int, rng: np.random.Generator) -> Groups:
        return _equal_groups(animals, round(self.mean_size))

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


@dataclass(frozen=True, eq=False)
class _Mated(Groups):
    """Pairs, and then the single animals of whichever sex is commoner."""

    singles_are_male: bool


class Pairs(_OneSize):
    """A female with a male."""

    kind = "pairs"
    examples = ({}, {"female_share": 0.5})

    # If given, each animal's sex is drawn with this chance, and those left over stay single.
    female_share: float | None = Field(default=None, gt=0, lt=1)

    @property
    def mean_size(self) -> float:
        return 2.0

    def divide(self, animals: int, rng: np.random.Generator) -> Groups:
        if self.female_share is None:
            return super().divide(animals, rng)
        females = int(rng.binomial(animals, self.female_share))
        pairs = min(females, animals - females)
        return _Mated(np.repeat([2, 1], [pairs, animals - 2 * pairs]), females == pairs)

    def remainder_note(self, animals: int) -> str | None:
        return super().remainder_note(animals) if self.female_share is None else None

    def traits(self, groups: Groups) -> dict[str, Column]:
        male = groups.rank
        if isinstance(groups, _Mated) and groups.singles_are_male:
            male = male + (groups.sizes == 1)[groups.index]
        return {"sex": np.array(["female", "male"], dtype=object)[male]}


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


class LogitNormalSize(Aggregation):
    """Binomial sizes, with a chance that is logit-normal between groups (Draghici 2023).

    Each of a group's ``places`` is filled with a chance whose logit has this ``mean`` and ``sd``.
    A group that would be empty is drawn again.
    """

    kind = "logit-normal-binomial"
    examples = ({"places": 55, "mean": -0.182, "sd": 0.2}, {"places": 4, "mean": -1, "sd": 1.5})

    places: int = Field(ge=1, le=10_000)
    mean: float = Field(ge=-10, le=10)
    sd: float = Field(default=0.0, ge=0, le=5)

    @cached_property
    def _chances(self) -> tuple[float, ...]:
        """Of each size from 1."""
        from scipy.special import expit
        from scipy.stats import binom

        z: Floats = np.linspace(-7, 7, 1401)
        each = binom.pmf(self._sizes[:, None], self.places, expit(self.mean + self.sd * z))
        mixed = each @ np.exp(-(z**2) / 2)
        return tuple((mixed / mixed.sum()).tolist())

    @property
    def truth(self) -> Mapping[str, float]:
        return {"mu_xi": self.mean, "sigma_xi": self.sd}

    @property
    def _sizes(self) -> Ints:
        return np.arange(1, self.places + 1)

    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        return rng.choice(self._sizes, groups, p=self._chances)

    @property
    def mean_size(self) -> float:
        return float(self._sizes @ self._chances)

    @property
    def size_variance(self) -> float:
        return float((self._sizes - self.mean_size) ** 2 @ self._chances)

    @property
    def largest_size(self) -> float:
        return self.places
