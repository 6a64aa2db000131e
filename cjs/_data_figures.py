"""Pictures of encounter histories as they were read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cjs._basics import Bools
from scrgroup.plotting import panels, plain, shared_legend, style

if TYPE_CHECKING:
    from cjs._data import Histories

_BLUE, _RED, _GREEN, _PINK, _, _SKY = (style(series)["color"] for series in range(6))
_MOST_TICKS, _MOST_NAMED, _MOST_DRAWN = 12, 40, 500


def history_figures(data: "Histories") -> dict[str, Figure]:
    events = _events(data)
    figures = {"occasions": _by_occasion(data, events)}
    return figures if data.from_m_array else {**figures, "histories": _lives(data, events)}


def _events(data: "Histories") -> dict[str, tuple[str, Bools]]:
    """The colour of each kind of event, and the rows and occasions at which it happened."""
    occasion = np.arange(data.seen.shape[1])
    first, last = occasion == data.first[:, None], occasion == data.last[:, None]
    if data.kind == "recovery":
        return {"released": (_BLUE, data.seen), "found dead": (_RED, data.dead)}
    if data.kind == "known-fate":
        lived = data.seen & ~data.dead
        censored = last & lived & (occasion < occasion[-1]) & (not data.from_m_array)
        return {
            "survived the interval": (_BLUE, lived & ~censored),
            "survived, then censored": (_SKY, censored),
            "died": (_RED, data.dead),
        }
    if data.from_m_array:
        return {"released": (_BLUE, first), "recaught": (_GREEN, data.seen & ~first)}
    lost = last & data.lost[:, None]
    return {
        "first caught": (_BLUE, first & ~lost),
        "recaught": (_GREEN, data.seen & ~first & ~lost),
        "caught and not released": (_PINK, lost),
    }


def _by_occasion(data: "Histories", events: dict[str, tuple[str, Bools]]) -> Figure:
    step = "interval" if data.kind == "known-fate" else "occasion"
    # Recoveries are too few to be seen on the scale of the releases.
    apart = data.kind == "recovery"
    figure, axes = panels(
        1 + apart, 1, size=(7.5, 2.4 if apart else 3.6), title=f"Animals in each {step}"
    )
    places = np.arange(data.seen.shape[1])
    below = np.zeros(len(places))
    for order, (name, (colour, cells)) in enumerate(events.items()):
        panel, heights = axes[order * apart], data.counts @ cells
        if heights.any():
            panel.bar(places, heights, bottom=0 if apart else below, color=colour, label=name)
        below = below + heights
        panel.set(ylabel="animals", xlim=(-0.6, len(places) - 0.4))
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        _name_occasions(panel, data)
    shared_legend(figure)
    return figure


def _lives(data: "Histories", events: dict[str, tuple[str, Bools]]) -> Figure:
    """A line for each animal, in order of first and then of last encounter."""
    ends = np.where(data.dead.any(axis=1), data.dead.argmax(axis=1), data.last)
    order = np.lexsort((-ends, data.first))
    drawn = np.linspace(0, data.size - 1, min(data.size, _MOST_DRAWN)).round()
    rows = order[np.searchsorted(np.cumsum(data.counts[order]), drawn, side="right")]
    shown = {"not surveyed": ("0.8", ~data.surveyed), **events}
    image = np.zeros((len(rows), data.seen.shape[1]))
    for code, (_, cells) in enumerate(shown.values(), start=1):
        image[cells[rows]] = code
    title = "Each animal's history"
    if len(rows) < data.size:
        title = f"The histories of {len(rows)} of the {data.size:,} animals, evenly chosen"
    figure, (panel,) = panels(1, 1, size=(7.5, min(2 + 0.15 * len(rows), 7.5)), title=title)
    colours = ListedColormap(["white", *(colour for colour, _ in shown.values())])
    limits = {"vmin": -0.5, "vmax": len(shown) + 0.5}
    panel.imshow(image, cmap=colours, aspect="auto", interpolation="nearest", **limits)  # type: ignore[arg-type]
    named = bool(data.animals) and len(rows) <= _MOST_NAMED
    names: Sequence[str] = [plain(data.animals[row][:24]) for row in rows] if named else []
    panel.set_yticks(range(len(names)), names, fontsize="small")
    panel.set_ylabel("" if named else "animals, in order of first encounter")
    for line in range(1, len(rows) if len(rows) <= _MOST_NAMED else 0):
        panel.axhline(line - 0.5, color="white", lw=1.5)
    _name_occasions(panel, data)
    keys = [Patch(color=c, label=name) for name, (c, cells) in shown.items() if cells[rows].any()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _name_occasions(panel: Axes, data: "Histories") -> None:
    places = range(0, len(data.occasions), -(-len(data.occasions) // _MOST_TICKS))
    names = [plain(data.occasions[at][:24]) for at in places]
    slanted = sum(map(len, names)) > 60
    panel.set_xticks(places, names, rotation=30 * slanted, ha="right" if slanted else "center")
    panel.set_xlabel("start of the interval" if data.kind == "known-fate" else "occasion")
