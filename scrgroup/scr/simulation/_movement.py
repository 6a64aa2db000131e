"""Movement: paths about an activity centre, along which animals pass detectors."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from scrgroup.core._registry import Plugin
from scrgroup.core._types import Bools, Floats
from scrgroup.dependence._aggregation import Groups
from scrgroup.scr._data import Detectors
from scrgroup.scr.observation._detection import squared_distances
from scrgroup.scr.simulation._population import Animals, HazardModel, Hazards, Population

_OUT_OF_SIGHT = 5  # radii, beyond which lie four in a million of the encounters


class Movement(Plugin):
    """Paths, on which each position is standard normal in x and y about the animal's centre.

    A detector sees a passing animal by a half-normal whose scale is ``radius`` times sigma. The
    engine scales paths and rates so that expected encounters follow the scenario's curve.
    """

    family: ClassVar[str] = "movement"

    radius: float = Field(default=0.05, ge=0.001, le=0.5)

    @abstractmethod
    def paths(self, groups: Groups, occasions: int, rng: np.random.Generator) -> Iterator[Floats]:
        """For each occasion, the positions by step, animal and coordinate."""


class Walking(Movement):
    """Groups, and members that leave them for a spell, follow Ornstein-Uhlenbeck paths."""

    kind = "walking"
    examples = ({"steps": 4}, {"steps": 2, "persistence": 3, "apart": 0.5, "spell": 0.5})

    steps: int = Field(default=24, ge=1, le=200)
    persistence: float = Field(default=0.25, gt=0)
    apart: float = Field(default=0.0, ge=0, le=1)
    spell: float = Field(default=2.0, gt=0)

    def paths(self, groups: Groups, occasions: int, rng: np.random.Generator) -> Iterator[Floats]:
        kept = math.exp(-1 / (self.steps * self.persistence))
        # Being apart is decided afresh at a rate that makes a spell last as long as is stated.
        afresh = -math.expm1(-1 / (self.steps * self.spell * max(1 - self.apart, 1e-12)))
        count, animals = len(groups.sizes), len(groups.index)
        now = rng.standard_normal((count + animals, 2))  # the groups, and then their members
        away = rng.random(animals) < self.apart
        for _ in range(occasions):
            path = np.empty((self.steps, animals, 2))
            kicks = rng.normal(0, math.sqrt(1 - kept**2), (self.steps, *now.shape))
            for step, chance in enumerate(rng.random((self.steps, animals))):
                now = kept * now + kicks[step]
                away = np.where(chance < afresh, chance < afresh * self.apart, away)
                now[count:] = path[step] = np.where(away[:, None], now[count:], now[groups.index])
            yield path


def along_paths(
    model: HazardModel,
    movement: Movement,
    population: Population,
    detectors: Detectors,
    sigma: float,
    rng: np.random.Generator,
) -> HazardModel:
    """Hazards given where animals went, whose mean is the model's half-normal."""
    from scipy.spatial import KDTree

    radius, tree = movement.radius * sigma, KDTree(detectors.xy)
    # The variances of the path and of a detector's view add up to sigma squared.
    roaming = math.sqrt(sigma**2 - radius**2)

    def moving(animals: Animals, squares: Floats) -> Hazards:
        own, peaks = population.only(animals), model(animals, np.zeros_like(squares))
        paths = movement.paths(own.groups, detectors.occasions, rng)

        def hazards(occasion: int, visited: Bools) -> Floats:
            places = own.centres + roaming * next(paths)
            nearest = tree.query(places, distance_upper_bound=_OUT_OF_SIGHT * radius)[0]
            near, exposure = np.nonzero(np.isfinite(nearest)), np.zeros_like(squares)
            views = np.exp(squared_distances(places[near], detectors.xy) * (-0.5 / radius**2))
            np.add.at(exposure, near[1], views)
            return peaks(occasion, visited) * exposure / (len(places) * movement.radius**2)

        return hazards

    return moving


MovementChoice = Annotated[SerializeAsAny[Movement], BeforeValidator(Movement.resolve)]
