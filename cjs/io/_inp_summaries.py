"""MARK's summaries: ``recovery matrix group=1;`` and ``known fate group=1;``."""

import re
from collections.abc import Iterator

from cjs._data import Histories, Kind
from cjs.io._cohorts import Cohort, as_count, from_cohorts
from cjs.io._inp_records import Record
from cjs.io._reading import Reading
from cjs.io._strata import frequency_factors
from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError
from scrgroup.io._report import counted

_TITLE = re.compile(
    r"(?:(recovery) ?matrix|known[ -]?fates?)(?: group ?= ?(\d{1,4}))?", re.IGNORECASE
)
_Rows = list[tuple[str, list[int]]]


def _title(record: Record) -> re.Match[str] | None:
    return _TITLE.fullmatch(" ".join(record.fields)) if record.fields[0][0].isalpha() else None


def is_summary(records: list[Record]) -> bool:
    return any(map(_title, records))


def read_summary(records: list[Record], source: str, reading: Reading) -> Histories:
    kind, blocks = _blocks(records, source)
    if reading.kind not in (None, kind):
        raise InputError(f"{source} says that it holds {kind} data, not {reading.kind}")
    if reading.covariates:
        raise InputError(f"{source} holds counts and no covariates, so leave out --covariates")
    read = _recoveries if kind == "recovery" else _known_fates
    cohorts = [c for stratum in sorted(blocks) for c in read(stratum - 1, blocks[stratum])]
    for cohort in cohorts:
        if len(cohort.encounters) != len(cohorts[0].encounters):
            raise InputError(
                f"{cohort.where}: this group has {counted(len(cohort.encounters), 'interval')}, "
                f"and the first has {len(cohorts[0].encounters)}"
            )
    role = "releases and recoveries" if kind == "recovery" else "animals watched, and deaths"
    for group in sorted(blocks):
        reading.report.use(group, ColumnUse(file=source, column=f"group {group}", role=role))
    return from_cohorts(cohorts, kind, frequency_factors(len(blocks), source, reading))


def _blocks(records: list[Record], source: str) -> tuple[Kind, dict[int, _Rows]]:
    blocks: dict[int, _Rows] = {}
    kinds: set[Kind] = set()
    for record in records:
        where = f"{source}, line {record.line}"
        if title := _title(record):
            kinds.add("recovery" if title[1] else "known-fate")
            if (group := int(title[2] or len(blocks) + 1)) in blocks or len(kinds) > 1:
                raise InputError(f"{where}: each group needs one table, and all of the same kind")
            blocks[group] = []
        elif not blocks:
            raise InputError(
                f"{where}: this stands before the first table; put /* */ around a comment"
            )
        else:
            blocks[group].append((where, [as_count(cell, where) for cell in record.fields]))
    if sorted(blocks) != list(range(1, len(blocks) + 1)) or not all(blocks.values()):
        raise InputError(
            f"{source}: the groups must be numbered 1, 2, 3 and on, and each have rows"
        )
    return kinds.pop(), blocks


def _recoveries(stratum: int, block: _Rows) -> Iterator[Cohort]:
    *rows, (last, releases) = block
    if len(releases) != len(rows):
        raise InputError(
            f"{last}: the last record of a matrix gives the releases, one for each of its "
            f"{counted(len(rows), 'row')}, but it has {len(releases)}; is a row or a ; missing?"
        )
    size = len(rows[0][1])
    for occasion, (where, counts) in enumerate(rows):
        if len(counts) not in (size - occasion, size) or occasion >= size:
            raise InputError(
                f"{where}: {counted(len(counts), 'count')}, where row {occasion + 1} of a matrix "
                f"with {size} columns has {max(0, size - occasion)}"
            )
        yield Cohort(
            where, stratum, occasion, releases[occasion], [0] * (size - len(counts)) + counts
        )


def _known_fates(stratum: int, block: _Rows) -> Iterator[Cohort]:
    for occasion, (where, counts) in enumerate(block):
        if len(counts) != 2 or counts[1] > counts[0]:
            raise InputError(
                f"{where}: an interval needs the number watched, then how many of them died"
            )
        deaths = [counts[1] * (interval == occasion) for interval in range(len(block))]
        yield Cohort(where, stratum, occasion, counts[0], deaths)
