"""Figures of the test tables."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from cjs._basics import GREY, Z_95
from cjs._data import ALL
from cjs.gof._components import COMPONENTS, TEST_1_PARTS
from cjs.gof._heterogeneity import ASSOCIATION, Association
from cjs.gof._tables import Table
from scrgroup.plotting import panels, plain, shared_legend, style

_DIRECTIONS = {
    "3.SR": ("3.SR", "z (above 0: transience)"),
    "2.CT": ("2.CT", "z (below 0: trap-happy; above: trap-shy)"),
    ASSOCIATION: ("Positive association", "z (above 0: heterogeneity)"),
}
_MOST_TICKS = 8


def plot_directions(
    tables: Mapping[str, Sequence[Table]],
    associations: Mapping[str, Sequence[Association]],
    occasions: Sequence[str],
) -> Figure:
    figure, axes = panels(3, 3, size=(4.2, 3.6), title="Signed statistics by occasion")
    strata = [name for name in associations if name != ALL] or [ALL]
    for panel, (test, (title, meaning)) in zip(axes, _DIRECTIONS.items(), strict=True):
        panel.axhspan(-Z_95, Z_95, color="0.92", label="95% range if the model holds")
        panel.axhline(0, color=GREY, lw=1)
        points = {name: _points(test, tables[name], associations[name]) for name in strata}
        for order, (name, some) in enumerate(points.items()):
            offset = 0.4 * ((order + 0.5) / len(strata) - 0.5)
            panel.plot([], [], ls="", label=None if name == ALL else plain(name), **style(order))
            for occasion, z, sparse in some:
                fill = "none" if sparse else "full"
                x = occasions.index(occasion) + offset
                panel.plot(x, z, ms=5, fillstyle=fill, **style(order))
        panel.plot(
            [], [], "o", color=GREY, fillstyle="none", label="by an exact or permutation test"
        )
        if not any(points.values()):
            panel.text(0.5, 0.6, "no test", ha="center", color=GREY, transform=panel.transAxes)
        ticks = range(0, len(occasions), math.ceil(len(occasions) / _MOST_TICKS))
        long = max(map(len, occasions)) > 4
        panel.set_xticks(ticks, [plain(occasions[t]) for t in ticks], rotation=90 * long)
        panel.set(title=title, xlabel="occasion", ylabel=meaning, xlim=(-0.5, len(occasions) - 0.5))
    shared_legend(figure)
    return figure


def plot_cells(tables: Mapping[str, Sequence[Table]]) -> Figure:
    tested = [table for some in tables.values() for table in some if table.df]
    names = [name for name in (*COMPONENTS, *TEST_1_PARTS) if any(t.test == name for t in tested)]
    columns = 2 if len(names) == 4 else 3
    figure, axes = panels(len(names), columns, size=(4.0, 3.6), title="Cells of the test tables")
    for panel, name in zip(axes, names, strict=True):
        chosen = [table for table in tested if table.test == name]
        for row, label in enumerate(chosen[0].rows):
            expected = np.concatenate([table.expected[row] for table in chosen])
            observed = np.concatenate([table.observed[row] for table in chosen])
            panel.plot(expected, observed, ls="", ms=4, alpha=0.7, label=label, **style(row))
        top = 1.1 * max(max(t.observed.max(), t.expected.max()) for t in chosen)
        panel.plot([0, top], [0, top], color=GREY, lw=1, zorder=0)
        # On a square-root scale, counts of any size scatter about equally.
        roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        panel.set_xscale("function", functions=roots)
        panel.set_yscale("function", functions=roots)
        ticks = np.unique(np.round(np.linspace(0, math.sqrt(top), 5)) ** 2)
        panel.set(xticks=ticks, yticks=ticks, xlim=(-top / 1000, top), ylim=(-top / 1000, top))
        panel.set(title=name, xlabel="expected", ylabel="observed")
        panel.legend(frameon=False, loc="upper left")
    return figure


def plot_association(found: Association) -> Figure:
    gamma = "" if math.isnan(found.gamma) else f"gamma {found.gamma:.2f}, "
    title = f"Positive association: {gamma}{found.animals:,} animals"
    figure, (panel,) = panels(1, 1, size=(6.0, 5.0), title=title)
    cells = [
        (table.previous[row], table.future[column], table.counts[row, column])
        for table in found.ranks
        for row, column in zip(*np.nonzero(table.counts), strict=True)
    ]
    places, which = np.unique(np.array(cells)[:, :2], axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), np.array(cells)[:, 2])
    area = min(60.0, 900 / counts.max())
    panel.scatter(
        places[:, 0], places[:, 1], s=area * counts, color=style(0)["color"], alpha=0.5, lw=0
    )
    if np.ptp(places[:, 0]) > 0:
        line = np.polynomial.Polynomial.fit(places[:, 0], places[:, 1], 1, w=np.sqrt(counts))
        panel.plot(
            *line.linspace(2), color=style(1)["color"], label="trend: flat if animals are alike"
        )
    panel.set(xlim=(-0.08, 1.08), ylim=(-0.08, 1.08))
    panel.set(xlabel="share of earlier occasions seen", ylabel="share of later occasions seen")
    shared_legend(figure, f"Areas show animals; the largest is {counts.max():,.0f}")
    return figure


def _points(
    test: str, tables: Sequence[Table], associations: Sequence[Association]
) -> list[tuple[str, float, bool]]:
    """Each occasion's z, and whether its p-value came from elsewhere than the normal curve."""
    if test == ASSOCIATION:
        tested = (found for found in associations if found.occasion and found.method != "none")
        return [(a.occasion, a.test.statistic, a.method == "permutation") for a in tested]
    return [(t.occasion, t.signed, t.method == "Fisher") for t in tables if t.test == test and t.df]
