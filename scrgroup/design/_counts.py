"""What a planned survey is expected to record."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.design._survey import Survey
from scrgroup.design._traps import TrapArena
from scrgroup.scr._grouped._trials import Arena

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
    arena, trials = survey.arena, survey.arena.trials
    hazards, exposure = arena.tables.hazards, arena.tables.exposure
    chances, shares = _trial_chances(arena)
    detections = trials.total(chances * shares) if arena.binary else exposure
    recaptures = arena.weights * np.maximum(detections - arena.seen, 0)
    efforts = survey.layout._total_effort[trials.slots.detectors][trials.slot_types, None]
    squares = trials.total(hazards**2 * (efforts / trials.slot_efforts))
    moving = np.maximum(1 - squares / (exposure**2 + 1e-300), 0)
    return Counts(arena.expected_seen, float(recaptures.sum()), float((recaptures * moving).sum()))


def expected_groups(survey: Survey) -> float:
    """The groups of which any member is seen."""
    arena, (sizes, shares) = survey.arena, _size_classes(survey.aggregation)
    seen = [(arena.weights * any_seen).sum() for any_seen in _any_seen(survey, sizes)]
    return float(shares @ seen / survey.aggregation.mean_size)


def both_seen(survey: Survey) -> float:
    """The expected number of animals that are seen and whose given groupmate is seen too."""
    (either,) = _any_seen(survey, np.array([2.0]))
    return float((survey.arena.weights * (2 * survey.arena.seen - either)).sum())


def _any_seen(survey: Survey, sizes: Floats) -> Iterator[Floats]:
    """For each size, the chance in each cell. Members share a centre."""
    arena, alone = survey.arena, 1 - survey.cohesion
    if alone == 1 or sizes.max() == 1:
        yield from (-np.expm1(-size * arena.tables.exposure) for size in sizes.tolist())
        return
    p, shares = _trial_chances(arena)
    with np.errstate(divide="ignore"):
        # One member is missed, if the group's own draw succeeds and if it fails.
        success, failure = np.log(alone * (1 - p)), np.log1p(-alone * p)
    for size in sizes.tolist():
        missed = p * np.exp(size * success) + (1 - p) * np.exp(size * failure)
        yield -np.expm1(arena.trials.total(shares * np.log(missed.clip(1e-300, 1))))


def _trial_chances(arena: Arena) -> tuple[Floats, Floats | float]:
    """The chance of a detection in each slot's trial, and the slot's share of that trial."""
    hazards = arena.tables.hazards
    if not isinstance(arena, TrapArena):
        return -np.expm1(-hazards), 1.0
    total = arena.on_occasion(hazards)
    return -np.expm1(-total), hazards / total


def _size_classes(aggregation: Aggregation) -> tuple[Floats, Floats]:
    """The mean size and the share of groups, in classes that widen with size."""
    sizes = aggregation.draw_sizes(_SIZES_DRAWN, np.random.default_rng(0))
    classes = np.unique(np.floor(2.5 * np.log(sizes)), return_inverse=True)[1]
    numbers = np.bincount(classes)
    return np.bincount(classes, sizes) / numbers, numbers / _SIZES_DRAWN
