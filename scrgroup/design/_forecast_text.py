"""Forecasts as text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.design._forecast import Forecast
from scrgroup.design._planned_survey import Survey
from scrgroup.io._report import counted
from scrgroup.scr._options import UNITS

METHOD = (
    "Nothing here is estimated from data: the density, detection function and grouping are "
    "assumed. Precision is that of the ordinary spatial capture-recapture estimate, predicted "
    "from its expected information and the covariance of groupmates' scores."
)


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:,.{decimals}f}%" if math.isfinite(share) else "-"


def length(value: float, survey: Survey) -> str:
    unit = UNITS[survey.scenario.population.per].length_name
    return f"{number(float(f'{value:.3g}'), 3)} {unit}"


def setting(survey: Survey) -> str:
    """The values on which a forecast rests."""
    scenario, aggregation = survey.scenario, survey.aggregation
    units = UNITS[scenario.population.per]
    groups = "that live alone"
    if aggregation.groupmates:
        groups = (
            f"in about {survey.animals / aggregation.mean_size:,.0f} groups of "
            f"{aggregation.mean_size:.3g}, with a cohesion of {survey.cohesion:.2f}"
        )
    stated = scenario.detection.stated
    return paragraphs(
        [
            f"Habitat: {number(survey.shape.area / units.shown_area)} {units.area_name}, with "
            f"{survey.animals:,.0f} animals ({number(scenario.truth['D'], 3)} {units.density_name}"
            f"; {scenario.population.distribution} N) {groups}",
            f"Detection: {scenario.detectors.type} detectors; {stated.curve.kind}, "
            + ", ".join(
                f"{name} = {length(survey.sigma, survey) if name == 'sigma' else f'{value:.3g}'}"
                for name, value in stated.named.items()
            ),
        ]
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


def forecast_tables(rows: Sequence[Mapping[str, Any]]) -> list[str]:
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
    return [
        table("Expected to be seen", rows, {**name, **SIZE, **COUNTS}),
        table("RSE of D, and the coverage of its ordinary 95% interval", rows, precision),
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


def finding(facts: Mapping[str, Any]) -> Iterator[str]:
    others = facts.get("layouts", ())
    name = f" ({others[0]['layout']})" if len(others) > 1 else ""
    yield (
        f"With {facts['detectors']:,} detectors for {counted(facts['occasions'], 'occasion')}"
        f"{name}, expect to see {facts['animals']:,.0f} animals in {facts['groups']:,.0f} groups."
    )
    if facts["rse_D_pairwise"] < math.inf:
        yield (
            f"The RSE of density would be {percent(facts['rse_D_pairwise'])}, against "
            f"{percent(facts['rse_D_none'])} if animals were independent."
        )


def assumptions(survey: Survey) -> Iterator[str]:
    scenario = survey.scenario
    yield from scenario.notes
    if survey.fixed:
        width = ", and depends on the buffer's width" if scenario.habitat.buffer else ""
        yield (
            f"N is fixed, so the RSE is for the density now in this habitat{width}. For the "
            'density to expect in such habitat, set population.distribution = "poisson".'
        )
    if survey.aggregation.spread and survey.aggregation.groupmates:
        yield "The RSE allows for members' scattered centres. The groups seen do not, and err low."


def cautions(forecasts: Sequence[Forecast]) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for forecast in forecasts:
        for weakness in forecast.weaknesses():
            names.setdefault(weakness, []).append(forecast.name)
        scenario = forecast.survey.scenario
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
