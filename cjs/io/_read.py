"""Reading encounter histories, in whichever format the contents of a file show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from cjs._basics import FilePath, Floats
from cjs._data import KINDS, Histories
from cjs.io._entry_exit import find_span_columns, read_spans
from cjs.io._long import read_long
from cjs.io._m_arrays import find_header, read_m_array
from cjs.io._mark_files import (
    is_inp,
    is_summary,
    read_headerless,
    read_inp_histories,
    read_summary,
    split_records,
    without_block_comments,
)
from cjs.io._occasion_covariates import read_occasion_covariates
from cjs.io._other_designs import doubt_robust_design, pool_secondary, refuse_nests
from cjs.io._periods import are_plainly_years, named_gaps, nested_intervals
from cjs.io._reading import (
    Names,
    OccasionsOption,
    Reading,
    StrataOption,
    as_factors,
    as_names,
    as_occasions,
    with_directives,
)
from cjs.io._roles import LONG_ROLES, SPAN_ROLES, WIDE_ROLES, numbered_runs, role_names
from cjs.io._time_columns import date_columns
from cjs.io._wide import (
    has_occasion_columns,
    headed_layout,
    is_headed,
    is_heading,
    plain_layout,
    read_wide,
)
from scrgroup import InputError
from scrgroup.engine import choose_from, listing, quoted
from scrgroup.tables import Cell, Grid, Report, Table

_ROWS_SEARCHED = 40


def read_histories(
    path: FilePath,
    *,
    kind: str | None = None,
    ldld: bool | None = None,
    strata: StrataOption | None = None,
    covariates: str | Sequence[str] | None = None,
    intervals: Sequence[float] | None = None,
    occasions: OccasionsOption | None = None,
    occasion_length: str | int | None = None,
    occasion_covariates: FilePath | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    pad: bool = False,
    any_state: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    no_animal: str | Sequence[str] = (),
) -> Histories:
    """Read a table, a MARK ``.inp`` file, a headed U-CARE or E-SURGE file, or an m-array.

    What was merged, inferred or left out is in the result's ``notes``, each guess that would
    change the estimate in its ``warnings``, and the role of each column in its ``columns``.
    docs/history-files.md describes the formats.

    Args:
        kind: "live", "recovery" or "known-fate". Histories are live unless the file says otherwise.
        ldld: Whether known fates have two digits an occasion, as by default only ``.inp`` files do.
            With ``kind="live"``, it takes the live recaptures from joint live and dead data.
        strata: Columns of a table, as "sex,site"; or the names of an ``.inp`` file's frequencies,
            as "sex=male,female" or ``{"sex": ["male", "female"]}``.
        covariates: The names of an ``.inp`` file's last columns, or those to keep from a table.
        intervals: The time from each occasion to the next.
        occasions: Their number or their names.
        occasion_length: For dated rows: "year", "year:7" (from July), "month", or so many days.
        occasion_covariates: A table with a row for each occasion or interval.
        columns: Maps a role, such as "animal", to a column's name.
        pad: Restore leading zeros that a spreadsheet dropped.
        any_state: Take any letter or digit but 0 as seen.
        no_animal: Entries that stand for no animal, such as "9999". An empty one says that all
            others are real names, even "NA" and "unknown".
    """
    if kind is not None and kind not in KINDS:
        hint = (
            "for that model, use --type" if kind in ("cjs", "popan") else choose_from(kind, KINDS)
        )
        raise InputError(f"unknown --kind {kind!r}; {hint}")
    if ldld and kind is None:
        raise InputError("--ldld needs --kind recovery, known-fate or live")
    if ldld is False and kind == "recovery":
        raise InputError("recoveries always have two digits an occasion, so leave out --no-ldld")
    reading = Reading.start(
        *(WIDE_ROLES, LONG_ROLES, SPAN_ROLES),
        columns=columns,
        no_animal=no_animal,
        live_digits=bool(ldld) and kind == "live",
        kind=kind,
        ldld=ldld,
        strata=None if strata is None else as_factors(strata),
        covariates=None if covariates is None else as_names(covariates, "--covariates"),
        intervals=intervals,
        occasions=None if occasions is None else as_occasions(occasions),
        occasion_length=None if occasion_length is None else str(occasion_length),
        pad=pad,
        any_state=any_state,
        date_order=date_order,
        encoding=encoding,
    )
    with reading.report.delivered():
        return _read(path, sheet, occasion_covariates, reading)


def _read(
    path: FilePath, sheet: str | None, occasion_covariates: FilePath | None, reading: Reading
) -> Histories:
    data, reading = _read_any(path, sheet, reading)
    report = reading.report
    report.check()
    data = _timed(data, str(path), reading)
    if occasion_covariates is not None:
        by_occasion = read_occasion_covariates(occasion_covariates, data.occasions, reading)
        data = replace(data, occasion_covariates=by_occasion)
    reading.finder.check_all_used(report)
    report.check()
    if any(reading.no_animal) and not data.animals:
        report.warn(f"{path} names no animals, so --no-animal left nothing out.")
    from_m_array = data.from_m_array or reading.from_m_array
    data = replace(data, from_m_array=from_m_array, **report.findings())
    return data.as_known_fates() if reading.kind == "known-fate" else data


def _timed(data: Histories, source: str, reading: Reading) -> Histories:
    count = len(data.occasions)
    if reading.occasion_count not in (None, count):
        short = (reading.occasion_count or 0) > count and not data.from_m_array
        advice = "; if every history has lost leading zeros, add --pad" if short else ""
        raise InputError(
            f"--occasions gives {reading.occasion_count}, but {source} has {count}{advice}"
        )
    names = reading.occasion_names or data.occasions
    implied = reading.intervals is None
    intervals = (
        _implied_intervals(data, names, reading)
        if implied
        else np.asarray(reading.intervals, dtype=np.float64)
    )
    if intervals.shape != data.intervals.shape:
        which = "between" if data.kind == "live" else "one after each of"
        raise InputError(
            f"--intervals has {intervals.size} values, but {source} needs {len(data.intervals)}, "
            f"{which} its {count} occasions"
        )
    data = replace(data, occasions=names)
    if (intervals == 0).any():
        return pool_secondary(data, intervals, source, reading.report)
    return replace(data, intervals=intervals)


def _implied_intervals(data: Histories, names: Names, reading: Reading) -> Floats:
    """Occasions called 2003, 2004 and 2007 are not evenly spaced."""
    report = reading.report
    if (data.intervals != 1).any() or any(Cell(text).is_date() for text in names):
        return data.intervals
    gaps, unit = named_gaps(names, listed=bool(reading.occasions))
    if gaps is None and (nested := nested_intervals(names)):
        report.warn(
            f"The occasions {listing(names)} were taken as evenly spaced. If they are visits "
            f"within the periods of a robust design, give --intervals {nested}; if not, give the "
            "times between them with --intervals."
        )
    if gaps is None or (gaps == 1).all():
        return data.intervals
    if unit == "month" and gaps.min() == gaps.max():
        report.note(f"The occasions are {gaps[0]:g} months apart, and survival is over that time.")
        return data.intervals
    if data.kind != "live":
        raise InputError(f"the occasions {listing(names)} are not consecutive, so give --intervals")
    start = f"As {unit}s, the occasions' names" if unit else "The occasions' numbers"
    (report.note if are_plainly_years(names) else report.warn)(
        f"{start} give the intervals {listing(f'{gap:g}' for gap in gaps)}; --intervals gives "
        "others."
    )
    return gaps


def _read_any(path: FilePath, sheet: str | None, reading: Reading) -> tuple[Histories, Reading]:
    """The data, and the options as the file's own comments complete them."""
    file = Path(path)
    source, report = str(file), reading.report
    grid = None
    if not sheet and (text := reading.text(path)) is not None:
        if is_inp(text, file.suffix.lower()):
            return _read_inp(text, source, reading)
        if "/*" in text and (bare := without_block_comments(text)) != text:
            report.note(f"{source}: text between /* and */ is a comment.")
            grid = Grid.from_text(bare, source, report)
    if not (grid and grid.rows):
        grid = reading.grid(path, lambda grid: _fits(grid, reading), sheet)
    comments = [text for _, text in grid.comments]
    reading = with_directives(reading, comments, grid.source)
    doubt_robust_design(comments, grid.source, reading)
    refuse_nests([row.cells for row in grid.rows], grid.source)
    if (header := find_header(grid, reading)) is not None:
        return read_m_array(grid, header, _undated(reading, grid.source)), reading
    if reading.ldld is None:
        reading = replace(reading, ldld=file.suffix.lower() == ".inp")
    table = _find_table(grid, reading, report)
    del grid  # it is as large as the table
    return _read_table(table, reading), reading


