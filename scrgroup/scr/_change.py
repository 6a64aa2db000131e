"""Change in density: the ratio between two sessions, and the trend over all."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scrgroup.core._fit import Estimate
from scrgroup.core._narrative import Answer, preferred_correction
from scrgroup.core._text import number
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link, wald
from scrgroup.scr._data import Session
from scrgroup.scr._estimates import Reported, density_estimate, log_density
from scrgroup.scr._options import FitOptions
from scrgroup.scr.likelihood._solution import Solution

if TYPE_CHECKING:
    from scrgroup.scr._result import SpatialFit

CHANGES = ("D_ratio", "D_trend")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_MOST_PLACES = 6  # sessions that are compared, where they are not one survey repeated
_SHORT_SPAN = 270  # days


class _Timeline(NamedTuple):
    """Each session's time, in steps. Numbered sessions have an order, but need not be years."""

    times: Floats
    step: str

    @property
    def is_dated(self) -> bool:
        return self.step != "session"


def change_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """Each session against the one before and the first, if they have their own densities."""
    sessions, variables = solution.model.data.sessions, solution.density.keys.values()
    if len(sessions) < 2 or not (solution.density.by_session or solution.conditional):
        return
    timeline = _timeline(sessions, numbered="Session" in variables)
    by_name = solution.conditional or "session" in variables
    if timeline is None and not (by_name and len(sessions) <= _MOST_PLACES):
        return
    order = range(len(sessions)) if timeline is None else timeline.times.argsort().tolist()
    order = [index for index in order if sessions[index].detectors.ever_on.any()]
    densities = [density_estimate(solution, options, index) for index in range(len(sessions))]
    axes, items = np.eye(len(sessions)), []
    for before, later in itertools.pairwise(order):
        for earlier in dict.fromkeys((before, order[0])):
            at = {"session": sessions[later].name, "against": sessions[earlier].name}
            weights = axes[later] - axes[earlier]
            items.append(
                _contrast(solution, options, densities, weights, "D_ratio", unit="times", at=at)
            )
    known = all(densities[index].row.se > 0 for index in order)
    if timeline and known and len(order) > (1 if "Session" in variables else 2):
        times, unit = (
            timeline.times[order] - timeline.times[order].mean(),
            f"times a {timeline.step}",
        )
        weights = times @ axes[order] / (times @ times)
        items.append(_contrast(solution, options, densities, weights, "D_trend", unit=unit))
    # Where the model itself holds two densities equal, nothing was found out.
    yield from (
        item for item in items if solution.conditional or np.abs(item.gradient).max() > 1e-9
    )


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


def _timeline(sessions: Sequence[Session], *, numbered: bool = False) -> _Timeline | None:
    """From their dates or names; none if they are at different places, or have no evident order."""
    if not all(_overlap(session, sessions[0]) for session in sessions):
        return None
    names = [session.name for session in sessions]
    if len(set(days := [_middle_day(session) for session in sessions]) - {None}) == len(names):
        times = np.array(days, np.float64)
        short = np.ptp(times) < _SHORT_SPAN
        return _Timeline(times / (30.44 if short else 365.25), "month" if short else "year")
    if len(set(years := [m[0] for m in map(_YEAR.search, names) if m])) == len(names):
        return _Timeline(np.array(years, np.float64), "year")
    numbered |= len({re.sub(r"\d+", "", name) for name in names}) == 1
    return _Timeline(np.arange(len(names), dtype=np.float64), "session") if numbered else None


def _middle_day(session: Session) -> int | None:
    try:
        return date.fromisoformat(session.dates[len(session.dates) // 2][:10]).toordinal()
    except (IndexError, ValueError):
        return None


def is_change(solution: Solution, item: Reported) -> bool:
    """Whether it compares the sessions' densities, as a row or as a coefficient."""
    name, moves_integrals = item.row.parameter, item.gradient[: solution.likelihood.split].any()
    return name in CHANGES or (name.startswith("D.") and not moves_integrals)


def change_in_words(fit: "SpatialFit") -> Iterator[str]:
    return (text for text, _ in reported_changes(fit))


def reported_changes(fit: "SpatialFit") -> Iterator[tuple[str, Answer | None]]:
    """Of the last session against the first, and of the trend, by the interval to report."""
    timeline, correction = _timeline(fit.data.sessions), preferred_correction(fit)
    dated = timeline is not None and timeline.is_dated
    for own in {row.parameter: row for row in fit.uncorrected if row.parameter in CHANGES}.values():
        corrected = [
            row
            for row in fit.estimates
            if (row.parameter, row.correction) == (own.parameter, correction)
            and own.at.items() <= row.at.items()
        ]
        row = max(corrected or [own], key=lambda row: row.upper - row.lower)
        step = row.unit.removeprefix("times ")
        what = f"Density changes by a factor of {number(row.estimate, 3)} {step}"
        label = "Trend in density"
        if own.at:
            later, earlier = (f"session {own.at[key]}" for key in ("session", "against"))
            what = f"Density in {later} is {number(row.estimate, 2)} times that in {earlier}"
            label = f"Density in {later} against {earlier}"
            if not row.lower > 0:
                yield (
                    f"Density in {later} has no ratio to that in {earlier}: one is not known.",
                    None,
                )
                continue
        how = "uncorrected" if row.correction == "none" else row.correction
        case = ", in the worst case that was assumed" * (len(corrected) > 1)
        interval, verdict = f"95% interval {row.interval_text}{case}", _verdict(row, dated)
        value = f"{number(row.estimate, 2 if own.at else 3)} {row.unit}"
        answer = Answer(label, value, interval, f"{verdict.capitalize()}.")
        yield f"{what} ({how} {interval}): {verdict}.", answer if row.lower > 0 else None


def _verdict(row: Estimate, dated: bool) -> str:
    """Sessions without dates may be other sites, or in another order."""
    if row.lower <= 1 <= row.upper:
        what = "change" if dated else "a difference"
        return f"there is no evidence of {what}, though one within those limits is not ruled out"
    what = "a decline" if row.upper < 1 else "an increase"
    return f"that is evidence of {what if dated else 'a real difference'}"
