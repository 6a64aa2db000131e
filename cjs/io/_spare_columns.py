"""Columns that have no role, but look as if they would change the answer if they had one."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cjs._basics import Ints
from cjs.io._fates import FATE_OPTIONS, FATE_ROLES, Fates, could_mean_dead, tells_only_of_captures
from cjs.io._reading import Reading
from cjs.io._roles import WIDE_ROLES, as_option, free_columns, is_among, numbered_runs
from scrgroup import InputError
from scrgroup.tables import Cell, Labels, Table

_AS_COVARIATE = "; --covariates {name} says that it is a covariate"
# So few histories can all differ by chance.
_FEWEST_TALLIED = 4
_MOST_FATES, _BY_CHANCE = 8, 0.01


def varies_within(cells: Sequence[str], owners: Ints) -> bool:
    """Whether any animal has two different entries."""
    first: dict[int, str] = {}
    pairs = zip(owners.tolist(), cells, strict=True)
    return any(first.setdefault(owner, cell) != cell for owner, cell in pairs if cell)


def doubt_statuses(
    table: Table, roles: Mapping[str, int], used: Iterable[int], fates: Fates, reading: Reading
) -> list[int]:
    """Warn of columns that may hold fates, and return the spare columns that remain."""
    others = []
    untold = reading.kind == "known-fate" and not (reading.paired or roles.keys() & FATE_ROLES)
    for column in free_columns(table, [*roles.values(), *used], reading):
        name, cells = table.label(column), table.columns[column]
        look = Labels(cells).look(name)
        if look == "status" and tells_only_of_captures(table, column):
            continue
        if not (look == "status" or Cell(name).says_dead() or (untold and look == "flag")):
            others.append(column)
        elif untold and look == "status" and not reading.finder.is_chosen("fate"):
            option = as_option(name)
            raise InputError(
                f"{table.where()}: {name!r} may tell which animals died, but its values do not say "
                f"how. Give {FATE_OPTIONS.format(name=option)}; if it does not, --covariates "
                f"{option}"
            )
        elif not (reading.finder.is_chosen("fate") or _adds_no_death(name, cells, fates)):
            remedy = f"If it is the animal's own, give {FATE_OPTIONS}{_AS_COVARIATE}"
            table.warn_of_column(column, "may hold fates", remedy, reading.report)
    return others


def _adds_no_death(name: str, cells: Sequence[str], fates: Fates) -> bool:
    """Such as a cause of death, beside a column of fates."""
    filled = {cell for cell in set(cells) if not Cell(cell).is_unknown()}
    deaths = {text for text in filled if Cell(text).says_dead()} or (
        filled if Cell(name).says_dead() else set()
    )
    deaths = {cell for cell in deaths if Cell(cell).yes_or_no() is not False}
    rows = np.array([cell in deaths for cell in cells])
    return not filled or (fates.names_deaths and not (rows & ~fates.dead).any())


def doubt_encounter_columns(
    table: Table, roles: Mapping[str, int], spare: Iterable[int], owners: Ints, reading: Reading
) -> None:
    """In long rows. What never changes for an animal cannot say when or whether it was seen."""
    tallies = " ".join(WIDE_ROLES["frequency"]).split()
    for column in spare:
        name, cells = table.label(column), table.columns[column]
        look = Labels(cells).look(name)
        if is_among(name, tallies) and "0" in cells and "seen" not in roles:
            finding = "may count sightings, of which some rows have none"
            remedy = "Give --column seen={name} --any-state"
        elif look not in ("flag", "dates") or not varies_within(cells, owners):
            continue
        elif look == "dates":
            finding, remedy = (
                "holds dates",
                "If they are the encounters', give --column date={name}",
            )
        elif "seen" in roles and roles.keys() & FATE_ROLES:
            continue
        else:
            finding = "holds yes or no"
            remedy = (
                "If it says whether the animal was seen, or dead, give --column seen={name}, "
                "--column dead={name} or --column alive={name}"
            )
        table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)


def doubt_endings(
    table: Table, spare: Iterable[int], owners: Ints, when: Ints, reading: Reading
) -> None:
    """In any language or code, a death is a value that only ever stands on an animal's last row."""
    first, last = np.full(len(table), when.max()), np.full(len(table), when.min())
    np.minimum.at(first, owners, when)
    np.maximum.at(last, owners, when)
    later, final = when > first[owners], when == last[owners]
    for column in spare if later.any() else ():
        cells = table.columns[column]
        values = [value for value in dict.fromkeys(cells) if not Cell(value).is_unknown()]
        if len(values) > _MOST_FATES or Labels(cells).look(table.label(column)) is not None:
            continue
        for value in values:
            rows = np.array(cells, dtype=object) == value
            count = int((rows & later).sum())
            unlikely = final[later].mean() ** count * len(values) < _BY_CHANCE
            if count and final[rows].all() and (unlikely or could_mean_dead(value)):
                finding = f"has {value!r} only on animals' last rows, as a fate would"
                remedy = "If that means dead, write dead and alive, and give --column fate={name}"
                table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)
                break


def doubt_stray_occasions(
    table: Table, occasions: Sequence[int], spare: Sequence[int], reading: Reading
) -> None:
    """A column of 0s and 1s among the occasions, or beside them, may be one that is misnamed."""
    if len(occasions) < 2 or reading.occasions:
        return
    in_runs = {at for run in numbered_runs(table.names).values() for at in run.values()}
    for column in spare:
        near = min(occasions) - 1 <= column <= max(occasions) + 1 and column not in in_runs
        if near and Labels(table.columns[column]).look(table.label(column)) == "flag":
            remedy = "If it is an occasion, list them all with --occasions NAME,NAME,..."
            finding = "holds 0 and 1 beside the occasions"
            table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)


def doubt_tallies(
    table: Table, histories: Sequence[bytes], spare: Sequence[int], reading: Reading
) -> None:
    """Where no two rows have the same history, whole numbers beside them may be frequencies."""
    whole = [c for c in spare if all(re.fullmatch(r"-?\d+", x) for x in set(table.columns[c]))]
    labels = [cells for cells in table.columns if len(set(cells)) < len(table)]
    classes = [cells for cells in labels if not any(re.match(r"-?\d", x) for x in set(cells))]
    rows = set(zip(histories, *classes, strict=True))
    if len(table) < _FEWEST_TALLIED or len(rows) < len(table):
        return
    for column in whole:
        if Labels(table.columns[column]).look(table.label(column)) is None and set(
            table.columns[column]
        ) - {"0", "1"}:
            remedy = (
                "Each row counts as one animal. If it stands for that many, give --column "
                "frequency={name}, or name several such columns as in --strata sex=male,female"
            )
            finding = "may hold frequencies"
            table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)
