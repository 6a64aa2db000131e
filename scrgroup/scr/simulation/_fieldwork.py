"""One replicate of a spatial scenario: its sessions' surveys, with a census beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from scrgroup.core._data import Simulation
from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.scr._change import number_contrasts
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
        factors = self.sessions.detection_factors if self.sessions else [1.0]
        surveys = [
            self._survey(recorded, alive, hazards, factor, rng)
            for alive, factor in zip(present, factors, strict=True)
        ]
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
        self,
        population: Population,
        alive: Ints,
        hazards: HazardModel,
        factor: float,
        rng: np.random.Generator,
    ) -> tuple[Session, Ints]:
        """A session of some of the population, and which of the whole population it saw.

        ``factor`` multiplies every hazard, as effort would, but the data do not record it.
        """

        def of_those(animals: Animals, squares: Floats) -> Hazards:
            return hazards(alive[animals], squares)

        here, layout = population.only(alive), self.variation.detectors
        model: HazardModel = of_those
        if self.movement:
            sigma = float(self.variation.possible("sigma", {})[0])
            model = along_paths(model, self.movement, here, layout, sigma, rng)
        working = layout if factor == 1 else replace(layout, effort=layout.effort * factor)
        session, seen = survey(here, working, self.detector, model, self.cohesion, rng)
        return session if factor == 1 else replace(session, detectors=layout), alive[seen]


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
    """With the truth of each session's surveyed area, and of the changes in its number.

    That area depends on what was seen. A scenario's sessions have one layout, and so share it.
    """
    data, table, truth = cast("SpatialData", simulation.data), simulation.population, {}
    if not (radius := surveyed_radius(data)):
        return simulation
    area = SurveyedArea([data.sessions[0].detectors], radius)
    inside = area.holds(np.column_stack([table["x"], table["y"]]))
    size, counts = (area.outline() & habitat).area, []
    for session in data.sessions:
        at = {"session": session.name} if len(data.sessions) > 1 else {}
        counts.append(float((inside[table["session"] == session.name] if at else inside).sum()))
        truth[Estimate.label_for("N_surveyed", at)] = counts[-1]
        if size:
            truth[Estimate.label_for("D_surveyed", at)] = counts[-1] * unit_area / size
    for labels, weights in number_contrasts(data.sessions) if min(counts) else ():
        label = Estimate.label_for(labels["parameter"], labels["at"])
        truth[label] = float(np.exp(weights @ np.log(counts)))
    return replace(simulation, truth={**simulation.truth, **truth})
