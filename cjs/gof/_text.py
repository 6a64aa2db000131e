"""The tests, and the tables behind them, as text."""

import math
from collections.abc import Iterator, Mapping, Sequence

from cjs._data import ALL
from cjs.gof._association import ASSOCIATION, Association
from cjs.gof._between_strata import TEST_1, TEST_1_PARTS
from cjs.gof._catchability import BEYOND_TRAP, CAROTHERS, LESLIE
from cjs.gof._components import COMPONENTS, CORRECTED, TOTAL, TRANSIENCE, TRAP_DEPENDENCE
from cjs.gof._tables import Table
from scrgroup import HypothesisTest
from scrgroup.engine import text_table

_SECTIONS = {
    "Fit of the time-dependent CJS model": (*COMPONENTS, TOTAL),
    "Directions (z), and what is left without them": (
        TRANSIENCE,
        TRAP_DEPENDENCE,
        *CORRECTED.values(),
    ),
    "Heterogeneity in capture": (ASSOCIATION, BEYOND_TRAP, LESLIE, CAROTHERS),
    "Difference between strata": (*TEST_1_PARTS, TEST_1),
}
_IN_A_SECTION = {name for names in _SECTIONS.values() for name in names}
_SMALLEST_SHOWN = 0.0001


def summary_tables(
    tests: Sequence[HypothesisTest],
    associations: Mapping[str, Sequence[Association]],
    *,
    by_occasion: bool,
) -> Iterator[str]:
    """Only the first section lists each stratum, unless the tests ``by_occasion`` are wanted."""
    remarks = {
        (stratum, found.test.test): _remark(found)
        for stratum, some in associations.items()
        for found in some
    }
    sections = {title: [t for t in tests if t.test in names] for title, names in _SECTIONS.items()}
    if by_occasion:
        sections["By occasion"] = [t for t in tests if t.test not in _IN_A_SECTION]
    for index, (title, chosen) in enumerate(sections.items()):
        rows = [
            [t.test, t.stratum, *_figures(t), remarks.get((t.stratum, t.test)) or _note(t)]
            for t in chosen
            if by_occasion or index == 0 or t.stratum == ALL
        ]
        if rows:
            header = ["test", "stratum", "statistic", "df", "p", ""]
            yield f"{title}\n{text_table(header, rows, align='<<>>><')}"


def occasion_tables(tables: Mapping[str, Sequence[Table]]) -> Iterator[str]:
    for stratum, some in tables.items():
        for table in some:
            if table.observed.any():
                yield _occasion_table(stratum, table)


def _occasion_table(stratum: str, table: Table) -> str:
    place = [f"occasion {table.occasion}", "" if stratum == ALL else stratum, table.animals]
    outcome = "an empty row or column, so no test"
    if table.df:
        outcome = f"{table.statistic:.3f} on {table.df} df, p {_p_value(table.p_value)}"
        outcome += "" if math.isnan(table.signed) else f", z {table.signed:+.2f}"
        outcome += ", by Fisher's exact test" * (table.method == "Fisher")
    header = ["observed (expected)", *(_column(table, names) for names in table.columns)]
    rows = [
        [name, *(f"{o} ({e:.1f})" for o, e in zip(observed, expected, strict=True))]
        for name, observed, expected in zip(table.rows, table.observed, table.expected, strict=True)
    ]
    body = text_table(header, rows, align="<" + ">" * len(table.columns))
    return f"{table.test}, {', '.join(filter(None, place))}: {outcome}\n{body}"


def _column(table: Table, names: Sequence[str]) -> str:
    if len(names) > 2 and table.test not in TEST_1_PARTS:
        return f"{names[0]} to {names[-1]}"
    return " + ".join(names)


def _figures(test: HypothesisTest) -> list[str]:
    if math.isnan(test.p_value):
        return ["-", "0", "-"]
    df = "z" if test.df is None else f"{test.df:.0f}"
    return [f"{test.statistic:.3f}", df, _p_value(test.p_value)]


def _p_value(value: float) -> str:
    return f"<{_SMALLEST_SHOWN}" if value < _SMALLEST_SHOWN else f"{value:.4f}"


def _remark(found: Association) -> str:
    if found.method == "none":
        return ""
    by = ", by permutation" * (found.method == "permutation")
    return f"gamma {found.gamma:.2f}, {found.animals:,} animals{by}"


def _note(test: HypothesisTest) -> str:
    if math.isnan(test.p_value):
        return "not applicable"
    if test.test == TOTAL and test.df:
        return f"c-hat {test.statistic / test.df:.3f}"
    return {
        TRANSIENCE: "positive with transients; one-sided",
        TRAP_DEPENDENCE: "negative if trap-happy, positive if trap-shy",
    }.get(test.test, "")
