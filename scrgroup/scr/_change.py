"""Change in density: the ratio between two sessions, and the trend over all."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np

from scrgroup.core._fit import Fit
from scrgroup.core._narrative import preferred_correction
from scrgroup.core._text import number
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link, wald
from scrgroup.scr._data import Session
from scrgroup.scr._estimates import Reported, density_estimate, log_density
from scrgroup.scr._options import FitOptions
from scrgroup.scr.likelihood._solution import Solution

CHANGES = ("D_ratio", "D_trend")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_MOST_PLACES = 6  # compared by name, where the sessions are at different places


def change_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """Each session against the one before and the first, if they have their own densities."""
    sessions = solution.model.data.sessions
    if len(sessions) < 2 or not (solution.density.by_session or solution.conditional):
        return
    by_name = solution.conditional or "session" in solution.density.keys.values()
    repeated = all(_overlap(session, sessions[0]) for session in sessions)
    if not (repeated or (by_name and len(sessions) <= _MOST_PLACES)):
        return
    densities = [density_estimate(solution, options, index) for index in range(len(sessions))]
    axes = np.eye(len(sessions))
    for later in range(1, len(sessions)):
        for earlier in dict.fromkeys((later - 1, 0)):
            at = {"session": sessions[later].name, "against": sessions[earlier].name}
            weights = axes[later] - axes[earlier]
            yield _contrast(solution, options, densities, weights, "D_ratio", unit="times", at=at)
    times, step = _times(sessions)
    if repeated and (len(sessions) > 2 or "Session" in solution.density.keys.values()):
        weights = (times - times.mean()) / ((times - times.mean()) ** 2).sum()
        yield _contrast(solution, options, densities, weights, "D_trend", unit=f"times a {step}")


def _contrast(
    solution: Solution,
    options: FitOptions,
    densities: Sequence[Reported],
    weights: Floats,
    name: str,
    **labels: Any,
) -> Reported:
    """The exponential of a weighted sum of the log densities."""
    used = [
        (w, index, densities[index]) for index, w in enumerate(weights.tolist()) if abs(w) > 1e-12
    ]
    gradient = np.sum([weight * item.gradient for weight, _, item in used], axis=0)
    value = sum(weight * log_density(solution, index)[0] for weight, index, _ in used)
    variance, shares = solution.variance.se(gradient) ** 2, None
    if solution.conditional and math.isfinite(value):
        shares = np.sum([w * item.shares for w, _, item in used if item.shares is not None], axis=0)
        variance += shares @ shares
        for weight, index, item in used if options.distribution == "fixed" else ():
            variance -= (
                weight**2 * options.units.area / item.row.estimate / solution.masks[index].area
            )
    estimate = math.nan if math.isnan(value) else from_link(value, "log")
    link_se = math.sqrt(variance) if variance >= 0 else math.nan
    return Reported(wald(name, estimate, link_se, "log", **labels), gradient, shares=shares)


def _overlap(one: Session, other: Session) -> bool:
    (low, high), (least, most) = (
        (s.detectors.xy.min(0), s.detectors.xy.max(0)) for s in (one, other)
    )
    return bool(((low <= most) & (least <= high)).all())


def _times(sessions: Sequence[Session]) -> tuple[Floats, str]:
    """In years where the dates or the names give them, and otherwise in sessions."""
    years: list[float] = []
    if all(session.dates for session in sessions):
        middles = (s.dates[len(s.dates) // 2][:10] for s in sessions)
        years = [date.fromisoformat(day).toordinal() / 365.25 for day in middles]
    elif all(found := [_YEAR.search(session.name) for session in sessions]):
        years = [float(match[0]) for match in found if match]
    if len(set(years)) == len(sessions):
        return np.array(years), "year"
    return np.arange(len(sessions), dtype=np.float64), "session"


def is_change(solution: Solution, item: Reported) -> bool:
    """Whether it compares the sessions' densities, as a row or as a coefficient."""
    name, moves_integrals = item.row.parameter, item.gradient[: solution.likelihood.split].any()
    return name in CHANGES or (name.startswith("D.") and not moves_integrals)


def change_in_words(fit: Fit) -> Iterator[str]:
    """Of the trend, and of the last session against the first, by the interval to report."""
    correction = preferred_correction(fit)
    rows = {row.parameter: row for row in fit.estimates if row.correction in ("none", correction)}
    for row in (rows[name] for name in CHANGES if name in rows and rows[name].lower > 0):
        step = row.unit.removeprefix("times ")
        what = (
            f"Density in session {row.at['session']} is {number(row.estimate, 2)} times that in "
            f"session {row.at['against']}"
            if row.at
            else f"Density changes by a factor of {number(row.estimate, 3)} {step}"
        )
        verdict = (
            "there is no evidence of change, though one within those limits is not ruled out"
            if row.lower <= 1 <= row.upper
            else f"that is evidence of {'a decline' if row.upper < 1 else 'an increase'}"
        )
        how = "uncorrected" if row.correction == "none" else row.correction
        yield f"{what} ({how} 95% interval {row.interval_text}): {verdict}."
