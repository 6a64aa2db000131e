"""The precision that is wanted, what effort costs, and the cheapest way to that precision."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist
from typing import Any, Self

from pydantic import Field, model_validator

from scrgroup.core._errors import InputError
from scrgroup.core._settings import Settings
from scrgroup.design._planned_survey import MOST_DETECTORS, Survey
from scrgroup.design._resurvey import resurvey_power
from scrgroup.design._similar_layouts import Plan, SimilarLayouts
from scrgroup.io.scenarios._layout_settings import MOST_OCCASIONS
from scrgroup.scr.habitat._mask import buffered

_NORMAL = NormalDist()


class Target(Settings):
    """See ``design_spacing``."""

    target_rse: float | None = Field(default=None, gt=0)
    decline: float | None = Field(default=None, gt=0)
    power: float = Field(default=0.8, ge=0.5, lt=1)
    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    staying: float = Field(default=1.0, ge=0, le=1)
    survival: float = Field(default=0.75, ge=0, le=1)
    cost_per_detector: float = Field(default=0.0, ge=0)
    cost_per_occasion: float = Field(default=0.0, ge=0)
    cost_per_detector_occasion: float = Field(default=0.0, ge=0)
    max_detectors: int | None = Field(default=None, ge=2, le=MOST_DETECTORS)
    max_occasions: int | None = Field(default=None, ge=1, le=MOST_OCCASIONS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target_rse and self.decline:
            raise InputError("give a target RSE or a decline, not both")
        if (share := self.target_rse or self.decline or 0) >= 1:
            raise InputError(f"a target RSE or a decline is a share, such as 0.2, not {share:g}")
        if self.priced and not self.rse:
            raise InputError("costs need a target RSE or a decline, for which to find the least")
        return self

    @property
    def priced(self) -> bool:
        return any(
            (self.cost_per_detector, self.cost_per_occasion, self.cost_per_detector_occasion)
        )

    def cost(self, detectors: int, occasions: int) -> float:
        """Without prices, it is the effort in detector-occasions."""
        each = self.cost_per_detector_occasion if self.priced else 1
        by_detector = self.cost_per_detector + each * occasions
        return detectors * by_detector + self.cost_per_occasion * occasions

    @property
    def _signal(self) -> float:
        """The fall in log D, over its standard error for an RSE of 1 in the first survey.

        The second survey meets fewer groups, so its variance is larger in proportion.
        """
        left = 1 - (self.decline or 0)
        return -math.log(left) / math.sqrt(1 + 1 / left)

    @property
    def rse(self) -> float | None:
        if self.decline is None:
            return self.target_rse
        return self._signal / (_NORMAL.inv_cdf(1 - self.alpha / 2) + _NORMAL.inv_cdf(self.power))

    def power_at(self, rse: float) -> float:
        """The chance that a two-sided test finds the decline."""
        return _NORMAL.cdf(self._signal / max(rse, 1e-9) - _NORMAL.inv_cdf(1 - self.alpha / 2))


def rse_floor(survey: Survey) -> tuple[float, float]:
    """The RSE if every animal were seen, and the groups there are. Open country sets no floor."""
    scenario, area = survey.scenario, survey.shape.area
    if buffer := scenario.habitat.buffer:
        if (allowed := scenario._allowed).sites is not None:
            area = buffered(allowed.sites.xy, buffer).area
        else:
            area = math.inf if allowed.shape is None else allowed.shape.buffer(buffer).area
    animals, aggregation = survey.density * area, survey.aggregation
    floor = 0.0 if survey.fixed else math.sqrt((1 + aggregation.groupmates) / animals)
    return floor, animals / aggregation.mean_size


def ways_to_target(
    similar: SimilarLayouts,
    target: Target,
    counts: Sequence[int],
    longest: int,
    advance: Callable[[int], None],
) -> list[Plan]:
    """The fewest occasions for each number of detectors that can do it, cheapest first."""
    wanted = target.rse or 0
    plans: dict[int, Plan | None] = {}

    def cost(plan: Plan) -> tuple[float, int, float]:
        count = plan.detectors or similar.count  # of equal efforts, fewer detectors are easier
        return target.cost(count, plan.occasions), count, similar.rse(plan)

    for count in counts:
        plans[count] = _shortest_at_best_spacing(similar, count, longest, wanted)
        advance(1)
    for _ in range(3):
        if found := [plan for plan in plans.values() if plan]:
            for count in _either_side(similar, sorted(plans), min(found, key=cost).detectors or 0):
                plans[count] = _shortest_at_best_spacing(similar, count, longest, wanted)
        advance(1)
    own = similar.own._replace(occasions=longest)
    ways = [*plans.values()]
    if similar.count <= counts[-1]:
        ways.append(_confirmed(similar, _shortest(similar, own, wanted), longest, wanted))
    return sorted(filter(None, ways), key=cost)


def _either_side(similar: SimilarLayouts, counts: list[int], best: int) -> Iterator[int]:
    at = counts.index(best)
    halfway = {similar.rounded((best + other) // 2) for other in counts[max(at - 1, 0) : at + 2]}
    yield from sorted(count for count in halfway - set(counts) if count <= counts[-1])


def _shortest_at_best_spacing(
    similar: SimilarLayouts, count: int, longest: int, wanted: float
) -> Plan | None:
    plan = _shortest(similar, similar.best(count, longest), wanted)
    for _ in range(3):  # a shorter survey wants closer detectors
        shorter = _shortest(similar, similar.best(count, plan.occasions), wanted)
        if shorter.occasions == plan.occasions:
            break
        plan = shorter
    return _confirmed(similar, plan, longest, wanted)


def _shortest(similar: SimilarLayouts, plan: Plan, wanted: float) -> Plan:
    """By bisection on the rough RSE. A plan that falls short is returned as it is."""

    def enough(occasions: int) -> bool:
        return similar.rough_rse(plan._replace(occasions=occasions)) <= wanted

    return plan._replace(occasions=bisect_left(range(plan.occasions), True, lo=1, key=enough))


def _confirmed(similar: SimilarLayouts, plan: Plan, longest: int, wanted: float) -> Plan | None:
    """The fewest occasions by the full prediction, which the rough one guides to them."""
    short, enough = 0, longest + 1
    while enough - short > 1 + enough // 100:
        if (rse := similar.rse(plan)) <= wanted:
            enough = plan.occasions
        else:
            short = plan.occasions
        guess = longest
        if 0 < rse < math.inf:
            aim = wanted * similar.rough_rse(plan) / rse
            guess = _shortest(similar, plan._replace(occasions=longest), aim).occasions
        step = 1 + short // 100
        plan = plan._replace(occasions=min(max(guess, short + step), enough - 1))
    if enough > longest:
        plan = plan._replace(occasions=longest)
        return plan if similar.rse(plan) <= wanted else None
    return plan._replace(occasions=enough)


def plan_facts(similar: SimilarLayouts, plan: Plan, target: Target) -> dict[str, Any] | None:
    if (forecast := similar.forecast(plan)) is None:
        return None
    facts = {"spacing": plan.spacing, "own_layout": plan.detectors is None, **forecast.facts()}
    facts["effort"] = facts["detectors"] * facts["occasions"]
    if target.priced:
        facts["cost"] = target.cost(facts["detectors"], facts["occasions"])
    if target.decline:
        facts["power"] = target.power_at(forecast.rse())
        facts["power_same_groups"] = resurvey_power(
            forecast, target.decline, target.alpha, target.staying, target.survival
        )
    return facts
