"""Tables of published estimates, and of counts of animals."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._types import Floats
from scrgroup.inference._published import (
    joined,
    published,
    published_unnamed,
    scale_of_label,
    suggests_probability,
)
from scrgroup.io._files import FilePath
from scrgroup.io._report import UNUSED, Report, quoted, warn_notes
from scrgroup.io.survey._roles import DETECTOR_ROLES
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import Choices, ColumnFinder, Synonyms
from scrgroup.io.tables._own_estimates import correctable, is_own
from scrgroup.io.tables._reader import Reader
from scrgroup.io.tables._table import Table

ESTIMATE_ROLES: Synonyms = {
    "estimate": ("estimate est", "value mean density"),
    "se": ("se stderr stderror standarderror seestimate", "sd"),
    "lower": ("lower lcl lci lowercl lowerci lower95 95lower cilower lowerlimit conflow", "25"),
    "upper": ("upper ucl uci uppercl upperci upper95 95upper ciupper upperlimit confhigh", "975"),
    "parameter": ("parameter parameters param term",),
    "scale": ("scale link linkfunction",),
    "unit": ("unit units",),
}
COUNT_ROLES: Synonyms = {
    "count": ("count counts animals individuals nanimals nindividuals", "n nk nj"),
    "effort": ("effort trapnights trapdays cameradays", "days nights usage"),
}
_NUMBERS = ("estimate", "se", "lower", "upper")
_FRACTION = re.compile(r"[.,]\d*[1-9]")


class Counts(NamedTuple):
    """The number of distinct animals at each detector or array, with any effort behind them."""

    counts: Floats
    effort: Floats | None


def read_estimates(
    path: FilePath, *, columns: Choices | None = None, encoding: str | None = None, **defaults: Any
) -> Fit:
    """Read a table with a row for each estimate, ready for ``correct``.

    Args:
        path: Its columns are ``estimate`` with ``se`` or ``lower`` and ``upper``, and optionally
            ``parameter``, ``scale`` and ``unit``. Any others label the rows. From a saved fit's
            folder or its ``estimates.csv``, only the uncorrected rows are taken.
        columns: Maps one of those roles to a column's name.
        encoding: The code page of a text file that is not Unicode, such as ``cp1251``.
        defaults: Keywords of ``published``, for whatever a row does not state.
    """
    path = Path(path, "estimates.csv") if Path(path).is_dir() else path
    table, found, report = _read(path, ESTIMATE_ROLES, "estimate", columns, encoding)
    if "parameter" not in found and (column := _parameter_column(table, found)) is not None:
        found["parameter"] = column
    if scale_of_label(heading := table.names[found["estimate"]]):
        defaults = {"parameter": "D" if Cell(heading).key() == "density" else heading, **defaults}
    if "parameter" in found and any("(Intercept)" in x for x in table.columns[found["parameter"]]):
        report.note(f"{table.source} has an intercept, so its rows are coefficients.")
        defaults = {"scale": "identity", **defaults}
    labels = _label_columns(table, found, report)
    numbers = {
        role: table.read_numbers(found[role], report, required=role == "estimate")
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
        stated = {**defaults, **stated}
        at = {table.label(c): table.columns[c][row] for c in labels if table.columns[c][row]}
        try:
            fits.append(
                (published if "parameter" in stated else published_unnamed)(**stated, at=at)
            )
        except InputError as error:
            report.problems += [f"{table.where(row)}: {problem}" for problem in error.problems]
    report.check()
    result = joined(fits).extended(notes=report.notes, warnings=report.warnings)
    announce(result.warnings)
    return result


def _others(table: Table, found: Mapping[str, int], report: Report) -> list[int]:
    """The columns that have no role, and that the user has not set aside."""
    others = (column for column in range(len(table.columns)) if column not in found.values())
    return [column for column in others if not report.is_set_aside(table.label(column))]


def _parameter_column(table: Table, found: Mapping[str, int]) -> int | None:
    """The column whose entries are the names of parameters, whatever it is called."""

    def known(column: int) -> int:
        cells = table.columns[column]
        return sum(bool(scale_of_label(cell)) or suggests_probability(cell) for cell in cells)

    # N and S alone are as likely to be north and south.
    others = [
        column
        for column, cells in enumerate(table.columns)
        if column not in found.values() and not set(cells) <= set("NSEW")
    ]
    best = max(others, key=known, default=None)
    if best is not None and 2 * known(best) >= len(table):
        return best
    row_names = not table.names[0] and not all(cell.isdecimal() for cell in table.columns[0])
    named = (column for column in others if Cell(table.names[column]).key() == "label")
    return 0 if row_names else next(named, None)


def _label_columns(table: Table, found: Mapping[str, int], report: Report) -> list[int]:
    labels = _others(table, found, report)
    for column in labels:
        cells = list(filter(None, table.columns[column]))
        if (
            cells
            and all(Cell(text).is_value() for text in cells)
            and any(map(_FRACTION.search, cells))
        ):
            remedy = "It only labels the rows. For an SE or a limit give, say, --column se={name}"
            table.warn_of_column(column, "may hold a statistic", remedy, report)
    if labels:
        report.note(f"{table.source}: rows are labelled by {quoted(map(table.label, labels))}.")
    return labels


def read_counts(
    path: FilePath, *, columns: Choices | None = None, encoding: str | None = None
) -> Counts:
    """Read the numbers of animals at each detector or array, for ``correct``.

    Args:
        path: A table with a column ``count`` and an optional ``effort``, or else one bare column or
            row of counts.
        columns: Maps either role to a column's name.
        encoding: The code page of a text file that is not Unicode, such as ``cp1251``.

    Returns:
        The counts, and the effort or None.
    """
    table, found, report = _read(path, COUNT_ROLES, "count", columns, encoding)
    if found:
        _warn_of_other_counts(table, found, report)
    else:
        cells = tuple(cell for column in table.columns for cell in column)
        table = replace(table, columns=(cells,), lines=[*table.lines] * len(table.columns))
        found = {"count": 0}
    values = {role: table.read_numbers(column, report) for role, column in found.items()}
    report.check()
    counts = values["count"]
    report.each_true(
        (counts < 0) | (counts % 1 != 0),
        lambda row: f"{table.where(row)}: {counts[row]:g} is not a number of animals",
    )
    report.check()
    warn_notes(report)
    return Counts(counts, values.get("effort"))


def _warn_of_other_counts(table: Table, found: Mapping[str, int], report: Report) -> None:
    """One column may name the detectors or arrays, and two more may place them."""
    places = ColumnFinder(None, DETECTOR_ROLES).find(table.names, DETECTOR_ROLES, "", Report())
    axes = {places.get(role) for role in ("x", "y", "longitude", "latitude")}
    others = [column for column in _others(table, found, report) if column not in axes]
    if places.get("detector") in others:
        names = places["detector"]
    else:
        distinct = (c for c in others if len(set(table.columns[c])) == len(table))
        names = next(
            (c for c in distinct if c == 0 or not Cell(table.columns[c][0]).is_value()), -1
        )
    if names >= 0 and (again := [n for n, k in Counter(table.columns[names]).items() if k > 1]):
        report.warn(
            f"{table.source}: {quoted(again)} stands on several rows, each of which was taken as "
            "a count of its own. Give each detector or array one row, from one session."
        )
    for column in (column for column in others if column != names):
        if len(set(table.columns[column])) > 1:
            remedy = "If it is the effort behind the counts, give --column effort={name}"
            table.warn_of_column(column, "may explain why counts differ", remedy, report)


def _read(
    path: FilePath,
    roles: Synonyms,
    needed: str,
    columns: Choices | None,
    encoding: str | None,
) -> tuple[Table, dict[str, int], Report]:
    reader = Reader.start(roles, columns=columns, encoding=encoding)
    finder, report = reader.finder, reader.report
    table = reader.table(path, lambda sheet: needed in finder.has(sheet.names, roles))
    if len(table) == 0:
        raise InputError(f"{table.source} has a header and no rows")
    if not table.names and needed == "count" and 1 in (len(table), len(table.columns)):
        return table, {}, report
    if not table.names:
        raise InputError(f"{table.source} needs a header row, with names from {quoted(roles)}")
    if needed == "estimate" and is_own(table):
        table = correctable(table, report)
    found = reader.roles(table, roles)
    # A column that is set aside may be in another of the command's files.
    chosen = {role: names for role, names in (columns or {}).items() if role != UNUSED}
    (checker := ColumnFinder(chosen, roles)).find(table.names, roles, "", Report())
    checker.check_all_used(report)
    if needed not in found:
        report.problem(finder.missing(needed, table.names, table.where()))
    report.check()
    return table, found, report
