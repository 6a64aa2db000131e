"""Which functions of the coefficients any data of this design could fix.

The test is the rank of the outcomes' scores at an arbitrary point away from all boundaries. So an
estimate that happens to lie on one still counts as a parameter, and a confounded one does not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cjs._basics import Floats
from cjs.models._likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Ridges:
    """The ``directions`` in which no outcome's probability changes, at this ``point``."""

    point: Floats
    directions: Floats

    def confound(self, gradient: Floats) -> bool:
        """For a function with this gradient at the point."""
        return bool(np.linalg.norm(gradient @ self.directions) > 1e-5 * np.linalg.norm(gradient))


def ridges_of(likelihood: Likelihood) -> Ridges:
    size = likelihood.size
    point = likelihood.start().clip(-2, 2) + np.random.default_rng(0).uniform(-0.4, 0.4, size)
    triangle: Any = np.zeros((size, size))
    for scores in likelihood.possible_scores(point):
        triangle = np.linalg.qr(np.vstack([triangle, scores]), mode="r")
    _, lengths, axes = np.linalg.svd(triangle)
    return Ridges(point, axes[lengths <= 1e-9 * lengths[0]].T)
