"""Figures of a fitted model: estimates over time, and against measurements."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cjs.models._estimates import status_of
from scrgroup import Estimate, Fit
from scrgroup.plotting import panels, plain, style

if TYPE_CHECKING:
    from cjs.models._result import ModelFit

_NAMES = {"phi": "survival, phi", "p": "capture, p", "S": "survival, S", "r": "reporting, r"}
_MOST_LINES, _MOST_TICKS, _MOST_CURVES = 8, 12, 6
_PROBABILITIES = (*_NAMES, "pi")


def model_figures(fit: "ModelFit") -> dict[str, Figure]:
    figures = {}
    rows = [row for row in fit.estimates if "*" not in row.parameter]
    if timed := [row for row in rows if "time" in row.at]:
        figures["over-time"] = _over_time(timed, fit.data.occasions)
    if constant := [row for row in rows if "time" not in row.at and not math.isnan(row.estimate)]:
        figures["intervals"] = Fit(estimator=fit.estimator, estimates=tuple(constant)).plot()
    parameters = fit._solution.likelihood.parameters
    curves = [(name, x) for name, p in parameters.items() for x in p.means][:_MOST_CURVES]
    if curves:
        figures["covariates"], axes = panels(len(curves), 3, title="Effects, with 95% intervals")
        for panel, (name, covariate) in zip(axes, curves, strict=True):
            _curve(panel, fit, name, covariate)
    return figures


def _by_line(rows: Sequence[Estimate], along: str) -> dict[str, list[Estimate]]:
    lines: dict[str, list[Estimate]] = {}
    for row in rows:
        rest = {name: value for name, value in row.at.items() if name != along}
        lines.setdefault(Estimate.label_for("", rest).strip(" []"), []).append(row)
    return dict(list(lines.items())[:_MOST_LINES])


def _over_time(rows: Sequence[Estimate], occasions: Sequence[str]) -> Figure:
    """The last correction's intervals, which are the ones to report."""
    correction = rows[-1].correction
    rows = [row for row in rows if row.correction == correction]
    names = list(dict.fromkeys(row.parameter for row in rows))
    title = "Estimates with 95% intervals" + ("" if correction == "none" else f" ({correction})")
    if any(map(status_of, rows)):
        title += "\nHollow: fixed, or on a boundary. A gap: not estimable."
    figure, axes = panels(len(names), 2, size=(5.5, 3.6), title=title)
    for panel, name in zip(axes, names, strict=True):
        lines = _by_line([row for row in rows if row.parameter == name], "time")
        for order, (label, line) in enumerate(lines.items()):
            look, shift = style(order), 0.5 * ((order + 0.5) / len(lines) - 0.5)
            x = np.array([occasions.index(row.at["time"]) + shift for row in line])
            value, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in line]).T
            panel.vlines(x, lower, upper, color=look["color"], lw=1)
            panel.plot(x, value, lw=1, ms=5, label=plain(label), **look)
            hollow = [bool(status_of(row)) for row in line]
            panel.plot(x[hollow], value[hollow], ls="", ms=5, mfc="white", **look)
        ticks = range(0, len(occasions), math.ceil(len(occasions) / _MOST_TICKS))
        slant = 35 if max(map(len, occasions)) > 4 else 0
        panel.set_xticks(ticks, [plain(occasions[t]) for t in ticks], rotation=slant)
        panel.set_xlabel("interval starting at" if name in ("phi", "S", "r") else "occasion")
        _finish(panel, name, len(lines))
    return figure


def _curve(panel: Axes, fit: "ModelFit", name: str, covariate: str) -> None:
    values = fit._solution.likelihood.parameters[name].cells.variables[covariate].values
    grid = np.linspace(values.min(), values.max(), 40)
    lines = _by_line(fit.predict(name, **{covariate: grid}), covariate)
    for order, (label, line) in enumerate(lines.items()):
        value, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in line]).T
        panel.fill_between(grid, lower, upper, color=style(order)["color"], alpha=0.15, lw=0)
        panel.plot(grid, value, label=plain(label), markevery=10, ms=4, **style(order))
    panel.set_xlabel(plain(covariate))
    _finish(panel, name, len(lines))


def _finish(panel: Axes, name: str, lines: int) -> None:
    panel.set_ylabel(_NAMES.get(name, name))
    panel.set(ylim=(-0.02, 1.02) if name in _PROBABILITIES else (0, None))
    if lines > 1:
        above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
        panel.legend(frameon=False, fontsize=8, **above)
