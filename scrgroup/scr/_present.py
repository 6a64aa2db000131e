"""The animals that were present in a place, beside those to expect there."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scrgroup.core._fit import Estimate
from scrgroup.core._types import Bools, Floats
from scrgroup.inference._intervals import from_link, link_se_of, with_link_se
from scrgroup.inference._ramp import ramp
from scrgroup.scr._change import NUMBER_CHANGES, number_changes
from scrgroup.scr._estimates import (
    Count,
    Lent,
    Reported,
    density_estimate,
    expected_seen,
    log_density,
)
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import Place
from scrgroup.scr._regional_levels import Level, Tally, regional_levels
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._animal_classes import LATENT

# An animal is known to live in a place from the second of these chances on, and in part from the
# first. Every centre has some chance of lying elsewhere.
_LIKELY_INSIDE, _SURELY_INSIDE = 0.9, 0.99
_NEXT_TO_NONE = 0.05  # of an animal
_SAME_AREA = 1e-6
PLACE_AND_TIME = ("session", "against", "region")


class Stratum(NamedTuple):
    """All the animals, or those of some ``classes`` that have shares, or with a known covariate.

    ``covariate`` is its name in the data, with its value.
    """

    at: Mapping[str, Any] = {}
    classes: Bools | None = None
    covariate: tuple[str, Any] | None = None

    def animals(self, solution: Solution, session: int) -> Bools | None:
        if self.covariate is None:
            return None
        key, value = self.covariate
        return solution.model.data.sessions[session].covariates.get(key, np.zeros(0)) == value


Prediction = Callable[[Place, Reported], Reported]


def number_rows(
    solution: Solution,
    options: FitOptions,
    places: Sequence[Place],
    predict: Prediction | None = None,
) -> Iterator[Reported]:
    """Each place's numbers, and then their changes between sessions.

    ``predict`` gives the number present from that expected; by default, for lone animals.
    """
    predict = predict or _Predictor(solution, options, places)
    units, compared = options.units, []
    for place in places:
        expected = _expected(solution, options, Stratum(), place)
        # A fixed N in the habitat is D times its area, and both are one unknown.
        is_fixed = options.distribution == "fixed" and _is_whole(solution, place)
        seen, present = solution.likelihood.counts[place.session], expected
        if not (is_fixed and expected.row.estimate > seen - _NEXT_TO_NONE):
            present = predict(place, expected)
        if place.is_compared:
            compared.append((place, present))
        if place.name == "realised":
            yield expected
        if place.name != "common":
            area = place.area / units.area
            yield present._replace(row=replace(present.row, parameter=f"N_{place.name}"))
            yield present._replace(
                row=_scaled(present.row, 1 / area, f"D_{place.name}", units.density_name),
                present=present.present and present.present._replace(per=area),
            )
    yield from number_changes(solution, compared)


def stratum_rows(
    solution: Solution, options: FitOptions, places: Sequence[Place]
) -> Iterator[Estimate]:
    """The number of each recorded class in each region, and its change.

    A correction widens them as it does their totals, so they have no errors of their own to give.
    """
    regions = [p for p in places if p.name == "realised" and options.region is not None]
    if not (strata := list(_strata(solution)) if regions else []):
        return
    predict = _Predictor(solution, options, regions)
    for stratum in strata:
        compared = []
        for place in regions:
            expected = _expected(solution, options, stratum, place)
            present = predict(place, expected, stratum)
            yield replace(present.row, parameter="N_realised")
            if place.is_compared:
                compared.append((place, present))
        yield from (item.row for item in number_changes(solution, compared))


def total_label(row: Estimate) -> str:
    """Of the row for all classes together, if this is one of the ``stratum_rows``."""
    if row.parameter not in ("N_realised", *NUMBER_CHANGES):
        return row.label
    at = {name: value for name, value in row.at.items() if name in PLACE_AND_TIME}
    return Estimate.label_for(row.parameter, at)


def _strata(solution: Solution) -> Iterator[Stratum]:
    model = solution.model
    for level, classes in model.classes.by_level():
        if LATENT not in level:
            yield Stratum(level, classes)
    for name, key in model.observation.animal_covariates.items():
        design = next(design for design in model.observation.designs if name in design.table)
        for value in design.reported_values(name):
            yield Stratum({name: value}, covariate=(key, value))


def _expected(solution: Solution, options: FitOptions, stratum: Stratum, place: Place) -> Reported:
    sessions = solution.model.data.sessions
    at = {"session": sessions[place.session].name} if len(sessions) > 1 else {}
    if place.region is not None:
        at["region"] = place.region
    is_fixed = options.distribution == "fixed" and _is_whole(solution, place)
    density = density_estimate(
        solution,
        options,
        place.session,
        mask=None if is_fixed else place.mask,
        animals=stratum.animals(solution, place.session),
        classes=stratum.classes,
        at={**at, **stratum.at},
    )
    area = place.area / options.units.area
    return density._replace(row=_scaled(density.row, area, "N_expected", "animals"))


def _is_whole(solution: Solution, place: Place) -> bool:
    whole = solution.masks[place.session]
    return abs(place.area / whole.area - 1) < _SAME_AREA and bool(place.holds(whole.xy).all())


def _scaled(row: Estimate, factor: float, parameter: str, unit: str) -> Estimate:
    names = "estimate", "se", "lower", "upper", "floor", "least"
    values = {name: float(getattr(row, name) * factor) for name in names}
    return replace(row, parameter=parameter, unit=unit, **values)  # type: ignore[arg-type]


def with_animals_seen(row: Estimate, chances: Floats, sizes: Any, missed: float) -> Estimate:
    """A number present, from the chance that each animal or group seen lives in the place.

    No limit goes under those that are known to. Where that is everyone seen, the only doubt is
    of those ``missed``, so the interval is for the excess over that floor. Doubt about who lives
    just inside runs both ways, and the floor fades as the first animal comes to lie outside.
    """
    inside = float(chances @ sizes)
    known = min(float(ramp(chances, _LIKELY_INSIDE, _SURELY_INSIDE) @ sizes), inside + missed / 2)
    floor = known * _holds_all(inside, sizes.sum())
    return replace(row, estimate=inside + missed, floor=floor, least=known)


def _holds_all(inside: float, seen: float) -> float:
    return float(ramp(inside, seen - 1, seen - _NEXT_TO_NONE))


def _tally(solution: Solution, stratum: Stratum, place: Place, mean: Reported) -> Tally:
    session, expected = place.session, mean.row.estimate
    cells = None if place.mask is None else solution.density.cells(session, place.mask)
    integrals = solution.log_integrals(session, cells, stratum.classes)
    animals = stratum.animals(solution, session)
    inside, gradient = _chances_inside(solution, session, *integrals, animals)
    seen, by_log = expected_seen(solution, session, integrals, animals)
    gradient += expected * mean.gradient - seen * by_log
    return Tally(inside, seen, max(expected - seen, 0.0), gradient, seen * by_log)


class _Predictor:
    """The detected animals whose centres lie in a place, plus those expected to be missed."""

    def __init__(self, solution: Solution, options: FitOptions, places: Sequence[Place]) -> None:
        self._solution, self._options = solution, options
        self._regions: dict[tuple[int, str | None], tuple[Tally, Level, Lent]] = {}
        for session in {place.session for place in places if place.region is not None}:
            regions = [p for p in places if p.session == session and p.region is not None]
            means = (_expected(solution, options, Stratum(), place) for place in regions)
            tallies = [
                _tally(solution, Stratum(), *pair) for pair in zip(regions, means, strict=True)
            ]
            for place, tally, level in zip(regions, tallies, regional_levels(tallies), strict=True):
                lent = Lent(partial(_weighted, regions, level.weights), level.gradient)
                self._regions[session, place.region] = tally, level, lent

    def __call__(self, place: Place, mean: Reported, stratum: Stratum | None = None) -> Reported:
        solution, stratum = self._solution, stratum or Stratum()
        region = self._regions.get((place.session, place.region))
        tally = region[0] if region and not stratum.at else _tally(solution, stratum, place, mean)
        xy, is_whole = (place.mask or solution.masks[place.session]).xy, place.mask is None
        count = Count(
            place.holds, xy, mean.row.estimate, tally.missed, tally.gradient, 0.0, is_whole
        )
        if region:
            of_all, level, lent = region
            share = tally.missed / max(of_all.missed, 1e-300)
            count = count._replace(
                missed=level.factor * tally.missed,
                gradient=level.factor * tally.gradient,
                by_chance=share**2 * level.variance,
                lent=lent,
            )
        return self._with_error(place, stratum, mean, tally.inside, count)

    def _with_error(
        self, place: Place, stratum: Stratum, mean: Reported, inside: Floats, count: Count
    ) -> Reported:
        solution, session, expected = self._solution, place.session, mean.row
        seen, missed, animals = len(inside), count.missed, stratum.animals(solution, session)
        own_level, total = has_own_density(solution), math.inf
        if self._options.distribution == "fixed" and own_level and expected.estimate:
            total = (
                from_link(log_density(solution, session)[0], "log") * solution.masks[session].area
            )
        by_chance = count.by_chance + missed + float(inside @ (1 - inside))
        if solution.conditional and seen:  # D is then no coefficient, and n varies too
            by_chance += missed**2 / (seen if animals is None else max(animals.sum(), 1))
        elif total < math.inf:  # how many live here varies, though N does not
            by_chance += missed**2 / total
        variance = by_chance + solution.variance.se(count.gradient) ** 2
        is_plain = own_level and not stratum.at and place.region is None
        if holds_all := _holds_all(inside.sum(), seen) if is_plain else 0:
            # Efford and Fewster (2013): take the Poisson variance of N out of the variance of E(N).
            # With a fixed total, the place's share of that variance was never there.
            theirs = expected.se**2 - expected.estimate * (1 - expected.estimate / total)
            # Where next to none were missed, that is the small difference of two large numbers.
            variance = holds_all * max(theirs, variance / 2) + (1 - holds_all) * variance
        row = with_animals_seen(expected, inside, np.ones(seen), missed)
        excess = row.estimate - row.floor
        link_se = link_se_of(excess, variance**0.5, "log") if excess > 0 < variance else math.nan
        return mean._replace(
            row=with_link_se(row, link_se), present=count._replace(by_chance=by_chance)
        )


def _weighted(regions: Sequence[Place], weights: Floats, xy: Floats) -> Floats:
    """At each point, the sum of the weights of the regions that hold it."""
    return weights @ np.array([region.holds(xy) for region in regions])


def has_own_density(solution: Solution) -> bool:
    """Whether each session's count fixes its own level. Otherwise E(N) varies less than N does."""
    levels = solution.likelihood.levels
    return solution.conditional or len(levels) == 1 or np.linalg.matrix_rank(levels) == len(levels)


def _chances_inside(
    solution: Solution, session: int, values: Floats, gradients: Floats, animals: Bools | None
) -> tuple[Floats, Floats]:
    """That each detected animal lives in the place with these integrals; their sum's gradient."""
    rows = solution.model.histories[session].of_animal
    whole, whole_gradients = solution.log_integrals(session)
    chances = np.exp(np.minimum(values[rows] - whole[rows], 0))
    if animals is not None:
        chances *= animals
    return chances, chances @ (gradients[rows] - whole_gradients[rows])
