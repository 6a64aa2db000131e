"""Observed against expected numbers of each history, without ever listing those not observed."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs._data import Histories
from cjs.models._solve import Solution, solve
from cjs.models._variables import distinct_rows, variable
from scrgroup import FitError, InputError

Cells: TypeAlias = Literal["observed", "possible"]
_ENOUGH = 5.0  # animals expected for each history


class Comparison(NamedTuple):
    """For each history that occurred. ``constraints`` are the cohorts and the parameters."""

    observed: Floats
    expected: Floats
    possible: float
    constraints: int
    sparse: bool

    def df(self, cells: Cells) -> float:
        count = len(self.observed) if cells == "observed" else self.possible
        if count <= self.constraints:
            raise FitError(
                "no degrees of freedom for c-hat",
                f"the {count:g} {cells} histories leave no degrees of freedom for a c-hat",
            )
        return count - self.constraints

    @property
    def deviance(self) -> float:
        return max(2 * float(self.observed @ np.log(self.observed / self.expected)), 0.0)

    @property
    def pearson(self) -> float:
        """Over all histories: each that did not occur adds its expected number."""
        return max(float(self.observed @ (self.observed / self.expected - 1)), 0.0)

    @property
    def fletcher_divisor(self) -> float:
        return float((self.observed / self.expected).sum()) / self.possible


def conditional(solution: Solution) -> Solution:
    """Only recaptures can show lack of fit, so a Jolly-Seber model is judged by its CJS part."""
    data, model = solution.likelihood.data, solution.likelihood.model
    if model.type != "popan":
        return solution
    at_start = ("time", data.occasions[0])
    rules = [
        r
        for r in model.fixed
        if r.parameter == "phi" or (r.parameter == "p" and at_start not in r.where)
    ]
    return solve(data, replace(model, type="cjs", formulas=model.formulas[:2], fixed=tuple(rules)))


def usual_cells(solution: Solution) -> Cells:
    """With known fates, an interval without a death is a result and not an empty cell."""
    return "possible" if solution.likelihood.data.kind == "known-fate" else "observed"


def classes_of(solution: Solution) -> Ints:
    """Animals of one class share a stratum, and every covariate of the model."""
    likelihood, data = solution.likelihood, solution.likelihood.data
    if measured := [name for p in likelihood.parameters.values() for name in p.means]:
        raise InputError(
            f"with the measurement {measured[0]} no two animals are alike, so this c-hat has no "
            "meaning. Take it from the model without that, and give it with --chat"
        )
    every, formula = range(data.seen.shape[1]), likelihood.model.formulas[0]
    found = [variable(data, name, every, formula) for name in data.strata]
    found += [v for p in likelihood.parameters.values() for v in p.cells.variables.values()]
    codes = [column for v in found if v.follows == "animal" for column in v.codes.T]
    return distinct_rows(codes, len(data.seen))[1]


def cohorts_of(data: Histories, classes: Ints) -> Ints:
    return distinct_rows([classes, data.first, *_words(data.surveyed)], len(classes))[1]


def loss_rates(data: Histories, classes: Ints) -> Floats:
    """The share of recaptured animals that were not released, for each row's class and occasion."""
    occasion = np.arange(data.seen.shape[1])
    recaptured = data.seen & (data.first[:, None] < occasion) & (occasion < occasion[-1])
    removed = recaptured & data.lost[:, None] & (data.last[:, None] == occasion)
    totals = np.zeros((2, classes.max() + 1, len(occasion)))
    for total, marks in zip(totals, (removed, recaptured), strict=True):
        np.add.at(total, classes, marks * data.counts[:, None])
    return (totals[0] / np.maximum(totals[1], 1))[classes]


