"""The design matrix of a formula."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.inference._formulas import Formula, plain_terms

MOST_COEFFICIENTS = 250
_SPANNING_ROWS = 1001


class _Layout(NamedTuple):
    """The labels of the columns after the intercept; and the columns of each term and variable."""

    labels: list[str]
    terms: Mapping[tuple[str, ...], list[int]]
    variables: Mapping[str, list[int]]


class ModelMatrix:
    """The columns that a formula makes of a table. ``levels`` are those of its factors, in order.

    The first call of ``rows`` settles the columns, and later ones give the same for other values.
    """

    def __init__(self, formula: Formula, levels: Mapping[str, Sequence[str]]) -> None:
        self.formula, self.levels = formula, levels
        self._spec: Any = None
        self._layout = _Layout([], {}, {})
        self._codes: dict[str, Floats] = {}

    def settle(self, table: Mapping[str, Column]) -> None:
        """Fix knots and ``C()`` classes by the whole of a table that ``rows`` will get in parts."""
        numbers = [name for name in self.formula.variables if name not in self.levels]
        if not numbers or "(" not in self.formula.text:
            return
        firsts = (np.unique(table[name], return_index=True)[1] for name in numbers)
        ranks = np.linspace(0, 1, _SPANNING_ROWS)
        spread = [rows[np.rint(ranks * (len(rows) - 1)).astype(int)] for rows in firsts]
        self.rows({name: table[name][np.unique(spread)] for name in self.formula.variables})

    def rows(self, table: Mapping[str, Column]) -> Floats:
        """A row for each of the table's, intercept first. The formula must have a variable."""
        codes = {name: self._level_codes(name, table[name]) for name in self.levels}
        self._check_codes(table)
        terms = plain_terms(self.formula.text)
        numbers = (np.asarray(table[name]) for name in self.formula.variables if name not in codes)
        if terms is None or any(column.dtype.kind not in "fiu" for column in numbers):
            matrix = self._by_formulaic(table, codes)
        else:
            matrix = self._plainly(terms, table, codes)
        if not np.isfinite(matrix).all():
            raise InputError(f"{self.formula}: a term is not finite, as with the log of zero")
        return matrix

    def _plainly(
        self,
        terms: Sequence[tuple[str, ...]],
        table: Mapping[str, Column],
        codes: Mapping[str, Ints],
    ) -> Floats:
        """As formulaic would: each level against the first, with the first factor's fastest."""
        factors: dict[str, tuple[list[str], Any]] = {}
        for name in self.formula.variables:
            if name in codes:
                labels = [f"{name}[{level}]" for level in self.levels[name][1:]]
                factors[name] = labels, codes[name][:, None] == np.arange(1, 1 + len(labels))
            else:
                factors[name] = [name], np.asarray(table[name], np.float64)[:, None]
        names, blocks, columns = [""], [np.ones((len(factors[terms[0][0]][1]), 1))], {}
        for term in terms:
            labels, block = factors[term[0]]
            for others, values in (factors[name] for name in term[1:]):
                labels = [f"{label}:{other}" for other in others for label in labels]
                with np.errstate(all="ignore"):
                    block = (values[:, :, None] * block[:, None]).reshape(len(block), len(labels))
            columns[term] = list(range(len(names), len(names) + len(labels)))
            names += labels
            blocks.append(block)
        variables = {n: [c for t in terms if n in t for c in columns[t]] for n in factors}
        self._layout = _Layout(names[1:], columns, variables)
        return np.hstack(blocks)

    def _by_formulaic(self, table: Mapping[str, Column], codes: Mapping[str, Ints]) -> Floats:
        import formulaic
        import pandas as pd

        from scrgroup.inference._smooths import TRANSFORMS

        columns: dict[str, Any] = {name: table[name] for name in self.formula.variables}
        for name, own in codes.items():
            columns[name] = pd.Categorical.from_codes(own, pd.Index(list(self.levels[name])))
        spec = self.formula.text if self._spec is None else self._spec
        context = {"sqrt": np.sqrt, "factor": formulaic.transforms.C, **TRANSFORMS}
        try:
            with np.errstate(all="ignore"):
                result = formulaic.model_matrix(
                    spec, pd.DataFrame(columns), context=context, output="numpy", na_action="ignore"
                )
        except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, InputError) else error
            raise InputError(f"{self.formula}: {str(cause).splitlines()[0]}") from error
        self._spec = spec = result.model_spec
        self._layout = _Layout(
            [re.sub(r"\[T\.(.*?)\]", r"[\1]", name) for name in spec.column_names[1:]],
            {
                tuple(factor.expr for factor in term.factors): own
                for term, own in spec.term_indices.items()
                if own and 0 not in own
            },
            spec.variable_indices,
        )
        return np.array(result, dtype=np.float64)

    @property
    def names(self) -> tuple[str, ...]:
        """Each column's coefficient, as in ``phi`` and ``phi.sex[male]``."""
        parameter = self.formula.parameter
        return parameter, *(f"{parameter}.{label}" for label in self._layout.labels)

    def columns_of(self, variable: str) -> list[int]:
        """The columns of every term that has this variable."""
        return list(self._layout.variables.get(variable, []))

    def _check_codes(self, table: Mapping[str, Column]) -> None:
        """formulaic would take a code that ``C()`` has not met for the first class."""
        for name in filter(
            self.formula.declares_classes, {*self.formula.variables} - {*self.levels}
        ):
            codes = np.unique(table[name])
            if len(new := np.setdiff1d(codes, self._codes.setdefault(name, codes))):
                raise InputError(f"{self.formula}: the fit has no class {new[0]:g} of {name}")
            if len(codes) > 4 * MOST_COEFFICIENTS:
                raise InputError(
                    f"{self.formula}: {name} has {len(codes):,} values, too many for classes. If "
                    "it is a measurement, leave out the C()"
                )

    def _level_codes(self, name: str, column: Column) -> Ints:
        formula, levels = self.formula, self.levels[name]
        if len(levels) == 1:
            raise InputError(f"{formula}: {name} is {levels[0]!r} throughout; leave it out")
        if len(levels) > MOST_COEFFICIENTS:
            raise InputError(
                f"{formula}: {name} has {len(levels):,} levels, and the limit is "
                f"{MOST_COEFFICIENTS}. Is it an identifier, or numbers with text among them?"
            )
        codes = {level: code for code, level in enumerate(levels)}
        try:
            return np.fromiter(map(codes.__getitem__, column), np.int64, len(column))
        except KeyError as unknown:
            raise InputError(f"{formula}: the fit has no level {unknown} of {name}") from None


