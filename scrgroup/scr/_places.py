"""The places in which animals are counted: the surveyed area, the habitat, and regions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from scrgroup.core._display import is_all_surveyed, length_text, rounded
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Floats
from scrgroup.scr._options import FitOptions
from scrgroup.scr._surveyed_area import SurveyedArea
from scrgroup.scr._timeline import surveyed_in_order
from scrgroup.scr.habitat._cell_shares import part_of, shares_in
from scrgroup.scr.habitat._mask import Mask, buffered, polygon_mask, within
from scrgroup.scr.likelihood._solution import Solution

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

MOSTLY_SURVEYED = 0.5
# A larger region has fine cells only near the detectors, and about this many wide ones elsewhere.
_AMPLE_CELLS = 100_000
_NEGLIGIBLE_SHAPE = 1e-7
_SAME_GROUND = 0.02  # areas of one place differ by less on masks of any spacing


class Place(NamedTuple):
    """Ground in one session. ``mask`` is None for the whole of that session's habitat.

    ``name`` ends those of its rows; the ground that is ``common`` to all the sessions' surveyed
    areas has none, and serves only to compare them. ``region`` names one of several regions.
    """

    name: Literal["realised", "surveyed", "common"]
    session: int
    mask: Mask | None
    area: float
    holds: Callable[[Floats], Bools]
    region: str | None = None
    is_compared: bool = False


def places_of(solution: Solution, options: FitOptions) -> list[Place]:
    """The regions or stated habitat of each session, and then each one's surveyed area.

    Sessions that share some surveyed ground are compared: in the regions or a fenced habitat, or
    else on that ground.
    """
    sessions, named, surveyed = solution.model.data.sessions, [], []
    for index, whole in enumerate(solution.masks if options.inspect and options.is_bounded else ()):
        if options.region is None:
            named.append(Place("realised", index, None, whole.area, _anywhere))
        else:
            named += _regions(solution, options, index)
    for index, session in enumerate(sessions if options.surveyed else ()):
        area = SurveyedArea([session.detectors], options.surveyed)
        surveyed += _within(area, "surveyed", solution, [index])
    if len(order := [place.session for place in surveyed]) < 2:
        return [*named, *surveyed]
    area = SurveyedArea([sessions[index].detectors for index in order], options.surveyed)
    common = surveyed if area.is_one_layout else _within(area, "common", solution, order)
    if len(common) < len(surveyed_in_order(sessions)):
        return [*named, *surveyed]
    wholes = [place for place in named if place.region is None and place.session in order]
    shares = [near.area / whole.area for near, whole in zip(surveyed, wholes, strict=False)]
    if wholes and _are_alike(wholes) and counts_the_named(options, shares):
        return [*(p._replace(is_compared=p.session in order) for p in named), *surveyed]
    if not _are_alike(common):
        return [*named, *surveyed]
    compared = [place._replace(is_compared=True) for place in common]
    return [*named, *compared] if area.is_one_layout else [*named, *surveyed, *compared]


def _are_alike(places: Sequence[Place]) -> bool:
    """Sessions with masks of their own may hold unlike parts of one place."""
    areas = [place.area for place in places]
    return max(areas) <= (1 + _SAME_GROUND) * min(areas)


def counts_the_named(options: FitOptions, surveyed_shares: Sequence[float]) -> bool:
    """Whether the number that is asked for is in a region, or in a habitat mostly surveyed.

    A mask is often only a wide buffer, whose number nobody asked for. Idle sessions have no say.
    """
    least = min((share for share in surveyed_shares if share), default=0)
    return options.region is not None or (options.habitat is not None and least >= MOSTLY_SURVEYED)


def _anywhere(xy: Floats) -> Bools:
    return np.ones(len(xy), np.bool_)


def _within(
    area: SurveyedArea, name: Literal["surveyed", "common"], solution: Solution, sessions: list[int]
) -> list[Place]:
    parts = {s: part_of(solution.masks[s], area.shares_of(solution.masks[s])) for s in sessions}
    return [Place(name, s, part, part.area, area.holds) for s, part in parts.items() if part]


def _regions(solution: Solution, options: FitOptions, session: int) -> Iterator[Place]:
    """The whole region's habitat, and then each part's.

    Beyond a buffer habitat goes on, but not beyond a mask or a polygon.
    """
    mask = solution.masks[session]
    if mask._copies > 1:
        raise InputError(
            "these data overlay several arrays, so a region has no place among them; leave out "
            "--region, and multiply D by its area"
        )
    shapes: dict[str | None, Any] = {None: options.region, **options.regions}  # type: ignore[dict-item]
    if options.masks:
        shares = shares_in(mask, shapes[None], [*options.regions.values()])
        parts = [part_of(mask, own) for own in shares]
    else:
        parts = [_covering(shape, solution, options, session) for shape in shapes.values()]
    if parts[0] is None:
        raise InputError("the region lies outside the habitat; are they in the same projection?")
    for (name, shape), part in zip(shapes.items(), parts, strict=True):
        if part is not None:
            yield Place("realised", session, part, part.area, partial(within, shape), name)


def _covering(
    region: "BaseGeometry", solution: Solution, options: FitOptions, session: int
) -> Mask | None:
    """Cells of the fit's own size over the region's habitat, but wider far from the detectors."""
    habitat = region if options.habitat is None else region & options.habitat
    if not habitat.area:
        return None
    spacing = solution.masks[session].spacing
    left, bottom, right, top = habitat.bounds
    wide = math.sqrt((right - left) * (top - bottom) / _AMPLE_CELLS)
    if wide <= spacing:
        return options.with_covariates(polygon_mask(habitat, spacing))
    detectors = solution.model.data.sessions[session].detectors.xy
    mask_reach = np.hypot(*np.ptp(solution.masks[session].xy, axis=0))
    near = buffered(detectors, min(solution.detection.horizon(_NEGLIGIBLE_SHAPE), mask_reach))
    pieces = [(habitat & near, spacing), (habitat - near, wide)]
    parts = [options.with_covariates(polygon_mask(*piece)) for piece in pieces if piece[0].area]
    return replace(
        parts[0],
        xy=np.concatenate([part.xy for part in parts]),
        share=np.concatenate([part.cell_areas for part in parts]) / parts[0].spacing ** 2,
        covariates={
            name: np.concatenate([part.covariates[name] for part in parts])
            for name in parts[0].covariates
        },
    )


def place_facts(solution: Solution, options: FitOptions, places: Sequence[Place]) -> dict[str, Any]:
    """For the diagnostics. Areas and shares are by session."""
    facts: dict[str, Any] = {}
    sessions, unit = solution.model.data.sessions, options.units.shown_area
    surveyed = {place.session: place.area for place in places if place.name == "surveyed"}

    def of_region(region: str | None) -> dict[str, list[float]]:
        named = [place for place in places if (place.name, place.region) == ("realised", region)]
        found = {"area": [place.area / unit for place in named]}
        for place in named if surveyed else ():
            area = surveyed.get(place.session, 0.0)
            if place.mask is not None:
                near = SurveyedArea([sessions[place.session].detectors], options.surveyed)
                area = float(near.shares_of(place.mask) @ place.mask.cell_areas)
            found.setdefault("surveyed_share", []).append(area / place.area)
        return found

    if surveyed:
        areas = [surveyed.get(index, 0.0) / unit for index in range(len(sessions))]
        facts["surveyed"] = {"radius": options.surveyed, "area": areas}
    if any(place.name == "realised" for place in places):
        facts["region"] = of_region(None)
    if options.regions and places:
        facts["regions"] = [{"name": name, **of_region(name)} for name in options.regions]
    if compared := [place for place in places if place.is_compared and place.region is None]:
        where = "region" if compared[0].name == "realised" else compared[0].name
        facts["change"] = {"place": where, "area": [place.area / unit for place in compared]}
    return facts


def _span(values: Sequence[float], written: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(written(value) for value in (min(values), max(values))))


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{rounded(100 * share, 1)}%"


def area_in_words(facts: Mapping[str, Any], options: FitOptions) -> str:
    return options.area_text(*facts["area"])


def region_word(options: FitOptions) -> str:
    if options.region is None:
        return "habitat"
    return "regions" if options.regions else "region"


def place_notes(facts: Mapping[str, Any], options: FitOptions) -> Iterator[str]:
    if surveyed := facts.get("surveyed"):
        reach = length_text(surveyed["radius"], options.units.length_name)
        yield (
            f"N_surveyed and D_surveyed are of the animals that lived within {reach} of a detector "
            f"({area_in_words(surveyed, options)}) during the survey. D is the density to expect "
            "in such habitat, and is less well known."
        )
    if is_all_surveyed(facts):
        yield (
            f"All of the {region_word(options)} was surveyed, so these are also its number and "
            "density present. N_expected is D times its area."
        )
    elif region := facts.get("region"):
        shares = region.get("surveyed_share")
        near = f", {_span(shares, _percent)} of it surveyed" if shares else ""
        yield (
            f"N_expected is D times the area of the {region_word(options)} "
            f"({area_in_words(region, options)}{near}). N_realised and D_realised are of the "
            "animals that were there during the survey, which are better known when most were seen."
        )
    if change := facts.get("change"):
        ground = "ground that every session surveyed"
        where = region_word(options) if change["place"] == "region" else ground
        yield (
            f"N_ratio compares the numbers present in the {where} "
            f"({area_in_words(change, options)}). Like N_trend, it is of these sessions, and does "
            "not say what will follow."
        )


def place_doubts(facts: Mapping[str, Any], options: FitOptions) -> Iterator[str]:
    """Of places that were not sampled. A mask is often only a wide buffer, and gets none."""
    shares = [s for s in facts.get("region", {}).get("surveyed_share", ()) if s < MOSTLY_SURVEYED]
    reach = length_text(options.surveyed, options.units.length_name)
    if shares and (options.region is not None or options.habitat is not None):
        some = f" in {len(shares)} session(s)" if len(facts["region"]["area"]) > 1 else ""
        yield (
            f"Most of the {region_word(options)} was not sampled{some}: only "
            f"{_span(shares, _percent)} of it lies within {reach} "
            "of a detector. Its N takes the rest to be like that "
            "part, and no interval allows for a difference. N_surveyed does not rest on this."
        )
    regions = facts.get("regions", ())
    if barren := [own["name"] for own in regions if not own["area"]]:
        yield f"These regions hold no habitat, and so have no number: {', '.join(barren)}."
    thin = [r["name"] for r in regions if min(r.get("surveyed_share", [1])) < MOSTLY_SURVEYED]
    if thin:
        yield (
            f"Under half of these regions lies within {reach} of a detector, so their numbers rest "
            f"on the model of density: {', '.join(thin)}."
        )
    parts = sum(shape.area for shape in options.regions.values())
    if options.region is not None and parts > 1.001 * options.region.area:
        yield (
            "The regions overlap. The total counts each animal once, so it is less than the sum "
            "of their numbers."
        )
