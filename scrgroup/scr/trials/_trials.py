"""A session as trials, each with the habitat near its detector.

A *trial* is one detector on one occasion. Those of one detector that are alike in effort and in
the model form a *type*, and a *slot* is a type with a tile that lies near it. A *layer* is a
variant of animal in one state: all the variants while naive, and then in each further state.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._cells import TILE, Tiles
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._parameter_classes import CAUGHT, CAUGHT_HERE, NAIVE, SessionClasses

MOST_TABLE_CELLS = 60_000_000
_LEAST_HAZARD = 1e-250


class TablesTooLargeError(InputError):
    """The tables would pass the limit on their size."""


class Slots(NamedTuple):
    """The slots of type t are ``starts[t]:starts[t + 1]``, in the order of their tiles."""

    starts: Ints
    tiles: Ints
    detectors: Ints  # of each type
    ranks: np.ndarray  # by detector and tile: the tile's place among those near it, or -1


class Trials:
    """``classes`` has the class of parameter values in each layer (row) and type.

    A variant's layer is ``caught`` further on once it has been caught anywhere, and ``here``
    further on where it has been. Either is 0 if the model has no such response.
    """

    def __init__(
        self,
        detectors: Detectors,
        tiles: Tiles,
        radius: float,
        *,
        competing: bool = False,
        model: SessionClasses | None = None,
        variants: Ints | None = None,
        most_cells: int = MOST_TABLE_CELLS,
    ) -> None:
        """Where traps compete, a type's occasions are alike in the effort of every trap."""
        self.tiles, self.competing = tiles, competing
        self.kinds = _occasion_kinds(detectors.effort, competing, model)
        place, occasion = np.nonzero(detectors.effort)
        effort = detectors.effort[place, occasion]
        keys = np.array([self.kinds[occasion], effort, place])
        order = np.lexsort(keys)
        place, occasion, effort = place[order], occasion[order], effort[order]
        opens = np.diff(keys[:, order], prepend=-1).any(axis=0)
        self.count, self.places, self.occasions = len(place), place, occasion
        self.firsts = np.flatnonzero(opens)
        self.repeats = np.diff(self.firsts, append=self.count)
        self.type_of = opens.cumsum() - 1
        self.index = np.full(detectors.effort.shape, -1)
        self.index[place, occasion] = np.arange(self.count)
        of_type = place[self.firsts]
        self._set_layers(model, variants)

        near = _near(detectors.xy, tiles.boxes, radius)
        sizes = near.sum(axis=1)[of_type]
        if sizes.sum() * TILE * self.layers > most_cells:
            raise TablesTooLargeError(
                f"effort and the model tell too many kinds of trial apart ({self.classes.size:,} "
                "over all detectors) for this method. Round the effort, join days with "
                "--occasion-length, or use the cluster or bootstrap correction"
            )
        self.slot_types, slot_tiles = np.nonzero(near[of_type])
        ranks = np.where(near, near.cumsum(axis=1, dtype=np.int32) - 1, np.int32(-1))
        self.slots = Slots(np.append(0, sizes.cumsum()), slot_tiles.copy(), of_type, ranks)
        self.slot_efforts = effort[self.firsts][self.slot_types, None]
        self.slot_repeats = self.repeats[self.slot_types].astype(np.float64)
        x, y = detectors.xy[of_type[self.slot_types]].T
        self.squares = (tiles.x[slot_tiles] - x[:, None]) ** 2 + (
            tiles.y[slot_tiles] - y[:, None]
        ) ** 2

    def _set_layers(self, model: SessionClasses | None, variants: Ints | None) -> None:
        self.variant_count, self.caught, self.here = 1, 0, 0
        self.classes = np.zeros((1, len(self.firsts)), np.int64)
        if model is not None:
            variants = np.arange(model.variant_count) if variants is None else variants
            self.variant_count = count = len(variants)
            self.caught = count * model.learns
            self.here = (self.caught + count) * model.learns_place
            states = [NAIVE, *[CAUGHT] * model.learns, *[CAUGHT_HERE] * model.learns_place]
            when = self.occasions[self.firsts] * model.varies_by_occasion
            where = model.detector_profiles[self.places[self.firsts]]
            self.classes = np.concatenate(
                [model.classes[variants[:, None], when, where, state] for state in states]
            )
        self.layers = len(self.classes)

    def _curves(self, detection: Detection) -> Iterator[Detection]:
        """For each layer, from the curve of each class, or one for all."""
        for classes in self.classes:
            if np.ndim(detection.height) == 0:
                yield detection
            elif (classes == classes[0]).all():
                yield detection.of(int(classes[0]))
            else:
                yield detection.of(classes[self.slot_types, None])

    def hazards(self, detection: Detection) -> Floats:
        layers = [
            curve.hazard(self.squares) * self.slot_efforts for curve in self._curves(detection)
        ]
        hazard = _stacked(layers)
        return np.maximum(hazard, _LEAST_HAZARD, out=hazard)

    def hazard_slopes(self, detection: Detection, hazards: Floats) -> list[Floats]:
        """A table for each of the curve's parameters."""
        efforts, layers = self.slot_efforts, np.split(hazards, self.layers)
        slopes = [
            [slope * efforts for slope in curve.hazard_slopes(self.squares, layer / efforts)]
            for curve, layer in zip(self._curves(detection), layers, strict=True)
        ]
        return [_stacked(list(parts)) for parts in zip(*slopes, strict=True)]

    def total(self, table: Floats) -> Floats:
        """One layer of a table summed over all trials, by tile and cell."""
        return self._summing @ table

    @cached_property
    def _summing(self) -> Any:
        return _adding(self.slot_repeats, self.slots.tiles, len(self.tiles.x))

    def by_kind(self, table: Floats) -> Floats:
        """One layer of a table summed over the detectors, by kind of occasion, tile and cell."""
        return (self._summing_rivals @ table).reshape(-1, len(self.tiles.x), TILE)

    def over_rivals(self, table: Floats) -> Floats:
        """For each slot, the table summed over all the traps that are open with it."""
        return (self._summing_rivals @ table)[self._rivals]

    @cached_property
    def _rivals(self) -> Ints:
        """A number for each slot, which those of one tile and kind of occasion share."""
        kinds = self.kinds[self.occasions[self.firsts]][self.slot_types]
        return kinds * len(self.tiles.x) + self.slots.tiles

    @cached_property
    def _summing_rivals(self) -> Any:
        rows = (self.kinds.max() + 1) * len(self.tiles.x)
        return _adding(np.ones(len(self._rivals)), self._rivals, rows)

    @cached_property
    def types_by_kind(self) -> Ints:
        """Where traps compete, the type for each kind of occasion and each trap, or -1."""
        types = np.full((self.kinds.max() + 1, len(self.index)), -1)
        types[self.kinds[self.occasions[self.firsts]], self.slots.detectors] = self.type_of[
            self.firsts
        ]
        return types


