"""Maps of layouts, and curves of precision."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from shapely.geometry.base import BaseGeometry
from shapely.plotting import patch_from_polygon

from scrgroup.core._display import length_unit
from scrgroup.core._figures import COLOURS, GREY, panels, plain, shared_legend, style
from scrgroup.core._maps import DENSITY_COLOURS, add_scale_bar, hide_coordinates, name_detectors
from scrgroup.core._types import Floats
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import error_text
from scrgroup.design._planned_survey import Survey, aims_of

_MOST_MAPS = 12
_MOST_ROWS = 60
_PIXELS = 250
_LINES = {
    "rse_D_pairwise": "allowing for groups",
    "rse_D_none": "if animals were independent",
    "rule_of_thumb_rse": "rule of thumb",
}


def _error_name(*surveys: Survey) -> str:
    return f"relative standard error of {aims_of(surveys)}"


def maps_figure(forecasts: Sequence[Forecast], fixed: Floats | None = None) -> Figure:
    shown, several = forecasts[:_MOST_MAPS], len(forecasts) > 1
    low, high = _extent(shown[0].survey)
    width = 4.4 if several else 7.5
    height = float(np.clip((high - low)[1] / (high - low)[0], 0.4, 1.3)) * width * 0.85 + 0.5
    title = f"The first {_MOST_MAPS} of {len(forecasts)}" if len(forecasts) > _MOST_MAPS else ""
    figure, axes = panels(
        len(shown), 2 if len(shown) == 4 else 3, size=(width, height), title=title
    )
    shades = [_exposure(forecast.survey) for forecast in shown]
    label, most = "encounters with detectors, for an animal living here", float(np.max(shades))
    if not all(forecast.sees_nearly_all for forecast in shown):  # or it would be of one colour
        shades = [-np.expm1(-exposure) for exposure in shades]
        label, most = "chance that an animal living here is detected", 1
    for panel, forecast, shade in zip(axes, shown, shades, strict=True):
        image = _draw_map(panel, forecast.survey, shade, fixed)
        image.set_clim(0, most)
        name = f"{forecast.name}\n" if several else ""
        error = f"{_error_name(forecast.survey)}: {error_text(forecast.rse())}"
        panel.set_title(plain(name + error), fontsize=10)
        if not several:
            name_detectors(panel, forecast.survey.layout.names, forecast.survey.layout.xy)
    figure.colorbar(image, ax=axes, label=label, shrink=0.8 if len(shown) <= 3 else 0.5)
    shared_legend(figure)
    return figure


def _extent(survey: Survey) -> tuple[Floats, Floats]:
    """The habitat and the detectors, but not a habitat in which they would be lost."""
    xy, bounds = survey.layout.xy, np.reshape(survey.shape.bounds, (2, 2))
    margin = 2 * np.ptp(xy, axis=0).max() + 5 * survey.sigma
    low = np.minimum(np.maximum(bounds[0], xy.min(axis=0) - margin), xy.min(axis=0))
    high = np.maximum(np.minimum(bounds[1], xy.max(axis=0) + margin), xy.max(axis=0))
    return low - (high - low).max() / 50, high + (high - low).max() / 50


def _exposure(survey: Survey) -> Floats:
    """As an image of the map's extent."""
    low, high = _extent(survey)
    pixels = (np.indices((_PIXELS, _PIXELS)).reshape(2, -1).T + 0.5) / _PIXELS
    return survey.exposure_at(low + pixels * (high - low)).reshape(_PIXELS, -1).T


