"""A session as independent trials, tabulated over the habitat near each detector.

A *trial* is one detector on one occasion. Those of one detector and effort form a *type*. A
*slot* is a type with a tile that lies near it, and tables have a row of cells for each slot.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._cells import TILE, Cells, Tiles
from scrgroup.scr.observation._curves import Curve, kernel_power
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DetectorKind, chance_seen

MOST_TABLE_CELLS = 60_000_000
_LEAST_HAZARD = 1e-250


class Records(NamedTuple):
    """History h has ``counts`` in ``trials``, in order, over ``starts[h]:starts[h+1]``."""

    starts: Ints
    trials: Ints
    types: Ints
    counts: Floats


class Slots(NamedTuple):
    """The slots of type t are ``starts[t]:starts[t + 1]``, in the order of their tiles."""

    starts: Ints
    tiles: Ints
    detectors: Ints  # of each type
    ranks: np.ndarray  # by detector and tile: the tile's place among those near it, or -1


class Trials:
    def __init__(
        self, detectors: Detectors, tiles: Tiles, radius: float, *, competing: bool = False
    ) -> None:
        """Where traps compete, a type's occasions are alike in the effort of every trap."""
        self.tiles = tiles
        kinds = (
            np.unique(detectors.effort, axis=1, return_inverse=True)[1].ravel()
            if competing
            else None
        )
        self._kinds = kinds
        place, occasion = np.nonzero(detectors.effort)
        effort = detectors.effort[place, occasion]
        keys = np.array([*([] if kinds is None else [kinds[occasion]]), effort, place])
        order = np.lexsort(keys)
        place, occasion, effort = place[order], occasion[order], effort[order]
        opens = np.diff(keys[:, order], prepend=-1).any(axis=0)
        self.count, self.places, self.occasions = len(place), place, occasion
        self.firsts = np.flatnonzero(opens)
        self.repeats = np.diff(self.firsts, append=self.count)
        self.type_of = opens.cumsum() - 1
        self._index = np.full(detectors.effort.shape, -1)
        self._index[place, occasion] = np.arange(self.count)

        of_type = place[self.firsts]
        near = _near(detectors.xy, tiles.boxes, radius)
        sizes = near.sum(axis=1)[of_type]
        if sizes.sum() * TILE > MOST_TABLE_CELLS:
            raise InputError(
                f"effort takes too many distinct values ({len(of_type):,} over all detectors) for "
                "this method. Round it, or use the cluster or bootstrap correction"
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

    def hazards(self, detection: Detection) -> Floats:
        hazard = detection.hazard(self.squares) * self.slot_efforts
        return np.maximum(hazard, _LEAST_HAZARD, out=hazard)

    def total(self, table: Floats) -> Floats:
        """A table summed over all trials, by tile and cell."""
        return self._summing @ table

    @cached_property
    def _summing(self) -> Floats:
        from scipy.sparse import csc_array

        slots = len(self.slot_types)
        parts = self.slot_repeats, self.slots.tiles, np.arange(slots + 1)
        return csc_array(parts, shape=(len(self.tiles.x), slots))

    def over_rivals(self, table: Floats) -> Floats:
        """For each slot, the table summed over all the traps that are open with it."""
        from scipy.sparse import csc_array

        slots = len(self._rivals)
        summing = csc_array((np.ones(slots), self._rivals, np.arange(slots + 1)))
        return (summing @ table)[self._rivals]

    @cached_property
    def _rivals(self) -> Ints:
        """A number for each slot, which those of one tile and kind of occasion share."""
        assert self._kinds is not None
        kinds = self._kinds[self.occasions[self.firsts]][self.slot_types]
        return np.unique(kinds * len(self.tiles.x) + self.slots.tiles, return_inverse=True)[1]

    def observed(self, detections: Ints, animals: int) -> Records:
        animal, occasion, place = detections.T
        keys, counts = np.unique(
            animal * self.count + self._index[place, occasion], return_counts=True
        )
        owners, trials = np.divmod(keys, self.count)
        return self.records(owners, trials, counts, animals)

    def totals(self, records: Records) -> Records:
        """With each history's counts summed over the trials of a type, and put on the first."""
        histories = len(records.starts) - 1
        owners = np.repeat(np.arange(histories), np.diff(records.starts))
        keys = owners * self.count + self.firsts[records.types]
        keys, which = np.unique(keys, return_inverse=True)
        counts = np.bincount(which, records.counts, len(keys)).astype(np.int64)
        return self.records(*np.divmod(keys, self.count), counts, histories)

    def records(self, owners: Ints, trials: Ints, counts: Ints, histories: int) -> Records:
        """From rows that are sorted by owner and then by trial."""
        starts = owners.searchsorted(np.arange(histories + 1))
        return Records(starts, trials, self.type_of[trials], counts.astype(np.float64))


def _near(xy: Floats, boxes: Floats, radius: float) -> np.ndarray:
    rows = []
    for part in np.array_split(xy, 1 + len(xy) * len(boxes) // 1_000_000):
        x, y = part[:, :1], part[:, 1:]
        across = np.maximum(np.maximum(boxes[:, 0] - x, x - boxes[:, 1]), 0)
        along = np.maximum(np.maximum(boxes[:, 2] - y, y - boxes[:, 3]), 0)
        rows.append(across**2 + along**2 <= radius**2)
    return np.concatenate(rows)


class Tables(NamedTuple):
    """log Pr(history | cell) is ``-exposure`` plus count times ``marks``, but for a constant."""

    log_weights: Floats  # the expected number of animals, by tile and cell
    exposure: Floats
    hazards: Floats  # by slot and cell
    marks: Floats


class Slopes(NamedTuple):
    """By the curve's parameters. ``base`` is of the first two tables, and by density's too."""

    base: Floats
    marks: Floats


@dataclass(frozen=True, eq=False)
class TabulatedSurvey:
    """Trials, with the parameter values at which they are tabulated."""

    trials: Trials
    detection: Detection
    detector: DetectorKind
    log_density: Floats | float
    # Whether only the totals over each type's binary trials are known.
    summed: bool = field(default=False, kw_only=True)

    @cached_property
    def tables(self) -> Tables:
        hazards = self.trials.hazards(self.detection)
        marks = self.detector.marks(hazards, self.trials.over_rivals)
        log_weights = self.trials.tiles.log_area + self.log_density
        return Tables(log_weights, self.trials.total(hazards), hazards, marks)

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.tables.log_weights)

    @cached_property
    def seen(self) -> Floats:
        """The chance that an animal in each cell is seen."""
        return chance_seen(self.tables.exposure)

    @cached_property
    def expected_seen(self) -> float:
        return float((self.weights * self.seen).sum())

    @cached_property
    def slopes(self) -> Slopes:
        trials, hazards, efforts = self.trials, self.tables.hazards, self.trials.slot_efforts
        slopes = self.detection.hazard_slopes(trials.squares, hazards / efforts)
        for slope in slopes:
            slope *= efforts
        base = -np.stack([trials.total(slope) for slope in slopes], axis=1)
        return Slopes(
            np.concatenate([base, trials.tiles.covariates], axis=1),
            np.stack(self.detector.mark_slopes(hazards, slopes, trials.over_rivals), axis=1),
        )


def cells_to_tabulate(cells: Cells, detectors: Detectors, curve: Curve) -> Cells:
    """A light tail leaves far cells out of the tables. A heavy one needs them all, so fewer."""
    return cells if kernel_power(curve) else cells.coarser_away_from(detectors.xy)
