"""Columns that have no role, but look as if they would change the answer if they had one."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cjs._basics import Bools, Ints
from cjs.io._fates import FATE_OPTIONS, FATE_ROLES, Fates, could_mean_dead, tells_only_of_captures
from cjs.io._history_codes import reads_as_sightings, says_not_seen
from cjs.io._periods import nested_intervals
from cjs.io._reading import Reading
from cjs.io._roles import WIDE_ROLES, free_columns, is_among, numbered_runs
from scrgroup import InputError
from scrgroup.tables import AnimalRows, Cell, Labels, Table, as_option

_AS_COVARIATE = "; --covariates {name} says that it is a covariate"
# So few histories can all differ by chance.
_FEWEST_TALLIED = 4
_MOST_COUNTS, _FEWEST_FULL, _MOSTLY = 500, 20, 0.8
_OF_SIGHTINGS = re.compile(r"sight|seen|obs|detect|captur|encounter|presen")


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


def doubt_sightings(
    table: Table, roles: Mapping[str, int], used: Iterable[int], owners: Ints, reading: Reading
) -> list[int]:
    """Warn of columns by which some long rows may be no encounters, and return them."""
    doubted = []
    tallies = " ".join(WIDE_ROLES["frequency"]).split()
    free = free_columns(table, [*roles.values(), *used], reading)
    for column in () if "seen" in roles else free:
        name, cells = table.label(column), table.columns[column]
        values, words = set(cells), Cell(name).words()
        if len(values) > _MOST_COUNTS or {"age", "id"} & set(words) or Cell(name).says_dead():
            continue
        tally, readable = is_among(name, tallies), reads_as_sightings(values)
        known = [value for value in values if not Cell(value).is_unknown()]
        if not tally and all(Cell(value).yes_or_no() is not None for value in known):
            continue  # it may as well tell of deaths
        named = tally or _OF_SIGHTINGS.search(name.casefold())
        numbers_rows = len(values) > _MOSTLY * len(cells) and not named
        if numbers_rows or not (readable or any(map(says_not_seen, values))):
            continue
        if named or varies_within(cells, owners):
            how = "give" if readable else "write 1 for seen and 0 for not, and give"
            remedy = f"Every row counts as an encounter. If not, {how} --column seen={{name}}"
            finding = "may say that on some rows the animal was not seen"
            table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)
            doubted.append(column)
    return doubted


def doubt_full_rows(table: Table, seen: Bools, reading: Reading) -> None:
    """In any language or code, rows for animals that were not seen leave no 0 after the first 1."""
    marked = np.logical_or.accumulate(seen, axis=1)
    if seen.sum() - len(seen) >= _FEWEST_FULL and seen.shape[1] > 2 and (seen == marked).all():
        reading.report.warn(
            f"{table.source}: every animal has a row on every occasion from its first, so none was "
            "ever missed or lost. If a column says which were seen, write 1 and 0 in it, and give "
            "--column seen=NAME; --column seen= confirms that each row is an encounter."
        )


def doubt_encounter_columns(
    table: Table, roles: Mapping[str, int], spare: Iterable[int], owners: Ints, reading: Reading
) -> None:
    """In long rows. What never changes for an animal cannot say when or whether it was seen."""
    for column in spare:
        name, cells = table.label(column), table.columns[column]
        look = Labels(cells).look(name)
        if look not in ("flag", "dates") or not varies_within(cells, owners):
            continue
        if look == "dates":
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


def doubt_endings(rows: AnimalRows, spare: Iterable[int], when: Ints, reading: Reading) -> None:
    rows.warn_of_endings(spare, when, reading.report, advice=_AS_COVARIATE, suspect=could_mean_dead)


def doubt_stray_occasions(
    table: Table, occasions: Sequence[int], spare: Sequence[int], reading: Reading
) -> None:
    """A column of 0s and 1s among the occasions, or beside them, may be one that is misnamed."""
    if len(occasions) < 2:
        return
    in_runs = {at for run in numbered_runs(table.names).values() for at in run.values()}
    for column in spare:
        near = min(occasions) - 1 <= column <= max(occasions) + 1 and column not in in_runs
        if reading.occasions:
            near = _passed_over(table, column, occasions, spare)
        if near and Labels(table.columns[column]).look(table.label(column)) == "flag":
            remedy = "If it is an occasion, list them all with --occasions NAME,NAME,..."
            finding = "holds 0 and 1 beside the occasions"
            table.warn_of_column(column, finding, remedy + _AS_COVARIATE, reading.report)


def _passed_over(table: Table, column: int, occasions: Sequence[int], spare: Sequence[int]) -> bool:
    """Such as Fall2019 by the range Spring2019:Spring2021, or 2020_1 by 2019_1:2019_3."""
    name, words = table.label(column), Cell(table.label(occasions[0])).words()
    if Cell(name).words() != words:
        return min(occasions) < column < max(occasions) and bool(re.search(r"(19|20)\d\d", name))
    names = [table.label(at) for at in sorted([*occasions, *spare])]
    return bool(nested_intervals([text for text in names if Cell(text).words() == words]))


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
