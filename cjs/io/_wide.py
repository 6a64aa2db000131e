"""Tables with a row for each history: plain, or headed as those of U-CARE and E-SURGE are."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cjs._basics import Bools, Column, Floats, Ints
from cjs._data import Histories
from cjs.io._calendar import date_intervals, iso_date
from cjs.io._covariates import join_over_time, occasion_places, read_row_covariates
from cjs.io._fates import Fates, fate_column, find_fates, warn_of_deaths_after_release
from cjs.io._history_codes import (
    SEEN,
    Codes,
    build,
    is_binary,
    occasion_count,
    packed_codes,
    read_frequencies,
    spread_codes,
    usable_rows,
)
from cjs.io._other_designs import split_ldld
from cjs.io._partners import ALWAYS, Claim, read_partners
from cjs.io._periods import dated_periods, in_time_order, is_period, named_gaps, nested_intervals
from cjs.io._reading import UNUSED, Factors, Names, Reading, as_occasions
from cjs.io._roles import (
    WIDE_ROLES,
    animal_names,
    find_roles,
    identified,
    numbered_runs,
    split_number,
)
from cjs.io._spare_columns import doubt_statuses, doubt_stray_occasions, doubt_tallies
from cjs.io._strata import choose_strata, frequency_factors, stratum_labels
from scrgroup import InputError
from scrgroup.engine import listing
from scrgroup.tables import AnimalRows, Cell, Labels, Report, Table, as_option

_USUAL_STEM = re.compile(
    "[xvyothsc]?|ch|occ|occasion|time|year|yr|visit|survey|session|period|day|week|month|cap|"
    "capture|seen|det"
)
# The share of rows, and their number, from which a match with the histories is no accident.
_MOSTLY, _ENOUGH_ROWS = 0.8, 5
_HEADING = re.compile(r"(H|S|RC|\$?COV) ?: ?(.*)", re.IGNORECASE)


class OccasionColumns(NamedTuple):
    columns: list[int]
    names: Names = ()
    intervals: Floats | None = None


def has_occasion_columns(table: Table, reading: Reading) -> bool:
    named = _chosen(table, reading) or len(_dated(table)) > 1
    return bool(named or _likely_runs(table) or _of_periods(table))


def _find_occasion_columns(table: Table, reading: Reading) -> OccasionColumns:
    """Those that ``--occasions`` names, or those named by date, or the one numbered run."""
    if columns := _chosen(table, reading):
        return OccasionColumns(columns, () if reading.paired else reading.occasion_names)
    if len(columns := _dated(table)) > 1:
        return _by_date(table, columns, reading)
    if columns := _of_periods(table):
        return _by_period(table, columns, reading)
    runs = [(list(run), list(run.values())) for run in _likely_runs(table)]
    spans = [_as_choice([table.names[column] for column in columns]) for _, columns in runs]
    if len(runs) > 1:
        names = [table.names[c] for c in sorted(c for _, columns in runs for c in columns)]
        robust = (
            f" --intervals {nested} for a robust design, or with the times between them"
            if (nested := nested_intervals(names))
            else ""
        )
        raise InputError(
            f"{table.where()}: each of {' and '.join(spans)} could be the occasions. If all of "
            f"them are, list them in order of time, as in --occasions {_as_choice(names)}{robust}. "
            f"If the others are covariates, choose with --occasions {spans[0]}"
        )
    numbers, columns = _in_order(*runs[0], table, reading)
    if not _USUAL_STEM.fullmatch(Cell(table.names[columns[0]]).key().rstrip("0123456789")):
        reading.report.note(f"{table.where()}: the columns {spans[0]} were taken as the occasions.")
    return OccasionColumns(columns, () if reading.paired else tuple(map(str, numbers)))


def _as_choice(names: Sequence[str]) -> str:
    """What to type after ``--occasions`` to get these columns, and only these."""
    text = f"{names[0]}:{names[-1]}"
    with suppress(InputError):
        if as_occasions(text) == tuple(names):
            return shlex.quote(text)
    return shlex.quote(",".join(names))


def _of_periods(table: Table) -> list[int]:
    """Columns of 0s and 1s named by month or season, unless numbered ones are as likely."""
    columns = [column for column, name in enumerate(table.names) if is_period(name)]
    names = [table.names[column] for column in columns]
    if not (dated_periods(names) or named_gaps(names)[1]):
        return []
    numbered = {column for run in _likely_runs(table) for column in run.values()}
    cells = set().union(*(table.columns[column] for column in columns))
    return columns if numbered <= set(columns) and (numbered or is_binary(list(cells))) else []


def _by_period(table: Table, columns: list[int], reading: Reading) -> OccasionColumns:
    names = [table.names[column] for column in columns]
    if dated_periods(names) and names != (names := in_time_order(names)):
        reading.report.warn(
            f"{table.where()}: the columns were put in order of time, which is not that of the "
            f"file; --occasions {_as_choice(names)} confirms that order."
        )
    columns = [table.names.index(name) for name in names]
    return OccasionColumns(columns, () if reading.paired else tuple(names))


def _in_order(
    numbers: list[int], columns: list[int], table: Table, reading: Reading
) -> tuple[list[int], list[int]]:
    """By their numbers, unless they are months or weeks that run over the new year."""
    if columns == sorted(columns):
        return numbers, columns
    as_filed = [numbers[columns.index(column)] for column in sorted(columns)]
    names = [table.names[column] for column in sorted(columns)]
    falls = [(a, b) for a, b in pairwise(as_filed) if b < a]
    wraps = falls in ([(12, 1)], [(52, 1)], [(53, 1)], [(99, 0)]) and as_filed[-1] < as_filed[0]
    if min(numbers) > 1000 or (names == sorted(names) and not wraps):
        reading.report.note(f"{table.where()}: the occasions were put in order of their numbers.")
        return numbers, columns
    order = names if wraps else [table.names[column] for column in columns]
    reading.report.warn(
        f"{table.where()}: the occasions' numbers do not rise from left to right, and their order "
        f"was taken to be {listing(order)}. Give the right order with --occasions NAME,NAME,..."
    )
    return (as_filed, sorted(columns)) if wraps else (numbers, columns)


def _chosen(table: Table, reading: Reading) -> list[int]:
    names = reading.occasion_names
    return [table.names.index(name) for name in names] if set(names) <= set(table.names) else []


def _dated(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.names) if Cell(name).is_date()]


def _by_date(table: Table, columns: list[int], reading: Reading) -> OccasionColumns:
    texts = [table.names[column] for column in columns]
    days = Labels(texts).settle_dates(lambda _: table.where(), reading.date_order, reading.report)
    if len(set(days.values())) < len(texts):
        reading.report.problem(f"{table.where()}: two columns have the same date")
    reading.report.check()
    columns = sorted(columns, key=lambda column: days[table.names[column]])
    if columns != sorted(columns):
        reading.report.warn(
            f"{table.where()}: the columns were put in the order of their dates, which is not "
            "that of the file. If a date is mistyped, mend it; if not, sort the columns."
        )
    ordered = sorted(days.values())
    if reading.paired:
        return OccasionColumns(columns)
    intervals = date_intervals(np.array(ordered), reading)
    return OccasionColumns(columns, tuple(map(iso_date, ordered)), intervals)


def _likely_runs(table: Table) -> list[dict[int, int]]:
    """Numbered columns with a usual stem and 0s and 1s; failing that, with either."""
    ranked: dict[tuple[bool, bool], list[dict[int, int]]] = {}
    for stem, run in numbered_runs(table.names).items():
        binary = is_binary(list(set().union(*(table.columns[c] for c in run.values()))))
        ranked.setdefault((bool(_USUAL_STEM.fullmatch(Cell(stem).key())), binary), []).append(run)
    ranked.pop((False, False), None)
    return ranked[max(ranked)] if ranked else []


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where things are in a table. ``strata`` name the ``frequencies``, if there are several.

    ``factors`` are columns of labels that are strata unless the user chooses others. The file
    itself says that the ``declared`` columns are covariates.
    """

    roles: dict[str, int]
    occasions: OccasionColumns
    frequencies: Sequence[int] = ()
    strata: Factors = field(default_factory=dict)
    factors: Names = ()
    over_time: bool = True
    declared: Sequence[int] = ()


