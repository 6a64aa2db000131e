"""Everything that is predicted for one layout, as rows, facts and cautions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

from scrgroup.core._fit import Estimate, Link
from scrgroup.design._planned_survey import Survey
from scrgroup.design._precision import (
    DENSITY,
    SIGMA,
    Counts,
    Precision,
    expected_counts,
    expected_groups,
    predict,
)
from scrgroup.inference._intervals import Z_95, wald
from scrgroup.scr._options import UNITS
from scrgroup.scr.observation._detection import unit_of

FEW_GROUPS = 15
_FEW_MOVEMENTS = 5
_VAGUE_SIGMA = 0.25
_NEARLY_ALL = 0.95


@dataclass(frozen=True, eq=False)
class Forecast:
    """``cell`` holds the settings that tell it from the others in a table."""

    survey: Survey
    seed: int
    name: str = ""
    cell: Mapping[str, Any] = field(default_factory=dict)
    only_density: bool = False

    @cached_property
    def counts(self) -> Counts:
        return expected_counts(self.survey)

    @cached_property
    def groups(self) -> float:
        return expected_groups(self.survey)

    @cached_property
    def precision(self) -> Precision:
        return predict(self.survey, self.seed, only_density=self.only_density)

    def rse(self, parameter: int = DENSITY, *, grouped: bool = True) -> float:
        return self.precision.rse(grouped * self.survey.aggregation.groupmates, parameter)

    def rse_of(self, *, present: bool, always_together: bool = False) -> float:
        """Of the number present, or of the density to expect, whichever the scenario plans for."""
        alone, per_groupmate = self.precision.present if present else self.precision.expected
        mates = self.survey.aggregation.groupmates
        # Groupmates with one history between them add as much variance as the animal itself.
        return math.sqrt(alone * (1 + mates) if always_together else alone + mates * per_groupmate)

    @property
    def sees_nearly_all(self) -> bool:
        return self.counts.animals > _NEARLY_ALL * self.survey.animals

    @property
    def trap_rate(self) -> float:
        return (self.counts.animals + self.counts.recaptures) / self.survey.layout.effort.sum()

    def design_effect(self, parameter: int = DENSITY) -> float:
        alone = self.rse(parameter, grouped=False)
        return (self.rse(parameter) / alone) ** 2 if 0 < alone < math.inf else math.nan

    def coverage(self, parameter: int = DENSITY) -> float:
        """Of the ordinary 95% interval, whose analysis may assume another distribution of N."""
        claimed, survey = self.rse(parameter, grouped=False) ** 2, self.survey
        if parameter == DENSITY:
            analysed_as_fixed = survey.scenario._options.distribution == "fixed"
            claimed += (survey.fixed - analysed_as_fixed) / survey.animals
        if not 0 < self.rse(parameter) < math.inf:
            return math.nan
        return 2 * NormalDist().cdf(Z_95 * math.sqrt(max(claimed, 0)) / self.rse(parameter)) - 1

    def estimates(self, at: Mapping[str, Any]) -> Iterator[Estimate]:
        """The true values, with the standard errors and intervals that they can expect."""
        scenario = self.survey.scenario
        units, stated = UNITS[scenario.population.per], scenario.detection.stated
        rows: list[tuple[int, str, float, str, Link]] = [
            (DENSITY, "D", scenario.truth["D"], units.density_name, "log")
        ]
        for index, (name, value) in enumerate(stated.having(sigma=self.survey.sigma).named.items()):
            unit = unit_of(name, units.length_name)
            rows.append((index, name, value, unit, stated.curve.links[index]))
        for index, name, value, unit, link in rows:
            for correction in ("none", "pairwise"):
                spread = self.rse(index, grouped=correction != "none")
                row = wald(name, value, spread, link, correction=correction, unit=unit, at=at)
                # So that se / estimate is the SD of the log, which is what was predicted.
                se = value * spread if link == "log" and spread < math.inf else row.se
                extra = {} if correction == "none" else {"design_effect": self.design_effect(index)}
                yield replace(row, se=se, extra=extra)

    def facts(self) -> dict[str, Any]:
        layout = self.survey.layout
        facts = {
            "detectors": len(layout.xy),
            "occasions": layout.occasions,
            **self.counts._asdict(),
            "groups": self.groups,
            "rule_of_thumb_rse": self.counts.rule_of_thumb_rse,
        }
        for name, index in (("D", DENSITY), ("sigma", SIGMA)):
            facts |= {
                f"rse_{name}_none": self.rse(index, grouped=False),
                f"rse_{name}_pairwise": self.rse(index),
                f"design_effect_{name}": self.design_effect(index),
                f"coverage_{name}": self.coverage(index),
            }
        return {
            **facts,
            "rse_D_mcse": self.precision.error,
            "rse_expected": self.rse_of(present=False),
            "rse_present": self.rse_of(present=True),
            "animals_present": self.survey.animals,
            "trap_rate": float(self.trap_rate),
        }

    def weaknesses(self) -> Iterator[str]:
        """Each completes a sentence that starts with the layouts to which it applies."""
        if self.rse() == math.inf:
            yield (
                "D cannot be estimated: next to no animal would move between detectors, or their "
                "distances cannot show sigma. Are sigma and the layout in the same unit?"
            )
            return
        if self.sees_nearly_all:
            yield (
                "nearly every animal would be seen, if all were as easy to detect as is assumed. "
                "Some are always shy, and detectors fail, so the narrow range for the number "
                "present is a best case and no promise. Try half the detection rate too."
            )
        if self.groups < FEW_GROUPS:
            what = "groups" if self.survey.aggregation.groupmates else "animals"
            yield (
                f"fewer than {FEW_GROUPS} {what} are expected to be seen. The RSE is a "
                "large-sample figure, which may then be too hopeful; check it with --simulate."
            )
        # Groupmates that travel together repeat each other's movements.
        copies = 1 + self.survey.aggregation.groupmates * self.survey.cohesion**4
        if self.counts.movements / copies < _FEW_MOVEMENTS or self.rse(SIGMA) > _VAGUE_SIGMA:
            yield (
                "the movements between detectors will say little about sigma. The RSE is then "
                "rough, and a survey may fail or give a wild estimate; check it with --simulate."
            )
