"""Place groups in habitat, and pass them by detectors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from scrgroup.core._keys import distinct, ranked
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.dependence._aggregation import Groups
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.scr._data import Detectors, DetectorType, Session
from scrgroup.scr.habitat._mask import uniform_points, within
from scrgroup.scr.observation._detection import squared_distances
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_TRIALS_AT_ONCE = 500_000
_WAVES = 40

Animals: TypeAlias = slice | Ints
# Given an occasion and where some animals have been caught so far, their hazard at each detector.
Hazards: TypeAlias = Callable[[int, Bools], Floats]
# Given some animals and their squared distances to the detectors, their Hazards.
HazardModel: TypeAlias = Callable[[Animals, Floats], Hazards]


@dataclass(frozen=True, eq=False)
class Population:
    groups: Groups
    centres: Floats
    traits: Mapping[str, Column]

    def only(self, animals: Animals) -> "Population":
        """Some of its animals, in their order."""
        if len(index := self.groups.index[animals]) == len(self.centres):
            return self
        traits = {name: values[animals] for name, values in self.traits.items()}
        sizes = np.unique(index, return_counts=True)[1]
        return Population(Groups(sizes), self.centres[animals], traits)


def patchy_points(
    habitat: "BaseGeometry", count: int, patchiness: float, size: float, rng: np.random.Generator
) -> Floats:
    """From a new log-normal surface of random waves, with correlation exp(-d^2 / 2 size^2)."""
    candidates = uniform_points(habitat, min(50 * count, 10**6) + 5000, rng)
    surface = np.zeros(len(candidates))
    for _ in range(_WAVES):
        surface += np.cos(candidates @ rng.normal(size=2) / size + rng.uniform(0, 2 * np.pi))
    weights = np.exp(patchiness * np.sqrt(2 / _WAVES) * surface)
    return rng.choice(candidates, count, p=weights / weights.sum())


def mislabelled(
    labels: Sequence[str | None],
    centres: Floats,
    missing: float,
    wrong: float,
    rng: np.random.Generator,
) -> tuple[str | None, ...]:
    recorded = list(labels)
    for animal in np.flatnonzero(rng.random(len(labels)) < wrong).tolist():
        distances = squared_distances(centres[[animal]], centres)[0]
        others = (
            labels[other]
            for other in distances.argsort().tolist()
            if labels[other] != labels[animal]
        )
        recorded[animal] = next(others, labels[animal])
    lost = rng.random(len(labels)) < missing
    return tuple(None if gone else label for label, gone in zip(recorded, lost, strict=True))


def scatter_members(
    centres: Floats, habitat: "BaseGeometry", spread: float, rng: np.random.Generator
) -> Floats:
    """Each animal's activity centre, from its group's."""
    if spread:
        # One that would leave the habitat stays at its group's centre. Unlike drawing again,
        # that keeps density uniform right up to the edge.
        moved = centres + rng.normal(scale=spread, size=centres.shape)
        centres = np.where(within(habitat, moved)[:, None], moved, centres)
    return centres


def survey(
    population: Population,
    detectors: Detectors,
    detector: DetectorType,
    hazard_model: HazardModel,
    cohesion: Cohesion,
    rng: np.random.Generator,
) -> tuple[Session, Ints]:
    """What the detectors record, and which of the population's animals those are."""
    parts = [np.empty((0, 3), np.int64)]
    for animals, groups in _batches(population.groups, len(detectors.names)):
        squares = squared_distances(population.centres[animals], detectors.xy)
        hazards, visited = hazard_model(animals, squares), np.zeros(squares.shape, np.bool_)
        for occasion in range(detectors.occasions):
            hazard = hazards(occasion, visited) * detectors.effort[:, occasion]
            animal, place = DETECTOR_KINDS[detector].draw(hazard, groups, cohesion, rng)
            visited[animal, place] = True
            parts.append(np.array([animal + animals.start, 0 * animal + occasion, place]).T)
    detections = np.concatenate(parts)
    seen, detections[:, 0] = ranked(detections[:, 0])
    names, labels = _names(seen, seen, population.groups)
    session = Session(
        detectors=detectors,
        animals=names,
        detections=detections,
        groups=labels,
        covariates={name: values[seen] for name, values in population.traits.items()},
    )
    return session, seen


def linked(surveys: Mapping[str, tuple[Session, Ints]], groups: Groups) -> Iterator[Session]:
    """Named sessions of one population, in which each animal and each group has one name."""
    ever = np.unique(np.concatenate([seen for _, seen in surveys.values()]))
    for name, (session, seen) in surveys.items():
        names, labels = _names(seen, ever, groups)
        yield replace(session, name=name, animals=names, groups=labels)


def _names(seen: Ints, ever: Ints, groups: Groups) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Names and labels count only what was ever seen, so as not to give the population away."""
    labels = distinct(groups.index[ever]).searchsorted(groups.index[seen])
    return (
        tuple(f"A{number + 1}" for number in ever.searchsorted(seen).tolist()),
        tuple(f"G{label + 1}" for label in labels.tolist()),
    )


def _batches(groups: Groups, detectors: int) -> Iterator[tuple[slice, Groups]]:
    """Whole groups, few enough at a time to keep memory small."""
    if len(groups.index) * detectors <= _TRIALS_AT_ONCE:
        yield slice(0, len(groups.index)), groups
        return
    batch = (np.cumsum(groups.sizes) - groups.sizes) * detectors // _TRIALS_AT_ONCE
    start = 0
    for sizes in np.split(groups.sizes, np.flatnonzero(np.diff(batch)) + 1):
        yield slice(start, start + int(sizes.sum())), Groups(sizes)
        start += int(sizes.sum())
