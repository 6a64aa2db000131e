"""What a table of captures says about each animal: its group, sex and other covariates."""

from dataclasses import dataclass

from scrgroup.core._types import Column
from scrgroup.io._report import Report, quoted
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.tables._agreement import (
    AnimalRows,
    agree,
    first_rows,
    read_groups,
    read_sexes,
    settle,
)
from scrgroup.io.tables._numbers import read_covariates

_NOT_COVARIATES = ("session", "animal", "occasion", "date", "detector", "group", "sex", "count")


@dataclass(frozen=True, eq=False)
class Traits:
    """Columns with an entry for each record, in which all the records of an animal agree."""

    groups: Column | None
    covariates: dict[str, Column]


def read_traits(records: Records, report: Report) -> Traits:
    table, roles = records.table, records.roles
    owners = first_rows(zip(records.sessions or [""] * len(table), records.animals, strict=True))
    rows = AnimalRows(table, records.animals, owners)
    placed = () if "detector" in roles else ("x", "y", "longitude", "latitude")
    used = {roles.get(role) for role in (*_NOT_COVARIATES, *placed)}
    others = [column for column in range(len(table.columns)) if column not in used]
    covariates, varying = {}, []
    if "sex" in roles:
        sexes = read_sexes(table, roles["sex"], report)
        covariates["sex"] = settle(rows, sexes, "sex", report)
    for name, values in read_covariates(table, others, report).items():
        agreed, conflicted = agree(values, owners)
        if len(conflicted):
            varying.append(name)
        else:
            covariates.setdefault(name, agreed)
    if varying:
        report.note(f"{table.source}: left out for varying within an animal: {quoted(varying)}.")
    return Traits(
        read_groups(rows, roles["group"], report) if "group" in roles else None, covariates
    )
