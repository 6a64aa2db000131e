"""A scenario's detection, by class, detector and past: its hazards and its true values."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._mask import buffered, polygon_mask
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import chance_seen
from scrgroup.scr.simulation._animal_classes import AnimalClass
from scrgroup.scr.simulation._detector_variation import Covariate, DetectorEffects
from scrgroup.scr.simulation._population import Animals, HazardModel, Hazards, Population
from scrgroup.scr.simulation._variation_settings import (
    AnimalEffectSettings,
    ResponseSettings,
)

# Never caught, caught elsewhere, and caught at this detector.
_STATES = ({"b": 0.0, "bk": 0.0}, {"b": 1.0, "bk": 0.0}, {"b": 1.0, "bk": 1.0})
FAR_DETECTOR = 1e-6  # a probability that every layout has somewhere
EFFECT_COLUMNS = ("height_effect", "sigma_effect")  # in the order of a curve's parameters
_MOST_CELLS, _HAZARDS_AT_ONCE = 20_000, 1_000_000


def shifted(parameter: str, value: Any, shift: Any) -> Any:
    """A parameter after a change on its link scale."""
    if not np.count_nonzero(shift):
        return value
    scaled = value * np.exp(shift)
    return scaled / (1 - value + scaled) if parameter == "g0" else scaled


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    stated: Detection
    layout: Detectors
    habitat: BaseGeometry
    classes: tuple[AnimalClass, ...]
    animal_effects: AnimalEffectSettings
    covariates: tuple[Covariate, ...]
    effects: DetectorEffects
    response: ResponseSettings

    @cached_property
    def detectors(self) -> Detectors:
        """The layout, with the covariates that a survey records."""
        own = {covariate.name: covariate.values for covariate in self.covariates}
        return replace(self.layout, covariates={**self.layout.covariates, **own})

    def draw(
        self, population: Population, rng: np.random.Generator
    ) -> tuple[Population, dict[str, Column], HazardModel]:
        """The population as it would be recorded, its classes and effects, and how it is seen."""
        codes = {c.name: c.draw(population, rng) for c in self.classes}
        known = {c.name: c.recorded(codes[c.name], rng) for c in self.classes if c.name != LATENT}
        true = {c.name: np.array(self.labels(c), dtype=object)[codes[c.name]] for c in self.classes}
        factors = self.effects.draw(rng)
        own = {name: self._draw_effects(sd, population, rng) for name, sd in self.sds.items()}
        columns = dict(zip(self.stated.curve.parameters, EFFECT_COLUMNS, strict=False))
        true |= {columns[name]: values for name, values in own.items()}

        def model(animals: Animals, squares: Floats) -> Hazards:
            effects = {name: values[animals, None] for name, values in own.items()}
            classes = {name: c[animals] for name, c in codes.items()}
            return self._hazards(classes, effects, factors, squares)

        return replace(population, traits={**population.traits, **known}), true, model

    @cached_property
    def sds(self) -> dict[str, float]:
        """Of the animals' own effects, for each parameter that has any."""
        sds = self.animal_effects.sd, self.animal_effects.sigma_sd
        return {name: sd for name, sd in zip(self.stated.curve.parameters, sds, strict=False) if sd}

    def _draw_effects(self, sd: float, population: Population, rng: np.random.Generator) -> Floats:
        groups = population.groups
        if self.animal_effects.by == "group":
            return rng.normal(0, sd, len(groups.sizes))[groups.index]
        return rng.normal(0, sd, len(groups.index))

    def _hazards(
        self,
        codes: Mapping[str, Ints],
        own: Mapping[str, Floats],
        factors: Floats | None,
        squares: Floats,
    ) -> Hazards:
        def table(state: Mapping[str, float]) -> Floats:
            detection = self._detection(codes, self._learnt(state))
            changes = {name: shifted(name, detection.named[name], own[name]) for name in own}
            hazard = (detection.having(**changes) if own else detection).hazard(squares)
            return hazard if factors is None else hazard * factors

        naive = table(_STATES[0])
        caught = table(_STATES[1]) if self.response.b else None
        caught_here = table(_STATES[2]) if self.response.bk else None

        def hazards(occasion: int, visited: Bools) -> Floats:
            now = naive
            if caught is not None:
                now = np.where(visited.any(axis=1, keepdims=True), caught, naive)
            return now if caught_here is None else np.where(visited, caught_here, now)

        return hazards

    def _detection(self, codes: Mapping[str, Ints], learnt: float = 0.0) -> Detection:
        """With a row for each animal and a column for each detector, where those matter."""
        values = dict(self.stated.named)
        for c in self.classes:
            values |= {name: np.array(own)[codes[c.name], None] for name, own in c.values.items()}
        for name, shift in self._shifts.items():
            values[name] = shifted(name, values[name], shift + learnt * self._is_height(name))
        return self.stated.having(**values)

    @cached_property
    def _shifts(self) -> dict[str, Any]:
        return {
            name: sum(c.shifts(name) for c in self.covariates if c.effects[name])
            for name in self.stated.curve.parameters[:2]
        }

    def _is_height(self, parameter: str) -> bool:
        return parameter == self.stated.curve.height

    def _learnt(self, state: Mapping[str, float]) -> float:
        return self.response.b * state["b"] + self.response.bk * state["bk"]

    def possible(self, parameter: str, at: Mapping[str, Any]) -> Floats:
        """Every value that a parameter takes over whatever ``at`` leaves open."""
        values = np.array([self.stated.named[parameter]])
        for c in (c for c in self.classes if parameter in c.values):
            level = self._level(c, _given(at, c.name)) if c.varies(parameter) else None
            values = np.array(c.values[parameter])[slice(None) if level is None else [level]]
        by_detector = np.zeros(len(self.layout.names))
        for covariate in self.covariates:
            if covariate.can_be(value := _given(at, covariate.name)):
                by_detector += covariate.shift_at(parameter, value)
            else:
                by_detector += covariate.shifts(parameter)
        states = [s for s in _STATES if all(_given(at, k) in (None, v) for k, v in s.items())]
        learnt = [self._learnt(state) * self._is_height(parameter) for state in states]
        shifts = np.unique(np.add.outer(by_detector[self.layout.ever_on], learnt))
        return np.unique([shifted(parameter, values, shift) for shift in shifts.tolist()])

    def value(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        values = self.possible(parameter, at)
        return float(values[0]) if len(values) == 1 and parameter not in self.sds else None

    def share(self, at: Mapping[str, Any]) -> float | None:
        """That of the animals in the levels that ``at`` names, if it names nothing else."""
        named = [(c, _given(at, c.name)) for c in self.classes if _given(at, c.name) is not None]
        if not at or len(named) < len(at):
            return None
        share = 1.0
        for c, label in named:
            if (level := self._level(c, label)) is None:
                return None
            share *= c.shares[level]
        return share

    def places(self, parameter: str) -> Iterator[dict[str, Any]]:
        """Each combination of what changes a parameter, as a fit of just that would label it."""
        axes = {c.name: sorted(self.labels(c)) for c in self.classes if c.varies(parameter)}
        axes |= {c.name: c.landmarks for c in self.covariates if c.effects.get(parameter)}
        used = [k for k in ("b", "bk") if self._is_height(parameter) and getattr(self.response, k)]
        for values in itertools.product(*axes.values()):
            for state in dict.fromkeys(tuple((k, s[k]) for k in used) for s in _STATES):
                yield dict(zip(axes, values, strict=True)) | dict(state)

    def labels(self, of: AnimalClass) -> tuple[str, ...]:
        """What a fit calls each level."""
        if of.name != LATENT:
            return of.levels
        return ("2", "1") if self.rarer_latent == 1 else ("1", "2")

    def _level(self, of: AnimalClass, label: Any) -> int | None:
        if label is None or (of.name == LATENT and self.rarer_latent is None):
            return None
        labels = self.labels(of)
        return labels.index(label) if label in labels else None

    @cached_property
    def rarer_latent(self) -> int | None:
        """The latent level with the smaller effective area. None if the two are alike."""
        latent = next((c for c in self.classes if c.name == LATENT), None)
        if latent is None or not any(map(latent.varies, latent.values)):
            return None
        areas = np.zeros(2)
        for levels in itertools.product(*(range(len(c.levels)) for c in self.classes)):
            chosen = dict(zip(self.classes, levels, strict=True))
            weight = math.prod(c.shares[level] for c, level in chosen.items() if c is not latent)
            detection = self._detection({c.name: np.array([level]) for c, level in chosen.items()})
            areas[chosen[latent]] += weight * self._effective_area(detection)
        return int(areas.argmin())

    def _effective_area(self, detection: Detection) -> float:
        """Of animals that were never caught, at median detectors."""
        xy, area = self._cells
        parts = np.array_split(xy, 1 + len(xy) * len(self.layout.xy) // _HAZARDS_AT_ONCE)
        hazards = (detection.hazard(squared_distances(part, self.layout.xy)) for part in parts)
        exposure = np.concatenate([hazard @ self.layout._total_effort for hazard in hazards])
        return float(chance_seen(exposure) @ area)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        sigmas = self.possible("sigma", {})
        shape = {p: self.possible(p, {}) for p in self.stated.curve.shape_parameters}
        reach = self.stated.having(sigma=sigmas[-1], **shape).horizon(1e-4)
        near = self.habitat & buffered(self.layout.xy, reach)
        near = near if near.area else self.habitat
        spacing = np.clip(sigmas[0] / 3, *np.sqrt(near.area / np.array([_MOST_CELLS, 400])))
        cells = polygon_mask(near, float(spacing))._cells
        return cells.xy, cells.areas * np.ones(len(cells.xy))

    def unlike_groupmates(self) -> Iterator[tuple[float, float]]:
        """Chances that two groupmates may have at one detector, by class and by past."""
        own = [c for c in self.classes if c.settings.by == "animal"]
        height, *others = self.stated.curve.parameters
        by_chance = self.sds and self.animal_effects.by == "animal"
        if by_chance or any(c.varies(name) for c in own for name in others):
            yield 0.5, FAR_DETECTOR  # curves of two widths part ever further with distance
        heights = next((c.values[height] for c in own if height in c.values), [self.stated.height])
        learnt = [self._learnt(state) for state in _STATES]
        low, high = (shifted(height, pick(heights), pick(learnt)) for pick in (min, max))
        if low < high:
            peaks = self.stated.having(**{height: np.array([low, high])}).hazard(np.zeros(2))
            yield tuple(chance_seen(peaks).tolist())


def _given(at: Mapping[str, Any], name: str) -> Any:
    """A formula may write a variable in another case."""
    return next((value for key, value in at.items() if key.casefold() == name.casefold()), None)
