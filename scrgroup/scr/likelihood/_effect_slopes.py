"""Each history's log integral as a function of effects on the detectors' log hazards.

An effect multiplies its detector's effort. Given a centre, a history's score for it is the
detector's part in the history's sums of hazards, plus its detections there. A *source* is one
class of parameter values at one detector.
"""

from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._jit import helper, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import dot, fill, set_product
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._terms import HAZARD, LOG_SEEN, Sums, Terms, sources_of
from scrgroup.scr.likelihood._tile_hazards import set_capture_factor, set_log_seen
from scrgroup.scr.observation._detection import squared_distances
from scrgroup.scr.observation._parameter_classes import ObservationModel

MOST_SOURCE_CELLS = 20_000_000
# Cells under this share of a history's likeliest are left out, and so are such terms of a Hessian.
_NEGLIGIBLE = 1e-6
_LEAST_HAZARD = 1e-250


class Weighed(NamedTuple):
    """``values`` are the log integrals, and the rest is what their derivatives need."""

    values: Floats
    hazards: Floats  # by source and cell, with the effects
    slopes: Floats  # by compound and cell
    bends: Floats
    weights: Floats  # by history and cell, relative to its likeliest


class _Structure(NamedTuple):
    places: Ints  # of each source
    history_sources: Sums
    history_compounds: Sums
    compound_sources: Sums


class _Space(NamedTuple):
    cells: Ints
    listed: Ints
    rows: Floats
    scores: Floats  # by detector and kept cell
    parts: Floats
    sizes: Floats


