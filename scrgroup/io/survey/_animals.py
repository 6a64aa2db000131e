"""What a table of captures says about each animal: its group, sex and other covariates."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from scrgroup.core._types import Column
from scrgroup.io._report import Report, listing, quoted
from scrgroup.io.survey._capture_table import Records
from scrgroup.io.tables._agreement import AnimalRows, agree, first_rows, read_groups, settle
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._numbers import read_covariate, read_covariates

_NOT_COVARIATES = ("session", "animal", "occasion", "date", "detector", "group", "sex", "count")
_SHORT_SEXES = {"female": "f", "male": "m"}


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
        sexes = _one_spelling(read_covariate(table, roles["sex"], report), table.source, report)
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


def _one_spelling(sexes: Column, source: str, report: Report) -> Column:
    """F, f and Female are one sex, under the spelling that is used most."""
    if sexes.dtype != object:
        return sexes
    usual: dict[str, str] = {}
    spellings = {
        text: usual.setdefault(_SHORT_SEXES.get(name_key(text), name_key(text) or text), text)
        for text, _ in Counter(sorted(filter(None, sexes))).most_common()
    }
    if changed := [f"{old!r} as {new!r}" for old, new in spellings.items() if old != new]:
        report.note(f"{source}: one spelling was kept for each sex ({listing(changed)}).")
    return np.array([spellings.get(text) for text in sexes], dtype=object)
