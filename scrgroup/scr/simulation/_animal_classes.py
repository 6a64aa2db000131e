"""Classes of animal in a scenario: their shares, their own detection, and who belongs to which."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from scrgroup.core._errors import choose_from
from scrgroup.core._settings import SettingsError
from scrgroup.core._types import Column, Ints
from scrgroup.dependence._aggregation import Aggregation, Groups
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.simulation._population import Population
from scrgroup.scr.simulation._settings import DetectionSettings
from scrgroup.scr.simulation._variation_settings import ClassSettings, level_faults


@dataclass(frozen=True, eq=False)
class AnimalClass:
    """``values`` has, by level, each parameter that any level states."""

    name: str
    settings: ClassSettings
    levels: tuple[str, ...]
    shares: tuple[float, ...]
    values: Mapping[str, tuple[float, ...]]

    def varies(self, parameter: str) -> bool:
        return len(set(self.values.get(parameter, ()))) > 1

    def draw(self, population: Population, rng: np.random.Generator) -> Ints:
        """Each animal's level."""
        if self.name in population.traits:
            return (population.traits[self.name][:, None] == self.column()).argmax(axis=1)
        groups, edges = population.groups, np.cumsum(self.shares[:-1])
        if self.settings.by == "group":
            return edges.searchsorted(rng.random(len(groups.sizes)))[groups.index]
        return edges.searchsorted(rng.random(len(groups.index)))

    def column(self) -> Column:
        return np.array(self.levels, dtype=object)

    def recorded(self, codes: Ints, rng: np.random.Generator) -> Column:
        column = self.column()[codes]
        column[rng.random(len(codes)) < self.settings.unknown] = None
        return column


def animal_classes(
    tables: Mapping[str, ClassSettings],
    detection: DetectionSettings,
    aggregation: Aggregation,
    fixed: bool,
) -> tuple[AnimalClass, ...]:
    classes: list[AnimalClass] = []
    faults: list[tuple[str, str]] = []
    for name, table in tables.items():
        imposed = _imposed_shares(name, aggregation, fixed)
        own = [*_faults(name, table), *_level_faults(table, detection)]
        own += _trait_faults(name, table, aggregation, imposed)
        stated = {key for level in table.levels.values() for key in level.parameters}
        own += [
            ("", f"{key} is already set by the class {other.name}; only one class may set it")
            for other in classes
            for key in sorted(stated & other.values.keys())
        ]
        faults += [(f"classes.{name}.{where}".rstrip("."), text) for where, text in own]
        if not own:
            values = {
                key: tuple(level.parameters.get(key, usual) for level in table.levels.values())
                for key, usual in detection.stated.named.items()
                if key in stated
            }
            shares = tuple((imposed or table.shares)[level] for level in table.levels)
            classes.append(AnimalClass(name, table, tuple(table.levels), shares, values))
    if faults:
        raise SettingsError(*faults)
    return tuple(classes)


def _faults(name: str, table: ClassSettings) -> Iterator[tuple[str, str]]:
    if name != LATENT:
        yield from (("", text) for level in table.levels for text in level_faults(level))
        return
    if len(table.levels) != 2:
        yield "", f"a latent class has two levels, not {len(table.levels)}"
    if table.unknown:
        yield "unknown", "a latent class is never recorded; leave this out"


def _level_faults(table: ClassSettings, detection: DetectionSettings) -> Iterator[tuple[str, str]]:
    known = ("share", *detection.curve.parameters)
    for name, level in table.levels.items():
        for key, value in level.parameters.items():
            if key not in known:
                hint = choose_from(key, known)
                yield f"{name}.{key}", f"is no parameter of {detection.function}; {hint}"
                continue
            try:
                DetectionSettings(**{**detection.given(), key: value})
            except SettingsError as error:
                yield from ((f"{name}.{where}", text) for where, text in error.faults)


def _imposed_shares(name: str, aggregation: Aggregation, fixed: bool) -> dict[str, float]:
    """Those of the sexes, where the aggregation mates them."""
    if name != "sex" or not hasattr(aggregation, "female_share"):
        return {}
    # Only a fixed population has single animals; any other is of whole pairs.
    female = (aggregation.female_share if fixed else None) or 0.5
    return {"female": female, "male": round(1 - female, 12)}


def _trait_faults(
    name: str, table: ClassSettings, aggregation: Aggregation, imposed: Mapping[str, float]
) -> Iterator[tuple[str, str]]:
    giver = f"the {aggregation.kind} aggregation"
    if not imposed:
        if name in aggregation.traits(Groups(np.ones(1, np.int64))):
            yield "", f"{giver} gives {name} itself, in shares that are not known; rename the class"
    elif table.levels.keys() != imposed.keys():
        yield "", f"{giver} gives {name}, so the levels must be {' and '.join(imposed)}"
    elif table.by == "group":
        yield "by", f"{giver} gives each animal its own {name}"
    else:
        for key, level in table.levels.items():
            if level.share and not math.isclose(level.share, imposed[key]):
                yield f"{key}.share", f"{giver} makes it {imposed[key]:g}; leave it out"
