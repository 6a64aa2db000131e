"""Fit several models to one survey, on a common footing, and rank them."""

import warnings
from collections.abc import Sequence
from typing import Any

from scrgroup.core._errors import InputError, ScrgroupWarning, choose_from
from scrgroup.core._fit import announce
from scrgroup.inference._comparison import ModelComparison
from scrgroup.inference._overdispersion import GivenCHat
from scrgroup.scr._data import SpatialData
from scrgroup.scr._detection import detection_function
from scrgroup.scr._fitting import fit
from scrgroup.scr._fletcher import c_hat_about_model
from scrgroup.scr._model import SpatialModel
from scrgroup.scr._result import SpatialFit

CRITERIA = ("AIC", "AICc", "QAICc")


def compare(
    data: SpatialData,
    models: Sequence[str],
    *,
    criterion: str = "AICc",
    c_hat: float | None = None,
    **options: Any,
) -> ModelComparison:
    """Rank models by AIC, AICc or QAICc. ``options`` are those of ``fit``.

    All share one mask, and the conditional likelihood if any of them needs it. The sample size is
    the number of animals. QAICc uses ``c_hat``, or else the largest model's fletcher-model c-hat.
    """
    by_name = {name.casefold(): name for name in CRITERIA}
    if criterion.casefold() not in by_name:
        raise InputError(f"unknown criterion {criterion!r}; {choose_from(criterion, CRITERIA)}")
    if isinstance(models, str) or not models:
        raise InputError("compare needs a list of models")
    notes = []
    function = detection_function(options.get("detection_function", "halfnormal"))
    if any([SpatialModel(data, function, m).detection.animal_covariates for m in models]):  # noqa: C419
        options["likelihood"] = options.get("likelihood") or "conditional"
        notes.append("A model uses an animal covariate, so all use the conditional likelihood.")
    if c_hat is not None:
        GivenCHat(value=c_hat)  # refuses an impossible value before any fit
    source = "from the largest model" if c_hat is None else "as given"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        options |= _common_extent(data, models, options)
        fits = [fit(data, model=model, **options) for model in models]
    if len({result.diagnostics["model"] for result in fits}) < len(fits):
        raise InputError("a model is listed twice, which would split its weight")
    if c_hat is None and (usable := [result for result in fits if result.status != "unconverged"]):
        c_hat = c_hat_about_model(max(usable, key=_size)._solution)
    if c_hat is not None:
        notes.append(f"QAICc uses a c-hat of {max(c_hat, 1):.3f} ({source}, and at least 1).")
    comparison = ModelComparison.rank(
        fits,
        sample_size=sum(len(session.animals) for session in data.sessions),
        criterion=by_name[criterion.casefold()],
        c_hat=c_hat or 1,
        notes=notes,
    )
    announce(comparison.best.warnings)
    return comparison


def _size(result: SpatialFit) -> int:
    return result.diagnostics["n_parameters"]


def _common_extent(
    data: SpatialData, models: Sequence[str], options: dict[str, Any]
) -> dict[str, Any]:
    """The widest buffer and finest spacing that any of the models would choose for itself."""
    if options.get("mask") is not None:
        return {}
    trials = [fit(data, model=model, **{**options, "corrections": ()}) for model in models]
    sound = [trial for trial in trials if trial.status == "converged"] or trials
    masks = [trial.diagnostics["mask"] for trial in sound]
    buffer = max(mask["buffer"] or 0 for mask in masks) or None
    return {"buffer": buffer, "spacing": min(mask["spacing"] for mask in masks)}
