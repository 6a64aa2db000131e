"""Which rows are of one animal, what they say of its sex and group, and whether they agree."""

import re
from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import TYPE_CHECKING

import numpy as np

from scrgroup.core._types import Bools, Column, Ints
from scrgroup.io._report import MOST_LISTED, Report, counted, listing, numbered, quoted
from scrgroup.io.tables._columns import as_option, name_key, name_words
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._names import warn_of_look_alikes
from scrgroup.io.tables._numbers import read_covariate
from scrgroup.io.tables._placeholders import (
    is_missing,
    is_not_known,
    is_numbered_unknown,
    is_unknown,
    likely_codes,
    means_alone,
)
from scrgroup.io.tables._unused import look_of, says_dead

if TYPE_CHECKING:
    from scrgroup.io.tables._table import Table

_MOST_FATES, _MOST_OF_THE_LIVING, _BY_CHANCE = 8, 3, 0.01

_SEXES = {"female": "f", "male": "m", "♀": "f", "♂": "m"}
_UNSEXED = ("u", "un", "x", "nd", "ns", "nr", "ind", "9")


@dataclass(frozen=True, eq=False)
class AnimalRows:
    """For each row of a table, its animal's name and (in ``owners``) that animal's first row."""

    table: "Table"
    animals: Sequence[str]
    owners: Ints

    def agree(self, values: Column) -> tuple[Column, Ints]:
        """Spread each animal's one known value over its records; also, the animals with several."""
        owners, known = self.owners, is_known(values)
        by_owner = np.full_like(values, None if values.dtype == object else np.nan)
        by_owner[owners[known]] = values[known]
        conflicted = np.unique(owners[known & (by_owner[owners] != values)])
        by_owner[conflicted] = None if values.dtype == object else np.nan
        return by_owner[owners], conflicted

    def settle(self, values: Column, what: str, report: Report) -> Column:
        """Each row's value for its animal, which is unknown where the animal has several."""
        owners = self.owners
        agreed, conflicted = self.agree(values)
        source = self.table.source
        if len(conflicted):
            cases = [_describe_conflict(self, values, owners == owner) for owner in conflicted[:5]]
            report.warn(
                f"{source}: the {what} is taken as unknown for "
                f"{counted(len(conflicted), 'animal')} with more than one: {'; '.join(cases)}"
                f"{'; ...' if len(conflicted) > 5 else '.'} "
                "Mend those rows; or, if they are of different animals, their names."
            )
        if filled := int((is_known(agreed) & ~is_known(values)).sum()):
            report.note(
                f"{source}: on {counted(filled, 'row')} without a {what}, it was taken from the "
                "animal's other rows."
            )
        return agreed

    def read_groups(self, column: int, report: Report) -> Column:
        """Each row's group, as all the rows of its animal give it. None for an animal without."""
        cells, source, owners = self.table.columns[column], self.table.source, self.owners
        # Once for each animal, so that a group that was often seen does not look like a code.
        once = [cell for _, cell in dict.fromkeys(zip(owners.tolist(), cells, strict=True))]
        blanks = without_company(once, "group", source, report)
        labels = np.array([None if cell in blanks else cell for cell in cells], dtype=object)
        warn_of_look_alikes(filter(None, labels), "groups", source, report)
        groups = self.settle(labels, "group", report)
        if len(cells) and _heads_its_rows(cells) and not is_known(groups).all():
            report.warn(
                f"{source}: each group is named on one row only, so no two animals share a group. "
                "If a label is meant for the rows below it too, fill it in on every row."
            )
        unlabelled = sorted(set(owners.tolist()) - set(owners[is_known(labels)].tolist()))
        note_unlabelled([self.animals[row] for row in unlabelled], blanks, source, report)
        return groups

    def warn_of_endings(
        self,
        columns: Iterable[int],
        when: Ints,
        report: Report,
        *,
        advice: str = "",
        suspect: Callable[[str], bool] = says_dead,
    ) -> None:
        """In any language or code, a death is a value that only stands on an animal's last row.

        One that is ``suspect`` is doubted even where chance could have put it there. ``advice``
        follows the usual remedy.
        """
        table, owners = self.table, self.owners
        first, last = (np.full(len(table), at) for at in (when.max(initial=0), when.min(initial=0)))
        np.minimum.at(first, owners, when)
        np.maximum.at(last, owners, when)
        later, final = when > first[owners], when == last[owners]
        for column in columns if later.any() else ():
            name, cells = table.label(column), table.columns[column]
            endings = _endings(name, cells, later, final, suspect)
            if endings and not look_of(cells, name):
                finding = f"has {quoted(endings)} only on animals' last rows, as a fate would"
                remedy = "If that means dead, write dead and alive, and give --column fate={name}"
                table.warn_of_column(column, finding, remedy + advice, report)


