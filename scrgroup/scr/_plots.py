"""Figures of a spatial fit, of who may live with whom, and of a simulated population."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import compress, product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from scrgroup.core._figures import COLOURS, GREY, panels, plain, shared_legend, style
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._maps import DENSITY_COLOURS, add_scale_bar, hide_coordinates, name_detectors
from scrgroup.core._text import number
from scrgroup.scr._data import Detectors, Session, SpatialData
from scrgroup.scr._surveyed_area import SurveyedArea
from scrgroup.scr._timeline import Timeline
from scrgroup.scr.answers._choice import counted_place
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.habitat._raster import lattice_of
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.trials._of_fit import chances_seen
from scrgroup.scr.trials._trials import TablesTooLargeError

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from scrgroup.scr._result import SpatialFit

_MOST_SESSIONS = 12
_MOST_NAMED = 12
_MOST_PIXELS = 1500
_MOST_LINES = 7
# Past the first of these, the marks of detectors and animals shrink.
_MARKED_IN_FULL, _MOST_MARKED = 200, 1000


def fit_figures(fit: "SpatialFit") -> dict[str, Figure]:
    return {
        "detections": plot_detections(fit),
        "detection-function": plot_detection_function(fit),
        "counts": plot_counts(fit),
        "density": plot_density(fit),
        **centres_figure(fit),
        **sessions_figure(fit),
    }


def plot_detections(fit: "SpatialFit") -> Figure:
    sessions = fit.data.sessions[:_MOST_SESSIONS]
    sizes = Counter(g for session in sessions for g in session.groups if g is not None)
    named = sorted(name for name, _ in sizes.most_common(_MOST_NAMED))
    figure, axes = _maps(fit, "Each animal, joined to the detectors where it was seen")
    for panel, session, mask in zip(axes, sessions, fit.masks, strict=False):
        _draw_cells(panel, mask, np.ones(len(mask.xy)), cmap="Greys", vmin=0, vmax=8)
        _draw_detectors(panel, session.detectors)
        _draw_animals(panel, session, named)
        margin, xy = fit._solution.detection.sigma.max(), session.detectors.xy
        (left, bottom), (right, top) = xy.min(axis=0) - margin, xy.max(axis=0) + margin
        panel.set(xlim=(left, right), ylim=(bottom, top))
    return _finished(figure, axes, fit, "group" if named else "")


def _draw_animals(panel: Axes, session: Session, named: list[str]) -> None:
    xy, (animal, place) = session.detectors.xy, session.visits.T
    sums = np.column_stack([np.bincount(animal, v) for v in xy[place].T])
    centres = sums / np.bincount(animal)[:, None]
    # Groupmates that were seen at the same detectors would hide each other.
    apart = np.ptp(xy, axis=0).max() / 1000 * _mark_size(len(xy))
    centres += _spiral(np.arange(len(centres)) % 7 + 1) * apart
    groups = [g if g in named else "" for g in session.groups] or [""] * len(centres)
    size = _mark_size(len(centres))
    for name in [*named, ""]:
        members = np.flatnonzero([group == name for group in groups])
        if not len(members):
            continue
        unnamed = {"color": GREY, "marker": "."} if named else style(0)
        look = style(named.index(name)) if name else unnamed
        own = np.isin(animal, members)
        spokes = np.stack([centres[animal[own]], xy[place[own]]], axis=1)
        panel.add_collection(LineCollection(list(spokes), colors=look["color"], lw=0.7, alpha=0.6))
        label = plain(name) if name else "other or none" if named else "animal"
        panel.plot(*centres[members].T, ls="", ms=max(size, 2), label=label, **look)


def plot_detection_function(fit: "SpatialFit") -> Figure:
    curve, display = fit._solution.model.curve, fit._display
    unit, factor = display.unit(fit._options.units.length_name)
    by_parameter = [
        [r for r in fit.uncorrected if r.parameter == name] for name in curve.parameters
    ]
    curves = [rows for rows in product(*by_parameter) if _agree(rows)]
    fitted = [Detection(curve, tuple(row.estimate for row in rows)) for rows in curves]
    figure, (panel,) = panels(
        1, 1, size=(6, 3.8), title=f"How detection falls with distance ({curve.kind})"
    )
    distances = np.linspace(0, max(detection.reach(0.005) for detection in fitted), 200)
    for index, (rows, detection) in enumerate(zip(curves, fitted, strict=True)):
        values = detection.height * detection.shape(distances**2)
        if len(curves) > _MOST_NAMED:
            panel.plot(distances * factor, values, color=COLOURS[0], lw=0.5, alpha=0.5)
            continue
        label = _curve_label(display.rows(rows))
        panel.plot(distances * factor, values, markevery=25, ms=4, label=label, **style(index))
    panel.set(xlabel=f"distance from the activity centre ({unit})", ylabel=curves[0][0].unit)
    panel.set(xlim=(0, distances[-1] * factor), ylim=(0, None))
    shared_legend(figure)
    return figure


def _agree(rows: Sequence[Estimate]) -> bool:
    """Whether they are for the same value of each covariate that they share."""
    together = {name: value for row in rows for name, value in row.at.items()}
    return all(row.at.items() <= together.items() for row in rows)


def _curve_label(rows: Sequence[Estimate]) -> str:
    return plain(", ".join(f"{row.label} = {number(row.estimate, 3)}" for row in rows))


def plot_counts(fit: "SpatialFit") -> Figure:
    from scipy.stats import poisson

    sessions = fit.data.sessions
    on = np.concatenate([session.detectors.ever_on for session in sessions])
    observed = np.concatenate([session.animals_per_detector for session in sessions])[on]
    expected = np.concatenate([fit.expected_counts(s) for s in range(len(sessions))])[on]
    figure, (left, right) = panels(2, 2, title="Animals per detector: observed and expected")
    means = np.linspace(expected.min() * 0.9, expected.max() * 1.1, 200)
    band = poisson.ppf([[0.025], [0.975]], means) + np.array([[-0.3], [0.3]])
    left.fill_between(means, *band, color="0.9", label="95% range for independent animals")
    left.plot(means, means, color=GREY, lw=1)
    left.plot(expected, observed, "o", color=COLOURS[0], ms=4, alpha=0.5, label="observed")
    left.set(xlabel="expected animals at a detector", ylabel="observed animals")
    counts = np.arange(max(observed.max(), band.max()) + 1, dtype=np.int64)
    right.bar(counts, np.bincount(observed, minlength=len(counts)), color=COLOURS[0], alpha=0.6)
    frequencies = poisson.pmf(counts[:, None], expected).sum(axis=1)
    right.plot(counts, frequencies, "s-", color=COLOURS[1], ms=4, label="expected")
    right.set(xlabel="animals at a detector", ylabel="detectors")
    left.locator_params(axis="y", integer=True)
    right.locator_params(integer=True)
    shared_legend(figure)
    return figure


def plot_density(fit: "SpatialFit") -> Figure:
    """A uniform density would be one colour, so its map shows where animals could be seen."""
    (unit, factor), count = _density_unit(fit), min(len(fit.masks), _MOST_SESSIONS)
    surfaces = [fit.density_surface(session) * factor for session in range(count)]
    title, label = "Expected density", f"animals {unit}"
    top = max(surface.max() for surface in surfaces)
    if not fit._solution.density.spatial and fit.status != "unconverged":
        with suppress(TablesTooLargeError):
            surfaces, top = [chances_seen(fit._solution, session) for session in range(count)], 1
            title = "Density is taken as uniform: where its animals could be seen"
            label = "chance that an animal living here was detected"
    figure, axes = _maps(fit, title)
    for panel, session, mask, surface in zip(
        axes, fit.data.sessions, fit.masks, surfaces, strict=False
    ):
        image = _draw_cells(panel, mask, surface, cmap=DENSITY_COLOURS, vmin=0, vmax=top)
        _draw_detectors(panel, session.detectors, colour=COLOURS[1])
        if session.detectors.ever_on.sum() > _MOST_MARKED:
            _draw_surveyed_area(panel, fit, session)
    figure.colorbar(image, ax=axes, label=label, shrink=0.7)
    return _finished(figure, axes, fit)


def _density_unit(fit: "SpatialFit") -> tuple[str, float]:
    return fit._display.unit(fit._options.units.density_name)


def sessions_figure(fit: "SpatialFit") -> dict[str, Figure]:
    """The number present over the sessions of a repeated survey, or else each one's density."""
    if fit._chief_figure != "sessions":
        return {}
    sessions = fit.data.sessions
    names = [sessions[index].name for index in Timeline.of(sessions).order]
    parameter, what = "D", "Density"
    if "change" in fit.diagnostics:
        parameter, what = f"N_{counted_place(fit.diagnostics, fit._options)}", "The number present"
    lines: dict[str, list[Estimate]] = {}
    for row in map(fit._display.row, fit._rows_to_report):
        if row.parameter == parameter and row.at.keys() <= {"session", "region"}:
            lines.setdefault(row.at.get("region", ""), []).append(row)
    if len(lines) > _MOST_LINES:
        lines = {"": lines[""]}
    size = (max(6.5, 0.35 * len(names)), 3.6)
    figure, (panel,) = panels(1, 1, size=size, title=f"{what} in each session, with 95% intervals")
    for index, (region, rows) in enumerate(lines.items()):
        shift = 0.5 * (index - (len(lines) - 1) / 2) / len(lines)
        places, look = [names.index(row.at["session"]) + shift for row in rows], style(index)
        limits = [row.lower for row in rows], [row.upper for row in rows]
        panel.vlines(places, *limits, color=look["color"], lw=2)
        label = plain(region or "all") if len(lines) > 1 else ""
        panel.plot(places, [row.estimate for row in rows], ls="", ms=8, label=label, **look)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 50 else {}
    panel.set_xticks(range(len(names)), [*map(plain, names)], **slant)
    unit = f"animals {rows[0].unit}" if parameter == "D" else "animals"
    panel.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, None), ylabel=unit)
    shared_legend(figure)
    return {"sessions": figure}


