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
from scrgroup.design._counts import both_seen
from scrgroup.design._pairs import PairSampler
from scrgroup.design._survey import Survey
from scrgroup.design._traps import TrapArena
from scrgroup.scr._grouped._design_effect import Moments, family_moments
from scrgroup.scr._grouped._sampling import Sampler

DRAWS = 60_000
QUICK_DRAWS = 8_000
INTERCEPT, SIGMA, DENSITY, AREA = range(4)
_BATCHES = 8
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


def predict(survey: Survey, seed: int, draws: int = DRAWS) -> Precision:
    arena, rng, mates = survey.arena, seeded(seed), survey.aggregation.groupmates
    simple = not (isinstance(arena, TrapArena) or survey.aggregation.spread)
    sampler = Sampler(arena) if simple else PairSampler(survey)
    # Long histories are slow to draw, and leave D less to gain from more of them.
    events = (arena.weights * arena.tables.exposure).sum() / arena.expected_seen
    draws = round(draws * min(1, max(_MOST_EVENTS_A_DRAW / events, 0.02)))
    # Where few animals are seen, most of those drawn would be wasted.
    draws = round(draws * min(1, max(50 * arena.seen.max(), 1e-4)))
    cohesion = survey.cohesion if mates else 0.0
    batches = [
        family_moments(arena, sampler.families(max(draws // _BATCHES, 20), cohesion, rng))
        for _ in range(_BATCHES)
    ]
    together = both_seen(survey) if mates and not survey.aggregation.spread else None
    whole = _precision(survey, batches, together)
    others = [
        _precision(survey, batches[:left] + batches[left + 1 :], together).rse(mates)
        for left in range(_BATCHES)
    ]
    jackknife = np.std(others) * math.sqrt(_BATCHES - 1) if max(others) < math.inf else math.nan
    return whole._replace(error=float(jackknife))


def _precision(survey: Survey, batches: Sequence[Moments], together: float | None) -> Precision:
    arena, seen = survey.arena, survey.arena.expected_seen
    unknown = Precision(np.full(4, np.inf), np.zeros(4))
    drawn = Moments(*np.mean(np.array(batches), axis=0))
    if not (drawn_seen := drawn.information[-1, -1]) > 0:
        return unknown
    centring = np.eye(3)
    centring[-1, :2] = -drawn.information[-1, :2] / drawn_seen
    own, shared, _ = (part * seen / drawn_seen for part in drawn.placed(centring))
    shared[-1, -1] = shared[-1, -1] if together is None else together
    if not np.linalg.eigvalsh(own[:2, :2])[0] > 1e-6 * seen / _FLAT:
        return unknown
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
