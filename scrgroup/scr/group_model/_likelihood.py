"""The exact likelihood of labelled groups, which are a Poisson process thinned to those seen.

Its coefficients are the curve's parameters on their links, an angle whose sine is the cohesion,
log D, the root of the mean size less one and, for the negative binomial, the root of one over its
shape. Sines and squares turn each natural bound into an ordinary point, where a maximum can lie.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import to_link
from scrgroup.inference._optimise import Evaluation, Maximum, maximise
from scrgroup.scr._habitat_fit import divided
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.group_model._size_tables import GroupRecords, Hazards, size_tables
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._solve import merged_cells, resolving_spacing
from scrgroup.scr.observation._curves import Curve
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DetectorKind
from scrgroup.scr.trials._of_fit import radius
from scrgroup.scr.trials._tables import cells_to_tabulate
from scrgroup.scr.trials._trials import Trials

LARGEST_GROUP = 600
_TAIL = 1e-7


class Point(NamedTuple):
    """The coefficients by name. Each may be a row of a matrix, to pick out its axis."""

    detection: Floats
    angle: Any
    log_density: Any
    root_excess: Any
    root_dispersion: Any = None

    @classmethod
    def of(cls, coefficients: Floats, curve: Curve) -> "Point":
        size = len(curve.parameters)
        return cls(coefficients[:size], *coefficients[size:])

    @property
    def dispersion(self) -> float:
        return 0.0 if self.root_dispersion is None else self.root_dispersion**2


class Sighted(NamedTuple):
    trials: Trials
    records: GroupRecords


def log_size_chances(point: Point, sizes: int) -> Floats:
    """For sizes from 1: 1 + negative binomial, which is 1 + Poisson without dispersion."""
    mean, extra = point.root_excess**2, np.arange(sizes)
    dispersion = max(point.dispersion, 1e-12)
    rising = np.append(0, np.log1p(dispersion * extra[:-1]).cumsum())
    decay = math.log1p(dispersion * mean)
    return rising + xlogy(extra, mean) - gammaln(extra + 1) - (extra + 1 / dispersion) * decay


class GroupLikelihood:
    def __init__(self, sessions: Sequence[Sighted], curve: Curve, detector: DetectorKind) -> None:
        self.sessions, self.curve, self.binary = sessions, curve, detector.binary
        self.most_seen = max(int(s.records.seen.max(initial=1)) for s in sessions)
        self._sizes = 0
        self._hazards: dict[tuple[float, ...], list[Hazards]] = {}
        self._tables: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def prepare(self, coefficients: Floats) -> bool:
        """Choose the sizes to sum over near a point. False if they would be too many."""
        point = Point.of(coefficients, self.curve)
        left = 1 - np.exp(log_size_chances(point, LARGEST_GROUP)).cumsum()
        if not left[-1] < 1e-4 or np.abs(point.detection).max() > 40:
            return False
        usual = int((left > _TAIL).sum()) + 1
        # A group of which many were seen may be larger than any that the distribution expects.
        self._sizes = max(usual, self.most_seen + min(usual, 4 + usual // 2))
        self._hazards.clear()
        self._tables.clear()
        return True

    def __call__(self, coefficients: Floats) -> float:
        point = Point.of(coefficients, self.curve)
        log_chances, seen = self._tables_at(point)
        log_sizes = log_size_chances(point, self._sizes)
        log_groups = point.log_density - math.log1p(point.root_excess**2)
        terms = log_chances + log_sizes
        top = terms.max(axis=1)
        if not np.isfinite(top).all():
            return -math.inf
        total = (top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) + log_groups).sum()
        return float(total - math.exp(min(log_groups, 300)) * (np.exp(log_sizes) @ seen))

    def _tables_at(self, point: Point) -> tuple[Floats, Floats]:
        """Kept, since a step in density or group size leaves them as they are."""
        detection, key = tuple(point.detection), (*point.detection, point.angle)
        if detection not in self._hazards:
            values = Detection.from_links(self.curve, detection)
            self._hazards[detection] = [
                Hazards(s.trials, s.trials.hazards(values)) for s in self.sessions
            ]
        if key not in self._tables:
            cohesion, sizes = abs(math.sin(point.angle)), np.arange(1, self._sizes + 1)
            parts = [
                size_tables(hazards, session.records, self.binary, cohesion, self._sizes)
                for hazards, session in zip(self._hazards[detection], self.sessions, strict=True)
            ]
            seen = np.concatenate([session.records.seen for session in self.sessions])[:, None]
            ways = gammaln(sizes + 1) - gammaln(np.maximum(sizes - seen + 1, 0))
            self._tables[key] = (
                np.concatenate([p[0] for p in parts]) + ways,
                np.sum([p[1] for p in parts], axis=0),
            )
        return self._tables[key]


_MOST_DIVISIONS = 4


def _start(ordinary: SpatialFit, groups: list[Ints], dispersed: bool) -> Floats:
    """Cohesion from how often a member's detection is matched by its groupmates'."""
    matched = possible = 0.0
    for session, group in zip(ordinary.data.sessions, groups, strict=True):
        rows = np.unique(session.detections, axis=0)
        rows[:, 0] = group[rows[:, 0]]
        visits, together = np.unique(rows, axis=0, return_counts=True)
        matched += float(together @ (together - 1))
        possible += float(together @ (np.bincount(group)[visits[:, 0]] - 1))
    fitted = ordinary._solution.detection.of(0)
    intercept = fitted.height if fitted.is_hazard else min(fitted.height, 0.8)
    cohesion = math.sqrt(np.clip(matched / possible - min(intercept, 1) / 2, 0.02, 0.97))
    animals, seen_groups = sum(map(len, groups)), sum(len(np.unique(part)) for part in groups)
    excess = (animals / seen_groups - 1) * (1.6 - 0.5 * cohesion**2)
    density = math.log(ordinary.estimate("D").estimate / ordinary._options.units.area)
    detection = map(to_link, (intercept, *fitted.values[1:]), fitted.curve.links)
    start = [*detection, math.asin(cohesion), density, excess**0.5]
    return np.array([*start, 0.3] if dispersed else start)


def search(
    ordinary: SpatialFit, groups: list[Ints], *, dispersed: bool
) -> tuple[Maximum, list[str]]:
    """A group's centre is known far better than one animal's, so it can need finer cells.

    Also gives a warning, if even those were too coarse.
    """
    start = _start(ordinary, groups, dispersed)
    model = ordinary._solution.model
    first = _detection_at(start, model.curve)
    most = max(
        _most_visits(session.detections, part)
        for session, part in zip(model.data.sessions, groups, strict=True)
    )
    spacing = 1.5 * resolving_spacing(first, most)
    fine = [_cells_for(mask, spacing) for mask in ordinary.masks]
    if rough := merged_cells(fine, 2 * max(cells.spacing for cells in fine)):
        trial = _maximise(ordinary, groups, rough, start, 0.05)
        start = trial.point if trial.interior else start
    maximum = _maximise(ordinary, groups, fine, start, 0.01)
    if _reach_at(maximum.point, model.curve) > 1.3 * _reach_at(start, model.curve):
        maximum = _maximise(ordinary, groups, fine, maximum.point, 0.01)
    needed = 1.5 * resolving_spacing(_detection_at(maximum.point, model.curve), most)
    coarse = (
        "The mask is too coarse to resolve the centres of these groups, so the estimates may be "
        f"off. Give a spacing of about {needed:.2g} {ordinary._options.units.length_name}."
    )
    return maximum, [coarse] if max(cells.spacing for cells in fine) > 1.5 * needed else []


def _detection_at(coefficients: Floats, curve: Curve) -> Detection:
    return Detection.from_links(curve, Point.of(coefficients, curve).detection)


def _reach_at(coefficients: Floats, curve: Curve) -> float:
    """How far from each detector the tables must go."""
    return _detection_at(coefficients, curve).horizon(1e-8)


def _most_visits(detections: Ints, groups: Ints) -> int:
    visits = np.unique(np.column_stack([groups[detections[:, 0]], detections[:, 1:]]), axis=0)
    return int(np.bincount(visits[:, 0]).max(initial=1))


def _cells_for(mask: Mask, spacing: float) -> Cells:
    if mask.spacing > 1.25 * spacing:
        return divided(mask, min(math.ceil(mask.spacing / spacing), _MOST_DIVISIONS))._cells
    return (merged_cells([mask._cells], spacing - mask.spacing / 2) or [mask._cells])[0]


def _maximise(
    ordinary: SpatialFit, groups: list[Ints], cells: list[Cells], start: Floats, tolerance: float
) -> Maximum:
    model = ordinary._solution.model
    reach, sessions = _reach_at(start, model.curve), []
    for session, group, part in zip(model.data.sessions, groups, cells, strict=True):
        if not session.detectors.ever_on.any():
            continue
        near = cells_to_tabulate(part, session.detectors, model.curve)
        trials = Trials(session.detectors, near.tiles, radius(session, near, reach, group))
        sessions.append(Sighted(trials, GroupRecords.of(session, group, trials)))
    likelihood = GroupLikelihood(sessions, model.curve, model.observation.detector)

    def objective(point: Floats) -> Evaluation:
        if likelihood.prepare(point):
            return Evaluation.by_differences(likelihood, point)
        return Evaluation(-math.inf, 0 * point, np.zeros((len(point),) * 2))

    return maximise(objective, start, tolerance=tolerance)
