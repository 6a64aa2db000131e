"""The tables of a non-spatial scenario: its population, its rates and its analysis."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from cjs._basics import Column, Floats, Ints
from cjs._data import Histories
from scrgroup import Aggregation, Cohesion, Correction, Estimator, Groups
from scrgroup.engine import Settings

MOST_CELLS = 20_000_000
Probability = Annotated[float, Field(ge=0, le=1)]
Series = Annotated[
    tuple[Probability, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,)),
    Field(min_length=1),
]
SEXES = ("female", "male")
# Chances that animals from a beta distribution reach, against which a cohesion is checked.
_BETA_QUANTILES = (1e-6, 1 - 1e-6)


class PopulationSettings(Settings):
    """``size`` animals or so many ``groups``, who come in the shares by occasion in ``entry``.

    ``recruitment`` gives those shares instead as the chance of entering on an occasion, for an
    animal that has not yet. ``re_pair`` lets any single animal take a mate on each occasion;
    with ``newcomers_wait``, one that enters after the start stays single until the next.
    """

    size: int | None = Field(default=None, ge=1)
    groups: int | None = Field(default=None, ge=1)
    occasions: int = Field(ge=2, le=1000)
    entry: Any = None
    recruitment: Annotated[float, Field(gt=0, le=1)] | None = None
    enter_as: Literal["groups", "animals"] = "groups"
    marked: Literal["on-entry", "when-caught"] = "on-entry"
    re_pair: bool = False
    newcomers_wait: bool = False

    @field_validator("entry")
    @classmethod
    def _name_or_numbers(cls, entry: Any) -> Any:
        if entry in (None, "first", "uniform"):
            return entry
        numbers = isinstance(entry, list | tuple) and all(
            isinstance(value, int | float) and 0 <= value < np.inf for value in entry
        )
        if not (numbers and any(entry)):
            raise ValueError("must be first, uniform, or a list of numbers or shares by occasion")
        return tuple(float(value) for value in entry)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.size is None) == (self.groups is None):
            raise ValueError("give size or groups")
        if self.entry is not None and self.recruitment is not None:
            raise ValueError("give entry or recruitment, not both")
        if isinstance(self.entry, tuple) and len(self.entry) > self.occasions:
            raise ValueError(f"entry lists {len(self.entry)} of only {self.occasions} occasions")
        if self.re_pair and self.marked != "on-entry":
            raise ValueError("with re_pair, animals are marked on entry")
        if self.newcomers_wait and not self.re_pair:
            raise ValueError("newcomers_wait goes with re_pair")
        return self

    @property
    def shares(self) -> Floats:
        """Of entries, by occasion. No one is marked on the last, as nothing would be learned."""
        weights = np.zeros(self.occasions)
        if self.recruitment is not None:
            weights[:] = (1 - self.recruitment) ** np.arange(self.occasions)
            weights[:-1] *= self.recruitment
        elif self.entry == "uniform":
            weights[: self.occasions - (self.marked == "on-entry")] = 1
        else:
            listed = self.entry if isinstance(self.entry, tuple) else (1.0,)
            weights[: len(listed)] = listed
        return weights / weights.sum()

    def draw_groups(self, aggregation: Aggregation, rng: np.random.Generator) -> Groups:
        if self.groups is not None:
            return Groups(aggregation.draw_sizes(self.groups, rng))
        return aggregation.divide(self.size or 0, rng)

    def draw_entries(self, groups: Groups, rng: np.random.Generator) -> Ints:
        """Releases are planned, so their numbers are exact. Arrivals are a matter of chance."""
        together = self.enter_as == "groups" and not self.re_pair
        count, edges = len(groups.sizes if together else groups.index), np.cumsum(self.shares)
        if edges[0] == 1:
            return np.zeros(len(groups.index), dtype=np.int64)
        planned = self.marked == "on-entry" and self.recruitment is None and not self.re_pair
        places = (rng.permutation(count) + 0.5) / count if planned else rng.random(count)
        entries = np.searchsorted(edges[:-1], places, side="right")
        return entries[groups.index] if together else entries


class Rate(Settings):
    """One of: a ``value`` for all; one for each sex; one for each of some hidden ``classes``, with
    their ``shares``; or a ``beta`` distribution's two shapes. A value may be a list over time."""

    value: Series | None = None
    female: Series | None = None
    male: Series | None = None
    classes: tuple[Series, ...] | None = Field(default=None, min_length=1)
    shares: tuple[Probability, ...] | None = None
    beta: tuple[PositiveFloat, PositiveFloat] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name in type(self).model_fields if getattr(self, name) is not None}
        if given not in ({"value"}, set(SEXES), {"classes", "shares"}, {"beta"}):
            raise ValueError(
                "give a number, a list over time, female and male, classes and shares, or beta"
            )
        shares = self.shares or ()
        if self.classes and (len(shares) != len(self.classes) or abs(sum(shares) - 1) > 1e-6):
            raise ValueError("shares needs a number for each class, and they must add up to 1")
        return self

    def given(self) -> dict[str, Any]:
        """A plain value gives way to any other form that is set by a dotted name."""
        return {name: value for name, value in super().given().items() if name != "value"}

    @property
    def series(self) -> tuple[tuple[float, ...], ...]:
        return self.classes or tuple(s for s in (self.value, self.female, self.male) if s)

    def of_animals(self, hidden: Floats, traits: Mapping[str, Column], steps: int) -> Floats:
        """Animals by steps. ``hidden`` is each animal's place among the others, from 0 to 1."""
        if self.beta:
            from scipy.special import betaincinv

            return np.repeat(betaincinv(*self.beta, hidden)[:, None], steps, axis=1)
        table = self.table(steps)
        if self.shares:
            return table[np.searchsorted(np.cumsum(self.shares)[:-1], hidden)]
        if self.value:
            return table.repeat(len(hidden), axis=0)
        return table[(traits["sex"] == SEXES[1]).astype(np.int64)]

    def table(self, steps: int) -> Floats:
        """Each class or sex by steps; for a beta distribution, its extremes."""
        if self.beta:
            from scipy.special import betaincinv

            return np.repeat(betaincinv(*self.beta, _BETA_QUANTILES)[:, None], steps, axis=1)
        return np.array([s * steps if len(s) == 1 else s for s in self.series])

    def at(self, levels: Mapping[str, Any], first_occasion: int, steps: int) -> float | None:
        """The one value that these animals and times share, if there is one."""
        table = self.table(steps)
        if self.female and levels.get("sex") in SEXES:
            table = table[[SEXES.index(levels["sex"])]]
        if self.classes and "class" in levels:
            table = table[[levels["class"]]]
        if "time" in levels:
            table = table[:, [int(levels["time"]) - first_occasion]]
        return float(table[0, 0]) if np.ptp(table) == 0 else None


