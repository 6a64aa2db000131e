"""Tests of the time-dependent CJS model: U-CARE's parts of TEST 2 and 3, and RELEASE's TEST 1."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from cjs._basics import Ints
from cjs._data import Histories
from cjs._m_array import m_array
from cjs.gof._schedules import Schedule, live_histories, schedules
from cjs.gof._tables import Table, chi_squared_test, contingency, not_applicable, summed
from scrgroup import HypothesisTest

COMPONENTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
TOTAL, TRANSIENCE, TRAP_DEPENDENCE = "total", "transience", "trap dependence"
DIRECTED = {TRANSIENCE: "3.SR", TRAP_DEPENDENCE: "2.CT"}
CORRECTED = {name: f"{name} corrected" for name in ("3.SR", "2.CT", TOTAL)}
_BY_MARKING = ("marked before", "newly marked")
_BY_CAPTURE = ("missed", "seen")
TEST_1, TEST_1_PARTS = "TEST 1", ("1.R", "1.T")


def total_chi_squared(data: Histories) -> tuple[float, int]:
    """TEST 2 + TEST 3 over all strata, and its df, which may be 0. An m-array has TEST 2 only."""
    strata = live_histories(data).by_stratum().values()
    total = summed(TOTAL, (table for part in strata for table in component_tables(part)))
    return total.statistic, int(total.df or 0)


def component_tables(data: Histories) -> list[Table]:
    """Every occasion's table of each component, for one stratum."""
    tables: list[Table] = []
    for schedule in schedules(data):
        tables += _test_2(schedule)
        if not data.from_m_array:
            tables += _test_3(schedule)
    return sorted(tables, key=lambda table: COMPONENTS.index(table.test))


def component_tests(strata: Sequence[Sequence[Table]]) -> list[HypothesisTest]:
    """The components, their total, the directional tests and Péron's corrected forms."""
    tables = [table for stratum in strata for table in stratum]
    rows = [summed(name, (t for t in tables if t.test == name)) for name in COMPONENTS]
    corrected = zip(*map(_corrected, strata), strict=True)
    return [
        *rows,
        summed(TOTAL, rows),
        *(_directional(name, tables) for name in DIRECTED),
        *(summed(parts[0].test, parts) for parts in corrected),
    ]


def _directional(name: str, tables: Sequence[Table]) -> HypothesisTest:
    """Positive for transience, which is tested one-sided, and for trap-shyness."""
    signed = [table.signed for table in tables if table.test == DIRECTED[name] and table.df]
    if not signed:
        return not_applicable(name)
    z = math.fsum(signed) / math.sqrt(len(signed))
    p_value = ndtr(-z) if name == TRANSIENCE else 2 * ndtr(-abs(z))
    return HypothesisTest(test=name, statistic=z, p_value=float(p_value))


def _corrected(tables: Sequence[Table]) -> list[HypothesisTest]:
    """One stratum's 3.SR, 2.CT and total, less the squared directional statistics."""
    rows = []
    for name, component in DIRECTED.items():
        whole = summed(component, (table for table in tables if table.test == component))
        rest = max(0.0, whole.statistic - _directional(name, tables).statistic ** 2)
        rows.append(chi_squared_test(CORRECTED[component], rest, int(whole.df or 0) - 1))
    others = [table for table in tables if table.test not in DIRECTED.values()]
    return [*rows, summed(CORRECTED[TOTAL], [*rows, *others])]


def _test_3(schedule: Schedule) -> Iterator[Table]:
    """Of the animals released on an occasion, do the newly marked fare as the others do?"""
    data, label = schedule
    fates = _next_captures(data)
    for i, occasion in enumerate(data.occasions[1:-1], start=1):
        when, never = fates[i, :, i + 1 : -1], fates[i, :, -1]
        whether = np.array([when.sum(axis=1), never]).T
        yield contingency("3.SR", occasion, _BY_MARKING, ("seen again", "never"), whether, label)
        if when.shape[1] > 1:
            yield contingency("3.Sm", occasion, _BY_MARKING, data.occasions[i + 1 :], when, label)


def _next_captures(data: Histories) -> Ints:
    """Releases by occasion, by whether newly marked, and by next capture; the last is never."""
    size = data.seen.shape[1]
    row, occasion = np.nonzero(data.seen)
    final = occasion == data.last[row]
    following = np.where(final, size, np.roll(occasion, -1))
    cell = (occasion * 2 + (occasion == data.first[row])) * (size + 1) + following
    released = data.counts[row] * ~(final & data.lost[row])
    counts = np.bincount(cell, released, minlength=size * 2 * (size + 1))
    return counts.astype(np.int64).reshape(size, 2, size + 1)


def _test_2(schedule: Schedule) -> Iterator[Table]:
    """Of the animals seen before and after an occasion, does capture on it bear on the next?"""
    data, label = schedule
    encounters = m_array(data).encounters
    earlier = encounters.cumsum(axis=0)
    for i, occasion in enumerate(data.occasions[1:-2], start=1):
        when = np.array([earlier[i - 1, i:], encounters[i, i:]])
        soon = np.array([when[:, 0], when[:, 1:].sum(axis=1)]).T
        yield contingency("2.CT", occasion, _BY_CAPTURE, ("next occasion", "later"), soon, label)
        if when.shape[1] > 2:
            later = data.occasions[i + 2 :]
            yield contingency("2.CL", occasion, _BY_CAPTURE, later, when[:, 1:], label)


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
