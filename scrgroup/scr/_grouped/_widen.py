"""Apply a design effect for each estimate, to our own fit or to another program's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from scrgroup.core._errors import FitError
from scrgroup.core._fit import Estimate, Fit
from scrgroup.inference._overdispersion import inflated, role_of
from scrgroup.scr._external import model_of
from scrgroup.scr._result import SpatialFit


class Effect(NamedTuple):
    """The factor on an estimate's variance, and the degrees of freedom of its interval."""

    factor: float
    df: float = math.inf

    def on(self, row: Estimate, correction: str) -> Estimate:
        facts = {"design_effect": self.factor} | ({"df": self.df} if self.df < math.inf else {})
        return replace(inflated(row, self.factor, correction, self.df), extra=facts)


def ordinary_model(fit: Fit, method: str) -> SpatialFit:
    model = model_of(fit, method)
    if model.status == "unconverged":
        raise FitError("did not converge", f"{method} needs a fit that converged")
    return model


def widened(
    fit: Fit, model: SpatialFit, effects: Sequence[Effect], correction: str
) -> Iterator[Estimate]:
    """``effects`` go with the model's estimates. Another program's take those of the same kind."""
    ours = [(item.row, effect) for item, effect in zip(model._reported, effects, strict=True)]
    by_label = {row.label: effect for row, effect in ours}
    for row in fit.uncorrected:
        alike = (effect for other, effect in ours if role_of(other) == role_of(row))
        yield (by_label.get(row.label) or next(alike)).on(row, correction)