def _as_rate(value: Any) -> Any:
    return value if isinstance(value, Mapping | Rate) else {"value": value}


RateChoice = Annotated[Rate, BeforeValidator(_as_rate)]


class Process(Settings):
    """``noise`` gives the limits of a uniform term, drawn for each occasion and added for all."""

    noise: tuple[float, float] | None = None
    cohesion: Annotated[SerializeAsAny[Cohesion], BeforeValidator(Cohesion.resolve)] = "independent"  # type: ignore[assignment]

    @property
    def rate(self) -> Rate:
        raise NotImplementedError

    @property
    def special(self) -> float | None:
        """The chance that holds instead for animals in one state."""
        raise NotImplementedError

    def draw_rates(
        self, hidden: Floats, traits: Mapping[str, Column], steps: int, rng: np.random.Generator
    ) -> Floats:
        rates = self.rate.of_animals(hidden, traits, steps)
        return rates + rng.uniform(*self.noise, steps) if self.noise else rates

    def problems(self, steps: int, largest_group: float, has_sexes: bool) -> Iterator[str]:
        if wrong := [s for s in self.rate.series if len(s) not in (1, steps)]:
            yield f"a list over time needs {steps} values here, not {len(wrong[0])}"
            return
        if self.rate.female and not has_sexes:
            yield "rates by sex need an aggregation that gives sexes, such as pairs"
        tables = [self.rate.table(steps) + shift for shift in self.noise or (0,)]
        if self.noise and not 0 <= tables[0].min() <= tables[1].min() <= tables[1].max() <= 1:
            yield "noise needs a lower and an upper limit that keep every chance from 0 to 1"
        elif largest_group > 1:
            yield from self.cohesion.problems(largest_group, self._mates(np.hstack(tables)))

    def _mates(self, table: Floats) -> Iterator[tuple[float, float]]:
        """The chances that two groupmates may have at one time."""
        for column in table.T.tolist():
            yield from ((first, second) for first in column for second in column)
            if self.special is not None:
                yield from ((self.special, other) for other in (self.special, *column))


class SurvivalSettings(Process):
    """``first`` is survival over the interval after entry, which is low where there are transients.

    ``beta1`` adds so much times the share of the group that has died to the logit of survival, and
    ``sigma_time`` is the SD of a normal term added to it in each interval. ``beta0`` gives that
    logit in place of ``phi``.
    """

    phi: RateChoice | None = None
    beta0: float | None = Field(default=None, ge=-20, le=20)
    first: Probability | None = None
    beta1: float = Field(default=0.0, ge=-20, le=20)
    sigma_time: float = Field(default=0.0, ge=0, le=5)

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if (self.phi is None) == (self.beta0 is None):
            raise ValueError("give phi, or its logit as beta0")
        return self

    @property
    def rate(self) -> Rate:
        return self.phi or Rate(value=(1 / (1 + np.exp(-(self.beta0 or 0))),))

    @property
    def special(self) -> float | None:
        return self.first


class RecaptureSettings(Process):
    """``after_capture`` is the chance for an animal that was caught on the previous occasion."""

    p: RateChoice
    after_capture: Probability | None = None

    @property
    def rate(self) -> Rate:
        return self.p

    @property
    def special(self) -> float | None:
        return self.after_capture


def resolve_correction(choice: Any) -> Correction:
    return Correction.resolve(choice, scope=Histories.engine)


def _resolve_estimator(choice: Any) -> Estimator:
    """A model string is an estimator too."""
    if isinstance(choice, str) and ("~" in choice or "=" in choice):
        choice = {"kind": "cjs", "model": choice}
    return Estimator.resolve(choice, scope=Histories.engine)


class AnalysisSettings(Settings):
    estimators: tuple[
        Annotated[SerializeAsAny[Estimator], BeforeValidator(_resolve_estimator)], ...
    ] = Field(default=("phi ~ 1; p ~ 1",), min_length=1)  # type: ignore[arg-type]
    corrections: tuple[
        Annotated[SerializeAsAny[Correction], BeforeValidator(resolve_correction)], ...
    ] = ("none",)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for kind, names in (
            ("estimator", [estimator.label for estimator in self.estimators]),
            ("correction", [correction.kind for correction in self.corrections]),
        ):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"the {kind} {twice[0]!r} is listed twice")
        return self
