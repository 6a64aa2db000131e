"""Estimates with their intervals, and what to say of those that the data do not fix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cjs._basics import Z_95
from cjs.models._likelihood import Quantity
from cjs.models._solve import Solution
from scrgroup import Estimate
from scrgroup.inference import Effect, from_link, wald

FIXED, BOUNDARY, CONFOUNDED = "fixed", "boundary", "confounded"
# Beyond this on the link scale, an estimate without information has run to its boundary.
_EXTREME = 7.0
# An evaluation's cost times the estimates on a boundary, up to which these are profiled.
_PROFILE_BUDGET = 2e7


def status_of(row: Estimate) -> str:
    return row.extra.get("status", "")


def estimate_of(solution: Solution, quantity: Quantity) -> Estimate:
    name, at, value, gradient, link, floor, fixed, _, confounded = quantity
    if not math.isnan(fixed):
        return Estimate(parameter=name, at=at, estimate=fixed, se=0.0, extra={"status": FIXED})
    excess, link_se = from_link(value, link), solution.maximum.variance.se(gradient)
    if not (confounded or math.isnan(link_se)):
        # As MARK does, give a number the delta method's error, and the lognormal limits for that.
        link_se = math.sqrt(math.log1p(link_se**2)) if link == "log" else link_se
        return wald(name, floor + excess, link_se, link, at=at, floor=floor)
    if not confounded and (value < -_EXTREME or (link == "logit" and value > _EXTREME)):
        edge = floor + float(value > 0)
        return Estimate(
            parameter=name, at=at, estimate=edge, floor=floor, extra={"status": BOUNDARY}
        )
    return Estimate(parameter=name, at=at, estimate=math.nan, extra={"status": CONFOUNDED})


def estimates_of(solution: Solution) -> list[Estimate]:
    """A row for each of the solution's quantities, in their order."""
    rows = [estimate_of(solution, quantity) for quantity in solution.quantities]
    work = sum(status_of(row) == BOUNDARY for row in rows) * solution.likelihood.cost
    if not (0 < work < _PROFILE_BUDGET and solution.maximum.converged):
        return rows
    return [
        _profiled(solution, quantity, row, Z_95)
        if status_of(row) == BOUNDARY and quantity.linear
        else row
        for quantity, row in zip(solution.quantities, rows, strict=True)
    ]


def _profiled(solution: Solution, quantity: Quantity, row: Estimate, reach: float) -> Estimate:
    limit = row.floor + from_link(solution.profile_limit(quantity, reach), quantity.link)
    return replace(row, lower=min(limit, row.estimate), upper=max(limit, row.estimate))


def widened(
    solution: Solution, quantity: Quantity, row: Estimate, effect: Effect, correction: str
) -> Estimate:
    if not status_of(row):
        return effect.on(row, correction)
    if status_of(row) == BOUNDARY and not math.isnan(row.lower) and effect.reach > Z_95:
        row = _profiled(solution, quantity, row, effect.reach)
    return replace(row, correction=correction)


def coefficients_of(solution: Solution) -> list[dict[str, object]]:
    """The formulas' own coefficients, on the link scale: MARK's betas."""
    scale, maximum = solution.likelihood.to_original, solution.maximum
    errors = (
        [maximum.variance.se(row) for row in scale]
        if maximum.variance.flat.size
        else np.sqrt(((scale @ maximum.variance.matrix) * scale).sum(axis=1)).tolist()
    )
    rows = zip(solution.likelihood.names, (scale @ maximum.point).tolist(), errors, strict=True)
    return [{"name": name, "estimate": value, "se": se} for name, value, se in rows]


def cautions(rows: Sequence[Estimate]) -> Iterator[str]:
    advice = {
        CONFOUNDED: "cannot be told apart from other parameters in these data, so no estimate is "
        "given. Fix one of them, or let p or survival share a value between occasions",
        BOUNDARY: "on a boundary, with no standard error. Any interval there is by profile "
        "likelihood, and other standard errors take the value as known",
    }
    for status, text in advice.items():
        if labels := [row.label for row in rows if status_of(row) == status]:
            more = f" and {len(labels) - 6} more" if len(labels) > 6 else ""
            verb = "" if status == CONFOUNDED else "lie " if len(labels) > 1 else "lies "
            yield f"{', '.join(labels[:6])}{more} {verb}{text}."
