"""Sum the integrals of a history over the classes that its animal may belong to.

A row is a log, its gradient and its flattened Hessian, as an integrator gives them.
"""

from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr.observation._animal_classes import log_shares


class Mixed(NamedTuple):
    rows: Floats
    chances: Floats  # of each class, given each row's history


def mix(rows: Floats, sources: Ints, design: Floats, coefficients: Floats) -> Mixed:
    """``sources`` names the integrator's row for each result and class, or is negative."""
    widened, shares = with_shares(rows[sources], design, coefficients)
    return log_sum(widened + shares, sources >= 0)


def with_shares(rows: Floats, design: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Rows by result and class, widened for the shares' coefficients; and the log shares' rows."""
    results, classes, width = rows.shape
    own = _size(width)
    size = own + (classes - 1) * len(design)
    widened, shares = (np.zeros((n, classes, 1 + size + size**2)) for n in (results, 1))
    widened[:, :, : 1 + own] = rows[:, :, : 1 + own]
    _hessians(widened)[:, :, :own, :own] = _hessians(rows)
    logs, gradients, hessian = log_shares(design, coefficients[own:size])
    shares[:, :, 0], shares[:, :, 1 + own : 1 + size] = logs, gradients
    _hessians(shares)[:, :, own:, own:] = hessian
    return widened, shares


def log_sum(rows: Floats, counted: Bools) -> Mixed:
    """The row of the log of a sum over the second axis."""
    size, values = _size(rows.shape[2]), np.where(counted, rows[:, :, 0], -np.inf)
    totals = np.logaddexp.reduce(values, axis=1)
    chances = np.exp(values - np.maximum(totals, -1e300)[:, None])  # a history may be impossible
    means = (chances[:, None] @ rows[:, :, 1:])[:, 0]
    gaps = rows[:, :, 1 : 1 + size] - means[:, None, :size]
    means[:, size:] += ((gaps * chances[:, :, None]).transpose(0, 2, 1) @ gaps).reshape(
        len(gaps), -1
    )
    return Mixed(np.column_stack([totals, means]), chances)


def through(rows: Floats, matrix: Floats) -> Floats:
    """The same rows by other coefficients, which the matrix maps to their own."""
    size = len(matrix)
    hessians = matrix.T @ rows[:, 1 + size :].reshape(-1, size, size) @ matrix
    return np.hstack([rows[:, :1], rows[:, 1 : 1 + size] @ matrix, hessians.reshape(len(rows), -1)])


def _size(width: int) -> int:
    return int(width**0.5)  # of 1 + size + size**2


def _hessians(rows: Floats) -> Floats:
    size = _size(rows.shape[2])
    return rows[:, :, 1 + size :].reshape(*rows.shape[:2], size, size)
