"""Forecasts as text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scrgroup.core._display import area_unit, density_unit, length_text, rounded
from scrgroup.core._text import paragraphs, text_table
from scrgroup.design._field_terms import home_range_area
from scrgroup.design._forecast import Forecast
from scrgroup.design._planned_survey import Survey
from scrgroup.inference._intervals import Z_95
from scrgroup.io._report import counted
from scrgroup.scr._options import UNITS

METHOD = (
    "Nothing here is estimated from data: the density, detection function and grouping are "
    "assumed. Precision is that of the ordinary spatial capture-recapture estimate, predicted "
    "from its expected information and the covariance of groupmates' scores."
)
_HOPELESS = 3  # an RSE whose interval spans five orders of magnitude


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:,.{decimals}f}%" if math.isfinite(share) else "-"


def error_text(rse: float) -> str:
    """In a sentence. So small a figure would claim more than any forecast knows."""
    return "under 1%" if rse < 0.01 else percent(rse)


def length(value: float, survey: Survey) -> str:
    return length_text(value, survey.length_unit)


def _area(value: float, survey: Survey) -> str:
    if survey.length_unit != "m":
        return f"{rounded(value)} square units"
    unit, factor = area_unit(hectares := value / 1e4, "ha")
    return f"{rounded(hectares * factor)} {unit}"


def _density_text(survey: Survey, *factors: float) -> str:
    """The true one, or the range that these factors give it."""
    value, unit = survey.density, UNITS[survey.scenario.population.per].density_name
    if survey.length_unit == "m":
        unit, factor = density_unit(1e4 * value, unit)
        value *= 1e4 * factor
    limits = " to ".join(rounded(value * factor, 2) for factor in factors)
    return f"{limits or rounded(value)} {unit}"


def setting(survey: Survey) -> str:
    """The values on which a forecast rests."""
    scenario, aggregation = survey.scenario, survey.aggregation
    groups = "that live alone"
    if aggregation.groupmates:
        groups = (
            f"in about {survey.animals / aggregation.mean_size:,.0f} groups of "
            f"{aggregation.mean_size:.3g}, with a cohesion of {survey.cohesion:.2f}"
        )
    stated = scenario.detection.stated
    return paragraphs(
        [
            f"Habitat: {_area(survey.shape.area, survey)}, with {survey.animals:,.0f} animals "
            f"({_density_text(survey)}) {groups}",
            f"Detection: {scenario.detectors.type} detectors; {stated.curve.kind}, "
            + ", ".join(
                f"{name} = {length(survey.sigma, survey) if name == 'sigma' else f'{value:.3g}'}"
                for name, value in stated.named.items()
            ),
        ]
    )


def _in_field_terms(forecast: Forecast) -> str:
    survey = forecast.survey
    name, height = survey.detection.curve.height, survey.detection.height
    counted_as = "once an occasion at most" if survey.detector.binary else "at every visit"
    return (
        f"A sigma of {length(survey.sigma, survey)} is a home range of "
        f"{_area(home_range_area(survey.detection), survey)}, in which an animal spends 95% of its "
        f"time. With {name} = {height:.3g} and a density of {_density_text(survey)}, these "
        f"detectors would average {forecast.trap_rate:.2g} detections per detector and occasion "
        f"(per camera-day, if an occasion is a day). Each animal of a group counts, {counted_as}."
    )


def table(
    title: str, rows: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[str, Any]]
) -> str:
    """``columns`` gives each heading's key in the rows, and the function that writes its values."""
    cells = [[write(row[key]) for key, write in columns.values()] for row in rows]
    align = "".join("<" if write is str else ">" for _, write in columns.values())
    return f"{paragraphs([title])}\n{text_table(list(columns), cells, align=align)}"


def tenths(value: float) -> str:
    return f"{value:,.1f}" if math.isfinite(value) else "-"


def hundredths(value: float) -> str:
    return f"{value:,.2f}" if math.isfinite(value) else "-"