def term_columns(matrix: ModelMatrix) -> dict[str, list[int]]:
    """For each term, the columns that leave the model with it: its own and its interactions'.

    A main effect alone would be tested only at the baseline of whatever it is crossed with.
    Terms of one variable, such as ``x + I(x**2)``, are also taken together under its name.
    """
    variables = {name: matrix.columns_of(name) for name in matrix.formula.variables}
    terms = matrix._layout.terms
    found: dict[str, list[int]] = {}
    for factors, own in terms.items():
        columns = sorted(c for other in terms if {*factors} <= {*other} for c in terms[other])
        used = [name for name in variables if own[0] in variables[name]]
        if len(used) == 1:
            found.setdefault(used[0], sorted(variables[used[0]]))
        if len(used) != 1 or columns != found[used[0]]:
            found.setdefault(":".join(factors), columns)
    return found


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
        return self._columns.rows(points) @ self.to_original

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns that leave the model with each term."""
        return term_columns(self._columns) if self.formula.variables else {}

    def terms_among(self, columns: Bools) -> list[str]:
        """Those that have any of these columns, as a formula writes them."""
        quoted = {name: f"`{name}`" for name in self.formula.variables if not name.isidentifier()}
        return [
            ":".join(quoted.get(factor, factor) for factor in factors)
            for factors, own in self._columns._layout.terms.items()
            if columns[own].any()
        ]

    def reported_values(self, name: str) -> list[Any]:
        """A factor's levels, or a number's few distinct values. A measurement has none."""
        if name in self.levels:
            return self.levels[name]
        values = np.unique(self.table[name]).tolist()
        return values if self.formula.is_reported_by_value(name, len(values)) else []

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
        self._columns = ModelMatrix(self.formula, self.levels)
        raw = self._columns.rows(self.table)
        self.names = self._columns.names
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
