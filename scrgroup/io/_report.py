"""What a reader has to tell the user: notes on what it did, and problems that stop it."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from scrgroup.core._errors import ScrgroupWarning, raise_problems
from scrgroup.core._types import Bools

MOST_LISTED = 8

Item = TypeVar("Item")


class Report:
    """Gathers problems, so that all the faults of a file are reported together."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.problems: list[str] = []

    def note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def problem(self, problem: str) -> None:
        self.problems.append(problem)

    def each(self, faults: Iterable[Item], describe: Callable[[Item], str]) -> None:
        """Add a problem for each of the first few faults of one kind, and count the rest."""
        found = list(faults)
        problems = [describe(fault) for fault in found[:MOST_LISTED]]
        if len(found) > MOST_LISTED:
            problems[-1] += f" (and {len(found) - MOST_LISTED:,} more like this)"
        self.problems += problems

    def each_true(self, faulty: Bools, describe: Callable[[int], str]) -> None:
        self.each(faulty.nonzero()[0].tolist(), describe)

    def check(self) -> None:
        raise_problems(self.problems)


def listing(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def quoted(names: Iterable[str]) -> str:
    return listing(map(repr, names))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """'line 3', or 'lines 3, 8'."""
    return f"{noun}{'' if len(numbers) == 1 else 's'} {listing(numbers)}"


def warn_notes(report: Report) -> None:
    """Give the notes as warnings, for a result that has no place to keep them."""
    for note in report.notes:
        warnings.warn(note, ScrgroupWarning, stacklevel=3)
