"""One replicate of a spatial scenario: its sessions' surveys, with a census beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from scrgroup.core._data import Simulation
from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.scr._data import DetectorType, Session, SpatialData
from scrgroup.scr._surveyed_area import SurveyedArea, surveyed_radius
from scrgroup.scr.simulation._movement import Movement, along_paths
from scrgroup.scr.simulation._population import (
    Animals,
    HazardModel,
    Hazards,
    Population,
    linked,
    mislabelled,
    scatter_members,
    survey,
)
from scrgroup.scr.simulation._session_settings import SessionSettings
from scrgroup.scr.simulation._settings import LabelSettings
from scrgroup.scr.simulation._turnover import Settlement
from scrgroup.scr.simulation._variation import Variation

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

INDIVIDUAL = "individual"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fieldwork:
    settlement: Settlement
    sessions: SessionSettings | None
    variation: Variation
    cohesion: Cohesion
    movement: Movement | None
    detector: DetectorType
    labels: LabelSettings
    length_unit: str

    def draw(self, truth: Mapping[str, float], rng: np.random.Generator) -> Simulation:
        """Centres, classes and effects are drawn once, for all the sessions."""
        settlement = self.settlement
        groups, homes, traits, present = settlement.lives(self.sessions, rng)
        centres = scatter_members(homes, settlement.habitat, settlement.aggregation.spread, rng)
        recorded, classes, hazards = self.variation.draw(Population(groups, centres, traits), rng)
        surveys = [self._survey(recorded, alive, hazards, rng) for alive in present]
        sessions, seen = zip(*surveys, strict=True)
        hidden = {"group": groups.index + 1, "x": centres[:, 0], "y": centres[:, 1]}
        hidden |= {**traits, **classes}
        if self.sessions:
            sessions = tuple(linked(dict(zip(self.sessions.levels, surveys, strict=True)), groups))
            hidden = {INDIVIDUAL: np.arange(len(centres)) + 1, **hidden}
        if any(errors := (self.labels.missing, self.labels.wrong)):
            sessions = tuple(
                replace(session, groups=mislabelled(session.groups, homes[own], *errors, rng))
                for session, own in zip(sessions, seen, strict=True)
            )
        data = SpatialData(sessions=sessions, detector=self.detector, length_unit=self.length_unit)
        return _with_census(data, truth, hidden, present, seen)

    def _survey(
        self, population: Population, alive: Ints, hazards: HazardModel, rng: np.random.Generator
    ) -> tuple[Session, Ints]:
        """A session of some of the population, and which of the whole population it saw."""

        def of_those(animals: Animals, squares: Floats) -> Hazards:
            return hazards(alive[animals], squares)

        here, layout = population.only(alive), self.variation.detectors
        model: HazardModel = of_those
        if self.movement:
            sigma = float(self.variation.possible("sigma", {})[0])
            model = along_paths(model, self.movement, here, layout, sigma, rng)
        session, seen = survey(here, layout, self.detector, model, self.cohesion, rng)
        return session, alive[seen]


def _with_census(
    data: SpatialData,
    truth: Mapping[str, float],
    attributes: Mapping[str, Any],
    present: Sequence[Ints],
    seen: Sequence[Ints],
) -> Simulation:
    """Its population has a row for each animal in each session, named where that session saw it."""
    several, numbers, names = len(present) > 1, {}, []
    for session, alive, own in zip(data.sessions, present, seen, strict=True):
        at = {"session": session.name} if several else {}
        numbers[Estimate.label_for("N_realised", at)] = float(len(alive))
        names.append(np.full(len(alive), None, dtype=object))
        names[-1][alive.searchsorted(own)] = session.animals
    rows = np.concatenate(present)
    table = {"animal": np.concatenate(names), **{k: v[rows] for k, v in attributes.items()}}
    if several:
        sessions = np.array([session.name for session in data.sessions], dtype=object)
        table = {"session": sessions.repeat([len(alive) for alive in present]), **table}
    return Simulation(data, {**truth, **numbers}, table)


def with_surveyed_numbers(
    simulation: Simulation, habitat: "BaseGeometry", unit_area: float
) -> Simulation:
    """With the truth of each session's surveyed area, which depends on what was seen."""
    data, table, truth = cast("SpatialData", simulation.data), simulation.population, {}
    radius, centres = surveyed_radius(data), np.column_stack([table["x"], table["y"]])
    for session in data.sessions if radius else ():
        at = {"session": session.name} if len(data.sessions) > 1 else {}
        area = SurveyedArea(session.detectors, radius)
        count = area.holds(centres[table["session"] == session.name] if at else centres).sum()
        truth[Estimate.label_for("N_surveyed", at)] = float(count)
        if size := (area.outline() & habitat).area:
            truth[Estimate.label_for("D_surveyed", at)] = float(count) * unit_area / size
    return replace(simulation, truth={**simulation.truth, **truth})
