"""A formula's design matrix, kept as each row's few entries that are not zero."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cjs._basics import Column, Floats, Ints
from scrgroup import InputError
from scrgroup.inference import Formula, ModelMatrix, term_columns

MOST_COEFFICIENTS = 1000
_CHUNK = 30_000
_REMEMBERED_ROWS = 2000


class Basis:
    """The design over the rows of a table. Text columns are factors, with the given levels.

    Columns that the others already span are dropped: crossing time with age or cohort always
    makes some. Row i is ``values[i]`` at ``columns[i]``. The search works on centred and scaled
    columns, and ``to_original`` turns its coefficients into those of the formula.
    """

    def __init__(
        self,
        formula: Formula,
        table: Mapping[str, Column],
        levels: Mapping[str, tuple[str, ...]],
        rows: int,
    ) -> None:
        self.formula, self._matrix = formula, ModelMatrix(formula, levels)
        if rows > _REMEMBERED_ROWS:
            self._matrix.settle(table)
        gram: Any = 0.0
        parts, origin = [], None
        for chunk in self._chunks(table, rows):
            # Moments about the first row lose no digits to a year or a map coordinate.
            origin = np.append(0, chunk[0, 1:]) if origin is None else origin
            parts.append(_packed(chunk))
            chunk -= origin
            gram = gram + chunk.T @ chunk
        moments = gram / rows
        covariance = moments - np.outer(moments[0], moments[0])
        self._kept = _independent(covariance)
        self._covariance = covariance if len(self._kept) < len(covariance) else None
        names = self._matrix.names
        self.names = tuple(names[i] for i in self._kept)
        self.dropped = tuple(name for name in names if name not in self.names)
        columns, values = (_stacked([part[side] for part in parts]) for side in (0, 1))
        del parts
        place = np.full(len(names), -1, dtype=np.int16)
        place[self._kept] = np.arange(len(self._kept))
        self.values, self.columns = values * (place[columns] >= 0), np.maximum(place[columns], 0)
        measured = np.isin(self._kept, columns[(values != 0) & (values != 1)])
        means = (moments[0] + origin)[self._kept]
        self.to_original = np.diag(np.where(measured, covariance.diagonal()[self._kept], 1) ** -0.5)
        self.to_original[0] -= measured * means * self.to_original.diagonal()

    def rows(self, table: Mapping[str, Column], count: int) -> Floats:
        """The scaled design at any values of the variables."""
        return np.vstack([c[:, self._kept] @ self.to_original for c in self._chunks(table, count)])

    def predictor(self, table: Mapping[str, Column], count: int, theta: Floats) -> Floats:
        beta = self.to_original @ theta
        return np.concatenate([chunk[:, self._kept] @ beta for chunk in self._chunks(table, count)])

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The formula's columns that go with each term, before any were dropped."""
        return term_columns(self._matrix)

    def contrasts(self, term: str) -> Floats:
        """What is zero, in the scaled coefficients, without this term or variable."""
        from scipy.linalg import null_space

        columns = self.terms.get(term) or self._matrix.columns_of(term)
        own = np.isin(self._kept, columns)
        if (covariance := self._covariance) is None or not own.any():
            return self.to_original[own]
        # A column that was dropped from another term would return, and take over part of this one.
        sd, kept = np.sqrt(covariance.diagonal().clip(0)), self._kept[1:]
        others = np.setdiff1d(np.flatnonzero(sd), [*self._kept, *columns])
        correlation = covariance[kept] / sd[kept, None] / np.where(sd > 0, sd, 1)
        taken = np.linalg.solve(correlation[:, kept], correlation[:, others])[own[1:]]
        if np.abs(taken).max(initial=0) < 1e-6:
            return self.to_original[own]
        return (null_space(taken.T, 1e-6).T * sd[self._kept][own]) @ self.to_original[own]

    def own_rows(self, rows: Ints) -> Floats:
        """The scaled design at some rows of the table that it was made from."""
        dense = np.zeros((len(rows), len(self.names)))
        np.add.at(dense, (np.arange(len(rows))[:, None], self.columns[rows]), self.values[rows])
        return dense @ self.to_original

    def _chunks(self, table: Mapping[str, Column], rows: int) -> Iterator[Floats]:
        if not self.formula.variables:
            yield np.ones((rows, 1))
            return
        # One row first would cost small fits twice, so only a large table's width is checked early.
        starts = [0, *range(100, rows, _CHUNK)] if rows > _REMEMBERED_ROWS else [0]
        for start, stop in zip(starts, [*starts[1:], rows], strict=True):
            chunk = self._matrix.rows({n: table[n][start:stop] for n in self.formula.variables})
            if chunk.shape[1] > MOST_COEFFICIENTS:
                raise InputError(
                    f"{self.formula} has {chunk.shape[1]:,} coefficients, and the limit is "
                    f"{MOST_COEFFICIENTS:,}"
                )
            yield chunk


def basis_for(
    formula: Formula, table: Mapping[str, Column], levels: Mapping[str, tuple[str, ...]], rows: int
) -> Basis:
    """Replicates of a study mostly share their small tables, and so their designs."""
    if rows > _REMEMBERED_ROWS:
        return Basis(formula, table, levels, rows)
    columns = tuple((name, tuple(table[name].tolist())) for name in formula.variables)
    return _remembered(formula, columns, tuple(levels.items()), rows)


@lru_cache(maxsize=64)
def _remembered(formula: Formula, columns: tuple[Any, ...], levels: Any, rows: int) -> Basis:
    factors = dict(levels)
    table = {n: np.array(v, dtype=object if n in factors else float) for n, v in columns}
    return Basis(formula, table, factors, rows)


def _stacked(parts: list[Any]) -> Any:
    """Matrices one above the other, the narrower ones padded with zeros."""
    whole = np.zeros((sum(map(len, parts)), max(p.shape[1] for p in parts)), parts[0].dtype)
    start = 0
    for part in parts:
        whole[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return whole


def _packed(dense: Floats) -> tuple[Any, Floats]:
    row, column = np.divmod(np.flatnonzero(np.ascontiguousarray(dense != 0)), dense.shape[1])
    place = np.arange(len(row)) - np.searchsorted(row, np.arange(len(dense)))[row]
    shape = (len(dense), place.max() + 1)
    columns, values = np.zeros(shape, dtype=np.int16), np.zeros(shape)
    columns[row, place], values[row, place] = column, dense[row, column]
    return columns, values


def _independent(covariance: Floats) -> list[int]:
    """The intercept, and each column that varies in a way that those before it do not."""
    kept, rest = [0], covariance.copy()
    for column in range(1, len(rest)):
        if rest[column, column] > 1e-10 * covariance[column, column] > 0:
            kept.append(column)
            rest -= np.outer(rest[column], rest[column] / rest[column, column])
    return kept
