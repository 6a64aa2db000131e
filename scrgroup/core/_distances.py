"""How far places are from the nearest of some points."""

import math

import numpy as np

from scrgroup.core._types import Floats

# Up to this many pairs, trying them all is quicker than importing a tree and searching it.
_FEW_PAIRS = 4_000_000
_PAIRS_AT_ONCE = 30_000


def distances_to(
    points: Floats, places: Floats, *, passing: int = 0, reach: float = math.inf
) -> Floats:
    """From each place to the nearest point, after passing over so many. Infinite from ``reach``."""
    if passing >= len(points) or not 0 < len(places) * len(points) <= _FEW_PAIRS:
        from scipy.spatial import KDTree

        return KDTree(points).query(places, k=[passing + 1], distance_upper_bound=reach)[0][:, 0]
    # The nearest point p to a place x has the least p.p - 2 p.x, which is a product of matrices.
    middle, own = np.sort(points, axis=0)[len(points) // 2], np.ones((3, len(places)))
    own[:2], shifted = places.T - middle[:, None], (points - middle).T
    factors = np.concatenate([-2 * shifted, [shifted[0] ** 2 + shifted[1] ** 2]])
    step = 1 + _PAIRS_AT_ONCE // len(points)
    blocks = (own.T[start : start + step] @ factors for start in range(0, len(places), step))
    nearest = [b.argpartition(passing)[:, passing] if passing else b.argmin(axis=1) for b in blocks]
    x, y = (places - points.take(np.concatenate(nearest), axis=0)).T
    distances = np.sqrt(x * x + y * y)
    return distances if reach == math.inf else np.where(distances < reach, distances, np.inf)
