"""The result of ``goodness_of_fit``, and its tests and tables as text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from cjs._data import ALL, Histories
from cjs.gof._components import (
    COMPONENTS,
    CORRECTED,
    TEST_1,
    TEST_1_PARTS,
    TOTAL,
    TRANSIENCE,
    TRAP_DEPENDENCE,
)
from cjs.gof._heterogeneity import ASSOCIATION, BEYOND_TRAP, CAROTHERS, LESLIE, Association
from cjs.gof._reading import NO_SIGN, TOO_SPARSE, Reading
from cjs.gof._tables import Table
from scrgroup import Fit, HypothesisTest, InputError
from scrgroup.engine import Narrative, choose_from, paragraphs, text_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GoodnessOfFit(Fit):
    """Tests of the time-dependent CJS model, with a plain reading of them.

    Attributes:
        tables: Each occasion's contingency tables, by stratum. Those of TEST 1 are under ``all``.
        associations: The tests of positive association with their tables, by stratum.
        reading: Its ``findings``, its ``text``, and the ``model`` to fit next, if one is due.
    """

    tables: Mapping[str, Sequence[Table]]
    associations: Mapping[str, Sequence[Association]]
    reading: Reading
    data: Histories

    def test(self, name: str, stratum: str = ALL) -> HypothesisTest:
        """One row of ``tests``, such as ``test("3.SR", "female")``."""
        rows = {row.test: row for row in self.tests if row.stratum == stratum}
        if not rows:
            strata = dict.fromkeys(row.stratum for row in self.tests)
            raise InputError(f"no stratum {stratum!r} here; {choose_from(stratum, strata)}")
        if name not in rows:
            raise InputError(f"no test {name!r} here; {choose_from(name, rows)}")
        return rows[name]

    @property
    def c_hat(self) -> float:
        """TEST 2 + TEST 3 over its df, which is NaN if there are none."""
        return self.statistic("c_hat", "gof")

    def to_dict(self) -> dict[str, Any]:
        details: dict[str, Any] = {
            name: [
                {"stratum": s, **one.to_dict()} for s, some in by_stratum.items() for one in some
            ]
            for name, by_stratum in (("tables", self.tables), ("associations", self.associations))
        }
        details["reading"] = asdict(self.reading)
        return Fit.to_dict(self.extended(diagnostics=details))

    def to_pandas(self) -> "pd.DataFrame":
        """The tests, one to a row."""
        import pandas as pd

        return pd.DataFrame([asdict(row) for row in self.tests])

    def summary(self, *, warnings: bool = True, tables: bool = False) -> str:
        """The tests and their reading. ``tables`` adds each occasion's tables and tests."""
        blocks = [
            self.data.summary(),
            *(occasion_tables(self.tables) if tables else ()),
            *summary_tables(self.tests, self.associations, by_occasion=tables),
            paragraphs(self.notes),
            paragraphs(f"Warning: {text}" for text in self.warnings) if warnings else "",
            paragraphs(self.reading.text),
        ]
        return "\n\n".join(filter(None, blocks))

    def plot(self) -> "Figure":
        """The signed statistics of 3.SR and 2.CT, and the association, by occasion."""
        from cjs.gof._plots import plot_directions

        return plot_directions(self.tables, self.associations, self.data.occasions)

    def figures(self) -> dict[str, "Figure"]:
        """``directions``; and, where there are such tables, ``tables`` and ``association``."""
        from cjs.gof._plots import plot_association, plot_cells

        figures = {"directions": self.plot()}
        if any(table.df for tables in self.tables.values() for table in tables):
            figures["tables"] = plot_cells(self.tables)
        if self.associations[ALL][0].animals:
            figures["association"] = plot_association(self.associations[ALL][0])
        return figures

    def narrative(self) -> Narrative:
        estimator = Fit(estimator=self.estimator)  # its c-hat corrects nothing here
        title = "Goodness of fit of the Cormack-Jolly-Seber (CJS) model of survival"
        found = self.reading.findings
        answers = [("What the tests show", " and ".join(found).capitalize(), "", "")]
        if not math.isnan(self.c_hat):
            total = self.test(TOTAL)
            test = f"Overall test: p-value {_p_value(total.p_value)}"
            answers.append(("Extra variation (c-hat)", f"{self.c_hat:.2f}", test, "1 means none."))
        trust = "Take this as a pointer: different causes can give the same signs in these tests"
        if TOO_SPARSE in found:
            trust = "Conclude nothing from this: the data are too sparse to show a lack of fit"
        elif NO_SIGN in found:
            trust = "This does not prove the model right: the tests miss faults in small samples"
        return Narrative.of(estimator, title, self.reading.text, "cjs")._replace(
            answers=answers,
            trust=f"{trust}{'; and there are warnings to read' * bool(self.warnings)}.",
            folded=self.reading.text[:1],
        )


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
        if table.method == "Fisher":
            outcome += ", by Fisher's exact test"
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
    by = ", by permutation" if found.method == "permutation" else ""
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