@lru_cache(maxsize=1)
def compare_histories(solution: Solution) -> Comparison:
    """Losses on capture get a free rate for each class and occasion, so they cannot misfit."""
    data, classes = solution.likelihood.data, classes_of(solution)
    if data.kind == "known-fate":
        return _by_interval(solution, classes)
    logs = solution.likelihood.log_probabilities(solution.maximum.point)
    occasion, cohorts = np.arange(data.seen.shape[1]), cohorts_of(data, classes)
    removed, rates = data.lost & (data.last < len(data.intervals)), np.zeros(data.seen.shape)
    if removed.any():
        rates, ends = loss_rates(data, classes), removed[:, None] & (occasion == data.last[:, None])
        again = data.seen & (occasion > data.first[:, None])
        logs += np.log(np.where(again, np.where(ends, rates, 1 - rates), 1)).sum(axis=1)
    free_rates = int((rates * (1 - rates) > 0)[np.unique(classes, return_index=True)[1]].sum())
    possible = np.full(cohorts.max() + 1, np.inf)
    np.minimum.at(possible, cohorts, _possible_histories(solution, rates))
    rows = np.flatnonzero(~(removed & (data.last == data.first)))
    keys = [cohorts, removed.astype(np.int64), *_words(data.seen), *_words(data.dead)]
    example, history = distinct_rows([key[rows] for key in keys], len(rows))
    released = np.bincount(cohorts[rows], data.counts[rows])
    return Comparison(
        np.bincount(history, data.counts[rows]).astype(np.float64),
        (released[cohorts[rows[example]]] * np.exp(logs[rows[example]])).clip(1e-300),
        total := float(possible[np.flatnonzero(released)].sum()),
        len(np.flatnonzero(released)) + solution.rank + free_rates,
        sparse=released.sum() < _ENOUGH * total,
    )


def _possible_histories(solution: Solution, losses: Floats) -> Floats:
    """For each row's cohort. A miss ends a history where p is fixed at 1, as a loss does."""
    data, (_, detection, *_) = solution.likelihood.data, solution.likelihood.parameters.values()
    steps = len(data.intervals)
    fixed = np.append(detection.cells.fixed, np.nan)[detection.cells.index[0]]
    chances = data.surveyed[:, -steps:] & (np.arange(steps) >= data.first[:, None]) & (fixed != 0)
    if data.kind == "recovery":
        return 1.0 + chances.sum(axis=1)
    certain, losses = chances & (fixed == 1), losses[:, 1:]
    going = np.cumprod(1.0 * ~certain + (chances & (losses < 1)), axis=1)
    before = np.pad(going[:, :-1], ((0, 0), (1, 0)), constant_values=1)
    return going[:, -1] + (before * (1.0 * certain + (chances & (losses > 0)))).sum(axis=1)


def _by_interval(solution: Solution, classes: Ints) -> Comparison:
    """Known fates are binomial in each interval, among the animals that share a survival."""
    data, survival = solution.likelihood.data, solution.likelihood.parameters["S"]
    row, interval = np.nonzero(data.seen)
    chance = survival.probabilities(data, data.seen[None], solution.maximum.point)[0, row, interval]
    kinds = survival.cells.index[0, row, interval].astype(np.int64)
    example, trial = distinct_rows([classes[row], interval, kinds], len(row))
    watched = np.bincount(trial, data.counts[row])
    died = np.bincount(trial, data.counts[row] * data.dead[row, interval])
    observed = np.append(watched - died, died)
    expected = np.append(watched * chance[example], watched * (1 - chance[example]))
    met = observed > 0
    sparse = bool(np.median(expected.reshape(2, -1).min(axis=0)) < _ENOUGH)
    return Comparison(
        observed[met], expected[met], len(observed), len(watched) + solution.rank, sparse
    )


def collapsed(data: Histories, cohorts: Ints) -> Histories:
    """One row for each history of each cohort, for data whose counts are all 1."""
    keys = [cohorts, data.lost.astype(np.int64), *_words(data.seen), *_words(data.dead)]
    example, history = distinct_rows(keys, len(cohorts))
    return replace(data.subset(example), counts=np.bincount(history))


def _words(marks: Bools) -> list[Ints]:
    """Rows of marks as a few columns of integers."""
    packed = np.packbits(marks, axis=1)
    return list(packed.T.astype(np.int64))
