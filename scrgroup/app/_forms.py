"""What the Analyse page asks about one kind of data, and the command that the answers make.

Each engine describes its own form as plain data, under the entry point ``scrgroup.forms``.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from scrgroup.app._file_roles import FileRole
from scrgroup.core._errors import InputError
from scrgroup.core._registry import find, plugin_names

_COLUMN_FLAG = re.compile(r"""--column (\w+)=("[^"]*"|[\w.-]*\w)?""")


class Question(NamedTuple):
    """What a parameter may depend on: the terms of its formula, each with its words."""

    parameter: str
    heading: str
    terms: Mapping[str, str]


class Option(BaseModel):
    """A flag that names no file: a choice, a number, a switch or some text.

    The first choice is the default, and an empty one leaves the flag out. A number is multiplied
    by ``scale``, and written into ``template``.
    """

    flag: str
    label: str
    hint: str = ""
    choices: dict[str, str] = {}
    scale: float | None = None
    template: str = "{}"
    switch: bool = False

    @property
    def key(self) -> str:
        return self.flag.strip("-").replace("-", "_")

    def words(self, value: Any) -> list[str]:
        if value is None or value is False or not str(value).strip():
            return []
        if self.switch:
            return [self.flag]
        if self.choices and value not in self.choices:
            raise InputError(f"“{self.label}” must be one of its choices")
        if self.scale is None:
            return [self.flag, str(value).strip()]
        return [self.flag, self.template.format(typed(number(value, self.label) * self.scale))]


class Form(BaseModel):
    """``command`` comes before `check` and `fit`, and the first of ``files`` is the main one.

    ``questions`` takes the document of `check`, whose columns also have their file's role as
    ``use``, and a function that gives a column's name as a term.
    """

    title: str
    command: tuple[str, ...] = ()
    suffixes: tuple[str, ...] = ()
    examples: dict[str, str]
    files: dict[str, FileRole]
    columns: dict[str, str]
    reading: tuple[Option, ...]
    fitting: tuple[Option, ...]
    questions: Callable[[Mapping[str, Any], Callable[[str], str]], Iterable[tuple[str, str, Any]]]

    @property
    def main_role(self) -> str:
        return next(iter(self.files))

    def asked(self, check: Mapping[str, Any]) -> list[Question]:
        return [Question(*asked) for asked in self.questions(check, _as_term) if asked[2]]

    def file_words(self, uses: Mapping[str, str], *, for_fit: bool) -> Iterator[str]:
        if self.main_role not in uses.values():
            label = self.files[self.main_role].label.lower()
            raise InputError(f"no file is marked as the {label}. Add one, or choose it in the list")
        for key, role in self.files.items():
            for name in (name for name, use in uses.items() if use == key):
                if for_fit or not role.for_fit:
                    yield from filter(None, (role.flag, name))

    def in_own_words(self, message: str) -> str:
        """A message names flags, for which the page has controls."""

        def column(match: re.Match[str]) -> str:
            role = self.columns.get(match[1], "Not used" if match[1] == "unused" else match[1])
            if match[2] in (None, "NAME"):
                return f"the role “{role}” in the list of columns"
            name = match[2].strip('"')
            return f"“{name}: {role}” in the list of columns"

        message = _COLUMN_FLAG.sub(column, message)
        for option in (*self.reading, *self.fitting):
            for value, label in option.choices.items() if option.choices else ():
                stated = rf"{option.flag} {re.escape(value)}(?![\w-])"
                message = (
                    re.sub(stated, f"“{option.label}: {label}”", message) if value else message
                )
        labels = {option.flag: option.label for option in (*self.reading, *self.fitting)}
        labels |= {role.flag: role.label for role in self.files.values() if role.flag}
        return with_labels(message, labels)


def with_labels(message: str, labels: Mapping[str, str]) -> str:
    return re.sub(r"--[\w-]+", lambda m: f"“{labels[m[0]]}”" if m[0] in labels else m[0], message)


@cache
def forms() -> dict[str, Form]:
    return {name: Form(**find("form", name)) for name in plugin_names("form")}


def model_text(terms: Mapping[str, Sequence[str]]) -> str:
    return "; ".join(f"{name} ~ {' + '.join(own)}" for name, own in terms.items() if own)


def _as_term(column: str) -> str:
    return column if column.isascii() and column.isidentifier() else f"`{column}`"


def number(value: Any, label: str) -> float:
    """From the page, which may send anything, and sends nothing for an empty box."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"“{label}” needs a number")
    return value


def typed(value: float) -> str:
    return f"{value:.12g}"


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