def _endings(
    name: str, cells: Sequence[str], later: Bools, final: Bools, suspect: Callable[[str], bool]
) -> list[str]:
    """The values that only end records, if that is more than an accident."""
    before = set(compress(cells, (~final).tolist()))
    usual = {value for value in before if not is_unknown(value)}
    if len(usual) > _MOST_FATES or len(set(cells)) == len(cells) > 2:
        return []
    last = Counter(compress(cells, (later & final).tolist()))
    counts = {v: n for v, n in last.items() if v not in before and not is_unknown(v)}
    # The living are described in few ways. Ages and measurements bring new values by nature.
    measured = len(counts) > _MOST_OF_THE_LIVING and all(v[0].isdecimal() for v in counts)
    plain = len(usual) <= _MOST_OF_THE_LIVING and not (measured or "age" in name_words(name))
    if plain and (sum(counts.values()) > 1 or len(usual) == len(before) == 1):
        return list(counts)
    chance, tries = final[later].mean(), len(usual) + len(counts)
    return [v for v, n in counts.items() if chance**n * tries < _BY_CHANCE or suspect(v)]


def first_rows(keys: Iterable[Hashable]) -> Ints:
    """For each key, the position at which it first stands."""
    first: dict[Hashable, int] = {}
    return np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)


def unidentified_rows(
    table: "Table", column: int, no_animal: Sequence[str], report: Report
) -> set[int]:
    """The rows whose animal is a placeholder, or one of the names in ``no_animal``.

    An empty name in ``no_animal`` says that every other entry is a real name.
    """
    cells = table.columns[column]
    names = dict.fromkeys(cells)
    stated = [name for name in names if name and name in no_animal]
    guessed = [n for n in names if n not in stated and is_unknown(n) and "" not in no_animal]
    if absent := [name for name in no_animal if name and name not in names]:
        report.warn(f"{table.source} has no animal called {quoted(absent)} (--no-animal).")
    if "" in guessed and _heads_its_rows(cells):
        report.problem(
            f"{table.where(cells.index(''))}: the animal is missing, and each name stands only "
            "once, as if it served the rows below it; fill it in on every row"
        )
    left_out = set()
    doubt = " The estimate is of the animals that can be identified."
    if any(guessed):
        doubt += " If that is a real name, give --no-animal ''."
    for marks, tell, advice in ((stated, report.note, ""), (guessed, report.warn, doubt)):
        if rows := [row for row, cell in enumerate(cells) if cell in marks]:
            what = " or ".join(repr(mark) if mark else "empty" for mark in marks[:MOST_LISTED])
            tell(
                f"{table.where(*rows)}: {counted(len(rows), 'row')} left out, whose animal is "
                f"{what}.{advice}"
            )
            left_out.update(rows)
    if "" not in no_animal:
        kept = [cell for row, cell in enumerate(cells) if row not in left_out]
        _warn_of_doubtful_names(kept, table.source, report)
    return left_out


def _heads_its_rows(cells: Sequence[str]) -> bool:
    """Whether each label stands once, above empty cells, as merged cells do when saved as text."""
    labels = [cell for cell in cells if cell]
    headed = sum(bool(cell and not below) for cell, below in pairwise(cells))
    return bool(cells[0]) and len(set(labels)) == len(labels) and headed >= max(2, len(labels) / 2)


def _warn_of_doubtful_names(animals: Sequence[str], source: str, report: Report) -> None:
    for code in (*likely_codes(animals), *_words_among_numbers(animals)):
        report.warn(
            f"{source}: {code!r} is unlike the other names, yet was taken as an animal "
            f"({counted(animals.count(code), 'row')}). If it means no animal, give "
            f"--no-animal {as_option(code)}; if it is a name, --no-animal ''."
        )
    names = dict.fromkeys(animals)
    if vague := [n for n in names if is_numbered_unknown(n) or _is_uncertain(n, names)]:
        report.warn(
            f"{source}: {quoted(vague)} counted as {counted(len(vague), 'animal')}. If such names "
            "mark records that could not be identified, leave each out with --no-animal NAME; if "
            "they are animals, give --no-animal ''."
        )


