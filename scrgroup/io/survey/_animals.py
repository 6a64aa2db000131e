"""What a table of captures says about each animal: its group, sex and other covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._types import Column
from scrgroup.io._report import UNUSED, Report, counted, quoted
from scrgroup.io.survey._camtrap_dp import bookkeeping
from scrgroup.io.survey._capture_roles import doubt_counts, doubt_unused
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.survey._roles import CAPTURE_ROLES, Reading
from scrgroup.io.tables._agreement import AnimalRows, first_rows, is_known, without_unknowns
from scrgroup.io.tables._cells import Cell, Labels

_NOT_COVARIATES = (
    *("session", "animal", "occasion", "date", "time", "detector", "group", "sex"),
    *("count", "event", "seen", "fate"),
)
_FLANKS = {
    **dict.fromkeys(("l", "left", "leftflank", "leftside"), "left"),
    **dict.fromkeys(("r", "right", "rightflank", "rightside"), "right"),
    **dict.fromkeys(("b", "both", "lr", "rl", "leftright"), "both"),
}


@dataclass(frozen=True, eq=False)
class Traits:
    """Columns with an entry for each record, in which all the records of an animal agree."""

    groups: Column | None
    covariates: dict[str, Column]


def read_traits(records: Records, reading: Reading, *, counts: bool) -> Traits:
    """``counts`` says whether the detectors count visits."""
    table, roles, report = records.table, records.roles, reading.report
    owners = first_rows(zip(records.sessions or [""] * len(table), records.animals, strict=True))
    rows = AnimalRows(table, records.animals, owners)
    placed = () if "detector" in roles else ("x", "y", "longitude", "latitude")
    used = {roles.get(role) for role in (*_NOT_COVARIATES, *placed)}
    used |= bookkeeping(table).keys()
    others = [column for column in range(len(table.columns)) if column not in used]
    covariates, varying, doubtful = {}, [], []
    if "sex" in roles:
        covariates["sex"] = rows.settle(table.read_sexes(roles["sex"], report), "sex", report)
    off = reading.finder.turned_off(table.names, CAPTURE_ROLES)
    classes = [column for column in others if column not in off]
    read = without_unknowns(table, classes, report).read_covariates(others, report)
    for column, (name, values) in zip(others, read.items(), strict=True):
        agreed, conflicted = rows.agree(values)
        if len(conflicted):
            varying.append(name)
            table.account(report, UNUSED, column, detail="varies within an animal")
        elif name not in covariates:
            covariates[name] = agreed
            if column != roles.get("species"):
                table.account(report, "covariate", column)
        # A trait is often written on an animal's first row only. A later mark is of that record.
        known = is_known(values)
        late = values.dtype == object and (known & ~known[owners]).any()
        if len(conflicted) or late or _is_more_than_a_trait(name, table.columns[column]):
            doubtful.append(column)
    if varying:
        report.note(f"{table.source}: left out for varying within an animal: {quoted(varying)}.")
    sessions = records.sessions or [""] * len(table)
    doubtful = [column for column in doubtful if column not in off]
    doubt_unused(table, doubtful, records.when.astype(np.float64), sessions, report)
    sides = [c for c in others if c not in off and _holds_flanks(table.columns[c])]
    for column in sides:
        _note_single_flanks(rows, column, report)
    if "fate" not in roles:
        # Numbers are counts or measurements, which have rules of their own.
        worded = [c for c in doubtful if c not in sides and _has_words(table.columns[c])]
        rows.warn_of_endings(worded, records.when, report)
    if "count" not in roles and "detector" in roles:
        trials = set(zip(owners, records.when, table.columns[roles["detector"]], strict=True))
        doubt_counts(table, doubtful, counts and len(trials) == len(table), report)
    return Traits(
        rows.read_groups(roles["group"], report) if "group" in roles else None, covariates
    )


def _has_words(cells: Sequence[str]) -> bool:
    return any(cell[:1].isalpha() and not Cell(cell).is_missing() for cell in set(cells))


def _holds_flanks(cells: Sequence[str]) -> bool:
    known = {_FLANKS.get(Cell(cell).key()) for cell in set(cells) if not Cell(cell).is_unknown()}
    return {"left", "right"} <= known and None not in known


def _note_single_flanks(rows: AnimalRows, column: int, report: Report) -> None:
    """The two sides of a spotted animal differ, so each may have been given a name."""
    shown: dict[str, set[str]] = {}
    for animal, cell in set(zip(rows.animals, rows.table.columns[column], strict=True)):
        if side := _FLANKS.get(Cell(cell).key()):
            shown.setdefault(animal, set()).add(side)
    left, right = (sum(own == {side} for own in shown.values()) for side in ("left", "right"))
    if left and right:
        report.note(
            f"{rows.table.source}: by {rows.table.label(column)!r}, {counted(left, 'animal')} "
            f"showed only the left flank and {right} only the right. Each name was taken as an "
            f"animal, so up to {min(left, right)} may be counted twice, which would raise D."
        )


def _is_more_than_a_trait(name: str, cells: Sequence[str]) -> bool:
    """Where each year has its own animals, the year is constant within an animal too."""
    if Labels(cells).look("") == "status" or Cell(name).says_dead():
        return True
    of_life = any(
        word.startswith(("birth", "born", "age", "cohort")) for word in Cell(name).words()
    )
    return Labels(cells).look(name) in ("years", "periods") and not of_life
