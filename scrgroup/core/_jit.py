"""The one way in which kernels are compiled, which holds our arithmetic to NumPy's."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from scrgroup.core._compiler import Function, cached
from scrgroup.core._compiler import helper as helper
from scrgroup.core._compiler import inlined as inlined
from scrgroup.core._compiler import spliced as spliced
from scrgroup.core._errors import KernelError
from scrgroup.core._types import Floats
from scrgroup.core._vector_math import exp, largest, log, log1p

_TOLERANCE = 1e-11
_RIGHT: dict[str, Callable[[Floats], Floats]] = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "largest": np.maximum.accumulate,
}


def kernel(function: Function) -> Function:
    """Compile serially and without the GIL, and cache on disk where a folder can be written.

    No kernel runs until the compiler's arithmetic has been checked.
    """
    return cached(function, first=check_arithmetic)


@cached
def _apply(points: Floats, scale: float, shift: float, results: Floats) -> None:
    """As kernels use them: in vectorised loops, among sums that may be mixed with theirs."""
    for j in range(points.shape[1]):
        results[0, j] = scale * exp(points[0, j] - shift) + shift
    for j in range(points.shape[1]):
        results[1, j] = shift + log(scale * points[1, j])
    for j in range(points.shape[1]):
        results[2, j] = shift + scale * log1p(points[2, j] - shift)
    for j in range(points.shape[1]):
        results[3, j] = largest(points[3, : j + 1])


def _points() -> Floats:
    """Each function's whole range, and more closely where its power of two changes."""
    near, far = np.linspace(-1, 1, 65), np.linspace(-599, 700, 66)
    return np.array(
        [
            [*near, *far],
            [*2**near, *np.exp(far)],
            [*0.99 * near, *-np.geomspace(1e-250, 0.5, far.size)],
            [*far, *near],
        ]
    )


@cache
def check_arithmetic() -> None:
    """Once in a process. Its kernel is cached with the others, so this takes milliseconds."""
    points = _points()
    expected = np.array([right(row) for right, row in zip(_RIGHT.values(), points, strict=True)])
    _apply(points, 1.0, 0.0, together := np.empty_like(points))
    # A loop that is too short for vectors runs other instructions.
    alone = np.empty((*points.T.shape, 1))
    for column, results in zip(points.T, alone, strict=True):
        _apply(column[:, None].copy(), 1.0, 0.0, results)
    for found in (together, alone[:, :3, 0].T):
        wanted = expected[: len(found)]
        for row, at in np.argwhere(~np.isclose(found, wanted, rtol=_TOLERANCE, atol=0)):
            raise KernelError(
                f"numba {numba.__version__} compiles scrgroup's arithmetic wrongly here: "
                f"{list(_RIGHT)[row]} at {points[row, at]:.6g} gives {found[row, at]:.13g}, and "
                f"NumPy gives {wanted[row, at]:.13g}. No estimate could be trusted, so none "
                "is made. Install another release (python -m pip install --upgrade numba), and "
                "please report this message"
            )
