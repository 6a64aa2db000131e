"""The design matrix of a formula."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Column, Floats
from scrgroup.inference._formulas import Formula

MOST_COEFFICIENTS = 250
_FEW_VALUES = 5


class Design:
    """One parameter's design matrix over the rows of a table.

    Text columns are factors. ``matrix`` has its measured columns centred and scaled, which keeps
    the search well conditioned whatever their units; ``to_original`` undoes that in coefficients.
    """

    def __init__(self, formula: Formula, table: Mapping[str, Column], rows: int) -> None:
        self.formula = formula
        self.table = {name: table[name] for name in formula.variables}
        self.names: tuple[str, ...] = (formula.parameter,)
        self.matrix: Floats = np.ones((rows, 1))
        self.to_original: Floats = np.ones((1, 1))
        if formula.variables:
            self._build()

    def rows(self, points: Mapping[str, Column], count: int) -> Floats:
        """The scaled design at other values of the variables."""
        if not self.formula.variables:
            return np.ones((count, 1))
        return self._evaluate(self._spec, points)[0] @ self.to_original

    def reported_values(self, name: str) -> list[Any]:
        """A factor's levels, or a number's few distinct values. A measurement has none."""
        if name in self.levels:
            return self.levels[name]
        values = np.unique(self.table[name]).tolist()
        return values if is_reported_by_value(self.formula, name, len(values)) else []

    def reported_rows(self) -> list[tuple[dict[str, Any], Floats]]:
        """Each combination of levels that occurs, with measurements at their mean."""
        if not self.table:
            return [({}, self.matrix[0])]
        codes, points = [], {}
        for name, column in self.table.items():
            order = {value: code for code, value in enumerate(self.reported_values(name))}
            codes.append([order.get(value, 0) for value in column.tolist()])
            points[name] = column if order else np.full(len(column), float(f"{column.mean():.4g}"))
        first = np.unique(np.array(codes), axis=1, return_index=True)[1]
        points = {name: column[first] for name, column in points.items()}
        labels = zip(*(column.tolist() for column in points.values()), strict=True)
        rows = zip(labels, self.rows(points, len(first)), strict=True)
        return [(dict(zip(points, values, strict=True)), row) for values, row in rows]

    def _build(self) -> None:
        raw, self._spec = self._evaluate(self.formula.text, self.table)
        self.names = coefficient_names(self.formula, self._spec)
        measured = ((raw != 0) & (raw != 1)).any(axis=0) & (np.ptp(raw, axis=0) > 0)
        self.to_original = np.diag(1 / np.where(measured, raw.std(axis=0), 1))
        self.to_original[0] -= np.where(measured, raw.mean(axis=0), 0) * self.to_original.diagonal()
        self.matrix = raw @ self.to_original
        pivots = np.abs(np.diagonal(np.linalg.qr(self.matrix, mode="r")))
        aliased = [n for i, n in enumerate(self.names) if i >= len(pivots) or pivots[i] < 1e-7]
        if aliased:
            raise InputError(
                f"{self.formula}: {aliased[0]} does not vary in these data, or only with the terms "
                "before it, so it cannot be estimated; leave it out"
            )

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        factors = {name: column for name, column in self.table.items() if column.dtype == object}
        return {name: sorted(set(column), key=natural_key) for name, column in factors.items()}

    def _evaluate(self, spec: Any, table: Mapping[str, Column]) -> tuple[Floats, Any]:
        import pandas as pd

        columns = {name: table[name] for name in self.table}
        for name, levels in self.levels.items():
            check_levels(self.formula, name, levels, set(table[name]))
            columns[name] = pd.Categorical(table[name], levels)  # type: ignore[assignment]
        return formula_columns(self.formula, columns, spec)


def formula_columns(formula: Formula, columns: Mapping[str, Any], spec: Any) -> tuple[Floats, Any]:
    """The matrix for a formula's text, or for the ``spec`` that an earlier call gave back."""
    import formulaic
    import pandas as pd

    context = {"sqrt": np.sqrt, "factor": formulaic.transforms.C}
    try:
        with np.errstate(all="ignore"):
            result = formulaic.model_matrix(
                spec, pd.DataFrame(columns), context=context, output="numpy", na_action="ignore"
            )
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"{formula}: {str(error).splitlines()[0]}") from error
    matrix = np.array(result, dtype=np.float64)
    if not np.isfinite(matrix).all():
        raise InputError(f"{formula}: a term is not finite, as with the log of zero")
    return matrix, result.model_spec


def coefficient_names(formula: Formula, spec: Any) -> tuple[str, ...]:
    labels = (re.sub(r"\[T\.(.*?)\]", r"[\1]", name) for name in spec.column_names[1:])
    return formula.parameter, *(f"{formula.parameter}.{label}" for label in labels)


def check_levels(formula: Formula, name: str, levels: Sequence[str], asked: set[str]) -> None:
    if len(levels) == 1:
        raise InputError(f"{formula}: {name} is {levels[0]!r} throughout; leave it out")
    if len(levels) > MOST_COEFFICIENTS:
        raise InputError(
            f"{formula}: {name} has {len(levels):,} levels, and the limit is "
            f"{MOST_COEFFICIENTS}. Is it an identifier, or numbers with text among them?"
        )
    if unknown := asked - set(levels):
        raise InputError(f"{formula}: the fit has no level {unknown.pop()!r} of {name}")


def is_reported_by_value(formula: Formula, name: str, distinct: int) -> bool:
    """Whether a number is more of a class than a measurement."""
    declared = re.search(rf"(C|factor)\(`?{re.escape(name)}`?\)", formula.text)
    return bool(declared) or distinct <= _FEW_VALUES
