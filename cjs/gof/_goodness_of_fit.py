"""Every test of the CJS model for one data set, and their reading."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from cjs._basics import TEST_LEVEL
from cjs._data import ALL, Histories
from cjs.gof._battery import Battery, Evidence
from cjs.gof._components import TOTAL, between_strata_tables, between_strata_tests
from cjs.gof._heterogeneity import ASSOCIATION, Permuting
from cjs.gof._reading import c_hat_of, read
from cjs.gof._result import GoodnessOfFit
from cjs.gof._schedules import live_histories, schedules
from cjs.gof._tables import LEAST_EXPECTED, Table
from scrgroup import HypothesisTest, InputError, Statistic
from scrgroup.engine import announce, seeded

PERMUTATIONS = 4999
MOST_PERMUTATIONS = 1_000_000


def goodness_of_fit(
    data: Histories,
    *,
    closed: bool = False,
    permute: bool = False,
    permutations: int = PERMUTATIONS,
    seed: int = 1,
) -> GoodnessOfFit:
    """Test the time-dependent CJS model, and look for heterogeneity in capture.

    Each stratum is tested, and the rows for the stratum ``all`` combine them. Pass
    ``data.pooled()`` to test them as one.

    Args:
        data: Live recaptures, or their m-array.
        closed: No animal came or went, so the tests of heterogeneity can use more of each history.
        permute: Take the p-values of positive association from permutations, which is otherwise
            done only for under 30 animals.
        permutations: How many to draw.
        seed: For the permutations.
    """
    data = live_histories(data)
    if not 1 <= permutations <= MOST_PERMUTATIONS:
        raise InputError(
            f"permutations must be from 1 to {MOST_PERMUTATIONS:,}, not {permutations}"
        )
    permuting = Permuting(permutations, seeded(seed), always=permute)
    strata = {name: Evidence(part, closed) for name, part in data.by_stratum().items()}
    if len(strata) > 1 and ALL in strata:
        raise InputError(f"a stratum cannot be called {ALL!r}, which names the sum over strata")
    if len(strata) == 1:
        strata = {ALL: strata.popitem()[1]}
    batteries = {name: Battery([stratum], permuting) for name, stratum in strata.items()}
    batteries[ALL] = Battery(list(strata.values()), permuting)
    tests = [
        replace(test, stratum=name)
        for name, battery in batteries.items()
        for test in (*battery.overall, *battery.by_occasion)
    ]
    tables = {name: stratum.tables for name, stratum in strata.items()}
    components = [table for some in tables.values() for table in some]
    if len(strata) > 1:
        tables[ALL] = between_strata_tables(data)
        tests += between_strata_tests(tables[ALL])
    overall = {test.test: test for test in tests if test.stratum == ALL}
    result = GoodnessOfFit(
        estimator="gof",
        data=data,
        tests=tuple(tests),
        statistics=(Statistic(name="c_hat", correction="gof", value=c_hat_of(overall[TOTAL])),),
        tables=tables,
        associations={
            name: [battery.global_association, *battery.association_by_occasion]
            for name, battery in batteries.items()
        },
        reading=read(overall, components, data.from_m_array),
        diagnostics={"data": data.describe(), "closed": closed},
        notes=(*data.notes, *_notes(data, components, closed), *_association_notes(overall)),
        warnings=(*_warnings(data), *data.warnings),
    )
    announce(result.warnings)
    return result


def _notes(data: Histories, tables: Sequence[Table], closed: bool) -> Iterator[str]:
    if data.from_m_array:
        yield (
            "An m-array allows TEST 2 only, so the total and c-hat come from it alone. TEST 3 and "
            "the tests of heterogeneity need each animal's history."
        )
    elif data.lost.any():
        yield "An animal that was not released is left out of 3.SR on its last occasion."
    if closed and not data.from_m_array:
        yield "The tests of heterogeneity take the population as closed; TEST 2 and TEST 3 do not."
    if not data.surveyed.all():
        yield "An occasion that was not surveyed is passed over, as if it were not in the study."
    methods = [table.method for table in tables if table.df]
    if sparse := methods.count("Fisher"):
        yield (
            f"{sparse} of {len(methods)} tables had an expected count under {LEAST_EXPECTED} even "
            "after pooling, and took Fisher's exact test. That errs towards a good fit and a low "
            "c-hat."
        )


def _association_notes(overall: Mapping[str, HypothesisTest]) -> Iterator[str]:
    if overall[ASSOCIATION].p_value < TEST_LEVEL:
        yield (
            "Trap-happiness also gives positive association, and so can a trend in capture over "
            "time. The tests by occasion (--tables) hardly feel the trend."
        )


def _warnings(data: Histories) -> Iterator[str]:
    if (count := max(len(schedules(part)) for part in data.by_stratum().values())) > 1:
        yield (
            f"Animals were surveyed on up to {count} different sets of occasions in a stratum. "
            "Only those with the same set are compared, which costs power. A gap must not depend "
            "on the animal's fate."
        )
    if empty := [
        name
        for index, name in enumerate(data.occasions)
        if data.first.min() < index < data.last.max()
        and data.surveyed[:, index].any()
        and not data.seen[:, index].any()
    ]:
        yield (
            f"No animal was seen on occasion {', '.join(empty)}. If there was no survey, write '.' "
            "for it in the histories: zeros can distort the test of positive association."
        )
