"""The spatial engine: a scenario of groups, habitat and detectors."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator
from shapely.geometry.base import BaseGeometry

from scrgroup.core._analysis import Correction, Estimator
from scrgroup.core._data import Simulation
from scrgroup.core._errors import InputError, raise_problems
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import Settings
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation, AggregationChoice
from scrgroup.dependence._cohesion import Cohesion, CohesionChoice
from scrgroup.scr._data import Detectors, DetectorType, SpatialData
from scrgroup.scr._estimator import SpatialEstimator
from scrgroup.scr._options import UNITS, FitOptions
from scrgroup.scr.habitat._mask import check_cell_count, uniform_points, within
from scrgroup.scr.observation._curves import have_one_shape
from scrgroup.scr.simulation._population import (
    Hazards,
    Population,
    mislabelled,
    patchy_points,
    scatter_members,
    survey,
)
from scrgroup.scr.simulation._settings import (
    MOST_ANIMALS,
    AnalysisSettings,
    DetectionSettings,
    LabelSettings,
    PopulationSettings,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAR_DETECTOR = 1e-6  # a probability that every layout has somewhere


class SpatialEngine(Scenario):
    """All of a spatial scenario but its places, which a subclass makes from its own two tables."""

    kind = "scr"
    described = (
        "Groups were given activity centres in the habitat, and detected with the stated cohesion, "
        "after Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)
    unfitted_hint = "Are sigma and the layout in the same unit?"

    engine: Literal["scr"] = "scr"
    population: PopulationSettings
    habitat: Settings
    detectors: Settings
    detection: DetectionSettings
    aggregation: AggregationChoice = "solitary"  # type: ignore[assignment]
    cohesion: CohesionChoice = "independent"  # type: ignore[assignment]
    labels: LabelSettings = {}  # type: ignore[assignment]  # noqa: RUF012
    analysis: AnalysisSettings = {}  # type: ignore[assignment]  # noqa: RUF012

    # These two look at earlier tables, so their faults are reported along with any in the others.
    @field_validator("aggregation")
    @classmethod
    def _groups_fit_population(cls, aggregation: Aggregation, info: ValidationInfo) -> Aggregation:
        population = info.data.get("population")
        if population and population.size and population.distribution == "fixed":
            raise_problems(_too_large(aggregation, population.size))
        return aggregation

    @field_validator("cohesion")
    @classmethod
    def _cohesion_fits_groups(cls, cohesion: Cohesion, info: ValidationInfo) -> Cohesion:
        if (aggregation := info.data.get("aggregation")) and aggregation.largest_size > 1:
            # Groupmates that share a centre are equally likely to be detected; others need not be.
            pairs = [(0.5, 0.5), (_FAR_DETECTOR, _FAR_DETECTOR)]
            pairs += [(0.5, _FAR_DETECTOR)] if aggregation.spread else []
            raise_problems(cohesion.problems(aggregation.largest_size, pairs))
        return cohesion

    def faults(self) -> Iterator[tuple[str, str]]:
        shape, reach = self.shape, self.detection.stated.reach(1e-4)
        if not within(shape.buffer(reach), self.layout.xy).any():
            yield "detectors", "none is in or near the habitat; are both in the same coordinates?"
        if not 1 <= self.animals <= MOST_ANIMALS:
            yield (
                "population",
                (
                    f"this gives {self.animals:,.6g} animals in the habitat, and it must be "
                    f"from 1 to {MOST_ANIMALS:,}. A density is "
                    f"{UNITS[self.population.per].density_name}; `per` changes that"
                ),
            )
        elif self.population.distribution == "fixed":
            yield from (
                ("aggregation", text) for text in _too_large(self.aggregation, self.animals)
            )
        try:
            if spacing := self.analysis.mask_spacing:
                check_cell_count(shape.area / spacing**2, spacing)
        except InputError as error:
            yield "analysis.mask_spacing", str(error)
        for estimator in self.estimators:
            if isinstance(estimator, SpatialEstimator):
                yield from (("analysis.estimators", text) for text in estimator.problems())

    @property
    @abstractmethod
    def layout(self) -> Detectors: ...

    @property
    @abstractmethod
    def detector_type(self) -> DetectorType: ...

    @property
    @abstractmethod
    def shape(self) -> BaseGeometry:
        """The habitat as a polygon."""

    @property
    def animals(self) -> float:
        """The number in the habitat: exact for a fixed population, and expected otherwise."""
        number = self.population.size or (self.population.density or 0) * self._area
        return round(number) if self.population.distribution == "fixed" else number

    @property
    def _area(self) -> float:
        return self.shape.area / UNITS[self.population.per].area

    @cached_property
    def truth(self) -> Mapping[str, float]:
        stated, fitted = self.detection.stated, self._options.curve
        values = {"D": self.animals / self._area}
        if have_one_shape(fitted, stated.curve):
            values |= {name: v for name, v in stated.named.items() if name in fitted.parameters}
        values |= {
            "group_size": self.aggregation.mean_size,
            "groupmates": self.aggregation.groupmates,
        }
        return {**values, **self.cohesion.truth}

    def true_value(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        """The levels of a density add up to the true one, so none of them has that value."""
        return None if parameter == "D" and at else self.truth.get(parameter)

    @cached_property
    def _options(self) -> FitOptions:
        return FitOptions(
            detection_function=self.analysis.detection_function or self.detection.function,
            habitat=self.shape,
            spacing=self.analysis.mask_spacing,
            distribution=self.analysis.distribution or self.population.distribution,
            likelihood=self.analysis.likelihood,
            per=self.population.per,
            inspect=False,
        )

    @cached_property
    def estimators(self) -> tuple[Estimator, ...]:
        return tuple(
            estimator.assuming(self._options)
            if isinstance(estimator, SpatialEstimator)
            else estimator
            for estimator in self.analysis.estimators
        )

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return self.analysis.corrections

    @property
    def dependence(self) -> tuple[float, ...]:
        return self.aggregation.groupmates, abs(self.cohesion.correlation_between(0.5, 0.5))

    def without_dependence(self) -> Self:
        return self.replace({"aggregation": "solitary", "cohesion": "independent"})

    @property
    def notes(self) -> tuple[str, ...]:
        notes: list[str | None] = []
        if self.population.distribution == "fixed":
            notes.append(self.aggregation.remainder_note(int(self.animals)))
        if outside := (~within(self.shape, self.layout.xy)).sum():
            notes.append(
                f"{outside} of the {len(self.layout.xy)} detectors lie outside the habitat."
            )
        return tuple(filter(None, notes))

    def draw(self, rng: np.random.Generator) -> Simulation:
        if self.population.distribution == "fixed":
            groups = self.aggregation.divide(int(self.animals), rng)
        else:
            groups = self.aggregation.populate(self.animals, rng)
        homes = self._homes(len(groups.sizes), rng)[groups.index]
        centres = scatter_members(homes, self.shape, self.aggregation.spread, rng)
        population = Population(groups, centres, self.aggregation.traits(groups))
        detector = self.detector_type
        session, seen = survey(population, self.layout, detector, self._hazards, self.cohesion, rng)
        if self.labels.missing or self.labels.wrong:
            labels = mislabelled(
                session.groups, homes[seen], self.labels.missing, self.labels.wrong, rng
            )
            session = replace(session, groups=labels)
        names = np.full(len(centres), None, dtype=object)
        names[seen] = session.animals
        hidden: dict[str, Any] = {"animal": names, "group": groups.index + 1}
        hidden |= {"x": centres[:, 0], "y": centres[:, 1], **population.traits}
        unit = UNITS[self.population.per].length_name
        data = SpatialData(sessions=(session,), detector=detector, length_unit=unit)
        return Simulation(data, self.truth, hidden)

    def _homes(self, count: int, rng: np.random.Generator) -> Floats:
        if not (patchiness := self.population.patchiness):
            return uniform_points(self.shape, count, rng)
        return patchy_points(self.shape, count, patchiness, self.population.patch_size or 0, rng)

    def _hazards(self, animals: slice, squares: Floats) -> Hazards:
        hazard = self.detection.stated.hazard(squares)
        return lambda occasion, visited: hazard

    def sketch(self, axes: "Axes", simulation: Simulation) -> bool:
        from scrgroup.scr._plots import draw_population

        draw_population(axes, self.shape, self.layout, simulation.population)
        return True


def _too_large(aggregation: Aggregation, animals: float) -> Iterator[str]:
    if aggregation.mean_size > animals:
        yield f"groups of {aggregation.mean_size:g} do not fit in a population of {animals:g}"
