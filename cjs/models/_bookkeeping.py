"""Kernels on either side of the likelihood: pool equal rows, and rescale derivatives."""

from typing import Any

from cjs._basics import Floats
from scrgroup.kernels import inlined, kernel


@kernel
def pool(kinds: Any, outcomes: Any, tails: Any, counts: Any, slots: Any, pooled: Any) -> None:
    """Add each row's count to the first row that is like it. ``slots`` is a hash table of rows."""
    for row in range(len(counts)):
        key = tails[row]
        for c in range(len(kinds)):
            for part in range(kinds.shape[2]):
                for t in range(kinds.shape[3]):
                    key = key * 1_000_003 + 3 * kinds[c, row, part, t] + outcomes[c, row, part, t]
        slot = (key ^ (key >> 29)) % len(slots)
        while slots[slot] >= 0 and not _alike(kinds, outcomes, tails, row, slots[slot]):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = row
        pooled[slots[slot]] += counts[row]


@inlined
def _alike(kinds: Any, outcomes: Any, tails: Any, row: int, other: int) -> bool:
    same = tails[row] == tails[other]
    for c in range(len(kinds)):
        for part in range(kinds.shape[2]):
            for t in range(kinds.shape[3]):
                same &= kinds[c, row, part, t] == kinds[c, other, part, t]
                same &= outcomes[c, row, part, t] == outcomes[c, other, part, t]
    return same


@kernel
def rescale(scale: Floats, gradients: Floats, hessians: Floats) -> None:
    """Make each Hessian symmetric, and turn derivatives into those of the scaled coefficients.

    ``scale`` is upper triangular and mostly zeros, so this works in place from the last column.
    """
    size = len(scale)
    for hessian in hessians:
        for i in range(size):
            for j in range(i):
                hessian[i, j] = hessian[j, i] = (hessian[i, j] + hessian[j, i]) / 2
    for j in range(size - 1, -1, -1):
        for i in range(j, -1, -1):
            factor, kept = scale[i, j], 1.0 * (i != j)
            if factor != 1 - kept:
                for gradient in gradients:
                    gradient[j] = kept * gradient[j] + factor * gradient[i]
                for hessian in hessians:
                    for k in range(size):
                        hessian[j, k] = kept * hessian[j, k] + factor * hessian[i, k]
                    for k in range(size):
                        hessian[k, j] = kept * hessian[k, j] + factor * hessian[k, i]
