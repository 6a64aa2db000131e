"""Kernels for many simple histories: where each one's centre may be, and its score."""

import math
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._jit import helper, inlined, kernel
from scrgroup.core._types import Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, dot, exp, fill, largest, set_product
from scrgroup.scr.habitat._cells import TILE
from scrgroup.scr.likelihood._tile_hazards import set_capture_factor
from scrgroup.scr.trials._records import DEAD, Captures, Records, Sightings
from scrgroup.scr.trials._tables import Columns, Slopes, Tables, TabulatedSurvey
from scrgroup.scr.trials._trials import Slots

# A tile whose likeliest cell is under this share of the history's likeliest is left out.
_LOG_NEGLIGIBLE = math.log(1e-6)
_LOG_UNLIKELY = math.log(1e-5)
_NO_SLOPES = Slopes(*[np.empty((0, 0, 0))] * 3, Columns(np.empty(0, np.int64), np.empty((0, 0))))  # type: ignore[call-arg, arg-type]


class Posteriors(NamedTuple):
    """History h may have its centre in ``tiles[starts[h]:starts[h + 1]]``.

    Either there are ``scores``, or ``logs`` has the log intensity in those tiles' cells.
    """

    log_intensities: Floats
    scores: Floats
    starts: Ints
    tiles: Ints
    peaks: Floats  # the log chance of each tile's likeliest cell, against the history's likeliest
    logs: Floats


class Rivals(NamedTuple):
    """What kernels need where traps compete."""

    kinds: Ints  # of each occasion
    types: Ints  # by kind and trap
    totals: Floats
    factors: Floats  # log((exp(H) - 1) / H) for each total, and its slope
    slopes: Floats
    caught: int
    here: int
    captures: Captures

    @classmethod
    def of(cls, tabulated: TabulatedSurvey, seen: Sightings, scored: bool) -> "Rivals | None":
        if not (trials := tabulated.trials).competing:
            return None
        slopes = tabulated.rival_slopes if scored else np.empty((0,) * 5)
        totals = tabulated.rival_totals, tabulated.rival_factors, slopes
        return cls(
            trials.kinds, trials.types_by_kind, *totals, trials.caught, trials.here, seen.captures()
        )


def posteriors(
    tabulated: TabulatedSurvey, records: Records, rivals: Rivals | None, slopes: Slopes = _NO_SLOPES
) -> Posteriors:
    """With ``slopes``, they have scores."""
    slots, scored = tabulated.trials.slots, slopes is not _NO_SLOPES
    candidates = np.diff(slots.starts)[records.anchors]
    results = Posteriors(
        np.empty(len(candidates)),
        np.empty((len(candidates), slopes.base.shape[1])),
        np.zeros(len(candidates) + 1, np.int64),
        np.empty(candidates.sum(), np.int64),
        np.empty(candidates.sum()),
        np.empty((0 if scored else candidates.sum(), TILE)),
    )
    most = candidates.max(initial=0)
    work = np.empty((most, TILE)), np.empty(most), np.empty((4, TILE))
    _posteriors(slots, tabulated.tables, slopes, records, rivals, results, *work)
    return results._replace(tiles=results.tiles[: results.starts[-1]])


def by_animal(records: Records, found: Posteriors) -> tuple[Floats, Floats]:
    """Each animal's log intensity, and the chance that it is each of its histories' variants."""
    firsts = np.flatnonzero(np.diff(records.animals, prepend=-1))
    logs = np.maximum(found.log_intensities, -1e300)
    if len(firsts) == len(logs):
        return logs, np.ones(len(logs))
    totals = np.logaddexp.reduceat(logs, firsts)
    return totals, np.exp(logs - totals[records.animals])


class Centres(NamedTuple):
    """Where animals live. The ``logs`` of ``found`` are of the chance of each variant and cell."""

    records: Records
    rivals: Rivals | None
    found: Posteriors
    owners: Ints  # the history to which each row of the logs belongs

    @classmethod
    def of(cls, tabulated: TabulatedSurvey, seen: Sightings) -> "Centres":
        seen = seen.totals() if tabulated.summed else seen
        records, rivals = seen.records(), Rivals.of(tabulated, seen, False)
        found = posteriors(tabulated, records, rivals)
        owners = np.repeat(np.arange(len(records.animals)), np.diff(found.starts))
        found.logs[: len(owners)] -= by_animal(records, found)[0][records.animals[owners], None]
        return cls(records, rivals, found, owners)

    def chances(self, cells: int) -> Any:
        """A sparse matrix, by animal and by cell of the tiles laid end to end."""
        from scipy.sparse import csr_array

        logs = self.found.logs[: len(self.owners)]
        rows, lanes = np.nonzero(logs > _LOG_UNLIKELY)
        animals, count = self.records.animals[self.owners[rows]], self.records.animals[-1] + 1
        starts = animals.searchsorted(np.arange(count + 1))
        parts = np.exp(logs[rows, lanes]), self.found.tiles[rows] * TILE + lanes, starts
        return csr_array(parts, (count, cells))


