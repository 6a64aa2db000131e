"""Unpenalised regression splines and polynomials, as the functions that formulas call.

Each fixes its basis on its first call, and keeps it in formulaic's ``_state`` for other points.
None has a constant column, as every formula has an intercept.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from formulaic.transforms import poly as orthogonal_polynomials
from formulaic.utils.stateful_transforms import stateful_transform
from scipy.interpolate import BSpline, CubicSpline
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.inference._formulas import SMOOTHS

Basis: TypeAlias = Callable[[Floats], Floats]
Columns: TypeAlias = dict[int, Floats]

_KNOTS_OF_A_SURFACE = 200
_POINTS_AT_ONCE = 20_000


def s(*variables: Any, k: int | None = None, _state: Any = None) -> Columns:
    size = k or SMOOTHS["s", len(variables)].default or 0
    return _columns(_Natural if len(variables) == 1 else _ThinPlate, variables, size, _state)


def ns(variable: Any, df: int, _state: Any = None) -> Columns:
    return _columns(_Natural, [variable], df + 1, _state)


def bs(variable: Any, df: int, _state: Any = None) -> Columns:
    return _columns(_Cubic, [variable], df + 1, _state)


def poly(variable: Any, degree: int, _state: Any = None) -> Columns:
    points = _numbers([variable])
    if not _state:
        _distinct(points, degree + 1)
    return _numbered(np.asarray(orthogonal_polynomials(points[:, 0], degree, _state=_state)))


TRANSFORMS = {function.__name__: stateful_transform(function) for function in (s, ns, bs, poly)}


def _columns(
    make: Callable[[Floats, int], Basis], variables: Any, size: int, state: dict[str, Basis]
) -> Columns:
    """``size`` counts the constant among the functions of the basis."""
    points = _numbers(variables)
    if "basis" not in state:
        state["basis"] = make(_distinct(points, size), size)
    return _numbered(state["basis"](points))


def _numbered(matrix: Floats) -> Columns:
    return dict(enumerate(matrix.T, start=1))


def _numbers(variables: Any) -> Floats:
    if any(np.asarray(variable).dtype.kind not in "biuf" for variable in variables):
        raise InputError(
            "a spline or polynomial needs numbers, not classes. For a trend over occasions or "
            "sessions, use the variable that counts them"
        )
    points = np.column_stack([np.asarray(variable, dtype=np.float64) for variable in variables])
    if not np.isfinite(points).all():
        raise InputError("a term is not finite, as with the log of zero")
    return points


def _distinct(points: Floats, size: int) -> Floats:
    """In order, so that neither the order of rows nor their repeats move a knot."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < size:
        raise InputError(
            f"a curve with {size - 1} coefficient(s) needs {size} distinct values, and these data "
            f"have {len(distinct)}. Lower its k, df or degree, or use a plain term"
        )
    return distinct


class _Curve:
    """Splines of one variable, which go on straight beyond its range."""

    def __init__(self, splines: Any, knots: Floats) -> None:
        self.splines, self.ends = splines, (knots[0], knots[-1])

    def __call__(self, points: Floats) -> Floats:
        inside = points[:, 0].clip(*self.ends)
        return (self.splines(inside) + (points - inside[:, None]) * self.splines(inside, 1))[:, 1:]


class _Natural(_Curve):
    """Each coefficient is the curve's height at a knot, above that at the first."""

    def __init__(self, points: Floats, size: int) -> None:
        knots = np.quantile(points, np.linspace(0, 1, size))
        super().__init__(CubicSpline(knots, np.eye(size), bc_type="natural"), knots)


class _Cubic(_Curve):
    def __init__(self, points: Floats, size: int) -> None:
        knots = np.quantile(points, np.linspace(0, 1, size - 2))
        super().__init__(BSpline(np.pad(knots, 3, mode="edge"), np.eye(size), 3), knots)


class _ThinPlate:
    """A plane, and the thin-plate splines that bend least. Far away, they tend to a plane."""

    def __init__(self, points: Floats, size: int) -> None:
        self.centre, self.scale = points.mean(axis=0), np.sqrt(points.var(axis=0).sum())
        self.knots = (_spread_out(points) - self.centre) / self.scale
        bends = null_space(np.column_stack([np.ones(len(self.knots)), self.knots]).T)
        values, vectors = np.linalg.eigh(bends.T @ self._radial(self.knots) @ bends)
        weights = bends @ (vectors / values)[:, ::-1][:, : size - 3]
        self.weights = weights * np.sign(weights[0] + 1e-300)

    def __call__(self, points: Floats) -> Floats:
        scaled = (points - self.centre) / self.scale
        parts = np.array_split(scaled, 1 + len(scaled) // _POINTS_AT_ONCE)
        return np.hstack([scaled, np.vstack([self._radial(part) @ self.weights for part in parts])])

    def _radial(self, points: Floats) -> Floats:
        squares = cdist(points, self.knots, "sqeuclidean")
        return xlogy(squares, squares)


def _spread_out(points: Floats) -> Floats:
    """Some of the points, each the farthest from those before it."""
    points = points[:: 1 + len(points) // _POINTS_AT_ONCE]
    chosen, gaps = [], np.full(len(points), np.inf)
    for _ in range(min(_KNOTS_OF_A_SURFACE, len(points))):
        chosen.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, ((points - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen)
