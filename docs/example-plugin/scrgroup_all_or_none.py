"""An example plugin. Install scrgroup first, and then this folder."""

import math

import numpy as np
import pydantic
from numpy.typing import NDArray

import scrgroup


class AllOrNone(scrgroup.Cohesion):
    """In a share of trials, the whole group has one outcome."""

    kind = "all-or-none"
    examples = ({"share": 0.4},)

    share: float = pydantic.Field(ge=0, le=1)

    def couple(
        self, p: NDArray[np.float64], groups: scrgroup.Groups, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        trials = (len(groups.sizes), p.shape[1])
        as_one = (rng.random(trials) < self.share)[groups.index]
        return np.where(as_one, rng.random(trials)[groups.index], rng.random(p.shape))

    def correlation_together(self, p1: float, p2: float) -> float:
        spread = math.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        return self.share * (min(p1, p2) - p1 * p2) / spread if spread else 0.0