def _draw_map(panel: Axes, survey: Survey, shade: Floats, fixed: Floats | None) -> Any:
    (low, high), allowed = _extent(survey), survey.scenario._allowed
    extent = low[0], high[0], low[1], high[1]
    image = panel.imshow(shade, origin="lower", extent=extent, cmap=DENSITY_COLOURS)
    image.set_clip_path(_outline(panel, survey.shape, edgecolor="black", label="habitat"))
    if allowed.region is not None and not allowed.region.equals(survey.shape):
        _outline(panel, allowed.region, edgecolor=GREY, ls="--", label="region for detectors")
    if allowed.excluded is not None:
        _outline(panel, allowed.excluded, edgecolor=GREY, hatch="///", label="no-go area")
    if allowed.sites is not None:
        panel.plot(*allowed.sites.xy.T, ".", color=GREY, ms=1.5, label="candidate")
    size = 5 if len(survey.layout.xy) <= 200 else 2.5
    look: dict[str, Any] = {"ls": "", "mec": "white", "mew": 0.6}
    panel.plot(*survey.layout.xy.T, marker="o", color=COLOURS[1], ms=size, label="detector", **look)
    if fixed is not None and len(fixed):
        panel.plot(*fixed.T, marker="s", color="black", ms=size + 1, label="fixed site", **look)
    panel.set(xlim=extent[:2], ylim=extent[2:])
    hide_coordinates(panel)
    add_scale_bar(panel, survey.length_unit)
    return image


def _outline(panel: Axes, shape: BaseGeometry, **look: Any) -> Any:
    # Holes show only if they run the other way round from the outline.
    polygons = [part for part in shapely.get_parts(shape) if isinstance(part, shapely.Polygon)]
    whole = shapely.normalize(shapely.MultiPolygon(polygons))
    return panel.add_patch(patch_from_polygon(whole, facecolor="none", lw=0.8, **look))


def comparison_figure(rows: Sequence[Mapping[str, Any]], forecasts: Sequence[Forecast]) -> Figure:
    title = f"The first {_MOST_ROWS} of {len(rows)}" if len(rows) > _MOST_ROWS else ""
    rows = rows[:_MOST_ROWS]
    figure, (panel,) = panels(1, 1, size=(7.5, 1.0 + 0.33 * len(rows)), title=title)
    places = np.arange(len(rows))
    for index, (key, label) in enumerate(_LINES.items()):
        panel.plot([row[key] for row in rows], places, ls="", label=label, **style(index))
    if "simulation" in rows[0]:
        x, error = (np.array([r["simulation"][k] for r in rows]) for k in ("rse_D", "rse_D_mcse"))
        label = "simulated, with two Monte Carlo errors"
        panel.errorbar(x, places + 0.25, xerr=2 * error, ls="", ms=4, label=label, **style(3))
    panel.set_yticks(places, [plain(row["layout"]) for row in rows])
    error_name = _error_name(*(forecast.survey for forecast in forecasts))
    panel.set(xlabel=error_name, xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.grid(axis="y", color="0.9")
    shared_legend(figure)
    return figure


def curves_figure(survey: Survey, facts: Mapping[str, Any]) -> Figure:
    curves, unit = facts["curves"], survey.length_unit
    unit, factor = length_unit(
        max((r["spacing"] for r in curves.get("spacing", ())), default=0), unit
    )
    labels = {
        "spacing": f"spacing ({unit})",
        "detectors": "detectors, each number at its best spacing",
        "occasions": "occasions, for the scenario's layout",
    }
    figure, axes = panels(len(curves), 3, size=(4.2, 3.6))
    values = [row["rse_D_pairwise"] for rows in curves.values() for row in rows]
    top = min(max(values), 2.5 * float(np.median(values)), 3) * 1.08 or 1
    for panel, (name, rows) in zip(axes, curves.items(), strict=True):
        for index, (key, label) in enumerate(_LINES.items()):
            scale = factor if name == "spacing" else 1
            points = [row[name] * scale for row in rows], [row[key] for row in rows]
            panel.plot(*points, ms=4, label=label, **style(index))
        if facts["rse_floor"]:
            panel.axhline(facts["rse_floor"], color=GREY, ls=":", label="if every animal were seen")
        if "target" in facts:
            panel.axhline(facts["target"]["rse"], color="black", ls="--", lw=1, label="target")
        error_name = _error_name(survey).replace(" of the", "\nof the")
        panel.set(xlabel=labels[name], ylabel=error_name, xlim=(0, None), ylim=(0, top))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    shared_legend(figure)
    return figure
