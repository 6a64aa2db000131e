"""The rows of scrgroup's own table of estimates that can be corrected."""

from collections.abc import Sequence
from dataclasses import replace

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report, quoted
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._table import Table

_ABOUT_THE_INTERVAL = ("correction", "design_effect", "quantile", "status", "bounds")
# Grouping inflates each of these in a way of its own, which only a fit to the data can find.
_OF_OTHER_KINDS = (
    *("N_realised", "D_realised", "N_surveyed", "D_surveyed", "D_ratio", "D_trend"),
    *("share", "detector_sd", "gamma", "rho"),
)
_CORRECTIONS = {
    "fletcher",
    "fletcher-model",
    "pairwise",
    "cluster",
    "bootstrap",
    "c-hat",
    "assumed",
}


def _by_name(table: Table) -> dict[str, Sequence[str]]:
    return {name.casefold(): cells for name, cells in zip(table.names, table.columns, strict=False)}


def is_own(table: Table) -> bool:
    """Also after a spreadsheet, in which its header was retyped or columns were deleted."""
    column = _by_name(table)
    corrected = _CORRECTIONS & {name.casefold() for name in column.get("correction", ())}
    return bool(corrected) or {"parameter", "correction", "estimate", "se"} <= column.keys()


def correctable(table: Table, report: Report) -> Table:
    """The uncorrected rows, without the columns that describe the others."""
    column = _by_name(table)
    parameters, corrections = column.get("parameter", ("",) * len(table)), column["correction"]
    if "group_density" in parameters or "beta1" in parameters:
        raise InputError(
            f"{table.source} is from a model of groups, whose intervals allow for them already; "
            "it takes no correction"
        )
    if "design_effect" in column and "quantile" not in column:
        raise InputError(
            f"{table.source} is a design's forecast, and holds no estimates to correct"
        )
    plain = [row for row, name in enumerate(corrections) if name.casefold() in ("none", "")]
    if made := [*dict.fromkeys(c for row, c in enumerate(corrections) if row not in plain)]:
        report.note(
            f"{table.source}: the rows already corrected by {quoted(made)} were left out, so that "
            "grouping is not counted twice."
        )
    if others := [*dict.fromkeys(parameters[r] for r in plain if parameters[r] in _OF_OTHER_KINDS)]:
        report.note(
            f"{table.source}: {quoted(others)} left out, as a density's correction does not suit "
            "them. A fit to the data with --correct gives their intervals."
        )
    rows = [row for row in plain if parameters[row] not in _OF_OTHER_KINDS]
    errors = column.get("se")
    unsure = [
        row for row in rows if errors and (Cell(errors[row]).is_missing() or errors[row] == "0")
    ]
    if unsure:
        names = dict.fromkeys(parameters[row] for row in unsure)
        report.note(
            f"{table.source}: rows of {quoted(names)} with no standard error were left out."
        )
    if not (rows := [row for row in rows if row not in unsure]):
        raise InputError(
            f"{table.source} has no uncorrected estimate with an SE. Keep the rows whose "
            "correction is none, as an interval cannot be corrected twice"
        )
    named = zip(table.names, table.columns, strict=True)
    cells = {name: tuple(values[row] for row in rows) for name, values in named}
    kept = {k: v for k, v in cells.items() if k.casefold() not in _ABOUT_THE_INTERVAL and any(v)}
    lines = [table.lines[row] for row in rows]
    return replace(table, names=tuple(kept), columns=tuple(kept.values()), lines=lines)
