"""The corrections that a fit gets when none is asked for."""

from collections.abc import Iterator

import numpy as np

from scrgroup.core._analysis import ANSWER, Correction
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import AnyFit, Fit
from scrgroup.scr._group_labels import labelled_share
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.corrections._c_hats import usual_fletcher
from scrgroup.scr.corrections._external_fit import ExternalFit, model_of
from scrgroup.scr.likelihood._model import SpatialModel

_MOSTLY_LABELLED = 0.9
_CLEARLY = 1.5


def with_usual_corrections(fit: AnyFit, rng: np.random.Generator, clusters: bool = True) -> AnyFit:
    """Fletcher's and the recommended one. As nobody asked for them, they must not cost the fit.

    The pairwise correction comes with the checks of fit, and allows for ``clusters`` or not.
    """
    usable = isinstance(fit, SpatialFit | ExternalFit) and fit.status != "unconverged"
    if not usable or not fit._assumes_independence:
        return fit
    fletcher = usual_fletcher(fit)
    recommendations = list(_recommendations(fit))
    for kind in dict.fromkeys((fletcher, *(name for name, _ in recommendations))):
        settings = {"kind": ANSWER, "scatter": clusters} if kind == "pairwise" else {"kind": kind}
        try:
            fit = Correction.resolve(settings).apply(fit, rng)
        except (FitError, InputError) as error:
            fit = fit.extended(warnings=[f"No {kind} interval is given: {error}."])
    for name, reason in recommendations:
        if any(row.correction == name for row in fit.estimates):
            advice = {"recommended": {"correction": name, "reason": reason}}
            return fit.extended(diagnostics=advice, warnings=_beyond_grouping(fit))
    return fit


def _beyond_grouping(fit: Fit) -> Iterator[str]:
    """Even groups that never part give a c-hat of only one more than an animal's groupmates."""
    c_hat = max((row.value for row in fit.statistics if row.name == "c_hat"), default=0)
    for row in fit.estimates:
        if row.parameter == "groupmates" and c_hat > _CLEARLY * (1 + row.estimate):
            yield (
                f"c-hat ({c_hat:.1f}) is more than the grouping found can explain "
                f"({1 + row.estimate:.1f}), so detectors may differ in ways that the model omits. "
                "The pairwise interval does not allow for that: consider a detector covariate "
                "or (1 | detector), or quote the wider interval."
            )


def _recommendations(fit: Fit) -> Iterator[tuple[str, str]]:
    """Best first, by the coverage that docs/which-correction.md reports."""
    try:
        model = model_of(fit, "")._solution.model
    except InputError:
        yield "fletcher", "no other method covers this model; it can still be too narrow for D"
        return
    labelled = labelled_share(model.data)
    also = "if group sizes are very uneven, cluster is safer" if labelled else "it needs no labels"
    yield "pairwise", f"it came closest to 95% in simulations, for solitary animals too; {also}"
    if labelled >= _MOSTLY_LABELLED and _trials_differ(model):
        yield "cluster", "the groups are labelled, and pairwise gave no interval"


def _trials_differ(model: SpatialModel) -> bool:
    """Pairwise then assumes more about how groupmates share them, so cluster stands beside it."""
    observation, sessions = model.observation, model.data.sessions
    varies = any(source != "session" for source, _ in observation.sources.values())
    return varies or observation.detector.competing or any(session.deaths for session in sessions)
