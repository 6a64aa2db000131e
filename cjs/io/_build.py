"""From codes and frequencies to Histories, with each fault traced to its line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cjs._data import Histories
from cjs.io._codes import SEEN, UNSURVEYED, Codes
from cjs.io._other_designs import doubt_if_like_ldld, ldld_faults
from cjs.io._reading import Reading
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.tables._numbers import read_matrix
from scrgroup.io.tables._table import Table

MOST_ANIMALS = 10**9


def read_frequencies(table: Table, columns: Sequence[int], report: Report) -> Ints:
    """Rows by strata. Without a column, each row is one animal."""
    if not columns:
        return np.ones((len(table), 1), dtype=np.int64)
    numbers = read_matrix(table, list(columns), report, required=True)
    faulty = (numbers % 1 > 0) | (np.abs(numbers) > MOST_ANIMALS)
    report.each(
        np.argwhere(faulty).tolist(),
        lambda at: (
            f"{table.where(at[0])}: {table.label(columns[at[1]])} is "
            f"{table.columns[columns[at[1]]][at[0]]}, where a whole number of animals is expected"
        ),
    )
    report.check()
    return numbers.astype(np.int64)


def usable_rows(codes: Codes, frequencies: Ints, table: Table, reading: Reading) -> Bools:
    """The rows that stand for at least one animal with at least one encounter."""
    animals = np.abs(frequencies).sum(axis=1)
    encountered = (codes == SEEN).any(axis=1)
    if not (usable := encountered & (animals > 0)).any():
        raise InputError(f"{table.source} has no animal that was ever encountered")
    if len(rows := np.flatnonzero(animals == 0)):
        reading.report.note(f"{table.where(*rows)}: left out for a frequency of 0.")
    if len(rows := np.flatnonzero(~encountered & (animals > 0))):
        left = counted(int(animals[rows].sum()), "animal")
        reading.report.warn(f"{table.where(*rows)}: {left} left out for an all-zero history.")
    return usable


def occasion_count(codes: Codes, table: Table, reading: Reading) -> int:
    digits = codes.shape[1]
    if reading.paired and digits % 2:
        other = "; --no-ldld reads one digit an occasion" if reading.kind == "known-fate" else ""
        raise InputError(
            f"{table.source}: LDLD histories have two digits for each occasion, but these have "
            f"{digits} in all{other}"
        )
    if digits < 2:
        raise InputError(f"{table.source} has only one occasion; at least two are needed")
    return digits // (1 + reading.paired)


def build(
    codes: Codes, table: Table, reading: Reading, *, digits_in_file: bool = False, **fields: Any
) -> Histories:
    """``table`` has a row for each row of ``codes``, and ``fields`` go to Histories."""
    report = reading.report
    if not reading.paired:
        report.check()
        data = Histories(seen=codes == SEEN, surveyed=codes != UNSURVEYED, **fields)
        if reading.kind != "live" and digits_in_file:
            doubt_if_like_ldld(data, table.source, report)
        return data
    seen, dead = codes[:, ::2] == SEEN, codes[:, 1::2] == SEEN
    surveyed = codes[:, 1::2] != UNSURVEYED
    faults = ldld_faults(seen, dead, str(reading.kind))
    faults["has a 1 and then a dot for one occasion"] = (seen & ~surveyed).any(axis=1)
    if not reading.live_digits:
        faults["is marked as not released, which only live recaptures allow"] = fields["lost"]
    for fault, faulty in faults.items():
        if len(rows := np.flatnonzero(faulty)):
            report.problem(f"{table.where(*rows)}: read as {reading.kind} data, the animal {fault}")
    if report.problems and reading.kind == "known-fate":
        report.problem("if the histories have one digit for each occasion, not LDLD, add --no-ldld")
    report.check()
    if reading.live_digits:
        report.note(f"{table.source}: the recoveries of dead animals were left out.")
        return Histories(seen=seen, surveyed=codes[:, ::2] != UNSURVEYED, **fields)
    return Histories(seen=seen, dead=dead, surveyed=surveyed, kind=reading.kind or "live", **fields)
