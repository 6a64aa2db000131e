"""Placement: where in the habitat groups have their centres."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from scrgroup.core._errors import InputError
from scrgroup.core._registry import Plugin
from scrgroup.core._types import Floats

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

MOST_TRIES = 100_000
# The work of waiting for one count grows faster than that count.
_MOST_CONDITIONED = 10_000


class Placement(Plugin):
    """A point process of group centres, whose expected density is the same all over the habitat.

    If its pattern is ``lasting``, groups that settle in a later session take the places that others
    have left. Otherwise their places are drawn anew.
    """

    family: ClassVar[str] = "placement"
    lasting: ClassVar[bool] = True

    @abstractmethod
    def draw(self, habitat: "BaseGeometry", expected: float, rng: np.random.Generator) -> Floats:
        """Points in the habitat, as rows of x and y, of which there are so many on average."""

    def draw_exactly(self, habitat: "BaseGeometry", count: int, rng: np.random.Generator) -> Floats:
        """The same process, given that it has just as many points as are expected."""
        for _ in range(MOST_TRIES):
            if len(points := self.draw(habitat, count, rng)) == count:
                return points
        raise never_exactly(self, count)

    def problems(self, habitat: "BaseGeometry", expected: float, fixed: bool) -> Iterator[str]:
        """Why this cannot place so many groups in this habitat, exactly if they are ``fixed``."""
        if fixed and expected > _MOST_CONDITIONED:
            yield (
                f"{self.kind} can place a fixed number of up to {_MOST_CONDITIONED:,} groups; set "
                'population.distribution = "poisson"'
            )


def never_exactly(placement: Placement, count: int) -> InputError:
    return InputError(
        f"the {placement.kind} placement hardly ever gives exactly {count:,} groups; set "
        'population.distribution = "poisson"'
    )


PlacementChoice = Annotated[SerializeAsAny[Placement], BeforeValidator(Placement.resolve)]