SIZE = {"detectors": ("detectors", "{:,}".format), "occasions": ("occasions", "{:,}".format)}
COUNTS = {name: (name, tenths) for name in ("animals", "groups", "recaptures", "movements")}
RSE = {"if independent": ("rse_D_none", percent), "with groups": ("rse_D_pairwise", percent)}


def subject(*surveys: Survey) -> str:
    """What a table's RSE is of."""
    return "the number present" if all(survey.fixed for survey in surveys) else "D"


def forecast_tables(rows: Sequence[Mapping[str, Any]], of: str) -> list[str]:
    name = {"layout": ("layout", str)} if len(rows) > 1 else {}
    precision = {
        **name,
        "rule of thumb": ("rule_of_thumb_rse", percent),
        **RSE,
        "design effect": ("design_effect_D", hundredths),
        "coverage": ("coverage_D", percent),
    }
    sigma = {h: (key.replace("_D", "_sigma"), write) for h, (key, write) in precision.items()}
    del sigma["rule of thumb"]
    both = {"number present": ("rse_present", percent), "density": ("rse_expected", percent)}
    return [
        table("Expected to be seen", rows, {**name, **SIZE, **COUNTS}),
        *([table("RSE, allowing for groups", rows, {**name, **both})] if name else ()),
        table(f"RSE of {of}, and the coverage of its ordinary 95% interval", rows, precision),
        table("The same for sigma", rows, sigma),
        *_simulated_tables(rows, name),
    ]


def _simulated_tables(rows: Sequence[Mapping[str, Any]], name: Mapping[str, Any]) -> list[str]:
    simulated = [{**row, **row["simulation"]} for row in rows if "simulation" in row]
    if not simulated:
        return []
    for row in simulated:
        row["ratio"] = row["rse_D_pairwise"] / (row["rse_D"] or math.nan)
        for key in ("rse_D", "rse_sigma", "coverage_D", "relative_rmse_D", "failed"):
            error = percent(row[f"{key}_mcse"]).removesuffix("%")
            row[key] = f"{percent(row[key])} ({error})" if math.isfinite(row[key]) else "-"
    results = {"RSE of D": "rse_D", "RMSE of D": "relative_rmse_D", "coverage of D": "coverage_D"}
    results |= {"RSE of sigma": "rse_sigma", "failed fits": "failed"}
    return [
        table(
            f"Means of {simulated[0]['surveys']:,} simulated surveys",
            simulated,
            {**name, **COUNTS, "predicted / simulated RSE": ("ratio", hundredths)},
        ),
        table(
            "Their ordinary fits, with Monte Carlo errors in brackets",
            simulated,
            {**name, **{heading: (key, "{}".format) for heading, key in results.items()}},
        ),
    ]


def finding(forecast: Forecast, *, named: bool) -> Iterator[str]:
    """What to expect of a survey, in plain words."""
    survey, layout = forecast.survey, forecast.survey.layout
    groups = f" in {forecast.groups:,.0f} groups" if survey.aggregation.groupmates else ""
    yield (
        f"With {len(layout.xy):,} detectors for {counted(layout.occasions, 'occasion')}"
        f"{f' ({forecast.name})' if named else ''}, expect to see {forecast.counts.animals:,.0f} "
        f"animals{groups}."
    )
    present, density = outlooks(forecast)
    if not density.estimates:
        yield "Such a survey could not estimate density, or the number present."
        return
    yield (
        f"The number present: if {present.truth}, expect an estimate of {present.estimates} in 19 "
        f"surveys out of 20. That is a relative standard error (RSE) of {error_text(present.rse)}. "
        "It serves to manage this population."
    )
    yield (
        f"The density to expect in such habitat: if {density.truth}, expect an estimate of "
        f"{density.estimates} (an RSE of {error_text(density.rse)}). It serves to compare places, "
        "and is less certain, as how many settle in any one is partly chance."
    )
    yield from buffer_caveat(survey)


class Outlook(NamedTuple):
    """A supposed truth and the estimates to expect of it, in words. Without hope there are none."""

    truth: str
    estimates: str
    rse: float


