"""``np.unique`` for whole numbers, at a fraction of its cost on a small survey's arrays."""

import numpy as np

from scrgroup.core._types import Ints

_CLOSE = 8  # possible keys for each that there is


def distinct(keys: Ints) -> Ints:
    """In order."""
    keys, firsts = np.sort(keys), np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=firsts[1:])
    return keys[firsts]


def ranked(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. None may be negative."""
    if not len(keys) or keys.max() > _CLOSE * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.bincount(keys) > 0
    return used.nonzero()[0], used.cumsum()[keys] - 1
