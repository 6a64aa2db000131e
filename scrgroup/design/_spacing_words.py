"""The results of ``design_spacing`` as text."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from scrgroup.core._text import number, paragraphs
from scrgroup.design._survey import Survey
from scrgroup.design._target import Target
from scrgroup.design._words import COUNTS, RSE, SIZE, length, percent, setting, table
from scrgroup.io._report import counted

_BEST = {
    "pairwise": "allowing for groups",
    "none": "for independent animals",
    "rule_of_thumb": "by the rule of thumb",
}


def spacing_blocks(survey: Survey, target: Target, facts: Mapping[str, Any]) -> list[str]:
    own = facts["own"]
    spacing = {"spacing": ("spacing", lambda value: number(value, 3) if value else "-")}
    results = {
        **{name: COUNTS[name] for name in ("animals", "groups", "recaptures")},
        **RSE,
        **({"power": ("power", percent)} if target.decline else {}),
    }
    curves = {
        "spacing": (
            f"RSE of D by spacing, for {own['detectors']:,} detectors and "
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
    blocks.append(paragraphs(_findings(survey, facts)))
    if ways := facts.get("target", {}).get("ways"):
        columns = {**SIZE, **spacing, "effort": ("effort", "{:,}".format)}
        columns |= {"cost": ("cost", "{:,.0f}".format)} if target.priced else {}
        shown = {
            "RSE of D": RSE["with groups"],
            **({"power": results["power"]} if target.decline else {}),
        }
        shown[""] = ("own_layout", lambda is_own: "own layout" * is_own)
        ordered = sorted(ways, key=lambda row: row["detectors"])
        blocks.append(table(f"Ways to reach {_aim(target)}", ordered, {**columns, **shown}))
        blocks.append(paragraphs([_cheapest(survey, target, facts["target"])]))
    return [setting(survey), *blocks]


def spacing_verdict(survey: Survey, target: Target, facts: Mapping[str, Any]) -> list[str]:
    found = list(_findings(survey, facts))[:2]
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
        power = f", and the power {target.power_at(floor):.0%}" if target.decline else ""
        return (
            f"No effort can reach {_aim(target)}, because the area holds too few {what}: about "
            f"{groups:,.0f}, where it takes at least {needed:,}. If every animal were seen, the "
            f"RSE would still be {percent(floor)}{power}. The number now in the area can be known "
            'better; for that, set population.distribution = "fixed".'
        )
    best = f" The best there is {percent(nearest)}." if nearest < math.inf else ""
    return (
        f"No layout with up to {found['max_detectors']:,} detectors and "
        f"{counted(found['max_occasions'], 'occasion')} reaches {_aim(target)}.{best} To search "
        "further, raise --max-detectors or --max-occasions."
    )
