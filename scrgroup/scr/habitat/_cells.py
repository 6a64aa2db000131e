"""Habitat cells in compact tiles, the unit in which kernels work and skip what is far away."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._keys import distinct, ranked
from scrgroup.core._types import Floats, Ints

TILE = 64
_TILE_ROWS = 8
_NO_AREA = -1e30
# A merged cell is this many of its sides from any detector. Under a tail of distance^-5, its
# centre then stands for it to 0.4%.
_SIDES_AWAY = 16


class Tiles(NamedTuple):
    """Arrays by tile and cell. ``covariates`` is by tile, density coefficient and cell."""

    x: Floats
    y: Floats
    log_area: Floats
    covariates: Floats
    boxes: Floats  # least x, greatest x, least y, greatest y


@dataclass(frozen=True, eq=False)
class Cells:
    """Points that stand for areas of habitat, with the columns of density's design that vary."""

    xy: Floats
    areas: Floats
    covariates: Floats
    spacing: float
    # How many times each cell's side has been doubled, where they differ.
    doublings: Ints | None = None
    _merged: dict[int, "Cells"] = field(default_factory=dict)

    def merged(self, factor: int) -> "Cells":
        """Blocks of factor x factor cells, each as one cell at its centre of area."""
        if factor not in self._merged:
            self._merged[factor] = self._merge(factor)
        return self._merged[factor]

    def _merge(self, factor: int) -> "Cells":
        side = factor * self.spacing
        return self._pooled(self._blocks(side), side)

    def coarser_away_from(self, detectors: Floats) -> "Cells":
        """Cells that double in size with the distance, for a tail that is too heavy to cut off.

        Where density varies over them, they stay as they are.
        """
        if self.covariates.size or self.doublings is not None:
            return self
        sides = distances_to(detectors, self.xy) / (_SIDES_AWAY * self.spacing)
        if not (doublings := np.log2(np.maximum(sides, 1)).astype(np.int64)).any():
            return self
        keys = self._blocks(self.spacing * 2.0**doublings) * (doublings.max() + 1) + doublings
        pooled = self._pooled(keys, self.spacing)
        return replace(pooled, doublings=distinct(keys) % (doublings.max() + 1))

    def _blocks(self, side: Floats | float) -> Ints:
        x, y = (((v - v.min() + self.spacing / 2) / side).astype(np.int64) for v in self.xy.T)
        return x * (y.max() + 1) + y

    def _pooled(self, keys: Ints, side: float) -> "Cells":
        _, block = ranked(keys)
        areas = np.bincount(block, self.areas).astype(np.float64)
        columns = (*self.xy.T, *self.covariates.T)
        means = (np.array([np.bincount(block, self.areas * c) for c in columns]) / areas).T
        return Cells(means[:, :2], areas, means[:, 2:], side)

    def order(self) -> np.ndarray:
        """The cells along strips, turning at each end, so that neighbours stay together."""
        x, y = self.xy.T
        height: Floats | float = _TILE_ROWS * self.spacing
        if self.doublings is not None:
            height = height * 2.0**self.doublings
        strip = ((y - (y.min() - self.spacing / 2)) / height).astype(np.int64)
        if self.doublings is not None:
            strip += self.doublings * (strip.max() + 1)  # cells of one size stay together
        along = x - x.min()
        along /= along.max() + self.spacing
        return (2 * strip + np.where(strip & 1, 1 - along, along)).argsort(kind="stable")

    @cached_property
    def tiles(self) -> Tiles:
        count = len(self.xy)
        order = self.order()
        index = np.concatenate([order, order[-1:].repeat(-count % TILE)]).reshape(-1, TILE)
        x, y = self.xy[:, 0][index], self.xy[:, 1][index]
        log_area = np.log(self.areas)[index]
        log_area.reshape(-1)[count:] = _NO_AREA
        covariates = np.ascontiguousarray(self.covariates.take(index, 0).transpose(0, 2, 1))
        boxes = np.array([x.min(axis=1), x.max(axis=1), y.min(axis=1), y.max(axis=1)]).T.copy()
        return Tiles(x, y, log_area, covariates, boxes)