def _words_among_numbers(animals: Sequence[str]) -> list[str]:
    """Where all but one or two names have a number, those may be any language's "unknown"."""
    names = dict.fromkeys(animals)
    words = [name for name in names if len(name) > 1 and not re.search(r"\d", name)]
    return words if len(words) <= min(2, len(names) // 5) else []


def _is_uncertain(name: str, names: Container[str]) -> bool:
    """Such as "L1?", or "L1 or L2" where those are names too."""
    parts = re.split(r"\s+or\s+|\s*[|/+&,;]\s*", name)
    return "?" in name or (len(parts) > 1 and all(part in names for part in parts))


def is_known(values: Column) -> Column:
    """Which values of a covariate are not missing."""
    return values.astype(bool) if values.dtype == object else ~np.isnan(values)


def _describe_conflict(records: AnimalRows, values: Column, own: Column) -> str:
    rows = np.flatnonzero(own & is_known(values)).tolist()
    first = {as_text(values[row]): records.table.lines[row] for row in reversed(rows)}
    lines = numbered(records.table.unit, sorted(first.values()))
    return f"{records.animals[rows[0]]} is {' and '.join(map(repr, sorted(first)))} ({lines})"


def read_sexes(table: "Table", column: int, report: Report) -> Column:
    """Each row's sex, in the spelling that is used most. A placeholder is no third sex."""
    cells = table.columns[column]
    counts = Counter(sorted(cells))
    coded = likely_codes(cells) if len(counts) > 2 else []
    unknown = {
        cell
        for cell in counts
        if is_unknown(cell)
        or "?" in cell
        or name_key(cell) in _UNSEXED
        or (cell in coded and cell.strip("0"))
    }
    usual: dict[str, str] = {}
    spellings = {
        cell: usual.setdefault(_sex_key(cell), cell)
        for cell, _ in counts.most_common()
        if cell not in unknown
    }
    if changed := [f"{old!r} as {new!r}" for old, new in spellings.items() if old != new]:
        report.note(f"{table.source}: one spelling was kept for each sex ({listing(changed)}).")
    if marks := sorted(cell for cell in unknown if not is_missing(cell)):
        report.note(f"{table.source}: a sex of {quoted(marks)} is unknown.")
    if len(usual) > 2 and {"f", "m"} <= usual.keys():
        others = [cell for cell in spellings if _sex_key(cell) not in ("f", "m")]
        spellings = {cell: kept for cell, kept in spellings.items() if cell not in others}
        report.warn(
            f"{table.source}: a sex of {quoted(others)} was taken as unknown. Mend those rows, or "
            "keep every value as a class of its own with --column sex=."
        )
    elif len(usual) > 2:
        report.warn(
            f"{table.source}: there are {len(usual)} sexes ({quoted(usual.values())}). If one "
            "means unknown, write NA in its place."
        )
    mended = table.with_column(column, [spellings.get(cell, "") for cell in cells])
    return read_covariate(mended, column, report)


def without_unknowns(table: "Table", columns: Iterable[int], report: Report) -> "Table":
    """A copy in which covariates such as age are empty where they say that they are not known."""
    for column in columns:
        cells, name = table.columns[column], table.label(column)
        marks = {cell for cell in set(cells) if is_not_known(cell)}
        letters = {cell for cell in set(cells) if cell.casefold() == "u"}
        # Among other single letters, U may be upland or urban, unless it is an age or a sex.
        of_life = {"age", "ageclass", "sex", "stage"} & {*name_words(name)}
        if letters and (of_life or letters <= {*likely_codes(cells)}):
            marks |= letters
        if said := sorted(mark for mark in marks if not is_missing(mark)):
            report.note(f"{table.source}: {quoted(said)} in {name!r} was taken as not known.")
            table = table.with_column(column, ["" if cell in marks else cell for cell in cells])
    return table


def _sex_key(cell: str) -> str:
    key = name_key(cell) if cell[:1].isalpha() else cell
    return _SEXES.get(key, key)


def without_company(cells: Sequence[str], what: str, source: str, report: Report) -> set[str]:
    """The entries that say that an animal has no group or mate (``what``), or none known."""
    blanks = {cell for cell in set(cells) if is_unknown(cell) or means_alone(cell)}
    codes = likely_codes(cell for cell in cells if cell not in blanks)
    if codes:
        report.warn(
            f"{source}: {quoted(codes)} is unlike the other names, and was taken to mean no "
            f"{what}. If it is a {what}'s name, give it another."
        )
    return blanks | set(codes)


def note_unlabelled(animals: Sequence[str], blanks: set[str], source: str, report: Report) -> None:
    if animals:
        marks = f" ({quoted(sorted(blanks - {''}))} counts as none)" if blanks - {""} else ""
        report.note(
            f"{source}: no group label{marks} for {counted(len(animals), 'animal')}: "
            f"{listing(animals)}."
        )
