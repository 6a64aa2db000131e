"""Tables with a row for each encounter: an animal, and an occasion or a date."""

import numpy as np

from cjs._data import Histories
from cjs.io._build import build, occasion_count, usable_rows
from cjs.io._calendar import Calendar, dated_calendar, labelled_calendar
from cjs.io._codes import MISSED, SEEN, UNSURVEYED, Codes, spread_codes
from cjs.io._covariates import missing_like, read_row_covariates
from cjs.io._fates import Fates, read_fates
from cjs.io._partners import Claim, read_partners
from cjs.io._reading import Reading
from cjs.io._roles import LONG_ROLES, find_roles
from cjs.io._strata import choose_strata
from scrgroup.core._types import Bools, Column, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.tables._agreement import (
    AnimalRows,
    agree,
    first_rows,
    is_known,
    read_groups,
    settle,
)
from scrgroup.io.tables._columns import name_key
from scrgroup.io.tables._dates import is_date, read_dates
from scrgroup.io.tables._names import natural_order, read_names, warn_of_look_alikes
from scrgroup.io.tables._table import Table


class _Encounters:
    """The animal and the occasion of each row. Animals are numbered in order of their names."""

    def __init__(self, table: Table, roles: dict[str, int], reading: Reading) -> None:
        names = read_names(table, roles["animal"], "animal", reading.report)
        warn_of_look_alikes(names, "animals' names", table.source, reading.report)
        self.table, self.calendar = table, _read_calendar(table, roles, reading)
        self.rows = AnimalRows(table, names, first_rows(names))
        firsts = np.unique(self.rows.owners)
        self.firsts = firsts[natural_order([names[row] for row in firsts.tolist()])]
        self.names = [names[row] for row in self.firsts.tolist()]
        number = np.empty(len(table), dtype=np.int64)
        number[self.firsts] = np.arange(len(firsts))
        self.animal, self.when = number[self.rows.owners], self.calendar.when
        self.shape = len(firsts), len(self.calendar.names)

    def mark(self, rows: Bools) -> Bools:
        """Animals by occasions: where there is one of these rows."""
        marked = np.zeros(self.shape, dtype=np.bool_)
        marked[self.animal[rows], self.when[rows]] = True
        return marked

    def any_of(self, rows: Bools) -> Bools:
        """Whether each animal has one of these rows."""
        return np.bincount(self.animal[rows], minlength=self.shape[0]) > 0


def read_long(table: Table, reading: Reading) -> Histories:
    report, roles = reading.report, find_roles(table, LONG_ROLES, reading)
    report.check()
    if (
        "date" in roles
        and "occasion" in roles
        and name_key(table.names[roles["occasion"]]) == "time"
    ):
        del roles["occasion"]  # beside a date, it is the time of day
    rows = _Encounters(table, roles, reading)
    marks = (
        spread_codes(table, [roles["seen"]], reading)[:, 0]
        if "seen" in roles
        else np.full(len(table), SEEN, dtype=np.int8)
    )
    codes, lost = _codes_and_losses(rows, marks, read_fates(table, roles, report), reading)
    by_animal = table.take(rows.firsts.tolist())
    occasion_count(codes, table, reading)
    kept = np.flatnonzero(
        usable_rows(codes, np.ones((len(codes), 1), np.int64), by_animal, reading)
    )
    by_animal, animals = by_animal.take(kept.tolist()), tuple(rows.names[at] for at in kept)
    covariates = {
        name: _by_animal(name, values, rows, report)[kept]
        for name, values in read_row_covariates(table, roles, (), (), reading).items()
    }
    strata = choose_strata(covariates, ["sex"], by_animal, reading)
    partners = None
    if "partner" in roles and reading.paired:
        report.note(f"{table.source}: the partners were left out, as they need live recaptures.")
    elif "partner" in roles:
        mates = table.columns[roles["partner"]]
        claims = map(Claim, range(len(table)), rows.rows.animals, mates, rows.when.tolist())
        known = dict.fromkeys(rows.names)
        partners = read_partners(claims, animals, known, codes[kept] == SEEN, table, report)
    groups = (
        read_groups(rows.rows, roles["group"], report)[rows.firsts[kept]]
        if "group" in roles
        else ()
    )
    intervals = rows.calendar.intervals
    if reading.paired and intervals is not None:
        report.problem(f"{table.source}: dated recoveries need --occasion-length, such as year")
    return build(
        codes[kept],
        by_animal,
        reading,
        lost=lost[kept],
        animals=animals,
        groups=tuple(groups),
        partners=partners,
        covariates=covariates,
        strata=strata,
        occasions=rows.calendar.names,
        intervals=intervals,
    )


