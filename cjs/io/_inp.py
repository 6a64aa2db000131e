"""MARK's histories: each record has one, then a frequency for each stratum, then covariates."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cjs._data import Histories
from cjs.io._covariates import holds_sexes
from cjs.io._inp_records import Record
from cjs.io._occasion_columns import OccasionColumns
from cjs.io._reading import Reading
from cjs.io._strata import declared_count, frequency_factors
from cjs.io._wide import Layout, read_wide
from scrgroup.core._errors import InputError
from scrgroup.io._report import Report, counted, listing
from scrgroup.io.tables._table import Table

_WHOLE = re.compile(r"[-+−]?\d+")
_STATED_COUNT = re.compile(r"\bgroups *= *(\d{1,4})\b", re.IGNORECASE)


def read_inp_histories(
    records: list[Record], comments: list[str], source: str, reading: Reading
) -> Histories:
    _check_widths(records, source, reading.report)
    table = Table(
        source=source,
        names=(),
        columns=tuple(zip(*(record.fields for record in records), strict=True)),
        lines=[record.line for record in records],
        separator=" ",
    )
    names = [record.name for record in records]
    named = all(names) and len(set(names)) == len(names)
    # MARK would count every record, whatever its comment says.
    reading = replace(reading, no_animal=(*(reading.no_animal or ()), ""))
    tallied = len(table.columns) > 1 or bool(reading.covariates)
    return read_fields(table, names if named else (), reading, comments, tallied=tallied)


def _check_widths(records: list[Record], source: str, report: Report) -> None:
    widths = Counter(len(record.fields) for record in records)
    usual = max(widths, key=lambda width: (widths[width], -width))

    def describe(record: Record) -> str:
        found = len(record.fields)
        hint = (
            "is a ; missing, or the /* */ around a comment?" if found > usual else "is one missing?"
        )
        return (
            f"{source}, line {record.line}: {counted(found, 'field')} where other records have "
            f"{usual}; {hint}"
        )

    report.each((record for record in records if len(record.fields) != usual), describe)
    report.check()


def read_fields(
    table: Table,
    animals: Sequence[str],
    reading: Reading,
    comments: Sequence[str] = (),
    *,
    tallied: bool = True,
) -> Histories:
    """From unnamed columns in MARK's order. Frequencies follow the history if it is ``tallied``."""
    extra = len(table.columns) - 1
    if not tallied and len(reading.covariates or range(extra)) != extra:
        raise InputError(f"{table.where()}: --covariates needs a name for each of {extra} fields")
    count = _count_strata(table, reading, comments) if tallied else 0
    places = range(count + 1, extra + 1)
    sex = next((at for at in places if holds_sexes(table.columns[at])), None)
    covariates = reading.covariates or tuple(
        "sex" if at == sex else f"cov{at - count}" for at in places
    )
    if covariates and not reading.covariates:
        reading.report.note(
            f"{table.source}: the covariates after each history were named "
            f"{listing(covariates)}; --covariates names them."
        )
    roles = {"animal": extra + 1} if animals else {}
    if sex is not None and covariates[sex - count - 1] == "sex":
        roles["sex"] = sex
    by_column = not count and (places or not reading.strata)
    layout = Layout(
        roles=roles,
        occasions=OccasionColumns([0]),
        frequencies=range(1, count + 1),
        strata={} if by_column else frequency_factors(max(count, 1), table.source, reading),
        over_time=bool(reading.covariates),
        declared=places if tallied or reading.covariates else (),
    )
    names = ("the history", *(f"frequency {n + 1}" for n in range(count)), *covariates)
    if animals:
        table, names = replace(table, columns=(*table.columns, animals)), (*names, "animal")
    strata = reading.strata if by_column or ("sex" in roles and not reading.strata) else {}
    return read_wide(replace(table, names=names), layout, replace(reading, strata=strata))


def _count_strata(table: Table, reading: Reading, comments: Sequence[str]) -> int:
    extra, declared = len(table.columns) - 1, declared_count(reading.strata)
    if declared is None and reading.covariates is None:
        return _infer_count(table, reading.report, comments)
    named = len(reading.covariates or ())
    count = declared or max(1, extra - named)
    if count + named > extra or (reading.covariates is not None and count + named < extra):
        raise InputError(
            f"{table.where()}: each history is followed by {counted(extra, 'field')}, but "
            f"{count} for the frequencies (--strata) and {named} for --covariates make "
            f"{count + named}"
        )
    return count


def _infer_count(table: Table, report: Report, comments: Sequence[str]) -> int:
    """Frequencies are whole numbers, and every record has one that is not 0."""
    fields = table.columns[1:]
    whole = next(
        (n for n, cells in enumerate(fields) if not all(map(_WHOLE.fullmatch, set(cells)))),
        len(fields),
    )
    filled = np.array(
        [[bool(cell.strip("+-−0")) for cell in cells] for cells in fields[: max(1, whole)]]
    )
    possible = list(range(int(filled.argmax(axis=0).max()) + 1, len(filled) + 1))
    stated = {int(match[1]) for match in map(_STATED_COUNT.search, comments) if match}
    if len(possible) == 1:
        reason = "the only number that gives every record some animals"
    elif len(stated) == 1 and stated <= set(possible):
        possible, reason = list(stated), "as a comment in the file says"
    else:
        raise InputError(
            f"{table.where()}: of the {len(fields)} fields after each history, the first "
            f"{' or '.join(map(str, possible))} could be frequencies, one for each stratum, and "
            "the rest covariates. Name the strata (--strata sex=male,female), give their number "
            f"(--strata {possible[0]}), or name the covariates (--covariates weight,length)"
        )
    if len(fields) > 1:
        report.note(
            f"{table.source}: {counted(possible[0], 'column')} taken as frequencies, {reason}."
        )
    return possible[0]
