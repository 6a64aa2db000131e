"""The errors and warnings that scrgroup raises on purpose."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scrgroup.core._data import ColumnUse


class ScrgroupError(Exception):
    """The base of every error whose message is written for the user."""


class InputError(ScrgroupError, ValueError):
    """A file, setting or argument is wrong. ``problems`` holds every fault that was found.

    From a reader, ``columns`` holds the roles that it had found by then.
    """

    columns: tuple["ColumnUse", ...] = ()

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:" + "".join(f"\n  - {p}" for p in self.problems)


class FitError(ScrgroupError):
    """The data cannot support the estimate. A study counts these by their short ``reason``."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


class KernelError(ScrgroupError):
    """The compiler gives wrong arithmetic. The data are not at fault, so all work stops."""


class ScrgroupWarning(UserWarning):
    """Something that bears on how a result should be read."""


class RoutineStep(ScrgroupWarning):
    """A note from a reader whose result has no place to keep one. It casts no doubt."""


def raise_problems(problems: Iterable[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    if distinct := list(dict.fromkeys(problems)):
        raise InputError(*distinct)


def near_matches(name: str, known: Iterable[str], most: int = 3) -> list[str]:
    """The known names that ``name`` may be a slip for, whatever their case."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    return [by_folded[m] for m in difflib.get_close_matches(name.casefold(), by_folded, n=most)]


def choose_from(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else all of them."""
    choices = list(known)
    if near := near_matches(name, choices, most=1):
        return f"did you mean {near[0]!r}?"
    return f"choose from {', '.join(choices)}"


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. In scrgroup's folder, run: "
            f'python -m pip install ".[{extra}]"'
        ) from error