def centres_figure(fit: "SpatialFit") -> dict[str, Figure]:
    """A fit that failed, or whose survey is too varied to tabulate, has none."""
    if fit.status == "unconverged":
        return {}
    (unit, factor), count = _density_unit(fit), min(len(fit.masks), _MOST_SESSIONS)
    try:
        surfaces = [fit.realised_surface(session) * factor for session in range(count)]
    except TablesTooLargeError:
        return {}
    options = fit._options
    figure, axes = _maps(
        fit, "Where the animals' ranges are probably centred, whether seen or missed"
    )
    # Well-known centres are peaks far above the rest, which a plain scale would leave blank.
    scale = PowerNorm(0.5, 0, max(np.quantile(surface, 0.999) for surface in surfaces))
    for panel, session, mask, surface in zip(
        axes, fit.data.sessions, fit.masks, surfaces, strict=False
    ):
        image = _draw_cells(panel, mask, surface, cmap=DENSITY_COLOURS, norm=scale)
        _draw_detectors(panel, session.detectors, colour=COLOURS[1])
        _draw_surveyed_area(panel, fit, session)
        for name, shape in options.regions.items():
            _draw_region(panel, name if len(options.regions) <= _MOST_NAMED else "", shape)
        if options.region is not None and not options.regions:
            _draw_region(panel, "", options.region)
    figure.colorbar(image, ax=axes, label=f"animals {unit}", shrink=0.7, extend="max")
    return {"centres": _finished(figure, axes, fit)}


