"""From a maximum to what it implies: parameters, density and expected counts."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._fit import Estimate, Link
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.inference._design_matrix import Design
from scrgroup.inference._intervals import at_least, from_link, link_se_of, wald
from scrgroup.scr._options import FitOptions
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._coefficients import (
    named_coefficients,
    placed_density,
    placed_detection,
)
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._detection import squared_distances, unit_of
from scrgroup.scr.observation._detector_types import chance_seen
from scrgroup.scr.observation._parameter_classes import CAUGHT, NAIVE


class Lent(NamedTuple):
    """What a region's own level adds to its number: a weight for each animal seen, by its centre.

    From that sum is taken its expectation, which has this ``gradient``.
    """

    weights: Callable[[Floats], Floats]
    gradient: Floats


class Count(NamedTuple):
    """The animals that live in a place, which ``holds`` some points. It is all in animals.

    ``gradient`` is that of their estimated number, and ``by_chance`` the variance of its error if
    the coefficients were known. ``per`` is what a row divides the number by.
    """

    holds: Callable[[Floats], Bools]
    xy: Floats  # of the place's cells
    expected: float
    missed: float
    gradient: Floats
    by_chance: float
    whole_habitat: bool
    per: float = 1.0
    lent: Lent | None = None


class Reported(NamedTuple):
    """An estimate, with how the data move it on the link scale.

    They do so through the coefficients, by ``gradient``. A Horvitz-Thompson sum also has each
    animal's ``shares`` of it, over all sessions. A number present has D's, and its own count.
    So has a change in it, whose log's error is a weighted sum of the errors of its ``numbers``.
    """

    row: Estimate
    gradient: Floats
    session: int = 0
    shares: Floats | None = None
    present: Count | None = None
    numbers: "tuple[tuple[float, Reported], ...]" = ()

    @property
    def counts(self) -> "list[tuple[float, Reported, Count]]":
        """The numbers present of which its error is made, each with its weight and its count."""
        parts = self.numbers or ((1.0, self),)
        return [(weight, item, item.present) for weight, item in parts if item.present]


def estimate_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    model, units = solution.model, options.units
    yield from _density_rows(solution, options)
    parts = placed_detection(model, solution.likelihood)
    for (design, placed), link in zip(parts, model.curve.links, strict=True):
        unit = unit_of(design.formula.parameter, units.length_name)
        yield from _rows(solution, design, placed, link, unit)
    if model.has_effects:
        yield _detector_sd(solution)


def _detector_sd(solution: Solution) -> Reported:
    value = float(solution.coefficients[-1])
    gradient = np.eye(solution.likelihood.size)[-1] * math.copysign(1, value)
    se = solution.variance.se(gradient)
    row = wald("detector_sd", abs(value), se, "identity", unit="log hazard", least=0.0)
    return Reported(row, gradient)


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
    profiles = solution.model.observation.sessions[session].animal_profiles
    profiles = profiles if animals is None else profiles[animals]
    return np.exp(-values[profiles]), gradients[profiles]


def density_estimate(
    solution: Solution,
    options: FitOptions,
    session: int,
    *,
    mask: Mask | None = None,
    animals: Bools | None = None,
    classes: Bools | None = None,
    at: dict[str, Any] | None = None,
) -> Reported:
    value, gradient = log_density(solution, session, mask, animals)
    if classes is not None:
        log_share, slope = _log_share(solution, session, classes)
        value, gradient = value + log_share, gradient + slope
    link_se = solution.variance.se(gradient) if value > -math.inf else math.nan
    shares = None
    if solution.conditional and value > -math.inf:
        inverse_areas = inverse_effective_areas(solution, session)[0] * (
            True if animals is None else animals
        )
        counts = solution.likelihood.counts
        others = sum(counts[:session]), sum(counts[session + 1 :])
        shares = np.pad(inverse_areas / inverse_areas.sum(), others)
        variance = inverse_areas**2
        if options.distribution == "fixed":
            variance = variance - inverse_areas / solution.masks[session].area
        cv = math.sqrt(max(variance.sum(), 0) / inverse_areas.sum() ** 2 + link_se**2)
        link_se = link_se_of(1, cv, "log")
    density = from_link(value, "log") * options.units.area
    row = wald("D", density, link_se, "log", unit=options.units.density_name, at=at or {})
    if options.distribution == "fixed" and mask is None and animals is None and classes is None:
        row = at_least(row, _density_seen(solution, session) * options.units.area)
    return Reported(row, gradient, session, shares)


def _density_seen(solution: Solution, session: int) -> float:
    """The least that a fixed N allows, in any of the sessions that this one stands for."""
    by_session = [
        n / mask.area for n, mask in zip(solution.likelihood.counts, solution.masks, strict=True)
    ]
    return by_session[session] if _have_own_rows(solution) else max(by_session)


def _log_share(solution: Solution, session: int, classes: Bools) -> tuple[float, Floats]:
    logs, gradients = solution.log_shares(session)
    total = float(np.logaddexp.reduce(logs[classes]))
    return total, np.exp(logs[classes] - total) @ gradients[classes]


def _class_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """Each level's density, and then its share."""
    model, levels = solution.model, solution.model.classes.by_level()
    every = [(index, {"session": s.name}) for index, s in enumerate(model.data.sessions)]
    by_session = bool(model.share_design.table)
    for level, classes in levels:
        for session, at in every if by_session else reported_sessions(solution):
            yield density_estimate(solution, options, session, classes=classes, at={**at, **level})
    for level, classes in levels:
        for session, at in every if by_session else [(0, {})]:
            (own, slope), (rest, other) = (
                _log_share(solution, session, which) for which in (classes, ~classes)
            )
            share, link_se = from_link(own - rest, "logit"), solution.variance.se(slope - other)
            row = wald("share", share, link_se, "logit", unit="of animals", at={**at, **level})
            yield Reported(row, slope - other, session)


