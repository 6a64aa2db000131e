"""From a maximum to the rows that are reported: density, the intercept and sigma."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._fit import Estimate, Link
from scrgroup.core._types import Bools, Floats
from scrgroup.inference._design_matrix import Design
from scrgroup.inference._intervals import from_link, link_se_of, wald
from scrgroup.scr._mask import Mask
from scrgroup.scr._options import FitOptions, intercept_unit
from scrgroup.scr._solve import Solution


class Reported(NamedTuple):
    """An estimate, with how the data move it on the link scale.

    They do so through the coefficients, by ``gradient``. A Horvitz-Thompson sum also has each of
    its session's animals' ``shares`` of it.
    """

    row: Estimate
    gradient: Floats
    session: int = 0
    shares: Floats | None = None


def estimate_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    model, units = solution.model, options.units
    yield from _density_rows(solution, options)
    first, second = model.detection.intercept, model.detection.sigma
    unit = intercept_unit(model.function.intercept)
    yield from _rows(solution, first, _placed(solution, first, 0), model.function.link, unit)
    placed = _placed(solution, second, len(first.names))
    yield from _rows(solution, second, placed, "log", units.length_name)


def log_density(
    solution: Solution, session: int, mask: Mask | None = None, animals: Bools | None = None
) -> tuple[float, Floats]:
    """The log of a session's mean density over a mask, per squared unit, and its gradient.

    Under the conditional likelihood it is Horvitz and Thompson's sum, over all or some animals.
    """
    if solution.conditional:
        inverse_areas, gradients = inverse_effective_areas(solution, session, animals)
        if not (total := inverse_areas.sum()):
            return -math.inf, np.zeros(solution.likelihood.size)
        return math.log(total), -inverse_areas @ gradients / total
    cells = None if mask is None else solution.density.cells(session, mask)
    value, gradient, _ = solution.likelihood.log_population(session, solution.coefficients, cells)
    return value - math.log((mask or solution.masks[session]).area), gradient


def inverse_effective_areas(
    solution: Solution, session: int, animals: Bools | None = None
) -> tuple[Floats, Floats]:
    """One over each animal's effective area, and the gradient of that area's log."""
    values, gradients = solution.log_integrals(session)
    profiles = solution.model.detection.sessions[session].animal_profiles
    profiles = profiles if animals is None else profiles[animals]
    return np.exp(-values[profiles]), gradients[profiles]


def density_estimate(
    solution: Solution,
    options: FitOptions,
    session: int,
    *,
    mask: Mask | None = None,
    animals: Bools | None = None,
    at: dict[str, Any] | None = None,
) -> Reported:
    value, gradient = log_density(solution, session, mask, animals)
    link_se = solution.variance.se(gradient) if value > -math.inf else math.nan
    shares = None
    if solution.conditional and value > -math.inf:
        inverse_areas = inverse_effective_areas(solution, session)[0] * (
            True if animals is None else animals
        )
        shares = inverse_areas / inverse_areas.sum()
        variance = inverse_areas**2
        if options.distribution == "fixed":
            variance = variance - inverse_areas / solution.masks[session].area
        cv = math.sqrt(max(variance.sum(), 0) / inverse_areas.sum() ** 2 + link_se**2)
        link_se = link_se_of(1, cv, "log")
    density = from_link(value, "log") * options.units.area
    row = wald("D", density, link_se, "log", unit=options.units.density_name, at=at or {})
    return Reported(row, gradient, session, shares)


def reported_sessions(solution: Solution) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each session that has a density of its own, with the label that it needs."""
    sessions = solution.model.data.sessions
    apart = solution.density.by_session or solution.conditional
    if solution.density.spatial and not apart:
        first, *others = solution.likelihood.cells
        apart = not all(np.array_equal(first.covariates, cells.covariates) for cells in others)
    if len(sessions) == 1 or not apart:
        yield 0, {}
    else:
        yield from ((index, {"session": session.name}) for index, session in enumerate(sessions))


def _density_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    for session, at in reported_sessions(solution):
        yield density_estimate(solution, options, session, at=at)
    detection = solution.model.detection
    for name, key in detection.animal_covariates.items():
        design = detection.intercept if name in detection.intercept.table else detection.sigma
        for value in design.reported_values(name):
            for session, at in reported_sessions(solution):
                column = solution.model.data.sessions[session].covariates.get(key, np.zeros(0))
                labels = {**at, name: value}
                yield density_estimate(
                    solution, options, session, animals=column == value, at=labels
                )
    design = solution.density.design
    if solution.density.spatial and all(design.reported_values(name) for name in design.table):
        placed, units = _placed_density(solution), options.units
        yield from _rows(solution, design, placed, "log", units.density_name, math.log(units.area))


def _placed(solution: Solution, design: Design, first: int) -> Floats:
    """The matrix that picks a design's coefficients out of the likelihood's."""
    return np.eye(len(design.names), solution.likelihood.size, first)


def _placed_density(solution: Solution) -> Floats:
    order = np.argsort(~solution.density.varies, kind="stable")
    placed = _placed(solution, solution.density.design, solution.model.detection.matrix.shape[1])
    return placed[np.argsort(order)]


def _rows(
    solution: Solution, design: Design, placed: Floats, link: Link, unit: str, offset: float = 0.0
) -> Iterator[Reported]:
    for at, row in design.reported_rows():
        gradient = row @ placed
        value = from_link(float(gradient @ solution.coefficients) + offset, link)
        link_se = solution.variance.se(gradient)
        yield Reported(
            wald(design.formula.parameter, value, link_se, link, unit=unit, at=at), gradient
        )


def coefficient_table(solution: Solution, options: FitOptions) -> list[dict[str, Any]]:
    """Coefficients on the link scale, for covariates in their own units."""
    first, second = solution.model.detection.intercept, solution.model.detection.sigma
    parts = [
        (first, _placed(solution, first, 0)),
        (second, _placed(solution, second, len(first.names))),
    ]
    if not solution.conditional:
        parts.insert(0, (solution.density.design, _placed_density(solution)))
    table = []
    for design, placed in parts:
        for name, gradient in zip(design.names, design.to_original @ placed, strict=True):
            value = float(gradient @ solution.coefficients)
            value += math.log(options.units.area) if name == "D" else 0
            table.append({"name": name, "estimate": value, "se": solution.variance.se(gradient)})
    return table
