"""What the replicates of one estimator gave in one cell."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from scrgroup.core._types import Floats

ESTIMATE, STATISTIC, TEST = "estimate", "statistic", "test"
COLUMNS = ("estimate", "se", "lower", "upper", "truth", "p_value")
TRUTH, P_VALUE = COLUMNS.index("truth"), COLUMNS.index("p_value")


class Series(NamedTuple):
    """Something that each fit reports."""

    kind: str
    correction: str
    name: str


class Failure(NamedTuple):
    """``is_error`` tells a fault in the code from data that cannot support an estimate."""

    reason: str
    is_error: bool


@dataclass
class Outcomes:
    """Each series has a row of ``COLUMNS`` for each replicate, NaN where it gave none.

    A statistic, and a test's statistic, go under ``estimate``. Series are in the order in which
    replicates first gave them.
    """

    attempted: int
    values: dict[Series, Floats] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)
    on_boundary: set[int] = field(default_factory=set)

    @property
    def fitted(self) -> int:
        return self.attempted - len(self.failures)

    def rows(self, series: Series) -> Floats:
        if series not in self.values:
            self.values[series] = np.full((self.attempted, len(COLUMNS)), np.nan)
        return self.values[series]

    def given(self, series: Series) -> np.ndarray:
        """The replicates that gave this series."""
        return np.flatnonzero(~np.isnan(self.values[series][:, 0]))

    def reported(self, series: Series) -> Floats:
        return self.values[series][self.given(series)]


ByEstimator: TypeAlias = dict[str, Outcomes]


def joined(parts: list[ByEstimator]) -> ByEstimator:
    """Runs of replicates that follow each other, as one."""
    whole = {label: Outcomes(sum(part[label].attempted for part in parts)) for label in parts[0]}
    for label, outcomes in whole.items():
        start = 0
        for part in (part[label] for part in parts):
            for series, rows in part.values.items():
                outcomes.rows(series)[start : start + part.attempted] = rows
            outcomes.failures |= {start + row: why for row, why in part.failures.items()}
            outcomes.on_boundary |= {start + row for row in part.on_boundary}
            start += part.attempted
    return whole
