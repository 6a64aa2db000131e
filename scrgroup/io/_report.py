"""What a reader has to tell the user: what it did, what it doubts, and what stops it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError, RoutineStep, ScrgroupWarning, raise_problems
from scrgroup.core._progress import doing
from scrgroup.core._types import Bools

MOST_LISTED = 8
UNUSED = "unused"

Item = TypeVar("Item")


class Report:
    """Gathers problems, so that all the faults of a file are reported together.

    A note states what the files or the options leave in no doubt. A guess that would change the
    estimate if it were wrong is a warning.
    """

    def __init__(self, is_set_aside: Callable[[str], bool] = lambda name: False) -> None:
        self.notes: list[str] = []
        self.routine: set[str] = set()
        self.warnings: list[str] = []
        self.problems: list[str] = []
        self.is_set_aside = is_set_aside
        self._columns: dict[str, dict[int, ColumnUse]] = {}

    def note(self, *notes: str) -> None:
        """Say what was done, where there is no doubt."""
        self.notes += [note for note in notes if note not in self.notes]

    def note_routine(self, note: str) -> None:
        """A note that is no cause for care, even where it must be given as a warning."""
        self.note(note)
        self.routine.add(note)

    def warn(self, *doubts: str) -> None:
        """Say what was guessed, with the option that settles it."""
        self.warnings += [doubt for doubt in doubts if doubt not in self.warnings]

    def use(self, position: int, use: ColumnUse) -> None:
        """Say what became of a column, in place of anything said of it before."""
        self._columns.setdefault(use.file, {})[position] = use

    def list_first(self, file: str) -> None:
        """Put this file's columns before those of the others."""
        self._columns = {file: self._columns.get(file, {}), **self._columns}

    def reassign(self, file: str, column: str, role: str, detail: str) -> None:
        """For a column whose use only another file shows."""
        for position, use in self._columns.get(file, {}).items():
            if use.column == column:
                self.use(position, replace(use, role=role, detail=detail))

    @property
    def columns(self) -> tuple[ColumnUse, ...]:
        """What became of each column of each file."""
        return tuple(uses[at] for uses in self._columns.values() for at in sorted(uses))

    def findings(self) -> dict[str, Any]:
        """The fields in which data keep what their reader found."""
        return {"notes": (*self.notes,), "warnings": (*self.warnings,), "columns": self.columns}

    @contextmanager
    def delivered(self) -> Iterator[None]:
        """Around a reader: issue its warnings at the end, and let a refusal show its columns."""
        try:
            with doing("Reading the files"):
                yield
        except InputError as error:
            error.columns = self.columns
            raise
        for doubt in self.warnings:
            warnings.warn(doubt, ScrgroupWarning, stacklevel=4)

    def problem(self, problem: str) -> None:
        """Keep a fault, which ``check`` will raise with the others."""
        self.problems.append(problem)

    def each(self, faults: Iterable[Item], describe: Callable[[Item], str]) -> None:
        """Add a problem for each of the first few faults of one kind, and count the rest."""
        found = list(faults)
        problems = [describe(fault) for fault in found[:MOST_LISTED]]
        if len(found) > MOST_LISTED:
            problems[-1] += f" (and {len(found) - MOST_LISTED:,} more like this)"
        self.problems += problems

    def each_true(self, faulty: Bools, describe: Callable[[int], str]) -> None:
        """As ``each``, for the positions at which ``faulty`` is true."""
        self.each(faulty.nonzero()[0].tolist(), describe)

    def check(self) -> None:
        """Raise one InputError for all the problems so far, if there are any."""
        raise_problems(self.problems)


def listing(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def quoted(names: Iterable[str]) -> str:
    """A ``listing`` of names, each in quotes."""
    return listing(map(repr, names))


def counted(count: int, noun: str) -> str:
    """'1 row', or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """'line 3', or 'lines 3, 8'."""
    return f"{noun}{'' if len(numbers) == 1 else 's'} {listing(numbers)}"


def warn_notes(report: Report) -> None:
    """Give the notes as warnings, for a result that has no place to keep them."""
    for note in (*report.notes, *report.warnings):
        category = RoutineStep if note in report.routine else ScrgroupWarning
        warnings.warn(note, category, stacklevel=3)
