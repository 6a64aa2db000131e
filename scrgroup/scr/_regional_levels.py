"""How the animals that were missed are shared among several regions.

A model of density has one level for them all. Where a region holds more animals than the model
says, more were also missed there, and a region that falls while the rest hold must not be lent
their trend. So each region's missed animals are multiplied by its animals seen over those expected,
and then all are scaled to keep their total.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats

# Added to the animals seen and to those expected, about one group's worth. A region that was hardly
# sampled then keeps the model's level.
_PRIOR_ANIMALS = 5.0


class Tally(NamedTuple):
    """A place's animals under the model.

    ``inside`` is the chance that each one seen lives there, and ``seen`` the number of those to
    expect. ``gradient`` is of the number present, and ``seen_gradient`` of ``seen``.
    """

    inside: Floats
    seen: float
    missed: float
    gradient: Floats
    seen_gradient: Floats


class Level(NamedTuple):
    """What a region's own level does to its number.

    It multiplies the missed by ``factor``. To first order, that adds ``weights`` times each
    region's animals seen less those expected. ``variance`` is of the first of those sums, and
    ``gradient`` of the second.
    """

    factor: float
    weights: Floats
    variance: float
    gradient: Floats


def regional_levels(tallies: Sequence[Tally]) -> list[Level]:
    """For the regions of one session."""
    inside, seen, missed, _, gradients = map(np.array, zip(*tallies, strict=True))
    factors = (inside.sum(axis=1) + _PRIOR_ANIMALS) / (seen + _PRIOR_ANIMALS)
    total = max(float(factors @ missed), 1e-300)
    scale = missed.sum() / total
    slopes = scale * missed / (seen + _PRIOR_ANIMALS)
    weights = np.diag(slopes) - np.outer(factors * missed / total, slopes)
    variances = ((weights @ inside) ** 2).sum(axis=1)
    parts = (factors * scale).tolist(), weights, variances.tolist(), weights @ gradients
    return [Level(*level) for level in zip(*parts, strict=True)]