def _read_inp(text: str, source: str, reading: Reading) -> tuple[Histories, Reading]:
    records, comments = split_records(text, source, reading.report)
    reading = with_directives(_undated(reading, source), comments, source)
    reading = replace(reading, ldld=reading.ldld is not False)
    doubt_robust_design(comments, source, reading)
    if is_summary(records):
        return read_summary(records, source, reading), reading
    refuse_nests([record.fields for record in records], source)
    return read_inp_histories(records, comments, source, reading), reading


def _read_table(table: Table, reading: Reading) -> Histories:
    if not len(table):
        raise InputError(f"{table.source} has a header but no histories")
    shape = _shape(table, reading)
    if shape == "long":
        return read_long(table, replace(reading, ldld=False, live_digits=False))
    if shape == "spans":
        spans = find_span_columns(table, reading)
        if reading.kind is None:
            reading.report.note(f"{table.source} has entries and exits, so it holds known fates.")
        return read_spans(table, spans, reading)
    if shape is None:
        raise InputError(_no_shape(table, reading))
    reading = _undated(reading, table.source)
    if shape == "headerless":
        return read_headerless(table, reading)
    if shape == "headed":
        return read_wide(*headed_layout(table, reading), reading)
    return read_wide(table, plain_layout(table, reading), reading)


