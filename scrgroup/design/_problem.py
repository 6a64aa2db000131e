"""What a search for a layout is asked, and the best regular grid to measure it against."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.design._planned_survey import Survey, common_effort
from scrgroup.design._precision import AREA, DENSITY, predict
from scrgroup.design._search import Search, gaps, goal_for
from scrgroup.design._search_kernels import Goal, risk
from scrgroup.scr._data import Detectors
from scrgroup.scr.simulation._allowed_sites import numbered, subset
from scrgroup.scr.simulation._regular_layouts import Pattern

# In simulations of sparse surveys, this multiple ranked layouts much as their RMSE did.
CAUTION = 16.0
_SAFE_GAP = 0.75  # of sigma
_USUAL_SITES, _MOST_SITES = 2000, 20_000


class Sites(NamedTuple):
    names: tuple[str, ...]
    xy: Floats


class Score(NamedTuple):
    """By the full prediction, averaged over sigma and group size."""

    risk: float
    rse: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    survey: Survey
    count: int
    fixed: Sites
    sigmas: Sequence[float]
    aggregations: Sequence[Aggregation]
    site_spacing: float | None
    seed: int

    @property
    def free(self) -> int:
        return self.count - len(self.fixed.xy)

    @property
    def least_gap(self) -> float:
        return (self.site_spacing or self.survey.sigma / 1e6) * (1 - 1e-6)

    @cached_property
    def sites(self) -> Detectors:
        """The candidates, or else a fine lattice, less any too near a fixed or an earlier site."""
        sites = self.survey.scenario._allowed.sites or self._lattice()
        tree, free = KDTree(sites.xy), np.ones(len(sites.xy), np.bool_)
        for place in self.fixed.xy:
            free[tree.query_ball_point(place, self.least_gap)] = False
        for earlier, later in sorted(tree.query_pairs(self.least_gap)):
            free[later] &= ~free[earlier]
        if (usable := int(free.sum())) < self.free:
            raise InputError(f"{self.free:,} detectors cannot stand on {usable:,} free sites")
        return subset(sites, np.flatnonzero(free))

    @cached_property
    def safe_gap(self) -> float:
        """How far apart to keep detectors, unless the user says. It leaves the search some room.

        If a survey's few movements all fall within a bunch of detectors, sigma comes out tiny
        and D huge. No large-sample variance shows that risk.
        """
        if self.site_spacing:
            return 0.0
        # Taking the farthest site each time shows a gap that all the detectors can keep.
        xy = self.sites.xy
        nearest, widest = np.full(len(xy), np.inf), np.inf
        for placed in range(self.count):
            if placed < len(self.fixed.xy):
                place = self.fixed.xy[placed]
            else:
                place, widest = xy[nearest.argmax()], nearest.max()
            nearest = np.minimum(nearest, np.hypot(*(xy - place).T))
        return float(min(_SAFE_GAP * min(self.sigmas), 0.9 * widest))

    def _lattice(self) -> Detectors:
        allowed = self.survey.scenario._allowed
        if allowed.shape is None:
            raise InputError(
                "a buffer follows the detectors, so nothing says where they may go. Give a "
                "polygon as the habitat or as detectors.region, or list detectors.candidates"
            )
        area = allowed.shape.area
        spacing = min(math.sqrt(area / max(_USUAL_SITES, 4 * self.count)), min(self.sigmas) / 2)
        spacing = max(spacing, math.sqrt(area / _MOST_SITES))
        return Pattern(layout="grid", spacing=self.site_spacing or spacing).place(allowed)

    def running(self, xy: Floats) -> Survey:
        effort = np.tile(common_effort(self.survey.layout), (len(xy), 1))
        return self.survey.on(replace(numbered(xy), effort=effort))

    def search_over(self, xy: Floats) -> Search:
        """The fixed sites come first."""
        survey = self.running(np.concatenate([self.fixed.xy, xy]))
        return Search([replace(survey, sigma=sigma) for sigma in self.sigmas])

    @property
    def goal(self) -> Goal:
        return goal_for(self.survey, self.aggregations)

    def score(self, survey: Survey) -> Score:
        return Score(*np.mean([score for _, _, score in self.scores(survey)], axis=0).tolist())

    def scores(self, survey: Survey) -> list[tuple[float, Aggregation, Score]]:
        largest = max(self.aggregations, key=lambda aggregation: aggregation.groupmates)
        scores = []
        for sigma in self.sigmas:
            precision = predict(replace(survey, sigma=sigma, aggregation=largest), self.seed)
            for aggregation in self.aggregations:
                variance, of_area = precision.variances(aggregation.groupmates)[[DENSITY, AREA]]
                score = Score(risk.py_func(variance, of_area, CAUTION), math.sqrt(variance))  # type: ignore[attr-defined]
                scores.append((sigma, aggregation, score))
        return scores


_PLACEMENTS = 16
_SPACINGS = 10
_FINALISTS = 3
_MOST_NODES = 12_000


def best_grid(problem: Problem, rng: np.random.Generator) -> tuple[Pattern, Floats] | None:
    """Square or hexagonal, at any spacing, angle and offset. Its places follow the fixed sites.

    The quick criterion picks a few by their RSE, and the full prediction one of those.
    """
    grids = list(_grids(problem, rng))
    if not grids:
        return None
    fixed, free = len(problem.fixed.xy), problem.free
    places, index = np.unique(np.concatenate([xy for _, xy in grids]), axis=0, return_inverse=True)
    search, goal = problem.search_over(places), problem.goal
    values = [
        search.value(np.append(np.arange(fixed), fixed + sites), goal)
        for sites in index.reshape(-1, free)
    ]
    finalists = [
        (grids[at][0], np.concatenate([problem.fixed.xy, grids[at][1]]))
        for at in np.argsort(values)[:_FINALISTS].tolist()
    ]
    return min(finalists, key=lambda grid: problem.score(problem.running(grid[1])).rse)


def _grids(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Pattern, Floats]]:
    allowed, sigma = problem.survey.scenario._allowed, float(np.mean(problem.sigmas))
    placements = int(np.clip(_MOST_NODES // (_SPACINGS * problem.free), 2, _PLACEMENTS))
    for turn in range(placements):
        pattern = Pattern(layout="hexagonal" if turn % 2 else "grid", count=problem.free)
        if turn > 1:
            x, y = (round(v, 6) for v in rng.uniform(-2 * sigma, 2 * sigma, 2).tolist())
            pattern = replace(pattern, angle=float(rng.integers(90)), offset=(x, y))
        try:
            widest = min(pattern.settled(allowed).spacing or math.inf, 4 * sigma)
        except InputError:  # the candidates are too few to stand in for a grid
            continue
        for spacing in (widest * (1 - np.linspace(0, 0.9, _SPACINGS) ** 1.5)).tolist():
            with suppress(InputError):
                spaced = replace(pattern, spacing=spacing)
                xy = spaced.place(allowed).xy
                if (
                    gaps(np.concatenate([xy, problem.fixed.xy]))[: len(xy)].min()
                    >= problem.least_gap
                ):
                    yield spaced, xy
