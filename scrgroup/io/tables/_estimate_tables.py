"""Tables of published estimates, and of counts of animals."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._types import Floats
from scrgroup.inference._published import joined, published
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, quoted, warn_notes
from scrgroup.io.tables._columns import Choices, ColumnFinder, Synonyms
from scrgroup.io.tables._numbers import read_numbers
from scrgroup.io.tables._table import Table, read_table

ESTIMATE_ROLES: Synonyms = {
    "estimate": ("estimate est", "value mean density"),
    "se": ("se stderr stderror standarderror seestimate", "sd"),
    "lower": ("lower lcl lci lowercl lowerci lower95 95lower cilower lowerlimit conflow", "25"),
    "upper": ("upper ucl uci uppercl upperci upper95 95upper ciupper upperlimit confhigh", "975"),
    "parameter": ("parameter param term",),
    "scale": ("scale link",),
    "unit": ("unit units",),
}
COUNT_ROLES: Synonyms = {
    "count": ("count counts animals individuals nanimals nindividuals", "n nk nj"),
    "effort": ("effort trapnights trapdays cameradays", "days nights usage"),
}
_NUMBERS = ("estimate", "se", "lower", "upper")


class Counts(NamedTuple):
    """The number of distinct animals at each detector or array, with any effort behind them."""

    counts: Floats
    effort: Floats | None


def read_estimates(
    path: FilePath, *, columns: Choices | None = None, encoding: str | None = None, **defaults: Any
) -> Fit:
    """A table with a row for each estimate, ready for ``correct``.

    Columns are ``estimate`` with ``se`` or ``lower`` and ``upper``, and optionally ``parameter``,
    ``scale`` and ``unit``. Any others label the rows. ``defaults`` are keywords of ``published``.
    """
    report = Report()
    table, found = _read(path, ESTIMATE_ROLES, "estimate", columns, encoding, report)
    if not table.names[0] and not all(cell.isdecimal() for cell in table.columns[0]):
        found.setdefault("parameter", 0)  # R writes the parameters as row names
    numbers = {
        role: read_numbers(table, found[role], report, required=role == "estimate")
        for role in _NUMBERS
        if role in found
    }
    report.check()
    fits = []
    for row in range(len(table)):
        stated: dict[str, Any] = {
            r: float(v[row]) for r, v in numbers.items() if not math.isnan(v[row])
        }
        stated |= {
            r: table.columns[c][row]
            for r, c in found.items()
            if r not in _NUMBERS and table.columns[c][row]
        }
        try:
            fits.append(published(**{**defaults, **stated}, at=_labels(table, found, row)))
        except InputError as error:
            report.problems += [f"{table.where(row)}: {problem}" for problem in error.problems]
    report.check()
    return joined(fits).extended(notes=report.notes)


def read_counts(
    path: FilePath, *, columns: Choices | None = None, encoding: str | None = None
) -> Counts:
    """A column ``count`` with an optional ``effort``, or else one bare column or row of counts."""
    report = Report()
    table, found = _read(path, COUNT_ROLES, "count", columns, encoding, report)
    if not found:
        cells = tuple(cell for column in table.columns for cell in column)
        table = replace(table, columns=(cells,), lines=[*table.lines] * len(table.columns))
        found = {"count": 0}
    values = {role: read_numbers(table, column, report) for role, column in found.items()}
    report.check()
    counts = values["count"]
    report.each_true(
        (counts < 0) | (counts % 1 != 0),
        lambda row: f"{table.where(row)}: {counts[row]:g} is not a number of animals",
    )
    report.check()
    warn_notes(report)
    return Counts(counts, values.get("effort"))


def _read(
    path: FilePath,
    roles: Synonyms,
    needed: str,
    columns: Choices | None,
    encoding: str | None,
    report: Report,
) -> tuple[Table, dict[str, int]]:
    finder = ColumnFinder(columns, roles)
    table = read_table(
        path,
        encoding=encoding,
        is_name=finder.is_name,
        fits=lambda sheet: needed in finder.has(sheet.names, roles),
        report=report,
    )
    if len(table) == 0:
        raise InputError(f"{table.source} has a header and no rows")
    if not table.names and needed == "count" and 1 in (len(table), len(table.columns)):
        return table, {}
    if not table.names:
        raise InputError(f"{table.source} needs a header row, with names from {quoted(roles)}")
    found = finder.find(table.names, roles, table.where(), report)
    finder.check_all_used(report)
    if needed not in found:
        report.problem(finder.missing(needed, table.names, table.where()))
    report.check()
    return table, found


def _labels(table: Table, found: Mapping[str, int], row: int) -> dict[str, str]:
    others = (column for column in range(len(table.columns)) if column not in found.values())
    return {table.label(c): table.columns[c][row] for c in others if table.columns[c][row]}
