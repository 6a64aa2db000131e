"""Reading encounter histories from the files that a field worker has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cjs._data import KINDS, Histories
from cjs.io._formats import read_any
from cjs.io._occasion_covariates import read_occasion_covariates
from cjs.io._reading import (
    Names,
    OccasionsOption,
    Reading,
    StrataOption,
    as_factors,
    as_names,
    as_occasions,
)
from cjs.io._roles import LONG_ROLES, WIDE_ROLES
from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import listing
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
) -> Histories:
    """Read a table, a MARK ``.inp`` file, a headed U-CARE or E-SURGE file, or an m-array.

    Whatever was merged, inferred or left out is in the result's ``notes``.
    docs/history-files.md describes the formats.

    Args:
        kind: "live", "recovery" or "known-fate". Histories are live unless the file says otherwise.
        ldld: Whether known fates have two digits an occasion, as by default only ``.inp`` files do.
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
    """
    check_date_order(date_order)
    if kind is not None and kind not in KINDS:
        hint = (
            "for that model, use --type" if kind in ("cjs", "popan") else choose_from(kind, KINDS)
        )
        raise InputError(f"unknown --kind {kind!r}; {hint}")
    if ldld and kind in (None, "live"):
        raise InputError("--ldld needs --kind recovery or --kind known-fate")
    if ldld is False and kind == "recovery":
        raise InputError("recoveries always have two digits an occasion, so leave out --no-ldld")
    reading = Reading(
        finder=ColumnFinder(columns, WIDE_ROLES, LONG_ROLES),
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
    data, reading = read_any(path, sheet, reading)
    reading.finder.check_all_used(reading.report)
    reading.report.check()
    changes = _timing(data, str(path), reading)
    if occasion_covariates is not None:
        names = changes["occasions"]
        changes["occasion_covariates"] = read_occasion_covariates(
            occasion_covariates, names, reading
        )
    data = replace(
        data,
        **changes,
        from_m_array=data.from_m_array or reading.from_m_array,
        notes=tuple(reading.report.notes),
    )
    return data.as_known_fates() if reading.kind == "known-fate" else data


def _timing(data: Histories, source: str, reading: Reading) -> dict[str, Any]:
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
        _implied_intervals(data, names, reading) if implied else np.asarray(reading.intervals)
    )
    if intervals.shape != data.intervals.shape:
        which = "between" if data.kind == "live" else "one after each of"
        raise InputError(
            f"--intervals has {intervals.size} values, but {source} needs {len(data.intervals)}, "
            f"{which} its {count} occasions"
        )
    return {"occasions": names, "intervals": intervals}


def _implied_intervals(data: Histories, names: Names, reading: Reading) -> Floats:
    """Occasions called 2003, 2004 and 2007 are not evenly spaced."""
    if not all(map(str.isdecimal, names)) or any(map(is_date, names)):
        return data.intervals
    gaps = np.diff(np.array(names, dtype=np.float64))
    if (gaps == 1).all() or gaps.min() <= 0:
        return data.intervals
    if data.kind != "live":
        raise InputError(f"the occasions {listing(names)} are not consecutive, so give --intervals")
    reading.report.note(
        f"The occasions' numbers give the intervals {listing(f'{gap:g}' for gap in gaps)}; "
        "--intervals gives others."
    )
    return gaps