def plain_layout(table: Table, reading: Reading) -> Layout:
    roles = find_roles(table, WIDE_ROLES, reading)
    if "animal" not in roles and not table.names[0] and len(set(table.columns[0])) == len(table):
        roles["animal"] = 0  # R's row names
    packed = "history" in roles
    occasions = (
        OccasionColumns([roles["history"]]) if packed else _find_occasion_columns(table, reading)
    )
    strata = reading.strata or {}
    levels = [Cell(level).key() for levels in strata.values() for level in levels]
    keys = [Cell(text).key() for text in table.names]
    if len(strata) == 1 and levels and set(levels) <= set(keys) and Cell(*strata).key() not in keys:
        frequencies = [keys.index(level) for level in levels]
        return Layout(roles=roles, occasions=occasions, frequencies=frequencies, strata=strata)
    return Layout(
        roles=roles,
        occasions=occasions,
        frequencies=[roles["frequency"]] if "frequency" in roles else [],
    )


def read_wide(whole: Table, layout: Layout, reading: Reading) -> Histories:
    roles, report, columns = layout.roles, reading.report, layout.occasions.columns
    _account_for_columns(whole, layout, report)
    report.check()
    whole = identified(whole, roles, reading)
    codes = (
        packed_codes(whole, columns[0], reading)
        if len(columns) == 1
        else spread_codes(whole, columns, reading)
    )
    count = occasion_count(codes, whole, reading)
    if "frequency" in roles and not _counts_animals(whole, roles, codes, reading):
        roles = {role: column for role, column in roles.items() if role != "frequency"}
        layout = replace(layout, roles=roles, frequencies=())
    frequencies = read_frequencies(whole, layout.frequencies, report)
    usable = usable_rows(codes, frequencies, whole, reading)
    rows, stratum = np.nonzero(frequencies * usable[:, None])
    table = whole if np.array_equal(rows, np.arange(len(whole))) else whole.take(rows.tolist())
    codes, counts = codes[rows], frequencies[rows, stratum]
    occasions = layout.occasions.names or tuple(map(str, range(1, count + 1)))
    if len(reading.occasion_names) == count:
        occasions = reading.occasion_names
    mates = _partner_columns(table, roles, occasions)
    used = [*columns, *layout.frequencies, *mates, *layout.declared]
    fates = find_fates(table, roles, used, reading)
    _account_for_columns(whole, layout, report)
    _doubt_spare_columns(table, layout, used, codes, fates, reading)
    covariates, strata = _read_covariates(table, layout, mates, occasions, reading)
    names = _read_animals(whole, roles, reading)
    animals = tuple(names[row] for row in rows.tolist()) if names else ()
    partners = {}
    if mates and reading.kind not in (None, "live"):
        table.account(report, UNUSED, *mates, detail="partners need live recaptures")
    elif mates:
        table.account(report, "partner", *mates)
        _check_pairable(table, animals, counts, reading)
        live_digits = split_ldld(codes)[0] if reading.paired else codes
        claims, seen = _claims(whole, names, mates), live_digits == SEEN
        partners = read_partners(claims, animals, dict.fromkeys(names), seen, whole, reading)
    return build(
        codes,
        table,
        reading,
        digits_in_file=True,
        counts=np.abs(counts),
        lost=(counts < 0) | _lost(table, roles, fates, codes, reading),
        animals=animals,
        groups=_read_groups(table, roles, animals, report),
        covariates=stratum_labels(layout.strata, stratum) | covariates,
        strata=strata,
        occasions=occasions,
        intervals=layout.occasions.intervals,
        **partners,
    )


