"""What can be said of a session that was surveyed, and in which no animal was seen.

Its likelihood has no curvature, so its rows have no intervals. But had more than a few groups been
there to see, one would have been.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from scrgroup.core._fit import Estimate
from scrgroup.scr._change import CHANGES
from scrgroup.scr._estimates import effective_area

if TYPE_CHECKING:
    from scrgroup.scr._result import SpatialFit

_MOST_EXPECTED = -math.log(0.025)  # the Poisson mean that gives a count of 0 one time in forty


def with_empty_sessions(fit: "SpatialFit", rows: Sequence[Estimate]) -> list[Estimate]:
    """Its figures are 0, with an upper limit. Nothing has a ratio to it, or a trend through it.

    A session in which no detector was on has no figures at all. One that shares its density with
    others keeps its own.
    """
    sessions = fit.data.sessions
    idle = {session.name for session in sessions if not session.detectors.ever_on.any()}
    unseen = {session.name for session in sessions if not session.animals} - idle
    empty = {
        row.at["session"]
        for row in rows
        if row.parameter == "D" and row.at.get("session") in unseen and not row.lower > 0
    }
    kept = []
    for row in (row for row in rows if row.at.get("session") not in idle):
        if row.at.get("against") in empty:
            kept.append(
                replace(row, estimate=math.nan, se=math.nan, lower=math.nan, upper=math.nan)
            )
        elif row.at.get("session") in empty:
            upper = _upper_limit(fit, row)
            lower = 0.0 if upper > 0 else math.nan
            kept.append(replace(row, estimate=0.0, se=math.nan, lower=lower, upper=upper))
        elif not (empty and row.parameter.endswith("_trend")):
            kept.append(row)
    return kept


def _upper_limit(fit: "SpatialFit", row: Estimate) -> float:
    """NaN for a part of a ratio's total, or where detection in that session is not known."""
    solution, names = fit._solution, [session.name for session in fit.data.sessions]
    designs = solution.model.observation.designs
    if any("session" in design.formula.variables for design in designs):
        return math.nan
    mates = next((r.estimate for r in fit.estimates if r.parameter == "groupmates"), 0.0)
    session = names.index(row.at["session"])
    density = _MOST_EXPECTED * (1 + mates) / effective_area(solution, session)
    if row.parameter in CHANGES:
        if row.at.keys() != {"session", "against"}:
            return math.nan
        before = names.index(row.at["against"])
        return density * effective_area(solution, before) / solution.likelihood.counts[before]
    if row.parameter.startswith("D"):
        return density * fit._options.units.area
    key = row.parameter.removeprefix("N_"), session, row.at.get("region")
    return density * next(p.area for p in fit._places if (p.name, p.session, p.region) == key)
