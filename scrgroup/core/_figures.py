"""What all figures share, and the one that every Fit has."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scrgroup.core._display import Display
from scrgroup.core._fonts import AnyScriptFigure

if TYPE_CHECKING:
    from scrgroup.core._fit import Estimate


# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
GREY = "#777777"


def style(index: int) -> dict[str, Any]:
    """The colour and marker of a series, as keywords of ``Axes.plot``."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def plain(text: object) -> str:
    """Users' text, safe from being typeset as mathematics or hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    count: int, columns: int, *, size: tuple[float, float] = (4.2, 3.3), title: str = ""
) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels. It is not known to pyplot, and needs no screen."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = max(size[0] * columns, 6.0), size[1] * rows + 0.7
    figure = AnyScriptFigure(figsize=(width, height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    figure.suptitle(plain(title))
    return figure, axes


def shared_legend(figure: Figure, title: str = "") -> None:
    """One legend under all the panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fitting = int(figure.get_figwidth() / (0.6 + 0.08 * max(map(len, entries))))
        figure.legend(
            list(entries.values()),
            list(entries),
            title=plain(title),
            loc="outside lower center",
            ncols=max(1, min(len(entries), fitting)),
            frameon=False,
        )


def plot_sensitivity(
    originals: "Sequence[Estimate]", ranged: "Sequence[Estimate]", display: Display
) -> Figure:
    """The limits of each estimate against assumed group size and cohesion."""
    originals, ranged = display.rows(originals), display.rows(ranged)
    across, by = "group_size", "cohesion"
    if len({row.at[across] for row in ranged}) == 1:
        across, by = by, across
    by_label: dict[str, list[Estimate]] = {}
    for row in ranged:
        own = {name: value for name, value in row.at.items() if name not in (across, by)}
        by_label.setdefault(replace(row, at=own).label, []).append(row)
    families = [(row, by_label[row.label]) for row in originals if row.label in by_label][:12]
    figure, axes = panels(
        len(families), 3, size=(4.6, 3.8), title="95% limits under assumed grouping"
    )
    for panel, (original, rows) in zip(axes, families, strict=True):
        panel.axhspan(original.lower, original.upper, color="0.9", label="uncorrected")
        panel.axhline(original.estimate, color=GREY, lw=1)
        for order, level in enumerate(dict.fromkeys(row.at[by] for row in rows)):
            line = sorted(
                (row.at[across], row.lower, row.upper) for row in rows if row.at[by] == level
            )
            x, lower, upper = zip(*line, strict=True)
            panel.plot(x, lower, ms=4, label=f"{by.replace('_', ' ')} {level:g}", **style(order))
            panel.plot(x, upper, ms=4, **style(order))
        unit = f" ({original.unit})" if original.unit else ""
        name = original.label_for(display.name(original.parameter), original.at)
        panel.set(xlabel=across.replace("_", " "), ylabel=plain(name + unit), ylim=(0, None))
    shared_legend(figure)
    return figure


def plot_intervals(estimates: "Sequence[Estimate]", display: Display) -> Figure:
    estimates = display.rows(estimates)
    estimates = [row for row in estimates if not math.isnan(row.lower)] or estimates
    parameters = list(dict.fromkeys(row.parameter for row in estimates)) or [""]
    corrections = list(dict.fromkeys(row.correction for row in estimates))
    labels = [
        list(dict.fromkeys(r.label for r in estimates if r.parameter == p)) for p in parameters
    ]
    height = min(1.5 + 0.2 * len(corrections) * max(map(len, labels)), 12)
    figure, axes = panels(
        len(parameters),
        3,
        size=(3.3 + 0.07 * max(map(len, itertools.chain([""], *labels))), height),
        title="Estimates and 95% intervals",
    )
    for panel, parameter, levels in zip(axes, parameters, labels, strict=True):
        for row in (row for row in estimates if row.parameter == parameter):
            order = corrections.index(row.correction)
            y = levels.index(row.label) + 0.7 * ((order + 0.5) / len(corrections) - 0.5)
            panel.plot([row.lower, row.upper], [y, y], color=style(order)["color"])
            panel.plot([row.estimate], [y], label=plain(row.correction), **style(order))
            panel.set_xlabel(plain(row.unit))
        panel.set_title(plain(textwrap.fill(display.name(parameter), 32)), fontsize=10)
        names = [plain(label.removeprefix(parameter).strip(" []=")) for label in levels]
        panel.set_yticks(range(len(levels)), names)
        panel.set_ylim(max(len(levels), 1) - 0.5, -0.5)
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=4)
    if corrections != ["none"]:
        shared_legend(figure, "correction")
    return figure
