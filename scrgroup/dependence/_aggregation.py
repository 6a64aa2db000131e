"""Aggregation: how animals are divided into groups."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from scrgroup.core._registry import Plugin
from scrgroup.core._types import Column, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """A population in groups. Animals are numbered group by group."""

    sizes: Ints

    @cached_property
    def index(self) -> Ints:
        """Each animal's group."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def rank(self) -> Ints:
        """Each animal's place in its group, from 0."""
        return np.arange(len(self.index)) - (np.cumsum(self.sizes) - self.sizes)[self.index]


class Aggregation(Plugin):
    """A distribution of group sizes.

    ``spread`` matters to spatial engines alone: it is the standard deviation, in each coordinate,
    of members' activity centres about their group's.
    """

    family: ClassVar[str] = "aggregation"

    spread: float = Field(default=0.0, ge=0)

    @abstractmethod
    def draw_sizes(self, groups: int, rng: np.random.Generator) -> Ints:
        """The sizes of so many groups, each at least 1."""

    @property
    @abstractmethod
    def mean_size(self) -> float:
        """The mean number of animals in a group."""

    @property
    @abstractmethod
    def size_variance(self) -> float:
        """The variance of that number between groups."""

    @property
    def largest_size(self) -> float:
        """The most that a group can hold, which is infinite by default."""
        return math.inf

    @property
    def groupmates(self) -> float:
        """A typical animal's number of groupmates, E[a(a - 1)] / E[a] for group size a."""
        return self.mean_size - 1 + self.size_variance / self.mean_size

    @property
    def truth(self) -> Mapping[str, float]:
        """True values of parameters that an estimator may report."""
        return {}

    def traits(self, groups: Groups) -> dict[str, Column]:
        """Attributes that follow from an animal's place in its group, such as sex."""
        return {}

    def divide(self, animals: int, rng: np.random.Generator) -> Groups:
        """Exactly so many animals in groups. The last group takes those that remain."""
        sizes = np.zeros(0, dtype=np.int64)
        while (missing := animals - sizes.sum()) > 0:
            more = self.draw_sizes(math.ceil(missing / self.mean_size), rng)
            sizes = np.concatenate([sizes, more])
        totals = np.cumsum(sizes)
        needed = np.minimum(totals[totals - sizes < animals], animals)
        return Groups(np.diff(needed, prepend=0))

    def populate(self, expected_animals: float, rng: np.random.Generator) -> Groups:
        """A Poisson number of groups, which hold so many animals on average."""
        return Groups(self.draw_sizes(int(rng.poisson(expected_animals / self.mean_size)), rng))

    def remainder_note(self, animals: int) -> str | None:
        """What ``divide`` does, where groups of one size cannot hold exactly so many animals."""
        size = round(self.mean_size)
        if self.size_variance > 0 or animals % size == 0:
            return None
        return (
            f"Groups of {size} do not divide {animals} animals, so the last group holds the "
            f"remaining {animals % size}."
        )


AggregationChoice = Annotated[SerializeAsAny[Aggregation], BeforeValidator(Aggregation.resolve)]