def animal_scores(
    tabulated: TabulatedSurvey, seen: Sightings, places: Floats | None = None
) -> Floats:
    """By the columns, density's covariates, and then the log density of each variant.

    ``places`` are rows of a value for each cell. Each adds a last column, of its posterior mean.
    """
    seen, which = seen.distinct()
    records, slopes, variants = seen.records(), tabulated.slopes, tabulated.trials.variant_count
    size = slopes.base.shape[1]
    if places is not None and len(places):
        by_tile = np.tile(places.reshape(len(places), -1, TILE).swapaxes(0, 1), (variants, 1, 1))
        slopes = slopes._replace(base=np.concatenate([slopes.base, by_tile], axis=1))
    found = posteriors(tabulated, records, Rivals.of(tabulated, seen, True), slopes)
    own, means = np.hsplit(found.scores, [size])
    scores = np.hstack([own, np.eye(variants)[records.variants], means])
    if len(scores) == seen.animals:
        return scores[which]
    firsts = records.animals.searchsorted(np.arange(seen.animals))
    return np.add.reduceat(scores * by_animal(records, found)[1][:, None], firsts)[which]


@inlined
def slot_of(slots: Slots, type_: int, tile: int) -> int:
    """Negative where the tile is too far from the detector."""
    rank = slots.ranks[slots.detectors[type_], tile]
    return slots.starts[type_] + rank if rank >= 0 else -1


@inlined
def row_of(slots: Slots, layer: int, slot: int) -> int:
    return layer * len(slots.tiles) + slot


@inlined
def _could_be_seen(slots: Slots, records: Records, history: int, tile: int) -> bool:
    for spell in range(records.starts[history], records.starts[history + 1]):
        if records.counts[spell] and slot_of(slots, records.types[spell], tile) < 0:
            return False
    return True


@inlined
def usual_layer(rivals: Rivals, history: int, variant: int, occasion: int) -> int:
    """At the traps where the animal has not been."""
    first = rivals.captures.occasions[rivals.captures.starts[history]]
    return variant + rivals.caught if occasion > first else variant


@inlined
def revisit_slot(slots: Slots, rivals: Rivals, capture: int, occasion: int, tile: int) -> int:
    """The slot on this occasion of a trap to which a capture has changed the response, or -1."""
    captures = rivals.captures
    if not (rivals.here and captures.firsts[capture] and captures.occasions[capture] < occasion):
        return -1
    type_ = rivals.types[rivals.kinds[occasion], captures.places[capture]]
    return slot_of(slots, type_, tile) if type_ >= 0 else -1


@helper
def set_total(
    slots: Slots,
    tables: Tables,
    rivals: Rivals,
    history: int,
    variant: int,
    occasion: int,
    tile: int,
    total: Floats,
) -> None:
    """An animal's hazard at all traps together."""
    layer = usual_layer(rivals, history, variant, occasion)
    copy(total, rivals.totals[layer, rivals.kinds[occasion], tile])
    for capture in range(rivals.captures.starts[history], rivals.captures.starts[history + 1]):
        slot = revisit_slot(slots, rivals, capture, occasion, tile)
        if slot >= 0:
            add_scaled(total, 1.0, tables.hazards[row_of(slots, variant + rivals.here, slot)])
            add_scaled(total, -1.0, tables.hazards[row_of(slots, layer, slot)])


@inlined
def _set_logs(
    slots: Slots, tables: Tables, records: Records, history: int, tile: int, row: Floats
) -> None:
    variant = records.variants[history]
    weights, exposure = (
        tables.log_weights[tile],
        tables.exposure[variant * len(tables.log_weights) + tile],
    )
    share = tables.log_shares[variant]
    for j in range(row.size):
        row[j] = share + weights[j] - exposure[j]
    for spell in range(records.starts[history], records.starts[history + 1]):
        slot, layer = slot_of(slots, records.types[spell], tile), records.layers[spell]
        if records.counts[spell]:
            add_scaled(row, records.counts[spell], tables.marks[row_of(slots, layer, slot)])
        if layer != variant and slot >= 0:
            length = float(records.lengths[spell])
            add_scaled(row, length, tables.hazards[row_of(slots, variant, slot)])
            if layer != DEAD:
                add_scaled(row, -length, tables.hazards[row_of(slots, layer, slot)])


