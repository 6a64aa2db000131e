"""Tables with a row for each animal, or for each set of animals with one history."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cjs._data import Histories
from cjs.io._build import build, occasion_count, read_frequencies, usable_rows
from cjs.io._codes import SEEN, Codes, packed_codes, spread_codes
from cjs.io._covariates import join_over_time, occasion_places, read_row_covariates
from cjs.io._fates import read_fates
from cjs.io._occasion_columns import OccasionColumns, find_occasion_columns
from cjs.io._partners import ALWAYS, Claim, read_partners
from cjs.io._reading import Factors, Names, Reading
from cjs.io._roles import WIDE_ROLES, find_roles, numbered_runs
from cjs.io._strata import choose_strata, stratum_labels
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Ints
from scrgroup.io._report import Report
from scrgroup.io.tables._agreement import AnimalRows, read_groups
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._names import read_names, rows_by_name, warn_of_look_alikes
from scrgroup.io.tables._table import Table


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where things are in a table. ``strata`` name the ``frequencies``, if there are several.

    ``factors`` are columns of labels that are strata unless the user chooses others.
    """

    roles: dict[str, int]
    occasions: OccasionColumns
    frequencies: Sequence[int] = ()
    strata: Factors = field(default_factory=dict)
    factors: Names = ()
    over_time: bool = True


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
    if "frequency" in roles and name_key(name := table.names[roles["frequency"]])[:4] != "freq":
        reading.report.note(
            f"{table.source}: each row stands for {name!r} animals (--column frequency= counts it "
            "once)."
        )
    return Layout(
        roles=roles,
        occasions=occasions,
        frequencies=[roles["frequency"]] if "frequency" in roles else [],
    )


def read_wide(whole: Table, layout: Layout, reading: Reading) -> Histories:
    roles, report, columns = layout.roles, reading.report, layout.occasions.columns
    report.check()
    codes = (
        packed_codes(whole, columns[0], reading)
        if len(columns) == 1
        else spread_codes(whole, columns, reading)
    )
    count = occasion_count(codes, whole, reading)
    frequencies = read_frequencies(whole, layout.frequencies, report)
    usable = usable_rows(codes, frequencies, whole, reading)
    rows, stratum = np.nonzero(frequencies * usable[:, None])
    table = whole if np.array_equal(rows, np.arange(len(whole))) else whole.take(rows.tolist())
    codes, counts = codes[rows], frequencies[rows, stratum]
    occasions = layout.occasions.names or tuple(map(str, range(1, count + 1)))
    if len(reading.occasion_names) == count:
        occasions = reading.occasion_names
    mates = _partner_columns(table, roles, occasions)
    covariates, strata = _read_covariates(table, layout, mates, occasions, reading)
    names = _read_animals(whole, roles, report)
    animals = tuple(names[row] for row in rows.tolist()) if names else ()
    partners = None
    if mates and reading.paired:
        report.note(f"{table.source}: the partners were left out, as they need live recaptures.")
    elif mates:
        _check_pairable(table, animals, counts, reading)
        claims = _claims(whole, names, mates)
        partners = read_partners(
            claims, animals, dict.fromkeys(names), codes == SEEN, whole, report
        )
    return build(
        codes,
        table,
        reading,
        counts=np.abs(counts),
        lost=(counts < 0) | _lost(table, roles, codes, reading),
        animals=animals,
        groups=_read_groups(table, roles, animals, report),
        partners=partners,
        covariates=stratum_labels(layout.strata, stratum) | covariates,
        strata=strata,
        occasions=occasions,
        intervals=layout.occasions.intervals,
    )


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


def _read_animals(table: Table, roles: dict[str, int], report: Report) -> Sequence[str]:
    if "animal" not in roles:
        return ()
    names = read_names(table, roles["animal"], "animal", report)
    warn_of_look_alikes(names, "animals' names", table.source, report)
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


def _lost(table: Table, roles: dict[str, int], codes: Codes, reading: Reading) -> Bools:
    fates = read_fates(table, roles, reading.report)
    if reading.paired:
        if fates.names_deaths or fates.removed.any():
            reading.report.note(f"{table.source}: fates come from the LDLD histories alone.")
        return np.zeros(len(table), dtype=np.bool_)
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
