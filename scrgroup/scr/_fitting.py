"""The public functions that fit spatial models, and compare them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from scrgroup.core._analysis import Correction, Estimator, corrected, seeded
from scrgroup.core._errors import InputError, ScrgroupWarning, choose_from
from scrgroup.core._fit import announce
from scrgroup.inference._comparison import ModelComparison
from scrgroup.inference._overdispersion import GivenCHat
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimator import SpatialEstimator
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.corrections._c_hats import c_hat_about_model
from scrgroup.scr.corrections._recommend import with_usual_corrections
from scrgroup.scr.habitat._layers import HabitatLayer
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.observation._curves import find_curve

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Corrections: TypeAlias = str | Sequence[str | Mapping[str, Any] | Correction]


def fit(
    data: SpatialData,
    *,
    model: str | None = None,
    detection_function: str = "halfnormal",
    mask: Mask | Sequence[Mask] | None = None,
    habitat: "BaseGeometry | None" = None,
    buffer: float | None = None,
    spacing: float | None = None,
    region: "BaseGeometry | None" = None,
    covariates: HabitatLayer | Sequence[HabitatLayer] | None = None,
    distribution: str = "poisson",
    likelihood: str | None = None,
    start: Mapping[str, float] | None = None,
    estimator: str | Mapping[str, Any] | Estimator = "scr",
    corrections: Corrections | None = None,
    per: str | None = None,
    seed: int = 1,
) -> SpatialFit:
    """Estimate density from spatial capture-recapture data.

    Args:
        data: From ``read_survey`` or ``Scenario.simulate``.
        model: Formulas such as ``"g0 ~ bk; sigma ~ sex; D ~ session"``. The rest are constant.
            ``h2`` is a latent class, and ``(1 | detector)`` a random effect on the height.
        detection_function: ``halfnormal``, ``exponential``, ``hazard-rate``,
            ``hazard-halfnormal``, ``hazard-exponential``, or another curve that is registered.
        mask: Habitat cells, or one mask for each session.
        habitat: A polygon beyond which no animal lives. It clips a mask or a buffer.
        buffer: How far habitat extends beyond the detectors. With no mask or habitat, the default
            is wide enough for the fitted sigma.
        spacing: The side of a habitat cell. The default is fine enough for the fitted sigma.
        region: A polygon in which to estimate N. The default is the mask or habitat, if given.
        covariates: Layers from ``read_layer``, whose covariates the formula for D may use.
        distribution: ``poisson``, or ``fixed`` for a fixed N in the habitat (binomial n).
        likelihood: ``full`` or ``conditional``. The default is conditional where the model uses
            animal covariates that are all known, and has no ``h2`` and no model of density.
            ``hcov`` is secr's approximation to the full likelihood for a partly known class.
        start: Coefficients by name, on the link scale. The fit is then the maximum that is reached
            from there, even if a mixture has a higher one.
        estimator: ``scr``, ``group`` or another that is registered.
        corrections: Names or objects. The default is Fletcher's, in the form that suits the
            effort, and the one that is recommended for these data.
        per: The area in D's unit: ``ha``, ``km2`` or ``100km2`` for coordinates in metres, or
            ``unit2`` for coordinates in any other unit. The default is ``ha``, or ``unit2`` for
            data simulated without units.
        seed: For corrections that simulate.

    Raises:
        InputError: An argument is wrong, or does not suit the data.
        FitError: The data cannot support an estimate.
    """
    options = fit_options(
        model=model,
        detection_function=detection_function,
        mask=mask,
        habitat=habitat,
        buffer=buffer,
        spacing=spacing,
        region=region,
        covariates=covariates,
        distribution=distribution,
        likelihood=likelihood,
        start=start,
        per=per or ("ha" if getattr(data, "length_unit", "m") == "m" else "unit2"),
    )
    chosen = Estimator.resolve(estimator)
    asked = None if corrections is None else resolve_corrections(corrections)
    if not chosen.assumes_independence and any(c.kind != "none" for c in asked or ()):
        raise InputError(
            f"the {chosen.kind} estimator allows for groups itself; it takes no correction"
        )
    rng = seeded(seed)
    result: Any = (
        chosen.assuming(options) if isinstance(chosen, SpatialEstimator) else chosen
    ).fit(data, rng)
    result = with_usual_corrections(result, rng) if asked is None else corrected(result, asked, rng)
    announce(result.warnings)
    return result


def fit_options(
    *,
    mask: Mask | Sequence[Mask] | None = None,
    covariates: HabitatLayer | Sequence[HabitatLayer] | None = None,
    distribution: str = "poisson",
    **others: Any,
) -> FitOptions:
    masks = (mask,) if isinstance(mask, Mask) else tuple(mask or ())
    if not all(isinstance(item, Mask) for item in masks):
        raise InputError("mask must be a Mask, or a list of them; see read_mask")
    layers = () if covariates is None else covariates
    layers = layers if isinstance(layers, Sequence) else [layers]
    if not all(isinstance(item, HabitatLayer) for item in layers):
        raise InputError("covariates must be a HabitatLayer, or a list of them; see read_layer")
    secr_names = {"binomial": "fixed"}
    return FitOptions(
        masks=masks,
        layers=tuple(layers),
        distribution=secr_names.get(distribution, distribution),
        **others,
    )


def resolve_corrections(choices: Corrections) -> list[Correction]:
    return [Correction.resolve(c) for c in ([choices] if isinstance(choices, str) else choices)]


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

    All share one mask, one likelihood, and the recorded classes of any of them. The sample size is
    the number of animals, or for the group estimator of groups. QAICc uses ``c_hat``, or else the
    largest model's fletcher-model c-hat.
    """
    by_name = {name.casefold(): name for name in CRITERIA}
    if criterion.casefold() not in by_name:
        raise InputError(f"unknown criterion {criterion!r}; {choose_from(criterion, CRITERIA)}")
    if isinstance(models, str) or not models:
        raise InputError("compare needs a list of models")
    independent = Estimator.resolve(options.get("estimator", "scr")).assumes_independence
    if not independent and (c_hat is not None or criterion.casefold() == "qaicc"):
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
    comparison = ModelComparison.rank(
        fits,
        sample_size=fits[0].diagnostics.get("groups_seen")
        or sum(len(session.animals) for session in data.sessions),
        criterion=by_name[criterion.casefold()],
        c_hat=(c_hat or 1) if independent else None,
        notes=notes,
    )
    announce(comparison.best.warnings)
    return comparison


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
