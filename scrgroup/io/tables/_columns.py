"""Which column plays which role: by the user's choice, or else by its usual names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, TypeAlias

from scrgroup.core._errors import InputError, choose_from, near_matches
from scrgroup.io._report import UNUSED, Report, quoted

# For each role, groups of names from the surest to the vaguest; each group is words with spaces.
Synonyms: TypeAlias = Mapping[str, tuple[str, ...]]
Choices: TypeAlias = Mapping[str, str | Sequence[str]]

ANIMAL = (
    "animal animalid individual individualid indiv individ ind indid animalname individualname",
    "id",
    "tag tagid band ring name",
)
GROUP = (
    "group groupid groupname socialgroup",
    "pack packid pride prideid herd flock clan troop pod family coalition",
)
SEX = ("sex", "gender")
SESSION = ("session sessionid sess",)
OCCASION = ("occasion occ occasionid occasionnumber samplingoccasion", "so")
DATE = (
    "date capturedate detectiondate",
    "datetimeoriginal",
    "datetime timestamp eventdate eventstart",
)


def name_key(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", plain)


def name_words(name: str) -> list[str]:
    """The words of a name such as DateSet, date_set or date.set2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def as_option(name: str) -> str:
    """A column's name as it has to be typed after ``--column ROLE=``."""
    return name if re.fullmatch(r"[\w.-]+", name) else f'"{name}"'


class ColumnFinder:
    """Finds roles among the column names of one or more tables.

    A choice applies to each table that has a column of that name. An empty one turns a role off,
    and the role "unused" sets columns aside. A vocabulary gives each role its groups of names, from
    the surest to the vaguest: ``{"animal": ("animal individual", "id")}``. ``USUAL_NAMES`` is one.
    """

    USUAL_NAMES: ClassVar[Synonyms] = MappingProxyType(
        {
            "animal": ANIMAL,
            "group": GROUP,
            "sex": SEX,
            "session": SESSION,
            "occasion": OCCASION,
            "date": DATE,
        }
    )

    def __init__(self, choices: Choices | None, *vocabularies: Synonyms) -> None:
        self._choices = {
            role: [names] if isinstance(names, str) else list(names)
            for role, names in (choices or {}).items()
        }
        roles = list(dict.fromkeys(role for synonyms in vocabularies for role in synonyms))
        roles.append(UNUSED)
        if unknown := [role for role in self._choices if role not in roles]:
            raise InputError(
                *(f"unknown role {r!r} in --column; {choose_from(r, roles)}" for r in unknown)
            )
        groups = (group for synonyms in vocabularies for s in synonyms.values() for group in s)
        chosen = (name_key(name) for names in self._choices.values() for name in names)
        self._known = {*" ".join(groups).split(), *chosen} - {""}
        self._seen: list[str] = []

    def is_name(self, cell: str) -> bool:
        """Whether a cell is one of the names that it knows for a column."""
        return name_key(cell) in self._known

    def is_set_aside(self, name: str) -> bool:
        """Whether the user gave this column the role "unused"."""
        return any(_named([name], wanted) for wanted in self._choices.get(UNUSED, ()))

    def turned_off(self, names: Sequence[str], synonyms: Synonyms) -> set[int]:
        """The columns that would have had a role, had the user not turned it off."""
        off = [role for role in synonyms if self._choices.get(role) == [""]]
        usual = {key for role in off for group in synonyms[role] for key in group.split()}
        return {at for at, name in enumerate(names) if name_key(name) in usual}

    def is_chosen(self, role: str) -> bool:
        """Whether the user named this role's column, or turned the role off."""
        return role in self._choices

    def choose(self, role: str, name: str) -> None:
        """Settle a role for every table, as if the user had."""
        self._choices[role] = [name]

    def has(self, names: Sequence[str], synonyms: Synonyms) -> set[str]:
        """The roles for which there is at least one column."""
        return {role for role in synonyms if self._candidates(names, role, synonyms)}

    def find(
        self, names: Sequence[str], synonyms: Synonyms, where: str, report: Report
    ) -> dict[str, int]:
        """The position of each role that is present."""
        self._seen += names
        found: dict[str, int] = {}
        for role in synonyms:
            if not (ranked := self._candidates(names, role, synonyms)):
                continue
            best, *others = ranked
            option = f"--column {role}=NAME"
            found[role] = best[0]
            if len(best) > 1:
                rivals = quoted(names[i] for i in best)
                report.problem(f"{where}: each of {rivals} could be the {role}; use {option}")
            elif others and name_key(names[best[0]]) != role:
                rivals = quoted(names[i] for group in others for i in group)
                report.note(f"{where}: the {role} is {names[best[0]]!r}, not {rivals} ({option}).")
        return found

    def _candidates(self, names: Sequence[str], role: str, synonyms: Synonyms) -> list[list[int]]:
        if self._choices.get(role) == [""]:
            return []
        if chosen := self._chosen(names, role):
            return [chosen]
        taken = {index for other in self._choices for index in self._chosen(names, other)}
        taken |= {index for index, name in enumerate(names) if self.is_set_aside(name)}
        keys = {index: name_key(name) for index, name in enumerate(names) if index not in taken}
        ranked = ([i for i, k in keys.items() if k in group.split()] for group in synonyms[role])
        return [group for group in ranked if group]

    def _chosen(self, names: Sequence[str], role: str) -> list[int]:
        return next(filter(None, (_named(names, n) for n in self._choices.get(role, ()))), [])

    def missing(self, role: str, names: Sequence[str], where: str) -> str:
        """The message for a table that lacks a role it needs."""
        if wanted := [name for name in self._choices.get(role, ()) if name]:
            return f"{where}: {_not_found(role, wanted[0], names)}"
        return (
            f"{where}: no column for the {role} among {quoted(names)}; "
            f"name it with --column {role}=NAME"
        )

    def check_all_used(self, report: Report) -> None:
        """After the last table: a column that the user named, and none has, is a problem."""
        for role, names in self._choices.items():
            for name in names:
                if name and not _named(self._seen, name):
                    report.problem(_not_found(role, name, self._seen))


def _named(names: Sequence[str], wanted: str) -> list[int]:
    exact = [i for i, name in enumerate(names) if wanted and name == wanted]
    key = name_key(wanted)
    return exact or [i for i, name in enumerate(names) if key and name_key(name) == key]


def _not_found(role: str, wanted: str, names: Iterable[str]) -> str:
    near = near_matches(wanted, names, most=1)
    hint = f"did you mean {near[0]!r}?" if near else f"there are {quoted(dict.fromkeys(names))}"
    return f"no column is called {wanted!r} (--column {role}={wanted}); {hint}"
