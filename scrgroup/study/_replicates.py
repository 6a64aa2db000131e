"""The work of a study: simulate and fit a run of replicates, and keep what they gave."""

import math
import threading
import time
import warnings
from collections.abc import Iterator

import scrgroup
from scrgroup.core._analysis import Estimator
from scrgroup.core._data import Simulation
from scrgroup.core._errors import FitError, InputError, KernelError, ScrgroupWarning
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._scenario import Cell
from scrgroup.study._outcomes import (
    ESTIMATE,
    STATISTIC,
    TEST,
    ByEstimator,
    Failure,
    Outcomes,
    Series,
)

SIMULATION_FAILED = "simulation failed"
_DRAWING_SECONDS = 0.01
# Warning filters belong to the whole process, and a plugin need not be safe under threads.
_ONE_AT_A_TIME = threading.Lock()


def run_replicates(cell: Cell, replicates: range, version: str) -> tuple[ByEstimator, float]:
    """Their outcomes, and the seconds that they took."""
    if version != scrgroup.__version__:
        raise InputError(f"a worker has scrgroup {scrgroup.__version__}, and this is {version}")
    estimators = cell.scenario.estimators
    outcomes = {estimator.label: Outcomes(len(replicates)) for estimator in estimators}
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        started = time.perf_counter()
        for row, simulation in _simulations(cell, replicates):
            for estimator, results in zip(estimators, outcomes.values(), strict=True):
                if isinstance(simulation, Failure):
                    results.failures[row] = simulation
                    continue
                try:
                    fit = _fit(cell, estimator, simulation, replicates[row])
                    _record(results, row, cell, simulation, fit)
                except Exception as error:  # a plugin's fault costs its replicate, not the study
                    results.failures[row] = _failure(error)
        return outcomes, time.perf_counter() - started


def _simulations(cell: Cell, replicates: range) -> Iterator[tuple[int, Simulation | Failure]]:
    """Small ones are drawn several at a time, which keeps their code in the processor's cache."""
    waiting: list[tuple[int, Simulation | Failure]] = []
    for row, replicate in enumerate(replicates):
        if not waiting:
            deadline = time.perf_counter() + _DRAWING_SECONDS
        try:
            waiting.append((row, cell.scenario.draw(cell.generator(replicate))))
        except Exception as error:
            waiting.append((row, _failure(error, f"{SIMULATION_FAILED}: ")))
        if time.perf_counter() > deadline:
            yield from waiting
            waiting = []
    yield from waiting


def _fit(cell: Cell, estimator: Estimator, simulation: Simulation, replicate: int) -> Fit:
    for stage, fit in enumerate(cell.analyse(simulation.data, estimator, replicate)):
        if stage == 0 and fit.status == "unconverged":
            raise FitError("did not converge", "")
        # Every metric must rest on the same replicates, so one lost interval loses the replicate.
        if stage == 0 and fit.status == "boundary" and any(map(_lacks_interval, fit.estimates)):
            raise FitError("an estimate on a boundary has no interval", "")
    return fit


def _lacks_interval(row: Estimate) -> bool:
    """A figure that is only ever a point estimate has no link."""
    return math.isnan(row.lower) and row.link != "identity"


def _record(outcomes: Outcomes, row: int, cell: Cell, simulation: Simulation, fit: Fit) -> None:
    # Read it all first, so that a faulty Fit leaves no part of itself behind.
    reported = [(s, tuple(map(float, values))) for s, values in _series(fit, cell, simulation)]
    for series, values in reported:
        if not math.isnan(values[0]):
            outcomes.rows(series)[row, : len(values)] = values
    if fit.status == "boundary":
        outcomes.on_boundary.add(row)


def _series(
    fit: Fit, cell: Cell, simulation: Simulation
) -> Iterator[tuple[Series, tuple[float, ...]]]:
    for e in fit.estimates:
        label = e.label
        truth = math.nan if label in cell.scenario._without_effect else simulation.truth.get(label)
        if truth is None:
            truth = cell.true_value(label, e)
        yield Series(ESTIMATE, e.correction, label), (e.estimate, e.se, e.lower, e.upper, truth)
    for statistic in fit.statistics:
        yield Series(STATISTIC, statistic.correction, statistic.name), (statistic.value,)
    for test in (test for test in fit.tests if not math.isnan(test.p_value)):
        name = test.test if test.stratum == "all" else f"{test.test} [{test.stratum}]"
        yield Series(TEST, "none", name), (test.statistic, *[math.nan] * 4, test.p_value)


def _failure(error: Exception, stage: str = "") -> Failure:
    if isinstance(error, KernelError):
        raise error
    if isinstance(error, FitError):
        return Failure(stage + error.reason, is_error=False)
    line = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    return Failure(stage + "".join(filter(str.isprintable, line)), is_error=True)
