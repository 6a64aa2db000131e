"""A planned survey: the part of a scenario on which its precision depends."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.io.geo._projection import is_on_earth
from scrgroup.io.scenarios._spatial import SpatialScenario
from scrgroup.scr._data import Detectors
from scrgroup.scr._habitat_fit import APART
from scrgroup.scr._options import UNITS
from scrgroup.scr.habitat._mask import Mask, TooManyCellsError, buffered, polygon_mask
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS, DetectorKind, chance_seen
from scrgroup.scr.trials._tables import TabulatedSurvey, cells_to_tabulate
from scrgroup.scr.trials._trials import Trials

MOST_DETECTORS = 5000
OWN_VALUES = "This follows the scenario's own values, and not its cases or sweep."
_RARELY_SEEN = 1e-5


@dataclass(frozen=True, eq=False)
class Survey:
    """A scenario, in which the layout, sigma or groups may be others. Density stays the same."""

    scenario: SpatialScenario
    layout: Detectors
    sigma: float
    aggregation: Aggregation

    @classmethod
    def of(cls, scenario: SpatialScenario) -> Self:
        patterned = scenario.placement and scenario.placement.kind != "uniform"
        others = {
            "placement": patterned,
            "movement": scenario.movement,
            "sessions": scenario.sessions,
        }
        if tables := [*scenario._varied_by, *(name for name, used in others.items() if used)]:
            raise InputError(
                "a design is of one session, with groups placed independently and all animals and "
                f"detectors alike, so it cannot allow for this scenario's {', '.join(tables)}. "
                "Design without that, and then try the layout with it in `scrgroup run`"
            )
        return cls(scenario, scenario.layout, scenario.detection.sigma, scenario.aggregation)

    def on(self, layout: Detectors) -> Self:
        return replace(self, layout=layout)

    @cached_property
    def detection(self) -> Detection:
        stated = self.scenario.detection.stated.having(sigma=self.sigma)
        # A g0 of 1 has no slope on its link scale, so it is taken as just under.
        return stated if stated.is_hazard else stated.having(g0=min(stated.height, 0.999))

    @property
    def detector(self) -> DetectorKind:
        return DETECTOR_KINDS[self.scenario.detectors.type]

    @property
    def fixed(self) -> bool:
        return self.scenario.population.distribution == "fixed"

    @property
    def aim(self) -> str:
        """What its RSE is of."""
        return "the number present" if self.fixed else "density"

    @property
    def length_unit(self) -> str:
        """A projection gives metres, even where density has no unit."""
        on_earth = is_on_earth(self.scenario.crs)
        return "m" if on_earth else UNITS[self.scenario.population.per].length_name

    @property
    def density(self) -> float:
        """Animals per squared coordinate unit."""
        return self.scenario.animals / self.scenario.shape.area

    @cached_property
    def shape(self) -> BaseGeometry:
        own = self.layout is self.scenario.layout
        return self.scenario.shape if own else self.scenario.habitat.around(self.layout)

    @property
    def animals(self) -> float:
        return self.density * self.shape.area

    def exposure_at(self, xy: Floats) -> Floats:
        """The expected encounters, over the whole survey, of animals with these centres."""
        parts = np.array_split(xy, 1 + len(xy) * len(self.layout.xy) // 1_000_000)
        hazards = (self.detection.hazard(squared_distances(part, self.layout.xy)) for part in parts)
        return np.concatenate([hazard @ self.layout._total_effort for hazard in hazards])

    def reach(self, chance: float) -> float:
        """The distance at which the busiest detector has about this chance of seeing an animal."""
        encounters = self.detection.height * self.layout._total_effort.max()
        return self.detection.horizon(chance / min(max(1.0, encounters), 1e4))

    @cached_property
    def cohesion(self) -> float:
        """The strength of the shared draw that correlates groupmates as the scenario's does.

        Where the correlation depends on the chance of detection, it is averaged over detections.
        """
        distances = (np.arange(12) + 0.5) / 12 * self.detection.reach(0.005)
        effort = self.layout.effort[self.layout.effort > 0].mean()
        chances = chance_seen(effort * self.detection.hazard(distances**2))
        weights = distances * chances
        if self.detector.competing:  # a trial is then a whole occasion
            exposure = self.exposure_at(self.layout.xy) / self.layout.occasions
            chances = -np.expm1(-np.median(exposure) * np.linspace(0.1, 1, 12))
            weights = chances
        between = self.scenario.cohesion.correlation_between
        correlations = [between(p, p) for p in chances.clip(1e-12, 1 - 1e-9).tolist()]
        return math.sqrt(np.clip(np.average(correlations, weights=weights + 1e-300), 0, 1))

    def mask(self, points: Floats, reach: float, spacing: float) -> Mask:
        """Cells of the habitat. Much that lies beyond ``reach`` of the points is left out."""
        habitat = self.shape
        if habitat.area > 2000 * spacing**2 and (self.scenario.habitat.buffer or math.inf) > reach:
            # Few circles are quicker to join, and their exact outline does not matter.
            blocks = np.unique(np.rint(points / (reach / 4)), axis=0) * (reach / 4)
            habitat = habitat & buffered(blocks, 1.18 * reach)
        if not habitat.area > 0:
            raise InputError(APART)
        try:
            return polygon_mask(habitat, min(spacing, math.sqrt(habitat.area) / 12))
        except TooManyCellsError:
            raise InputError(
                f"a sigma of {self.sigma:g} is too small for so wide a layout. Is it in the unit "
                "of the coordinates?"
            ) from None

    @property
    def tabulated(self) -> TabulatedSurvey:
        return _recently_tabulated(self)

    def _tabulate(self) -> TabulatedSurvey:
        layout, detection = self.layout, self.detection
        if len(layout.xy) > MOST_DETECTORS:
            raise InputError(
                f"a design can have up to {MOST_DETECTORS:,} detectors, not {len(layout.xy):,}"
            )
        # Cells must be about as fine as the centre of a much-detected animal is known.
        busiest = max(self.exposure_at(layout.xy).max(), 1e-9)
        share = float(np.clip(1.2 / math.sqrt(busiest), 0.25, 0.5))
        spacing = detection.finest_scale * share * (1.2 if detection.is_pointed else 1)
        reach = self.reach(_RARELY_SEEN)
        cells = self.mask(layout.xy[layout.ever_on], reach, spacing)._cells
        tiles = cells_to_tabulate(cells, layout, detection.curve).tiles
        try:
            trials = Trials(layout, tiles, reach, competing=self.detector.competing)
        except InputError:
            raise InputError(
                "there are too many detectors, or distinct values of effort, to predict precision. "
                "Round the effort, or use its mean"
            ) from None
        tabulated = TabulatedSurvey(trials, detection, self.detector, math.log(self.density))
        if not tabulated.expected_seen > 1e-9:
            raise InputError(APART)
        return tabulated


# Tables are large, and a comparison holds many surveys.
_recently_tabulated = lru_cache(maxsize=2)(Survey._tabulate)


def common_effort(layout: Detectors) -> Floats:
    """By occasion, for any other detectors: this layout's, or its mean if its detectors differ."""
    effort = layout.effort
    return np.full(layout.occasions, effort.mean()) if np.ptp(effort, axis=0).any() else effort[0]


def aims_of(surveys: Iterable[Survey]) -> str:
    return " or ".join(dict.fromkeys(survey.aim for survey in surveys))


def spatial(scenario: object) -> SpatialScenario:
    if not isinstance(scenario, SpatialScenario):
        what = getattr(scenario, "engine", None)
        raise InputError(
            f"a design needs a scenario of the scr engine, not {what}"
            if what
            else f"a design needs a Scenario; use load_scenario({scenario!r})"
        )
    return scenario


def own_values(scenario: object) -> tuple[Survey, list[str]]:
    """The survey without the scenario's sweep and cases, and a note if it has any."""
    chosen = spatial(scenario)
    if not chosen.axes:
        return Survey.of(chosen), []
    return Survey.of(chosen.replace({"sweep": {}, "cases": {}})), [OWN_VALUES]