def outlooks(forecast: Forecast) -> tuple[Outlook, Outlook]:
    """For the number present, and for the density."""
    survey, numbers, densities = forecast.survey, "", ""
    present, expected = forecast.rse_of(present=True), forecast.rse_of(present=False)
    if expected < _HOPELESS:
        # Rounded outwards, so that a range of under an animal promises no exact count.
        low, high = (survey.animals * factor for factor in _error_factors(present))
        numbers = f"{math.floor(low):,} to {math.ceil(high):,} animals"
        densities = _density_text(survey, *_error_factors(expected))
    buffer = survey.scenario.habitat.buffer
    place = f"within {length(buffer, survey)} of a detector" if buffer else "in the habitat"
    living = f"{survey.animals:,.0f} animals live {place} ({_area(survey.shape.area, survey)})"
    return (
        Outlook(living, numbers, present),
        Outlook(f"it is {_density_text(survey)}", densities, expected),
    )


def _error_factors(rse: float) -> tuple[float, float]:
    return math.exp(-Z_95 * rse), math.exp(Z_95 * rse)


def buffer_caveat(survey: Survey) -> Iterator[str]:
    if survey.scenario.habitat.buffer:
        yield (
            "With no boundary, this number present is that of the whole buffer, even where no "
            "detector reaches. A fit counts the animals of the surveyed area alone (N_surveyed), "
            "which are fewer and better known."
        )


def assumptions(forecasts: Sequence[Forecast]) -> Iterator[str]:
    yield _in_field_terms(forecasts[0]) + (
        f" These figures are for {forecasts[0].name}." if len(forecasts) > 1 else ""
    )
    for survey in (forecast.survey for forecast in forecasts):
        yield from (note for note in survey.scenario.notes if note != _lost_sites(survey))
        own, other, name = "density to expect", "number present", "fixed"
        if survey.fixed:
            own, other, name = other, own, "poisson"
        yield (
            f"In the tables and figures, the RSE is that of the {own}. To plan for the "
            f"{other}, give --distribution {name}."
        )
        if survey.aggregation.spread and survey.aggregation.groupmates:
            yield ("The RSE allows for members' scattered centres. The groups seen err low.")


def _lost_sites(survey: Survey) -> str:
    """Places that the user chose one by one must not go unnoticed, as a grid's corners may."""
    scenario = survey.scenario
    chosen = scenario.detectors.layout in ("given", "file") and survey.layout is scenario.layout
    return scenario._places_left_out if chosen else ""


def _unstated_cohesion(forecasts: Sequence[Forecast]) -> Iterator[str]:
    unstated = [
        forecast
        for forecast in forecasts
        if "cohesion" not in forecast.survey.scenario.model_fields_set
        and forecast.survey.aggregation.groupmates
        and forecast.rse() < math.inf
    ]
    for forecast in unstated[:1]:
        present, expected = (
            forecast.rse_of(present=p, always_together=True) for p in (True, False)
        )
        which = f" for {forecast.name}" if len(forecasts) > 1 else ""
        yield (
            "Cohesion was not stated, so groupmates are taken to share a home range but to be "
            "detected independently, which is the most hopeful case. If they are always detected "
            f"together, the RSE{which} is {error_text(present)} for the number present and "
            f"{error_text(expected)} for the density to expect. Give --cohesion, from 0 to 1."
        )


def cautions(forecasts: Sequence[Forecast]) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for forecast in forecasts:
        for weakness in forecast.weaknesses():
            names.setdefault(weakness, []).append(forecast.name)
        scenario = forecast.survey.scenario
        yield from filter(None, [_lost_sites(forecast.survey)])
        if scenario.population.patchiness:
            yield "Predictions omit patchiness, and so are too hopeful; --simulate includes it."
        if scenario._options.detection_function != scenario.detection.function:
            yield (
                "Predictions take the true detection function to be fitted; --simulate fits the "
                "analysis's."
            )
    for weakness, chosen in names.items():
        which = "every layout" if len(chosen) == len(forecasts) else " or ".join(map(repr, chosen))
        yield f"With {which if len(forecasts) > 1 else 'this layout'}, {weakness}"
    yield from _unstated_cohesion(forecasts)
