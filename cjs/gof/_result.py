"""The result of ``goodness_of_fit``."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from cjs._data import ALL, Histories
from cjs.gof._association import Association
from cjs.gof._reading import Reading
from cjs.gof._tables import Table
from cjs.gof._text import occasion_tables, summary_tables
from scrgroup import Fit, HypothesisTest, InputError
from scrgroup.engine import Narrative, choose_from, paragraphs

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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
        return Narrative.of(estimator, "Goodness of fit of the CJS model", self.reading.text, "cjs")
