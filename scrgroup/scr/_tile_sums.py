"""One history in one tile: its probability, score and curvature, added to its running sums."""

import math

import numpy as np

from scrgroup.core._jit import helper, inlined
from scrgroup.core._types import Floats
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, fill, largest, set_product
from scrgroup.scr._fields import (
    BY_A,
    BY_AA,
    BY_AB,
    BY_BB,
    LOG_NEGLIGIBLE_HAZARD,
    add_hazard,
    add_log_hazard,
    add_log_odds,
    decay,
    finish,
    set_capture_factor,
    set_decays,
    set_log_seen,
    squared_gap,
)
from scrgroup.scr._terms import HAZARD, LOG_HAZARD, LOG_SEEN, Sums, Terms
from scrgroup.scr._tiles import TILE, Tiles
from scrgroup.scr._workspace import Model, Space, curve_of


@helper
def _first_north_of(terms: Terms, start: int, end: int, y: float) -> int:
    """Among a field's detectors, which are in order of y."""
    while start < end:
        middle = (start + end) // 2
        if terms.detectors[terms.field_detectors.items[middle], 1] < y:
            start = middle + 1
        else:
            end = middle
    return start


@helper
def _compute_field(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, index: int
) -> None:
    field, q, kind = space.fields[index], space.rows[3], terms.field_kinds[index]
    curve = curve_of(model, space, terms.field_classes[index])
    xs, ys, box, sums = tiles.x[tile], tiles.y[tile], tiles.boxes[tile], terms.field_detectors
    fill(field, 0.0)
    start, end = sums.starts[index], sums.starts[index + 1]
    deepest = max(curve.log_height, 0.0) - LOG_NEGLIGIBLE_HAZARD if kind == HAZARD else np.inf
    reach = math.sqrt(deepest / curve.rate) if curve.gaussian else deepest / curve.rate
    start = _first_north_of(terms, start, end, box[2] - reach)
    for entry in range(start, _first_north_of(terms, start, end, box[3] + reach)):
        x, y = terms.detectors[sums.items[entry], 0], terms.detectors[sums.items[entry], 1]
        least_q = decay(curve, squared_gap(box, x, y))
        if least_q > deepest:
            continue
        set_decays(q, curve, xs, ys, x, y)
        if kind == HAZARD:
            add_hazard(field, q, least_q, curve, sums.weights[entry])
        elif kind == LOG_HAZARD:
            add_log_hazard(field, q, curve)
        else:
            add_log_odds(field, q, curve)
    finish(field, curve)
    space.field_tiles[index] = tile


@inlined
def _add_fields(
    terms: Terms,
    tiles: Tiles,
    model: Model,
    space: Space,
    tile: int,
    sums: Sums,
    row: int,
    value: Floats,
    gradient: Floats,
) -> None:
    """Add a sum of fields to ``value``, and set ``gradient`` to its gradient."""
    design = model.design
    for column in range(model.detection_size):
        fill(gradient[column], 0.0)
    for entry in range(sums.starts[row], sums.starts[row + 1]):
        index, weight = sums.items[entry], sums.weights[entry]
        if space.field_tiles[index] != tile:
            _compute_field(terms, tiles, model, space, tile, index)
        field, class_ = space.fields[index], terms.field_classes[index]
        add_scaled(value, weight, field)
        for link in range(design.starts[class_], design.starts[class_ + 1]):
            item = design.items[link]
            slope = field[BY_A + (item & 1) * TILE :]
            add_scaled(gradient[item >> 1], weight * design.weights[link], slope)


