"""What a formula may name: the data's covariates, and time, age, cohort and the like."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from cjs._basics import Column, Floats, Ints
from cjs._data import Histories
from cjs.models._specification import MIXTURE
from scrgroup import InputError
from scrgroup.engine import natural_key
from scrgroup.inference import Formula

MISSING = -1
INITIAL_AGE = "initial_age"
BUILT_IN = (
    *("time", "Time", "trend", "age", "Age", "age2", "tsm", "tsm2", "cohort", "Cohort"),
    *("trap", "stratum", MIXTURE),
)
_AGE_CLASSES = re.compile(r"(age|tsm)([2-9]|[1-9][0-9])?")


class Variable(NamedTuple):
    """``values[codes]`` for each animal (rows) and occasion (columns), in broadcastable form.

    ``follows`` is what it depends on. ``life`` means an animal's past: its marking or captures.
    """

    codes: Ints
    values: Column
    follows: Literal["animal", "occasion", "life", "class"]


def variable(data: Histories, name: str, occasions: range, formula: Formula) -> Variable:
    """A variable on these occasions. The data's own columns come before the built-in names."""
    name = known_name(data, name, formula)
    if name in data.covariates:
        column = data.covariates[name]
        return _coded(column[:, None] if column.ndim == 1 else column[:, occasions], "animal")
    if name in data.occasion_covariates:
        return _coded(data.occasion_covariates[name][None, occasions], "occasion")
    if classes := _AGE_CLASSES.fullmatch(name):
        return _age_factor(data, occasions, classes[1] == "age", int(classes[2] or 0))
    return _built_in(data, np.array(occasions)[None, :])[name]()


def known_name(data: Histories, name: str, formula: Formula) -> str:
    known = [*data.covariates, *data.occasion_covariates]
    if name in known or name in BUILT_IN or _AGE_CLASSES.fullmatch(name):
        return name
    try:
        return formula.match_variable(name, list(dict.fromkeys([*known, *BUILT_IN])))
    except InputError as error:
        unnamed = f". To name an .inp file's strata, give --strata {name}=FIRST,SECOND"
        raise InputError(f"{error}{unnamed * (data.strata == ('stratum',))}") from None


def _built_in(data: Histories, occasion: Ints) -> dict[str, Callable[[], Variable]]:
    names, first = np.array(data.occasions, dtype=object), data.first[:, None]
    clock = np.concatenate([[0.0], np.cumsum(data.intervals)])

    def trend() -> Variable:
        return Variable(occasion, clock - clock[occasion[0, 0]], "occasion")

    def trap() -> Variable:
        if data.kind != "live" or occasion[0, 0] == 0:
            raise InputError("trap is capture on the previous occasion, a term of p in CJS models")
        seen = data.seen[:, occasion[0] - 1].astype(np.int64)
        return Variable(seen, np.array([0.0, 1.0]), "life")

    return {
        "time": lambda: Variable(occasion, names, "occasion"),
        "Time": trend,
        "trend": trend,
        "Age": lambda: _coded(clock[occasion] - clock[first] + _initial_age(data), "life"),
        "cohort": lambda: Variable(first, names, "life"),
        "Cohort": lambda: Variable(first, clock, "life"),
        "trap": trap,
        "stratum": lambda: _coded(data.stratum[:, None], "animal"),
        MIXTURE: lambda: Variable(
            np.arange(2).reshape(2, 1, 1), np.array(["1", "2"], dtype=object), "class"
        ),
    }


def _age_factor(data: Histories, occasions: range, from_birth: bool, classes: int) -> Variable:
    """Occasions since marking. With so many ``classes``, the last holds all older animals."""
    age = np.maximum(np.array(occasions) - data.first[:, None], 0).astype(np.float64)
    if from_birth:
        age = age + _initial_age(data)
    oldest = occasions[0] + classes - 1 if classes else np.inf
    codes, values, _ = _coded(np.minimum(age, oldest), "life")
    labels = [f"{value:g}+" if value == oldest else f"{value:g}" for value in values]
    return Variable(codes, np.array(labels, dtype=object), "life")


def _initial_age(data: Histories) -> Floats | float:
    if (ages := data.covariates.get(INITIAL_AGE)) is None:
        return 0.0
    if ages.dtype == object or ages.ndim != 1 or not (ages >= 0).all():
        raise InputError(f"{INITIAL_AGE} must be a number, from 0, for every animal")
    return ages[:, None]


def _coded(column: Column, follows: Literal["animal", "occasion", "life"]) -> Variable:
    if column.dtype == object:
        flat = column.ravel().tolist()
        levels = sorted(set(flat) - {None}, key=natural_key)
        code = {None: MISSING, **{level: place for place, level in enumerate(levels)}}
        codes = np.array([code[value] for value in flat]).reshape(column.shape)
        return Variable(codes, np.array(levels, dtype=object), follows)
    values, codes = np.unique(column, return_inverse=True)
    codes = np.where(np.isnan(column), MISSING, codes.reshape(column.shape))
    return Variable(codes, values[~np.isnan(values)], follows)


def distinct_rows(columns: Sequence[Column], size: int) -> tuple[Ints, Ints]:
    """For columns of codes: where each combination first occurs, and each row's combination."""
    key, span = np.zeros(size, dtype=np.int64), 1
    for codes in columns:
        if span * (width := int(codes.max(initial=0)) + 2) > 2**62:
            key = np.unique(key, return_inverse=True)[1]
            span = size
        key, span = key * width + codes + 1, span * width
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first, inverse
