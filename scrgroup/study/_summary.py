"""A study as tables of text."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from scrgroup.core._metrics import Metric
from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.study._study import Key, Study

_MOST_COLUMNS = 5
LEGEND = (
    "Coverage is the share of 95% intervals that held the true value. Each figure is followed by "
    "its Monte Carlo standard error."
)


def study_summary(study: Study, *, warnings: bool) -> str:
    scenario = study.scenario
    cells = f"{len(study.cells)} cells of " if len(study.cells) > 1 else ""
    heading = [scenario.title, f"{cells}{scenario.replicates:,} replicates, seed {scenario.seed}"]
    blocks = [paragraphs(filter(None, heading))]
    for estimator in dict.fromkeys(label for _, label, _ in study._each()):
        blocks += [*_tables(study, estimator), _failures(study, estimator)]
    cautions = [f"Warning: {text}" for text in study.warnings] if warnings else []
    blocks += [paragraphs([LEGEND, *study.notes]), paragraphs(cautions)]
    return "\n\n".join(filter(None, blocks))


def setting_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _tables(study: Study, estimator: str) -> Iterator[str]:
    """One table for each parameter with intervals to judge, and one for all other figures."""
    keys = dict.fromkeys(key[2:] for key in study._table if key.estimator == estimator)
    judged = dict.fromkeys(name for _, name, metric in keys if metric == "coverage")
    for parameter in judged:
        first = next(c for c, name, _ in keys if name == parameter)
        columns = {
            "mean bias": (first, parameter, "relative_bias"),
            "median bias": (first, parameter, "median_relative_bias"),
        }
        if not study._is_relative(estimator, parameter):
            columns = {name: (first, parameter, name) for name in ("bias", "rmse")}
        columns |= {f"coverage: {k[0]}": k for k in keys if k[1:] == (parameter, "coverage")}
        yield f"{parameter} (estimator {estimator})\n{_table(study, estimator, columns)}"
    others, tests = {}, {name for _, name, metric in keys if metric == "rejection_rate"}
    for correction, name, metric in keys:
        if metric == "rejection_rate":
            others[f"{name} rejects"] = correction, name, metric
        elif metric == "median" and name not in judged and name not in tests:
            label = name if correction == "none" else f"{name}: {correction}"
            others[f"median {label}"] = correction, name, metric
    for start in range(0, len(others), _MOST_COLUMNS):
        part = dict(list(others.items())[start : start + _MOST_COLUMNS])
        yield f"Other figures (estimator {estimator})\n{_table(study, estimator, part)}"


def _table(study: Study, estimator: str, columns: dict[str, tuple[str, str, str]]) -> str:
    rows = [
        [
            *map(setting_text, study._columns(cell).values()),
            f"{outcomes.fitted:,}",
            *(
                _figure(study._table.get(Key(cell, label, *key)), key[2])
                for key in columns.values()
            ),
        ]
        for cell, label, outcomes in study._each()
        if label == estimator
    ]
    header = [*study.scenario.axes, "fitted", *columns]
    return text_table(header, rows, align=">" * len(header))


def _figure(metric: Metric | None, name: str) -> str:
    if metric is None:
        return "-"
    if name in ("median", "bias", "rmse"):
        return f"{number(metric.value, 3)} ({number(round(metric.mcse, 9), 1)})"
    if not abs(metric.value) < 100:
        return number(100 * metric.value, 2) + "%"
    error = "-" if math.isnan(metric.mcse) else f"{100 * metric.mcse:.1f}"
    return f"{metric.value:{'+' if name.endswith('bias') else ''}.1%} ({error})"


def _failures(study: Study, estimator: str) -> str:
    reasons: Counter[str] = Counter()
    on_boundary = 0
    for row in study.replicates:
        if row["estimator"] == estimator:
            reasons.update(row["failures"])
            on_boundary += row["on_boundary"]
    lines = [f"  {count:>6,}  {reason}" for reason, count in reasons.most_common()]
    lines = ["Not fitted, and not drawn again:", *lines] if lines else []
    if on_boundary:
        lines.append(f"Fitted with an estimate on its bound: {on_boundary:,}")
    return "\n".join(lines)