def reported_sessions(solution: Solution) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each session that has a density of its own, with the label that it needs."""
    sessions = solution.model.data.sessions
    if len(sessions) == 1 or not _have_own_rows(solution):
        yield 0, {}
    else:
        yield from ((index, {"session": session.name}) for index, session in enumerate(sessions))


def _have_own_rows(solution: Solution) -> bool:
    if solution.density.by_session or solution.conditional:
        return True
    first, *others = solution.likelihood.cells
    return not all(
        np.array_equal(first.covariates, c.covariates) for c in others if c.covariates.size
    )


def _density_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    for session, at in reported_sessions(solution):
        yield density_estimate(solution, options, session, at=at)
    observation = solution.model.observation
    for name, key in observation.animal_covariates.items():
        design = next(design for design in observation.designs if name in design.table)
        for value in design.reported_values(name):
            for session, at in reported_sessions(solution):
                column = solution.model.data.sessions[session].covariates.get(key, np.zeros(0))
                labels = {**at, name: value}
                yield density_estimate(
                    solution, options, session, animals=column == value, at=labels
                )
    design = solution.density.design
    if solution.density.spatial and all(design.reported_values(name) for name in design.table):
        placed, units = placed_density(solution.density, solution.likelihood), options.units
        yield from _rows(solution, design, placed, "log", units.density_name, math.log(units.area))
    yield from _class_rows(solution, options)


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


def coefficient_rows(solution: Solution, options: FitOptions) -> Iterator[Reported]:
    """Coefficients on the link scale, for covariates in their own units."""
    named = named_coefficients(solution.model, solution.density, solution.likelihood)
    for name, gradient in named.items():
        value = float(gradient @ solution.coefficients)
        value += math.log(options.units.area) if name == "D" else 0
        yield Reported(wald(name, value, solution.variance.se(gradient), "identity"), gradient)
    if solution.model.has_effects:
        yield _detector_sd(solution)


def coefficient_table(rows: Iterable[Estimate]) -> list[dict[str, Any]]:
    keys = ("estimate", "se", "lower", "upper")
    return [{"name": row.parameter, **{key: getattr(row, key) for key in keys}} for row in rows]


def covariance_table(coefficients: Sequence[Reported], covariance: Floats) -> list[list[float]]:
    """Of those coefficients, from that of the likelihood's own. NaN where one is not fixed."""
    weights = np.array([item.gradient for item in coefficients])
    weights[[math.isnan(item.row.se) for item in coefficients]] = math.nan
    return (weights @ covariance @ weights.T).tolist()


