"""Precision against spacing, detectors and occasions, and the least effort for a target."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from scrgroup.core._fit import announce
from scrgroup.core._progress import progress_bar
from scrgroup.core._scenario import Scenario
from scrgroup.design._family import Family, Plan, least
from scrgroup.design._forecast import Forecast
from scrgroup.design._result import Design, design
from scrgroup.design._spacing_words import spacing_blocks, spacing_verdict, target_verdict
from scrgroup.design._survey import MOST_DETECTORS, own_values
from scrgroup.design._target import Target, plan_facts, rse_floor, ways_to_target
from scrgroup.scr._layout_settings import MOST_OCCASIONS

_SPACINGS = 16
_USUAL_LIMIT = 4  # times the scenario's detectors and occasions
_CRITERIA: dict[str, Callable[[Forecast], float]] = {
    "pairwise": Forecast.rse,
    "none": partial(Forecast.rse, grouped=False),
    "rule_of_thumb": lambda forecast: forecast.counts.rule_of_thumb_rse,
}


def design_spacing(
    scenario: Scenario,
    *,
    target_rse: float | None = None,
    decline: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    cost_per_detector: float = 0.0,
    cost_per_occasion: float = 0.0,
    cost_per_detector_occasion: float = 0.0,
    max_detectors: int | None = None,
    max_occasions: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Design:
    """How the RSE of D changes with spacing, detectors and occasions, and the best spacing.

    Given a ``target_rse``, or a ``decline`` (a share, to be found between two such surveys with
    this ``power`` by a two-sided test at level ``alpha``), it also finds the fewest
    detector-occasions that reach it, or the least cost if any is given. It looks up to
    ``max_detectors`` and ``max_occasions``, which are four times the scenario's by default.
    The result's layout is that cheapest one, or else the scenario's at its best spacing.
    """
    from scrgroup.design._plots import curves_figure, maps_figure

    given = locals()
    target = Target(**{name: given[name] for name in Target.model_fields})
    survey, notes = own_values(scenario)
    family = Family(survey, scenario.seed if seed is None else seed)
    most = max_detectors or min(_USUAL_LIMIT * family.count, MOST_DETECTORS)
    longest = max_occasions or min(_USUAL_LIMIT * family.own.occasions, MOST_OCCASIONS)
    counts = sorted({c for c in map(family.rounded, _ladder(family.count, most)) if c <= most})
    floor, groups = rse_floor(survey)
    searched = bool(counts and target.rse and target.rse > floor)

    def rows(plans: Iterable[Plan]) -> list[dict[str, Any]]:
        return [facts for plan in plans if (facts := plan_facts(family, plan, target))]

    with progress_bar("Layouts", 3 + searched * (len(counts) + 3), shown=progress) as advance:
        spaced, best = _spacing_curve(family)
        curves = {"spacing": rows(spaced)}
        advance(1)
        curves["detectors"] = rows(family.best(count, family.own.occasions) for count in counts)
        advance(1)
        durations = _ladder(family.own.occasions, longest)
        curves["occasions"] = rows(family.own._replace(occasions=n) for n in durations)
        advance(1)
        ways = ways_to_target(family, target, counts, longest, advance) if searched else []
    chosen = family.forecast([*ways, best.get("pairwise", family.own)][0])
    assert chosen is not None
    facts: dict[str, Any] = {
        "own": rows([family.own])[0],
        "best_spacing": {name: plan.spacing for name, plan in best.items()},
        "at_best_spacing": dict(zip(best, rows(best.values()), strict=True)),
        "rse_floor": floor,
        "groups_in_habitat": groups,
        "curves": {name: curve for name, curve in curves.items() if curve},
    }
    warnings = []
    if target.rse:
        limits = {"max_detectors": most, "max_occasions": longest}
        facts["target"] = {"rse": target.rse, "reached": bool(ways), **limits, "ways": rows(ways)}
        if not ways:
            nearest = min(
                (family.rse(family.best(n, longest)) for n in counts[-3:]), default=math.inf
            )
            warnings.append(target_verdict(survey, target, facts, nearest))
    tables = {f"curve-{name}": curve for name, curve in facts["curves"].items()}
    result = design(
        [chosen],
        facts,
        notes=[*notes, *family.notes],
        warnings=warnings,
        _verdict=spacing_verdict(survey, target, facts),
        _blocks=spacing_blocks(survey, target, facts),
        _tables=tables | ({"ways": facts["target"]["ways"]} if ways else {}),
        _figures={
            "curves": partial(curves_figure, survey, facts),
            "map": partial(maps_figure, [chosen]),
        },
    )
    announce(result.warnings)
    return result


def _ladder(own: int, most: int) -> list[int]:
    """From a third of the scenario's number up to the most, with the scenario's among them."""
    steps = np.geomspace(max(min(own, most) / 3, 1), most, 8)
    apart = steps[np.abs(np.log(steps / own)) > 0.12].round().astype(int).tolist()
    return sorted({*apart, min(own, most), most})


def _spacing_curve(family: Family) -> tuple[list[Plan], dict[str, Plan]]:
    """The plans along it, and the best under each criterion."""
    spacings = family.spacings(family.count, _SPACINGS) if family.spaced else []

    def plan(spacing: float) -> Plan:
        return Plan(family.count, spacing, family.own.occasions)

    def value(name: str, spacing: float) -> float:
        forecast = family.forecast(plan(spacing))
        return _CRITERIA[name](forecast) if forecast else math.inf

    halvings = {"pairwise": 2, "none": 2, "rule_of_thumb": 6}  # the last is exact, and has a kink
    best = {n: least(partial(value, n), spacings, halvings[n]) for n in _CRITERIA if spacings}
    return list(map(plan, spacings)), {
        n: plan(s) for n, s in best.items() if value(n, s) < math.inf
    }