def _account_for_columns(table: Table, layout: Layout, report: Report) -> None:
    table.account_roles(report, layout.roles)
    columns = layout.occasions.columns
    table.account(report, "history" if len(columns) == 1 else "occasion", *columns)
    labels = stratum_labels(layout.strata, np.arange(len(layout.frequencies)))
    for at, column in enumerate(layout.frequencies):
        detail = ", ".join(f"{name} {levels[at]}" for name, levels in labels.items())
        table.account(report, "frequency", column, detail=detail)


def _counts_animals(table: Table, roles: dict[str, int], codes: Codes, reading: Reading) -> bool:
    """Whether a column named like a frequency is one, and not each animal's number of captures."""
    report, column = reading.report, roles["frequency"]
    name, cells = table.label(column), table.columns[column]
    if reading.finder.is_chosen("frequency") or set(cells) <= {"1", "-1", "0"}:
        return True
    numbers = table.read_matrix([column], Report(), required=False)[:, 0]
    captures = (codes == SEEN).sum(axis=1)
    named = "animal" in roles and bool(table.names[roles["animal"]])
    vague, option = not Cell(name).key().startswith("freq"), f"--column frequency={as_option(name)}"
    repeated = len(set(map(bytes, codes))) < len(codes)
    matches = max((numbers == captures - first).mean() for first in (0, 1))
    if matches > _MOSTLY and (len(table) >= _ENOUGH_ROWS or (named and vague)):
        (report.note if named and vague and matches == 1 else report.warn)(
            f"{table.source}: {name!r} matches the number of captures in each history, so each "
            f"row is one animal; {option} takes it as a number of animals."
        )
        return False
    if vague and named and (repeated or np.nanmax(numbers, initial=0) <= codes.shape[1]):
        report.warn(
            f"{table.source}: each row names an animal, so it counts once, and {name!r} is a "
            f"covariate (--column frequency= confirms that). If a row stands for that many "
            f"animals, give {option}."
        )
        return False
    if vague:
        (report.warn if named or repeated else report.note)(
            f"{table.source}: each row stands for {name!r} animals; {option} confirms that, and "
            "--column frequency= counts each row once."
        )
    return True


