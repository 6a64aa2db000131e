"""The work of a study: simulate and fit a run of replicates, and keep what they gave."""

import math
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import scrgroup
from scrgroup.core._analysis import ANSWER, Estimator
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
_ROUND_SECONDS = 0.06
# Warning filters belong to the whole process, and a plugin need not be safe under threads.
_ONE_AT_A_TIME = threading.Lock()


class _Reading(NamedTuple):
    reported: list[tuple[Series, tuple[float, ...]]]
    is_on_boundary: bool


def run_replicates(cell: Cell, replicates: range, version: str) -> tuple[ByEstimator, float]:
    """Their outcomes, and the seconds that they took."""
    if version != scrgroup.__version__:
        raise InputError(f"a worker has scrgroup {scrgroup.__version__}, and this is {version}")
    estimators = cell.scenario.estimators
    outcomes = {estimator.label: Outcomes(len(replicates)) for estimator in estimators}
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        started = time.perf_counter()
        for rows in _rounds(len(replicates)):
            drawn = [(replicates[row], _draw(cell, replicates[row])) for row in rows]
            for estimator, results in zip(estimators, outcomes.values(), strict=True):
                ends = _in_turns([_analyse(cell, estimator, *each) for each in drawn])
                for row, end in zip(rows, ends, strict=True):
                    _record(results, row, end)
        return outcomes, time.perf_counter() - started


def _rounds(count: int) -> Iterator[range]:
    """Quick replicates go through each step together, and slow ones alone.

    A step's code then stays in the processor's cache, which makes a small fit quicker.
    """
    rows = range(0)
    began, size = time.perf_counter(), 1
    while rows := range(rows.stop, min(rows.stop + size, count)):
        yield rows
        seconds, began = time.perf_counter() - began, time.perf_counter()
        size = max(1, min(int(len(rows) * _ROUND_SECONDS / (seconds + 1e-6)), 8 * len(rows)))


def _draw(cell: Cell, replicate: int) -> Simulation | Failure:
    try:
        return cell.scenario.draw(cell.generator(replicate))
    except Exception as error:
        return _failure(error, f"{SIMULATION_FAILED}: ")


def _in_turns(tasks: Sequence[Iterator[_Reading | Failure | None]]) -> list[_Reading | Failure]:
    """What each ends with, after any number of None."""
    steps_by_task = zip(*zip_longest(*tasks), strict=True)
    return [next(step for step in steps if step is not None) for steps in steps_by_task]


def _analyse(
    cell: Cell, estimator: Estimator, replicate: int, simulation: Simulation | Failure
) -> Iterator[_Reading | Failure | None]:
    if isinstance(simulation, Failure):
        yield simulation
        return
    fits: list[Fit] = []
    try:
        for step in cell._in_steps(simulation.data, estimator, replicate):
            if step is not None:
                fits.append(step if fits else _checked(step))
            yield None
        series = _series(fits[-1], cell, simulation)
        reported = [(name, tuple(map(float, values))) for name, values in series]
        yield _Reading(reported, fits[-1].status == "boundary")
    except Exception as error:  # a plugin's fault costs its replicate, not the study
        yield _failure(error)


def _checked(fit: Fit) -> Fit:
    if fit.status == "unconverged":
        raise FitError("did not converge", "")
    # Every metric must rest on the same replicates, so one lost interval loses the replicate.
    if fit.status == "boundary" and any(map(_lacks_interval, fit.estimates)):
        raise FitError("an estimate on a boundary has no interval", "")
    return fit


def _lacks_interval(row: Estimate) -> bool:
    """A figure that is only ever a point estimate has no link."""
    return math.isnan(row.lower) and row.link != "identity"


def _record(outcomes: Outcomes, row: int, end: _Reading | Failure) -> None:
    if isinstance(end, Failure):
        outcomes.failures[row] = end
        return
    for series, values in end.reported:
        if not math.isnan(values[0]):
            outcomes.rows(series)[row, : len(values)] = values
    if end.is_on_boundary:
        outcomes.on_boundary.add(row)


def _series(
    fit: Fit, cell: Cell, simulation: Simulation
) -> Iterator[tuple[Series, tuple[float, ...]]]:
    rows = [(row.correction, row) for row in fit.estimates]
    if any(correction.kind == ANSWER for correction in cell.scenario.corrections):
        rows += [(ANSWER, row) for row in fit.answers]
    for correction, e in rows:
        label = e.label
        truth = math.nan if label in cell.scenario._without_effect else simulation.truth.get(label)
        if truth is None:
            truth = cell.true_value(label, e)
        yield Series(ESTIMATE, correction, label), (e.estimate, e.se, e.lower, e.upper, truth)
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