def _draw_surveyed_area(panel: Axes, fit: "SpatialFit", session: Session) -> None:
    options, count = fit._options, session.detectors.ever_on.sum()
    if options.surveyed and count:
        outline = SurveyedArea([session.detectors], options.surveyed).outline()
        outline = outline if options.habitat is None else outline & options.habitat
        fine = {"color": COLOURS[1], "lw": 0.4}
        _draw_outline(
            panel, outline, "surveyed area", **fine if count > _MOST_MARKED else {"ls": "--"}
        )


def _draw_region(panel: Axes, name: str, shape: "BaseGeometry") -> None:
    """It does not widen the map, as a region may be far larger than the survey."""
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    _draw_outline(panel, shape, "region")
    panel.set(xlim=(left, right), ylim=(bottom, top))
    inside = shape.representative_point()
    if name and left < inside.x < right and bottom < inside.y < top:
        backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        panel.text(inside.x, inside.y, plain(name), ha="center", size=8, bbox=backing)


def _draw_outline(panel: Axes, shape: "BaseGeometry", label: str, **look: Any) -> None:
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shape))
    apart = (np.vstack([shapely.get_coordinates(ring), [np.nan] * 2]) for ring in rings)
    xy = np.vstack([np.empty((0, 2)), *apart])
    panel.plot(*xy.T, label=label, **{"color": "0.2", "lw": 0.9, **look})


def draw_population(
    panel: Axes, habitat: "BaseGeometry", detectors: Detectors, population: Mapping[str, Any]
) -> None:
    from shapely.plotting import plot_polygon

    plot_polygon(habitat, panel, add_points=False, facecolor="0.95", edgecolor=GREY, linewidth=0.5)  # type: ignore[call-overload]
    _draw_detectors(panel, detectors)
    group = population["group"]
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    xy = np.column_stack([population["x"], population["y"]])
    xy += _spiral(rank) * np.sqrt(habitat.area) / 110
    seen = np.array([name is not None for name in population["animal"]], dtype=np.bool_)
    panel.plot(*xy[seen].T, "o", color=COLOURS[1], ms=2.5, label="detected")
    panel.plot(*xy[~seen].T, "o", color=COLOURS[0], mfc="none", mew=0.6, ms=2.5, label="missed")
    panel.set_aspect("equal")
    panel.set_axis_off()


