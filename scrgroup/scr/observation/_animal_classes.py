"""Classes of animal that have shares of the population: sexes, say, or a latent mixture."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.inference._formulas import Formula
from scrgroup.scr._data import Session, SpatialData

LATENT = "h2"
UNKNOWN = -1
MOST_CLASSES = 40


def missing(column: Column) -> Bools:
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=np.bool_)
    return np.isnan(column)


@dataclass(frozen=True, eq=False)
class ClassVariable:
    """``name`` is its name in the formulas, and ``key`` in the data.

    ``levels`` are as the data have them, and ``labels`` as formulas and reports do.
    """

    name: str
    key: str
    levels: Column
    labels: Column

    @classmethod
    def of(cls, name: str, key: str, data: SpatialData, formulas: Sequence[Formula]) -> Self:
        if key == LATENT:
            return cls(name, key, *[np.array(["1", "2"], object)] * 2)
        levels = known_values(key, data)
        if len(levels) < 2:
            found = f"{levels[0]!r} wherever it is known" if len(levels) else "never known"
            raise InputError(
                f"{name} is {found}, so its classes cannot be told apart; leave it out. For "
                f"classes that were not recorded, use {LATENT}"
            )
        computed = any(re.search(rf"\([^)]*\b{re.escape(name)}\b", f.text) for f in formulas)
        if levels.dtype == object or len(levels) > 2 or computed:
            return cls(name, key, levels, levels)
        # Two numbers are codes, such as 1 and 2 for the sexes, and the first is the baseline.
        return cls(name, key, levels, np.array([f"{level:g}" for level in levels], object))

    def codes(self, session: Session) -> Ints:
        """Each animal's level, or UNKNOWN."""
        if self.key == LATENT or self.key not in session.covariates:
            return np.full(len(session.animals), UNKNOWN)
        places = {level: code for code, level in enumerate(self.levels.tolist())}
        values = session.covariates[self.key].tolist()
        return np.array([places.get(value, UNKNOWN) for value in values], np.int64)


def known_values(key: str, data: SpatialData) -> Column:
    columns = [s.covariates[key] for s in data.sessions if key in s.covariates]
    values: set[Any] = {value for c in columns for value in c[~missing(c)].tolist()}
    if any(isinstance(value, str) for value in values):
        return np.array(sorted(values, key=lambda value: natural_key(str(value))), object)
    return np.array(sorted(values), np.float64)


def has_gaps(key: str, data: SpatialData) -> bool:
    return any(
        key not in s.covariates or missing(s.covariates[key]).any()
        for s in data.sessions
        if s.animals
    )


def is_categorical(name: str, key: str, data: SpatialData, formulas: Sequence[Formula]) -> bool:
    values = known_values(key, data)
    return values.dtype == object or any(
        formula.is_reported_by_value(name, len(values)) for formula in formulas
    )


def compatible(recorded: Ints, codes: Ints) -> Bools:
    """For each animal's recorded levels (rows), the classes (columns) that it may belong to."""
    return ((recorded[:, None] == codes) | (recorded[:, None] == UNKNOWN)).all(axis=2)


@dataclass(frozen=True, eq=False)
class AnimalClasses:
    """Every combination of the variables' levels to which some animal may belong.

    ``codes`` has a row of levels for each. Without variables there is one class.
    """

    variables: tuple[ClassVariable, ...] = ()
    codes: Ints = field(default_factory=lambda: np.zeros((1, 0), np.int64))

    @classmethod
    def of(cls, variables: Sequence[ClassVariable], data: SpatialData) -> Self:
        if not variables:
            return cls()
        if (count := math.prod(len(variable.levels) for variable in variables)) > MOST_CLASSES:
            raise InputError(
                f"{' and '.join(variable.name for variable in variables)} would make {count:,} "
                f"classes of animal, and the limit is {MOST_CLASSES}. Merge some levels"
            )
        ranges = (range(len(variable.levels)) for variable in variables)
        every = cls(tuple(variables), np.array(list(itertools.product(*ranges))))
        possible = np.concatenate([every.possible(session) for session in data.sessions])
        return cls(every.variables, every.codes[possible.any(axis=0)])

    @property
    def count(self) -> int:
        return len(self.codes)

    @property
    def labels(self) -> dict[str, Column]:
        """Each class's value of each variable, by the variable's name in the data."""
        return {
            v.key: v.labels[codes] for v, codes in zip(self.variables, self.codes.T, strict=True)
        }

    def name_of(self, index: int) -> str:
        """As in ``sex[M]``."""
        labels = self.labels
        return ":".join(f"{v.name}[{labels[v.key][index]}]" for v in self.variables)

    def recorded(self, session: Session) -> Ints:
        """Each animal's (row's) level of each variable, or UNKNOWN."""
        codes = [variable.codes(session) for variable in self.variables]
        return np.array(codes, np.int64).reshape(len(codes), len(session.animals)).T

    def possible(self, session: Session) -> Bools:
        return compatible(self.recorded(session), self.codes)

    @property
    def latent(self) -> Ints | None:
        """Each class's level of the latent variable, if there is one."""
        keys = [variable.key for variable in self.variables]
        return self.codes[:, keys.index(LATENT)] if LATENT in keys else None

    def swapped(self) -> Ints:
        """For each class, the one that differs from it only in the latent variable."""
        other = np.where([v.key == LATENT for v in self.variables], 1 - self.codes, self.codes)
        return compatible(other, self.codes).argmax(axis=1)

    def by_level(self) -> list[tuple[Mapping[str, Any], Bools]]:
        """Each level of each variable, with the classes that have it."""
        return [
            ({variable.name: label}, codes == code)
            for variable, codes in zip(self.variables, self.codes.T, strict=True)
            for code, label in enumerate(variable.labels.tolist())
        ]


def log_shares(row: Floats, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    """Each class's, with its gradient, and the Hessian that they have in common.

    Each class but the first has coefficients for a session's ``row`` of the design, which give its
    log odds against the first.
    """
    design = np.kron(np.eye(1 + len(coefficients) // len(row))[:, 1:], row)
    logs = design @ coefficients
    logs -= np.logaddexp.reduce(logs)
    gradients = design - np.exp(logs) @ design
    return logs, gradients, -(gradients.T * np.exp(logs)) @ gradients


def drawn_classes(
    shares: Floats, group_of: Ints, same_class: float, rng: np.random.Generator
) -> Ints:
    """Two groupmates have their class from one draw with chance ``same_class``."""
    own = rng.choice(len(shares), len(group_of), p=shares)
    if not same_class or not len(own):
        return own
    common = rng.choice(len(shares), group_of.max() + 1, p=shares)[group_of]
    return np.where(rng.random(len(own)) < math.sqrt(same_class), common, own)


def as_recorded(levels: Ints, examples: Ints, rng: np.random.Generator) -> Ints:
    """These animals' levels, with gaps like those among some real animals."""
    if not (examples == UNKNOWN).any():
        return levels
    return np.where(
        examples[rng.integers(len(examples), size=len(levels))] == UNKNOWN, UNKNOWN, levels
    )