@inlined
def _add_slopes(
    slots: Slots,
    table: Floats,
    columns: Columns,
    layer: int,
    type_: int,
    slot: int,
    factor: float,
    weights: Floats,
    score: Floats,
) -> None:
    """Add to a score the weighted sum of one row's slopes. A parameter's columns are together."""
    slopes, design = (
        table[row_of(slots, layer, slot)],
        columns.design[layer * len(slots.detectors) + type_],
    )
    last, mean = -1, 0.0
    for column in range(design.size):
        if columns.parameters[column] != last:
            last = columns.parameters[column]
            mean = factor * dot(weights, slopes[last])
        score[column] += mean * design[column]


@inlined
def _add_scores(
    slots: Slots,
    slopes: Slopes,
    records: Records,
    history: int,
    tile: int,
    row: Floats,
    score: Floats,
) -> None:
    variant, columns = records.variants[history], slopes.columns
    base = slopes.base[variant * slots.ranks.shape[1] + tile]
    for column in range(score.size):
        score[column] += dot(row, base[column])
    for spell in range(records.starts[history], records.starts[history + 1]):
        type_, layer, count = records.types[spell], records.layers[spell], records.counts[spell]
        slot = slot_of(slots, type_, tile)
        if count:
            _add_slopes(slots, slopes.marks, columns, layer, type_, slot, count, row, score)
        if layer != variant and slot >= 0:
            length = float(records.lengths[spell])
            _add_slopes(slots, slopes.hazards, columns, variant, type_, slot, length, row, score)
            if layer != DEAD:
                _add_slopes(slots, slopes.hazards, columns, layer, type_, slot, -length, row, score)


@inlined
def _add_competition(
    slots: Slots,
    tables: Tables,
    slopes: Slopes,
    rivals: Rivals,
    history: int,
    variant: int,
    tile: int,
    row: Floats,
    score: Floats,
    work: Floats,
) -> None:
    """Each capture's term in the total hazard. Without a ``score`` it is added to the row."""
    start, end = rivals.captures.starts[history], rivals.captures.starts[history + 1]
    for occasion in rivals.captures.occasions[start:end]:
        layer, kind = usual_layer(rivals, history, variant, occasion), rivals.kinds[occasion]
        factor, weights = rivals.factors[layer, kind, tile], work[3]
        if rivals.here and occasion > rivals.captures.occasions[start]:
            set_total(slots, tables, rivals, history, variant, occasion, tile, work[0])
            set_capture_factor(work[0], work[1], work[2])
            factor = work
        if score.size == 0:
            add_scaled(row, 1.0, factor[0])
            continue
        set_product(weights, 1.0, row, factor[1])
        for column in range(rivals.slopes.shape[3]):
            score[column] += dot(weights, rivals.slopes[layer, kind, tile, column])
        for capture in range(start, end if rivals.here else start):
            slot = revisit_slot(slots, rivals, capture, occasion, tile)
            if slot >= 0:
                type_, table = rivals.types[kind, rivals.captures.places[capture]], slopes.hazards
                here = variant + rivals.here
                _add_slopes(slots, table, slopes.columns, here, type_, slot, 1.0, weights, score)
                _add_slopes(slots, table, slopes.columns, layer, type_, slot, -1.0, weights, score)


@kernel
def _posteriors(
    slots: Slots,
    tables: Tables,
    slopes: Slopes,
    records: Records,
    rivals: Rivals | None,
    results: Posteriors,
    rows: Floats,
    tops: Floats,
    work: Floats,
) -> None:
    kept = 0
    for history in range(len(results.log_intensities)):
        anchor, variant = records.anchors[history], records.variants[history]
        tiles = slots.tiles[slots.starts[anchor] : slots.starts[anchor + 1]]
        top, mass, score = -np.inf, 0.0, results.scores[history]
        for place in range(tiles.size):
            tile, row = tiles[place], rows[place]
            tops[place] = -np.inf
            if _could_be_seen(slots, records, history, tile):
                _set_logs(slots, tables, records, history, tile, row)
                if rivals is not None:
                    _add_competition(
                        slots, tables, slopes, rivals, history, variant, tile, row, score[:0], work
                    )
                tops[place] = largest(row)
                top = max(top, tops[place])
        fill(score, 0.0)
        for place in range(tiles.size):
            if tops[place] > top + _LOG_NEGLIGIBLE:
                tile, row = tiles[place], rows[place]
                results.tiles[kept], results.peaks[kept] = tile, tops[place] - top
                if len(results.logs):
                    copy(results.logs[kept], row)
                kept += 1
                for j in range(row.size):
                    row[j] = exp(row[j] - top)
                    mass += row[j]
                if score.size:
                    _add_scores(slots, slopes, records, history, tile, row, score)
                    if rivals is not None:
                        _add_competition(
                            slots, tables, slopes, rivals, history, variant, tile, row, score, work
                        )
        for column in range(score.size if mass else 0):
            score[column] /= mass
        results.log_intensities[history] = top + math.log(mass) if mass else -np.inf
        results.starts[history + 1] = kept
