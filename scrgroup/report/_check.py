"""What a reader made of the user's files, before anything is fitted."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

from scrgroup.core._data import ColumnUse, Data
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Answer, Narrative
from scrgroup.core._text import for_json, paragraphs, text_table
from scrgroup.io._report import counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LONGEST_RUN = 3
_TOTALS = ("animals", "recaptures")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DataCheck(Fit):
    """A result without estimates: the data's counts, each column's role, assumptions and doubts."""

    data: Data
    columns: tuple[ColumnUse, ...] = ()

    def summary(self, *, warnings: bool = True) -> str:
        cautions = [f"Warning: {text}" for text in self.warnings if warnings]
        blocks = [
            "\n".join(self._counts()),
            columns_table(self.columns),
            paragraphs(self.notes),
            paragraphs(cautions or [self._verdict()]),
        ]
        return "\n\n".join(filter(None, blocks))

    def to_dict(self) -> dict[str, Any]:
        own = {"data": self.data.describe(), "columns": [asdict(use) for use in self.columns]}
        return {**super().to_dict(), **for_json(own)}

    def to_pandas(self) -> "pd.DataFrame":
        """Each column of each file, with its role."""
        import pandas as pd

        return pd.DataFrame([asdict(use) for use in self.columns])

    def figures(self) -> dict[str, "Figure"]:
        return self.data.figures()

    def plot(self) -> "Figure":
        if not (figures := self.figures()):
            raise InputError(f"{type(self.data).__name__} has no figure")
        return next(iter(figures.values()))

    def _counts(self) -> list[str]:
        return [line for line in self.data.summary().split("\n") if line not in self.notes]

    def _verdict(self) -> str:
        if not self.warnings:
            return "Nothing in the files is in doubt. No model was fitted."
        return f"{counted(len(self.warnings), 'doubt')} to settle. No model was fitted."

    def narrative(self) -> Narrative:
        method = "The files were read exactly as a fit with the same options would read them."
        counts, facts = self._counts(), self.data.describe()
        finding = [". ".join(line.strip(" .") for line in counts) + "."] if len(counts) <= 2 else []
        totals = {name.capitalize(): facts[name] for name in _TOTALS if name in facts}
        totals["Doubts to settle"] = len(self.warnings)
        trust = (
            "Settle the warnings before fitting: each is a guess that could change an estimate."
            if self.warnings
            else "The files can be fitted as they stand: nothing in them is in doubt, though no "
            "check can see a misidentified animal."
        )
        return Narrative(
            "Check of the data",
            [*finding, self._verdict()],
            [method],
            answers=[Answer(name, f"{count:,}") for name, count in totals.items()],
            trust=trust,
            folded=[self._verdict()],
        )


def check(data: Data) -> DataCheck:
    """Show what a reader made of the files, before anything is fitted.

    Args:
        data: From ``read_survey``, or from another engine's reader.

    Returns:
        The counts, each column's role, and every assumption and doubt. Print its ``summary()``,
        or ``save`` it for a report with a map.
    """
    if not isinstance(data, Data):
        raise InputError(f"check takes the data that a reader returns, not {data!r:.60}")
    # Another engine's data need not have come from a reader.
    found: dict[str, Any] = {
        name: getattr(data, name, ()) for name in ("columns", "notes", "warnings")
    }
    return DataCheck(estimator="check", diagnostics={"engine": data.engine}, data=data, **found)


def columns_table(columns: Iterable[ColumnUse]) -> str:
    """A table for each file. Files that were read alike share one, as do long runs of columns."""
    alike: dict[tuple[tuple[str, str, str], ...], list[str]] = {}
    for file, uses in groupby(columns, key=lambda use: use.file):
        rows: list[tuple[str, str, str]] = []
        for (role, detail), run in groupby(uses, key=lambda use: (use.role, use.detail)):
            names = [use.column for use in run]
            if len(names) > _LONGEST_RUN and not detail and role != "unused":
                rows.append((f"{names[0]} to {names[-1]}", role, f"{len(names)} columns"))
            else:
                rows += [(name, role, detail) for name in names]
        alike.setdefault(tuple(rows), []).append(file)
    return "\n\n".join(
        paragraphs([files[0] + (f" and {len(files) - 1} more like it" if files[1:] else "")])
        + "\n"
        + text_table(["column", "role", "remark"], table, align="<<<")
        for table, files in alike.items()
    )
