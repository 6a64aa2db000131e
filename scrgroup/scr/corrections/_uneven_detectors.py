"""A test of whether detectors differ: do unrelated animals favour the same ones?

An animal's residual at a detector is its count less that expected, given where its own history
puts its centre. So a crowd of centres nearby leaves no residual. Likely groupmates are taken as one
unit, and the null hypothesis gives each unit's residuals a random sign.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.trials._of_fit import FittedSession
from scrgroup.scr.trials._posteriors import Centres
from scrgroup.scr.trials._tables import TabulatedSurvey

_LIKELY = 0.5
_NEGLIGIBLE_COUNT = 1e-4


def unevenness(
    sessions: Sequence[FittedSession],
    pairs: Ints,
    chances: Floats,
    simulations: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The statistic, in standard deviations of its null, and the p-value.

    ``chances`` are those that the ``pairs``, numbered over these sessions, are groupmates.
    """
    from scipy.sparse import block_diag, csr_array
    from scipy.sparse.csgraph import connected_components

    residuals = csr_array(block_diag([_residuals(session) for session in sessions]))
    count, kin = residuals.shape[0], pairs[chances > _LIKELY]
    units = connected_components(csr_array((np.ones(len(kin)), tuple(kin.T)), (count, count)))[1]
    signs = rng.choice([-1.0, 1.0], (units.max() + 1, simulations + 1))
    signs[:, 0] = 1
    observed, *null = ((residuals.T @ signs[units]) ** 2).sum(axis=0)
    exceeding = int((np.array(null) >= observed * (1 - 1e-12)).sum())
    return float((observed - np.mean(null)) / (np.std(null) + 1e-9)), (1 + exceeding) / (
        1 + simulations
    )


def _residuals(session: FittedSession) -> Any:
    """By animal and detector, scaled so that each detector's total has about the same variance."""
    from scipy.sparse import coo_array, diags

    trials, seen = session.tabulated.trials, session.seen
    shape, expected = (seen.animals, len(trials.index)), _expected(session)
    observed = coo_array((seen.counts, (seen.owners, trials.places[seen.trials])), shape)
    return (observed - expected) @ diags((np.asarray(expected.sum(axis=0)).ravel() + 0.5) ** -0.5)


def _expected(session: FittedSession) -> Any:
    """By animal and detector. Those that were seen take over the counts expected of the rest."""
    from scipy.sparse import coo_array, diags

    tabulated, seen = session.tabulated, session.seen
    trials, rates = tabulated.trials, _rates(tabulated)
    records, _, found, history = Centres.of(tabulated, seen)
    animals, variants = records.animals[history], records.variants[history]
    chances = np.exp(found.logs[: len(history)])
    places, parts = trials.slots.detectors[trials.slot_types], []
    by_tile = (_by_value(tiles, len(trials.tiles.x)) for tiles in (found.tiles, trials.slots.tiles))
    for entries, slots in zip(*by_tile, strict=True):
        counts = (rates[:, slots] @ chances[entries].T)[
            variants[entries], :, np.arange(len(entries))
        ]
        entry, slot = np.nonzero(counts > _NEGLIGIBLE_COUNT)
        parts.append((counts[entry, slot], animals[entries[entry]], places[slots[slot]]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    weights = (tabulated.variants.shares[:, None, None] * tabulated.weights)[:, trials.slots.tiles]
    of_all, of_seen = (
        np.bincount(places, (weights * rates * share).sum(axis=(0, 2)), len(trials.index)) + 1e-300
        for share in (1, tabulated.seen_by_variant[:, trials.slots.tiles])
    )
    return coo_array((values, (rows, columns)), (seen.animals, len(of_all))) @ diags(
        of_all / of_seen
    )


def _rates(tabulated: TabulatedSurvey) -> Floats:
    """A naive animal's expected detections, by variant, slot and cell."""
    trials, rates = tabulated.trials, []
    for hazards in tabulated.by_layer(tabulated.tables.hazards)[: trials.variant_count]:
        chance, share = tabulated.detector.trial_chances(hazards, trials.over_rivals)
        rates.append(chance * share if tabulated.detector.binary else hazards)
    return np.array(rates) * trials.slot_repeats[:, None]


def _by_value(values: Ints, count: int) -> list[Ints]:
    return np.split(
        values.argsort(kind="stable"), np.bincount(values, minlength=count).cumsum()[:-1]
    )
