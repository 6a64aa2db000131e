"""Layouts like a scenario's, with other spacings, numbers of detectors and occasions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.design._forecast import Forecast
from scrgroup.design._planned_survey import Survey
from scrgroup.design._search import Search, goal_for
from scrgroup.io.scenarios._layout_settings import LAYOUT_SETTINGS, DetectorSettings
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._mask import within


class Plan(NamedTuple):
    """Without ``detectors`` it is the scenario's own layout. Some layouts have no spacing."""

    detectors: int | None
    spacing: float | None
    occasions: int


class SimilarLayouts:
    def __init__(self, survey: Survey, seed: int) -> None:
        self.survey, self._seed, scenario = survey, seed, survey.scenario
        stated = scenario.detectors
        self.own = Plan(None, None, survey.layout.occasions)
        self.count, self.spaced = len(survey.layout.xy), stated.layout not in ("random", "balanced")
        self._listed = stated.layout in ("given", "file")
        self._inside = bool(within(survey.shape, survey.layout.xy).all())
        irregular = scenario.habitat.polygon or scenario.habitat.file
        # Whole rows and columns suit open country and rectangles, and would waste a polygon.
        self._block = stated.is_block and not stated.clipped and not (irregular and self._inside)
        self._allowed = scenario._allowed
        self._placed = cache(self._place)
        self.forecast, self.rough_rse = cache(self._new_forecast), cache(self._rough_rse)

    @property
    def notes(self) -> Iterator[str]:
        if self._listed:
            yield "Other spacings and numbers of detectors are square grids, not your own layout."
        if not self.spaced:
            yield "This layout has no spacing, so only its detectors and occasions are varied."
        if np.ptp(self.survey.layout.effort):
            yield "Effort is taken at its mean over detectors and occasions."
        if self.survey.scenario.habitat.buffer:
            yield "The habitat follows each layout, at the same density."

    def rounded(self, count: int) -> int:
        """The nearest number that the layout can have."""
        return math.prod(self._sides(count)) if self._block else max(count, 2)

    def _sides(self, count: int) -> tuple[int, int]:
        stated = self.survey.scenario.detectors
        rows = max(round((stated.rows or 1) * math.sqrt(count / self.count)), 1)
        rows = 1 if stated.rows == 1 else count if stated.columns == 1 else rows
        return rows, max(count // rows, 2 if rows == 1 else 1)

    def _place(self, count: int, spacing: float | None) -> Detectors | None:
        stated = self.survey.scenario.detectors
        changes: dict[str, Any] = {"count": count, "spacing": spacing, "effort": None}
        if self._listed:
            changes = {**dict.fromkeys(LAYOUT_SETTINGS), **changes, "layout": "grid"}
        elif self._block:
            changes |= dict(zip(("rows", "columns"), self._sides(count), strict=True), count=None)
        elif stated.is_block:
            changes |= {"rows": None, "columns": None}
        try:
            layout = DetectorSettings(**{**stated.given(), **changes}).place(self._allowed, None)
        except InputError:  # no room
            return None
        bounded = self._block and self._inside and self._allowed.shape is not None
        return None if bounded and not self._allowed.allows(layout.xy).all() else layout

    def _running(self, plan: Plan) -> Survey | None:
        if plan == self.own:
            return self.survey
        own = self.survey.layout
        if (
            layout := self._placed(plan.detectors, plan.spacing) if plan.detectors else own
        ) is None:
            return None
        effort = np.full((len(layout.xy), plan.occasions), own.effort.mean())
        return self.survey.on(replace(layout, effort=effort))

    def _new_forecast(self, plan: Plan) -> Forecast | None:
        """None where the layout has no room."""
        survey = self._running(plan)
        return Forecast(survey, self._seed, only_density=True) if survey else None

    def rse(self, plan: Plan) -> float:
        forecast = self.forecast(plan)
        return forecast.rse() if forecast else math.inf

    def _rough_rse(self, plan: Plan) -> float:
        """By the search's criterion, which is smooth and many times quicker."""
        if (survey := self._running(plan)) is None:
            return math.inf
        goal = goal_for(survey, [survey.aggregation])
        return Search([survey]).value(np.arange(len(survey.layout.xy)), goal)

    def spacings(self, count: int, steps: int) -> list[float]:
        """From close together up to the widest that has room, or that could be of any use."""
        widest = self.survey.detection.reach(math.exp(-8))  # 4 sigmas of a half-normal
        for spacing in map(_tidy, (widest * 0.98 ** np.arange(250)).tolist()):
            if self._placed(count, spacing):
                tried = map(_tidy, np.linspace(spacing / steps, spacing, steps).tolist())
                return [value for value in tried if self._placed(count, value)]
        return []

    def best(self, count: int, occasions: int) -> Plan:
        """With the spacing that gives the least RSE, roughly."""
        plan = Plan(count, None, occasions)
        if not self.spaced:
            return plan
        if not (spacings := self.spacings(count, 6)):
            return plan._replace(spacing=math.inf)  # for which there is no room either
        spacing = least(lambda s: self.rough_rse(plan._replace(spacing=s)), spacings, 3)
        return plan._replace(spacing=spacing)


def least(function: Callable[[float], float], points: list[float], halvings: int) -> float:
    """The best of some points, after halving the gaps on each side of the best so many times."""
    values = {point: function(point) for point in points}
    for _ in range(halvings):
        ordered = sorted(values)
        at = ordered.index(best := min(ordered, key=values.__getitem__))
        for point in {_tidy((best + other) / 2) for other in ordered[max(at - 1, 0) : at + 2]}:
            values[point] = values[point] if point in values else function(point)
    return min(sorted(values), key=values.__getitem__)


def _tidy(spacing: float) -> float:
    return float(f"{spacing:.3g}")
