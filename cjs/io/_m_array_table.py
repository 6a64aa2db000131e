"""M-arrays as input: whether they are live or recoveries, and which occasion each row is."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cjs._data import Histories, Kind
from cjs.io._cohorts import Cohort, from_cohorts
from cjs.io._covariates import sex_labels
from cjs.io._m_array_header import Header
from cjs.io._m_array_rows import Line, plain_label, read_lines
from cjs.io._reading import Names, Reading
from cjs.io._roles import split_number
from cjs.io._strata import UNNAMED, choose_strata
from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError
from scrgroup.core._types import Column
from scrgroup.io._report import UNUSED, Report, listing
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._splitting import Grid
from scrgroup.io.tables._table import Table


def read_m_array(grid: Grid, header: Header, reading: Reading) -> Histories:
    _account(grid.source, header, reading.report)
    lines = read_lines(grid, header, reading)
    source, labels = grid.source, [line.label for line in lines]
    if reading.kind == "known-fate" or reading.covariates:
        raise InputError(f"{source} is an m-array, which holds neither known fates nor covariates")
    columns = _as_labels([plain_label(header.cells[at]) for at in header.counts], labels)
    if _has_idle_first_column(columns, lines, reading):
        columns, lines = columns[1:], [line._replace(counts=line.counts[1:]) for line in lines]
    kind = reading.kind or _infer_kind(columns, labels, source, reading)
    names = _occasion_names(columns, lines, kind)
    strata = list(dict.fromkeys(line.stratum for line in lines))
    cohorts = [
        Cohort(line.where, strata.index(line.stratum), occasion, line.released, line.counts)
        for line, occasion in zip(
            lines, _occasions(lines, names, len(columns) + (kind == "live")), strict=True
        )
    ]
    numbers = {UNNAMED: tuple(map(str, range(len(strata))))}
    data = from_cohorts(cohorts, kind, numbers, occasions=names)
    stratum = data.covariates[UNNAMED].astype(np.int64)
    place = Table(
        source=source,
        names=(),
        columns=(),
        lines=[next(x.number for x in lines if x.stratum == strata[at]) for at in stratum],
        separator=grid.separator,
    )
    factors = _factors(header, strata, place, reading.report)
    covariates = {name: values[stratum] for name, values in factors.items()}
    chosen = choose_strata(covariates, list(covariates), place, reading)
    return replace(data, covariates=covariates, strata=chosen)


def _account(source: str, header: Header, report: Report) -> None:
    roles: dict[int | None, str] = {
        header.label: "occasion",
        header.releases: "releases",
        header.never: "never seen again",
        header.total: "total",
    }
    roles.update((at, "encounters") for at in header.counts)
    roles.update((at, "stratum") for at in header.factors.values())
    for at, name in enumerate(header.cells):
        use = ColumnUse(file=source, column=name or f"column_{at + 1}", role=roles.get(at, UNUSED))
        report.use(at, use)


def _as_labels(columns: list[str], labels: list[str]) -> list[str]:
    """Columns such as X1982 or m2 under the names that the rows use."""
    parts = [split_number(column) for column in columns]
    if all(parts) and all(map(str.isdecimal, labels)) and set(labels).isdisjoint(columns):
        return [str(part[1]) for part in parts if part]
    return columns


def _has_idle_first_column(columns: list[str], lines: list[Line], reading: Reading) -> bool:
    """Some live m-arrays have a column for the first occasion, and so an empty diagonal."""
    if reading.kind == "recovery" or len(columns) < 2 or any(x.label not in columns for x in lines):
        return False
    return not any(any(line.counts[: columns.index(line.label) + 1]) for line in lines)


def _infer_kind(columns: list[str], labels: list[str], source: str, reading: Reading) -> Kind:
    following = str(int(labels[0]) + 1) if labels[0].isdecimal() else None
    if labels[0] == columns[0]:
        reading.report.warn(
            f"{source} was read as an m-array of dead recoveries, because its columns start on the "
            "occasion of the first release. --kind recovery confirms that, and --kind live reads "
            "it as live recaptures."
        )
        return "recovery"
    if columns[0] in (following, *labels[1:2]):
        reading.report.note(
            f"{source} was read as an m-array of live recaptures, because its columns start after "
            "the first release (--kind recovery reads it as dead recoveries)."
        )
        return "live"
    raise InputError(
        f"{source} is an m-array, but its labels do not show of which kind; give --kind live or "
        "--kind recovery"
    )


def _occasion_names(columns: list[str], lines: list[Line], kind: Kind) -> Names:
    """Empty where the rows and the columns do not share their names."""
    labels = [line.label for line in lines]
    rows = tuple(dict.fromkeys(labels))
    names = (labels[0], *columns) if kind == "live" else tuple(columns)
    strays = [line for line in lines if line.label not in names]
    if (
        strays
        and 2 * len(strays) <= len(lines)
        and names[0] == labels[0]
        and len(set(rows) & set(names)) > 1
    ):
        raise InputError(
            f"{strays[0].where}: the occasion {strays[0].label!r} is none of {listing(names)}"
        )
    if strays or names[0] != labels[0]:
        names = rows if len(rows) == len(names) else ()
    return names if all(names) and len(set(names)) == len(names) else ()


def _occasions(lines: list[Line], names: Names, count: int) -> list[int]:
    occasions, taken = [], set()
    rows_so_far: Counter[Names] = Counter()
    for line in lines:
        occasion = names.index(line.label) if names else rows_so_far[line.stratum]
        key = line.stratum, line.label or occasion
        if key in taken or occasion >= count:
            raise InputError(
                f"{line.where}: more rows of releases than occasions; if the file holds several "
                "m-arrays, tell them apart with a first column named stratum"
            )
        taken.add(key)
        rows_so_far[line.stratum] += 1
        occasions.append(occasion)
    return occasions


def _factors(
    header: Header, strata: list[Names], place: Table, report: Report
) -> dict[str, Column]:
    factors = {}
    for name, cells in zip([*header.factors, UNNAMED], zip(*strata, strict=True), strict=False):
        if name_key(name) == "sex":
            factors["sex"] = sex_labels(replace(place, columns=(cells,)), 0, report)
        else:
            factors[name] = np.array([cell or None for cell in cells], dtype=object)
    return factors
