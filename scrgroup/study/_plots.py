"""Figures of a study, after those of Bischof et al. (2020)."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from scrgroup.core._analysis import ANSWER
from scrgroup.core._display import PARAMETERS
from scrgroup.core._errors import InputError
from scrgroup.core._figures import GREY, panels, plain, shared_legend, style
from scrgroup.core._metrics import TEST_LEVEL, Metric, proportion
from scrgroup.core._sweep import CASE
from scrgroup.study._digest import Key
from scrgroup.study._outcomes import ESTIMATE, P_VALUE, STATISTIC, TEST, TRUTH, Series
from scrgroup.study._replicates import SIMULATION_FAILED
from scrgroup.study._summary import chief_parameters, setting_text

if TYPE_CHECKING:
    from scrgroup.study._study import Study

_SETTINGS = {"aggregation.size": "group size", "cohesion.strength": "cohesion"}
_MOST_POPULATIONS = 8
_MOST_TESTS, _FEW, _FEW_CELLS = 12, 4, 7


def study_figures(study: "Study") -> dict[str, Figure]:
    figures = {}
    estimators = study._digest.estimators
    for number, estimator in enumerate(estimators, start=1):
        plotter, suffix = _Plotter(study, estimator), f"-{number}" if len(estimators) > 1 else ""
        if plotter.parameters:
            figures[f"coverage{suffix}"] = plotter.coverage()
            figures[f"bias-and-precision{suffix}"] = plotter.bias_and_precision()
        if plotter.c_hats:
            figures[f"overdispersion{suffix}"] = plotter.overdispersion()
        if plotter.tests:
            figures[f"rejection-rates{suffix}"] = plotter.rejection_rates()
        if 0 < len(plotter.tests) <= _FEW and len(plotter.tallies) <= _FEW_CELLS:
            figures[f"p-values{suffix}"] = plotter.p_values()
        if any(tally.failures for tally in plotter.tallies.values()):
            figures[f"failures{suffix}"] = plotter.failures()
    return figures | _populations(study)


class _Plotter:
    """The first swept setting runs along x, and each combination of the others is a line."""

    def __init__(self, study: "Study", estimator: str) -> None:
        self.study, self.estimator = study, estimator
        self.tallies = {
            c: t for (c, label), t in study._digest.tallies.items() if label == estimator
        }
        keys = [key for key in study._digest.metrics if key.estimator == estimator]
        covered = [key for key in keys if key.metric == "coverage"]
        # What only a correction estimates, such as groupmates, would leave panels empty.
        ordinary = [key for key in covered if key.correction in ("none", ANSWER)]
        self.parameters = chief_parameters(ordinary or covered)[:4]
        self.corrections = list(dict.fromkeys(key.correction for key in covered))
        self.covered = {(key.parameter, key.correction) for key in covered}
        self.c_hats = list(dict.fromkeys(k.correction for k in keys if k.parameter == "c_hat"))
        self.tests = list(dict.fromkeys(k.parameter for k in keys if k.metric == "rejection_rate"))
        names = sorted(study._plan.axes, key=lambda name: name == CASE)
        self.x_name, *others = names or [""]
        self.ordered = all(
            isinstance(v, int | float) for v in study._plan.axes.get(self.x_name, [""])
        )
        self.legend = ", ".join(_SETTINGS.get(name, name) for name in others)
        texts = [
            [setting_text(study._columns(c)[name]) for name in names] or [""] for c in self.tallies
        ]
        self.ticks = list(dict.fromkeys(text[0] for text in texts))
        self.lines: dict[str, dict[int, int]] = {}
        for cell, (x, *rest) in zip(self.tallies, texts, strict=True):
            self.lines.setdefault(", ".join(rest), {})[cell] = self.ticks.index(x)

    def coverage(self) -> Figure:
        """Corrections share a panel, unless the lines are needed for a second swept setting."""
        together = len(self.lines) == 1
        columns = 1 if together else len(self.corrections)
        count = len(self.parameters) * columns
        figure, axes = self._panels(
            count, (1 if self._crowded else 3) if together else columns, "Coverage of 95% intervals"
        )
        for row, parameter in enumerate(self.parameters):
            name = PARAMETERS.get(parameter, parameter)
            for order, correction in enumerate(self.corrections):
                panel = axes[row * columns + (0 if together else order)]
                self._lines(
                    panel,
                    self._metric(correction, parameter, "coverage"),
                    (order, correction) if together else None,
                )
                how = "as answered" if correction == ANSWER else f"correction: {correction}"
                panel.set_title(plain(name if together else f"{name}\n{how}"))
                panel.set_visible(together or (parameter, correction) in self.covered)
        lowest = min(panel.dataLim.y0 for panel in axes)
        for panel in axes:
            panel.axhline(0.95, color=GREY, ls="--", lw=1)
            panel.set(ylim=(np.clip(lowest, 0.02, 0.8) - 0.03, 1.01), ylabel="coverage")
            panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        shared_legend(figure, "correction" if together else self.legend)
        return figure

    def bias_and_precision(self) -> Figure:
        title = "Bias and stated precision (median, quartiles and middle 90% of replicates)"
        figure, axes = self._panels(2 * len(self.parameters), 2, title, width=5.5)
        for row, parameter in enumerate(self.parameters):
            series, (left, right) = Series(ESTIMATE, "none", parameter), axes[2 * row : 2 * row + 2]
            if (self.estimator, parameter) not in self.study._digest.signed:
                self._boxes(left, series, lambda rows: rows[:, 0] / rows[:, TRUTH] - 1)
                self._boxes(right, series, lambda rows: rows[:, 1] / rows[:, 0])
                labels = f"relative error of {parameter}", f"relative standard error of {parameter}"
            else:
                self._boxes(left, series, lambda rows: rows[:, 0] - rows[:, TRUTH])
                self._boxes(right, series, lambda rows: rows[:, 1])
                labels = f"error of {parameter}", f"standard error of {parameter}"
            left.axhline(0, color=GREY, ls="--", lw=1)
            left.set_ylabel(plain(labels[0]))
            right.set_ylabel(plain(labels[1]))
            right.set_ylim(bottom=0)
        shared_legend(figure, self.legend)
        return figure

    def overdispersion(self) -> Figure:
        correction, table = self.c_hats[0], self.study._digest.metrics
        c_hat = self._metric(correction, "c_hat", "median")
        varied = {key.parameter for key in table if key.metric == "relative_variance"}
        parameters = [parameter for parameter in self.parameters if parameter in varied]
        figure, axes = self._panels(
            1 + len(parameters), 2, f"Overdispersion: c-hat by the {correction} correction"
        )
        self._boxes(axes[0], Series(STATISTIC, correction, "c_hat"), lambda rows: rows[:, 0])
        axes[0].set(ylabel="c-hat (median, quartiles, middle 90%)", autoscaley_on=True)
        _log_scale(axes[0], "y")
        for panel, parameter in zip(axes[1:], parameters, strict=True):
            variance = self._metric("none", parameter, "relative_variance")
            for order, cells in enumerate(self.lines.values()):
                points = [(c_hat(cell).value, variance(cell).value) for cell in cells]
                panel.plot(*zip(*points, strict=True), lw=0.8 * self.ordered, ms=4, **style(order))
            _log_scale(panel, "x")
            _log_scale(panel, "y")
            panel.axline((1, 1), (2, 2), color=GREY, ls="--", lw=1)
            panel.set(xlabel="median c-hat", ylabel=plain(f"relative variance of {parameter}"))
        shared_legend(figure, self.legend)
        return figure

    def rejection_rates(self) -> Figure:
        tests = self.tests[:_MOST_TESTS]
        figure, axes = self._panels(len(tests), 2 if self._crowded else 3, "Rejections at 5%")
        for panel, test in zip(axes, tests, strict=True):
            self._lines(panel, self._metric("none", test, "rejection_rate"))
            panel.axhline(TEST_LEVEL, color=GREY, ls="--", lw=1)
            panel.set(title=plain(test), ylabel="share of replicates", ylim=(0, None))
            panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        shared_legend(figure, self.legend)
        return figure

    def p_values(self) -> Figure:
        """A test that keeps its size gives uniform p-values under its null hypothesis."""
        figure, axes = self._panels(2 * len(self.tests), 2, "Distributions of tests")
        for row, test in enumerate(self.tests):
            series, (left, right) = Series(TEST, "none", test), axes[2 * row : 2 * row + 2]
            for order, cell in enumerate(self.tallies):
                if (rows := self._rows(cell, series)) is not None:
                    label = ", ".join(map(setting_text, self.study._columns(cell).values()))
                    statistics, p_values = rows.T[[0, P_VALUE]]
                    colour = style(order)["color"]
                    left.ecdf(statistics, color=colour, label=plain(label))
                    right.ecdf(p_values, color=colour)
            right.axline((0, 0), (1, 1), color=GREY, ls="--", lw=1)
            left.set(xlabel=plain(f"{test}: statistic"), ylabel="share at or below")
            right.set(xlabel=plain(f"{test}: p-value"), ylabel="share at or below")
        shared_legend(figure, ", ".join(self.study._plan.axes))
        return figure

    def failures(self) -> Figure:
        def failed(cell: int) -> Metric:
            return proportion(np.arange(self.study._plan.replicates) >= self.tallies[cell].fitted)

        figure, (panel,) = self._panels(1, 1, "Replicates that could not be fitted")
        self._lines(panel, failed)
        panel.set(ylabel="share of replicates", ylim=(0, None))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        shared_legend(figure, self.legend)
        return figure

    def _panels(
        self, count: int, columns: int, title: str, width: float = 4.2
    ) -> tuple[Figure, list[Axes]]:
        several = len(self.study._digest.estimators) > 1
        title += f", estimator {self.estimator}" if several else ""
        height = 3.1 + 0.8 * self._crowded
        return panels(count, columns, size=(max(width, 0.6 * len(self.ticks)), height), title=title)

    def _rows(self, cell: int, series: Series) -> np.ndarray | None:
        outcomes = self.study._read(cell)[self.estimator]
        return outcomes.reported(series) if series in outcomes.values else None

    def _metric(self, correction: str, parameter: str, name: str) -> Callable[[int], Metric]:
        absent = Metric(math.nan, math.nan)
        return lambda cell: self.study._digest.metrics.get(
            Key(cell, self.estimator, correction, parameter, name), absent
        )

    def _lines(
        self, panel: Axes, metric: Callable[[int], Metric], entry: tuple[int, str] | None = None
    ) -> None:
        """A metric for each cell, with bars of two Monte Carlo errors."""
        for line, (label, cells) in enumerate(self.lines.items()):
            order, name = entry or (line, label)
            values, errors = np.array([metric(cell) for cell in cells]).T
            look = {"lw": 1.2, "elinewidth": 0.7, "ms": 4, **style(order)}
            x = np.array(list(cells.values()), dtype=np.float64)
            if not self.ordered:  # no line joins categories, so set the points side by side
                x += 0.7 * ((order + 0.5) / len(self.corrections if entry else self.lines) - 0.5)
                look["ls"] = ""
            panel.errorbar(x, values, 2 * errors, label=plain(name), **look)
        self._label_x(panel)

    def _boxes(
        self, panel: Axes, series: Series, measure: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        width, reach = 0.8 / len(self.lines), []
        for order, (label, cells) in enumerate(self.lines.items()):
            look = style(order)
            for cell, x in cells.items():
                if (rows := self._rows(cell, series)) is None:
                    continue
                if np.isnan(values := measure(rows)).all():  # it has no true value here
                    continue
                levels = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], method="nearest")
                at = x - 0.4 + (order + 0.5) * width
                panel.plot([at, at], levels[[0, 4]], color=look["color"], lw=0.8)
                panel.bar(
                    at,
                    levels[3] - levels[1],
                    min(0.8 * width, 0.3),
                    levels[1],
                    color=look["color"],
                    alpha=0.45,
                )
                panel.plot([at], levels[2:3], ls="", ms=3.5, label=plain(label), **look)
                reach.append(levels[3])
        panel.use_sticky_edges = False
        panel.autoscale_view()
        # The whiskers of a few wild cells would flatten all the others.
        panel.set_ylim(
            top=min(
                panel.get_ylim()[1],
                max(3 * np.median(reach or [1]), 1.2 * max(reach, default=1), 1),
            )
        )
        self._label_x(panel)

    @property
    def _crowded(self) -> bool:
        return sum(map(len, self.ticks)) > 36

    def _label_x(self, panel: Axes) -> None:
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if self._crowded else {}
        panel.set_xticks(range(len(self.ticks)), [plain(tick) for tick in self.ticks], **slant)
        panel.set(
            xlabel=plain(_SETTINGS.get(self.x_name, self.x_name)),
            xlim=(-0.5, len(self.ticks) - 0.5),
        )


def _log_scale(panel: Axes, name: str) -> None:
    getattr(panel, f"set_{name}scale")("log", base=2)
    axis = getattr(panel, f"{name}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _populations(study: "Study") -> dict[str, Figure]:
    """The first replicate for each value of the first swept setting."""
    try:
        cells = study.cells
    except InputError:  # a stored study whose plugins or files are gone
        return {}
    values = next(iter(study._plan.axes.values()), [None])
    chosen = range(0, len(cells), len(cells) // len(values))[:_MOST_POPULATIONS]
    title = "Activity centres in one replicate (groupmates drawn side by side)"
    figure, axes = panels(len(chosen), 4, size=(2.8, 2.9), title=title)
    for panel, index in zip(axes, chosen, strict=True):
        cell = cells[index]
        failures = (outcomes.failures.get(0) for outcomes in study._read(index).values())
        if any(failure and failure.reason.startswith(SIMULATION_FAILED) for failure in failures):
            return {}
        if not cell.scenario.sketch(panel, cell.scenario.draw(cell.generator(0))):
            return {}
        first = list(study._columns(index).items())[:1]
        panel.set_title("".join(plain(f"{k} = {setting_text(v)}") for k, v in first), fontsize=10)
    shared_legend(figure)
    return {"populations": figure}
