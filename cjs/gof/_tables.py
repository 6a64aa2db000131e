"""Contingency tables of two rows, pooled and tested by U-CARE's rules."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from cjs._basics import Floats, Ints
from scrgroup import HypothesisTest

Method: TypeAlias = Literal["chi-squared", "Fisher", "none"]
LEAST_EXPECTED = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """One occasion's share of a test. ``columns`` lists the names that each column pools."""

    test: str
    occasion: str
    rows: tuple[str, str]
    columns: tuple[tuple[str, ...], ...]
    observed: Ints
    expected: Floats
    statistic: float
    df: int
    method: Method
    animals: str = ""

    @property
    def p_value(self) -> float:
        return chi_squared_test(self.test, self.statistic, self.df).p_value

    @property
    def signed(self) -> float:
        """For two columns, the statistic's root: positive if the first cell is over-full."""
        if self.df == 0 or len(self.columns) != 2:
            return math.nan
        excess = self.observed[0, 0] - self.expected[0, 0]
        return float(np.sign(excess)) * math.sqrt(self.statistic)

    @property
    def pooled(self) -> bool:
        return any(len(names) > 1 for names in self.columns)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "p_value": self.p_value, "signed": self.signed, "pooled": self.pooled}


def contingency(
    test: str,
    occasion: str,
    rows: tuple[str, str],
    columns: Sequence[str],
    counts: Ints,
    animals: str = "",
) -> Table:
    """Pool sparse columns, then test whether the two rows have the same distribution."""
    observed, names = _pooled(counts, columns)
    expected = _expected(observed)
    method: Method
    if not expected.all():  # pooling has left two columns, so an empty margin leaves no freedom
        method, statistic = "none", 0.0
    elif expected.min() < LEAST_EXPECTED:
        method, statistic = "Fisher", _fisher_as_chi_squared(observed)
    else:
        method, statistic = "chi-squared", float(((observed - expected) ** 2 / expected).sum())
    return Table(
        test=test,
        occasion=occasion,
        rows=rows,
        columns=names,
        observed=observed,
        expected=expected,
        statistic=statistic,
        df=0 if method == "none" else len(names) - 1,
        method=method,
        animals=animals,
    )


def chi_squared_test(name: str, statistic: float, df: int) -> HypothesisTest:
    if df <= 0:
        return not_applicable(name)
    return HypothesisTest(
        test=name, statistic=statistic, df=df, p_value=float(chdtrc(df, statistic))
    )


def not_applicable(name: str) -> HypothesisTest:
    return HypothesisTest(test=name, statistic=0.0, df=0, p_value=math.nan)


def summed(name: str, parts: Iterable[Table | HypothesisTest]) -> HypothesisTest:
    """The sum of independent chi-squared statistics."""
    every = list(parts)
    df = sum(int(part.df or 0) for part in every)
    return chi_squared_test(name, math.fsum(part.statistic for part in every), df)


def _expected(observed: Ints) -> Floats:
    totals = observed.sum(axis=0, dtype=np.float64)
    return observed.sum(axis=1)[:, None] * totals / max(totals.sum(), 1)


def _pooled(counts: Ints, columns: Sequence[str]) -> tuple[Ints, tuple[tuple[str, ...], ...]]:
    """Merge the last two columns while any cell is sparse, then work from the thinner end."""
    totals: list[int] = counts.sum(axis=0).tolist()
    smaller_row, everyone = int(counts.sum(axis=1).min()), max(sum(totals), 1)
    members = [[column] for column in range(len(totals))]
    while len(totals) > 2 and smaller_row * min(totals) < LEAST_EXPECTED * everyone:
        totals[-2:] = [totals[-2] + totals[-1]]
        members[-2:] = [sorted(members[-2] + members[-1])]
        if totals[0] < totals[-1]:
            totals.reverse()
            members.reverse()
    members.sort()
    observed = np.add.reduceat(counts, [run[0] for run in members], axis=1)
    return observed, tuple(tuple(columns[column] for column in run) for run in members)


def _fisher_as_chi_squared(observed: Ints) -> float:
    """The chi-squared value, on 1 df, that has the p-value of Fisher's two-sided exact test.

    It is worked in logs, so that a tiny p-value stays finite, and without scipy's ``fisher_exact``,
    which would take most of a study's time.
    """
    (a, b), (c, d) = observed.tolist()
    shift = np.arange(-min(a, d), min(b, c) + 1)
    log_weights = -gammaln(1 + np.array([a + shift, b - shift, c - shift, d + shift])).sum(axis=0)
    as_rare = log_weights <= log_weights[min(a, d)] + 1e-7
    if as_rare.all():
        return 0.0
    log_p = np.logaddexp.reduce(log_weights[as_rare]) - np.logaddexp.reduce(log_weights)
    return float(ndtri_exp(log_p - math.log(2)) ** 2)
