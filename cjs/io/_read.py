"""Reading encounter histories from the files that a field worker has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cjs._data import KINDS, Histories
from cjs.io._formats import read_any
from cjs.io._occasion_covariates import read_occasion_covariates
from cjs.io._other_designs import pool_secondary
from cjs.io._reading import (
    Names,
    OccasionsOption,
    Reading,
    StrataOption,
    as_factors,
    as_names,
    as_occasions,
)
from cjs.io._roles import LONG_ROLES, SPAN_ROLES, WIDE_ROLES
from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, listing
from scrgroup.io.tables._agreement import as_marks
from scrgroup.io.tables._columns import Choices, ColumnFinder
from scrgroup.io.tables._dates import check_date_order, is_date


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
    columns: Choices | None = None,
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
    check_date_order(date_order)
    if kind is not None and kind not in KINDS:
        hint = (
            "for that model, use --type" if kind in ("cjs", "popan") else choose_from(kind, KINDS)
        )
        raise InputError(f"unknown --kind {kind!r}; {hint}")
    if ldld and kind is None:
        raise InputError("--ldld needs --kind recovery, known-fate or live")
    if ldld is False and kind == "recovery":
        raise InputError("recoveries always have two digits an occasion, so leave out --no-ldld")
    finder = ColumnFinder(columns, WIDE_ROLES, LONG_ROLES, SPAN_ROLES)
    reading = Reading(
        finder=finder,
        report=Report(finder.is_set_aside),
        no_animal=as_marks(no_animal) or None,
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
    data, reading = read_any(path, sheet, reading)
    report = reading.report
    report.check()
    data = _timed(data, str(path), reading)
    if occasion_covariates is not None:
        by_occasion = read_occasion_covariates(occasion_covariates, data.occasions, reading)
        data = replace(data, occasion_covariates=by_occasion)
    reading.finder.check_all_used(report)
    report.check()
    if any(reading.no_animal or ()) and not data.animals:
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
    if not all(map(str.isdecimal, names)) or any(map(is_date, names)):
        return data.intervals
    gaps = np.diff(np.array(names, dtype=np.float64))
    if (gaps == 1).all() or gaps.min() <= 0:
        return data.intervals
    if data.kind != "live":
        raise InputError(f"the occasions {listing(names)} are not consecutive, so give --intervals")
    sure = reading.occasions or int(names[0]) > 1000
    (reading.report.note if sure else reading.report.warn)(
        f"The occasions' numbers give the intervals {listing(f'{gap:g}' for gap in gaps)}; "
        "--intervals gives others."
    )
    return gaps
