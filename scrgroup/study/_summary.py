"""A study as tables of text."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from scrgroup.core._metrics import Metric
from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.study._digest import Key
from scrgroup.study._study import Study

_MOST_COLUMNS = 5
_MOST_LEVELS = 4
FEW_REPLICATES = 100
LEGEND = (
    "Coverage is the share of 95% intervals that held the true value. Each figure is followed by "
    "its Monte Carlo standard error."
)
# For each column: a correction, the parameters to average over, and a metric.
Columns = dict[str, tuple[str, list[str], str]]


def study_summary(study: Study, *, warnings: bool) -> str:
    blocks = [paragraphs(filter(None, [study._plan.scenario.get("title"), extent(study)]))]
    for estimator in study._digest.estimators:
        blocks += [*_tables(study, estimator), _failures(study, estimator)]
    cautions = [f"Warning: {text}" for text in study.warnings] if warnings else []
    few = ["With so few replicates those errors are rough, and 100% (0.0) is no certainty."]
    legend = [LEGEND, *few * (study._plan.replicates < FEW_REPLICATES)]
    blocks += [paragraphs([*legend, *study.notes]), paragraphs(cautions)]
    return "\n\n".join(filter(None, blocks))


def extent(study: Study) -> str:
    plan = study._plan
    cells = f"{len(plan.cells)} cells of " if len(plan.cells) > 1 else ""
    return f"{cells}{plan.replicates:,} replicates, seed {plan.scenario['seed']}"


def setting_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _tables(study: Study, estimator: str) -> Iterator[str]:
    """One table for each parameter with a true value, and then those for all other figures."""
    keys = dict.fromkeys(key[2:] for key in study._digest.metrics if key.estimator == estimator)
    judged = dict.fromkeys(name for _, name, metric in keys if metric == "bias")
    for title, names in _families(list(judged)):
        first = next(correction for correction, name, _ in keys if name == names[0])
        columns: Columns = {
            "mean bias": (first, names, "relative_bias"),
            "median bias": (first, names, "median_relative_bias"),
        }
        # One level with a true value near zero would swamp an average of relative errors.
        if len(names) > 1 or (estimator, names[0]) in study._digest.signed:
            columns = {metric: (first, names, metric) for metric in ("bias", "rmse")}
        covered = [key[0] for key in keys if key[1:] == (names[0], "coverage")]
        if len(covered) < 2:  # there is room
            columns["rmse"] = (first, names, "rmse")
        columns |= {f"coverage: {c}": (c, names, "coverage") for c in covered}
        yield f"{title} (estimator {estimator})\n{_table(study, estimator, columns)}"
    tests = {name for _, name, metric in keys if metric == "rejection_rate"}
    others: Columns = {}
    for correction, name, metric in keys:
        if metric == "rejection_rate":
            others[f"{name} rejects"] = correction, [name], metric
        elif metric == "median" and name not in judged and name not in tests:
            label = name if correction == "none" else f"{name}: {correction}"
            others[f"median {label}"] = correction, [name], metric
    metrics = study._digest.metrics.items()
    with_intervals = (
        k.parameter
        for k, m in metrics
        if (k.estimator, k.metric) == (estimator, "width") and m.value > 0
    )
    if untrue := [name for name in dict.fromkeys(with_intervals) if name not in judged]:
        yield paragraphs(
            [
                f"The scenario has no single true value for {', '.join(untrue[:5])} (estimator "
                f"{estimator}), so there is no bias or coverage."
            ]
        )
    for start in range(0, len(others), _MOST_COLUMNS):
        part = dict(list(others.items())[start : start + _MOST_COLUMNS])
        yield f"Other figures (estimator {estimator})\n{_table(study, estimator, part)}"


def _families(names: list[str]) -> Iterator[tuple[str, list[str]]]:
    """A parameter with many levels, such as one for each occasion, gets one table for them all."""
    by_parameter: dict[str, list[str]] = {}
    for name in names:
        by_parameter.setdefault(name.partition(" [")[0], []).append(name)
    for parameter, levels in by_parameter.items():
        if len(levels) > _MOST_LEVELS:
            yield f"{parameter}, averaged over its {len(levels)} levels", levels
        else:
            yield from ((level, [level]) for level in levels)


def _table(study: Study, estimator: str, columns: Columns) -> str:
    def figure(cell: int, correction: str, names: list[str], metric: str) -> str:
        keys = (Key(cell, estimator, correction, name, metric) for name in names)
        found = [study._digest.metrics[key] for key in keys if key in study._digest.metrics]
        # The mean of the levels' errors bounds the error of their mean.
        return _figure(Metric(*np.mean(found, axis=0).tolist()), metric) if found else "-"

    rows = [
        [
            *map(setting_text, study._columns(cell).values()),
            f"{tally.fitted:,}",
            *(figure(cell, *column) for column in columns.values()),
        ]
        for (cell, label), tally in study._digest.tallies.items()
        if label == estimator
    ]
    header = [*study._plan.axes, "fitted", *columns]
    return text_table(header, rows, align=">" * len(header))


def _figure(metric: Metric, name: str) -> str:
    if name in ("median", "bias", "rmse"):
        return f"{number(metric.value, 3)} ({number(round(metric.mcse, 9), 1)})"
    if not abs(metric.value) < 100:
        return number(100 * metric.value, 2) + "%"
    error = "-" if math.isnan(metric.mcse) else f"{100 * metric.mcse:.1f}"
    return f"{metric.value:{'+' if name.endswith('bias') else ''}.1%} ({error})"


def _failures(study: Study, estimator: str) -> str:
    tallies = [tally for (_, label), tally in study._digest.tallies.items() if label == estimator]
    reasons = sum((tally.failures for tally in tallies), Counter())
    rows = [[f"{count:,}", failure.reason] for failure, count in reasons.most_common()]
    lines = [text_table(["replicates", "not fitted, and not drawn again"], rows, align="><")]
    notes = []
    if on_boundary := sum(tally.on_boundary for tally in tallies):
        notes.append(f"Fitted with an estimate on its bound: {on_boundary:,}")
    if scarce := [(n / t.fitted, name) for t in tallies for name, n in t.scarce.items()]:
        notes.append(
            f"Some fits gave no {min(scarce)[1]} (in one cell, {1 - min(scarce)[0]:.1%} of them), "
            "or lacked other figures. Each metric is over the fits that gave its figure."
        )
    return "\n\n".join(filter(None, [*lines, paragraphs(notes)]))
