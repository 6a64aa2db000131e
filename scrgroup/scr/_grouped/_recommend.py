"""The corrections that a fit gets when none is asked for."""

import numpy as np

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import AnyFit
from scrgroup.scr._external import ExternalFit, model_of
from scrgroup.scr._fletcher import usual_fletcher
from scrgroup.scr._grouped._arenas import obstacle
from scrgroup.scr._grouped._labels import labelled_share
from scrgroup.scr._result import SpatialFit

_MOSTLY_LABELLED = 0.9


def with_usual_corrections(fit: AnyFit, rng: np.random.Generator) -> AnyFit:
    """Fletcher's and the recommended one. As nobody asked for them, they must not cost the fit."""
    usable = isinstance(fit, SpatialFit | ExternalFit) and fit.status != "unconverged"
    if not usable or fit.estimator == "group":
        return fit
    fletcher = usual_fletcher(fit)
    name, reason = _recommendation(fit, fletcher)
    for kind in dict.fromkeys((fletcher, name)):
        try:
            fit = Correction.resolve(kind).apply(fit, rng)
        except (FitError, InputError) as error:
            fit = fit.extended(warnings=[f"No {kind} interval is given: {error}."])
    if not any(row.correction == name for row in fit.estimates):
        return fit
    return fit.extended(diagnostics={"recommended": {"correction": name, "reason": reason}})


def _recommendation(fit: AnyFit, fletcher: str) -> tuple[str, str]:
    """The order follows the coverage that docs/corrections.md reports."""
    try:
        model = model_of(fit, "")
    except InputError:
        return "fletcher", "no other method covers this model; it can still be too narrow for D"
    what, labelled = obstacle(model._solution.model), labelled_share(model.data)
    if what is None:
        also = "does not rest on the labels being right" if labelled else "needs no group labels"
        return (
            "pairwise",
            f"it kept its coverage in simulations, for solitary animals too, and {also}",
        )
    if labelled >= _MOSTLY_LABELLED:
        return "cluster", f"the groups are labelled, and pairwise does not cover {what}"
    return fletcher, (
        f"pairwise does not cover {what}, and cluster needs group labels. If these animals live "
        "in groups it can still be too narrow: try --correct bootstrap with a group size"
    )
