"""The built-in placements. Each is drawn beyond the habitat and cut to it, so no edge is thin."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field
from shapely.geometry.base import BaseGeometry

from scrgroup.core._types import Floats
from scrgroup.scr.habitat._mask import uniform_points, within
from scrgroup.scr.simulation._placement import MOST_TRIES, Placement, never_exactly
from scrgroup.scr.simulation._population import patchy_points

_TAIL = 5  # SDs, beyond which a point strays in with a chance under one in a million
_MOST_POINTS = 20_000_000
_CELLS_IN_RANGE, _FEWEST_IN_RANGE, _MOST_CELLS_ACROSS = 12, 3, 1000
_FORGOTTEN = 6  # ranges, over which a correlation falls to 0.0025


def _box(habitat: BaseGeometry, margin: float = 0.0) -> tuple[Floats, Floats]:
    low, high = np.reshape(habitat.bounds, (2, 2))
    return low - margin, high + margin


def _inside(habitat: BaseGeometry, points: Floats) -> Floats:
    return points[within(habitat, points)]


class Uniform(Placement):
    """Each group's centre is anywhere in the habitat, whatever the others do."""

    kind = "uniform"
    lasting = False

    def draw(self, habitat: BaseGeometry, expected: float, rng: np.random.Generator) -> Floats:
        return self.draw_exactly(habitat, int(rng.poisson(expected)), rng)

    def draw_exactly(self, habitat: BaseGeometry, count: int, rng: np.random.Generator) -> Floats:
        return uniform_points(habitat, count, rng)

    def problems(self, habitat: BaseGeometry, expected: float, fixed: bool) -> Iterator[str]:
        return iter(())


class Patchy(Uniform):
    """What ``population.patchiness`` asks for. Its patches leave the number of groups alone."""

    kind = "patchy"
    lasting = True

    patchiness: float
    size: float

    def draw_exactly(self, habitat: BaseGeometry, count: int, rng: np.random.Generator) -> Floats:
        return patchy_points(habitat, count, self.patchiness, self.size, rng)


class Territories(Placement):
    """Centres keep apart: a hexagonal lattice, each point moved by jitter times its spacing."""

    kind = "territories"
    examples = ({}, {"jitter": 0}, {"jitter": 0.5})

    jitter: float = Field(default=0.15, ge=0, le=1)

    def draw(self, habitat: BaseGeometry, expected: float, rng: np.random.Generator) -> Floats:
        if not expected:
            return np.empty((0, 2))
        spacing = math.sqrt(habitat.area / expected / math.sin(math.pi / 3))
        angles = rng.uniform(0, 2 * math.pi) + np.array([0, math.pi / 3])
        basis = spacing * np.column_stack([np.cos(angles), np.sin(angles)])
        low, high = _box(habitat, _TAIL * self.jitter * spacing)
        limits = (high - low) / 2 @ np.abs(np.linalg.inv(basis))
        axes = (np.arange(-math.ceil(far) - 1, far + 1) + rng.random() for far in limits)
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) @ basis + (low + high) / 2
        return _inside(habitat, rng.normal(points, self.jitter * spacing))


class Thomas(Placement):
    """Clusters of a Poisson number of groups, with mean size, scattered with an SD of scatter."""

    kind = "thomas"
    examples = ({"size": 4, "scatter": 2}, {"size": 0.5, "scatter": 0.1})

    size: float = Field(ge=0.01)
    scatter: float = Field(gt=0)

    def draw(self, habitat: BaseGeometry, expected: float, rng: np.random.Generator) -> Floats:
        clusters = rng.poisson(self._drawn(habitat, expected) / self.size)
        parents = rng.uniform(*_box(habitat, _TAIL * self.scatter), (clusters, 2))
        points = parents.repeat(rng.poisson(self.size, clusters), axis=0)
        return _inside(habitat, rng.normal(points, self.scatter))

    def _drawn(self, habitat: BaseGeometry, expected: float) -> float:
        low, high = _box(habitat, _TAIL * self.scatter)
        return expected * float(np.prod(high - low)) / habitat.area

    def problems(self, habitat: BaseGeometry, expected: float, fixed: bool) -> Iterator[str]:
        yield from super().problems(habitat, expected, fixed)
        if self._drawn(habitat, expected) > _MOST_POINTS:
            yield f"a scatter of {self.scatter:g} dwarfs the habitat; are they in the same unit?"
        if self.size > expected:
            yield f"clusters of {self.size:g} groups do not fit among {expected:.3g} groups"


