"""Changes to the settings of a spatial scenario, before they are complete enough to check."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median_low
from typing import Any, TypeAlias

import numpy as np

from scrgroup.core._errors import InputError, raise_problems
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import Settings, is_given, overridden
from scrgroup.core._sweep import usable_axes
from scrgroup.io._files import FilePath
from scrgroup.io.scenarios._loading import load_scenario, read_settings, with_full_paths

Source: TypeAlias = Scenario | FilePath | Mapping[str, Any]
Values: TypeAlias = float | Sequence[float] | None


def unchecked(scenario: Source) -> Mapping[str, Any]:
    if isinstance(scenario, Mapping):
        return scenario
    if not isinstance(scenario, Scenario) and (path := Path(scenario)).is_file():
        return with_full_paths(read_settings(path), path.resolve().parent)
    return load_scenario(scenario).given()


def table_of(settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    """What is stated in one of the tables, which may be absent."""
    table = settings.get(name)
    table = table.given() if isinstance(table, Settings) else table
    return {k: v for k, v in table.items() if v is not None} if isinstance(table, Mapping) else {}


def distinct_values(values: Values, name: str) -> list[float]:
    """In rising order. Whole numbers lose their point, as they name a study's cells."""
    if values is None:
        return []
    try:
        found = np.unique(np.asarray(values, np.float64)).tolist()
    except (TypeError, ValueError):
        found = []
    if not found or not np.isfinite(found).all():
        raise InputError(f"the {name} takes a number or a list of numbers, not {values!r}")
    return [int(value) if value.is_integer() else value for value in found]


def _sweep(settings: Mapping[str, Any]) -> dict[str, Any]:
    sweep, _, problems = usable_axes({"sweep": settings.get("sweep", {})})
    raise_problems(problems)
    return sweep


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A setting that is changed, alone or with its whole table, is no longer swept."""
    within = tuple(f"{name}." for name in changes)
    sweep = {k: v for k, v in _sweep(settings).items() if not f"{k}.".startswith(within)}
    return overridden({**settings, "sweep": sweep}, changes)


def swept(settings: Mapping[str, Any], name: str, values: Sequence[float]) -> dict[str, Any]:
    """Several values are swept, and their middle one is the scenario's own."""
    result = changed(settings, {name: median_low(values)})
    if len(values) > 1:
        result["sweep"] = {**result["sweep"], name: list(values)}
    return result


def regrouped(settings: Mapping[str, Any], group_size: Values, cohesion: Values) -> dict[str, Any]:
    """The scenario's kind of groups if that has a size, or else sizes of 1 + Poisson."""
    sizes, strengths = (
        distinct_values(group_size, "group size"),
        distinct_values(cohesion, "cohesion"),
    )
    raise_problems(
        [
            *(f"a group size is at least 1, not {size:g}" for size in sizes if size < 1),
            *(f"cohesion is from 0 to 1, not {s:g}" for s in strengths if not 0 <= s <= 1),
        ]
    )
    result = dict(settings)
    if sizes:
        if not (is_given(result, "aggregation.size") or "aggregation.size" in _sweep(result)):
            result = changed(result, {"aggregation": {"kind": "poisson"}})
        result = swept(result, "aggregation.size", sizes)
    if strengths:
        result = swept(changed(result, {"cohesion": "shared"}), "cohesion.strength", strengths)
    return result
