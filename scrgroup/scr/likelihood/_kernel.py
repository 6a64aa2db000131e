"""The tuned kernel: each history's log probability summed over habitat, with score and Hessian.

It serves the half-normal and exponential shapes, and the tests hold it to the general path.
It goes tile by tile, so that a tile's fields are computed once, when first needed, and stay in
the processor's cache. With u the score given the centre, and E the mean over centres weighted by
their probability, the score is E[u] and the Hessian is E[u' + uu'] - E[u]E[u]'.
"""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined, kernel, spliced
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, fill, largest, set_product
from scrgroup.scr.habitat._cells import TILE, Cells, Tiles
from scrgroup.scr.likelihood._terms import HAZARD, LOG_HAZARD, LOG_SEEN, Sums, Terms
from scrgroup.scr.likelihood._tile_hazards import (
    BY_A,
    BY_AA,
    BY_AB,
    BY_B,
    BY_BB,
    FIELD_SIZE,
    LOG_NEGLIGIBLE_HAZARD,
    KernelCurve,
    add_hazard,
    decay,
    finish,
    make_curve,
    set_capture_factor,
    set_factor,
    set_from_factors,
    set_log_hazard,
    set_log_odds,
    set_log_seen,
    set_shape,
    squared_gap,
)
from scrgroup.scr.observation._curves import kernel_power
from scrgroup.scr.observation._parameter_classes import ObservationModel

_FIRST_DEPTH = 27.0
_COLUMNS = 32


class Model(NamedTuple):
    """``design`` has a row of coefficients for each class: those of a, and then those of b."""

    gaussian: bool
    on_hazard: bool
    design: Sums
    first_of_sigma: int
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
    factors: Floats  # of the curve, for some columns of detectors and then one row
    factor_places: Floats  # the x or y of each


def allocate(terms: Terms, tiles: Tiles, model: Model) -> Space:
    histories, columns = len(terms.history_fields.starts) - 1, model.detection_size
    fields, compounds = len(terms.field_kinds), len(terms.compound_kinds)
    vectors = _aligned(
        fields=(fields, FIELD_SIZE),
        compounds=(compounds, 3 + columns, TILE),
        log_weights=tiles.x.shape,
        scores=(columns + tiles.covariates.shape[1], TILE),
        rows=(5, TILE),
        factors=(_COLUMNS + 1, 2, TILE),
    )
    return Space(
        curves=np.empty((len(model.design.starts) - 1, 3)),
        field_tiles=np.empty(fields, np.int64),
        compound_tiles=np.empty(compounds, np.int64),
        discs=np.empty((histories, 4)),
        depths=np.full(histories, _FIRST_DEPTH),
        nearby=np.empty(histories, np.int64),
        shifts=np.empty(histories),
        factor_places=np.empty(_COLUMNS + 1),
        **vectors,
    )


def _aligned(**shapes: tuple[int, ...]) -> dict[str, Floats]:
    """Empty arrays of whole tiles that start on cache lines, so that no vector straddles two."""
    spare, arrays = np.empty(sum(map(math.prod, shapes.values())) + 8), {}
    end = -spare.ctypes.data % 64 // 8
    for name, shape in shapes.items():
        start, end = end, end + math.prod(shape)
        arrays[name] = spare[start:end].reshape(shape)
    return arrays


@inlined
def curve_of(model: Model, space: Space, class_: int) -> KernelCurve:
    values = space.curves[class_]
    return KernelCurve(model.gaussian, model.on_hazard, values[0], values[1], values[2])


@helper
def set_curves(model: Model, space: Space, coefficients: Floats) -> None:
    design = model.design
    for class_ in range(len(space.curves)):
        a = b = 0.0
        for entry in range(design.starts[class_], design.starts[class_ + 1]):
            term = design.weights[entry] * coefficients[design.items[entry]]
            a, b = (a, b + term) if design.items[entry] >= model.first_of_sigma else (a + term, b)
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


@helper
def _first_north_of(detectors: Floats, items: Ints, start: int, end: int, y: float) -> int:
    """Among a field's detectors, which are in order of y."""
    while start < end:
        middle = (start + end) // 2
        if detectors[items[middle], 1] < y:
            start = middle + 1
        else:
            end = middle
    return start


@inlined
def _set_shape_in_grid(
    space: Space, curve: KernelCurve, xs: Floats, ys: Floats, x: float, y: float, column: int
) -> None:
    """Detectors of one row or column share a factor of the curve, and so its exponentials."""
    factors, places = space.factors, space.factor_places
    if places[column] != x:
        set_factor(factors[column], 0.0, curve.rate, xs, x)
    if places[_COLUMNS] != y:
        set_factor(factors[_COLUMNS], curve.log_height, curve.rate, ys, y)
    places[column], places[_COLUMNS] = x, y
    set_from_factors(space.rows[3:], factors[column], factors[_COLUMNS])


@inlined
def _set_hazard(
    terms: Terms, tiles: Tiles, curve: KernelCurve, space: Space, tile: int, index: int
) -> None:
    field, shape, sums = space.fields[index], space.rows[3:], terms.field_detectors
    xs, ys, box = tiles.x[tile], tiles.y[tile], tiles.boxes[tile]
    deepest = max(curve.log_height, 0.0) - LOG_NEGLIGIBLE_HAZARD
    reach = math.sqrt(deepest / curve.rate) if curve.gaussian else deepest / curve.rate
    detectors, last = terms.detectors, sums.starts[index + 1]
    start = _first_north_of(detectors, sums.items, sums.starts[index], last, box[2] - reach)
    end = _first_north_of(detectors, sums.items, start, last, box[3] + reach)
    fill(field, 0.0)
    fill(space.factor_places, np.nan)
    column, last_y = 0, np.nan
    for entry in range(start, end):
        x, y = detectors[sums.items[entry], 0], detectors[sums.items[entry], 1]
        column, last_y = column + 1 if y == last_y else 0, y
        least_q = decay(curve, squared_gap(box, x, y))
        if least_q > deepest:
            continue
        if curve.gaussian and column:
            _set_shape_in_grid(space, curve, xs, ys, x, y, column % _COLUMNS)
        else:
            set_shape(shape, curve, xs, ys, x, y)
        add_hazard(field, shape, least_q, curve, sums.weights[entry])
    finish(field, curve)


