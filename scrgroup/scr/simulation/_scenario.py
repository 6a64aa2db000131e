"""The spatial engine: a scenario of groups, habitat and detectors."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator
from shapely.geometry.base import BaseGeometry

from scrgroup.core._analysis import Correction, Estimator
from scrgroup.core._data import Simulation
from scrgroup.core._errors import InputError, raise_problems
from scrgroup.core._fit import Estimate
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import Settings, SettingsError
from scrgroup.dependence._aggregation import Aggregation, AggregationChoice, Groups
from scrgroup.dependence._cohesion import Cohesion, CohesionChoice
from scrgroup.scr._change import DENSITY_CHANGES
from scrgroup.scr._data import Detectors, DetectorType
from scrgroup.scr._estimator import SpatialEstimator
from scrgroup.scr._options import UNITS, FitOptions
from scrgroup.scr.habitat._mask import check_cell_count, within
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.observation._curves import have_one_shape
from scrgroup.scr.simulation._animal_classes import animal_classes
from scrgroup.scr.simulation._detector_variation import (
    MOST_CORRELATED,
    DetectorEffects,
    detector_covariates,
)
from scrgroup.scr.simulation._fieldwork import INDIVIDUAL, Fieldwork, with_surveyed_numbers
from scrgroup.scr.simulation._movement import MovementChoice
from scrgroup.scr.simulation._placement import PlacementChoice
from scrgroup.scr.simulation._point_processes import Patchy, Thomas, Uniform
from scrgroup.scr.simulation._session_settings import SessionSettings
from scrgroup.scr.simulation._settings import (
    HIGHEST_LAMBDA0,
    MOST_ANIMALS,
    AnalysisSettings,
    DetectionSettings,
    LabelSettings,
    PopulationSettings,
)
from scrgroup.scr.simulation._turnover import Settlement
from scrgroup.scr.simulation._variation import EFFECT_COLUMNS, FAR_DETECTOR, Variation
from scrgroup.scr.simulation._variation_settings import (
    VARIATION_TABLES,
    AnimalEffectSettings,
    ClassSettings,
    CovariateSettings,
    DetectorEffectSettings,
    Named,
    Removable,
    ResponseSettings,
    name_faults,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Formulas, or the table of a simulated population, have their own use for these.
_TAKEN_NAMES = ("b", "bk", "t", "session", "animal", "group", "detector", "occasion", "x", "y")


class SpatialEngine(Scenario):
    """All of a spatial scenario but its places, which a subclass makes from its own two tables."""

    kind = "scr"
    described = (
        "Groups were given activity centres in the habitat, and detected with the stated cohesion, "
        "after Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)
    unfitted_hint = "Are sigma and the layout in the same unit?"
    _removable_tables: ClassVar[tuple[str, ...]] = (
        *VARIATION_TABLES,
        "placement",
        "movement",
        "sessions",
    )

    engine: Literal["scr"] = "scr"
    population: PopulationSettings
    habitat: Settings
    detectors: Settings
    detection: DetectionSettings
    classes: Removable[Named[ClassSettings]] = None
    animal_effects: Removable[AnimalEffectSettings] = None
    detector_covariates: Removable[Named[CovariateSettings]] = None
    detector_effects: Removable[DetectorEffectSettings] = None
    response: Removable[ResponseSettings] = None
    aggregation: AggregationChoice = "solitary"  # type: ignore[assignment]
    cohesion: CohesionChoice = "independent"  # type: ignore[assignment]
    placement: Removable[PlacementChoice] = None
    movement: Removable[MovementChoice] = None
    sessions: Removable[SessionSettings] = None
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
            pairs = [(0.5, 0.5), (FAR_DETECTOR, FAR_DETECTOR)]
            pairs += [(0.5, FAR_DETECTOR)] if aggregation.spread else []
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
        yield from self._placement_faults()
        yield from self._session_faults()
        if self._varied_by or self.movement:
            yield from self._name_faults()
            try:
                yield from self._variation_faults(self._variation)
                yield from self._movement_faults(self._variation)
            except SettingsError as error:
                yield from error.faults

    def _placement_faults(self) -> Iterator[tuple[str, str]]:
        if self.placement is None:
            return
        if self.population.patchiness:
            yield "placement", "give either this or population.patchiness"
        groups, fixed = self.animals / self.aggregation.mean_size, self._settlement.fixed
        yield from (("placement", t) for t in self.placement.problems(self.shape, groups, fixed))

    def _session_faults(self) -> Iterator[tuple[str, str]]:
        if self.sessions is None:
            return
        if self.population.distribution == "fixed":
            yield "sessions", 'numbers change by chance, so set population.distribution = "poisson"'
        if (most := self.animals * max(self.sessions.levels.values())) > MOST_ANIMALS:
            yield "sessions", f"the population grows to {most:,.0f}, over {MOST_ANIMALS:,}"
        aggregation = self.aggregation
        if aggregation.largest_size < np.inf or aggregation.traits(Groups(np.ones(1, np.int64))):
            for name, remedy in self.sessions.enlarging():
                yield (
                    f"sessions.{name}",
                    f'these {aggregation.kind} groups cannot grow; use "{remedy}"',
                )

    def _movement_faults(self, variation: Variation) -> Iterator[tuple[str, str]]:
        if self.movement is None:
            return
        if self.detection.function != "hazard-halfnormal":
            yield "movement", 'paths give the detection.function "hazard-halfnormal", and no other'
        if self.cohesion.kind != "independent":
            yield (
                "movement",
                'groupmates are seen together by their paths; set cohesion = "independent"',
            )
        if self.aggregation.spread:
            yield "movement", "a group walks about one centre; leave out aggregation.spread"
        if variation.value("sigma", {}) is None:
            yield "movement", "needs one sigma for all animals and detectors"

    def _name_faults(self) -> Iterator[tuple[str, str]]:
        taken = [*_TAKEN_NAMES, *(EFFECT_COLUMNS if self.animal_effects else ())]
        taken += [INDIVIDUAL, "against"] if self.sessions else []
        for table, others in (
            ("classes", self.layout.covariates),
            ("detector_covariates", self.aggregation.traits(Groups(np.ones(1, np.int64)))),
        ):
            for name in getattr(self, table) or ():
                yield from ((f"{table}.{name}", text) for text in name_faults(name))
                latent = name.casefold() == LATENT and (table, name) != ("classes", LATENT)
                if latent or name.casefold() in map(str.casefold, (*taken, *others)):
                    yield f"{table}.{name}", "this name already means something; choose another"
                taken.append(name)

    def _variation_faults(self, variation: Variation) -> Iterator[tuple[str, str]]:
        height = self.detection.curve.height
        highest, response = variation.possible(height, {})[-1], variation.response
        moved = response.b or response.bk or any(c.effects[height] for c in variation.covariates)
        if height == "g0" and highest >= 1 and (moved or height in variation.sds):
            yield "detection.g0", "an effect on the logit scale cannot change a g0 of 1; lower it"
        elif highest > HIGHEST_LAMBDA0:
            yield (
                "detection.lambda0",
                f"its effects take it to {highest:,.0f}, over {HIGHEST_LAMBDA0:,}",
            )
        elif self.aggregation.largest_size > 1 and (pairs := [*variation.unlike_groupmates()]):
            for text in self.cohesion.problems(self.aggregation.largest_size, pairs):
                yield (
                    "cohesion",
                    f"classes, effects or a response make groupmates differ, and {text}",
                )
        if variation.effects.range and len(self.layout.xy) > MOST_CORRELATED:
            yield "detector_effects.range", f"is for at most {MOST_CORRELATED:,} detectors"

    @property
    def _varied_by(self) -> list[str]:
        """The tables that it has of those by which detection varies."""
        return [name for name in VARIATION_TABLES if getattr(self, name) is not None]

    @cached_property
    def _variation(self) -> Variation:
        detection, layout = self.detection, self.layout
        fixed = self.population.distribution == "fixed"
        effects = self.detector_effects or DetectorEffectSettings(sd=0)
        return Variation(
            stated=detection.stated,
            layout=layout,
            habitat=self.shape,
            classes=animal_classes(self.classes or {}, detection, self.aggregation, fixed),
            animal_effects=self.animal_effects or AnimalEffectSettings(),
            covariates=detector_covariates(
                self.detector_covariates or {}, layout, detection.curve.parameters
            ),
            effects=DetectorEffects(layout.xy, effects.sd, effects.range or 0.0),
            response=self.response or ResponseSettings(),
        )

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
        """The number in the habitat at the first session: exact if fixed, or else expected."""
        number = self.population.size or (self.population.density or 0) * self._area
        return round(number) if self.population.distribution == "fixed" else number

    @property
    def _area(self) -> float:
        return self.shape.area / UNITS[self.population.per].area

    @cached_property
    def truth(self) -> Mapping[str, float]:
        variation = self._variation
        levels = [
            {c.name: level} for c in variation.classes for level in sorted(variation.labels(c))
        ]
        rows = [("D", {}), *((name, at) for name in ("D", "share") for at in levels)]
        if self.sessions:
            first, *later = self.sessions.levels
            rows += [
                ("D", {"session": name, **at}) for at in ({}, *levels) for name in (first, *later)
            ]
            rows += [("D_ratio", {"session": name, "against": first}) for name in later]
            rows += [("D_trend", {})]
        rows += [(name, at) for name in self._comparable for at in variation.places(name)]
        rows += [("detector_sd", {})] if self.detector_effects else []
        values = {
            Estimate.label_for(name, at): value
            for name, at in rows
            if (value := self.true_value(name, at)) is not None
        }
        if self.sessions is None or self.sessions.keeps_sizes:
            values["group_size"] = self.aggregation.mean_size
            values["groupmates"] = self.aggregation.groupmates
        if scatter := self._scatter:
            values["scatter"] = scatter
        return values if self.movement else {**values, **self.cohesion.truth}

    @property
    def _without_effect(self) -> tuple[str, ...]:
        return () if self.aggregation.groupmates else ("cohesion",)

    @property
    def _scatter(self) -> float | None:
        """The SD of centres about their cluster's, where only one thing scatters them."""
        if isinstance(self.placement, Thomas):
            return None if self.aggregation.spread else self.placement.scatter
        even = isinstance(self._settlement.placement, Uniform) and not self.population.patchiness
        return self.aggregation.spread if even and self.aggregation.groupmates else None

    def true_value(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        """None where the sessions, animals, detectors and pasts that ``at`` leaves open differ."""
        if parameter in DENSITY_CHANGES:
            return self.sessions.change(parameter, at) if self.sessions else None
        level: float | None = 1.0
        if self.sessions:
            level = self.sessions.level(at.get("session"))
            at = {name: value for name, value in at.items() if name != "session"}
        if parameter == "D":
            share = self._variation.share(at) if at else 1
            return share and level and share * level * self.animals / self._area
        if parameter == "share":
            return self._variation.share(at)
        if parameter == "detector_sd":
            return self._variation.effects.sd
        if parameter in self._comparable:
            return self._variation.value(parameter, at)
        return self.truth.get(parameter)

    @property
    def _comparable(self) -> list[str]:
        """The parameters that mean the same in the simulated curve and the fitted one."""
        stated, fitted = self.detection.curve, self._options.curve
        # On a path encounters come in bursts, so only their mean count follows the curve.
        alike = have_one_shape(fitted, stated) and (
            not self.movement or self.detector_type == "count"
        )
        names = stated.parameters
        if self.sessions and len(set(self.sessions.detection_factors)) > 1:
            names = names[1:]  # the height has no one true value
        return [name for name in names if alike and name in fitted.parameters]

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
            surveyed=self.analysis.counts_the_surveyed,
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
        # Shares are spelt out, as an aggregation may have set them.
        shares = {
            f"classes.{c.name}.{level}.share": share
            for c in self._variation.classes
            for level, share in zip(c.levels, c.shares, strict=True)
        }
        changes = shares | (self.sessions.for_solitary() if self.sessions else {})
        return self.replace({"aggregation": "solitary", "cohesion": "independent", **changes})

    @property
    def notes(self) -> tuple[str, ...]:
        notes: list[str | None] = []
        if self.population.distribution == "fixed":
            notes.append(self.aggregation.remainder_note(int(self.animals)))
            if self.placement and not isinstance(self.placement, Uniform):
                notes.append(
                    "Fixing the number of groups makes their expected density a little uneven, if "
                    "their pattern is nearly as wide as the habitat. With poisson it is even."
                )
        if outside := (~within(self.shape, self.layout.xy)).sum():
            notes.append(
                f"{outside} of the {len(self.layout.xy)} detectors lie outside the habitat."
            )
        if (rarer := self._variation.rarer_latent) is not None:
            levels = [*(self.classes or {})[LATENT].levels]
            notes.append(
                f"The latent level {levels[rarer]!r} is less often seen than {levels[1 - rarer]!r}"
                f", so its true values are those of {LATENT}=1."
            )
        return tuple(filter(None, notes))

    @cached_property
    def _settlement(self) -> Settlement:
        population, placement = self.population, self.placement or Uniform()
        if population.patchiness:
            placement = Patchy(patchiness=population.patchiness, size=population.patch_size or 0)
        fixed = population.distribution == "fixed"
        return Settlement(self.shape, self.aggregation, placement, self.animals, fixed)

    @cached_property
    def _fieldwork(self) -> Fieldwork:
        return Fieldwork(
            settlement=self._settlement,
            sessions=self.sessions,
            variation=self._variation,
            cohesion=self.cohesion,
            movement=self.movement,
            detector=self.detector_type,
            labels=self.labels,
            length_unit=UNITS[self.population.per].length_name,
        )

    def draw(self, rng: np.random.Generator) -> Simulation:
        simulation = self._fieldwork.draw(self.truth, rng)
        if not self.analysis.counts_the_surveyed:
            return simulation
        return with_surveyed_numbers(simulation, self.shape, UNITS[self.population.per].area)

    def sketch(self, axes: "Axes", simulation: Simulation) -> bool:
        from scrgroup.scr._plots import draw_population

        population = simulation.population
        if self.sessions:
            first = population["session"] == next(iter(self.sessions.levels))
            population = {name: column[first] for name, column in population.items()}
        draw_population(axes, self.shape, self.layout, population)
        return True


def _too_large(aggregation: Aggregation, animals: float) -> Iterator[str]:
    if aggregation.mean_size > animals:
        yield f"groups of {aggregation.mean_size:g} do not fit in a population of {animals:g}"
