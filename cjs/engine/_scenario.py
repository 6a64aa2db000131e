"""The cjs engine: a scenario of entry, survival and recapture in groups."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from cjs._basics import Bools, Column, Floats, Ints
from cjs._data import NO_PARTNER, Histories
from cjs.engine._pilot import pilot_settings
from cjs.engine._settings import (
    MOST_CELLS,
    SEXES,
    AnalysisSettings,
    PopulationSettings,
    RecaptureSettings,
    SurvivalSettings,
)
from cjs.engine._simulate import bonds, captures, lives, re_paired, shifted
from cjs.engine._truth import constant_truth, realised_truth, true_rate
from scrgroup import (
    Aggregation,
    Correction,
    Estimator,
    Fit,
    FitError,
    Groups,
    Scenario,
    Simulation,
    load_scenario,
)


class OpenScenario(Scenario):
    """Capture-recapture in an open population: CJS and Jolly-Seber."""

    kind = "cjs"
    described = (
        "Animals entered, survived and were recaptured at the stated rates, with the stated "
        "cohesion within pairs or groups."
    )

    engine: Literal["cjs"] = "cjs"
    population: PopulationSettings
    aggregation: Annotated[SerializeAsAny[Aggregation], BeforeValidator(Aggregation.resolve)] = (
        "solitary"  # type: ignore[assignment]
    )
    survival: SurvivalSettings
    recapture: RecaptureSettings
    analysis: AnalysisSettings = {}  # type: ignore[assignment]  # noqa: RUF012

    @classmethod
    def from_pilot(
        cls, pilot: Fit, *, group_size: Sequence[float], cohesion: Sequence[float]
    ) -> Self:
        return cast(Self, load_scenario(pilot_settings(pilot, group_size, cohesion)))

    def faults(self) -> Iterator[tuple[str, str]]:
        population, survival, recapture = self.population, self.survival, self.recapture
        animals = population.size or (population.groups or 0) * self.aggregation.mean_size
        if animals * population.occasions > MOST_CELLS:
            yield "population", f"animals times occasions can be at most {MOST_CELLS:,}"
        largest, has_sexes = self.aggregation.largest_size, self._has_sexes
        for name, steps in (("survival", population.occasions - 1), ("recapture", self._trials)):
            yield from ((name, t) for t in getattr(self, name).problems(steps, largest, has_sexes))
        if len({survival.cohesion.togetherness, recapture.cohesion.togetherness} - {1}) > 1:
            yield "recapture.cohesion", "one separation governs survival too; give `together` once"
        if population.re_pair and not self.has_mates:
            yield "population.re_pair", "needs an aggregation of a female with a male: pairs"
        if population.re_pair and (survival.beta1 or recapture.after_capture is not None):
            yield "population.re_pair", "cannot be combined with beta1 or after_capture"
        if self.aggregation.spread:
            yield "aggregation.spread", "has no meaning without space"

    @cached_property
    def _has_sexes(self) -> bool:
        return "sex" in self.aggregation.traits(Groups(np.array([1])))

    @property
    def has_mates(self) -> bool:
        return self._has_sexes and self.aggregation.largest_size == 2

    @property
    def _trials(self) -> int:
        """The occasions with a chance of capture: the first has none if all are marked on entry."""
        return self.population.occasions - (self.population.marked == "on-entry")

    @cached_property
    def truth(self) -> Mapping[str, float]:
        return constant_truth(self)

    def true_value(self, parameter: str, at: Mapping[str, Any]) -> float | None:
        if parameter in ("phi", "p"):
            return true_rate(self, parameter, at)
        return self.truth.get(parameter) if at.keys() <= {"method"} else None

    @property
    def estimators(self) -> tuple[Estimator, ...]:
        return self.analysis.estimators

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return self.analysis.corrections

    @property
    def dependence(self) -> tuple[float, ...]:
        processes = (self.survival, self.recapture)
        ties = sum(abs(process.cohesion.correlation_between(0.5, 0.5)) for process in processes)
        mates = self.aggregation.groupmates
        return mates * (ties + abs(self.survival.beta1)), mates

    def without_dependence(self) -> Self:
        changes = {"survival.cohesion": "independent", "recapture.cohesion": "independent"}
        solitary = {} if self._has_sexes or self.population.groups else {"aggregation": "solitary"}
        return self.replace({**changes, **solitary, "survival.beta1": 0})

    @property
    def notes(self) -> tuple[str, ...]:
        note = self.population.size and self.aggregation.remainder_note(self.population.size)
        return (note,) if note else ()

    def draw(self, rng: np.random.Generator) -> Simulation:
        population, occasions = self.population, self.population.occasions
        groups = population.draw_groups(self.aggregation, rng)
        traits, entries = self.aggregation.traits(groups), population.draw_entries(groups, rng)
        hidden = rng.random(len(entries))
        phi = self.survival.draw_rates(hidden, traits, occasions - 1, rng)
        p = self.recapture.draw_rates(hidden, traits, self._trials, rng)
        if self.survival.first is not None:
            phi[entries[:, None] == np.arange(occasions - 1)] = self.survival.first
        effects = self.survival.sigma_time * rng.standard_normal(occasions - 1)
        phi = shifted(phi, effects) if self.survival.sigma_time else phi
        if population.re_pair:
            cohesions = (self.survival.cohesion, self.recapture.cohesion)
            male = traits["sex"] == SEXES[1]
            seen, partners, alive = re_paired(
                entries, male, (phi, p), cohesions, rng, population.newcomers_wait
            )
            data = Histories(seen=seen, partners=partners, covariates=traits, **_named(len(seen)))
        else:
            seen, alive = self._in_groups(groups, entries, phi, p, rng)
            data = self._observed(seen, groups, traits)
        names = np.full(len(seen), None, dtype=object)
        names[seen.any(axis=1)] = data.animals
        everyone = {"animal": names, "entry": entries + 1, "last": entries + alive.sum(axis=1)}
        everyone |= {**({} if population.re_pair else {"group": groups.index + 1}), **traits}
        truth = {**self.truth, **realised_truth(self, groups, entries, alive, effects)}
        return Simulation(data, truth, everyone)

    def _in_groups(
        self, groups: Groups, entries: Ints, phi: Floats, p: Floats, rng: np.random.Generator
    ) -> tuple[Bools, Bools]:
        occasions, recapture = self.population.occasions, self.recapture
        living, meeting = bonds(self.survival.cohesion, recapture.cohesion, groups, occasions, rng)
        alive = lives(entries, phi, living, rng, self.survival.beta1)
        marked = (entries[:, None] == np.arange(occasions)) & (self._trials < occasions)
        p = p if self._trials == occasions else np.hstack([p[:, :1], p])
        aware = None if recapture.special is None else np.full(p.shape, recapture.special)
        return captures(alive, marked, p, meeting, rng, aware), alive

    def _observed(self, seen: Bools, groups: Groups, traits: Mapping[str, Column]) -> Histories:
        caught = np.flatnonzero(seen.any(axis=1))
        if not len(caught):
            raise FitError("no animals", "no animal was caught in this replicate")
        seen, group = seen[caught], groups.index[caught]
        labels: dict[str, Any] = _named(len(caught))
        if self.aggregation.largest_size > 1:
            labels["groups"] = tuple(_names("G", len(groups.sizes))[group])
        if self.has_mates:
            first = np.flatnonzero(group[1:] == group[:-1])
            both, labels["partners"] = (
                seen[first] & seen[first + 1],
                np.full(seen.shape, NO_PARTNER),
            )
            for own, mate in ((first, first + 1), (first + 1, first)):
                labels["partners"][own] = np.where(both, mate[:, None], NO_PARTNER)
        return Histories(seen=seen, covariates={n: v[caught] for n, v in traits.items()}, **labels)


def _named(count: int) -> dict[str, Any]:
    return {"animals": tuple(_names("A", count))}


@lru_cache(maxsize=16)
def _names(letter: str, count: int) -> Column:
    return np.array([f"{letter}{number}" for number in range(1, count + 1)], dtype=object)
