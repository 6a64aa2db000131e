"""Flags that the commands of any engine take, and flags in groups."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from scrgroup.cli._lists import listed_names, listed_pairs
from scrgroup.core._errors import InputError

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A folder for tables and figures.")]
Seed = Annotated[int, Option(help="For whatever simulates.")]


class _Names(list[str]):
    """Names that were split already, and so may hold commas."""


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The flags for reading any table. A format subclasses it to add its own."""

    column: Annotated[
        list[str] | None,
        Option("--column", metavar="ROLE=NAME", help="Which column has a role: animal=Lion"),
    ] = None
    no_animal: Annotated[
        list[str] | None,
        Option(metavar="ID", help="A name that means no animal, such as 9999; '' for none at all."),
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy", help="For dates that fit both.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of text files, such as cp1251.")
    ] = None

    def __post_init__(self) -> None:
        # In place, so that every format's reader gets the list. A second pass changes nothing.
        if self.no_animal and not isinstance(self.no_animal, _Names):
            object.__setattr__(self, "no_animal", _Names(listed_names(self.no_animal)))

    @property
    def columns(self) -> dict[str, list[str]]:
        """What ``--column`` said, as the ``columns`` of a reader."""
        choices: dict[str, list[str]] = {}
        for pair in listed_pairs(self.column):
            role, equals, name = map(str.strip, pair.partition("="))
            if not equals:
                raise InputError(f"--column takes ROLE=NAME, such as animal=Lion, not {pair!r}")
            choices.setdefault(role, []).append(name)
        return choices


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Let a Typer command take dataclasses, whose fields become its arguments and flags.

    A field without a default stands in its dataclass's place, and the others come last.
    """
    groups: dict[str, tuple[Any, list[str]]] = {}
    first, last = [], []
    for name, parameter in inspect.signature(command).parameters.items():
        if not is_dataclass(group := parameter.annotation):
            first.append(parameter)
            continue
        members = inspect.signature(group).parameters  # type: ignore[arg-type]
        groups[name] = group, list(members)
        first += [member for member in members.values() if member.default is member.empty]
        last += [member for member in members.values() if member.default is not member.empty]

    @wraps(command)
    def run(**arguments: Any) -> None:
        made = {
            name: group(**{member: arguments.pop(member) for member in members})
            for name, (group, members) in groups.items()
        }
        command(**arguments, **made)

    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (*first, *last)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def one_or_each(values: Sequence[Any] | None) -> Any:
    return None if not values else values[0] if len(values) == 1 else values
