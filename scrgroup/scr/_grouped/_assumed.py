"""Intervals under a group size and cohesion that are assumed, for one value of each or a range."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from scrgroup.core._analysis import Correction
from scrgroup.core._fit import AnyFit, Estimate, Fit
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Floats
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._external import stand_in_notes
from scrgroup.scr._grouped._arenas import arenas
from scrgroup.scr._grouped._design_effect import correlations, score_moments
from scrgroup.scr._grouped._grouping import sizes_of_mean
from scrgroup.scr._grouped._pairwise import influence_correlations
from scrgroup.scr._grouped._trials import Arena
from scrgroup.scr._grouped._widen import ordinary_model, widened

_DRAWS = 60_000
_ROLES = ("intercept", "sigma", "density")
_AS_TUPLE = BeforeValidator(lambda value: tuple(np.atleast_1d(value).tolist()))


class Assumed(Correction):
    """Allows for a stated group_size and cohesion; lists of them give a sensitivity table."""

    kind = "assumed"
    scope = "scr"
    described = (
        "The assumed correction is the variance that the estimates would have for groups of a "
        "stated size and cohesion, as defined by Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)

    group_size: Annotated[tuple[Annotated[float, Field(ge=1, le=10_000)], ...], _AS_TUPLE] = Field(
        min_length=1, max_length=12
    )
    cohesion: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], _AS_TUPLE] = Field(
        min_length=1, max_length=12
    )
    sizes: Literal["poisson", "fixed"] = "poisson"

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = ordinary_model(fit, "an assumed grouping")
        sessions = arenas(model._solution, "an assumed grouping")
        shared = [influence_correlations(model, sessions, c, _DRAWS, rng) for c in self.cohesion]
        return self._extend(
            fit, shared, lambda effects: [*widened(fit, model, effects, self.kind)]
        ).extended(notes=stand_in_notes(fit))

    def on_layout(self, fit: Fit, arena: Arena, fixed: bool, rng: np.random.Generator) -> Fit:
        """Without capture data, from the survey that a layout and a detection function imply."""
        shared = [
            correlations([score_moments(arena, c, _DRAWS, rng)], np.eye(3), fixed=fixed)
            for c in self.cohesion
        ]

        def rows(effects: Sequence[Effect]) -> list[Estimate]:
            return [
                effects[_ROLES.index(role_of(row))].on(row, self.kind) for row in fit.uncorrected
            ]

        note = (
            f"The survey is taken as {len(arena.trials.slots.ranks)} "
            f"{'proximity' if arena.binary else 'count'} detectors with {arena.trials.count:,} "
            f"detector-occasions, {arena.function.intercept} = "
            f"{arena.intercept:g} and sigma = {arena.sigma:g} ({arena.function.name})."
        )
        return self._extend(fit, shared, rows).extended(notes=[note])

    def _extend(
        self,
        fit: AnyFit,
        shared: Sequence[Floats],
        rows: Callable[[Sequence[Effect]], list[Estimate]],
    ) -> AnyFit:
        estimates, ranged = [], len(self.group_size) * len(self.cohesion) > 1
        # A range is shown for densities alone, where there are any, to keep its table readable.
        has_density = any(role_of(row) == "density" for row in fit.uncorrected)
        for size in self.group_size:
            groupmates = sizes_of_mean(size, self.sizes).groupmates
            for cohesion, correlation in zip(self.cohesion, shared, strict=True):
                at = {"group_size": size, "cohesion": cohesion} if ranged else {}
                estimates += [
                    replace(row, at={**row.at, **at})
                    for row in rows([Effect(1 + groupmates * r) for r in correlation.tolist()])
                    if role_of(row) == "density" or not (ranged and has_density)
                ]
        spread = "all of one size" if self.sizes == "fixed" else "of 1 + Poisson about that mean"
        stated = "as listed" if ranged else f"{self.group_size[0]:g} and {self.cohesion[0]:g}"
        note = (
            f"assumed: group size and cohesion are {stated}, with groups {spread}, each with one "
            "activity centre. Nothing in the data is used to check this, and no bias is corrected."
        )
        return fit.extended(estimates=estimates, notes=[note])
