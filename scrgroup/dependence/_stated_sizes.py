"""Grouping that the user states, or that was estimated."""

import math

from scrgroup.dependence._aggregation import Aggregation


def sizes_of_mean(size: float, distribution: str) -> Aggregation:
    return Aggregation.resolve({"kind": distribution, "size": size})


def sizes_with_groupmates(groupmates: float) -> Aggregation:
    """The 1 + Poisson sizes under which a typical animal has so many groupmates."""
    return sizes_of_mean((groupmates + math.sqrt(groupmates**2 + 4)) / 2, "poisson")
