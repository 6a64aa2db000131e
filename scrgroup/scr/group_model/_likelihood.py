"""The exact likelihood of labelled groups, which are a Poisson process thinned to those seen.

Its coefficients are the ordinary likelihood's, then an angle whose sine is the cohesion, the root
of the mean size less one and, for the negative binomial, the root of one over its shape. Sines and
squares turn each natural bound into an ordinary point, where a maximum can lie.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.group_model._size_tables import GroupRecords, Hazards, size_tables
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.trials._of_fit import radius
from scrgroup.scr.trials._tables import cells_to_tabulate
from scrgroup.scr.trials._trials import Trials

LARGEST_GROUP = 600
_TAIL = 1e-7
_MOST_KEPT = 30_000_000  # numbers in the hazards that are kept, over all sessions


class Point(NamedTuple):
    """The coefficients by name. Each may be a row of a matrix, to pick out its axis."""

    detection: Floats
    over_space: Floats
    levels: Floats
    angle: Any
    root_excess: Any
    root_dispersion: Any = None

    @classmethod
    def of(cls, coefficients: Floats, ordinary: Solution) -> "Point":
        own = ordinary.likelihood
        return cls(
            coefficients[: own.over_space.start],
            coefficients[own.over_space],
            coefficients[own.split : own.size],
            *coefficients[own.size :],
        )

    @property
    def dispersion(self) -> float:
        return 0.0 if self.root_dispersion is None else self.root_dispersion**2

    @property
    def mean_size(self) -> float:
        return 1 + self.root_excess**2

    @property
    def groupmates(self) -> float:
        """The mean number that an animal has."""
        excess = self.root_excess**2
        return excess + excess * (1 + self.dispersion * excess) / (1 + excess)


def log_size_chances(point: Point, sizes: int) -> Floats:
    """For sizes from 1: 1 + negative binomial, which is 1 + Poisson without dispersion."""
    mean, extra = point.root_excess**2, np.arange(sizes)
    dispersion = max(point.dispersion, 1e-12)
    rising = np.append(0, np.log1p(dispersion * extra[:-1]).cumsum())
    decay = math.log1p(dispersion * mean)
    return rising + xlogy(extra, mean) - gammaln(extra + 1) - (extra + 1 / dispersion) * decay


class Sighted:
    """A session's groups over some cells. It keeps its tables, as most steps leave them alone."""

    def __init__(
        self, ordinary: Solution, index: int, groups: Ints, cells: Cells, reach: float
    ) -> None:
        model = ordinary.model
        session, classes = model.data.sessions[index], model.observation.sessions[index]
        self.level, self.binary = (
            ordinary.likelihood.levels[index],
            model.observation.detector.binary,
        )
        self.cells = cells_to_tabulate(cells, session.detectors, model.curve)
        self.seen = np.bincount(groups)
        self.trials: Trials | None = None
        self.classes = np.zeros(0, np.int64)
        if session.detectors.ever_on.any():
            within = radius(session, self.cells, reach, groups)
            self.trials = Trials(session.detectors, self.cells.tiles, within, model=classes)
            self.records = GroupRecords.of(session, groups, self.trials)
            self.classes = np.unique(self.trials.classes)
        self._room = _MOST_KEPT // len(model.data.sessions)
        self._hazards: dict[bytes, Hazards] = {}
        self._tables: dict[tuple[Any, ...], tuple[Floats, Floats]] = {}

    def forget(self) -> None:
        self._hazards.clear()
        self._tables.clear()

    def tables(self, point: Point, detection: Detection, sizes: int) -> tuple[Floats, Floats]:
        """As ``size_tables``, with the ways to choose the members that were seen."""
        if self.trials is None or not self.trials.squares.size:
            return np.full((len(self.seen), sizes), -math.inf), np.zeros(sizes)
        # By this session's own curves, which a step for another session does not move.
        curves = np.array(detection.of(self.classes).values).tobytes()
        if (key := (curves, point.angle, *point.over_space)) not in self._tables:
            log_chances, areas = size_tables(
                self._hazards_of(self.trials, curves, detection, sizes),
                self.records,
                self.binary,
                abs(math.sin(point.angle)),
                sizes,
                np.minimum(point.over_space @ self.trials.tiles.covariates, 300),
            )
            whole = np.arange(1, sizes + 1)
            ways = gammaln(whole + 1) - gammaln(np.maximum(whole - self.seen[:, None] + 1, 0))
            self._tables[key] = log_chances + ways, areas
        return self._tables[key]

    def _hazards_of(self, trials: Trials, key: bytes, detection: Detection, sizes: int) -> Hazards:
        """Those used longest ago make room."""
        hazards = self._hazards.pop(key, None) or Hazards(trials, trials.hazards(detection))
        each = trials.squares.size + 3 * sizes * trials.tiles.x.size
        while self._hazards and len(self._hazards) * each > self._room:
            del self._hazards[next(iter(self._hazards))]
        self._hazards[key] = hazards
        return hazards

    def log_group_level(self, point: Point) -> float:
        """The part of the groups' log density that does not vary over space."""
        return float(self.level @ point.levels) - math.log(point.mean_size)


class GroupLikelihood:
    """``ordinary`` lends its model and its order of coefficients, but none of its values."""

    def __init__(
        self, ordinary: Solution, groups: Sequence[Ints], cells: Sequence[Cells], reach: float
    ) -> None:
        self.ordinary, self.groups, self.reach = ordinary, groups, reach
        self.sessions = [
            Sighted(ordinary, index, part, own, reach)
            for index, (part, own) in enumerate(zip(groups, cells, strict=True))
        ]
        self.most_seen = max(int(s.seen.max(initial=1)) for s in self.sessions)
        self.sizes = 0

    def prepare(self, coefficients: Floats) -> bool:
        """Choose the sizes to sum over near a point. False if they would be too many."""
        point = Point.of(coefficients, self.ordinary)
        left = 1 - np.exp(log_size_chances(point, LARGEST_GROUP)).cumsum()
        if not left[-1] < 1e-4 or np.abs(point.detection).max() > 40:
            return False
        usual = int((left > _TAIL).sum()) + 1
        # A group of which many were seen may be larger than any that the distribution expects.
        self.sizes = max(usual, self.most_seen + min(usual, 4 + usual // 2))
        for session in self.sessions:
            session.forget()
        return True

    def __call__(self, coefficients: Floats) -> float:
        point = Point.of(coefficients, self.ordinary)
        detection = self.ordinary.model.observation.detection(coefficients)
        log_sizes, total = log_size_chances(point, self.sizes), 0.0
        for session in self.sessions:
            log_chances, areas = session.tables(point, detection, self.sizes)
            terms, log_groups = log_chances + log_sizes, session.log_group_level(point)
            top = terms.max(axis=1)
            if not np.isfinite(top).all():
                return -math.inf
            total += (top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) + log_groups).sum()
            total -= math.exp(min(log_groups, 300)) * (np.exp(log_sizes) @ areas)
        return float(total)
