"""Detector types: what each records of an animal, given its hazards on one occasion.

With any of them, an animal whose hazards sum to H goes unseen with chance exp(-H). So a history's
log probability is -H over the whole survey, plus a *mark* for each detection.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._aggregation import Groups
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.scr._data import DetectorType

# Below this hazard the closed forms cancel, and two terms of a series are good to 1e-10.
_SMALL_HAZARD = 0.003
# Sums a table of values by detector over all those that are open on the same occasion.
OverRivals: TypeAlias = Callable[[Floats], Floats]


def chance_seen(hazard: Floats) -> Floats:
    return -np.expm1(-hazard)


def capture_factor(hazard: Floats) -> tuple[Floats, Floats, Floats]:
    """log((exp(H) - 1) / H), and its two derivatives."""
    small, h = hazard < _SMALL_HAZARD, np.maximum(hazard, _SMALL_HAZARD)
    seen = chance_seen(h)
    return (
        np.where(small, hazard / 2 + hazard**2 / 24, h + np.log(seen / h)),
        np.where(small, 1 / 2 + hazard / 12, 1 / seen - 1 / h),
        np.where(small, 1 / 12 - hazard**2 / 240, 1 / h**2 - (1 - seen) / seen**2),
    )


def log_pair_factor(log_chance: Floats, sharing: float) -> Floats:
    """How much likelier two groupmates are than two strangers to have one outcome in a trial.

    They share a draw with chance ``sharing``. For unequal outcomes the factor is 1 - sharing.
    """
    return np.log1p(sharing * np.expm1(np.minimum(-log_chance, 700)))


def lifespans(
    animals: Ints, occasions: Ints, removal: float, longest: int, rng: np.random.Generator
) -> Ints:
    """The occasions for which each animal lasts, if each detection removes it with this chance."""
    ends, fatal = np.full(animals.max(initial=-1) + 1, longest), rng.random(len(animals)) < removal
    np.minimum.at(ends, animals[fatal], occasions[fatal] + 1)
    return ends


class DetectorKind(ABC):
    name: ClassVar[DetectorType]
    binary: ClassVar[bool] = True  # a trial has at most one detection
    competing: ClassVar[bool] = False  # a trial is a whole occasion, and not one detector's

    @abstractmethod
    def log_chance(self, counts: Floats, hazards: Floats) -> Floats:
        """Of one occasion's counts at the detectors, for each row of hazards."""

    def marks(self, hazards: Floats) -> Floats:
        """The log of a detection's chance over that of none. A count's factorial is left out.

        Where traps compete, so is log((exp(H) - 1) / H) for the occasion's total hazard.
        """
        return np.log(hazards)

    def mark_slope(self, hazards: Floats) -> Floats:
        """Its derivative by the hazard."""
        return 1 / hazards

    @abstractmethod
    def draw(
        self, hazards: Floats, groups: Groups, cohesion: Cohesion, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The animal (row) and the detector (column) of each of an occasion's detections."""

    def trial_chances(
        self, hazards: Floats, over_rivals: OverRivals
    ) -> tuple[Floats, Floats | float]:
        """The chance of any detection in each detector's trial, and the detector's share of it."""
        return chance_seen(hazards), 1.0


class Proximity(DetectorKind):
    """Each detector records whether the animal came."""

    name = "proximity"

    def log_chance(self, counts: Floats, hazards: Floats) -> Floats:
        from scipy.special import xlogy

        return (xlogy(counts, chance_seen(hazards)) - (1 - counts) * hazards).sum(axis=1)

    def marks(self, hazards: Floats) -> Floats:
        return hazards + np.log(chance_seen(hazards))

    def mark_slope(self, hazards: Floats) -> Floats:
        return 1 / chance_seen(hazards)

    def draw(
        self, hazards: Floats, groups: Groups, cohesion: Cohesion, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        found = np.flatnonzero(cohesion.draw(chance_seen(hazards), groups, rng))
        return np.divmod(found, hazards.shape[1])


class Count(DetectorKind):
    """Each detector records a Poisson number of visits."""

    name = "count"
    binary = False

    def log_chance(self, counts: Floats, hazards: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        return (xlogy(counts, hazards) - hazards - gammaln(counts + 1)).sum(axis=1)

    def draw(
        self, hazards: Floats, groups: Groups, cohesion: Cohesion, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The count is the number of Poisson upper tails that lie above the animal's uniform."""
        from scipy.special import pdtrc

        p = chance_seen(hazards)
        numbers = cohesion.uniforms(p, groups, rng)
        found = [np.flatnonzero(numbers < p)]
        while len(last := found[-1]):
            found.append(last[numbers.flat[last] < pdtrc(len(found), hazards.flat[last])])
        return np.divmod(np.concatenate(found), hazards.shape[1])


class MultiCatch(DetectorKind):
    """Traps compete: with total hazard H, trap k catches with chance (1 - exp(-H)) h_k / H."""

    name = "multi"
    competing = True

    def log_chance(self, counts: Floats, hazards: Floats) -> Floats:
        total = hazards.sum(axis=1)
        if not counts.any():
            return -total
        return np.log(chance_seen(total) * hazards[:, counts.argmax()] / total)

    def draw(
        self, hazards: Floats, groups: Groups, cohesion: Cohesion, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """One uniform says whether an animal is caught, and its place below p in which trap."""
        cumulative = hazards.cumsum(axis=1)
        p = chance_seen(cumulative[:, -1:])
        numbers = cohesion.uniforms(p, groups, rng)
        caught = np.flatnonzero(numbers < p)
        share = numbers[caught] / p[caught]
        return caught, (cumulative[caught] > share * cumulative[caught, -1:]).argmax(axis=1)

    def trial_chances(
        self, hazards: Floats, over_rivals: OverRivals
    ) -> tuple[Floats, Floats | float]:
        total = over_rivals(hazards)
        return chance_seen(total), hazards / total


DETECTOR_KINDS: dict[str, DetectorKind] = {k.name: k for k in (Proximity(), Count(), MultiCatch())}
