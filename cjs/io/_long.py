"""Tables with a row for each encounter: an animal, and an occasion or a date."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cjs._basics import Bools, Column, Ints
from cjs._data import Histories
from cjs.io._calendar import Calendar
from cjs.io._covariates import missing_like, read_row_covariates
from cjs.io._fates import Fates, fate_column, find_fates, if_in_hand, warn_of_deaths_after_release
from cjs.io._history_codes import (
    MISSED,
    SEEN,
    UNSURVEYED,
    Codes,
    build,
    occasion_count,
    sighting_codes,
    usable_rows,
)
from cjs.io._partners import Claim, read_partners
from cjs.io._reading import UNUSED, Reading
from cjs.io._roles import LONG_ROLES, animal_names, find_roles, identified
from cjs.io._spare_columns import (
    doubt_encounter_columns,
    doubt_endings,
    doubt_full_rows,
    doubt_sightings,
    doubt_statuses,
)
from cjs.io._strata import choose_strata
from cjs.io._time_columns import moments, read_calendar, settle_time_roles, with_date_from_parts
from scrgroup import InputError
from scrgroup.engine import counted
from scrgroup.tables import AnimalRows, Labels, Report, Table, as_option, is_known


class Encounters:
    """The animal and the occasion of each row. Animals are numbered in order of their names."""

    def __init__(self, table: Table, names: Sequence[str], calendar: Calendar) -> None:
        self.table, self.calendar = table, calendar
        self.rows = AnimalRows(table, names, Labels(names).first_rows())
        firsts = np.unique(self.rows.owners)
        self.firsts = firsts[Labels([names[row] for row in firsts.tolist()]).natural_order()]
        self.names = [names[row] for row in self.firsts.tolist()]
        number = np.empty(len(table), dtype=np.int64)
        number[self.firsts] = np.arange(len(firsts))
        self.animal, self.when = number[self.rows.owners], calendar.when

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.firsts), len(self.calendar.names)

    def mark(self, rows: Bools) -> Bools:
        """Animals by occasions: where there is one of these rows."""
        marked = np.zeros(self.shape, dtype=np.bool_)
        marked[self.animal[rows], self.when[rows]] = True
        return marked

    def any_of(self, rows: Bools) -> Bools:
        """Whether each animal has one of these rows."""
        return np.bincount(self.animal[rows], minlength=self.shape[0]) > 0

    def labels(
        self, kept: Ints, roles: dict[str, int], used: list[int], reading: Reading
    ) -> dict[str, Any]:
        """The names, groups, covariates and strata of these animals, as fields of Histories."""
        report, firsts = reading.report, self.firsts[kept]
        covariates = {
            name: _by_animal(name, values, self, report)[kept]
            for name, values in read_row_covariates(self.table, roles, used, (), reading).items()
        }
        groups = self.rows.read_groups(roles["group"], report)[firsts] if "group" in roles else ()
        return {
            "strata": choose_strata(covariates, ["sex"], self.table.take(firsts.tolist()), reading),
            "covariates": covariates,
            "animals": tuple(self.names[at] for at in kept),
            "groups": tuple(groups),
            "occasions": self.calendar.names,
        }


def read_long(whole: Table, reading: Reading) -> Histories:
    report, (table, parts) = reading.report, with_date_from_parts(whole, reading)
    roles = find_roles(table, LONG_ROLES, reading)
    whole.account_roles(report, roles)
    report.check()
    table = identified(table, roles, reading)
    owners = Labels(table.columns[roles["animal"]]).first_rows()
    settle_time_roles(table, roles, owners, reading)
    fates = find_fates(table, roles, parts, reading)
    whole.account_roles(report, roles)
    whole.account(report, "date", *parts)
    if reading.kind == "known-fate" and len(set(owners.tolist())) == len(table):
        raise InputError(
            f"{table.source} has one row and one time for each animal. Known fates need a row for "
            "each check, or the times of both entry and exit (--column entry=NAME --column "
            "exit=NAME); where a column holds the time survived, add one of entries that is all 0"
        )
    sightings = doubt_sightings(table, roles, parts, owners, reading)
    spare = doubt_statuses(table, roles, [*parts, *sightings], fates, reading)
    doubt_encounter_columns(table, roles, spare, owners, reading)
    marks = (
        sighting_codes(table, roles["seen"], reading)
        if "seen" in roles
        else np.full(len(table), SEEN, dtype=np.int8)
    )
    known = dict.fromkeys(table.columns[roles["animal"]])
    marks, carcass = _sightings(table, roles, owners, marks, fates, reading)
    if reading.kind in (None, "live") and carcass.any():
        # Before the calendar, as a carcass may be found where there was no survey.
        table = _without_carcasses(table, roles, carcass, fates, report)
        living = ~carcass
        marks, fates, carcass = marks[living], fates.mapped(lambda x: x[living]), carcass[living]
    names = animal_names(table, roles["animal"], reading)
    rows = Encounters(table, names, read_calendar(table, roles, reading))
    if not fates.names_deaths:
        doubt_endings(rows.rows, spare, rows.when, reading)
    codes = _codes(rows, marks, carcass, fates, reading)
    told = sightings or "seen" in roles or reading.finder.is_chosen("seen") or fates.names_deaths
    if spare and not told and reading.kind in (None, "live"):
        doubt_full_rows(table, codes == SEEN, reading)
    by_animal = table.take(rows.firsts.tolist())
    occasion_count(codes, table, reading)
    kept = np.flatnonzero(
        usable_rows(codes, np.ones((len(codes), 1), np.int64), by_animal, reading)
    )
    fields = rows.labels(kept, roles, parts, reading)
    if "partner" in roles and reading.kind not in (None, "live"):
        table.account(report, UNUSED, roles["partner"], detail="partners need live recaptures")
    elif "partner" in roles:
        mates = table.columns[roles["partner"]]
        claims = map(Claim, range(len(table)), rows.rows.animals, mates, rows.when.tolist())
        fields |= read_partners(
            claims, fields["animals"], known, codes[kept] == SEEN, table, reading
        )
    intervals = rows.calendar.intervals
    if reading.paired and intervals is not None:
        report.problem(f"{table.source}: dated recoveries need --occasion-length, such as year")
    ends = fates.mapped(rows.any_of)
    if reading.kind in (None, "live"):
        warn_of_deaths_after_release(by_animal, ends, fate_column(table, roles), report)
    lost = ends.lost(reading.kind)[kept]
    return build(
        codes[kept],
        by_animal.take(kept.tolist()),
        reading,
        lost=lost,
        intervals=intervals,
        **fields,
    )


def _sightings(
    table: Table, roles: dict[str, int], owners: Ints, marks: Codes, fates: Fates, reading: Reading
) -> tuple[Codes, Bools]:
    """The marks without the rows on which no live animal was seen; and the rows of carcasses."""
    ended = fates.dead | fates.removed
    if not (ended | fates.absent).any():
        return marks, ended
    when, live = moments(table, roles, reading), reading.kind in (None, "live")

    def of_animal(rows: Bools) -> Bools:
        return np.isin(owners, owners[rows])

    def earliest(rows: Bools) -> Ints:
        first = np.full(len(table), when.max())
        np.minimum.at(first, owners[rows], when[rows])
        return first[owners]

    # A fate that stands on all of each animal's rows only says how its record ended.
    mixed = (fates.dead & of_animal(~fates.dead)).any()
    repeated = (fates.dead & (when > earliest(fates.dead))).any()
    for_life = not mixed and reading.kind != "recovery" and (repeated or not live)
    carcass = fates.dead & (not for_life) & ~(fates.in_hand & live)
    if for_life and not live and fates.dead.any():
        reading.report.warn(
            f"{table.source}: the dead are marked so on all their rows, and each was taken to "
            "have died after its last. To say when, mark only the row on which it was found dead."
        )
    absent = fates.absent & of_animal(~fates.absent)
    if len(rows := np.flatnonzero(absent)):
        reading.report.note(f"{table.where(*rows)}: by its fate, the row is no sighting.")
    marks = np.where(carcass | absent, MISSED, marks).astype(np.int8)
    names, column = table.columns[roles["animal"]], as_option(fate_column(table, roles) or "NAME")
    reading.report.each_true(
        (marks == SEEN) & (when > earliest(ended)) & ~(ended & (for_life | fates.removed)),
        lambda row: (
            f"{table.where(row)}: {names[row]} is seen after it died or was not released; mend "
            f"the rows, or if those fates are not the animal's own, give --column unused={column}"
        ),
    )
    reading.report.check()
    return marks, carcass


def _without_carcasses(
    table: Table, roles: dict[str, int], carcass: Bools, fates: Fates, report: Report
) -> Table:
    rows, option = np.flatnonzero(carcass), as_option(fate_column(table, roles))
    if carcass.all():
        raise InputError(f"{table.source}: every row is of a dead animal, and none of a capture")
    report.warn(
        f"{table.where(*rows)}: {counted(len(rows), 'row')} left out, as a dead animal is no "
        f"recapture. Survival comes from the live encounters alone.{if_in_hand(fates, option)} "
        "For collared animals, whose every fate is known, give --kind known-fate; for ring "
        "recoveries, --kind recovery."
    )
    return table.take(np.flatnonzero(~carcass).tolist())


def _codes(rows: Encounters, marks: Codes, carcass: Bools, fates: Fates, reading: Reading) -> Codes:
    alive, report, source = marks == SEEN, reading.report, rows.table.source
    if reading.kind == "known-fate":
        seen = _tracked(rows, alive, carcass, fates, reading)
    else:
        seen = rows.mark(alive)
    if repeats := int(alive.sum() - rows.mark(alive).sum()):
        report.note(
            f"{source}: {counted(repeats, 'repeat')} of an animal within an occasion counted once."
        )
    unsurveyed = rows.mark(marks == UNSURVEYED) & ~rows.mark(marks == MISSED)
    if reading.kind == "known-fate":
        unsurveyed &= ~rows.any_of(carcass)[:, None]
    codes = np.where(seen, SEEN, np.where(unsurveyed, UNSURVEYED, MISSED)).astype(np.int8)
    if reading.kind != "recovery":
        return codes
    if not fates.names_deaths:
        report.problem(f"{source}: recoveries need a fate column that marks the dead")
    found = rows.mark(carcass)
    first_found = found & (np.cumsum(found, axis=1) == 1)
    deaths = np.where(first_found, SEEN, np.minimum(codes, MISSED)).astype(np.int8)
    return np.stack([codes, deaths], axis=2).reshape(len(codes), -1)


def _tracked(
    rows: Encounters, alive: Bools, carcass: Bools, fates: Fates, reading: Reading
) -> Bools:
    """Where each animal counts as alive, so that those that died did so after the last of these."""
    report, table, final = reading.report, rows.table, int(rows.when[alive].max(initial=0))
    last = np.full(rows.shape[0], -1)
    np.maximum.at(last, rows.animal[alive], rows.when[alive])
    died, censored = rows.any_of(fates.dead) & (last >= 0), rows.any_of(fates.removed)
    found = np.where(rows.any_of(carcass), rows.shape[1], last)
    np.minimum.at(found, rows.animal[carcass], rows.when[carcass])
    told = fates.names_deaths or fates.removed.any() or fates.absent.any()
    if not told and len(gone := np.flatnonzero((last >= 0) & (last < final))):
        report.warn(
            f"{table.source} has no fates, so {counted(len(gone), 'animal')} whose rows end early "
            "were taken to have died. If a collar failed or an animal left, survival is too low: "
            "add a column with alive, dead or censored (--column fate=NAME)."
        )
    late = died & (found == final) & (last == final)
    if late.any() and final == rows.shape[1] - 1:
        rows.calendar = _one_longer(rows.calendar, table.source, reading)
    seen, survivors = rows.mark(alive), ~died & ~censored & (last == final)
    if late.any():
        seen[survivors, final + 1] = True
        report.warn(
            f"{table.source}: {counted(int(late.sum()), 'animal')} died during the last occasion "
            f"({rows.calendar.names[final]}), so it counts as an interval, which the "
            f"{int(survivors.sum())} others alive in it were taken to survive. To settle that, "
            "add a row for each of them from a later check."
        )
    elif survivors.any() and len(after := np.flatnonzero(carcass & (rows.when > final))):
        report.warn(
            f"{table.where(*after)}: deaths are recorded after the last check of the living, so "
            "survival is too low. Add a row for each animal that was still alive then."
        )
    if len(unsure := np.flatnonzero(died & (found > last + 1))):
        seen[unsure, (last + found - 1)[unsure] // 2] = True
        lines = np.flatnonzero(carcass & np.isin(rows.animal, unsure))
        report.warn(
            f"{table.where(*lines)}: {counted(len(unsure), 'animal')} found dead after a gap of "
            f"up to {int((found - last)[unsure].max())} intervals since the last sign of life. "
            "Each death was put in the middle of its gap, so survival by time is uncertain there. "
            "Give the row the time of death if it is known, or use longer occasions."
        )
    return seen


def _one_longer(calendar: Calendar, source: str, reading: Reading) -> Calendar:
    last, gaps = calendar.names[-1], calendar.intervals
    if reading.occasions:
        raise InputError(
            f"{source}: animals die during the last occasion ({last}), so --occasions needs one "
            "more, on which that interval ends"
        )
    name = str(int(last) + 1) if last.isdecimal() else f"after {last}"
    longer = None if gaps is None else np.append(gaps, np.median(gaps))
    return Calendar(calendar.when, (*calendar.names, name), longer)


def _by_animal(name: str, values: Column, rows: Encounters, report: Report) -> Column:
    """One value for each animal, or one for each occasion too if any animal's value changes."""
    if name == "sex":
        return rows.rows.settle(values, name, report)[rows.firsts]
    agreed, changing = rows.rows.agree(values)
    if not len(changing):
        return agreed[rows.firsts]
    report.note(
        f"{rows.table.source}: {name!r} changes with time, and is known where it has a row."
    )
    cells: Ints = np.unique(rows.animal * rows.shape[1] + rows.when, return_inverse=True)[1]
    agreed, clashing = replace(rows.rows, owners=cells).agree(values)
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
