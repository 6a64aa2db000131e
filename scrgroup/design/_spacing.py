"""Precision against spacing, detectors and occasions, and the least effort for a target."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from scrgroup.core._fit import announce
from scrgroup.core._progress import progress_bar
from scrgroup.core._scenario import Scenario
from scrgroup.core._text import paragraphs
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import (
    COUNTS,
    RSE,
    SIZE,
    length,
    percent,
    setting,
    subject,
    table,
)
from scrgroup.design._planned_survey import MOST_DETECTORS, Survey, own_values
from scrgroup.design._result import Design, design
from scrgroup.design._similar_layouts import Plan, SimilarLayouts, least
from scrgroup.design._target import Target, plan_facts, rse_floor, ways_to_target
from scrgroup.io._report import counted
from scrgroup.io.scenarios._layout_settings import MOST_OCCASIONS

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
    staying: float = 1.0,
    survival: float = 0.75,
    cost_per_detector: float = 0.0,
    cost_per_occasion: float = 0.0,
    cost_per_detector_occasion: float = 0.0,
    max_detectors: int | None = None,
    max_occasions: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Design:
    """How the precision of density changes with spacing and effort, and the best spacing.

    Given a ``target_rse`` or a ``decline``, it also finds the fewest detector-occasions that reach
    it, or the least cost if any is given. That search takes each survey to meet new groups.

    Args:
        scenario: From ``design_scenario`` or ``load_scenario``. Its kind of layout is kept.
        target_rse: The relative standard error of D to reach, such as 0.2.
        decline: In its place, the fall in density to find between two such surveys, such as 0.5.
        power: The chance of finding that decline.
        alpha: The level of its two-sided test.
        staying: The share of groups that are met again in the second survey. It bears only on
            ``power_same_groups``, the power to find a decline within those groups.
        survival: That of their members, apart from the decline. Likewise.
        cost_per_detector: To buy and place one.
        cost_per_occasion: To keep the survey going.
        cost_per_detector_occasion: To run one detector for one occasion.
        max_detectors: The most to try; four times the scenario's by default.
        max_occasions: Likewise.
        seed: In place of the scenario's seed.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.

    Returns:
        A design whose layout is the cheapest one, or else the scenario's at its best spacing.
    """
    from scrgroup.design._plots import curves_figure, maps_figure

    target = Target(
        target_rse=target_rse,
        decline=decline,
        power=power,
        alpha=alpha,
        staying=staying,
        survival=survival,
        cost_per_detector=cost_per_detector,
        cost_per_occasion=cost_per_occasion,
        cost_per_detector_occasion=cost_per_detector_occasion,
        max_detectors=max_detectors,
        max_occasions=max_occasions,
    )
    survey, notes = own_values(scenario)
    similar = SimilarLayouts(survey, scenario.seed if seed is None else seed)
    most = max_detectors or min(_USUAL_LIMIT * similar.count, MOST_DETECTORS)
    longest = max_occasions or min(_USUAL_LIMIT * similar.own.occasions, MOST_OCCASIONS)
    counts = sorted({c for c in map(similar.rounded, _ladder(similar.count, most)) if c <= most})
    floor, groups = rse_floor(survey)
    searched = bool(counts and target.rse and target.rse > floor)

    def rows(plans: Iterable[Plan]) -> list[dict[str, Any]]:
        return [facts for plan in plans if (facts := plan_facts(similar, plan, target))]

    with progress_bar("Layouts", 3 + searched * (len(counts) + 3), shown=progress) as advance:
        spaced, best = _spacing_curve(similar)
        curves = {"spacing": rows(spaced)}
        advance(1)
        curves["detectors"] = rows(similar.best(count, similar.own.occasions) for count in counts)
        advance(1)
        durations = _ladder(similar.own.occasions, longest)
        curves["occasions"] = rows(similar.own._replace(occasions=n) for n in durations)
        advance(1)
        ways = ways_to_target(similar, target, counts, longest, advance) if searched else []
    chosen = similar.forecast([*ways, best.get("pairwise", similar.own)][0])
    assert chosen is not None
    facts: dict[str, Any] = {
        "own": rows([similar.own])[0],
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
                (similar.rse(similar.best(n, longest)) for n in counts[-3:]), default=math.inf
            )
            warnings.append(target_verdict(survey, target, facts, nearest))
    tables = {f"curve-{name}": curve for name, curve in facts["curves"].items()}
    result = design(
        [chosen],
        facts,
        notes=[*notes, *similar.notes],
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


def _spacing_curve(similar: SimilarLayouts) -> tuple[list[Plan], dict[str, Plan]]:
    """The plans along it, and the best under each criterion."""
    spacings = similar.spacings(similar.count, _SPACINGS) if similar.spaced else []

    def plan(spacing: float) -> Plan:
        return Plan(similar.count, spacing, similar.own.occasions)

    def value(name: str, spacing: float) -> float:
        forecast = similar.forecast(plan(spacing))
        return _CRITERIA[name](forecast) if forecast else math.inf

    halvings = {"pairwise": 2, "none": 2, "rule_of_thumb": 6}  # the last is exact, and has a kink
    best = {n: least(partial(value, n), spacings, halvings[n]) for n in _CRITERIA if spacings}
    return list(map(plan, spacings)), {
        n: plan(s) for n, s in best.items() if value(n, s) < math.inf
    }


_POWERS = {"power": ("power", percent), "if met again": ("power_same_groups", percent)}
_BEST = {
    "pairwise": "allowing for groups",
    "none": "for independent animals",
    "rule_of_thumb": "by the rule of thumb",
}


def spacing_blocks(survey: Survey, target: Target, facts: Mapping[str, Any]) -> list[str]:
    own = facts["own"]
    spacing = {"spacing": ("spacing", lambda value: length(value, survey) if value else "-")}
    powers = _POWERS if target.decline else {}
    results = {
        **{name: COUNTS[name] for name in ("animals", "groups", "recaptures")},
        **RSE,
        **powers,
    }
    curves = {
        "spacing": (
            f"RSE of {subject(survey)} by spacing, for {own['detectors']:,} detectors and "
            f"{counted(own['occasions'], 'occasion')}",
            {**spacing, **results, "rule of thumb": ("rule_of_thumb_rse", percent)},
        ),
        "detectors": (
            "By the number of detectors, each at its best spacing",
            {"detectors": SIZE["detectors"], **spacing, **results},
        ),
        "occasions": (
            "By the number of occasions, for the scenario's own layout",
            {"occasions": SIZE["occasions"], **results},
        ),
    }
    blocks = [table(curves[n][0], rows, curves[n][1]) for n, rows in facts["curves"].items()]
    blocks.append(paragraphs([*_findings(survey, facts), *_power(survey, target, own)]))
    if ways := facts.get("target", {}).get("ways"):
        columns = {**SIZE, **spacing, "effort": ("effort", "{:,}".format)}
        columns |= {"cost": ("cost", "{:,.0f}".format)} if target.priced else {}
        shown: dict[str, Any] = {"RSE of D": RSE["with groups"], **powers}
        shown[""] = ("own_layout", lambda is_own: "own layout" if is_own else "")
        ordered = sorted(ways, key=lambda row: row["detectors"])
        blocks.append(table(f"Ways to reach {_aim(target)}", ordered, {**columns, **shown}))
        blocks.append(paragraphs([_cheapest(survey, target, facts["target"])]))
    return [setting(survey), *blocks]


def spacing_verdict(survey: Survey, target: Target, facts: Mapping[str, Any]) -> list[str]:
    found = [*list(_findings(survey, facts))[:2], *_power(survey, target, facts["own"])]
    if facts.get("target", {}).get("ways"):
        found.append(f"The target was {_aim(target)}. {_cheapest(survey, target, facts['target'])}")
    return found


def _findings(survey: Survey, facts: Mapping[str, Any]) -> Iterator[str]:
    yield f"The scenario's own layout has an RSE of {percent(facts['own']['rse_D_pairwise'])}."
    for name, row in facts["at_best_spacing"].items():
        spacings = [point["spacing"] for point in facts["curves"]["spacing"]]
        end = {min(spacings): ", the closest tried", max(spacings): ", the widest tried"}
        yield (
            f"Best spacing {_BEST[name]}: {length(row['spacing'], survey)} "
            f"({row['spacing'] / survey.sigma:.2f} sigma"
            f"{end.get(row['spacing'], '')}), where the RSE "
            f"with groups is {percent(row['rse_D_pairwise'])}."
        )
    if facts["rse_floor"]:
        yield f"If every animal were seen, the RSE would still be {percent(facts['rse_floor'])}."


def _power(survey: Survey, target: Target, own: Mapping[str, Any]) -> Iterator[str]:
    if target.decline:
        what = "groups" if survey.aggregation.groupmates else "animals"
        yield (
            f"The scenario's own layout would find a decline of {target.decline:.0%} with a power "
            f"of {own['power']:.0%} if each survey met new {what}, and "
            f"{own['power_same_groups']:.0%} if it met the same {what} again. The second takes "
            f"{target.staying:.0%} of them to stay, {target.survival:.0%} of animals to survive "
            "but for the decline, and detection to be the same in both surveys."
        )


def _aim(target: Target) -> str:
    rse = f"an RSE of {percent(target.rse or 0)}"
    if not target.decline:
        return rse
    return f"{target.power:.0%} power to detect a decline of {target.decline:.0%} ({rse})"


def _cheapest(survey: Survey, target: Target, found: Mapping[str, Any]) -> str:
    best, what = found["ways"][0], "cost" if target.priced else "effort"
    apart = f" {length(best['spacing'], survey)} apart" if best["spacing"] else ""
    duration = counted(best["occasions"], "occasion")
    text = f"Least {what}: {best['detectors']:,} detectors{apart} for {duration}."
    if any(best[name] == found[f"max_{name}"] for name in ("detectors", "occasions")):
        text += " That is at the limit of the search."
    close = [way["detectors"] for way in found["ways"] if way[what] <= 1.05 * best[what]]
    if min(close) < max(close):
        text += f" Ways with {min(close):,} to {max(close):,} detectors come within 5% of it."
    return text


def target_verdict(survey: Survey, target: Target, facts: Mapping[str, Any], nearest: float) -> str:
    """Why the target was not reached."""
    floor, found = facts["rse_floor"], facts["target"]
    if floor >= found["rse"]:
        what = "groups" if survey.aggregation.groupmates else "animals"
        groups = facts["groups_in_habitat"]
        needed = math.ceil(groups * (floor / found["rse"]) ** 2)
        power = f", and the power with new {what} {target.power_at(floor):.0%}"
        power = power if target.decline else ""
        return (
            f"No effort can reach {_aim(target)}, because the area holds too few {what}: about "
            f"{groups:,.0f}, where it takes at least {needed:,}. If every animal were seen, the "
            f"RSE would still be {percent(floor)}{power}. The number now in the area can be known "
            "better; for that, give --distribution fixed."
        )
    best = f" The best there is {percent(nearest)}." if nearest < math.inf else ""
    return (
        f"No layout with up to {found['max_detectors']:,} detectors and "
        f"{counted(found['max_occasions'], 'occasion')} reaches {_aim(target)}.{best} To search "
        "further, raise --max-detectors or --max-occasions."
    )
