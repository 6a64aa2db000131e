"""Regular layouts. Each is a motif, of one detector or an array, that repeats on a lattice."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.simulation._allowed_sites import AllowedSites, numbered, subset

MOST_DETECTORS = 100_000
_MOST_NODES = 2_000_000
_ROW_HEIGHT = math.sqrt(3) / 2


class Nodes(NamedTuple):
    xy: Floats
    arrays: Ints
    remoteness: Floats  # from the middle of the layout; the same for all of one array
    sites: Ints  # the candidate that each stands on, where there are candidates

    def take(self, index: np.ndarray) -> "Nodes":
        return Nodes(*(values[index] for values in self))


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """The settings of a grid, hexagonal, clusters or lines layout."""

    layout: str
    rows: int | None = None
    columns: int | None = None
    spacing: float | None = None
    separation: float | None = None
    count: int | None = None
    angle: float = 0.0
    offset: tuple[float, float] = (0.0, 0.0)

    @property
    def has_arrays(self) -> bool:
        return self.layout in ("clusters", "lines")

    @property
    def is_block(self) -> bool:
        return not self.has_arrays and self.rows is not None

    @property
    def period(self) -> float | None:
        return self.separation if self.has_arrays else self.spacing

    @property
    def motif_width(self) -> float:
        """The least separation at which arrays keep their own spacing from each other."""
        return max(self.rows or 1, self.columns or 1) * (self.spacing or 0)

    def place(self, allowed: AllowedSites) -> Detectors:
        nodes = self.settled(allowed)._admitted(allowed)
        if self.count and len(nodes.xy) < self.count:
            name = "separation" if self.has_arrays else "spacing"
            raise InputError(
                f"only {len(nodes.xy):,} of the {self.count:,} detectors have room at this {name}; "
                "make it smaller, or leave it out to get the widest that fits"
            )
        if self.count:
            nodes = nodes.take(np.sort(nodes.remoteness.argsort(kind="stable")[: self.count]))
        if not 2 <= len(nodes.xy) <= MOST_DETECTORS:
            raise InputError(
                f"this layout gives {len(nodes.xy):,} detectors where they may go, and must give "
                f"from 2 to {MOST_DETECTORS:,}. Is the spacing in the unit of the coordinates?"
            )
        placed = numbered(nodes.xy) if allowed.sites is None else subset(allowed.sites, nodes.sites)
        if not self.has_arrays:
            return placed
        arrays = [f"A{n + 1}" for n in np.unique(nodes.arrays, return_inverse=True)[1].tolist()]
        return replace(placed, covariates={**placed.covariates, "array": np.array(arrays)})

    def settled(self, allowed: AllowedSites) -> "Pattern":
        """With the widest spacing or separation that has room for the count, if none is given."""
        if self.period:
            return self
        name = "separation" if self.has_arrays else "spacing"
        if allowed.outline is None:
            raise InputError(f"with a buffer for a habitat, give a `{name}` or a `region`")
        period = math.dist(*np.reshape(allowed.outline.bounds, (2, 2)))
        least = self.motif_width if self.has_arrays else period / 500
        while period >= least > 0:
            trial = replace(self, **{name: period})  # type: ignore[arg-type]
            if (found := len(trial._admitted(allowed).xy)) >= (self.count or 0):
                return trial
            period *= 0.99 if 2 * found > (self.count or 0) else 0.9
        raise InputError(f"no {name} leaves room for {self.count:,} detectors in this layout")

    def _admitted(self, allowed: AllowedSites) -> Nodes:
        nodes = self._nodes(allowed)
        if allowed.sites is None:
            return nodes.take(allowed.allows(nodes.xy))
        # No site is within half the spacing of two nodes.
        sites = allowed.nearest_sites(nodes.xy, (self.spacing or 0) / 2)
        return nodes._replace(sites=sites).take(sites >= 0)

    def block(self, middle: Floats | None) -> Floats:
        """All of the rows and columns, about a middle or else with a corner at the origin."""
        xy = self._lattice(np.indices((self.columns or 1, self.rows or 1)).reshape(2, -1).T)
        xy = self._turned(xy * (self.spacing or 0))
        return (xy if middle is None else xy - xy.mean(axis=0) + middle) + self.offset

    def _nodes(self, allowed: AllowedSites) -> Nodes:
        if self.is_block:
            xy = self.block(allowed.middle)
            return Nodes(xy, *np.zeros((3, len(xy)), np.int64))
        motif, steps = self._motif(), np.full(2, self.period or 0.0)
        endless = self.layout == "lines" and self.columns is None
        steps[0] = self.spacing if endless else steps[0]
        middle = heart = np.zeros(2) if allowed.middle is None else allowed.middle
        if allowed.outline is not None:
            heart = np.array(allowed.outline.centroid.coords[0])
            extents = np.abs(np.reshape(allowed.outline.bounds, (2, 2)) - middle).max(axis=0)
            reach = math.hypot(*extents) + math.hypot(*self.offset) + self.motif_width
        elif self.count and not endless:
            reach = steps.max() * (2 + math.sqrt(self.count / len(motif)))
        else:
            lacking = "`columns` with a `count`" if endless else "a `count`"
            raise InputError(f"with a buffer for a habitat, give {lacking}, or a `region`")
        halves = np.ceil(reach / steps / _ROW_HEIGHT) + 1
        if (2 * halves + 1).prod() * len(motif) > _MOST_NODES:
            raise InputError(
                f"a spacing of {steps.min():g} is too fine for a region {2 * reach:,.0f} across. "
                "Is it in the unit of the coordinates?"
            )
        whole = halves.astype(np.int64)
        index = np.indices(tuple(2 * whole + 1)).reshape(2, -1).T - whole
        centres = self._lattice(index) * steps
        xy = self._turned((centres[:, None] + motif).reshape(-1, 2)) + self.offset
        remoteness = np.hypot(*(self._turned(centres) + self.offset + middle - heart).T)
        arrays = (index[:, 1] if endless else np.arange(len(index))).repeat(len(motif))
        return Nodes(xy + middle, arrays, remoteness.repeat(len(motif)), 0 * arrays)

    def _motif(self) -> Floats:
        shape = (self.columns or 1, self.rows or 1) if self.has_arrays else (1, 1)
        xy = np.indices(shape).reshape(2, -1).T * (self.spacing or 0.0)
        return xy - xy.mean(axis=0)

    def _lattice(self, index: Ints) -> Floats:
        if self.layout != "hexagonal":
            return index.astype(np.float64)
        return np.column_stack([index[:, 0] + index[:, 1] % 2 / 2, index[:, 1] * _ROW_HEIGHT])

    def _turned(self, xy: Floats) -> Floats:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return xy @ np.array([[cos, sin], [-sin, cos]]) if self.angle else xy
