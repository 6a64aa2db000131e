"""The results of a study: every replicate, and the metrics over them."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._html import Displayed
from scrgroup.core._metrics import METRICS, Metric
from scrgroup.core._scenario import Cell, Scenario, build_scenario
from scrgroup.core._text import for_json
from scrgroup.study._digest import Digest, digest_of
from scrgroup.study._outcomes import COLUMNS, ByEstimator
from scrgroup.study._plan import Plan

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_MANY_FAILURES = 0.05
_LABELS = ("estimator", "correction", "parameter", "metric")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """The results of a simulation study, from ``run`` or ``load``.

    Metrics are over the replicates that were fitted.
    """

    _plan: Plan
    _read: Callable[[int], ByEstimator]
    _scenario: Scenario | None = None
    _scratch: Any = None  # a temporary folder of replicates, which lasts as long as this does

    @cached_property
    def scenario(self) -> Scenario:
        """For a stored study this needs its plugins and files again; nothing else here does."""
        return self._scenario or build_scenario(self._plan.scenario)

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """Each combination of the swept values, as its scenario's ``cells`` gives them."""
        return tuple(self.scenario.cells())

    @property
    def versions(self) -> list[dict[str, str]]:
        """Of scrgroup, Python and the libraries: an entry for each set that made replicates."""
        return self._plan.versions

    @cached_property
    def metrics(self) -> "xr.Dataset":
        """``value`` and ``mcse``, by swept setting, estimator, correction, parameter, metric."""
        import xarray as xr

        table = self._digest.metrics
        sweep = {name: list(map(_coordinate, values)) for name, values in self._plan.axes.items()}
        labels = {n: list(dict.fromkeys(getattr(key, n) for key in table)) for n in _LABELS}
        labels["metric"] = list(METRICS)
        figures = np.full((len(self._plan.cells), *map(len, labels.values()), 2), np.nan)
        for key, metric in table.items():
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
                "cell": dict(self._plan.cells[cell]),
                "estimator": label,
                "attempted": self._plan.replicates,
                "fitted": tally.fitted,
                "on_boundary": tally.on_boundary,
                "failures": {f.reason: count for f, count in sorted(tally.failures.items())},
            }
            for (cell, label), tally in self._digest.tallies.items()
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        """The rules that were applied to its settings."""
        return tuple(self._plan.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may make its metrics mislead, such as many failed replicates."""
        tallies = self._digest.tallies.values()
        failures = sum((tally.failures for tally in tallies), Counter())
        shares = [tally.failures.total() / self._plan.replicates for tally in tallies]
        found = []
        if errors := Counter({f.reason: n for f, n in failures.items() if f.is_error}):
            found.append(
                f"{errors.total():,} replicate(s) ended in an error, most often "
                f"{errors.most_common(1)[0][0]}. `scrgroup replay` shows where it arises."
            )
        if min(shares) == 1:
            usual = failures.most_common(1)[0][0].reason
            found.append(
                f"No replicate could be fitted ({usual}). {self._plan.unfitted_hint}".strip()
            )
        elif count := sum(share > _MANY_FAILURES for share in shares):
            found.append(
                f"Over {_MANY_FAILURES:.0%} of replicates failed in {count} of {len(shares)} cells "
                f"(up to {max(shares):.0%}). The metrics there describe only the surveys that "
                "could be fitted, which are not typical ones."
            )
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--json`` prints. NaN becomes None."""
        metrics = [
            {**key._asdict(), "cell": self._plan.cells[key.cell], **metric._asdict()}
            for key, metric in self._digest.metrics.items()
        ]
        document = {"metrics": metrics, "replicates": self.replicates}
        return for_json({**document, "notes": self.notes, "warnings": self.warnings})

    def to_pandas(self) -> "pd.DataFrame":
        """The metrics, one to a row, with a column for each swept setting."""
        import pandas as pd

        rows = [
            {**self._columns(key.cell), **key._asdict(), **metric._asdict()}
            for key, metric in self._digest.metrics.items()
        ]
        return pd.DataFrame(rows, columns=[*self._plan.axes, *_LABELS, *Metric._fields])

    def estimates(self) -> "pd.DataFrame":
        """Every replicate's estimates, statistics and tests. One that failed has its reason."""
        import pandas as pd

        parts = [
            pd.DataFrame({**labels, "replicate": given, **dict(zip(COLUMNS, rows.T, strict=True))})
            for labels, given, rows in self._blocks()
        ]
        return pd.concat(parts, ignore_index=True).reindex(columns=self._header)

    def summary(self, *, warnings: bool = True) -> str:
        """The main metrics of each cell, as text."""
        from scrgroup.study._summary import study_summary

        return study_summary(self, warnings=warnings)

    def figures(self) -> dict[str, "Figure"]:
        """Coverage, bias and precision, overdispersion, tests, failures and example populations."""
        from scrgroup.study._plots import study_figures

        return study_figures(self)

    @cached_property
    def _digest(self) -> Digest:
        return digest_of(self._plan, self._read)

    @property
    def _header(self) -> list[str]:
        return [*self._plan.axes, *_LABELS[:3], "failure", "replicate", *COLUMNS]

    def _blocks(self) -> Iterator[tuple[dict[str, Any], np.ndarray, np.ndarray]]:
        """The table of replicates, as runs of rows that share their labels."""
        for cell in range(len(self._plan.cells)):
            for label, outcomes in self._read(cell).items():
                labels = {**self._columns(cell), "estimator": label}
                for series in outcomes.values:
                    which = {"correction": series.correction, "parameter": series.name}
                    yield {**labels, **which}, outcomes.given(series), outcomes.reported(series)
                for failure in sorted(set(outcomes.failures.values())):
                    given = np.sort([r for r, why in outcomes.failures.items() if why == failure])
                    blank = np.full((len(given), len(COLUMNS)), np.nan)
                    yield {**labels, "failure": failure.reason}, given, blank

    def _columns(self, cell: int) -> dict[str, Any]:
        return {name: _coordinate(value) for name, value in self._plan.cells[cell].items()}


def _coordinate(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, Mapping | list) else value
