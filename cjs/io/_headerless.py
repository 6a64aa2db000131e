"""Tables without a header: MARK's order of fields, with the history packed or spread."""

import re
from dataclasses import replace

from cjs._data import Histories
from cjs.io._codes import is_binary
from cjs.io._inp import read_fields
from cjs.io._reading import Reading
from scrgroup.core._errors import InputError
from scrgroup.io.tables._header import is_value
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._table import Table


def read_headerless(table: Table, reading: Reading) -> Histories:
    first, *others = table.columns
    named = bool(others) and len(set(first)) == len(table) and not all(map(_is_history, first))
    columns = tuple(others) if named else table.columns
    if named:
        reading.report.note(
            f"{table.source} has no header; its first column was taken as the animal."
        )
    if len(columns) > 1 and all(len(cell) == 1 or is_missing(cell) for cell in set(columns[0])):
        count = _count_occasions(replace(table, columns=columns), reading)
        digits = (
            [cell if len(cell) == 1 else "." if is_missing(cell) else "?" for cell in c]
            for c in columns[:count]
        )
        columns = (list(map("".join, zip(*digits, strict=True))), *columns[count:])
    elif not (reading.any_state or 2 * sum(map(_is_history, columns[0])) > len(table)):
        raise InputError(
            f"{table.where()}: there is no header, and no histories such as 0110 come first; add "
            "a row that names the columns, such as animal,ch or animal,occasion"
        )
    counts = columns[1] if len(columns) > 1 else ()
    tallied = 2 * sum(map(is_value, counts)) > len(counts)
    if named and tallied and set(counts) - {"0", "1", "-1"} and not reading.strata:
        reading.report.warn(
            f"{table.source} has no header, and the number after each history was taken as a "
            "frequency, though each row has a name. If it is a covariate, add a header; --strata "
            "1 confirms a frequency."
        )
    return read_fields(
        replace(table, columns=columns), first if named else (), reading, tallied=tallied
    )


def _is_history(cell: str) -> bool:
    return bool(re.fullmatch(r"[01.]+", cell))


def _count_occasions(table: Table, reading: Reading) -> int:
    columns = table.columns
    while len(columns) > 2 and not any(re.search(r"\d", cell) for cell in set(columns[-1])):
        columns = columns[:-1]  # labels, such as a sex
    if reading.occasion_count:
        return reading.occasion_count * (1 + reading.paired)
    # Frequencies can be 0s and 1s too, but then each row has a single 1 among them.
    rows = set(zip(*columns, strict=True))
    like_counts = any(
        all(row[-n:].count("1") == 1 for row in rows) for n in range(1, len(columns) - 1)
    )
    if like_counts or not all(map(is_binary, columns)):
        raise InputError(
            f"{table.where()}: there is no header, and the last columns may not be occasions; add "
            "a header, or say with --occasions N how many columns hold the history"
        )
    reading.report.warn(
        f"{table.source} has no header, and {len(columns)} columns were taken as occasions; "
        "--occasions N says how many are."
    )
    return len(columns)
