"""Figures of a survey as it was read: where the detectors stand, and when they were on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scrgroup.core._figures import COLOURS, GREY, panels, plain, shared_legend
from scrgroup.core._maps import add_scale_bar, name_detectors

if TYPE_CHECKING:
    from scrgroup.scr._data import Session, SpatialData

# Every session is shown, so many to a figure.
_SESSIONS_IN_A_FIGURE = 9
_MOST_ROW_NAMES = 50
_EFFORT = LinearSegmentedColormap.from_list("effort", ["#ffffff", COLOURS[5]])


def survey_figures(data: "SpatialData") -> dict[str, Figure]:
    figures = {}
    for first in range(0, len(data.sessions), _SESSIONS_IN_A_FIGURE):
        sessions = data.sessions[first : first + _SESSIONS_IN_A_FIGURE]
        page = f"-{first // _SESSIONS_IN_A_FIGURE + 1}" if first else ""
        figures[f"map{page}"] = _plot_map(data, sessions)
        figures[f"effort{page}"] = _plot_effort(data, sessions)
    return figures


def _panels(
    data: "SpatialData", sessions: Sequence["Session"], title: str
) -> tuple[Figure, list[Axes]]:
    size = (8.5, 7.5) if len(sessions) == 1 else (4.4, 4.0)
    figure, axes = panels(len(sessions), 3, size=size, title=title)
    for panel, session in zip(axes, sessions, strict=True):
        panel.set_title(plain(f"session {session.name}") if len(data.sessions) > 1 else "")
    return figure, axes


def _plot_map(data: "SpatialData", sessions: Sequence["Session"]) -> Figure:
    figure, axes = _panels(data, sessions, "Detectors, and the animals' movements between them")
    for panel, session in zip(axes, sessions, strict=True):
        detectors, animals = session.detectors, session.animals_per_detector
        xy, used = detectors.xy, animals > 0
        animal, _, place = session.detections[
            : 0 if session.summed else None
        ].T  # sums have no order
        steps = np.column_stack([place[:-1], place[1:]])[animal[:-1] == animal[1:]]
        lines = list(xy[np.unique(np.sort(steps), axis=0)])
        panel.add_collection(
            LineCollection(lines, colors=COLOURS[1], lw=0.8, alpha=0.5, label="movement")
        )
        sizes = 14 + 90 * animals[used] / max(animals.max(), 5)
        panel.scatter(
            xy[used, 0],
            xy[used, 1],
            s=sizes,
            c=COLOURS[0],
            zorder=3,
            label="animals (larger for more)",
        )
        empty = detectors.ever_on & ~used
        panel.plot(*xy[empty].T, "o", mfc="none", color=GREY, ms=4, label="no animal")
        if not detectors.ever_on.all():
            panel.plot(*xy[~detectors.ever_on].T, "x", color="black", ms=4, label="never on")
        if len(sessions) == 1:
            name_detectors(panel, detectors.names, xy)
        panel.set(xlabel=f"x ({data.length_unit})", ylabel=f"y ({data.length_unit})")
        panel.set_aspect("equal", adjustable="datalim")
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.locator_params(nbins=4)
        panel.margins(0.08)
        panel.apply_aspect()
        add_scale_bar(panel, data.length_unit)
    shared_legend(figure)
    return figure


def _plot_effort(data: "SpatialData", sessions: Sequence["Session"]) -> Figure:
    figure, axes = _panels(data, sessions, "When each detector was on")
    scale = Normalize(0, max(1, *(session.detectors.effort.max() for session in data.sessions)))
    for panel, session in zip(axes, sessions, strict=True):
        names, effort = session.detectors.names, session.detectors.effort
        if session.summed:
            panel.set_axis_off()
            panel.text(0.5, 0.5, "summed over occasions", ha="center", transform=panel.transAxes)
            continue
        extent = (0.5, effort.shape[1] + 0.5, len(names) - 0.5, -0.5)
        panel.imshow(effort, _EFFORT, scale, aspect="auto", interpolation="nearest", extent=extent)
        occasion, place = np.unique(session.detections[:, 1:], axis=0).T
        panel.plot(occasion + 1, place, ".", color="black", ms=3, label="detection")
        rows = range(0, len(names), -(-len(names) // (_MOST_ROW_NAMES if len(axes) == 1 else 12)))
        panel.set_yticks(rows, [plain(names[row]) for row in rows], size=6)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        days = f" ({session.dates[0]} to {session.dates[-1]})" if session.dates else ""
        panel.set(xlabel=f"occasion{days}", ylabel="detector")
    image = ScalarMappable(scale, _EFFORT)
    figure.colorbar(image, ax=axes, label="effort (white is off)", shrink=0.6, aspect=30)
    shared_legend(figure)
    return figure
