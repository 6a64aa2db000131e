"""The built-in cohesions."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from pydantic import Field

from scrgroup.core._errors import raise_problems
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Groups
from scrgroup.dependence._cohesion import Cohesion

_ROUNDING = 1e-12


def correlation_bounds(p1: float, p2: float) -> tuple[float, float]:
    """The least and greatest correlation of two successes with these probabilities."""
    scale = math.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
    if scale == 0:  # a certain outcome has no variance, so a correlation changes nothing
        return -1.0, 1.0
    return (max(0, p1 + p2 - 1) - p1 * p2) / scale, (min(p1, p2) - p1 * p2) / scale


class Independent(Cohesion):
    """Groupmates' outcomes are independent."""

    kind = "independent"

    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        return rng.random(p.shape)

    def correlation_together(self, p1: float, p2: float) -> float:
        return 0.0

    @property
    def truth(self) -> Mapping[str, float]:
        return {"cohesion": 0.0}


class SharedDraw(Cohesion):
    """Each member copies its group's draw with probability strength (Bischof et al. 2020)."""

    kind = "shared"
    examples = ({"strength": 0}, {"strength": 0.75}, {"strength": 1})

    strength: float = Field(ge=0, le=1)

    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        shared = rng.random((len(groups.sizes), p.shape[1]))[groups.index]
        return np.where(rng.random(p.shape) < self.strength, shared, rng.random(p.shape))

    def correlation_together(self, p1: float, p2: float) -> float:
        return self.strength**2 * correlation_bounds(p1, p2)[1]

    @property
    def truth(self) -> Mapping[str, float]:
        return {"cohesion": self.strength}


class PairBond(Cohesion):
    """Mates have the given correlation while they are together (Draghici et al. 2021)."""

    kind = "pair"
    examples = ({"correlation": -0.25}, {"correlation": 0.6, "together": 0.7})

    correlation: float = Field(ge=-1, le=1)
    together: float = Field(default=1.0, ge=0, le=1)

    @property
    def togetherness(self) -> float:
        return self.together

    def correlation_together(self, p1: float, p2: float) -> float:
        return self.correlation

    def problems(
        self, largest_group: float, probabilities: Iterable[tuple[float, float]]
    ) -> Iterator[str]:
        if largest_group > 2:
            yield "the pair cohesion needs groups of at most two; use shared or copula"
        for p1, p2 in probabilities:
            least, most = correlation_bounds(p1, p2)
            if not least - _ROUNDING <= self.correlation <= most + _ROUNDING:
                yield (
                    f"a correlation of {self.correlation:g} is impossible for mates with "
                    f"probabilities {p1:.3g} and {p2:.3g}: it must lie between {least:.4g} and "
                    f"{most:.4g}"
                )
                return

    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        second = np.flatnonzero(groups.rank == 1)
        p1, p2 = p[second - 1], p[second]
        both = p1 * p2 + self.correlation * np.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        excess = np.maximum(both - np.minimum(p1, p2), np.maximum(p1 + p2 - 1, 0) - both)
        if excess.size and (excess.max() > _ROUNDING or groups.sizes.max() > 2):
            worst = [(p1.flat[excess.argmax()], p2.flat[excess.argmax()])]
            raise_problems(self.problems(groups.sizes.max(), worst))

        # Lay the four joint outcomes along one uniform: both, first only, second only, neither.
        numbers = rng.random(p.shape)
        first = numbers[second - 1]
        succeeds = (first < both) | ((first >= p1) & (first < p1 + p2 - both))
        within = numbers[second]
        numbers[second] = np.where(succeeds, within * p2, p2 + within * (1 - p2))
        return numbers


class GaussianCopula(Cohesion):
    """Outcomes are cut from normal variables with the given correlation, in any size of group."""

    kind = "copula"
    examples = ({"correlation": 0.5}, {"correlation": 1})

    correlation: float = Field(ge=0, le=1)

    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtr

        shared = rng.standard_normal((len(groups.sizes), p.shape[1]))[groups.index]
        own = rng.standard_normal(p.shape)
        return ndtr(math.sqrt(self.correlation) * shared + math.sqrt(1 - self.correlation) * own)

    def correlation_together(self, p1: float, p2: float) -> float:
        from scipy.integrate import quad
        from scipy.special import ndtri

        scale = math.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        if scale == 0:
            return 0.0
        a, b = ndtri(p1), ndtri(p2)

        # Plackett's identity: the covariance is the bivariate density integrated over correlation.
        def density(angle: float) -> float:
            return math.exp((a * b * math.sin(angle) - (a * a + b * b) / 2) / math.cos(angle) ** 2)

        return quad(density, 0, math.asin(self.correlation))[0] / (2 * math.pi * scale)


class Visits(Cohesion):
    """The group visits with chance p / detection; each member is then seen with that chance."""

    kind = "visits"
    examples = ({"detection": 0.4}, {"detection": 0.75}, {"detection": 1})

    detection: float = Field(gt=0, le=1)

    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        """Where p is above ``detection`` the group always visits, and members are independent."""
        visit = rng.random((len(groups.sizes), p.shape[1]))[groups.index]
        own = rng.random(p.shape)
        return np.where(own < self.detection, self.detection * visit, own)

    def correlation_together(self, p1: float, p2: float) -> float:
        scale = math.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        return scale and min(p1, p2) * max(self.detection - max(p1, p2), 0) / scale
