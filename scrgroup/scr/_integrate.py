"""The kernel: each history's log probability summed over habitat, with score and Hessian.

It goes tile by tile, so that a tile's fields are computed once, when first needed, and stay in
the processor's cache. With u the score given the centre, and E the mean over centres weighted by
their probability, the score is E[u] and the Hessian is E[u' + uu'] - E[u]E[u]'.
"""

import math

import numpy as np

from scrgroup.core._jit import helper, kernel
from scrgroup.core._types import Floats
from scrgroup.core._vector_math import copy, fill
from scrgroup.scr._detection import DetectionFunction
from scrgroup.scr._fields import (
    squared_gap,
)
from scrgroup.scr._terms import Sums, Terms
from scrgroup.scr._tile_sums import add_moments, set_scores
from scrgroup.scr._tiles import Tiles
from scrgroup.scr._workspace import Model, Space, allocate, set_curves, set_disc, set_weights

# Habitat is skipped for an animal only where, all together, it provably holds under this share
# of the animal's probability.
LOG_NEGLIGIBLE_SHARE = math.log(1e-8)
_SPARE_DEPTH = 2.0
_DONE = -1.0
_TILES_IN_RUN = 16


class Integrator:
    """Integrates one session's histories over one set of tiles, at any coefficients."""

    def __init__(
        self, terms: Terms, tiles: Tiles, function: DetectionFunction, design: Sums, columns: int
    ) -> None:
        model = Model(function.gaussian, function.on_hazard, design, columns)
        self.size = columns + tiles.covariates.shape[1]
        self._histories = len(terms.history_fields.starts) - 1
        self._arguments = terms, tiles, model, allocate(terms, tiles, model)

    def __call__(self, coefficients: Floats) -> Floats:
        """A row for each history: the log integral, its gradient, and its Hessian, flattened."""
        results = np.empty((self._histories, 1 + self.size + self.size**2))
        _integrate(*self._arguments, coefficients, results)
        return results


@helper
def _list_nearby(boxes: Floats, space: Space) -> int:
    """List the histories whose discs reach a run of tiles, so that each tile tries only those."""
    around, count = space.rows[0], 0
    copy(around[:4], boxes[0])
    for box in range(len(boxes)):
        around[0], around[1] = min(around[0], boxes[box, 0]), max(around[1], boxes[box, 1])
        around[2], around[3] = min(around[2], boxes[box, 2]), max(around[3], boxes[box, 3])
    for history in range(len(space.discs)):
        if (
            squared_gap(around, space.discs[history, 0], space.discs[history, 1])
            <= space.discs[history, 2]
        ):
            space.nearby[count] = history
            count += 1
    return count


@helper
def _normalise(total: Floats, size: int, shift: float) -> None:
    """Turn a history's sums into its log integral, gradient and Hessian."""
    mass, gradient, hessian = total[0], total[1 : 1 + size], total[1 + size :]
    total[0] = shift + math.log(mass) if mass else -np.inf
    for p in range(size if mass else 0):
        gradient[p] /= mass
        for q in range(p + 1):
            value = hessian[p * size + q] / mass - gradient[p] * gradient[q]
            hessian[p * size + q] = hessian[q * size + p] = value


@kernel
def _integrate(
    terms: Terms, tiles: Tiles, model: Model, space: Space, coefficients: Floats, results: Floats
) -> None:
    size, discs = len(space.scores), space.discs
    set_curves(model, space, coefficients)
    log_habitat = set_weights(tiles, space, coefficients[model.detection_size : size])
    for history in range(len(results)):
        set_disc(terms, model, space, history)
    for _ in range(2):  # a disc that proves too small is widened once, and is then large enough
        space.field_tiles.fill(-1)
        space.compound_tiles.fill(-1)
        for history in range(len(results)):
            if discs[history, 2] != _DONE:
                fill(results[history], 0.0)
                space.shifts[history] = -1e300
        nearby = 0
        for tile in range(len(tiles.x)):
            if tile % _TILES_IN_RUN == 0:
                nearby = _list_nearby(tiles.boxes[tile : tile + _TILES_IN_RUN], space)
            box = tiles.boxes[tile]
            for history in space.nearby[:nearby]:
                if squared_gap(box, discs[history, 0], discs[history, 1]) <= discs[history, 2]:
                    set_scores(terms, tiles, model, space, tile, history)
                    add_moments(terms, model, space, history, results[history])
        for history in range(len(results)):
            if discs[history, 2] != _DONE:
                _normalise(results[history], size, space.shifts[history])
                needed = (
                    discs[history, 3] + log_habitat - results[history, 0] - LOG_NEGLIGIBLE_SHARE
                )
                too_small = needed > space.depths[history]
                space.depths[history] = (needed if needed > 0 else 0.0) + _SPARE_DEPTH
                discs[history, 2] = _DONE
                if too_small:
                    set_disc(terms, model, space, history)