class _Surface(NamedTuple):
    """Relative density, in cells between these edges."""

    x: Floats
    y: Floats
    values: Floats

    def at(self, points: Floats) -> Floats:
        columns = self.x[1:-1].searchsorted(points[:, 0])
        return self.values[columns, self.y[1:-1].searchsorted(points[:, 1])]

    def points(self, habitat: BaseGeometry, expected: float, rng: np.random.Generator) -> Floats:
        areas = np.outer(np.diff(self.x), np.diff(self.y))
        totals = np.cumsum(self.values * areas)
        count = rng.poisson(totals[-1] * expected / habitat.area)
        i, j = np.divmod(totals.searchsorted(rng.random(count) * totals[-1]), areas.shape[1])
        xy = rng.uniform(self.x[i], self.x[i + 1]), rng.uniform(self.y[j], self.y[j + 1])
        return _inside(habitat, np.column_stack(xy))


@lru_cache(maxsize=4)
def _spectrum(rows: int, columns: int, cell: float) -> Floats:
    """Turns white noise on a torus into a unit field. ``cell`` is in ranges."""
    dx, dy = (np.minimum(np.arange(n), n - np.arange(n)) * cell for n in (rows, columns))
    power = np.fft.fft2(np.exp(-np.hypot(dx[:, None], dy))).real.clip(0)
    return np.sqrt(power / power.mean())[:, : columns // 2 + 1]


class Cox(Placement):
    """Log density is a normal surface with this variance, and correlation exp(-d / range)."""

    kind = "cox"
    examples = ({"variance": 0.5, "range": 10}, {"variance": 1, "range": 1000})

    variance: float = Field(ge=0, le=4)
    range: float = Field(gt=0)

    def draw(self, habitat: BaseGeometry, expected: float, rng: np.random.Generator) -> Floats:
        return self._surface(habitat, rng).points(habitat, expected, rng)

    def draw_exactly(self, habitat: BaseGeometry, count: int, rng: np.random.Generator) -> Floats:
        """Keep a surface by its chance of giving this count, which is far quicker than waiting."""
        probes = uniform_points(habitat, 4000, rng)
        for _ in range(MOST_TRIES):
            level = (surface := self._surface(habitat, rng)).at(probes).mean()
            if rng.random() < math.exp(count * (math.log(level) + 1 - level)):
                points = np.empty((0, 2))
                while len(points) < count:
                    points = np.concatenate([points, surface.points(habitat, count / level, rng)])
                return points[:count]
        raise never_exactly(self, count)

    def _cell(self, habitat: BaseGeometry) -> float:
        low, high = _box(habitat)
        return max(self.range / _CELLS_IN_RANGE, float(max(high - low)) / _MOST_CELLS_ACROSS)

    def _surface(self, habitat: BaseGeometry, rng: np.random.Generator) -> _Surface:
        from scipy import fft

        (low, high), cell = _box(habitat), self._cell(habitat)
        used = np.ceil((high - low) / cell).astype(int) + 1
        # The torus must be so wide that nothing is correlated the other way round it.
        gap = math.ceil(_FORGOTTEN * self.range / cell)
        torus = [fft.next_fast_len(max(n, gap) + gap, real=True) for n in used.tolist()]
        waves = fft.rfft2(rng.standard_normal(torus)) * _spectrum(*torus, cell / self.range)
        field = fft.irfft2(waves, torus)[: used[0], : used[1]]
        x, y = (
            (start + cell * (np.arange(n + 1) - rng.random())).clip(start, end)
            for start, end, n in zip(low, high, used, strict=True)
        )
        return _Surface(x, y, np.exp(math.sqrt(self.variance) * field - self.variance / 2))

    def problems(self, habitat: BaseGeometry, expected: float, fixed: bool) -> Iterator[str]:
        yield from super().problems(habitat, expected, fixed)
        if self.range < (least := _FEWEST_IN_RANGE * self._cell(habitat)):
            yield f"in so wide a habitat the range must be at least {least:.3g}"
