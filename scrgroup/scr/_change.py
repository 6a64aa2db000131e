"""Change between sessions: ratios and a trend, of density and of the number present."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link, wald
from scrgroup.scr._data import Session
from scrgroup.scr._estimates import Reported, density_estimate, log_density
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import Place
from scrgroup.scr._timeline import Timeline, surveyed_in_order
from scrgroup.scr.likelihood._solution import Solution

DENSITY_CHANGES = ("D_ratio", "D_trend")
NUMBER_CHANGES = ("N_ratio", "N_trend")
CHANGES = (*DENSITY_CHANGES, *NUMBER_CHANGES)
_MOST_PLACES = 6  # sessions that are compared, where they are not one survey repeated


def change_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """Each session against the one before and the first, if they have their own densities."""
    sessions, variables = solution.model.data.sessions, solution.density.keys.values()
    if len(sessions) < 2 or not (solution.density.by_session or solution.conditional):
        return
    timeline, has_trend = Timeline.of(sessions), "Session" in variables
    repeated = are_at_one_place(sessions) and (timeline.is_a_series or has_trend)
    by_name = solution.conditional or "session" in variables
    if not (repeated or (by_name and len(sessions) <= _MOST_PLACES)):
        return
    order = surveyed_in_order(sessions)
    densities = [density_estimate(solution, options, index) for index in range(len(sessions))]
    items = [
        _contrast(solution, options, densities, weights, "D_ratio", unit="times", at=at)
        for at, weights in _ratios(sessions, _steps(order))
    ]
    known = all(densities[index].row.se > 0 for index in order)
    if repeated and known and len(order) > (1 if has_trend else 2):
        unit, weights = _trend(timeline, order)
        items.append(_contrast(solution, options, densities, weights, "D_trend", unit=unit))
    # Where the model itself holds two densities equal, nothing was found out.
    yield from (
        item for item in items if solution.conditional or np.abs(item.gradient).max() > 1e-9
    )


def number_contrasts(sessions: Sequence[Session]) -> Iterator[tuple[dict[str, Any], Floats]]:
    """The labels of each N_ratio and of N_trend, with their weights on the sessions' log numbers.

    The last session is also set against every other, as a fall since the best year is a change.
    """
    timeline, order = Timeline.of(sessions), surveyed_in_order(sessions)
    pairs = dict.fromkeys([*_steps(order), *((order[-1], earlier) for earlier in order[:-1])])
    for at, weights in _ratios(sessions, list(pairs)):
        yield {"parameter": "N_ratio", "unit": "times", "at": at}, weights
    if len(order) > 2 and timeline.is_a_series:
        unit, weights = _trend(timeline, order)
        yield {"parameter": "N_trend", "unit": unit, "at": {}}, weights


def number_changes(
    solution: Solution, numbers: Sequence[tuple[Place, Reported]]
) -> Iterator[Reported]:
    """From the numbers present in the places that are compared; for the total, then each region."""
    sessions = solution.model.data.sessions
    for region in dict.fromkeys(place.region for place, _ in numbers):
        own = {place.session: item for place, item in numbers if place.region == region}
        for labels, weights in number_contrasts(sessions):
            used = np.flatnonzero(weights).tolist()
            if own.keys() >= set(used):
                parts = [(float(weights[index]), own[index]) for index in used]
                yield _of_numbers(solution, parts, labels)


def _of_numbers(
    solution: Solution, parts: Sequence[tuple[float, Reported]], labels: dict[str, Any]
) -> Reported:
    """The exponential of a weighted sum of the logs of some numbers present.

    Their errors are joined through the coefficients. Which animals were missed, and which live
    just inside the place, is taken as new in each session; where it is not, the interval errs wide.
    """
    latest = max(parts, key=lambda part: part[0])[1]
    others = {name: value for name, value in latest.row.at.items() if name != "session"}
    labels = {**labels, "at": {**labels["at"], **others}}
    if not all(item.row.estimate > 0 for _, item in parts):
        return latest._replace(
            row=wald(value=math.nan, link_se=math.nan, link="log", **labels), present=None
        )
    value = sum(weight * math.log(item.row.estimate) for weight, item in parts)
    numbers = tuple((weight / item.row.estimate, item) for weight, item in parts)
    change = latest._replace(present=None, numbers=numbers)
    if len(counts := change.counts) == len(parts):
        gradient = np.sum([weight * count.gradient for weight, _, count in counts], axis=0)
        variance = sum(weight**2 * count.by_chance for weight, _, count in counts)
        variance += solution.variance.se(gradient) ** 2
    else:  # some have no count of their own, and are taken as independent
        variance = sum((weight * item.row.se) ** 2 for weight, item in numbers)
        change = change._replace(numbers=())
    row = wald(value=from_link(value, "log"), link_se=math.sqrt(variance), link="log", **labels)
    return change._replace(row=row)


def _steps(order: Sequence[int]) -> list[tuple[int, int]]:
    """Each later session with the one before it, and with the first."""
    pairs = itertools.pairwise(order)
    return [(later, one) for before, later in pairs for one in dict.fromkeys((before, order[0]))]


def _ratios(
    sessions: Sequence[Session], pairs: Sequence[tuple[int, int]]
) -> Iterator[tuple[dict[str, Any], Floats]]:
    axes = np.eye(len(sessions))
    for later, earlier in pairs:
        at = {"session": sessions[later].name, "against": sessions[earlier].name}
        yield at, axes[later] - axes[earlier]


def _trend(timeline: Timeline, order: Sequence[int]) -> tuple[str, Floats]:
    """The unit of a straight line's slope through these sessions, and its weight on each."""
    weights = np.zeros(len(timeline.times))
    weights[order] = timeline.times[order] - timeline.times[order].mean()
    return f"times a {timeline.step}", weights / (weights @ weights)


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


def are_at_one_place(sessions: Sequence[Session]) -> bool:
    """Whether the boxes around their detectors all have some ground in common."""
    corners = np.array([(s.detectors.xy.min(0), s.detectors.xy.max(0)) for s in sessions])
    return bool((corners[:, 0].max(axis=0) <= corners[:, 1].min(axis=0)).all())


def is_change(solution: Solution, item: Reported) -> bool:
    """Whether it compares the sessions' densities, as a row or as a coefficient."""
    name, moves_integrals = item.row.parameter, item.gradient[: solution.likelihood.split].any()
    return name in CHANGES or (name.startswith("D.") and not moves_integrals)
