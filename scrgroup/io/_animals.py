"""What a table of captures says about each animal: its group, sex and other covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._types import Column, Ints
from scrgroup.io._capture_table import Records
from scrgroup.io._columns import name_key
from scrgroup.io._csv import as_text
from scrgroup.io._names import note_look_alikes
from scrgroup.io._numbers import is_missing, read_covariate, read_covariates
from scrgroup.io._report import Report, counted, listing, numbered, quoted

_NOT_COVARIATES = ("session", "animal", "occasion", "date", "detector", "group", "sex", "count")
_SHORT_SEXES = {"female": "f", "male": "m"}


@dataclass(frozen=True, eq=False)
class Traits:
    """Columns with an entry for each record, in which all the records of an animal agree."""

    groups: Column | None
    covariates: dict[str, Column]


def read_traits(records: Records, report: Report) -> Traits:
    table, roles = records.table, records.roles
    owners = _first_rows(records)
    placed = () if "detector" in roles else ("x", "y", "longitude", "latitude")
    used = {roles.get(role) for role in (*_NOT_COVARIATES, *placed)}
    others = [column for column in range(len(table.columns)) if column not in used]
    covariates, varying = {}, []
    if "sex" in roles:
        sexes = _one_spelling(read_covariate(table, roles["sex"], report), table.source, report)
        covariates["sex"] = _settle(records, sexes, owners, "sex", report)
    for name, values in read_covariates(table, others, report).items():
        agreed, conflicted = _agree(values, owners)
        if len(conflicted):
            varying.append(name)
        else:
            covariates.setdefault(name, agreed)
    if varying:
        report.note(f"{table.source}: left out for varying within an animal: {quoted(varying)}.")
    return Traits(_read_groups(records, owners, report) if "group" in roles else None, covariates)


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


def _first_rows(records: Records) -> Ints:
    """For each record, the first one of the same animal in the same session."""
    first: dict[tuple[str, str], int] = {}
    keys = zip(records.sessions or [""] * len(records.animals), records.animals, strict=True)
    return np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)


def _is_known(values: Column) -> Column:
    return values.astype(bool) if values.dtype == object else ~np.isnan(values)


def _agree(values: Column, owners: Ints) -> tuple[Column, Ints]:
    """Spread each animal's one known value over its records; also, the animals with several."""
    known = _is_known(values)
    by_owner = np.full_like(values, None if values.dtype == object else np.nan)
    by_owner[owners[known]] = values[known]
    conflicted = np.unique(owners[known & (by_owner[owners] != values)])
    by_owner[conflicted] = None if values.dtype == object else np.nan
    return by_owner[owners], conflicted


def _settle(records: Records, values: Column, owners: Ints, what: str, report: Report) -> Column:
    agreed, conflicted = _agree(values, owners)
    source = records.table.source
    if len(conflicted):
        cases = [_describe_conflict(records, values, owners == owner) for owner in conflicted[:5]]
        report.note(
            f"{source}: the {what} is taken as unknown for {counted(len(conflicted), 'animal')} "
            f"with more than one: {'; '.join(cases)}{'; ...' if len(conflicted) > 5 else '.'}"
        )
    if filled := int((_is_known(agreed) & ~_is_known(values)).sum()):
        report.note(
            f"{source}: on {counted(filled, 'row')} without a {what}, it was taken from the "
            "animal's other rows."
        )
    return agreed


def _describe_conflict(records: Records, values: Column, own: Column) -> str:
    rows = np.flatnonzero(own & _is_known(values)).tolist()
    first = {as_text(values[row]): records.table.lines[row] for row in reversed(rows)}
    lines = numbered(records.table.unit, sorted(first.values()))
    return f"{records.animals[rows[0]]} is {' and '.join(map(repr, sorted(first)))} ({lines})"


def _read_groups(records: Records, owners: Ints, report: Report) -> Column:
    cells, source = records.table.columns[records.roles["group"]], records.table.source
    blanks = {cell for cell in set(cells) if is_missing(cell)}
    labels = np.array([None if cell in blanks else cell for cell in cells], dtype=object)
    note_look_alikes(filter(None, labels), "groups", source, report)
    groups = _settle(records, labels, owners, "group", report)
    unlabelled = sorted(set(owners.tolist()) - set(owners[_is_known(labels)].tolist()))
    note_unlabelled([records.animals[row] for row in unlabelled], blanks, source, report)
    return groups


def note_unlabelled(animals: Sequence[str], blanks: set[str], source: str, report: Report) -> None:
    if animals:
        marks = f" ({quoted(sorted(blanks - {''}))} counts as none)" if blanks - {""} else ""
        report.note(
            f"{source}: no group label{marks} for {counted(len(animals), 'animal')}: "
            f"{listing(animals)}."
        )
