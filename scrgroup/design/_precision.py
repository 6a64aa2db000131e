"""The variance of the ordinary estimates in a planned survey: V = H^-1 + m H^-1 C H^-1.

The number seen and its slopes are known exactly. Only the scatter of the detection parameters'
scores is simulated, which leaves little Monte Carlo error in the variance of D.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scrgroup.core._analysis import seeded
from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.design._planned_survey import Survey
from scrgroup.scr.simulation._population import scatter_members
from scrgroup.scr.trials._posteriors import animal_scores
from scrgroup.scr.trials._sampler import Events, Families, Sampler
from scrgroup.scr.trials._score_moments import Moments, family_moments
from scrgroup.scr.trials._tables import TabulatedSurvey

_SIZES_DRAWN = 50_000


class Counts(NamedTuple):
    animals: float
    recaptures: float
    movements: float

    @property
    def rule_of_thumb_rse(self) -> float:
        """Efford and Boulanger's rule, for a Poisson number of independent animals."""
        fewest = min(self.animals, self.recaptures)
        return 1 / math.sqrt(fewest) if fewest > 1e-9 else math.inf


def expected_counts(survey: Survey) -> Counts:
    """A recapture is a movement unless two draws from the animal's detectors are the same one."""
    tabulated, trials = survey.tabulated, survey.tabulated.trials
    hazards, exposure = tabulated.tables.hazards, tabulated.tables.exposure
    chances, shares = _trial_chances(tabulated)
    detections = trials.total(chances * shares) if survey.detector.binary else exposure
    recaptures = tabulated.weights * np.maximum(detections - tabulated.seen, 0)
    efforts = survey.layout._total_effort[trials.slots.detectors][trials.slot_types, None]
    squares = trials.total(hazards**2 * (efforts / trials.slot_efforts))
    moving = np.maximum(1 - squares / (exposure**2 + 1e-300), 0)
    return Counts(
        tabulated.expected_seen, float(recaptures.sum()), float((recaptures * moving).sum())
    )


def expected_groups(survey: Survey) -> float:
    """The groups of which any member is seen."""
    tabulated, (sizes, shares) = survey.tabulated, _size_classes(survey.aggregation)
    seen = [(tabulated.weights * any_seen).sum() for any_seen in _any_seen(survey, sizes)]
    return float(shares @ seen / survey.aggregation.mean_size)


def both_seen(survey: Survey) -> float:
    """The expected number of animals that are seen and whose given groupmate is seen too."""
    (either,) = _any_seen(survey, np.array([2.0]))
    return float((survey.tabulated.weights * (2 * survey.tabulated.seen - either)).sum())


def _any_seen(survey: Survey, sizes: Floats) -> Iterator[Floats]:
    """For each size, the chance in each cell. Members share a centre."""
    tabulated, alone = survey.tabulated, 1 - survey.cohesion
    if alone == 1 or sizes.max() == 1:
        yield from (-np.expm1(-size * tabulated.tables.exposure) for size in sizes.tolist())
        return
    p, shares = _trial_chances(tabulated)
    with np.errstate(divide="ignore"):
        # One member is missed, if the group's own draw succeeds and if it fails.
        success, failure = np.log(alone * (1 - p)), np.log1p(-alone * p)
    for size in sizes.tolist():
        missed = p * np.exp(size * success) + (1 - p) * np.exp(size * failure)
        yield -np.expm1(tabulated.trials.total(shares * np.log(missed.clip(1e-300, 1))))


def _trial_chances(tabulated: TabulatedSurvey) -> tuple[Floats, Floats | float]:
    return tabulated.detector.trial_chances(tabulated.tables.hazards, tabulated.trials.over_rivals)


def _size_classes(aggregation: Aggregation) -> tuple[Floats, Floats]:
    """The mean size and the share of groups, in classes that widen with size."""
    sizes = aggregation.draw_sizes(_SIZES_DRAWN, np.random.default_rng(0))
    classes = np.unique(np.floor(2.5 * np.log(sizes)), return_inverse=True)[1]
    numbers = np.bincount(classes)
    return np.bincount(classes, sizes) / numbers, numbers / _SIZES_DRAWN