def _spiral(rank: np.ndarray) -> np.ndarray:
    """Offsets that pack points about a unit apart around the origin."""
    angle = rank * np.pi * (3 - np.sqrt(5))
    return np.sqrt(rank)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _maps(fit: "SpatialFit", title: str) -> tuple[Figure, list[Axes]]:
    sessions = fit.data.sessions
    if len(sessions) > _MOST_SESSIONS:
        title += f"; the first {_MOST_SESSIONS} of {len(sessions)} sessions"
    width, height = np.ptp(fit.masks[0].xy, axis=0) + fit.masks[0].spacing
    size = (8, float(np.clip(6.5 * height / width, 3.5, 7))) if len(sessions) == 1 else (3.8, 3.8)
    figure, axes = panels(min(len(sessions), _MOST_SESSIONS), 3, size=size, title=title)
    for panel, session in zip(axes, sessions, strict=False):
        panel.set_title(plain(f"session {session.name}") if len(sessions) > 1 else "")
        hide_coordinates(panel)
    return figure, axes


def _finished(figure: Figure, axes: list[Axes], fit: "SpatialFit", legend: str = "") -> Figure:
    for panel, session in zip(axes, fit.data.sessions, strict=False):
        add_scale_bar(panel, fit._options.units.length_name)
        detectors, on = session.detectors, session.detectors.ever_on
        if len(axes) == 1:
            name_detectors(panel, list(compress(detectors.names, on)), detectors.xy[on])
    shared_legend(figure, legend)
    return figure


def _draw_detectors(panel: Axes, detectors: Detectors, colour: str = GREY) -> None:
    """So many that they would hide the map are left to the outline of the surveyed area."""
    xy = detectors.xy[detectors.ever_on]
    if len(xy) > _MOST_MARKED and colour != GREY:
        return
    label = "" if colour == GREY else "detector"  # grey ones are only a background
    size = _mark_size(len(xy))
    panel.plot(*xy.T, "+", color=colour, ms=size, mew=size / 5, label=label, rasterized=size < 5)


def _mark_size(count: int) -> float:
    return 5 * math.sqrt(_MARKED_IN_FULL / max(count, _MARKED_IN_FULL))


def _draw_cells(panel: Axes, mask: Mask, values: np.ndarray, **colours: Any) -> Any:
    lattice = lattice_of([mask], _MOST_PIXELS)
    image, extent = lattice.means(mask, values), lattice.extent
    return panel.imshow(image, origin="lower", extent=extent, interpolation="nearest", **colours)


_MOST_ANIMALS = 150
_MOST_LABELS = 60


def groupmates_figure(fit: Fit, data: SpatialData) -> dict[str, Figure]:
    facts = fit.diagnostics.get("pairwise")
    if not facts:
        return {}
    bond = "are groupmates" if facts["are_groups"] else "share an activity centre"
    return {"groupmates": _plot(data.sessions, facts["pairs"], bond)}


def _plot(sessions: Sequence[Session], pairs: Sequence[dict[str, Any]], bond: str) -> Figure:
    shown = [session for session in sessions if len(session.animals) > 1][:6] or sessions[:1]
    size = (7.5, 6.5) if len(shown) == 1 else (5.5, 5)
    title = f"Probability that two animals {bond}, from their histories alone"
    figure, axes = panels(len(shown), 3, size=size, title=title)
    for panel, session in zip(axes, shown, strict=True):
        animals, chances = _matrix(session, [p for p in pairs if p["session"] == session.name])
        image = panel.imshow(chances, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        names = [plain(session.animals[animal]) for animal in animals]
        ticks = range(len(animals) if len(animals) <= _MOST_LABELS else 0)
        groups = [session.groups[animal] if session.groups else None for animal in animals]
        labelled = [f"{n} ({plain(g)})" if g else n for n, g in zip(names, groups, strict=True)]
        panel.set_xticks(ticks, names[: len(ticks)], rotation=90, fontsize=7)
        panel.set_yticks(ticks, labelled[: len(ticks)], fontsize=7)
        panel.set_title(plain(f"session {session.name}") if len(sessions) > 1 else "")
        if len(animals) < len(session.animals):
            panel.set_xlabel(f"the {len(animals)} westernmost of {len(session.animals):,} animals")
    figure.colorbar(image, ax=axes, label="probability", shrink=0.7)
    return figure


def _matrix(session: Session, pairs: Sequence[dict[str, Any]]) -> tuple[list[int], np.ndarray]:
    """Ordered so that likely groupmates stand together."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    first = np.unique(session.detections[:, 0], return_index=True)[1]
    animals = session.detectors.xy[session.detections[first, 2], 0].argsort()[:_MOST_ANIMALS]
    place = {session.animals[animal]: index for index, animal in enumerate(animals)}
    chances = np.eye(len(animals))
    for pair in (p for p in pairs if p["animal"] in place and p["other"] in place):
        one, other = place[pair["animal"]], place[pair["other"]]
        chances[one, other] = chances[other, one] = pair["probability"]
    order = leaves_list(linkage(squareform(1 - chances), "average")) if len(animals) > 1 else [0]
    np.fill_diagonal(chances, np.nan)
    return animals[order].tolist(), chances[np.ix_(order, order)]
