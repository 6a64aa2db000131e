"""The animals that were present in a place, beside those to expect there."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scrgroup.core._display import is_all_surveyed, length_text
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate
from scrgroup.core._types import Bools, Floats
from scrgroup.inference._intervals import from_link, link_se_of, with_link_se
from scrgroup.scr._estimates import (
    Count,
    Reported,
    density_estimate,
    expected_seen,
    log_density,
    log_integrals_in,
)
from scrgroup.scr._options import FitOptions
from scrgroup.scr._surveyed_area import SurveyedArea
from scrgroup.scr.habitat._mask import Mask, polygon_mask, within
from scrgroup.scr.likelihood._solution import Solution

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# A region holds all that were seen if it lacks under this much of an animal. Every centre has some
# chance of lying outside, so without it a region's interval would never be floored at those seen.
SURELY_ALL = 0.05
_SAME_AREA = 1e-6
_MOSTLY = 0.5


class Place(NamedTuple):
    """``name`` ends those of its rows. ``mask`` is None for the whole of a session's habitat."""

    name: str
    session: int
    mask: Mask | None
    area: float
    holds: Callable[[Floats], Bools]


def places_of(solution: Solution, options: FitOptions) -> list[Place]:
    """The region or stated habitat of each session, and then each one's surveyed area."""
    places, sessions = [], solution.model.data.sessions
    for index, whole in enumerate(solution.masks if options.inspect and options.is_bounded else ()):
        if options.region is None:
            places.append(Place("realised", index, None, whole.area, _anywhere))
        else:
            mask, holds = _region_mask(solution, options, index), partial(within, options.region)
            places.append(Place("realised", index, mask, mask.area, holds))
    for index, session in enumerate(sessions if options.surveyed else ()):
        area = SurveyedArea(session.detectors, options.surveyed)
        if part := area.part_of(solution.masks[index]):
            places.append(Place("surveyed", index, part, part.area, area.holds))
    return places


def _anywhere(xy: Floats) -> Bools:
    return np.ones(len(xy), np.bool_)


def _region_mask(solution: Solution, options: FitOptions, session: int) -> Mask:
    """The region's habitat. Beyond a buffer habitat goes on, but not beyond a mask or polygon."""
    region: BaseGeometry = options.region  # type: ignore[assignment]
    mask = solution.masks[session]
    if mask._copies > 1:
        raise InputError(
            "these data overlay several arrays, so a region has no place among them; leave out "
            "--region, and multiply D by its area"
        )
    if options.masks:
        if (inside := within(region, mask.xy)).any():
            return mask.subset(inside)
    elif (habitat := region if options.habitat is None else region & options.habitat).area:
        return options.with_covariates(polygon_mask(habitat, mask.spacing))
    raise InputError("the region lies outside the habitat; are they in the same projection?")


Prediction = Callable[[Place, Reported], Reported]


def number_rows(
    solution: Solution,
    options: FitOptions,
    places: Sequence[Place],
    predict: Prediction | None = None,
) -> Iterator[Reported]:
    """``predict`` gives the number present from that expected; by default, for lone animals."""
    sessions, units = solution.model.data.sessions, options.units
    for place in places:
        at = {"session": sessions[place.session].name} if len(sessions) > 1 else {}
        is_fixed = options.distribution == "fixed" and _is_whole(solution, place)
        mask, area = None if is_fixed else place.mask, place.area / units.area
        density = density_estimate(solution, options, place.session, mask=mask, at=at)
        expected = density._replace(row=_scaled(density.row, area, "N_expected", "animals"))
        # A fixed N in the habitat is D times its area, and both are one unknown.
        seen = solution.likelihood.counts[place.session]
        present = expected
        if not (is_fixed and expected.row.estimate > seen - SURELY_ALL):
            present = (predict or partial(_predicted, solution, options))(place, expected)
        yield from [expected] * (place.name == "realised")
        yield present._replace(row=replace(present.row, parameter=f"N_{place.name}"))
        yield present._replace(
            row=_scaled(present.row, 1 / area, f"D_{place.name}", units.density_name),
            present=present.present and present.present._replace(per=area),
        )


def _is_whole(solution: Solution, place: Place) -> bool:
    whole = solution.masks[place.session]
    return abs(place.area / whole.area - 1) < _SAME_AREA and bool(place.holds(whole.xy).all())


def _scaled(row: Estimate, factor: float, parameter: str, unit: str) -> Estimate:
    names = "estimate", "se", "lower", "upper", "floor", "least"
    values = {name: float(getattr(row, name) * factor) for name in names}
    return replace(row, parameter=parameter, unit=unit, **values)  # type: ignore[arg-type]