class PairSampler(Sampler):
    """For members with centres of their own, who share as many events as their hazards allow."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey.tabulated)
        self._survey, tiles = survey, survey.tabulated.trials.tiles
        self._xy = np.column_stack([tiles.x.ravel(), tiles.y.ravel()])

    def families(
        self, seen: int, cohesion: float, rng: np.random.Generator, same_class: float = 0.0
    ) -> Families:
        tabulated = self._tabulated
        first, weights = self._centres(seen, 2, rng)
        cells = np.column_stack([first, self._mates(first, rng)]).ravel()
        # Either member could have been the one that was drawn, which bounds the weights.
        favour = np.sqrt(tabulated.seen.ravel()[cells]).reshape(-1, 2)
        weights = weights * favour[:, 0] / favour.mean(axis=1)

        events = rng.poisson(tabulated.tables.exposure.ravel()[cells])
        owner, trial, _ = self._scatter(cells, events, rng)
        draw = np.unique(self._draws(owner // 2, trial), return_inverse=True)[1]
        shared = (rng.random(len(draw)) < cohesion**2)[draw]
        ratio = self._hazard(cells[owner ^ 1], trial) / self._hazard(cells[owner], trial)
        common = shared & (rng.random(len(trial)) < ratio)
        # The second member's common events give way to copies of the first's.
        kept, copied = np.flatnonzero(~common | (owner % 2 == 0)), common & (owner % 2 == 0)
        source = np.concatenate([kept, np.flatnonzero(copied)])
        owner = np.concatenate([owner[kept], owner[copied] + 1])
        members, sightings = self._sightings(
            Events(owner, trial[source], source), cells, 0 * cells, rng
        )
        return Families(sightings, members // 2, weights, 2, cells[::2])

    def _mates(self, cells: Ints, rng: np.random.Generator) -> Ints:
        """The step from a member to its group's centre is that from the centre to a member."""
        if not (spread := self._survey.aggregation.spread):
            return cells
        xy = self._xy[cells]
        for _ in range(2):
            xy = scatter_members(xy, self._survey.shape, spread, rng)
        return KDTree(self._xy).query(xy)[1]

    def _hazard(self, cells: Ints, trial: Ints) -> Floats:
        steps = self._xy[cells] - self._survey.layout.xy[self._tabulated.trials.places[trial]]
        return self._survey.detection.hazard((steps**2).sum(axis=1)) + 1e-300


# The curve's parameters come first, however many it has.
SIGMA, DENSITY, AREA = 1, -2, -1
_DRAWS, _BATCHES = 60_000, 12
_WELL_KNOWN = 0.002
_NO_MOVEMENTS = 0.01
# Information is a mean over surveys. Where detectors are far apart it comes from a rare movement
# that most surveys lack, so it would promise a precision that they do not get. Such histories are
# left out if their score for sigma is this many SDs out, and a survey expects so few of them.
_FREAK, _SELDOM = 12.0, 0.1
_MOST_EVENTS_A_DRAW = 8
# As in a fit, an estimate whose standard error on the link scale is over 50 is not one.
_FLAT = 50.0**2


class Precision(NamedTuple):
    """Variances on the link scale, of the curve's parameters, D and the effective area.

    Each is ``alone + groupmates * per_groupmate``, and infinite if the survey cannot fix it.
    """

    alone: Floats
    per_groupmate: Floats
    error: float = math.nan  # of the RSE of D, from the Monte Carlo method
    expected: tuple[float, float] = (math.inf, 0.0)  # D's two parts, with a Poisson N
    present: tuple[float, float] = (math.inf, 0.0)  # and with a fixed one

    def variances(self, groupmates: float) -> Floats:
        return self.alone + groupmates * self.per_groupmate

    def rse(self, groupmates: float, parameter: int = DENSITY) -> float:
        return math.sqrt(self.variances(groupmates)[parameter])


def _unknown(survey: Survey) -> Precision:
    size = len(survey.detection.values) + 2
    return Precision(np.full(size, np.inf), np.zeros(size))


