"""Correct the intervals of estimates that already exist."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scrgroup.core._analysis import corrected, seeded
from scrgroup.core._errors import InputError, raise_problems
from scrgroup.core._fit import Fit, announce
from scrgroup.core._types import Floats
from scrgroup.inference._overdispersion import (
    DETECTOR_BLIND_SPOT,
    GivenCHat,
    c_hat_note,
    fletcher_c_hat,
    with_c_hat,
    with_replicate_c_hat,
)
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr._fitting import Corrections, fit_options, resolve_corrections
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._summed_occasions import with_timing
from scrgroup.scr.corrections._assumed import Assumed, tabulate_layout
from scrgroup.scr.corrections._bounds import SharedDetections, SharedFates
from scrgroup.scr.corrections._external_fit import ExternalFit
from scrgroup.scr.corrections._recommend import with_usual_corrections


def correct(
    fit: Fit,
    *,
    c_hat: float | None = None,
    detector_counts: ArrayLike | None = None,
    array_counts: ArrayLike | None = None,
    effort: ArrayLike | None = None,
    data: SpatialData | None = None,
    group_size: ArrayLike | None = None,
    cohesion: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    recapture_correlation: float | None = None,
    sizes: str = "poisson",
    same_class: float | None = None,
    detectors: Detectors | None = None,
    corrections: Corrections | None = None,
    seed: int = 1,
    **options: Any,
) -> Fit:
    """A new Fit with corrected intervals beside the original ones, for each source given.

    Args:
        fit: From ``published``, ``read_estimates``, ``read_secr_fit`` or ``fit``.
        c_hat: A variance inflation factor from elsewhere.
        detector_counts: The number of distinct animals at each detector, zeros included.
        array_counts: The number of distinct animals on each replicate array.
        effort: The effort behind each of those counts, where it is uneven.
        data: The survey behind published estimates, or the captures by occasion behind a saved
            fit, which are checked against its own.
        group_size: An assumed mean, or a list of them for a sensitivity table and figure.
        cohesion: Assumed with it, from 0 to 1; or a list. For published estimates with no layout,
            the result is the range that the design effect can take.
        correlation: In its place for a published survival: that of two groupmates' fates over an
            interval, from 0 to 1; or a list.
        recapture_correlation: That of their recaptures. By default it is taken to be no greater.
        sizes: Whether assumed groups are 1 + ``poisson`` in size, or all ``fixed`` at it.
        same_class: How often assumed groupmates have their class, such as sex, from one draw.
        detectors: The layout and effort, for an assumed grouping without capture data.
        corrections: Those that need the survey. With no other source, the default is as in ``fit``.
        seed: For corrections that simulate.
        options: With ``data``, those of ``fit``, for a model to stand in for yours. With
            ``detectors``, those about habitat and detection, and ``detector``, ``sigma`` and ``g0``
            or ``lambda0``, and any other parameter of the curve, where these are not among the
            estimates.
    """
    rng = seeded(seed)
    if not fit._assumes_independence:
        raise InputError(
            f"the {fit.estimator} estimator allows for groups itself; it takes no correction"
        )
    if (effort is not None) and (detector_counts is None) == (array_counts is None):
        raise InputError("effort goes with one set of counts, by detector or by array")
    if data is not None:
        fit = _with_survey(fit, data, options)
    elif options and detectors is None:
        raise InputError(f"{', '.join(options)} would have no effect without capture data")
    stated = {
        "group_size": group_size,
        "cohesion": cohesion,
        "same_class": same_class,
        "correlation": correlation,
        "recapture_correlation": recapture_correlation,
    }
    stated = {name: value for name, value in stated.items() if value is not None}
    grouped = bool(stated.keys() - {"same_class"}) or detectors is not None
    sources = (c_hat, detector_counts, array_counts)
    if corrections is None and not grouped and all(source is None for source in sources):
        if not isinstance(fit, SpatialFit | ExternalFit):
            raise InputError(
                "a correction needs a c-hat (--chat), animals per detector (--detector-counts) or "
                "per array (--array-counts), the capture data (--captures and --detectors), or an "
                "assumed grouping (--group-size, with --cohesion or for survival --correlation)"
            )
        fit = with_usual_corrections(fit, rng)
    if c_hat is not None:
        fit = GivenCHat(value=c_hat).apply(fit, rng)
    if detector_counts is not None:
        fit = _by_detectors(fit, *_observed_and_expected(detector_counts, effort))
    if array_counts is not None:
        fit = with_replicate_c_hat(fit, *_observed_and_expected(array_counts, effort), 1, "arrays")
    if grouped:
        fit = _assuming(fit, {**stated, "sizes": sizes}, detectors, options, rng)
    fit = corrected(fit, resolve_corrections(corrections or ()), rng)
    announce(fit.warnings)
    return fit


def _assuming(
    fit: Fit,
    stated: dict[str, Any],
    detectors: Detectors | None,
    options: dict[str, Any],
    rng: np.random.Generator,
) -> Fit:
    surveyed = isinstance(fit, SpatialFit | ExternalFit)
    of_fates = stated.keys() & {"correlation", "recapture_correlation"}
    if of_fates and (surveyed or detectors is not None or "cohesion" in stated):
        raise InputError(
            "--correlation is for a published survival; a spatial survey takes --cohesion instead"
        )
    if not surveyed and detectors is None:
        if "same_class" in stated:
            raise InputError("--same-class would have no effect without capture data")
        return (SharedFates if of_fates else SharedDetections)(**stated).apply(fit)
    assumed = Assumed(**stated)
    if detectors is None:
        return assumed.apply(fit, rng)
    if surveyed:
        raise InputError(
            "an assumed grouping needs either the layout (--detectors) or capture data"
        )
    fixed = fit_options(distribution=options.get("distribution", "poisson")).distribution == "fixed"
    return assumed.on_layout(fit, tabulate_layout(fit, detectors, **options), fixed, rng)


def _with_survey(fit: Fit, data: SpatialData, options: dict[str, Any]) -> ExternalFit:
    if isinstance(fit, SpatialFit):
        raise InputError("this fit holds its own capture data; give no others")
    if isinstance(fit, ExternalFit):
        if options:
            raise InputError(f"a saved fit has its own model; leave out {', '.join(options)}")
        timed = with_timing(fit.data, data)
        return replace(fit, data=timed, _fitted=[]).extended(
            diagnostics={"data": timed.describe()}, warnings=timed.warnings
        )
    parts = {field.name: getattr(fit, field.name) for field in fields(Fit)}
    joined = ExternalFit(**parts, data=data, _options=fit_options(**options, inspect=False))
    return joined.extended(
        diagnostics={"data": data.describe()},
        notes=["The estimates are taken to come from exactly these capture data."],
        warnings=data.warnings,
    )


def _by_detectors(fit: Fit, observed: Floats, expected: Floats | None) -> Fit:
    c_hat = fletcher_c_hat(observed, expected)
    against = "their mean" if expected is None else "their effort"
    note = c_hat_note("fletcher", c_hat, f"animals at {len(observed)} detectors, against {against}")
    result = with_c_hat(fit, c_hat, "fletcher", [note, DETECTOR_BLIND_SPOT])
    if observed.all() and observed.mean() < 3:
        caution = "No count is zero. If detectors that saw nothing were left out, c-hat is too low."
        return result.extended(warnings=[caution])
    return result


def _observed_and_expected(
    counts: ArrayLike, effort: ArrayLike | None
) -> tuple[Floats, Floats | None]:
    try:
        observed = np.asarray(counts, dtype=np.float64)
        weights = None if effort is None else np.asarray(effort, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("counts and effort must be lists of numbers") from None
    raise_problems(_count_problems(observed, weights))
    if weights is None:
        return observed, None
    return observed[weights > 0], weights[weights > 0] * observed.sum() / weights.sum()


def _count_problems(observed: Floats, effort: Floats | None) -> Iterator[str]:
    if observed.ndim != 1 or len(observed) < 2:
        yield "c-hat needs a list of at least two counts"
    elif not (np.isfinite(observed) & (observed >= 0) & (observed == np.rint(observed))).all():
        yield "counts of animals must be whole numbers, and not negative"
    elif not observed.any():
        yield "every count is zero, so c-hat is undefined"
    elif effort is None:
        return
    elif effort.shape != observed.shape or not (np.isfinite(effort) & (effort >= 0)).all():
        yield f"effort needs a number, not negative, for each of the {len(observed)} counts"
    elif observed[effort == 0].any():
        yield "animals were counted where effort is zero"
