"""Draghici's (2023) correction of a rate that is pooled over the sexes."""

from typing import cast

import numpy as np

from cjs._basics import AnyFit
from cjs._references import DRAGHICI_2023
from cjs.models._result import converged_model
from cjs.pairs._conditional import conditional_estimates
from cjs.pairs._mates import mates_in, sexed_pairs
from scrgroup import Correction, FitError, InputError
from scrgroup.inference import Effect


class ByCorrelation(Correction):
    """Multiplies a pooled variance by 2 to the power of the mates' correlation, if positive."""

    kind = "correlation"
    scope = "cjs"
    described = (
        "The correlation correction multiplied each variance pooled over the sexes by 2 to the "
        "power of the mates' correlation (Draghici 2023)."
    )
    references = (DRAGHICI_2023,)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = converged_model(fit, "the correlation correction")
        if model.diagnostics["type"] != "cjs":
            raise InputError("the correlation correction is for CJS models; use cluster")
        found = conditional_estimates(mates_in(sexed_pairs(model.data)))
        if np.isnan(found.gamma[0]):
            raise FitError("no correlations", "too few pairs were seen again to estimate them")
        powers = {"phi": found.gamma[0], "p": np.nan_to_num(found.rho[0])}
        factors = {name: 2 ** max(float(power), 0) for name, power in powers.items()}
        by_sex = {"sex", "stratum"} if "sex" in model.data.strata else {"sex"}
        effects = [
            Effect(1.0 if by_sex & row.at.keys() else factors.get(row.parameter, 1.0))
            for row in model.uncorrected
        ]
        note = (
            f"correlation: where the sexes are pooled, the variance of phi is multiplied by "
            f"{factors['phi']:.3f} and that of p by {factors['p']:.3f}: 2 to the power of the "
            "conditional gamma and rho."
        )
        return cast(AnyFit, model._widened(effects, self.kind, notes=[note]))
