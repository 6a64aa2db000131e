"""The kernel's work space, and what it sets there before it visits any tile."""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, largest
from scrgroup.scr._fields import (
    FIELD_SIZE,
    Curve,
    make_curve,
)
from scrgroup.scr._terms import HAZARD, Sums, Terms
from scrgroup.scr._tiles import TILE, Tiles

_FIRST_DEPTH = 27.0


class Model(NamedTuple):
    """``design`` has a row for each class; item 2p is coefficient p in a, and 2p + 1 is p in b."""

    gaussian: bool
    on_hazard: bool
    design: Sums
    detection_size: int


class Space(NamedTuple):
    curves: Floats  # by class: log height, its slope, rate
    fields: Floats
    field_tiles: Ints  # the tile for which each field was last computed
    compounds: Floats  # by compound: value, slope, bend, then the gradient of its hazard
    compound_tiles: Ints
    log_weights: Floats  # area times relative density
    scores: Floats
    rows: Floats
    discs: Floats  # by history: x, y and squared radius of the habitat that matters; its bound
    depths: Floats
    nearby: Ints
    shifts: Floats


def allocate(terms: Terms, tiles: Tiles, model: Model) -> Space:
    histories, columns = len(terms.history_fields.starts) - 1, model.detection_size
    fields, compounds = len(terms.field_kinds), len(terms.compound_kinds)
    return Space(
        curves=np.empty((len(model.design.starts) - 1, 3)),
        fields=_aligned(fields, FIELD_SIZE),
        field_tiles=np.empty(fields, np.int64),
        compounds=_aligned(compounds, 3 + columns, TILE),
        compound_tiles=np.empty(compounds, np.int64),
        log_weights=_aligned(*tiles.x.shape),
        scores=_aligned(columns + tiles.covariates.shape[1], TILE),
        rows=_aligned(4, TILE),
        discs=np.empty((histories, 4)),
        depths=np.full(histories, _FIRST_DEPTH),
        nearby=np.empty(histories, np.int64),
        shifts=np.empty(histories),
    )


def _aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + spare.size - 8].reshape(shape)


@inlined
def curve_of(model: Model, space: Space, class_: int) -> Curve:
    values = space.curves[class_]
    return Curve(model.gaussian, model.on_hazard, values[0], values[1], values[2])


@helper
def set_curves(model: Model, space: Space, coefficients: Floats) -> None:
    design = model.design
    for class_ in range(len(space.curves)):
        a = b = 0.0
        for entry in range(design.starts[class_], design.starts[class_ + 1]):
            term = design.weights[entry] * coefficients[design.items[entry] >> 1]
            a, b = (a, b + term) if design.items[entry] & 1 else (a + term, b)
        curve = make_curve(model.gaussian, model.on_hazard, a, b)
        values = space.curves[class_]
        values[0], values[1], values[2] = curve.log_height, curve.height_slope, curve.rate


@helper
def set_weights(tiles: Tiles, space: Space, density: Floats) -> float:
    """Set each cell's log weight, and return a bound on the log of their sum."""
    top = -np.inf
    for tile in range(len(tiles.x)):
        copy(space.log_weights[tile], tiles.log_area[tile])
        for column in range(density.size):
            add_scaled(space.log_weights[tile], density[column], tiles.covariates[tile, column])
        top = max(top, largest(space.log_weights[tile]))
    return top + math.log(tiles.x.size)


@helper
def set_disc(terms: Terms, model: Model, space: Space, history: int) -> None:
    """Find the disc outside which a history's log probability is ``depth`` under its bound.

    The probability is at most the product of its detections' hazards. As q is convex, their sum
    of q is at least their number times q at their centroid, plus their scatter if q is Gaussian.
    """
    count = x = y = scatter = bound = 0.0
    rate = np.inf
    sums = terms.history_fields
    for entry in range(sums.starts[history], sums.starts[history + 1]):
        field, times = sums.items[entry], sums.weights[entry]
        if terms.field_kinds[field] != HAZARD:
            curve = curve_of(model, space, terms.field_classes[field])
            peak = curve.log_height
            bound += times * (peak if model.on_hazard else math.log(-math.log1p(-math.exp(peak))))
            rate = min(rate, curve.rate)
            place = terms.field_detectors.items[terms.field_detectors.starts[field]]
            dx, dy = terms.detectors[place, 0] - x, terms.detectors[place, 1] - y
            step = times / (count + times)
            scatter += count * step * (dx * dx + dy * dy)
            x, y, count = x + step * dx, y + step * dy, count + times
    disc = space.discs[history]
    disc[0], disc[1], disc[2], disc[3] = x, y, np.inf, -np.inf
    if count:
        reach = space.depths[history] / (count * rate)
        disc[2] = reach if model.gaussian else reach * reach
        disc[3] = bound - rate * scatter if model.gaussian else bound