def effective_area(solution: Solution, session: int) -> float:
    """The area whose animals, at the mean density, would number as many as are expected seen."""
    if solution.conditional:
        inverse_areas, _ = inverse_effective_areas(solution, session)
        return 1 / inverse_areas.mean() if len(inverse_areas) else math.nan
    seen, _ = expected_seen(solution, session, solution.log_integrals(session))
    return seen / math.exp(log_density(solution, session)[0])


def expected_seen(
    solution: Solution, session: int, integrals: tuple[Floats, Floats], animals: Bools | None = None
) -> tuple[float, Floats]:
    """Of the animals in a place with these log integrals; and the gradient of that number's log.

    Under the conditional likelihood, it may be of those that are like only some ``animals`` seen.
    """
    values, gradients = integrals
    if solution.conditional:
        profiles = solution.model.observation.sessions[session].animal_profiles
        profiles = profiles if animals is None else profiles[animals]
        whole, whole_gradients = solution.log_integrals(session)
        shares = np.exp(values - whole)[profiles]
        gradient = shares @ (gradients - whole_gradients)[profiles] / max(shares.sum(), 1e-300)
        return shares.sum(), gradient
    gradient = gradients[0].copy()
    gradient[solution.likelihood.split :] += solution.likelihood.levels[session]
    return math.exp(values[0] + solution.log_level(session)), gradient


_CELLS_AT_ONCE = 256
_NEGLIGIBLE_SHAPE = 1e-12


def cell_densities(solution: Solution, session: int) -> Floats:
    """Animals per squared unit, with a row for each variant and a column for each cell."""
    cells, shares = solution.likelihood.cells[session], np.exp(solution.log_shares(session)[0])
    if solution.conditional:
        design = solution.model.observation.sessions[session]
        inverse_areas, _ = inverse_effective_areas(solution, session)
        totals = np.bincount(design.animal_profiles, inverse_areas, design.profile_count)
        return np.outer(np.outer(totals, shares), np.ones(len(cells.xy)))
    logs = solution.log_level(session) + cells.covariates @ solution.over_space
    return np.outer(shares, np.exp(logs))


def expected_counts(solution: Solution, session: int) -> Floats:
    """The expected number of distinct animals at each detector."""
    cells = solution.likelihood.cells[session]
    xy = solution.model.data.sessions[session].detectors.xy
    animals = cell_densities(solution, session) * cells.areas
    reach = solution.detection.horizon(_NEGLIGIBLE_SHAPE)
    counts = np.zeros(len(xy))
    for part in np.array_split(cells.order(), -(-len(cells.xy) // _CELLS_AT_ONCE)):
        centres = cells.xy[part]
        in_range = (xy > centres.min(axis=0) - reach) & (xy < centres.max(axis=0) + reach)
        near = np.flatnonzero(in_range.all(axis=1))
        squares = squared_distances(centres, xy[near])
        for variant, weights in enumerate(animals[:, part]):
            counts[near] += weights @ _chance_of_visit(solution, session, variant, near, squares)
    return counts


def _chance_of_visit(
    solution: Solution, session: int, variant: int, near: Ints, squares: Floats
) -> Floats:
    """The chance that an animal in each cell is ever detected at each of some detectors.

    Traps compete as they would without ``bk``, which makes that one case approximate.
    """
    model, detector = solution.model, solution.model.observation.detector
    design = model.observation.sessions[session]
    effort = solution.detectors(session).effort[near]
    if not (detector.competing or design.learns or design.varies_by_occasion):
        effort = effort.sum(axis=1, keepdims=True)
    known: dict[bytes, Floats] = {}

    def chances(occasion: int, state: int) -> tuple[Floats, Floats]:
        """Of detection at each detector, and at any."""
        classes = design.classes_at(variant, occasion, state)[near]
        if (key := classes.tobytes()) not in known:
            known[key] = solution.detection.of(classes).hazard(squares)
        hazard = known[key] * effort[:, occasion]
        total = hazard.sum(axis=1, keepdims=True) + 1e-300
        chance, share = detector.trial_chances(hazard, lambda table: total)
        return chance * share, chance_seen(total)

    visited, never_caught = np.zeros(squares.shape), np.ones((len(squares), 1))
    for occasion in range(effort.shape[1]):
        here, anywhere = chances(occasion, NAIVE)
        once_caught = chances(occasion, CAUGHT)[0] if design.learns else here
        visited += never_caught * here + (1 - never_caught - visited) * once_caught
        never_caught *= 1 - anywhere
    return visited
