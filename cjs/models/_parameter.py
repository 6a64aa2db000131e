"""One parameter of a model, such as survival, over every animal and occasion that needs it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cjs._basics import Bools, Column, Floats, Ints
from cjs._data import Histories
from cjs.models._basis import basis_for
from cjs.models._specification import Fixed
from cjs.models._variables import MISSING, Variable, distinct_rows, variable
from scrgroup import InputError
from scrgroup.engine import choose_from
from scrgroup.inference import Formula

UNUSED = -1
_CACHED_KINDS = 5000


class Level(NamedTuple):
    """A value to report: where it applies, and its row of the design unless it is ``fixed``."""

    at: dict[str, Any]
    design: Floats
    fixed: float


class Cells:
    """Cells that no variable tells apart are of one kind, and share their arithmetic.

    ``index`` gives the kind for each class of a mixture, animal and occasion. ``codes`` and
    ``fixed`` (NaN where free) describe each kind, and ``lengths`` are the powers on survival.
    """

    def __init__(
        self,
        data: Histories,
        formula: Formula,
        rules: Sequence[Fixed],
        occasions: range,
        used: Bools,
        lengths: Floats | None,
    ) -> None:
        names = [*formula.variables, *(name for rule in rules for name, _ in rule.where)]
        self.variables = {n: variable(data, n, occasions, formula) for n in dict.fromkeys(names)}
        if any(_needs_time(formula, n, v) for n, v in self.variables.items()):
            self.variables["time"] = variable(data, "time", occasions, formula)
        codes = {n: np.broadcast_to(v.codes, used.shape)[used] for n, v in self.variables.items()}
        for name, column in codes.items():
            if (column == MISSING).any():
                raise _missing(data, formula, name, occasions, np.argwhere(used)[column == MISSING])
        keys = list(codes.values())
        if uneven := lengths is not None and lengths.min() != lengths.max():
            keys.append(np.nonzero(used)[2])
        first, kinds = distinct_rows(keys, len(keys[0])) if keys else (np.zeros(1, np.int64), 0)
        if len(first) > _CACHED_KINDS:  # kernels go animal by animal, so let memory do so too
            opens = np.zeros(len(keys[0]), np.bool_)
            opens[first] = True
            first, kinds = np.flatnonzero(opens), (opens.cumsum() - 1)[first][kinds]
        self.index = np.full(used.shape, UNUSED, dtype=np.int32)
        self.index[used] = kinds
        self.size = len(first)
        self.codes = {name: column[first].astype(np.int32) for name, column in codes.items()}
        if lengths is not None and uneven:
            self.lengths = lengths[keys[-1][first]]
        else:
            self.lengths = np.full(self.size, 1.0 if lengths is None else lengths[0])
        self.fixed = np.full(self.size, np.nan)
        for rule in rules:
            self.fixed[self._matching(rule)] = rule.value
        self.free = np.isnan(self.fixed).nonzero()[0]

    def table(self, kinds: Ints) -> dict[str, Column]:
        return {n: self.variables[n].values[column[kinds]] for n, column in self.codes.items()}

    def _matching(self, rule: Fixed) -> Bools:
        matching = np.ones(self.size, dtype=np.bool_)
        for name, level in rule.where:
            values = self.variables[name].values.tolist()
            labels = [f"{v:g}" if isinstance(v, float) else v for v in values]
            if level not in (present := [labels[code] for code in np.unique(self.codes[name])]):
                hint = f"here {name} is one of {', '.join(present[:30])}"
                raise InputError(f"{rule}: {rule.parameter} has no {name} {level!r}; {hint}")
            matching &= self.codes[name] == labels.index(level)
        if not matching.any():
            raise InputError(f"{rule}: no animal is ever in that position")
        return matching


class Parameter:
    """A logit-linear model for the free cells. ``basis`` is None if every cell is fixed."""

    def __init__(
        self,
        data: Histories,
        formula: Formula,
        rules: Sequence[Fixed],
        occasions: range,
        used: Bools,
        lengths: Floats | None = None,
    ) -> None:
        self.name, self.formula, self.occasions = formula.parameter, formula, occasions
        self._rules = [rule for rule in rules if rule.parameter == self.name]
        self._lengths = lengths
        self.cells = cells = Cells(data, formula, self._rules, occasions, used, lengths)
        table = {n: c for n, c in cells.table(cells.free).items() if n in formula.variables}
        levels = {
            name: tuple(cells.variables[name].values[np.unique(cells.codes[name][cells.free])])
            for name, column in table.items()
            if column.dtype == object
        }
        self.basis = basis_for(formula, table, levels, len(cells.free)) if len(cells.free) else None
        self.size = len(self.basis.names) if self.basis else 0
        # A measurement is reported at its mean; whatever else varies, at each of its values.
        self.means = {
            name: _mean(found, data.counts)
            for name, found in cells.variables.items()
            if found.follows == "animal"
            and found.values.dtype != object
            and not formula.is_reported_by_value(name, len(found.values))
            and not any(name in dict(rule.where) for rule in self._rules)
        }

    @property
    def reported_by(self) -> list[str]:
        variables = self.cells.variables.items()
        return [n for n, v in variables if not _needs_time(self.formula, n, v)]

    def levels(self, measurements: Mapping[str, float] | None = None) -> list[Level]:
        """Each combination of classes that occurs, with measurements as given or at their mean."""
        cells, held = self.cells, {**self.means, **(measurements or {})}
        for name in held.keys() - self.means.keys():
            hint = choose_from(name, self.means) if self.means else "it has none"
            raise InputError(f"{name!r} is not a measurement in {self.formula}; {hint}")
        if not cells.codes:  # a constant, which studies fit by the thousand
            return [Level({}, np.ones(self.size), float(cells.fixed[0]))]
        keys = [codes for name, codes in cells.codes.items() if name not in held]
        kinds = distinct_rows(keys, cells.size)[0] if keys else np.zeros(1, np.int64)
        table = {
            name: np.full(len(kinds), held[name]) if name in held else column
            for name, column in cells.table(kinds).items()
        }
        free = np.isnan(cells.fixed[kinds])
        design = np.zeros((len(kinds), self.size))
        if self.basis and held:
            design[free] = self.basis.rows({n: c[free] for n, c in table.items()}, free.sum())
        elif self.basis:
            design[free] = self.basis.own_rows(np.searchsorted(cells.free, kinds[free]))
        labels = {name: table[name].tolist() for name in self.reported_by}
        return [
            Level({name: values[i] for name, values in labels.items()}, design[i], fixed)
            for i, fixed in enumerate(cells.fixed[kinds].tolist())
        ]

    def design(self, kinds: Ints) -> Floats:
        """The scaled design for these kinds of cell, with zeros for the fixed ones."""
        design, free = np.zeros((len(kinds), self.size)), np.isnan(self.cells.fixed[kinds])
        if self.basis:
            design[free] = self.basis.own_rows(np.searchsorted(self.cells.free, kinds[free]))
        return design

    def cells_in(self, data: Histories, used: Bools) -> Cells:
        return Cells(data, self.formula, self._rules, self.occasions, used, self._lengths)

    def probabilities(self, data: Histories, used: Bools, theta: Floats) -> Floats:
        """The value in each cell of other data, over whole intervals; 0 where it is not used."""
        from scipy.special import expit

        cells = self.cells_in(data, used)
        values = cells.fixed.copy()
        if self.basis:
            table = cells.table(cells.free)
            values[cells.free] = expit(self.basis.predictor(table, len(cells.free), theta))
        return np.append(values**cells.lengths, 0)[cells.index]


def _needs_time(formula: Formula, name: str, found: Variable) -> bool:
    """A trend or a measurement of occasions is best reported occasion by occasion."""
    if found.follows != "occasion" or found.values.dtype == object:
        return False
    return name in ("Time", "trend") or not formula.is_reported_by_value(name, len(found.values))


def _mean(found: Variable, counts: Ints) -> float:
    weights = (found.codes != MISSING) * counts[:, None]
    values: Column = found.values[found.codes]
    mean = float(np.average(values, weights=weights))
    digits = 3 - math.floor(math.log10(found.values.std()))
    return round(mean, digits)


def _missing(
    data: Histories, formula: Formula, name: str, occasions: range, places: Ints
) -> InputError:
    rows, (_, row, column) = np.unique(places[:, 1]), places[0]
    who = f"animal {data.animals[row]}" if data.animals else f"history {row + 1}"
    return InputError(
        f"{formula}: {name} is missing for {len(rows):,} of the histories, first for {who} on "
        f"occasion {data.occasions[occasions[column]]}. It is needed wherever an animal may still "
        "be alive after its first capture: fill it in, or leave those animals out"
    )