class EffectSlopes:
    def __init__(self, terms: Terms, cells: Cells, observation: ObservationModel) -> None:
        self._cells, self._observation, self._kinds = cells, observation, terms.compound_kinds
        self._classes, places, kinds, fields = sources_of(terms)
        if max(len(places), len(terms.history_fields.starts)) * len(cells.xy) > MOST_SOURCE_CELLS:
            raise InputError(
                f"{len(terms.detectors):,} detectors and {len(cells.xy):,} habitat cells are too "
                "many for a random effect of detectors in this model. Give a wider --spacing, or "
                "fit one array at a time"
            )
        self._squares = squared_distances(terms.detectors[places], cells.xy)
        count = len(terms.field_kinds)
        of_hazards, of_logs = (
            fields._replace(weights=fields.weights * wanted).matrix(len(places))
            for wanted in (kinds == HAZARD, kinds != HAZARD)
        )
        for part in (of_hazards, of_logs):
            part.eliminate_zeros()
        self._fields = of_hazards
        self._histories = terms.history_fields.matrix(count)
        self._compounds = terms.compound_fields.matrix(count) @ of_hazards
        self._history_compounds = terms.history_compounds.matrix(len(self._kinds))
        self._detections = self._histories @ of_logs
        size = len(terms.detectors)
        scores, parts = np.empty((2, size, len(cells.xy)))
        self._counts = self._detections @ np.eye(size)[places]
        self._structure = _Structure(
            places,
            _sums(self._histories @ of_hazards),
            terms.history_compounds,
            _sums(self._compounds),
        )
        self._space = _Space(
            np.empty(len(cells.xy), np.int64),
            np.empty(size, np.int64),
            np.empty((4, len(cells.xy))),
            scores,
            parts,
            np.empty(size),
        )
        self._known: tuple[bytes, Floats, Floats] | None = None

    def weigh(self, coefficients: Floats, effects: Floats) -> Weighed:
        plain, log_marks = self._without_effects(coefficients)
        hazards = plain * np.exp(effects)[self._structure.places, None]
        functions = np.empty((3, len(self._kinds), hazards.shape[1]))
        functions[0] = self._compounds @ hazards
        _apply_compounds(self._kinds, functions)
        logs = self._histories @ (self._fields @ hazards) + self._history_compounds @ functions[0]
        logs += log_marks
        tops = logs.max(axis=1)
        logs -= tops[:, None]
        weights = np.exp(np.maximum(logs, -50, out=logs), out=logs)
        values = tops + np.log(weights.sum(axis=1)) + self._counts @ effects
        return Weighed(values, hazards, functions[1], functions[2], weights)

    def derivatives(self, weighed: Weighed, factors: Floats) -> tuple[Floats, Floats]:
        """Each history's gradient, and the sum of their Hessians times these factors."""
        gradients, lower = self._counts.copy(), np.zeros((self._counts.shape[1],) * 2)
        _differentiate(self._structure, weighed, factors, self._space, gradients, lower)
        return gradients, lower + np.tril(lower, -1).T

    def _without_effects(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The sources' hazards; and by history, its log hazards plus the cells' log weights."""
        width, cells = self._observation.matrix.shape[1], self._cells
        own = coefficients[: width + cells.covariates.shape[1]]
        if self._known is None or self._known[0] != own.tobytes():
            detection = self._observation.detection(own).of(self._classes[:, None])
            hazards = np.maximum(detection.hazard(self._squares), _LEAST_HAZARD)
            log_weights = np.log(cells.areas) + cells.covariates @ own[width:]
            self._known = own.tobytes(), hazards, self._detections @ np.log(hazards) + log_weights
        return self._known[1:]


def _sums(matrix: Any) -> Sums:
    return Sums(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@kernel
def _apply_compounds(kinds: Ints, functions: Floats) -> None:
    for index in range(len(kinds)):
        if kinds[index] == LOG_SEEN:
            set_log_seen(functions[0, index], functions[1, index], functions[2, index])
        else:
            set_capture_factor(functions[0, index], functions[1, index], functions[2, index])


@helper
def _gather(
    structure: _Structure, sums: Sums, row: int, hazards: Floats, cells: Ints, target: Floats
) -> None:
    """Add each detector's part of a sum of hazards to its row of ``target``."""
    for entry in range(sums.starts[row], sums.starts[row + 1]):
        source, weight = sums.items[entry], sums.weights[entry]
        part, hazard = target[structure.places[source]], hazards[source]
        for j in range(cells.size):
            part[j] += weight * hazard[cells[j]]


@helper
def _add_products(
    rows: Floats, listed: Ints, weights: Floats, factor: float, space: _Space, lower: Floats
) -> None:
    """Add the weighted outer product of some rows, which are listed in order."""
    count, weighted = weights.size, space.rows[3, : weights.size]
    for one in range(listed.size):
        row = rows[listed[one], :count]
        set_product(weighted, factor, weights, row)
        size = abs(dot(weighted, row))
        space.sizes[one] = size
        for other in range(one + 1):
            if size * space.sizes[other] > _NEGLIGIBLE**2:
                lower[listed[one], listed[other]] += dot(weighted, rows[listed[other], :count])


@helper
def _list_places(structure: _Structure, compound: int, space: _Space, count: int) -> int:
    """List a compound's detectors in order, and clear their rows."""
    sums, found = structure.compound_sources, 0
    fill(space.sizes, 0.0)
    for source in sums.items[sums.starts[compound] : sums.starts[compound + 1]]:
        space.sizes[structure.places[source]] = 1.0
    for place in range(space.sizes.size):
        if space.sizes[place]:
            fill(space.parts[place, :count], 0.0)
            space.listed[found] = place
            found += 1
    return found


@kernel
def _differentiate(
    structure: _Structure,
    weighed: Weighed,
    factors: Floats,
    space: _Space,
    gradients: Floats,
    lower: Floats,
) -> None:
    scores, links = space.scores, structure.history_compounds
    for history in range(len(gradients)):
        count, mass, factor = 0, 0.0, factors[history]
        for cell in range(space.cells.size):
            weight = weighed.weights[history, cell]
            if weight > _NEGLIGIBLE:
                space.cells[count] = cell
                space.rows[0, count] = weight
                count += 1
                mass += weight
        cells, weights = space.cells[:count], space.rows[0, :count]
        slopes, bends = space.rows[1, :count], space.rows[2, :count]
        for j in range(count):
            weights[j] /= mass
        for place in range(len(scores)):
            fill(scores[place, :count], 0.0)
        _gather(structure, structure.history_sources, history, weighed.hazards, cells, scores)
        for entry in range(links.starts[history], links.starts[history + 1]):
            compound, times = links.items[entry], links.weights[entry]
            found = _list_places(structure, compound, space, count)
            listed = space.listed[:found]
            _gather(
                structure, structure.compound_sources, compound, weighed.hazards, cells, space.parts
            )
            for j in range(count):
                slopes[j] = times * weighed.slopes[compound, cells[j]]
                bends[j] = times * weighed.bends[compound, cells[j]] * weights[j]
            for place in listed:
                score, part = scores[place], space.parts[place]
                for j in range(count):
                    score[j] += slopes[j] * part[j]
            _add_products(space.parts, listed, bends, factor, space, lower)
        for place in range(len(scores)):
            score = scores[place, :count]
            mean = dot(weights, score)
            gradients[history, place] += mean
            lower[place, place] += factor * mean  # a hazard is its own derivative by its log
            space.listed[place] = place
            for j in range(count):
                score[j] -= mean
        _add_products(scores, space.listed, weights, factor, space, lower)