def predict(survey: Survey, seed: int, *, only_density: bool = False) -> Precision:
    """With ``only_density`` it stops early if the RSE of D is already known well."""
    tabulated, rng, mates = survey.tabulated, seeded(seed), survey.aggregation.groupmates
    if expected_counts(survey).movements < _NO_MOVEMENTS:  # a fit needs at least one
        return _unknown(survey)
    sampler = PairSampler(survey) if survey.aggregation.spread else Sampler(tabulated)
    cohesion, draws = survey.cohesion if mates else 0.0, _batch_size(tabulated)
    together = both_seen(survey) if mates and not survey.aggregation.spread else None
    batches: list[Moments] = []
    for size in (_BATCHES // 3, _BATCHES) if only_density else (_BATCHES,):
        while len(batches) < size:
            batches.append(_moments(tabulated, sampler.families(draws, cohesion, rng)))
        others = [
            _precision(survey, batches[:left] + batches[left + 1 :], together).rse(mates)
            for left in range(size)
        ]
        error = float(np.std(others)) * math.sqrt(size - 1) if max(others) < math.inf else math.nan
        if error < _WELL_KNOWN * min(others):
            break
    return _precision(survey, batches, together)._replace(error=error)


def _moments(tabulated: TabulatedSurvey, families: Families) -> Moments:
    """A freak movement can hold much information, which next to no real survey would get."""
    scores = animal_scores(tabulated, families.seen)
    if len(scores):
        expected = families.weights[families.group_of] / families.size
        mean = np.average(scores, axis=0, weights=expected)
        squares = (scores - mean)[:, SIGMA] ** 2
        freak = squares > _FREAK**2 * np.average(squares, weights=expected)
        if freak.sum() * expected.mean() < _SELDOM:
            scores[freak] = mean
    return family_moments(tabulated, families, scores)


def _batch_size(tabulated: TabulatedSurvey) -> int:
    # Long histories are slow to draw, and leave D less to gain from more of them.
    events = (tabulated.weights * tabulated.tables.exposure).sum() / tabulated.expected_seen
    share = min(1, max(_MOST_EVENTS_A_DRAW / events, 0.02))
    # Where few animals are seen, most of those drawn would be wasted.
    share *= min(1, 50 * tabulated.seen.max())
    return max(round(share * _DRAWS / _BATCHES), 20)


def _precision(survey: Survey, batches: Sequence[Moments], together: float | None) -> Precision:
    tabulated, seen = survey.tabulated, survey.tabulated.expected_seen
    drawn = Moments(*np.mean(np.array(batches), axis=0))
    if not (drawn_seen := drawn.information[-1, -1]) > 0:
        return _unknown(survey)
    size = len(survey.detection.values)
    centring = np.eye(size + 1)
    centring[-1, :size] = -drawn.information[-1, :size] / drawn_seen
    own, shared, _ = (part * seen / drawn_seen for part in drawn.placed(centring))
    shared[-1, -1] = shared[-1, -1] if together is None else together
    if not np.linalg.eigvalsh(own[:size, :size])[0] > 1e-6 * seen / _FLAT:
        return _unknown(survey)
    # log D is log(number seen) less log(effective area), whose slopes these are.
    area_slopes = -np.einsum(
        "tc,tpc->p", tabulated.weights * (1 - tabulated.seen), tabulated.slopes.base
    )
    influences = np.zeros((size + 2, size + 1))
    influences[:size, :size] = np.linalg.inv(own[:size, :size])
    influences[size:] = -area_slopes / seen @ influences[:size]
    influences[DENSITY, -1] = 1 / seen
    alone, per_groupmate = (((influences @ m) * influences).sum(axis=1) for m in (own, shared))
    expected, present = (
        _less(alone[DENSITY], per_groupmate[DENSITY], known) for known in (0, 1 / survey.animals)
    )
    alone[DENSITY], per_groupmate[DENSITY] = present if survey.fixed else expected
    flat = np.where(alone < _FLAT, alone, np.inf)
    return Precision(flat, per_groupmate.clip(0, alone), expected=expected, present=present)


def _less(alone: float, per_groupmate: float, known: float) -> tuple[float, float]:
    """The two parts of a variance, without that which a fixed N removes from each."""
    alone = float(max(alone - known, 0))
    shared = float(min(max(per_groupmate - known, 0), alone))
    return alone if alone < _FLAT else math.inf, shared