def _undated(reading: Reading, source: str) -> Reading:
    if reading.occasion_length is not None:
        raise InputError(
            f"--occasion-length needs a row for each dated encounter, which {source} lacks"
        )
    return reading


def _shape(table: Table, reading: Reading) -> str | None:
    if not table.names:
        return "headerless"
    if is_headed(table):
        return "headed"
    names = role_names(table, reading)
    roles = reading.finder.has(names, {**WIDE_ROLES, **LONG_ROLES})
    if "history" in roles:
        return "wide"
    spread = has_occasion_columns(table, reading)
    if not spread and reading.kind != "live" and find_span_columns(table, reading):
        return "spans"
    if not (spread or roles & {"occasion", "date"}) and date_columns(table, range(len(names))):
        roles.add("date")
    if "animal" not in roles or not roles & {"occasion", "date"}:
        return "wide" if spread else None
    # A table of either shape may have a year and numbered columns; only long rows repeat a name.
    animal = reading.finder.find(names, {"animal": WIDE_ROLES["animal"]}, "", Report())["animal"]
    return "wide" if spread and len(set(table.columns[animal])) == len(table) else "long"


def _no_shape(table: Table, reading: Reading) -> str:
    table.account_roles(reading.report, {})
    reading.finder.find(table.names, {}, "", reading.report)
    reading.finder.check_all_used(reading.report)
    reading.report.check()
    return (
        f"{table.where()}: no histories were found among {quoted(table.names)}. Name a column of "
        "them (--column history=NAME), the columns that hold one occasion each (--occasions "
        "NAME,NAME,...), the columns of long rows (--column animal=NAME --column occasion=NAME), "
        "or those of entry and exit (--column entry=NAME --column exit=NAME)"
    )


def _fits(grid: Grid, reading: Reading) -> bool:
    try:
        table = (
            None if find_header(grid, reading) is not None else _find_table(grid, reading, Report())
        )
    except InputError:
        return False
    if table is None or table.names:
        return table is None or _shape(table, reading) is not None
    return all(re.fullmatch(r"[01.]+", cell) for cell in table.columns[0])


def _find_table(grid: Grid, reading: Reading, report: Report) -> Table:
    def is_name(cell: str) -> bool:
        return reading.finder.is_name(cell) or is_heading(cell)

    start, headed = grid.find_start(is_name)
    if len(set(filter(is_name, grid.rows[start].cells))) < 2:
        # A header may be all years or dates, or have a single name that is known.
        width = grid.usual_width
        for index, row in enumerate(grid.rows[:_ROWS_SEARCHED]):
            below = [cell for later in grid.rows[index + 1 : index + 3] for cell in later.cells]
            named = any(map(is_name, row.cells)) or _names_occasions(row.cells, below)
            if (
                named
                and len(row.cells) in (width, width - 1)
                and 2 * sum(map(bool, row.cells)) >= min(width, 4)
            ):
                return Table.from_grid(grid, index, True, report)
            if index > start:
                break
        headed = headed and not any(re.fullmatch(r"[01.]{2,}", c) for c in grid.rows[start].cells)
    return Table.from_grid(grid, start, headed, report)


def _names_occasions(cells: list[str], below: list[str]) -> bool:
    if (dates := sum(Cell(text).is_date() for text in cells)) > 1:
        return sum(Cell(text).is_date() for text in below) < dates
    numbers = [
        int(cells[at])
        for at in sorted(numbered_runs(cells).get("", {}).values())
        if cells[at].isdecimal()
    ]
    if len(numbers) < 2 or any(cell[:1] == "0" and cell.isdecimal() for cell in cells):
        return False
    years = all(1800 < a < b < 2200 for a, b in pairwise(numbers))
    return years or (len(numbers) > 2 and numbers == list(range(1, len(numbers) + 1)))