@helper
def _compute_field(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, index: int
) -> None:
    curve, kind = curve_of(model, space, terms.field_classes[index]), terms.field_kinds[index]
    space.field_tiles[index] = tile
    if kind == HAZARD:
        _set_hazard(terms, tiles, curve, space, tile, index)
        return
    place = terms.detectors[terms.field_detectors.items[terms.field_detectors.starts[index]]]
    set_shape(space.rows[3:], curve, tiles.x[tile], tiles.y[tile], place[0], place[1])
    if kind == LOG_HAZARD:
        set_log_hazard(space.fields[index], space.rows[3:], curve)
    else:
        set_log_odds(space.fields[index], space.rows[3:], curve)


@spliced
def _compute_fields(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, history: int
) -> None:
    """A history's own and then its compounds', in one loop, so that their code is compiled once."""
    compounds = terms.history_compounds
    first = compounds.starts[history]
    for entry in range(first - 1, compounds.starts[history + 1]):
        sums = terms.history_fields if entry < first else terms.compound_fields
        row = history if entry < first else compounds.items[entry]
        if entry < first or space.compound_tiles[row] != tile:
            for link in range(sums.starts[row], sums.starts[row + 1]):
                if space.field_tiles[sums.items[link]] != tile:
                    _compute_field(terms, tiles, model, space, tile, sums.items[link])


@inlined
def _add_fields(
    fields: Floats,
    classes: Ints,
    model: Model,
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
        field, class_ = fields[index], classes[index]
        add_scaled(value, weight, field)
        for link in range(design.starts[class_], design.starts[class_ + 1]):
            item = design.items[link]
            slope = field[BY_B if item >= model.first_of_sigma else BY_A :]
            add_scaled(gradient[item], weight * design.weights[link], slope)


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
                # A row's coefficients are in order, so q is at most p.
                bend = aa if p < model.first_of_sigma else ab if q < model.first_of_sigma else bb
                weight = sums.weights[entry] * design.weights[one] * design.weights[other]
                total[p * size + q] += weight * bend


@inlined
def _add_products(space: Space, weights: Floats, rows: Floats, total: Floats) -> None:
    """Add the weighted outer product of some rows to a Hessian's lower triangle."""
    weighted, size = space.rows[3], len(space.scores)
    for p in range(len(rows)):
        set_product(weighted, 1.0, weights, rows[p])
        for q in range(p + 1):
            total[p * size + q] += dot(weighted, rows[q])


@spliced
def _compute_compound(terms: Terms, model: Model, space: Space, tile: int, index: int) -> None:
    rows, sums = space.compounds[index], terms.compound_fields
    fill(rows[0], 0.0)
    _add_fields(space.fields, terms.field_classes, model, sums, index, rows[0], rows[3:])
    if terms.compound_kinds[index] == LOG_SEEN:
        set_log_seen(rows[0], rows[1], rows[2])
    else:
        set_capture_factor(rows[0], rows[1], rows[2])
    space.compound_tiles[index] = tile


@spliced
def set_scores(
    terms: Terms, tiles: Tiles, model: Model, space: Space, tile: int, history: int
) -> None:
    """Set a history's log probability (the first work row) and scores in each cell of a tile."""
    value, scores, sums = space.rows[0], space.scores, terms.history_compounds
    copy(value, space.log_weights[tile])
    own, classes = terms.history_fields, terms.field_classes
    _add_fields(space.fields, classes, model, own, history, value, scores)
    for entry in range(sums.starts[history], sums.starts[history + 1]):
        index, times = sums.items[entry], sums.weights[entry]
        if space.compound_tiles[index] != tile:
            _compute_compound(terms, model, space, tile, index)
        rows = space.compounds[index]
        add_scaled(value, times, rows[0])
        for p in range(model.detection_size):
            set_product(space.rows[2], times, rows[1], rows[3 + p])
            add_scaled(scores[p], 1.0, space.rows[2])
    for column in range(tiles.covariates.shape[1]):
        copy(scores[model.detection_size + column], tiles.covariates[tile, column])


@spliced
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


# Habitat is skipped for an animal only where, all together, it provably holds under this share
# of the animal's probability.
LOG_NEGLIGIBLE_SHARE = math.log(1e-8)
_SPARE_DEPTH = 2.0
_DONE = -1.0
_TILES_IN_RUN = 16


class TunedIntegrator:
    """Integrates one session's histories over some cells, at any coefficients."""

    def __init__(self, terms: Terms, cells: Cells, observation: ObservationModel) -> None:
        curve, matrix, tiles = observation.curve, observation.matrix, cells.tiles
        rows, columns = matrix.nonzero()
        starts = rows.searchsorted(np.arange(len(matrix) + 1))
        model = Model(
            gaussian=kernel_power(curve) == 2,
            on_hazard=curve.height == "lambda0",
            design=Sums(starts, columns.copy(), matrix[rows, columns]),
            first_of_sigma=observation.columns[1].start,
            detection_size=matrix.shape[1],
        )
        self.size = matrix.shape[1] + tiles.covariates.shape[1]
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
                    _compute_fields(terms, tiles, model, space, tile, history)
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
