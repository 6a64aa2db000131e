"""The variance of the ordinary estimates in a planned survey: V = H^-1 + m H^-1 C H^-1.

The number seen and its slopes are known exactly. Only the scatter of the detection parameters'
scores is simulated, which leaves little Monte Carlo error in the variance of D.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._analysis import seeded
from scrgroup.core._types import Floats
from scrgroup.design._counts import both_seen, expected_counts
from scrgroup.design._pairs import PairSampler
from scrgroup.design._survey import Survey
from scrgroup.design._traps import TrapArena
from scrgroup.scr._grouped._design_effect import Moments, family_moments
from scrgroup.scr._grouped._posterior import posteriors
from scrgroup.scr._grouped._sampling import Families, Sampler
from scrgroup.scr._grouped._trials import Arena

INTERCEPT, SIGMA, DENSITY, AREA = range(4)
_DRAWS, _BATCHES = 60_000, 12
_WELL_KNOWN = 0.002
_NO_MOVEMENTS = 0.01
_FREAK, _SELDOM = 12.0, 0.1  # in SDs of the score, and in animals a survey
_MOST_EVENTS_A_DRAW = 8
# As in a fit, an estimate whose standard error on the link scale is over 50 is not one.
_FLAT = 50.0**2


class Precision(NamedTuple):
    """Variances on the link scale, of the intercept, sigma, D and the effective area.

    Each is ``alone + groupmates * per_groupmate``, and infinite if the survey cannot fix it.
    """

    alone: Floats
    per_groupmate: Floats
    error: float = math.nan  # of the RSE of D, from the Monte Carlo method

    def variances(self, groupmates: float) -> Floats:
        return self.alone + groupmates * self.per_groupmate

    def rse(self, groupmates: float, parameter: int = DENSITY) -> float:
        return math.sqrt(self.variances(groupmates)[parameter])


_UNKNOWN = Precision(np.full(4, np.inf), np.zeros(4))


def predict(survey: Survey, seed: int, *, only_density: bool = False) -> Precision:
    """With ``only_density`` it stops early if the RSE of D is already known well."""
    arena, rng, mates = survey.arena, seeded(seed), survey.aggregation.groupmates
    if expected_counts(survey).movements < _NO_MOVEMENTS:  # a fit needs at least one
        return _UNKNOWN
    simple = not (isinstance(arena, TrapArena) or survey.aggregation.spread)
    sampler = Sampler(arena) if simple else PairSampler(survey)
    cohesion, draws = survey.cohesion if mates else 0.0, _batch_size(arena)
    together = both_seen(survey) if mates and not survey.aggregation.spread else None
    batches: list[Moments] = []
    for size in (_BATCHES // 3, _BATCHES)[not only_density :]:
        while len(batches) < size:
            batches.append(_moments(arena, sampler.families(draws, cohesion, rng)))
        others = [
            _precision(survey, batches[:left] + batches[left + 1 :], together).rse(mates)
            for left in range(size)
        ]
        error = float(np.std(others)) * math.sqrt(size - 1) if max(others) < math.inf else math.nan
        if error < _WELL_KNOWN * min(others):
            break
    return _precision(survey, batches, together)._replace(error=error)


def _moments(arena: Arena, families: Families) -> Moments:
    """A freak movement can hold much information, which next to no real survey would get."""
    scores = posteriors(arena, families.records, scored=True).scores
    if len(scores):
        expected = families.weights[families.group_of] / families.size
        mean = np.average(scores, axis=0, weights=expected)
        squares = (scores - mean)[:, SIGMA] ** 2
        freak = squares > _FREAK**2 * np.average(squares, weights=expected)
        if freak.sum() * expected.mean() < _SELDOM:
            scores[freak] = mean
    return family_moments(arena, families, scores)


def _batch_size(arena: Arena) -> int:
    # Long histories are slow to draw, and leave D less to gain from more of them.
    events = (arena.weights * arena.tables.exposure).sum() / arena.expected_seen
    share = min(1, max(_MOST_EVENTS_A_DRAW / events, 0.02))
    # Where few animals are seen, most of those drawn would be wasted.
    share *= min(1, 50 * arena.seen.max())
    return max(round(share * _DRAWS / _BATCHES), 20)


def _precision(survey: Survey, batches: Sequence[Moments], together: float | None) -> Precision:
    arena, seen = survey.arena, survey.arena.expected_seen
    drawn = Moments(*np.mean(np.array(batches), axis=0))
    if not (drawn_seen := drawn.information[-1, -1]) > 0:
        return _UNKNOWN
    centring = np.eye(3)
    centring[-1, :2] = -drawn.information[-1, :2] / drawn_seen
    own, shared, _ = (part * seen / drawn_seen for part in drawn.placed(centring))
    shared[-1, -1] = shared[-1, -1] if together is None else together
    if not np.linalg.eigvalsh(own[:2, :2])[0] > 1e-6 * seen / _FLAT:
        return _UNKNOWN
    # log D is log(number seen) less log(effective area), whose slopes these are.
    area_slopes = -np.einsum("tc,tpc->p", arena.weights * (1 - arena.seen), arena.slopes.base)
    influences = np.zeros((4, 3))
    influences[:2, :2] = np.linalg.inv(own[:2, :2])
    influences[2:] = -area_slopes / seen @ influences[:2]
    influences[DENSITY, -1] = 1 / seen
    alone, per_groupmate = (((influences @ m) * influences).sum(axis=1) for m in (own, shared))
    if survey.fixed:
        alone[DENSITY] = max(alone[DENSITY] - 1 / survey.animals, 0)
        per_groupmate[DENSITY] -= 1 / survey.animals
    per_groupmate = per_groupmate.clip(0, alone)
    return Precision(np.where(alone < _FLAT, alone, np.inf), per_groupmate)
