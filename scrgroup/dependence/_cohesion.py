"""Cohesion: outcomes that are correlated within groups, with each animal's marginal kept."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from scrgroup.core._registry import Plugin
from scrgroup.core._types import Bools, Floats
from scrgroup.dependence._aggregation import Groups


class Cohesion(Plugin):
    """Dependent uniform numbers, from which an engine makes outcomes of any kind.

    A number below an animal's probability is a success: a survival, a recapture or a detection.
    An engine that needs more, such as a count or the trap that was entered, inverts its own
    distribution within that success. Marginals are then right whatever the plugin does.
    """

    family: ClassVar[str] = "cohesion"

    @abstractmethod
    def couple(self, p: Floats, groups: Groups, rng: np.random.Generator) -> Floats:
        """Uniform numbers in the shape of ``p``: a row for each animal, a column for each trial.

        Trials and groups are independent of each other.
        """

    @abstractmethod
    def correlation_together(self, p1: float, p2: float) -> float:
        """The correlation of two groupmates' successes while their group is together."""

    @property
    def togetherness(self) -> float:
        """The chance that a group is together on an occasion. Apart, members are independent."""
        return 1.0

    @property
    def truth(self) -> Mapping[str, float]:
        """True values of parameters that an estimator may report."""
        return {}

    def problems(
        self, largest_group: float, probabilities: Iterable[tuple[float, float]]
    ) -> Iterator[str]:
        """Why this cannot serve such groups, in which two members may have such probabilities."""
        return iter(())

    def correlation_between(self, p1: float, p2: float) -> float:
        """The correlation of two groupmates' successes over all occasions."""
        return self.togetherness * self.correlation_together(p1, p2)

    def draw_together(self, groups: Groups, rng: np.random.Generator) -> Bools:
        """Which groups are together on one occasion."""
        if self.togetherness == 1:
            return np.ones(len(groups.sizes), dtype=np.bool_)
        return rng.random(len(groups.sizes)) < self.togetherness

    def uniforms(
        self, p: Floats, groups: Groups, rng: np.random.Generator, together: Bools | None = None
    ) -> Floats:
        """One occasion's numbers. Pass ``together`` to let one separation govern several draws.

        Where the trials are occasions, ``together`` may have a column for each.
        """
        together = self.draw_together(groups, rng) if together is None else together
        numbers = self.couple(p, groups, rng)
        if not together.all():
            apart = ~together[groups.index]
            numbers[apart] = rng.random(numbers[apart].shape)
        return numbers

    def draw(
        self, p: Floats, groups: Groups, rng: np.random.Generator, together: Bools | None = None
    ) -> Bools:
        """One occasion's successes."""
        return self.uniforms(p, groups, rng, together) < p


CohesionChoice = Annotated[SerializeAsAny[Cohesion], BeforeValidator(Cohesion.resolve)]
