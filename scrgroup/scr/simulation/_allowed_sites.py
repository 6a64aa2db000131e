"""Where detectors may stand, and samples of places there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._mask import uniform_points, within

_HALTON_BATCH = 4096


def numbered(xy: Floats, letter: str = "D", **covariates: Any) -> Detectors:
    """Places with names of their own, and one occasion."""
    names = tuple(f"{letter}{number}" for number in range(1, len(xy) + 1))
    return Detectors(names=names, xy=xy, effort=np.ones((len(xy), 1)), covariates=covariates)


def subset(sites: Detectors, index: Ints) -> Detectors:
    return replace(
        sites,
        names=tuple(sites.names[i] for i in index.tolist()),
        xy=sites.xy[index],
        effort=sites.effort[index],
        covariates={name: values[index] for name, values in sites.covariates.items()},
    )


@dataclass(frozen=True, eq=False)
class AllowedSites:
    """A region, less its no-go areas, and perhaps a list of sites. None sets no limit."""

    region: BaseGeometry | None
    excluded: BaseGeometry | None = None
    listed: Detectors | None = None

    @cached_property
    def shape(self) -> BaseGeometry | None:
        if self.region is None or self.excluded is None:
            return self.region
        if not (rest := self.region - self.excluded).area > 0:
            raise InputError("`exclude` leaves no room for detectors")
        return rest

    def allows(self, xy: Floats) -> Bools:
        if self.shape is not None:
            return within(self.shape, xy)
        return np.ones(len(xy), np.bool_) if self.excluded is None else ~within(self.excluded, xy)

    @cached_property
    def sites(self) -> Detectors | None:
        """The listed sites that may be used."""
        if self.listed is None:
            return None
        if (usable := self.allows(self.listed.xy)).sum() < 2:
            raise InputError(
                f"only {usable.sum()} of the {len(usable):,} candidates lie where detectors may "
                "go; are they in the same coordinates as the habitat?"
            )
        return subset(self.listed, np.flatnonzero(usable))

    @cached_property
    def outline(self) -> BaseGeometry | None:
        """What a layout has to fill, if anything bounds it."""
        return self.shape if self.sites is None else shapely.MultiPoint(self.sites.xy).convex_hull

    @property
    def middle(self) -> Floats | None:
        """That of the outline's bounding box, which no-go areas do not move."""
        whole = self.region if self.sites is None else self.outline
        return None if whole is None else np.reshape(whole.bounds, (2, 2)).mean(axis=0)

    def nearest_sites(self, xy: Floats, reach: float) -> Ints:
        """The usable site that is nearer than ``reach`` to each point, or -1."""
        distances, nearest = self._tree.query(xy, distance_upper_bound=reach * (1 - 1e-9))
        return np.where(np.isfinite(distances), nearest, -1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        assert self.sites is not None
        return KDTree(self.sites.xy)

    def sample(self, count: int, *, balanced: bool, rng: np.random.Generator) -> Detectors:
        """Every place, or every site, is equally likely to be chosen."""
        if (sites := self.sites) is not None:
            if count > (total := len(sites.xy)):
                raise InputError(f"{count:,} detectors cannot stand on {total:,} usable candidates")
            chosen = _pivotal(sites.xy, count, rng) if balanced else rng.permutation(total)[:count]
            return subset(sites, np.sort(chosen))
        if self.shape is None:
            raise InputError(
                "random detectors need a rectangle or polygon, not a buffer; or else give a "
                "`region` or `candidates`"
            )
        return numbered((_halton if balanced else uniform_points)(self.shape, count, rng))


def _halton(shape: BaseGeometry, count: int, rng: np.random.Generator) -> Floats:
    """The points of a scrambled Halton sequence that fall in the shape. Any first few are even."""
    from scipy.stats import qmc

    sequence, (low, high) = qmc.Halton(2, seed=rng), np.reshape(shape.bounds, (2, 2))
    points = np.empty((0, 2))
    while len(points) < count:
        tries = low + sequence.random(max(count, _HALTON_BATCH)) * (high - low)
        points = np.concatenate([points, tries[within(shape, tries)]])
    return points[:count]


def _pivotal(xy: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The local pivotal method: neighbours compete for each other's chance of being chosen."""
    total, points = len(xy), xy @ np.array([1, 1j])
    chances = np.full(total, count)  # in parts of the total, so that they stay exact
    undecided = np.flatnonzero(chances < total)
    while len(undecided) > 1:
        one = undecided[rng.integers(len(undecided))]
        others = undecided[undecided != one]
        other = others[np.abs(points[others] - points[one]).argmin()]
        pooled = chances[one] + chances[other]
        high = min(pooled, total)
        low = pooled - high
        wins = rng.random() * (high - low) < chances[one] - low
        chances[[one, other]] = (high, low) if wins else (low, high)
        undecided = undecided[chances[undecided] % total > 0]
    return np.flatnonzero(chances == total)