def _read_calendar(table: Table, roles: dict[str, int], reading: Reading) -> Calendar:
    report = reading.report
    dated = "date" in roles and ("occasion" not in roles or reading.occasion_length is not None)
    column = roles["date" if dated else "occasion"]
    if "date" in roles and "occasion" in roles:
        other = table.names[roles["occasion" if dated else "date"]]
        report.note(f"{table.source}: occasions come from {table.names[column]!r}, not {other!r}.")
    cells = read_names(table, column, "date" if dated else "occasion", report)
    report.check()
    if dated or is_date(cells[0]):
        (days,) = read_dates(table, [column], reading.date_order, report)
        report.check()
        return dated_calendar(days, table, reading)
    if reading.occasion_length:
        report.problem(f"--occasion-length needs dates, and {table.source} has none")
    return labelled_calendar(table, column, reading)


def _codes_and_losses(
    rows: _Encounters, marks: Codes, fates: Fates, reading: Reading
) -> tuple[Codes, Bools]:
    alive = marks == SEEN
    if reading.kind in ("recovery", "known-fate"):
        alive &= ~_found_dead(rows, fates, reading)
    seen = rows.mark(alive)
    if repeats := int(alive.sum() - seen.sum()):
        reading.report.note(
            f"{rows.table.source}: {counted(repeats, 'repeat')} of an animal within an occasion "
            "counted once."
        )
    unsurveyed = rows.mark(marks == UNSURVEYED) & ~rows.mark(marks == MISSED)
    codes = np.where(seen, SEEN, np.where(unsurveyed, UNSURVEYED, MISSED)).astype(np.int8)
    _check_nothing_follows(rows, alive, fates, reading.report)
    ends = Fates(rows.any_of(fates.dead), rows.any_of(fates.removed), fates.names_deaths)
    if reading.kind == "recovery":
        deaths = np.where(rows.mark(fates.dead), SEEN, np.minimum(codes, MISSED)).astype(np.int8)
        codes = np.stack([codes, deaths], axis=2).reshape(len(codes), -1)
    return codes, ends.lost(reading.kind)


def _found_dead(rows: _Encounters, fates: Fates, reading: Reading) -> Bools:
    """The rows that record a carcass. A fate on all of an animal's rows only says how it ended."""
    has_other_rows = rows.any_of(~fates.dead)[rows.animal]
    carcass = fates.dead & (has_other_rows | (reading.kind == "recovery"))
    if carcass.any():
        reading.report.note(
            f"{rows.table.source}: a row marked dead is the finding of a dead animal, not a "
            "sighting of a live one."
        )
    if reading.kind == "recovery" and not fates.names_deaths:
        reading.report.problem(
            f"{rows.table.source}: recoveries need a fate column that marks the dead"
        )
    return carcass


def _check_nothing_follows(rows: _Encounters, alive: Bools, fates: Fates, report: Report) -> None:
    ended = fates.dead | fates.removed
    end = np.full(rows.shape[0], rows.shape[1])
    np.minimum.at(end, rows.animal[ended], rows.when[ended])
    report.each_true(
        alive & ~ended & (rows.when > end[rows.animal]),
        lambda row: (
            f"{rows.table.where(row)}: {rows.rows.animals[row]} is seen after it died or was not "
            f"released, on occasion {rows.calendar.names[end[rows.animal[row]]]}"
        ),
    )


def _by_animal(name: str, values: Column, rows: _Encounters, report: Report) -> Column:
    """One value for each animal, or one for each occasion too if any animal's value changes."""
    if name == "sex":
        return settle(rows.rows, values, name, report)[rows.firsts]
    agreed, changing = agree(values, rows.rows.owners)
    if not len(changing):
        return agreed[rows.firsts]
    report.note(
        f"{rows.table.source}: {name!r} changes with time, and is known where it has a row."
    )
    cells: Ints = np.unique(rows.animal * rows.shape[1] + rows.when, return_inverse=True)[1]
    agreed, clashing = agree(values, cells)
    if len(clashing):
        averaged = values.dtype != object
        if averaged:
            known = np.bincount(cells, is_known(values))
            means = np.bincount(cells, np.nan_to_num(values)) / np.maximum(known, 1)
            agreed = np.where(np.isin(cells, clashing), means[cells], agreed)
        report.note(
            f"{rows.table.where(*np.flatnonzero(np.isin(cells, clashing)))}: {name!r} differs "
            f"within an occasion, so it is {'the mean' if averaged else 'unknown'} there."
        )
    matrix = missing_like(values, *rows.shape)
    matrix[rows.animal, rows.when] = agreed
    return matrix
