"""The likelihood of CJS, recovery and known-fate models, which condition on first release."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cjs._basics import Bools, Floats, Ints, Link
from cjs._data import Histories
from cjs.models._kernels import FAILURE, NOTHING, SUCCESS, accumulate, pool, rescale, tabulate
from cjs.models._parameter import UNUSED, Parameter
from cjs.models._specification import Specification
from scrgroup import InputError
from scrgroup.inference import Evaluation

_MOST_EXAMPLES = 2000
_BATCH = 128
_SCORES_AT_ONCE = 10_000
# Each row's log-probability, and the gradients and Hessians of units.
Sums = tuple[Floats, Floats, Floats]
_NO_UNITS = np.zeros(0, dtype=np.int64)


class Quantity(NamedTuple):
    """Something to report: its value on the link scale, above ``floor``, and that value's gradient.

    A ``linear`` one has the same gradient everywhere.
    """

    parameter: str
    at: dict[str, Any]
    value: float
    gradient: Floats
    link: Link = "logit"
    floor: float = 0.0
    fixed: float = math.nan
    linear: bool = True
    confounded: bool = False


class Likelihood:
    """Coefficients are those of each parameter in turn, centred and scaled."""

    def __init__(self, data: Histories, model: Specification) -> None:
        self.data, self.model = data, model
        self._outcomes, self._tails = _outcomes(data, model.classes)
        self.parameters = {parameter.name: parameter for parameter in self._parameters()}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            self.slices[name] = slice(self.size, self.size + parameter.size)
            self.size += parameter.size
        self.size += self._further_coefficients()
        self.to_original = np.eye(self.size)
        self._assemble()

    def _parameters(self) -> Iterator[Parameter]:
        data, survival, rules = self.data, self.model.formulas[0], self.model.fixed
        steps, shift = len(data.intervals), int(data.kind == "live")
        for formula in self.model.formulas:
            if formula.parameter == "pi":
                everyone = np.ones((1, len(data.seen), 1), dtype=np.bool_)
                share = Parameter(data, formula, rules, range(1), everyone)
                if any(v.follows == "occasion" for v in share.cells.variables.values()):
                    raise InputError(f"{formula}: an animal's class does not change with time")
                yield share
            elif formula is survival:
                yield Parameter(data, formula, rules, range(steps), self._used(0), data.intervals)
            else:
                used = self._used(1) & data.surveyed[:, shift:]
                yield Parameter(data, formula, rules, range(shift, steps + shift), used)

    def _further_coefficients(self) -> int:
        return 0

    def _used(self, part: int) -> Bools:
        in_tail = np.arange(len(self.data.intervals)) >= self._tails[:, None]
        return (self._outcomes[:, :, part] != NOTHING) | in_tail

    def _assemble(self) -> None:
        """One table for all parameters' kinds of cell. Kind 0 is a probability fixed at zero."""
        every = self.parameters.values()
        size = 1 + sum(parameter.cells.size for parameter in every)
        shape = (size, max(p.basis.columns.shape[1] if p.basis else 1 for p in every))
        self._columns, self._values = np.zeros(shape, dtype=np.int16), np.zeros(shape)
        self._fixed, self._lengths = np.zeros(size), np.ones(size)
        self._kinds = np.zeros(self._outcomes.shape, dtype=np.int32)
        steps, offset = self._kinds.shape[-1], 1
        for part, (name, parameter) in enumerate(self.parameters.items()):
            cells, basis, own = parameter.cells, parameter.basis, self.slices[name]
            block = slice(offset, offset + cells.size)
            if basis:
                places = (offset + cells.free, slice(basis.columns.shape[1]))
                self._columns[places], self._values[places] = (
                    basis.columns + own.start,
                    basis.values,
                )
                self.to_original[own, own] = basis.to_original
            self._fixed[block], self._lengths[block] = cells.fixed, cells.lengths
            if part < self._kinds.shape[2]:
                index = cells.index[..., -steps:]
                self._kinds[:, :, part] = np.where(index == UNUSED, 0, index + offset)
            offset = block.stop
        self._rows = (self._kinds, self._outcomes, self._tails, self.data.counts)
        counts = np.zeros(len(self._tails), dtype=np.int64)
        pool(*self._rows, np.full(2 * len(counts) + 1, -1), counts)
        self._pooled = (*self._rows[:3], counts)
        self._terms = np.empty((offset, 2, 4))
        self._work = np.empty((6, max(self.size, steps, _BATCH)))
        self._tabulated_at: Any = None
        # With nothing to estimate the kernels still need somewhere to add their zeros.
        self._to_original = self.to_original if self.size else np.zeros((1, 0))

    @property
    def names(self) -> list[str]:
        bases = (parameter.basis for parameter in self.parameters.values())
        return [name for basis in bases if basis for name in basis.names]

    @property
    def sample_size(self) -> int:
        """As MARK counts it for AICc: releases, or for known fates the intervals watched."""
        data = self.data
        if data.kind != "live":
            return data.encounters
        return data.encounters - int(data.counts @ (data.lost | data.seen[:, -1]))

    @property
    def cost(self) -> int:
        """Roughly, the arithmetic in one evaluation."""
        return self.data.seen.size * self.size

    def start(self) -> Floats:
        """Crude rates, from the outcomes that are known."""
        data, point, counts = self.data, np.zeros(self.size), self.data.counts
        vanished = int(counts @ (self._tails < len(data.intervals)))
        if data.kind == "live":
            # A last capture is certain, and some of those never seen again were only missed.
            lived, certain = (
                int(counts @ (data.last - data.first)),
                int(counts @ (data.last > data.first)),
            )
            met = data.encounters - data.size - certain
            missed = lived - met - certain
            rates = (
                (lived + 1 + vanished / 4) / (lived + vanished + 2),
                (met + 1) / (met + missed + 2),
            )
        else:
            lived, died = (
                int(counts @ (self._outcomes[0, :, 0] == SUCCESS).sum(axis=1)),
                int(counts @ data.dead.sum(axis=1)),
            )
            met = died
            rates = (lived + 1) / (lived + died + 2), (met + 1) / (met + vanished + 2)
        powers = (len(data.intervals) / data.intervals.sum(), 1)
        for own, rate, power in zip(self.slices.values(), rates, powers, strict=False):
            if own.stop > own.start:
                chance = min(max(rate**power, 1e-9), 1 - 1e-9)
                point[own.start] = math.log(chance / (1 - chance))
        return point

    def log_probabilities(self, theta: Floats) -> Floats:
        """Of each history, given its first release and any loss on capture."""
        return self._run(theta, self._rows, _NO_UNITS, 1, 1)[0]

    def evaluate(self, theta: Floats) -> Evaluation:
        logs, gradients, hessians = self._run(theta, self._pooled, _NO_UNITS, 1, 1)
        return Evaluation(float(self._pooled[-1] @ logs), gradients[0], hessians[0])

    def by_unit(self, theta: Floats, units: Ints) -> tuple[Floats, Floats]:
        """The score and observed information of each unit, given each row's unit from 0."""
        _, gradients, hessians = self._sums(theta, units, units.max() + 1, units.max() + 1)
        return gradients, -hessians

    def scores(self, theta: Floats) -> Floats:
        """Each row's score."""
        return self._sums(theta, np.arange(len(self._tails)), len(self._tails), 1)[1]

    def possible_scores(self, theta: Floats) -> Iterator[Floats]:
        """Those of the histories, and of each cut short by an encounter in each interval."""
        distinct = np.flatnonzero((self._pooled[-1] > 0) | (self.data.counts == 0))
        step = np.arange(len(self.data.intervals))
        for start in range(0, len(distinct), _SCORES_AT_ONCE):
            part = distinct[start : start + _SCORES_AT_ONCE]
            kinds, lives = (np.ascontiguousarray(own[:, part]) for own in self._rows[:2])
            rows, size = (kinds, lives, self._tails[part], self.data.counts[part]), len(lives[0])
            yield self._run(theta, rows, np.arange(size), size, 1)[1]
        some = distinct[:: max(1, len(distinct) // _MOST_EXAMPLES)]
        kinds, lives = (
            np.ascontiguousarray(self._kinds[:, some]),
            np.array(self._outcomes[:, some], order="C"),
        )
        unseen, live = step >= self._tails[some, None], self.data.kind == "live"
        lives[:, :, 0][:, unseen], lives[:, :, 1][:, unseen] = SUCCESS, FAILURE if live else NOTHING
        ending = {"live": (SUCCESS, SUCCESS), "recovery": (FAILURE, SUCCESS)}
        # A miss tells survival from capture, and could happen even if it never did. With trap
        # dependence it leads to a cell that these animals lack, so the capture after it is left
        # out. That is only for perfect data: an animal that vanished may have been missed for good.
        trap = any(v.casefold() == "trap" for v in self.model.variables)
        perfect = (self._tails == len(step)).all() and (self._outcomes[0, :, 1] != FAILURE).all()
        may_miss = live and (perfect or not trap)
        for t in step[::-1]:
            followed = lives[0, :, 0, t] != NOTHING
            lives[:, :, :2, t + 1 :] = NOTHING
            outcomes = lives.copy()
            outcomes[:, :, :2, t] = ending.get(self.data.kind, (FAILURE, NOTHING))
            variants = [outcomes]
            if may_miss and t:
                variants.append(missed := outcomes.copy())
                missed[:, :, 1, t - 1][outcomes[:, :, 1, t - 1] == SUCCESS] = FAILURE
                if trap:
                    missed[:, :, 1, t] = NOTHING
            for variant in variants:
                rows = (kinds, variant, np.full(len(some), len(step)), self.data.counts[some])
                logs, scores, _ = self._run(theta, rows, np.arange(len(some)), len(some), 1)
                yield scores[followed & np.isfinite(logs)]

    def unshared_variance(self, gradient: Floats, hessian: Floats) -> float:
        """The part of a function's variance that no animal's own score carries."""
        return 0.0

    def _sums(self, theta: Floats, units: Ints, gradients: int, hessians: int) -> Sums:
        return self._run(theta, self._rows, units, gradients, hessians)

    def _run(
        self,
        theta: Floats,
        rows: tuple[Any, Any, Ints, Ints],
        units: Ints,
        gradient_count: int,
        hessian_count: int,
    ) -> Sums:
        scale, table = self._to_original, (self._columns, self._values)
        size = len(scale)
        logs, gradients = np.zeros(len(rows[-1])), np.zeros((gradient_count, size))
        hessians = np.zeros((hessian_count, size, size))
        if not np.array_equal(theta, self._tabulated_at):
            tabulate(scale @ theta, *table, self._fixed, self._lengths, self._work, self._terms)
            self._tabulated_at = theta.copy()
        of_dead = self.data.kind == "recovery"
        accumulate(
            self._terms, *table, *rows, of_dead, units, self._work, logs, gradients, hessians
        )
        rescale(self.to_original, gradients, hessians)
        return logs, gradients[:, : self.size], hessians[:, : self.size, : self.size]

    def quantities(self, theta: Floats) -> list[Quantity]:
        return [q for name in self.parameters for q in self.levels_of(name, theta)]

    def levels_of(
        self, name: str, theta: Floats, measurements: Mapping[str, float] | None = None
    ) -> Iterator[Quantity]:
        for at, design, fixed in self.parameters[name].levels(measurements):
            gradient = np.zeros(self.size)
            gradient[self.slices[name]] = design
            yield Quantity(name, at, float(gradient @ theta), gradient, fixed=fixed)


def _outcomes(data: Histories, classes: int) -> tuple[Any, Ints]:
    """What is known of each row in each interval, and the interval at which its tail starts."""
    rows, steps = len(data.seen), len(data.intervals)
    outcomes = np.full((classes, rows, 1 + classes, steps), NOTHING, dtype=np.int8)
    fates, meetings, step = outcomes[0, :, 0], outcomes[0, :, 1], np.arange(steps)
    if data.kind == "known-fate":
        fates[data.seen] = SUCCESS
        tails = np.full(rows, steps)
    elif data.kind == "recovery":
        found = data.dead.any(axis=1)
        fates[(data.first[:, None] <= step) & (step < data.dead.argmax(axis=1)[:, None])] = SUCCESS
        meetings[data.dead] = SUCCESS
        tails = np.where(found | data.lost, steps, data.first)
    else:
        alive = (data.first[:, None] <= step) & (step < data.last[:, None])
        fates[alive] = SUCCESS
        meetings[alive] = FAILURE
        meetings[alive & data.seen[:, 1:]] = SUCCESS
        tails = np.where(data.lost, steps, data.last)
    fates[data.dead[:, :steps]] = FAILURE
    if classes == 2:
        outcomes[1] = outcomes[0]
        outcomes[:, :, 2, 0] = [[SUCCESS], [FAILURE]]
    return outcomes, tails
