"""The group-fate models, by either method, and what to tell the reader of them."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cjs._data import as_histories
from cjs._references import DRAGHICI_2023
from cjs.groups._cautions import data_cautions, limit_cautions, mixing_cautions
from cjs.groups._flocks import Flocks, GroupModel, flocks_of
from cjs.groups._maximum_likelihood import GroupLikelihood, TimeEffects
from cjs.groups._posterior import draw_posterior, summaries
from cjs.groups._priors import Priors
from cjs.groups._result import GroupFateFit
from scrgroup import Data, Estimator, InputError, Statistic

_UNCONVERGED_RHAT = 1.05
_MOST_NUMBERS = 200_000_000
_MEANING = (
    "The logit of survival is beta0, plus beta1 times the share of the group already dead, plus a "
    "time effect. A beta1 below zero means that survivors fare worse after losses. It is an "
    "association: groups that differ in their risk give a negative one too."
)


class GroupFates(Estimator):
    """Survival that depends on the share of the group already dead (Draghici 2023)."""

    kind = "group-fates"
    scope = "cjs"
    described = (
        "The logit of survival was linear in the share of the group already dead, with an effect "
        "of each interval (Draghici 2023)."
    )
    references = (DRAGHICI_2023,)
    assumes_independence = False

    model: GroupModel = "cjs"
    method: Literal["bayes", "likelihood"] = "bayes"
    survival: str = "1"
    priors: Priors = Priors()
    augmentation: int | None = Field(default=None, ge=2, le=100_000)
    chains: int = Field(default=4, ge=2, le=64)
    draws: int = Field(default=1000, ge=100, le=1_000_000)
    time_effects: TimeEffects = "random"

    @model_validator(mode="after")
    def _nothing_unused(self) -> Self:
        unused = ["priors", "chains", "draws"] if self.method == "likelihood" else ["time_effects"]
        for name in unused + ["augmentation"] * (self.model != "js"):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no effect on the {self.model} model by {self.method}")
        return self

    @property
    def label(self) -> str:
        method = f"likelihood, {self.time_effects} time effects" if self.method != "bayes" else ""
        terms = self.survival if self.survival != "1" else ""
        return ", ".join(filter(None, (f"{self.kind} {self.model}", terms, method)))

    def fit(
        self, data: Data, rng: np.random.Generator, progress: bool | None = False
    ) -> GroupFateFit:
        histories = as_histories(data, "a group-fate model")
        flocks = flocks_of(histories, self.model, self.survival)
        result = (
            self._sampled(flocks, rng, progress)
            if self.method == "bayes"
            else self._maximised(flocks, rng)
        )
        facts = {"model": self.model, "method": self.method, "groups": len(flocks.names)}
        notes = [*flocks.data.notes, _MEANING]
        if flocks.terms:
            notes.append("beta0 is for the first level of each factor, and mean measurements.")
        return result.extended(
            diagnostics={**facts, "data": flocks.data.describe()},
            notes=notes,
            warnings=(*data_cautions(histories, flocks), *histories.warnings),
        )

    def _sampled(
        self, flocks: Flocks, rng: np.random.Generator, progress: bool | None
    ) -> GroupFateFit:
        places = self._places(flocks)
        shape = (self.chains, self.draws)
        if math.prod(shape) * len(flocks.names) * (flocks.steps if places else 2) > _MOST_NUMBERS:
            raise InputError(
                "so many draws for so many groups would not fit in memory; ask for fewer"
            )
        named, sweeps = draw_posterior(flocks, self.priors, places, shape, rng, progress)
        rows = tuple(summaries(named, flocks))
        below = float((named["beta1"].values < 0).mean())
        facts = {"chains": self.chains, "draws": self.draws, "sweeps_per_draw": sweeps}
        warnings = list(mixing_cautions(rows))
        notes = [f"The posterior probability that beta1 is below zero is {below:.3f}."]
        if places:
            facts["augmentation"] = places
            warnings += limit_cautions(named["group_size"].values, places, flocks.names)
            notes.append(
                f"Each group may hold up to {places} animals. N and group_size count all that were "
                "ever members, present those alive on an occasion, and pent the share that enter "
                "then. Groups of which no member was ever seen are not counted."
            )
        stuck = any(row.extra["rhat"] > _UNCONVERGED_RHAT for row in rows)
        return GroupFateFit(
            estimator=self.kind,
            estimates=rows,
            statistics=(Statistic(name="probability_beta1_negative", value=below),),
            status="unconverged" if stuck else "converged",
            diagnostics={**facts, "priors": self.priors.model_dump()},
            notes=tuple(notes),
            warnings=tuple(warnings),
            data=flocks.data,
            _flocks=flocks,
            _draws=named,
            _lines=np.column_stack([named[name].values.ravel() for name in ("beta0", "beta1")]),
        )

    def _places(self, flocks: Flocks) -> int:
        if self.model != "js":
            return 0
        largest = int(np.bincount(flocks.group).max())
        if self.augmentation is not None and self.augmentation < largest:
            raise InputError(f"augmentation must be at least {largest}, the most seen in one group")
        return self.augmentation or max(2 * largest, largest + 10)

    def _maximised(self, flocks: Flocks, rng: np.random.Generator) -> GroupFateFit:
        rows, test, full, converged = GroupLikelihood(flocks, self.time_effects).results()
        edge = [row.label for row in rows if math.isnan(row.se) and row.parameter != "sigma_time"]
        warnings = [f"{', '.join(edge)}: on a boundary, with no standard error."] * bool(edge)
        variance = full.maximum.variance.matrix[np.ix_([2, 0], [2, 0])]
        return GroupFateFit(
            estimator=self.kind,
            estimates=tuple(
                replace(r, extra={"status": "boundary"}) if r.label in edge else r for r in rows
            ),
            tests=(test,),
            status="unconverged" if not converged else "boundary" if edge else "converged",
            diagnostics={"time_effects": self.time_effects, "loglik": full.loglik},
            warnings=(*warnings, *["The search did not converge."] * (not converged)),
            data=flocks.data,
            _flocks=flocks,
            _lines=rng.multivariate_normal(full.maximum.point[[2, 0]], variance, 4000),
        )
