"""An example plugin. Install scrgroup first, and then this folder."""

import math
from typing import Any, ClassVar

import numpy as np
import pydantic
from numpy.typing import NDArray

import scrgroup


class AllOrNone(scrgroup.Cohesion):
    """In a share of trials, the whole group has one outcome."""

    kind = "all-or-none"
    examples = ({"share": 0.4},)

    share: float = pydantic.Field(ge=0, le=1)

    def couple(
        self, p: NDArray[np.float64], groups: scrgroup.Groups, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        trials = (len(groups.sizes), p.shape[1])
        as_one = (rng.random(trials) < self.share)[groups.index]
        return np.where(as_one, rng.random(trials)[groups.index], rng.random(p.shape))

    def correlation_together(self, p1: float, p2: float) -> float:
        spread = math.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        return self.share * (min(p1, p2) - p1 * p2) / spread if spread else 0.0


class VariablePower(scrgroup.Curve):
    """The hazard lambda0 exp(-(d / sigma)^power)."""

    kind = "variable-power"
    height = "lambda0"
    shape_parameters: ClassVar[dict[str, float]] = {"power": 2.0}

    def log_shape(self, distance: NDArray[np.float64], *shape: Any) -> NDArray[np.float64]:
        (power,) = shape
        return -(distance**power)


class GroupJackknife(scrgroup.Correction):
    """Leaves out each labelled group in turn, to first order."""

    kind = "group-jackknife"
    scope = "scr"

    def apply(self, fit: Any, rng: np.random.Generator) -> Any:
        model = scrgroup.fitted_model(fit, "the group jackknife")
        labels = [f"{s.name} {group}" for s in model.data.sessions for group in s.groups if group]
        if len(labels) < len(model.scores):
            raise scrgroup.InputError("the group jackknife needs a group label for every animal")
        names, group = np.unique(labels, return_inverse=True)
        by_group = np.eye(len(names))[group].T @ model.influences
        factors = (by_group**2).sum(axis=0) / (model.influences**2).sum(axis=0)
        return fit.extended(estimates=model.widened(self.kind, factors, df=len(names) - 1))
