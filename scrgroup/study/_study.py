"""The results of a study: every replicate, and the metrics over them."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scrgroup.core._metrics import (
    METRICS,
    Metric,
    estimate_metrics,
    location_metrics,
    rejection_rate,
    relative_variance,
)
from scrgroup.core._scenario import Cell, Scenario
from scrgroup.core._text import for_json
from scrgroup.study._replicates import COLUMNS, STATISTIC, TEST, Outcomes, Series

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_MANY_FAILURES = 0.05
_LABELS = ("estimator", "correction", "parameter", "metric")


class Key(NamedTuple):
    cell: int
    estimator: str
    correction: str
    parameter: str
    metric: str


@dataclass(frozen=True, eq=False)
class Study:
    """What ``run`` returns. Metrics are over the replicates that were fitted."""

    scenario: Scenario
    cells: tuple[Cell, ...]
    _outcomes: tuple[Mapping[str, Outcomes], ...]

    @cached_property
    def metrics(self) -> "xr.Dataset":
        """``value`` and ``mcse``, by swept setting, estimator, correction, parameter, metric."""
        import xarray as xr

        sweep = {name: [_coordinate(v) for v in vs] for name, vs in self.scenario.axes.items()}
        labels = {n: list(dict.fromkeys(getattr(key, n) for key in self._table)) for n in _LABELS}
        labels["metric"] = list(METRICS)
        figures = np.full((len(self.cells), *map(len, labels.values()), 2), np.nan)
        for key, metric in self._table.items():
            figures[(key.cell, *(labels[n].index(getattr(key, n)) for n in _LABELS))] = metric
        coordinates = {**sweep, **labels}
        figures = figures.reshape(*map(len, coordinates.values()), 2)
        variables = {n: (list(coordinates), figures[..., i]) for i, n in enumerate(Metric._fields)}
        return xr.Dataset(variables, coordinates)

    @property
    def replicates(self) -> list[dict[str, Any]]:
        """For each cell and estimator, how many were tried and fitted, and why others failed."""
        return [
            {
                "cell": dict(self.cells[cell].settings),
                "estimator": label,
                "attempted": outcomes.attempted,
                "fitted": outcomes.fitted,
                "on_boundary": outcomes.on_boundary,
                "failures": dict(sorted(Counter(outcomes.failures.values()).items())),
            }
            for cell, label, outcomes in self._each()
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for cell in self.cells for note in cell.scenario.notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        shares = [len(o.failures) / o.attempted for _, _, o in self._each()]
        if (count := sum(share > _MANY_FAILURES for share in shares)) == 0:
            return ()
        if min(shares) == 1:
            reasons = Counter(r for _, _, o in self._each() for r in o.failures.values())
            usual = reasons.most_common(1)[0][0]
            hint = "" if "Error" in usual else self.scenario.unfitted_hint
            return (f"No replicate could be fitted ({usual}). {hint}".strip(),)
        return (
            f"Over {_MANY_FAILURES:.0%} of replicates failed in {count} of {len(shares)} cells "
            f"(up to {max(shares):.0%}). The metrics there describe only the surveys that could "
            "be fitted, which are not typical ones.",
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--json`` prints. NaN becomes None."""
        metrics = [
            {**key._asdict(), "cell": self.cells[key.cell].settings, **metric._asdict()}
            for key, metric in self._table.items()
        ]
        document = {"metrics": metrics, "replicates": self.replicates}
        return for_json({**document, "notes": self.notes, "warnings": self.warnings})

    def to_pandas(self) -> "pd.DataFrame":
        """The metrics, one to a row, with a column for each swept setting."""
        import pandas as pd

        rows = [
            {**self._columns(key.cell), **key._asdict(), **metric._asdict()}
            for key, metric in self._table.items()
        ]
        return pd.DataFrame(rows, columns=[*self.scenario.axes, *_LABELS, *Metric._fields])

    def estimates(self) -> "pd.DataFrame":
        """Every replicate's estimates and statistics. One that failed has a row with its reason."""
        import pandas as pd

        parts = []
        for cell, label, outcomes in self._each():
            labels = {**self._columns(cell), "estimator": label}
            for series in outcomes.series:
                given = np.flatnonzero(~np.isnan(outcomes.values[series][:, 0]))
                names = ("estimate", "p_value") if series.kind == TEST else COLUMNS
                values = dict(zip(names, outcomes.reported(series).T, strict=False))
                which = {"correction": series.correction, "parameter": series.name}
                parts.append(pd.DataFrame({**labels, "replicate": given, **which, **values}))
            failed = sorted(outcomes.failures)
            reasons = pd.Series([outcomes.failures[index] for index in failed], dtype=object)
            parts.append(
                pd.DataFrame({**labels, "replicate": np.array(failed, int), "failure": reasons})
            )
        return pd.concat(parts, ignore_index=True)

    def summary(self, *, warnings: bool = True) -> str:
        from scrgroup.study._summary import study_summary

        return study_summary(self, warnings=warnings)

    def figures(self) -> dict[str, "Figure"]:
        """Coverage, bias and precision, overdispersion, failures and example populations."""
        from scrgroup.study._plots import study_figures

        return study_figures(self)

    def __repr__(self) -> str:
        return self.summary()

    def _columns(self, cell: int) -> dict[str, Any]:
        return {name: _coordinate(value) for name, value in self.cells[cell].settings.items()}

    def _each(self) -> Iterator[tuple[int, str, Outcomes]]:
        for cell, by_estimator in enumerate(self._outcomes):
            yield from ((cell, label, outcomes) for label, outcomes in by_estimator.items())

    @cached_property
    def _table(self) -> dict[Key, Metric]:
        return {
            Key(cell, label, series.correction, series.name, name): metrics[name]
            for cell, label, outcomes in self._each()
            for series in outcomes.series
            for metrics in [self._metrics_of(cell, label, series)]
            for name in METRICS
            if name in metrics
        }

    def _is_relative(self, estimator: str, parameter: str) -> bool:
        """Errors are best shown as shares of the truth where that is always above zero."""
        return all(
            (outcomes.reported(series)[:, 4] > 0).all()
            for _, label, outcomes in self._each()
            for series in outcomes.series
            if (label, series.name) == (estimator, parameter)
        )

    def _metrics_of(self, cell: int, label: str, series: Series) -> dict[str, Metric]:
        rows = self._outcomes[cell][label].reported(series).T
        if series.kind == STATISTIC:
            return location_metrics(rows[0])
        if series.kind == TEST:
            return {**location_metrics(rows[0]), "rejection_rate": rejection_rate(rows[1])}
        estimate = rows[0]
        metrics = estimate_metrics(estimate, *rows[1:4], truth=rows[4])
        baseline = self._baselines[cell]
        if baseline is not None and series in self._outcomes[baseline][label].values:
            independent = self._outcomes[baseline][label].reported(series)[:, 0]
            metrics["relative_variance"] = relative_variance(
                estimate, estimate if baseline == cell else independent
            )
        return metrics

    @cached_property
    def _baselines(self) -> list[int | None]:
        """For each cell, the one that differs from it only in having independent animals."""
        stripped = [cell.scenario.without_dependence() for cell in self.cells]
        dependence = [cell.scenario.dependence for cell in self.cells]
        best: dict[Scenario, int] = {}
        for cell in sorted(range(len(self.cells)), key=dependence.__getitem__):
            if dependence[cell][0] == 0:
                best.setdefault(stripped[cell], cell)
        return [best.get(scenario) for scenario in stripped]


def _coordinate(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, Mapping | tuple) else value
