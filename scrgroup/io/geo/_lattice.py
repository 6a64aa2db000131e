"""Recovering the spacing of a square lattice from points whose coordinates may be rounded."""

from dataclasses import dataclass

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._types import Floats, Ints

# As a share of the spacing: whole metres on a lattice of 7.5 m are 7% out.
_MOST_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Lattice:
    """``doubt`` is how far rounding could have moved the spacing."""

    spacing: float
    doubt: float


def neighbour_distance(xy: Floats) -> float:
    """The usual distance to a second neighbour, which a near copy of each cell cannot shorten."""
    rank = 2 if len(xy) > 8 else 1
    return float(np.median(distances_to(xy, xy, passing=rank)))


def find_lattice(xy: Floats) -> Lattice | None:
    """The lattice whose spacing is near the usual distance between neighbours, if there is one."""
    if len(xy) == 1 or not (neighbour := neighbour_distance(xy)):
        return None
    axes = [np.unique(axis) for axis in xy.T]
    gaps = [np.diff(axis) for axis in axes]
    single = [gap[np.abs(gap / neighbour - 1) < 2 * _MOST_ROUNDING] for gap in gaps]
    # Rows two cells apart all the way up are oblong cells, not a lattice with gaps.
    if any(2 * len(s) < (g > neighbour / 2).sum() > 1 for s, g in zip(single, gaps, strict=True)):
        return None
    if not any(map(len, single)):
        return None
    rough = float(np.concatenate(single).mean())
    steps = [_centred(np.cumsum([0, *np.round(gap / rough)])) for gap in gaps]
    index, offset = np.concatenate(steps), np.concatenate([_centred(axis) for axis in axes])
    spacing = float(index @ offset / (index @ index))
    rounding = float(np.abs(offset - spacing * index).max())
    if rounding > _MOST_ROUNDING * spacing:
        return None
    doubt = 2 * rounding / np.ptp(index) + 1e-9 * spacing
    return Lattice(_simplest(spacing, doubt), doubt)


def _centred(values: Floats | Ints) -> Floats:
    return values - values.mean()


def _simplest(value: float, doubt: float) -> float:
    """The number with the fewest digits that is within ``doubt`` of the value."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - value) <= doubt)