def _doubt_spare_columns(
    table: Table, layout: Layout, used: list[int], codes: Codes, fates: Fates, reading: Reading
) -> None:
    spare = doubt_statuses(table, layout.roles, used, fates, reading)
    doubt_stray_occasions(table, layout.occasions.columns, spare, reading)
    tallied = layout.frequencies or reading.finder.is_chosen("frequency")
    if not tallied and not ("animal" in layout.roles and table.names[layout.roles["animal"]]):
        doubt_tallies(table, list(map(bytes, codes)), spare, reading)


def _read_covariates(
    table: Table, layout: Layout, mates: Iterable[int], occasions: Names, reading: Reading
) -> tuple[dict[str, Column], Names]:
    """The table's own covariates, and the names of the strata."""
    used = {*layout.occasions.columns, *layout.frequencies, *mates}
    covariates = read_row_covariates(table, layout.roles, used, layout.factors, reading)
    if layout.over_time:
        covariates = join_over_time(covariates, occasions, table.source, reading.report)
    if shared := covariates.keys() & layout.strata.keys():
        raise InputError(f"{table.source}: {shared.pop()!r} names both strata and a covariate")
    usual = list(dict.fromkeys(["sex", *layout.factors]))
    return covariates, tuple(layout.strata) or choose_strata(covariates, usual, table, reading)


def _read_animals(table: Table, roles: dict[str, int], reading: Reading) -> Sequence[str]:
    if "animal" not in roles:
        return ()
    names, report = animal_names(table, roles["animal"], reading), reading.report
    report.each(
        (rows for name, rows in Labels(names).rows_by_name().items() if name and len(rows) > 1),
        lambda rows: (
            f"{table.where(*rows)}: {names[rows[0]]!r} has more than one history; merge them, or "
            "give --column animal= if they are different animals"
        ),
    )
    report.check()
    return names


def _read_groups(
    table: Table, roles: dict[str, int], animals: Names, report: Report
) -> tuple[str | None, ...]:
    if "group" not in roles:
        return ()
    names = animals or [f"{table.unit} {line}" for line in table.lines]
    return tuple(
        AnimalRows(table, names, np.arange(len(table))).read_groups(roles["group"], report)
    )


