"""The group-fate models, by either method, and what to tell the reader of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cjs._basics import Floats
from cjs._data import Histories, as_histories
from cjs._references import DRAGHICI_2023
from cjs.groups._flocks import Flocks, GroupModel, flocks_of
from cjs.groups._maximum_likelihood import GroupLikelihood, TimeEffects
from cjs.groups._posterior import GOOD_ESS, GOOD_RHAT, draw_posterior, summaries
from cjs.groups._priors import Priors
from cjs.groups._result import GroupFateFit
from scrgroup import Data, Estimate, Estimator, InputError, Statistic
from scrgroup.engine import announce, seeded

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
        if self.model != "js":
            unused.append("augmentation")
        for name in unused:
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
        warnings = [f"{', '.join(edge)}: on a boundary, with no standard error."] if edge else []
        if full.at_largest_sigma:
            edge.append("sigma_time")
            warnings.append(
                "sigma_time is at the end of its search, so time effects may be larger still and "
                "the intervals too narrow. Use --time-effects fixed, or the Bayesian method."
            )
        variance = full.maximum.variance.matrix[np.ix_([2, 0], [2, 0])]
        return GroupFateFit(
            estimator=self.kind,
            estimates=tuple(
                replace(r, extra={"status": "boundary"}) if r.label in edge else r for r in rows
            ),
            tests=(test,),
            status="unconverged" if not converged else "boundary" if edge else "converged",
            diagnostics={"time_effects": self.time_effects, "loglik": full.loglik},
            warnings=tuple(warnings if converged else [*warnings, "The search did not converge."]),
            data=flocks.data,
            _flocks=flocks,
            _lines=rng.multivariate_normal(full.maximum.point[[2, 0]], variance, 4000),
        )


def fit_groups(
    data: Histories,
    model: str = "cjs",
    *,
    method: str = "bayes",
    survival: str = "1",
    priors: Mapping[str, Sequence[float]] | None = None,
    augmentation: int | None = None,
    chains: int = 4,
    draws: int = 1000,
    time_effects: str = "random",
    seed: int = 1,
    progress: bool | None = None,
) -> GroupFateFit:
    """Does losing groupmates change the survival of the rest?

    Args:
        data: Histories with group labels. With a ``year`` column, each year's groups are new ones.
        model: ``cjs``, ``js`` (which also estimates group sizes and recruitment) or ``known-fate``.
        method: ``bayes``, or ``likelihood`` for maximum likelihood and a test of beta1 = 0.
        survival: Further terms of survival, such as ``year + weight``.
        priors: Changes to the defaults, such as ``{"sigma_time": (4, 2)}``.
        augmentation: In ``js``, the most that a group can hold; twice the most seen by default.
        chains: The number of Markov chains.
        draws: Kept from each. The chains run longer by themselves while they mix poorly.
        time_effects: For ``likelihood``: ``random``, ``fixed`` or ``none``.
        seed: For the chains.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.
    """
    settings: dict[str, Any] = {"model": model, "method": method, "survival": survival}
    settings |= {"priors": priors or {}, "augmentation": augmentation, "chains": chains}
    estimator = GroupFates(**settings, draws=draws, time_effects=time_effects)
    result = estimator.fit(data, seeded(seed), progress)
    announce(result.warnings)
    return result


def mixing_cautions(rows: Sequence[Estimate]) -> Iterator[str]:
    faults = {
        f"R-hat is above {GOOD_RHAT}": [r.label for r in rows if r.extra["rhat"] > GOOD_RHAT],
        f"There are under {GOOD_ESS} effective draws": [
            r.label for r in rows if r.extra["ess"] < GOOD_ESS
        ],
    }
    for fault, labels in faults.items():
        if labels:
            named = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if labels[5:] else "")
            yield f"{fault} for {named}, so those figures are unreliable. Ask for more --draws."


def limit_cautions(sizes: Floats, places: int, names: Sequence[str]) -> Iterator[str]:
    pressing = (sizes >= 0.95 * places).mean(axis=(0, 1))
    if pressing.max() > 0.01:
        yield (
            f"The size of group {names[pressing.argmax()]} comes near the limit of {places} in "
            f"{pressing.max():.0%} of draws, so sizes are too low. Raise --augmentation."
        )


def data_cautions(given: Histories, flocks: Flocks) -> Iterator[str]:
    if flocks.model == "known-fate" and given.kind == "live":
        occasion = np.arange(given.seen.shape[1])
        inside = (given.first[:, None] < occasion) & (occasion < given.last[:, None])
        if gaps := int(given.counts @ (inside & given.surveyed & ~given.seen).any(axis=1)):
            yield (
                f"{gaps} animal(s) were missed and then found again, so others that vanished may "
                "not have died. These look like recaptures: consider --model cjs."
            )
    if np.bincount(flocks.group).max() == 1:
        yield "Every group has one animal, so the data say nothing of beta1."
    elif len(flocks.names) < 3:
        yield "With under three groups, the share dead can hardly be told from the passing of time."
