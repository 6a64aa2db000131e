"""The hazards of a session's trials, and what follows from them, as tables over the habitat.

A table has a row of cells for each layer and slot. Those for being unseen have one for each variant
and tile.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._cells import TILE, Cells
from scrgroup.scr.observation._curves import Curve, kernel_power
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DetectorKind, capture_factor, chance_seen
from scrgroup.scr.trials._trials import Trials


class Tables(NamedTuple):
    """log Pr(history | cell) is ``-exposure`` plus count times ``marks``, but for a constant.

    An animal that has learnt or died has another exposure, and competing traps add a term.
    """

    log_weights: Floats  # the expected number of animals, by tile and cell
    log_shares: Floats  # of each variant
    exposure: Floats
    hazards: Floats
    marks: Floats


class Columns(NamedTuple):
    """What scores are taken by. Each moves one parameter, by ``design`` in each layer and type.

    The parameter after the curve's last is the log of effort.
    """

    parameters: Ints
    design: Floats


class Slopes(NamedTuple):
    """``base`` is of the log weight less the exposure, by the columns and density's covariates.

    The other tables are by the parameters.
    """

    base: Floats
    hazards: Floats
    marks: Floats
    columns: Columns


class Variants(NamedTuple):
    """The kinds of animal. ``codes`` are their levels, and ``recorded`` those of real animals."""

    shares: Floats = np.ones(1)
    codes: Ints = np.zeros((1, 0), np.int64)
    recorded: Ints = np.zeros((0, 0), np.int64)
    removal: float = 0.0  # the chance that a detection is an animal's death


@dataclass(frozen=True, eq=False)
class TabulatedSurvey:
    """Trials, with the parameter values at which they are tabulated.

    Without ``columns``, scores are by the curve's parameters.
    """

    trials: Trials
    detection: Detection
    detector: DetectorKind
    log_density: Floats | float
    # Whether only the totals over each type's binary trials are known.
    summed: bool = field(default=False, kw_only=True)
    variants: Variants = field(default=Variants(), kw_only=True)
    columns: Columns | None = field(default=None, kw_only=True)

    @cached_property
    def tables(self) -> Tables:
        trials, hazards = self.trials, self.trials.hazards(self.detection)
        exposure = np.concatenate([trials.total(part) for part in self._naive(hazards)])
        log_weights = trials.tiles.log_area + self.log_density
        log_shares = np.log(np.maximum(self.variants.shares, 1e-100))
        return Tables(log_weights, log_shares, exposure, hazards, self.detector.marks(hazards))

    def by_layer(self, table: Floats) -> Floats:
        return table.reshape(self.trials.layers, -1, *table.shape[1:])

    def _naive(self, table: Floats) -> Floats:
        return self.by_layer(table)[: self.trials.variant_count]

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.tables.log_weights)

    @cached_property
    def chances(self) -> Floats:
        """Of any encounter in a trial."""
        return chance_seen(self.tables.hazards)

    @cached_property
    def odds(self) -> Floats:
        return np.expm1(np.minimum(self.tables.hazards, 700))

    @cached_property
    def seen_by_variant(self) -> Floats:
        return chance_seen(self.tables.exposure).reshape(self.trials.variant_count, -1, TILE)

    @cached_property
    def seen(self) -> Floats:
        """The chance that an animal in each cell is seen."""
        return np.einsum("v,vtc->tc", self.variants.shares, self.seen_by_variant)

    @cached_property
    def expected_seen(self) -> float:
        return float((self.weights * self.seen).sum())

    @cached_property
    def slopes(self) -> Slopes:
        trials, hazards, size = self.trials, self.tables.hazards, len(self.detection.values)
        columns = self.columns or Columns(np.arange(size), np.ones((trials.classes.size, size)))
        by_parameter = trials.hazard_slopes(self.detection, hazards)
        if size in columns.parameters:
            by_parameter.append(hazards)
        slopes = np.stack(by_parameter, axis=1)
        base = np.empty((trials.variant_count, len(trials.tiles.x), len(columns.parameters), TILE))
        for (variant, column), table in self._by_column(by_parameter, columns, len(base)):
            base[variant, :, column] = -trials.total(table)
        covariates = np.tile(trials.tiles.covariates, (len(base), 1, 1))
        return Slopes(
            np.concatenate([np.concatenate(base), covariates], axis=1),
            slopes,
            slopes * self.detector.mark_slope(hazards)[:, None],
            columns,
        )

    def _by_column(
        self, by_parameter: Sequence[Floats], columns: Columns, layers: int
    ) -> Iterator[tuple[tuple[int, int], Floats]]:
        """The slopes of the hazards, for each of the first layers and each column."""
        for layer, design in enumerate(self.by_layer(columns.design)[:layers]):
            for column, parameter in enumerate(columns.parameters.tolist()):
                table = self.by_layer(by_parameter[parameter])[layer]
                if (design[:, column] != 1).any():
                    table = table * design[self.trials.slot_types, column, None]
                yield (layer, column), table

    @cached_property
    def rival_totals(self) -> Floats:
        """The hazard of all traps together, by layer, kind of occasion, tile and cell."""
        return np.array([self.trials.by_kind(part) for part in self.by_layer(self.tables.hazards)])

    @cached_property
    def rival_factors(self) -> Floats:
        """What competition adds to a capture's mark, and its slope, on an axis before the last."""
        return np.stack(capture_factor(self.rival_totals)[:2], axis=3)

    @cached_property
    def common_hazards(self) -> Floats:
        """As the totals, but of the lesser hazard at each trap, for each two layers."""
        layers = self.by_layer(self.tables.hazards)[: self.trials.here or None]
        return np.array([[self.trials.by_kind(np.minimum(a, b)) for b in layers] for a in layers])

    @cached_property
    def rival_slopes(self) -> Floats:
        """Of the totals, with an axis for the columns before the last."""
        columns, by_parameter = self.slopes.columns, list(self.slopes.hazards.transpose(1, 0, 2))
        slopes = np.empty((*self.rival_totals.shape[:3], len(columns.parameters), TILE))
        for (layer, column), table in self._by_column(by_parameter, columns, len(slopes)):
            slopes[layer, :, :, column] = self.trials.by_kind(table)
        return slopes


def cells_to_tabulate(cells: Cells, detectors: Detectors, curve: Curve) -> Cells:
    """A light tail leaves far cells out of the tables. A heavy one needs them all, so fewer."""
    return cells if kernel_power(curve) else cells.coarser_away_from(detectors.xy)