def _predicted(solution: Solution, options: FitOptions, place: Place, mean: Reported) -> Reported:
    """The detected animals whose centres lie in the place, plus those expected to be missed."""
    session, expected = place.session, mean.row
    count, whole = solution.likelihood.counts[session], solution.masks[session]
    integrals = log_integrals_in(solution, session, place.mask)
    inside, gradient = _chances_inside(solution, session, *integrals)
    seen, seen_gradient = expected_seen(solution, session, integrals)
    missed = max(expected.estimate - seen, 0.0)
    gradient += expected.estimate * mean.gradient - seen * seen_gradient
    row = replace(expected, estimate=inside.sum() + missed, least=-math.inf)
    if holds_all := count - inside.sum() < SURELY_ALL:
        row = replace(row, estimate=count + missed, floor=float(count))
    own_level, total = _has_own_density(solution), math.inf
    if options.distribution == "fixed" and own_level and expected.estimate:
        total = from_link(log_density(solution, session)[0], "log") * whole.area
    if holds_all and own_level:
        # Efford and Fewster (2013): take the Poisson variance of N out of the variance of E(N).
        # With a fixed total, the place's share of that variance was never there.
        variance = expected.se**2 - expected.estimate * (1 - expected.estimate / total)
    else:
        variance = missed + float(inside @ (1 - inside)) + solution.variance.se(gradient) ** 2
        if solution.conditional and count:  # D is then no coefficient, and n varies too
            variance += missed**2 / count
        elif total < math.inf:  # how many live here varies, though N does not
            variance += missed**2 / total
    excess = row.estimate - row.floor
    known = excess > 0 and variance > 0
    row = with_link_se(row, link_se_of(excess, math.sqrt(variance), "log") if known else math.nan)
    xy = (place.mask or whole).xy
    present = Count(place.holds, xy, expected.estimate, missed, gradient, place.mask is None)
    return mean._replace(row=row, present=present)


def _has_own_density(solution: Solution) -> bool:
    """Whether each session's count fixes its own level. Otherwise E(N) varies less than N does."""
    levels = solution.likelihood.levels
    return solution.conditional or len(levels) == 1 or np.linalg.matrix_rank(levels) == len(levels)


def _chances_inside(
    solution: Solution, session: int, values: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """That each detected animal lives in the place with these integrals; their sum's gradient."""
    rows = solution.model.histories[session].of_animal
    whole, whole_gradients = solution.log_integrals(session)
    chances = np.exp(np.minimum(values[rows] - whole[rows], 0))
    return chances, chances @ (gradients[rows] - whole_gradients[rows])


def place_facts(solution: Solution, options: FitOptions, places: Sequence[Place]) -> dict[str, Any]:
    """For the diagnostics. Areas and shares are by session."""
    facts: dict[str, Any] = {}
    sessions, unit = solution.model.data.sessions, options.units.shown_area
    if surveyed := {place.session: place.area for place in places if place.name == "surveyed"}:
        areas = [surveyed.get(index, 0.0) / unit for index in range(len(sessions))]
        facts["surveyed"] = {"radius": options.surveyed, "area": areas}
    if named := [place for place in places if place.name == "realised"]:
        facts["region"] = {"area": [place.area / unit for place in named]}
    for place in named if surveyed else ():
        area = surveyed.get(place.session, 0.0)
        if place.mask is not None:
            near = SurveyedArea(sessions[place.session].detectors, options.surveyed)
            area = part.area if (part := near.part_of(place.mask)) else 0.0
        facts["region"].setdefault("surveyed_share", []).append(area / place.area)
    return facts


def _span(values: Sequence[float], written: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(written(value) for value in (min(values), max(values))))


def area_in_words(facts: Mapping[str, Any], options: FitOptions) -> str:
    return options.area_text(*facts["area"])


def region_word(options: FitOptions) -> str:
    return "habitat" if options.region is None else "region"


def place_notes(facts: Mapping[str, Any], options: FitOptions) -> Iterator[str]:
    if surveyed := facts.get("surveyed"):
        reach = length_text(surveyed["radius"], options.units.length_name)
        yield (
            f"N_surveyed and D_surveyed are of the animals that lived within {reach} of a detector "
            f"({area_in_words(surveyed, options)}) during the survey. Use them to manage this "
            "population. D is the density to expect in such habitat, and is less well known. Use "
            "it to compare places, or for land that was not surveyed. Differences between animals "
            "that the model omits, as between the sexes, make all three too low, and the narrow "
            "interval of the number present then often misses."
        )
    if is_all_surveyed(facts):
        yield (
            f"The whole {region_word(options)} was surveyed, so these are also its number and "
            "density present. N_expected is D times its area."
        )
    elif region := facts.get("region"):
        shares = region.get("surveyed_share")
        near = f", {_span(shares, '{:.0%}'.format)} of it surveyed" if shares else ""
        yield (
            f"N_expected is D times the area of the {region_word(options)} "
            f"({area_in_words(region, options)}{near}). N_realised and D_realised are of the "
            "animals that were there during the survey, which are better known when most were seen."
        )


def unsampled_warning(facts: Mapping[str, Any], options: FitOptions) -> Iterator[str]:
    """A mask is often only a wide buffer, whose N nobody asked for."""
    shares = [s for s in facts.get("region", {}).get("surveyed_share", ()) if s < _MOSTLY]
    if shares and (options.region is not None or options.habitat is not None):
        reach = length_text(options.surveyed, options.units.length_name)
        some = f" in {len(shares)} session(s)" * (len(facts["region"]["area"]) > 1)
        yield (
            f"Most of the {region_word(options)} was not sampled{some}: only "
            f"{_span(shares, '{:.0%}'.format)} of it lies within {reach} "
            "of a detector. Its N takes the rest to be like that "
            "part, and no interval allows for a difference. N_surveyed does not rest on this."
        )
