"""Compare spatial models of the same data, and average them."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from scrgroup.core._analysis import Estimator, seeded
from scrgroup.core._errors import FitError, InputError, ScrgroupWarning, choose_from
from scrgroup.core._fit import announce
from scrgroup.inference._comparison import ModelComparison
from scrgroup.inference._overdispersion import GivenCHat
from scrgroup.scr._data import SpatialData
from scrgroup.scr._fitting import fit
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._lead import density_changes
from scrgroup.scr.corrections._c_hats import c_hat_about_model
from scrgroup.scr.corrections._fitted_model import fitted_model
from scrgroup.scr.corrections._found_covariance import penalties
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.observation._curves import find_curve

CRITERIA = ("AIC", "AICc", "QAICc", "GAIC")


class _Unstated(str):
    """The default criterion, which can be told from the same word where a caller gives it."""


_UNSTATED = _Unstated("AICc")


def compare(
    data: SpatialData,
    models: Sequence[str],
    *,
    criterion: str = _UNSTATED,
    c_hat: float | None = None,
    **options: Any,
) -> ModelComparison:
    """Fit several models to one spatial survey, and rank and average them.

    All share one mask, one likelihood, and the recorded classes of any of them. The sample size is
    the number of animals, or for the group estimator of groups.

    Args:
        data: From ``read_survey`` or ``Scenario.simulate``.
        models: The formulas of each, as for ``fit``: ``["g0 ~ 1", "g0 ~ bk"]``.
        criterion: AIC, AICc, QAICc or GAIC. Without it or a ``c_hat``, and where the fits have the
            pairwise or cluster correction, ``chosen`` and the averages rest on GAIC, while ``best``
            and the order of ``fits`` follow AICc.
        c_hat: For QAICc. The default is the largest model's fletcher-model c-hat.
        options: Those of ``fit``, for every model.

    Returns:
        The ranking, whose ``chosen`` is the fit to report.
    """
    by_default = criterion is _UNSTATED and c_hat is None
    by_name = {name.casefold(): name for name in CRITERIA}
    if criterion.casefold() not in by_name:
        raise InputError(f"unknown criterion {criterion!r}; {choose_from(criterion, CRITERIA)}")
    if isinstance(models, str) or not models:
        raise InputError("compare needs a list of models")
    independent = Estimator.resolve(options.get("estimator", "scr")).assumes_independence
    if not independent and (c_hat is not None or criterion.casefold() in ("qaicc", "gaic")):
        raise InputError(
            "this estimator allows for groups itself; rank by AIC or AICc, with no c-hat"
        )
    models, notes = _comparable(data, models, options)
    if c_hat is not None:
        GivenCHat(value=c_hat)  # refuses an impossible value before any fit
    source = "from the largest model" if c_hat is None else "as given"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)
        options |= _common_extent(data, models, options)
        fits = [fit(data, model=model, **options) for model in models]
    if len({result.diagnostics["model"] for result in fits}) < len(fits):
        raise InputError("a model is listed twice, which would split its weight")
    usable = [result for result in fits if result.status != "unconverged"]
    if independent and c_hat is None and usable:
        largest = max(usable, key=_size)._solution
        c_hat = c_hat_about_model(largest.without_effects or largest)  # effects would hide it
    if c_hat is not None:
        notes.append(f"QAICc uses a c-hat of {max(c_hat, 1):.3f} ({source}, and at least 1).")
    counted, doubts = _penalties(fits, options.get("seed", 1), criterion.casefold() == "gaic")
    comparison = ModelComparison.rank(
        fits,
        sample_size=fits[0].diagnostics.get("groups_seen")
        or sum(len(session.animals) for session in data.sessions),
        criterion=by_name[criterion.casefold()],
        c_hat=(c_hat or 1) if independent else None,
        notes=notes,
        penalties=counted,
        by_groups=by_default,
        warnings=doubts,
    )
    announce([*comparison.best.warnings, *comparison.warnings])
    return replace(comparison, _remarks=_change_elsewhere(comparison)).with_averages(_places(fits))


def _change_elsewhere(comparison: ModelComparison) -> tuple[str, ...]:
    """That a constant density was chosen does not say how large a change may have been missed."""
    fits = cast("tuple[SpatialFit, ...]", (comparison.chosen, *comparison.fits))
    if not any(density_changes(fits[0])):
        for result in (result for result in fits if result.status != "unconverged"):
            if found := [*density_changes(result)]:
                return tuple(f"Under {result.diagnostics['model']}: {text}" for text in found)
    return ()


def _penalties(
    fits: Sequence[SpatialFit], seed: int, required: bool
) -> tuple[list[float] | None, list[str]]:
    """Unless it was asked for, a GAIC that cannot be had does not cost the comparison."""
    usable = [result for result in fits if result.status != "unconverged"]
    corrected = any({"pairwise", "cluster"} & result.diagnostics.keys() for result in usable)
    if not (corrected or required):
        return None, []
    try:
        fullest = fitted_model(max(usable or fits, key=_size), "GAIC")
        counted = iter(
            penalties([fitted_model(result) for result in usable], fullest, seeded(seed))
        )
    except (FitError, InputError) as error:
        if required:
            raise
        return None, [f"No GAIC: {error}. The ranking takes animals as independent."]
    return [next(counted) if result in usable else math.nan for result in fits], []


def _places(fits: Sequence[SpatialFit]) -> dict[str, list[dict[str, Any]]]:
    """Where a model that lacks a term also has a value: at each level, and in each session."""
    places: dict[str, list[dict[str, Any]]] = {"detector_sd": []}
    for name in ("D", *fits[0]._solution.model.curve.parameters):
        by_fit = [
            [dict(r.at) for r in result.uncorrected if r.parameter == name] for result in fits
        ]
        if name == "D":
            by_fit = [[at for at in own if at.keys() <= {"session"}] for own in by_fit]
        places[name] = max(by_fit, key=lambda own: (len(own), len(own[0]) if own else 0))
    return places


def _comparable(
    data: SpatialData, models: Sequence[str], options: dict[str, Any]
) -> tuple[Sequence[str], list[str]]:
    """The models as they must be fitted, to be of the same data. It sets their likelihood."""
    curve, notes = find_curve(options.get("detection_function", "halfnormal")), []
    # A model without classes has no hcov form, until it is given the others' shares.
    asked = "full" if options.get("likelihood") == "hcov" else options.get("likelihood")
    alone = [SpatialModel(data, curve, model, asked) for model in models]
    if any(model.observation.animal_covariates for model in alone):
        needs_full = any(model.formulas["D"].variables for model in alone)
        options["likelihood"] = options.get("likelihood") or (
            "full" if needs_full else "conditional"
        )
        alone = [SpatialModel(data, curve, model, options["likelihood"]) for model in models]
        if options["likelihood"] == "conditional":
            notes.append("A model uses an animal covariate, so all use the conditional likelihood.")
    names = {v.key: v.name for model in alone for v in model.classes.variables if v.key != LATENT}
    if not names:
        return models, notes
    # A likelihood that leaves out the animals' recorded classes is of other data.
    notes.append(
        f"A model has classes by {' and '.join(names.values())}, so all estimate their shares."
    )
    return [model.text(also=names) for model in alone], notes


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