def _lost(
    table: Table, roles: dict[str, int], fates: Fates, codes: Codes, reading: Reading
) -> Bools:
    if reading.paired:
        _, dead_digits = split_ldld(codes)
        died, name = (dead_digits == SEEN).any(axis=1), fate_column(table, roles)
        reading.report.each_true(
            (died & fates.alive) | (~died & fates.dead),
            lambda row: (
                f"{table.where(row)}: {name!r} and the history disagree on whether the animal "
                f"died; mend the row, or give --column unused={as_option(name)}"
            ),
        )
        return fates.removed & reading.live_digits
    if reading.kind in (None, "live"):
        warn_of_deaths_after_release(table, fates, fate_column(table, roles), reading.report)
    if reading.kind == "known-fate":
        reading.report.each_true(
            fates.dead & (codes[:, -1] == SEEN),
            lambda row: (
                f"{table.where(row)}: the animal is dead, but has a 1 on the last occasion; with "
                "known fates, a 1 means alive"
            ),
        )
    return fates.lost(reading.kind)


def _partner_columns(table: Table, roles: dict[str, int], occasions: Names) -> dict[int, int]:
    """The occasion that each column of partners speaks of."""
    if "partner" in roles:
        return {roles["partner"]: ALWAYS}
    for stem, run in numbered_runs(table.names).items():
        if Cell(stem).key() in WIDE_ROLES["partner"][0].split() and (
            places := occasion_places(run, occasions)
        ):
            return dict(zip(run.values(), places, strict=True))
    return {}


def _claims(table: Table, names: Sequence[str], mates: dict[int, int]) -> Iterator[Claim]:
    for column, occasion in mates.items():
        for row, partner in enumerate(table.columns[column]):
            yield Claim(row, names[row], partner, occasion)


def _check_pairable(table: Table, animals: Names, counts: Ints, reading: Reading) -> None:
    if not animals:
        raise InputError(
            reading.finder.missing("animal", table.names, table.where())
            + ", as partners need names"
        )
    if len(rows := np.flatnonzero(np.abs(counts) > 1)):
        raise InputError(f"{table.where(*rows)}: with partners, each row must be one animal")


def is_heading(cell: str) -> bool:
    return bool(_HEADING.fullmatch(cell))


def is_headed(table: Table) -> bool:
    return any(_split(name)[0] == "H" for name in table.names)


def _split(name: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(name)
    return (match[1].upper(), match[2]) if match else ("", name)


def headed_layout(table: Table, reading: Reading) -> tuple[Table, Layout]:
    """The table with plain names for its covariates, and where everything is."""
    kinds, labels = zip(*map(_split, table.names), strict=True)
    histories, sizes, censoring, factors = (
        [column for column, found in enumerate(kinds) if found == kind]
        for kind in ("H", "S", "RC", "$COV")
    )
    names = [
        label if "COV" in kind else name
        for name, kind, label in zip(table.names, kinds, labels, strict=True)
    ]
    table = replace(table, names=tuple(names))
    # These programs' groups are strata, not social groups.
    usual = {**WIDE_ROLES, "history": (), "frequency": (), "group": ()}
    roles = find_roles(table, usual, reading) | ({"lost": censoring[0]} if censoring else {})
    layout = Layout(
        roles=roles,
        occasions=OccasionColumns(
            histories, () if reading.paired else _occasion_names([labels[c] for c in histories])
        ),
        frequencies=sizes,
        declared=[column for column, kind in enumerate(kinds) if "COV" in kind],
        strata=frequency_factors(len(sizes), table.source, reading) if len(sizes) > 1 else {},
        factors=tuple(table.label(column) for column in factors if column not in roles.values()),
    )
    return table, layout


def _occasion_names(labels: list[str]) -> tuple[str, ...]:
    names = tuple(str((split_number(label) or ("", label))[1]) for label in labels)
    return names if all(names) and 1 < len(names) == len(set(names)) else ()
