"""A study's metrics and counts, from one pass over its cells."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from scrgroup.core._analysis import ANSWER
from scrgroup.core._metrics import (
    METRICS,
    Metric,
    estimate_metrics,
    location_metrics,
    rejection_rate,
    relative_variance,
)
from scrgroup.study._outcomes import (
    ESTIMATE,
    P_VALUE,
    TEST,
    TRUTH,
    ByEstimator,
    Failure,
    Outcomes,
    Series,
)
from scrgroup.study._plan import Plan


class Key(NamedTuple):
    cell: int
    estimator: str
    correction: str
    parameter: str
    metric: str


class Tally(NamedTuple):
    """``scarce`` holds whatever some fits did not give, with the number that did."""

    fitted: int
    on_boundary: int
    failures: Counter[Failure]
    scarce: dict[str, int]


class Digest(NamedTuple):
    """``signed`` are the estimators' parameters whose true value is not always above zero."""

    metrics: dict[Key, Metric]
    tallies: dict[tuple[int, str], Tally]
    signed: set[tuple[str, str]]

    @property
    def estimators(self) -> list[str]:
        return list(dict.fromkeys(label for _, label in self.tallies))


def digest_of(plan: Plan, read: Callable[[int], ByEstimator]) -> Digest:
    digest, recent = Digest({}, {}, set()), lru_cache(maxsize=2)(read)
    for cell, baseline in enumerate(plan.baselines):
        for label, outcomes in recent(cell).items():
            counts = {
                series.name: len(outcomes.given(series))
                for series in outcomes.values
                if series.correction != ANSWER  # which rows are the answers may differ by survey
            }
            digest.tallies[cell, label] = Tally(
                outcomes.fitted,
                len(outcomes.on_boundary),
                Counter(outcomes.failures.values()),
                {name: count for name, count in counts.items() if count < outcomes.fitted},
            )
            independent = None if baseline is None else recent(baseline).get(label)
            for series in outcomes.values:
                metrics = _metrics(outcomes, series, outcomes if baseline == cell else independent)
                for name in (name for name in METRICS if name in metrics):
                    digest.metrics[Key(cell, label, series.correction, series.name, name)] = (
                        metrics[name]
                    )
                if not (outcomes.reported(series)[:, TRUTH] > 0).all():
                    digest.signed.add((label, series.name))
    return digest


def _metrics(outcomes: Outcomes, series: Series, independent: Outcomes | None) -> dict[str, Metric]:
    rows = outcomes.reported(series).T
    estimate = rows[0]
    if series.kind == TEST:
        return {**location_metrics(estimate), "rejection_rate": rejection_rate(rows[P_VALUE])}
    if series.kind != ESTIMATE:
        return location_metrics(estimate)
    metrics = estimate_metrics(estimate, rows[1], rows[2], rows[3], truth=rows[TRUTH])
    if independent is not None and series in independent.values:
        baseline = estimate if independent is outcomes else independent.reported(series)[:, 0]
        metrics["relative_variance"] = relative_variance(estimate, baseline)
    return metrics
