"""A scenario: a population, a survey and an analysis, with the settings to sweep over."""

import hashlib
import json
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from scrgroup.core._analysis import Correction, Estimator, corrected
from scrgroup.core._data import Data, Simulation
from scrgroup.core._errors import InputError, choose_from, raise_problems
from scrgroup.core._fit import Estimate, Fit, announce
from scrgroup.core._registry import Described, find, plugin_names
from scrgroup.core._settings import FrozenDict, SettingsError, frozen, is_given, overridden
from scrgroup.core._sweep import CASE, axes_of, changes_for, combinations, usable_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_REPLICATES = 10_000_000


class Scenario(Described):
    """A population, a survey of it and an analysis, from ``load_scenario``.

    It is immutable, validated and hashable. An engine is a subclass that adds its own tables.
    """

    family: ClassVar[str] = "engine"
    # What to ask a user when no replicate at all could be fitted.
    unfitted_hint: ClassVar[str] = ""
    # Tables in which a case's empty table is a value, and not a lack of changes.
    _removable_tables: ClassVar[tuple[str, ...]] = ()

    engine: str
    title: str = ""
    citation: str = ""
    replicates: int = Field(default=1000, ge=1, le=MOST_REPLICATES)
    seed: int = Field(default=1, ge=0)
    sweep: Annotated[Mapping[str, Any], AfterValidator(frozen)] = FrozenDict()
    cases: Annotated[Mapping[str, Any], AfterValidator(frozen)] = FrozenDict()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if faults := list(self.faults()):
            raise SettingsError(*faults)
        return self

    def faults(self) -> Iterator[tuple[str, str]]:
        """What is wrong between the tables, as dotted names with messages."""
        return iter(())

    @property
    @abstractmethod
    def truth(self) -> Mapping[str, float]:
        """The true value of each parameter, in the units of the estimates."""

    def true_value(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        """The truth where covariates have these values. By default they make no difference."""
        return self.truth.get(parameter)

    @property
    def _without_effect(self) -> tuple[str, ...]:
        """Parameters whose values do not touch the data, so that a study cannot judge them."""
        return ()

    @property
    @abstractmethod
    def estimators(self) -> tuple[Estimator, ...]:
        """The estimators that its analysis fits to each data set."""

    @property
    @abstractmethod
    def corrections(self) -> tuple[Correction, ...]:
        """The corrections that its analysis applies."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Simulation:
        """Simulate one data set, using no randomness but ``rng``."""

    @property
    @abstractmethod
    def dependence(self) -> tuple[float, ...]:
        """How far animals are from independent: 0 first if they are, then figures to break ties."""

    @abstractmethod
    def without_dependence(self) -> Self:
        """The same scenario for solitary animals."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Rules that were applied to the settings, which the user should know of."""
        return ()

    @classmethod
    def from_pilot(
        cls, pilot: Fit, *, group_size: Sequence[float], cohesion: Sequence[float]
    ) -> Self:
        """For ``pilot_scenario``: a study like a fit of this engine, if the engine can make one.

        The fit may have been loaded from a folder. An empty list asks for the usual values.
        """
        raise InputError(
            "no study can be made from this kind of result. A pilot is a model that was fitted to "
            "its data, as by `scrgroup fit ... --out DIR`"
        )

    def sketch(self, axes: "Axes", simulation: Simulation) -> bool:
        """Draw a simulated population, and say whether this engine can."""
        return False

    def simulate(
        self, *, seed: int | None = None, cell: Mapping[str, Any] | None = None, replicate: int = 0
    ) -> Data:
        """One data set: the one that a study gives this replicate of this cell of the sweep.

        Without ``cell`` it follows the scenario's own values, and not its sweep.
        """
        return self.simulation(seed=seed, cell=cell, replicate=replicate).data

    def simulation(
        self, *, seed: int | None = None, cell: Mapping[str, Any] | None = None, replicate: int = 0
    ) -> Simulation:
        """As ``simulate``, with the truth and the whole population beside the data."""
        chosen = self._cell(cell or {}, seed, replicate)
        return chosen.scenario.draw(chosen.generator(replicate))

    def fit(self, data: Data, *, estimator: str | None = None) -> Fit:
        """Fit by the named estimator, or the first, and apply the scenario's corrections."""
        chosen, rng = self._estimator(estimator), np.random.default_rng(self.seed)
        result = corrected(chosen.fit(data, rng), self.corrections_for(chosen), rng)
        announce(result.warnings)
        return result

    def replay(
        self,
        replicate: int,
        *,
        cell: Mapping[str, Any] | None = None,
        estimator: str | None = None,
        seed: int | None = None,
    ) -> Fit:
        """One replicate of a study alone, exactly as ``run`` makes it. Errors are not caught.

        ``cell`` gives a value for each swept setting, and ``estimator`` defaults to the first.
        """
        settings = {name: values[0] for name, values in self.axes.items() if len(values) == 1}
        settings |= frozen(cell or {})
        if settings not in list(combinations(self.axes)):
            options = "; ".join(f"{n} of {', '.join(map(str, v))}" for n, v in self.axes.items())
            raise InputError(
                "name a cell of the study, with --cell NAME=VALUE, by its "
                f"{options or 'settings, if it had any'}"
            )
        chosen = self._cell(settings, seed, replicate)
        data = chosen.scenario.draw(chosen.generator(replicate)).data
        *_, result = chosen.analyse(data, chosen.scenario._estimator(estimator), replicate)
        announce(result.warnings)
        return result

    def _cell(self, settings: Mapping[str, Any], seed: int | None, replicate: int) -> "Cell":
        if replicate < 0:
            raise InputError(f"replicates are numbered from 0, so there is no {replicate}")
        seeded = self if seed is None else self.replace({"seed": seed})
        return Cell(frozen(settings), seeded.replace(changes_for(settings, self.cases)))

    def _estimator(self, label: str | None) -> Estimator:
        by_label = {candidate.label: candidate for candidate in self.estimators}
        if label is not None and label not in by_label:
            raise InputError(f"no estimator {label!r} here; {choose_from(label, by_label)}")
        return self.estimators[0] if label is None else by_label[label]

    def corrections_for(self, estimator: Estimator) -> tuple[Correction, ...]:
        """Its corrections, or none if this estimator allows for groups itself."""
        return self.corrections if estimator.assumes_independence else ()

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A validated copy with settings changed by dotted name: ``{"aggregation.size": 4}``.

        A setting that is changed is no longer swept.
        """
        sweep = {name: values for name, values in self.sweep.items() if name not in changes}
        return _checked(type(self), overridden({**self.given(), "sweep": sweep}, changes))

    @property
    def axes(self) -> Mapping[str, Any]:
        """What differs between cells: ``case`` if there are cases, and each swept setting."""
        return axes_of(self.sweep, self.cases)

    def cells(self) -> list["Cell"]:
        """Every combination of the values on the axes; the last varies fastest."""
        return [
            Cell(cell, type(self)(**overridden(self.given(), changes_for(cell, self.cases))))
            for cell in combinations(self.axes)
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozen(self.to_dict()))

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, in a form that ``load_scenario`` takes."""
        return self.model_dump(mode="json", exclude_none=True)


@dataclass(frozen=True)
class Cell:
    """One combination of swept values, and the scenario that it gives."""

    settings: Mapping[str, Any]
    scenario: Scenario

    def generator(self, replicate: int, stream: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed, this cell and the replicate alone.

        Stream 0 makes the data. Cells that differ only in their analysis share it.
        """
        spawn_key = (self._key, replicate, stream)
        return np.random.default_rng(
            np.random.SeedSequence(self.scenario.seed, spawn_key=spawn_key)
        )

    def analyse(self, data: Data, estimator: Estimator, replicate: int) -> Iterator[Fit]:
        """The estimator's own fit, and then the corrected one."""
        return (fit for fit in self._in_steps(data, estimator, replicate) if fit is not None)

    def _in_steps(self, data: Data, estimator: Estimator, replicate: int) -> Iterator[Fit | None]:
        rng = self.generator(replicate, stream=1)
        for fit in estimator._in_steps(data, rng):
            yield fit
            if fit is not None:
                yield corrected(fit, self.scenario.corrections_for(estimator), rng)

    def true_value(self, label: str, row: Estimate) -> float:
        """The scenario's truth for an estimate with this label, or NaN."""
        if label not in self._truths:
            value = self.scenario.true_value(row.parameter, row.at)
            self._truths[label] = math.nan if value is None else value
        return self._truths[label]

    @cached_property
    def _truths(self) -> dict[str, float]:
        return {}

    @cached_property
    def _key(self) -> int:
        design = {k: v for k, v in self.settings.items() if k.split(".")[0] != "analysis"}
        # Read integers back as floats, so that 8 and 8.0 name one cell.
        text = json.dumps(json.loads(json.dumps(design), parse_int=float), sort_keys=True)
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def build_scenario(settings: Mapping[str, Any]) -> Scenario:
    """Check nested settings, and every cell of their sweep, with the engine that they name."""
    if "engine" not in settings:
        raise InputError(f"engine: must be given; choose from {', '.join(plugin_names('engine'))}")
    return _checked(find("engine", str(settings["engine"])), settings)


def _checked(engine: type[Any], settings: Mapping[str, Any]) -> Any:
    sweep, cases, problems = usable_axes(settings, engine._removable_tables)
    # A swept setting need not be given twice.
    first = {name: values[0] for name, values in sweep.items() if not is_given(settings, name)}
    base = overridden({**settings, "sweep": sweep, "cases": cases}, first)
    try:
        scenario = engine(**base)
    except InputError as error:
        problems += error.problems
    for cell in combinations(axes_of(sweep, cases)) if sweep or cases else ():
        try:
            engine(**overridden(base, changes_for(cell, cases)))
        except InputError as error:
            swept = [p for p in error.problems if p not in problems]
            where = f"in the case {cell[CASE]!r}" if cases else "in the sweep"
            problems += [f"{where}, {problem}" for problem in swept]
    raise_problems(problems)
    return scenario