def _stacked(layers: list[Floats]) -> Floats:
    return layers[0] if len(layers) == 1 else np.concatenate(layers)


def _adding(weights: Floats, targets: Ints, rows: int) -> Any:
    from scipy.sparse import csc_array

    return csc_array((weights, targets, np.arange(len(targets) + 1)), shape=(rows, len(targets)))


def _occasion_kinds(effort: Floats, competing: bool, model: SessionClasses | None) -> Ints:
    marks: list[Any] = [effort.T] if competing else []
    if model is not None and model.varies_by_occasion:
        marks.append(model.classes.transpose(1, 0, 2, 3).reshape(effort.shape[1], -1))
    if not marks:
        return np.zeros(effort.shape[1], np.int64)
    return np.unique(np.hstack(marks), axis=0, return_inverse=True)[1].ravel()


def _near(xy: Floats, boxes: Floats, radius: float) -> np.ndarray:
    """By detector and tile. Detectors go from west to east, so that most tiles need no test."""
    near = np.zeros((len(xy), len(boxes)), np.bool_)
    for part in np.array_split(xy[:, 0].argsort(), 1 + len(xy) * len(boxes) // 100_000):
        x, y = xy[part, :1], xy[part, 1:]
        west, east = x.min(initial=np.inf) - radius, x.max(initial=-np.inf) + radius
        tiles = np.flatnonzero((boxes[:, 1] >= west) & (boxes[:, 0] <= east))
        left, right, bottom, top = boxes[tiles].T
        across = np.maximum(np.maximum(left - x, x - right), 0)
        along = np.maximum(np.maximum(bottom - y, y - top), 0)
        near[part[:, None], tiles] = across**2 + along**2 <= radius**2
    return near
