"""The work of a study: simulate and fit a run of replicates, and keep what they gave."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scrgroup.core._analysis import Estimator, corrected
from scrgroup.core._data import Data, Simulation
from scrgroup.core._errors import FitError, ScrgroupWarning
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._scenario import Cell
from scrgroup.core._types import Floats

ESTIMATE, STATISTIC, TEST = "estimate", "statistic", "test"
COLUMNS = ("estimate", "se", "lower", "upper", "truth")
SIMULATION_FAILED = "simulation failed"


class Series(NamedTuple):
    """Something that each fit reports."""

    kind: str
    correction: str
    name: str


@dataclass
class Outcomes:
    """One estimator's results in one cell.

    Each series has a row for each replicate, NaN where it failed: estimate, SE, lower and upper
    limits and true value; or a statistic; or a test's statistic and p-value.
    """

    attempted: int
    values: dict[Series, Floats] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    on_boundary: int = 0
    _first_seen: dict[Series, tuple[int, int]] = field(default_factory=dict)

    @property
    def fitted(self) -> int:
        return self.attempted - len(self.failures)

    @property
    def series(self) -> list[Series]:
        """In the order in which replicates gave them, whichever worker finished first."""
        given = (s for s in self.values if len(self.reported(s)))
        return sorted(given, key=self._first_seen.__getitem__)

    def rows(self, series: Series, seen: tuple[int, int]) -> Floats:
        """``seen`` is a replicate that gave the series, and its place among that one's rows."""
        self._first_seen[series] = min(seen, self._first_seen.get(series, seen))
        if series not in self.values:
            self.values[series] = np.full((self.attempted, len(COLUMNS)), np.nan)
        return self.values[series]

    def reported(self, series: Series) -> Floats:
        """The rows of the replicates that gave this series."""
        return self.values[series][~np.isnan(self.values[series][:, 0])]

    def absorb(self, part: "Outcomes", start: int) -> None:
        for series, rows in part.values.items():
            replicate, place = part._first_seen[series]
            self.rows(series, (start + replicate, place))[start : start + part.attempted] = rows
        self.failures |= {start + index: reason for index, reason in part.failures.items()}
        self.on_boundary += part.on_boundary


def run_replicates(cell: Cell, replicates: range) -> dict[str, Outcomes]:
    estimators = cell.scenario.estimators
    outcomes = {estimator.label: Outcomes(len(replicates)) for estimator in estimators}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        for row, replicate in enumerate(replicates):
            try:
                simulation = cell.scenario.draw(cell.generator(replicate))
            except Exception as error:  # a plugin's fault costs its replicate, not the study
                for results in outcomes.values():
                    results.failures[row] = f"{SIMULATION_FAILED}: {_describe(error)}"
                continue
            for estimator in estimators:
                try:
                    fit = _fit(cell, estimator, simulation.data, replicate)
                    _record(outcomes[estimator.label], row, fit, _series(fit, cell, simulation))
                except Exception as error:
                    outcomes[estimator.label].failures[row] = _describe(error)
    return outcomes


def _fit(cell: Cell, estimator: Estimator, data: Data, replicate: int) -> Fit:
    rng = cell.generator(replicate, stream=1)
    fit = estimator.fit(data, rng)
    if fit.status == "unconverged":
        raise FitError("did not converge", "")
    # Every metric must rest on the same replicates, so one lost interval loses the replicate.
    if fit.status == "boundary" and any(map(_lacks_interval, fit.estimates)):
        raise FitError("an estimate on a boundary has no interval", "")
    return corrected(fit, cell.scenario.corrections_for(estimator), rng)


def _lacks_interval(row: Estimate) -> bool:
    """A figure that is only ever a point estimate has no link."""
    return math.isnan(row.lower) and row.link != "identity"


def _record(
    outcomes: Outcomes, row: int, fit: Fit, reported: Iterable[tuple[Series, tuple[float, ...]]]
) -> None:
    outcomes.on_boundary += fit.status == "boundary"
    for place, (series, values) in enumerate(reported):
        outcomes.rows(series, (row, place))[row, : len(values)] = values


def _series(
    fit: Fit, cell: Cell, simulation: Simulation
) -> Iterable[tuple[Series, tuple[float, ...]]]:
    for e in fit.estimates:
        label = e.label
        if (truth := simulation.truth.get(label)) is None:
            truth = cell.scenario.true_value(e.parameter, e.at)
        figures = (e.estimate, e.se, e.lower, e.upper, math.nan if truth is None else truth)
        yield Series(ESTIMATE, e.correction, label), figures
    for statistic in fit.statistics:
        yield Series(STATISTIC, statistic.correction, statistic.name), (statistic.value,)
    for test in (test for test in fit.tests if not math.isnan(test.p_value)):
        name = test.test if test.stratum == "all" else f"{test.test} [{test.stratum}]"
        yield Series(TEST, "none", name), (test.statistic, test.p_value)


def _describe(error: Exception) -> str:
    if isinstance(error, FitError):
        return error.reason
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]