@inlined
def _add_curvature(
    terms: Terms, model: Model, space: Space, sums: Sums, row: int, weights: Floats, total: Floats
) -> None:
    """Add the weighted second derivatives of a sum of fields to a Hessian's lower triangle."""
    design, size = model.design, len(space.scores)
    for entry in range(sums.starts[row], sums.starts[row + 1]):
        field, class_ = space.fields[sums.items[entry]], terms.field_classes[sums.items[entry]]
        aa = ab = bb = 0.0
        for j in range(weights.size):
            aa += weights[j] * field[BY_AA + j]
            ab += weights[j] * field[BY_AB + j]
            bb += weights[j] * field[BY_BB + j]
        for one in range(design.starts[class_], design.starts[class_ + 1]):
            for other in range(design.starts[class_], one + 1):
                p, q = design.items[one], design.items[other]
                bend = bb if p & q & 1 else ab if (p | q) & 1 else aa
                weight = sums.weights[entry] * design.weights[one] * design.weights[other]
                total[(p >> 1) * size + (q >> 1)] += weight * bend


@inlined
def _add_products(space: Space, weights: Floats, rows: Floats, total: Floats) -> None:
    """Add the weighted outer product of some rows to a Hessian's lower triangle."""
    weighted, size = space.rows[3], len(space.scores)
    for p in range(len(rows)):
        set_product(weighted, 1.0, weights, rows[p])
        for q in range(p + 1):
            total[p * size + q] += dot(weighted, rows[q])


@helper
def _compute_compound(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, index: int
) -> None:
    rows = space.compounds[index]
    fill(rows[0], 0.0)
    _add_fields(terms, tiles, model, space, tile, terms.compound_fields, index, rows[0], rows[3:])
    if terms.compound_kinds[index] == LOG_SEEN:
        set_log_seen(rows[0], rows[1], rows[2])
    else:
        set_capture_factor(rows[0], rows[1], rows[2])
    space.compound_tiles[index] = tile


@inlined
def set_scores(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, history: int
) -> None:
    """Set a history's log probability (the first work row) and scores in each cell of a tile."""
    value, scores, sums = space.rows[0], space.scores, terms.history_compounds
    copy(value, space.log_weights[tile])
    _add_fields(terms, tiles, model, space, tile, terms.history_fields, history, value, scores)
    for entry in range(sums.starts[history], sums.starts[history + 1]):
        index, times = sums.items[entry], sums.weights[entry]
        if space.compound_tiles[index] != tile:
            _compute_compound(terms, tiles, model, space, tile, index)
        rows = space.compounds[index]
        add_scaled(value, times, rows[0])
        for p in range(model.detection_size):
            set_product(space.rows[2], times, rows[1], rows[3 + p])
            add_scaled(scores[p], 1.0, space.rows[2])
    for column in range(tiles.covariates.shape[1]):
        copy(scores[model.detection_size + column], tiles.covariates[tile, column])


@inlined
def add_moments(terms: Terms, model: Model, space: Space, history: int, total: Floats) -> None:
    """Add a tile to a history's sums, which are kept relative to its largest cell so far."""
    value, weights, scaled, size = space.rows[0], space.rows[1], space.rows[2], len(space.scores)
    top, shift = largest(value), space.shifts[history]
    if top > shift:
        shrink = exp(shift - top)
        for place in range(total.size):
            total[place] *= shrink
        shift = space.shifts[history] = top
    mass = 0.0
    for j in range(weights.size):
        weights[j] = exp(value[j] - shift)
        mass += weights[j]
    total[0] += mass
    for p in range(size):
        total[1 + p] += dot(weights, space.scores[p])
    hessian, sums = total[1 + size :], terms.history_compounds
    _add_products(space, weights, space.scores, hessian)
    _add_curvature(terms, model, space, terms.history_fields, history, weights, hessian)
    for entry in range(sums.starts[history], sums.starts[history + 1]):
        index, times = sums.items[entry], sums.weights[entry]
        rows = space.compounds[index]
        set_product(scaled, times, weights, rows[1])
        _add_curvature(terms, model, space, terms.compound_fields, index, scaled, hessian)
        set_product(scaled, times, weights, rows[2])
        _add_products(space, scaled, rows[3:], hessian)
