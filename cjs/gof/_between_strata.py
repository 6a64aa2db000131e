"""RELEASE's TEST 1: do strata differ in survival or capture under the time-dependent model?"""

from collections.abc import Iterator, Sequence

import numpy as np

from cjs._data import Histories
from cjs._m_array import m_array
from cjs.gof._schedules import schedules
from cjs.gof._tables import Table, contingency, summed
from scrgroup import HypothesisTest

TEST_1, TEST_1_PARTS = "TEST 1", ("1.R", "1.T")


def between_strata_tables(data: Histories) -> list[Table]:
    """A column for each stratum that has animals in the table. Sparse ones are pooled."""
    tables = [table for part, label in schedules(data) for table in _tables(part, label)]
    return sorted(tables, key=lambda table: table.test)


def between_strata_tests(tables: Sequence[Table]) -> list[HypothesisTest]:
    rows = [summed(name, (t for t in tables if t.test == name)) for name in TEST_1_PARTS]
    return [*rows, summed(TEST_1, rows)]


def _tables(data: Histories, label: str) -> Iterator[Table]:
    arrays = {name: m_array(part) for name, part in data.by_stratum().items()}
    names = np.array(list(arrays), dtype=object)
    encounters = np.array([array.encounters for array in arrays.values()])
    never = np.array([array.never for array in arrays.values()])
    for i, occasion in enumerate(data.occasions[:-1]):
        # 1.R: of those released now, who is seen again? 1.T: of those marked earlier and seen now
        # or later, who is seen now?
        layouts = [("1.R", ("seen again", "never"), [encounters[:, i].sum(axis=1), never[:, i]])]
        if i > 0:
            now, later = encounters[:, :i, i - 1], encounters[:, :i, i:]
            layouts.append(("1.T", ("seen", "missed"), [now.sum(axis=1), later.sum(axis=(1, 2))]))
        for test, rows, cells in layouts:
            counts = np.array(cells)
            totals = counts.sum(axis=0)
            if (held := np.flatnonzero(totals)).size > 1:
                if held.size > 2:  # strata have no order, so let pooling meet the smallest first
                    held = held[np.argsort(-totals[held], kind="stable")]
                yield contingency(
                    test, occasion, rows, names[held].tolist(), counts[:, held], label
                )
