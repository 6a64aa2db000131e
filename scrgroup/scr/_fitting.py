"""The public function that fits a spatial model."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, TypeAlias

from scrgroup.core._analysis import ANSWER, Correction, Estimator, corrected, seeded
from scrgroup.core._compiler import compiling_alongside
from scrgroup.core._errors import InputError
from scrgroup.core._fit import announce
from scrgroup.core._progress import doing
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimator import SpatialEstimator
from scrgroup.scr._options import MOST_REGIONS, FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._correction import CheckedAnswer, with_change_answered
from scrgroup.scr.corrections._pairwise import Pairwise
from scrgroup.scr.corrections._recommend import with_usual_corrections
from scrgroup.scr.habitat._layers import HabitatLayer
from scrgroup.scr.habitat._mask import Mask

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Corrections: TypeAlias = str | Sequence[str | Mapping[str, Any] | Correction]
Regions: TypeAlias = "BaseGeometry | Mapping[str, BaseGeometry]"
_PRECOMPILE = "scrgroup.scr.corrections._precompile"


def fit(
    data: SpatialData,
    *,
    model: str | None = None,
    detection_function: str = "halfnormal",
    mask: Mask | Sequence[Mask] | None = None,
    habitat: "BaseGeometry | None" = None,
    buffer: float | None = None,
    spacing: float | None = None,
    region: "Regions | None" = None,
    covariates: HabitatLayer | Sequence[HabitatLayer] | None = None,
    distribution: str = "poisson",
    likelihood: str | None = None,
    start: Mapping[str, float] | None = None,
    estimator: str | Mapping[str, Any] | Estimator = "scr",
    corrections: Corrections | None = None,
    clusters: bool = True,
    per: str | None = None,
    seed: int = 1,
) -> SpatialFit:
    """Estimate the number present, density and change from spatial capture-recapture data.

    The result's ``answers`` are the figures to report.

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
        region: A polygon in which to estimate N, or several by name, as from ``read_regions``.
            The default is the mask or habitat, if given.
        covariates: Layers from ``read_layer``, whose covariates the formula for D may use.
        distribution: ``poisson``, or ``fixed`` for a fixed N in the habitat (binomial n).
        likelihood: ``full`` or ``conditional``. The default is conditional where the model uses
            animal covariates that are all known, and has no ``h2`` and no model of density.
            ``hcov`` is secr's approximation to the full likelihood for a partly known class.
        start: Coefficients by name, on the link scale. The fit is then the maximum that is reached
            from there, even if a mixture has a higher one.
        estimator: ``scr``, ``group`` or another that is registered.
        corrections: Names or objects. The default is Fletcher's, in the form that suits the
            effort, and the one that is recommended for these data. Pairwise brings the checks.
        clusters: Whether pairwise allows for clusters of activity centres, beside groups.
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
        per_was_named=per is not None,
    )
    chosen = Estimator.resolve(estimator)
    asked = None if corrections is None else resolve_corrections(corrections)
    if not chosen.assumes_independence and any(c.kind != "none" for c in asked or ()):
        raise InputError(
            f"the {chosen.kind} estimator allows for groups itself; it takes no correction"
        )
    if asked is not None:
        asked = _with_checks(asked, clusters)
    rng = seeded(seed)
    chosen = chosen.assuming(options) if isinstance(chosen, SpatialEstimator) else chosen
    with doing("Fitting the model"), ExitStack() as first_use:
        if chosen.kind == "scr" and (asked is None or any(c.kind == ANSWER for c in asked)):
            detector = getattr(data, "detector", "")
            first_use.enter_context(compiling_alongside(_PRECOMPILE, detector))
        result: Any = chosen.fit(data, rng)
    with doing("Correcting the intervals"):
        if asked is None:
            result = with_usual_corrections(result, rng, clusters)
        else:
            result = corrected(result, asked, rng)
        result = with_change_answered(result, asked, rng)
    announce(result.warnings)
    return result


def _with_checks(asked: Sequence[Correction], clusters: bool) -> list[Correction]:
    """To ask for the recommended interval by name is not to go without the rest of the default."""
    if not (clusters or any(isinstance(correction, Pairwise) for correction in asked)):
        raise InputError("only the pairwise correction allows for clusters, so none are left out")
    return [
        CheckedAnswer(simulations=c.simulations, draws=c.draws, scatter=c.scatter and clusters)
        if type(c) in (Pairwise, CheckedAnswer) and isinstance(c, Pairwise)
        else c
        for c in asked
    ]


def fit_options(
    *,
    mask: Mask | Sequence[Mask] | None = None,
    covariates: HabitatLayer | Sequence[HabitatLayer] | None = None,
    distribution: str = "poisson",
    region: "Regions | None" = None,
    **others: Any,
) -> FitOptions:
    masks = (mask,) if isinstance(mask, Mask) else tuple(mask or ())
    if not all(isinstance(item, Mask) for item in masks):
        raise InputError("mask must be a Mask, or a list of them; see read_mask")
    layers = () if covariates is None else covariates
    layers = layers if isinstance(layers, Sequence) else [layers]
    if not all(isinstance(item, HabitatLayer) for item in layers):
        raise InputError("covariates must be a HabitatLayer, or a list of them; see read_layer")
    regions = {}
    if isinstance(region, Mapping):
        regions = {str(name): shape for name, shape in region.items()}
        region = _union(regions)
    secr_names = {"binomial": "fixed"}
    return FitOptions(
        masks=masks,
        layers=tuple(layers),
        region=region,
        regions=regions if len(regions) > 1 else {},
        distribution=secr_names.get(distribution, distribution),
        **others,
    )


def _union(regions: "Mapping[str, BaseGeometry]") -> "BaseGeometry":
    import shapely

    if not 0 < len(regions) <= MOST_REGIONS:
        raise InputError(
            f"there are {len(regions):,} regions, and a fit takes from 1 to {MOST_REGIONS}. Give "
            "those that belong together one name"
        )
    for name, shape in regions.items():
        if not (getattr(shape, "area", 0) > 0 and shape.is_valid):
            raise InputError(
                f"the region {name!r} must be a valid shapely polygon with some area; see "
                "read_regions"
            )
    return shapely.union_all([*regions.values()])


def resolve_corrections(choices: Corrections) -> list[Correction]:
    return [Correction.resolve(c) for c in ([choices] if isinstance(choices, str) else choices)]
