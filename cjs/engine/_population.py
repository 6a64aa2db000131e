"""An open population in a scenario: how many animals, and when they enter."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cjs._basics import Floats, Ints
from scrgroup import Aggregation, Groups
from scrgroup.engine import Settings

MOST_CELLS = 20_000_000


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
