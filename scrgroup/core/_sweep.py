"""The cells of a study: each named case, crossed with every combination of swept values."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._settings import FrozenDict, frozen

CASE = "case"
MOST_CELLS = 10_000
# These describe the study as a whole, and so cannot differ between its cells.
_STUDY_SETTINGS = ("engine", "title", "citation", "replicates", "seed", "sweep", "cases")


def axes_of(sweep: Mapping[str, Any], cases: Mapping[str, Any]) -> dict[str, Any]:
    return {**({CASE: tuple(cases)} if cases else {}), **sweep}


def combinations(axes: Mapping[str, Any]) -> Iterator[FrozenDict]:
    for values in itertools.product(*axes.values()):
        yield FrozenDict(zip(axes, values, strict=True))


def changes_for(cell: Mapping[str, Any], cases: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a cell changes: its case's, and then its own."""
    if CASE in cell and cell[CASE] not in cases:
        hint = choose_from(str(cell[CASE]), cases) if cases else "this scenario has no cases"
        raise InputError(f"unknown case {cell[CASE]!r}; {hint}")
    own = {name: value for name, value in cell.items() if name != CASE}
    return {**cases.get(cell.get(CASE, ""), {}), **own, "sweep": {}, "cases": {}}


def usable_axes(
    settings: Mapping[str, Any], removable: tuple[str, ...] = ()
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The sweep and the cases without their faulty entries, and what is wrong with those."""
    problems: list[str] = []
    sweep = dict(_usable_sweep(frozen(settings.get("sweep", {})), problems))
    cases = dict(_usable_cases(frozen(settings.get("cases", {})), removable, problems))
    if (count := math.prod(map(len, axes_of(sweep, cases).values()))) > MOST_CELLS:
        return {}, {}, [*problems, f"sweep: {count:,} cells are too many; at most {MOST_CELLS:,}"]
    return sweep, cases, problems


def _usable_sweep(sweep: Any, problems: list[str]) -> Iterator[tuple[str, Any]]:
    if not isinstance(sweep, Mapping):
        problems.append("sweep: must be a table of dotted names, each with a list of values")
        return
    for name, values in _dotted(sweep):
        if name in (*_STUDY_SETTINGS, CASE):
            problems.append(f"sweep: {name} belongs to the whole study, and cannot be swept")
        elif not isinstance(values, tuple) or not values:
            problems.append(f"sweep: {name} needs a list of values, not {values!r}")
        elif len(set(values)) < len(values):
            problems.append(f"sweep: {name} lists a value twice")
        else:
            yield name, values


def _usable_cases(
    cases: Any, removable: tuple[str, ...], problems: list[str]
) -> Iterator[tuple[str, Any]]:
    if not isinstance(cases, Mapping) or not all(isinstance(c, Mapping) for c in cases.values()):
        problems.append("cases: must be a table of names, each with a table of settings")
        return
    for name, changes in cases.items():
        if fixed := [key for key in changes if key in _STUDY_SETTINGS]:
            problems.append(f"cases.{name}: {fixed[0]} belongs to the whole study")
        else:
            yield name, dict(_dotted(changes, removable))


def _dotted(
    table: Mapping[str, Any], removable: tuple[str, ...] = (), prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted ``aggregation.size`` as nested tables; take it as one name.

    A table that names a plugin's ``kind`` is a whole value, as is an empty one in ``removable``.
    """
    for name, value in table.items():
        emptied = value == {} and (prefix + name).partition(".")[0] in removable
        if isinstance(value, Mapping) and not (emptied or isinstance(value.get("kind"), str)):
            yield from _dotted(value, removable, f"{prefix}{name}.")
        else:
            yield prefix + name, value
