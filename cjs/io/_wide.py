"""Tables with a row for each animal, or for each set of animals with one history."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cjs._data import Histories
from cjs.io._build import build, occasion_count, read_frequencies, usable_rows
from cjs.io._codes import SEEN, Codes, packed_codes, spread_codes
from cjs.io._covariates import join_over_time, occasion_places, read_row_covariates
from cjs.io._fates import Fates, fate_column, find_fates, warn_of_deaths_after_release
from cjs.io._occasion_columns import OccasionColumns, find_occasion_columns
from cjs.io._partners import ALWAYS, Claim, read_partners
from cjs.io._reading import Factors, Names, Reading
from cjs.io._roles import WIDE_ROLES, animal_names, as_option, find_roles, identified, numbered_runs
from cjs.io._spare_columns import doubt_statuses, doubt_stray_occasions, doubt_tallies
from cjs.io._strata import choose_strata, stratum_labels
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Ints
from scrgroup.io._report import UNUSED, Report
from scrgroup.io.tables._agreement import AnimalRows, read_groups
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._names import rows_by_name
from scrgroup.io.tables._numbers import read_matrix
from scrgroup.io.tables._table import Table

# The share of rows, and their number, from which a match with the histories is no accident.
_MOSTLY, _ENOUGH_ROWS = 0.8, 5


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
        OccasionColumns([roles["history"]]) if packed else find_occasion_columns(table, reading)
    )
    strata = reading.strata or {}
    levels = [name_key(level) for levels in strata.values() for level in levels]
    keys = list(map(name_key, table.names))
    if len(strata) == 1 and levels and set(levels) <= set(keys) and name_key(*strata) not in keys:
        frequencies = [keys.index(level) for level in levels]
        return Layout(roles=roles, occasions=occasions, frequencies=frequencies, strata=strata)
    return Layout(
        roles=roles,
        occasions=occasions,
        frequencies=[roles["frequency"]] if "frequency" in roles else [],
    )


def read_wide(whole: Table, layout: Layout, reading: Reading) -> Histories:
    roles, report, columns = layout.roles, reading.report, layout.occasions.columns
    _account(whole, layout, report)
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
    _account(whole, layout, report)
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
        claims, seen = _claims(whole, names, mates), codes[:, :: 1 + reading.paired] == SEEN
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


def _account(table: Table, layout: Layout, report: Report) -> None:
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
    numbers = read_matrix(table, [column], Report(), required=False)[:, 0]
    captures = (codes == SEEN).sum(axis=1)
    named = "animal" in roles and bool(table.names[roles["animal"]])
    vague, option = not name_key(name).startswith("freq"), f"--column frequency={as_option(name)}"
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
        (rows for name, rows in rows_by_name(names).items() if name and len(rows) > 1),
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
        read_groups(AnimalRows(table, names, np.arange(len(table))), roles["group"], report)
    )


def _lost(
    table: Table, roles: dict[str, int], fates: Fates, codes: Codes, reading: Reading
) -> Bools:
    if reading.paired:
        died, name = (codes[:, 1::2] == SEEN).any(axis=1), fate_column(table, roles)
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
        if name_key(stem) in WIDE_ROLES["partner"][0].split() and (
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
