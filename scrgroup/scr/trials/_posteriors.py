"""Kernels for many simple histories: where each one's centre may be, and its score."""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._jit import inlined, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, fill, largest
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.trials._tables import Records, Slopes, Slots, Tables, TabulatedSurvey

# A tile whose likeliest cell is under this share of the history's likeliest is left out.
_LOG_NEGLIGIBLE = math.log(1e-6)


class Posteriors(NamedTuple):
    """History h may have its centre in ``tiles[starts[h]:starts[h + 1]]``."""

    log_intensities: Floats
    scores: Floats
    starts: Ints
    tiles: Ints


def posteriors(tabulated: TabulatedSurvey, records: Records, *, scored: bool) -> Posteriors:
    """Scores are by the curve's parameters and then density's covariates that vary over space."""
    slots = tabulated.trials.slots
    candidates = np.diff(slots.starts)[records.types[records.starts[:-1]]]
    slopes = tabulated.slopes if scored else Slopes(np.empty((0, 0, 0)), np.empty((0, 0, 0)))
    results = Posteriors(
        np.empty(len(candidates)),
        np.empty((len(candidates), slopes.base.shape[1])),
        np.zeros(len(candidates) + 1, np.int64),
        np.empty(candidates.sum(), np.int64),
    )
    most = candidates.max(initial=0)
    _posteriors(
        slots, tabulated.tables, slopes, records, results, np.empty((most, TILE)), np.empty(most)
    )
    return results._replace(tiles=results.tiles[: results.starts[-1]])


@inlined
def slot_of(slots: Slots, type_: int, tile: int) -> int:
    """Negative where the tile is too far from the detector."""
    rank = slots.ranks[slots.detectors[type_], tile]
    return slots.starts[type_] + rank if rank >= 0 else -1


@inlined
def is_near_all(slots: Slots, types: Ints, tile: int) -> bool:
    for type_ in types:  # noqa: SIM110
        if slot_of(slots, type_, tile) < 0:
            return False
    return True


@kernel
def _posteriors(
    slots: Slots,
    tables: Tables,
    slopes: Slopes,
    records: Records,
    results: Posteriors,
    rows: Floats,
    tops: Floats,
) -> None:
    kept = 0
    for history in range(len(results.log_intensities)):
        start, end = records.starts[history], records.starts[history + 1]
        types, counts = records.types[start:end], records.counts[start:end]
        tiles = slots.tiles[slots.starts[types[0]] : slots.starts[types[0] + 1]]
        top = -np.inf
        for place in range(tiles.size):
            tile, row = tiles[place], rows[place]
            tops[place] = -np.inf
            if is_near_all(slots, types, tile):
                copy(row, tables.log_weights[tile])
                add_scaled(row, -1.0, tables.exposure[tile])
                for entry in range(types.size):
                    add_scaled(row, counts[entry], tables.marks[slot_of(slots, types[entry], tile)])
                tops[place] = largest(row)
                top = max(top, tops[place])
        mass, score = 0.0, results.scores[history]
        fill(score, 0.0)
        for place in range(tiles.size):
            if tops[place] > top + _LOG_NEGLIGIBLE:
                tile, row = tiles[place], rows[place]
                results.tiles[kept] = tile
                kept += 1
                for j in range(row.size):
                    row[j] = exp(row[j] - top)
                    mass += row[j]
                for p in range(score.size):
                    score[p] += dot(row, slopes.base[tile, p])
                for entry in range(types.size if score.size else 0):
                    marks = slopes.marks[slot_of(slots, types[entry], tile)]
                    for p in range(len(marks)):
                        score[p] += counts[entry] * dot(row, marks[p])
        for p in range(score.size if mass else 0):
            score[p] /= mass
        results.log_intensities[history] = top + math.log(mass) if mass else -np.inf
        results.starts[history + 1] = kept
