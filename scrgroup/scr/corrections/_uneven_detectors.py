"""A test of whether detectors differ: do unrelated animals favour the same ones?

An animal's residual at a detector is its count less that expected, given where its own history
puts its centre. So a crowd of centres nearby leaves no residual. Likely groupmates are taken as one
unit, and the null hypothesis gives each unit's residuals a random sign.
"""

from typing import Any

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.corrections._association import Association
from scrgroup.scr.trials._of_fit import FittedSession
from scrgroup.scr.trials._posteriors import Centres
from scrgroup.scr.trials._tables import TabulatedSurvey

_LIKELY = 0.5
_NEGLIGIBLE_COUNT = 1e-4


def unevenness(
    association: Association, chances: Floats, simulations: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The statistic, in standard deviations of its null, and the p-value.

    ``chances`` are those that the association's pairs are groupmates.
    """
    from scipy.sparse import csr_array

    units = _components(association.sizes.sum(), association.pairs[chances > _LIKELY])
    members = csr_array((np.ones(len(units)), (np.arange(len(units)), units)))
    ends = association.sizes.cumsum()
    by_unit = [
        _residuals(*part) @ members[end - size : end]
        for part, size, end in zip(association.centres, association.sizes, ends, strict=True)
    ]
    # With signs s, the sum of the detectors' squared totals is s' G s.
    products: Any = sum(residuals.T @ residuals for residuals in by_unit)
    own = products.diagonal()
    excess, variance = products.sum() - own.sum(), 2 * (products.data @ products.data - own @ own)
    signs = rng.choice([-1.0, 1.0], (len(own), simulations))
    null = ((products @ signs) * signs).sum(axis=0)
    exceeding = int((null >= products.sum() * (1 - 1e-12)).sum())
    return float(excess / (max(variance, 0) ** 0.5 + 1e-9)), (1 + exceeding) / (1 + simulations)


def _components(count: int, links: Ints) -> Ints:
    """A number for each set of linked animals. SciPy's routine would import all its algebra."""
    (one, other), least = links.T, np.arange(count)
    while (least[one] != least[other]).any():
        np.minimum.at(least, least[links], least[links[:, ::-1]])
        while ((further := least[least]) != least).any():
            least = further
    return (least == np.arange(count)).cumsum()[least] - 1


def _residuals(session: FittedSession, centres: Centres) -> Any:
    """By detector and animal, scaled so that each detector's total has about the same variance."""
    from scipy.sparse import coo_array

    trials, seen = session.tabulated.trials, session.seen
    expected, animals, places = _expected(session.tabulated, centres)
    scales = (np.bincount(places, expected, len(trials.index)) + 0.5) ** -0.5
    places = np.concatenate([trials.places[seen.trials], places])
    values = np.concatenate([seen.counts, -expected]) * scales[places]
    shape = len(scales), seen.animals
    return coo_array((values, (places, np.concatenate([seen.owners, animals]))), shape).tocsr()


def _expected(tabulated: TabulatedSurvey, centres: Centres) -> tuple[Floats, Ints, Ints]:
    """Counts, their animals and their detectors. Those seen take over the share of the rest."""
    trials, rates = tabulated.trials, _rates(tabulated)
    records, _, found, history = centres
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
    weights *= rates
    of_all, of_seen = (
        np.bincount(places, part.sum(axis=(0, 2)), len(trials.index)) + 1e-300
        for part in (weights, weights * tabulated.seen_by_variant[:, trials.slots.tiles])
    )
    return values * (of_all / of_seen)[columns], rows, columns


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
