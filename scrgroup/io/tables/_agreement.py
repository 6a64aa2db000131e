"""What several rows of one animal say about it, and whether they agree."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scrgroup.core._types import Column, Ints
from scrgroup.io._report import Report, counted, listing, numbered, quoted
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._names import note_look_alikes
from scrgroup.io.tables._numbers import is_missing
from scrgroup.io.tables._table import Table

_UNIDENTIFIED = ("unknown", "unidentified", "unk", "unid", "unmarked")


@dataclass(frozen=True, eq=False)
class AnimalRows:
    """For each row of a table, its animal's name and (in ``owners``) that animal's first row."""

    table: Table
    animals: Sequence[str]
    owners: Ints


def first_rows(keys: Iterable[Hashable]) -> Ints:
    """For each key, the position at which it first stands."""
    first: dict[Hashable, int] = {}
    return np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)


def note_doubtful_names(animals: Sequence[str], source: str, report: Report) -> None:
    note_look_alikes(animals, "animals' names", source, report)
    for name in dict.fromkeys(animals):
        if name and (is_missing(name) or name.casefold() in _UNIDENTIFIED):
            report.note(
                f"{source}: {name!r} was taken as the name of one animal; if it means "
                "unidentified, remove its rows."
            )


def is_known(values: Column) -> Column:
    return values.astype(bool) if values.dtype == object else ~np.isnan(values)


def agree(values: Column, owners: Ints) -> tuple[Column, Ints]:
    """Spread each animal's one known value over its records; also, the animals with several."""
    known = is_known(values)
    by_owner = np.full_like(values, None if values.dtype == object else np.nan)
    by_owner[owners[known]] = values[known]
    conflicted = np.unique(owners[known & (by_owner[owners] != values)])
    by_owner[conflicted] = None if values.dtype == object else np.nan
    return by_owner[owners], conflicted


def settle(records: AnimalRows, values: Column, what: str, report: Report) -> Column:
    """Each row's value for its animal, which is unknown where the animal has several."""
    owners = records.owners
    agreed, conflicted = agree(values, owners)
    source = records.table.source
    if len(conflicted):
        cases = [_describe_conflict(records, values, owners == owner) for owner in conflicted[:5]]
        report.note(
            f"{source}: the {what} is taken as unknown for {counted(len(conflicted), 'animal')} "
            f"with more than one: {'; '.join(cases)}{'; ...' if len(conflicted) > 5 else '.'}"
        )
    if filled := int((is_known(agreed) & ~is_known(values)).sum()):
        report.note(
            f"{source}: on {counted(filled, 'row')} without a {what}, it was taken from the "
            "animal's other rows."
        )
    return agreed


def _describe_conflict(records: AnimalRows, values: Column, own: Column) -> str:
    rows = np.flatnonzero(own & is_known(values)).tolist()
    first = {as_text(values[row]): records.table.lines[row] for row in reversed(rows)}
    lines = numbered(records.table.unit, sorted(first.values()))
    return f"{records.animals[rows[0]]} is {' and '.join(map(repr, sorted(first)))} ({lines})"


def read_groups(records: AnimalRows, column: int, report: Report) -> Column:
    cells, source, owners = records.table.columns[column], records.table.source, records.owners
    blanks = {cell for cell in set(cells) if is_missing(cell)}
    labels = np.array([None if cell in blanks else cell for cell in cells], dtype=object)
    note_look_alikes(filter(None, labels), "groups", source, report)
    groups = settle(records, labels, "group", report)
    unlabelled = sorted(set(owners.tolist()) - set(owners[is_known(labels)].tolist()))
    note_unlabelled([records.animals[row] for row in unlabelled], blanks, source, report)
    return groups


def note_unlabelled(animals: Sequence[str], blanks: set[str], source: str, report: Report) -> None:
    if animals:
        marks = f" ({quoted(sorted(blanks - {''}))} counts as none)" if blanks - {""} else ""
        report.note(
            f"{source}: no group label{marks} for {counted(len(animals), 'animal')}: "
            f"{listing(animals)}."
        )
