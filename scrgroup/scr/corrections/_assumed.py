"""Intervals under a group size and cohesion that are assumed, with capture data or a layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import InputError
from scrgroup.core._fit import AnyFit, Estimate, Fit
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._text import first_word
from scrgroup.core._types import Floats
from scrgroup.dependence._stated_sizes import sizes_of_mean
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._data import Detectors
from scrgroup.scr._fitting import fit_options
from scrgroup.scr._habitat_fit import APART, Extent, mask_around
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._pairwise import influence_correlations
from scrgroup.scr.corrections._widening import ordinary_model, widened
from scrgroup.scr.likelihood._solve import merged_cells
from scrgroup.scr.observation._detection import DetectionFunction, detection_function
from scrgroup.scr.trials._of_fit import NEGLIGIBLE_SHAPE, tabulate_fit
from scrgroup.scr.trials._score_moments import correlations, score_moments
from scrgroup.scr.trials._tables import TabulatedSurvey, Trials

_NAMES = {"g0": "g0", "p0": "g0", "lambda0": "lambda0", "lam0": "lambda0", "sigma": "sigma"}


def tabulate_layout(
    fit: Fit,
    detectors: Detectors,
    *,
    detector: str = "proximity",
    g0: float | None = None,
    lambda0: float | None = None,
    sigma: float | None = None,
    **others: Any,
) -> TabulatedSurvey:
    """Values of the detection function that are not given are taken from the fit's rows."""
    if detector not in ("proximity", "count"):
        raise InputError(
            f"an assumed grouping covers proximity and count detectors, not {detector}. With the "
            "capture data, the bootstrap correction takes a group size and cohesion for any"
        )
    known: dict[str | None, float | None] = {
        _NAMES.get(first_word(row.parameter)): row.estimate for row in reversed(fit.uncorrected)
    }
    if g0 is not None or lambda0 is not None:
        known |= {"g0": g0, "lambda0": lambda0}
    known["sigma"] = known.get("sigma") if sigma is None else sigma
    usual = "halfnormal" if known.get("lambda0") is None else "hazard-halfnormal"
    options = fit_options(**{"detection_function": usual, **others})
    function = detection_function(options.detection_function)
    intercept, sigma = _curve(function, known)
    buffer = options.buffer or (function.reach(sigma, 1e-5) if options.habitat is None else None)
    extent = Extent(buffer, options.spacing or sigma / 2.5)
    cells = (options.masks[0] if options.masks else mask_around(detectors, options, extent))._cells
    (cells,) = merged_cells([cells], sigma / 3) or [cells]
    trials = Trials(detectors, cells.tiles, function.reach(sigma, NEGLIGIBLE_SHAPE))
    tabulated = TabulatedSurvey(trials, function, detector == "proximity", intercept, sigma, 0.0)
    _check_scale(tabulated, detectors)
    return tabulated


def _curve(function: DetectionFunction, known: Mapping[Any, float | None]) -> tuple[float, float]:
    if known.get("g0" if function.on_hazard else "lambda0") is not None:
        raise InputError("lambda0 goes with the hazard-halfnormal function, and g0 with the others")
    intercept, sigma = known.get(function.intercept), known["sigma"]
    if intercept is None or sigma is None:
        flags = " and ".join(
            f"--{n}" for n in (function.intercept, "sigma") if known.get(n) is None
        )
        raise InputError(f"without capture data the detection function must be given: {flags}")
    if not (0 < sigma < np.inf and 0 < intercept <= (1000 if function.on_hazard else 1)):
        raise InputError(
            f"{function.intercept} = {intercept:g} with sigma = {sigma:g} is impossible"
        )
    return intercept, sigma


def _check_scale(tabulated: TabulatedSurvey, detectors: Detectors) -> None:
    from scipy.spatial import KDTree

    nearest = KDTree(detectors.xy).query(detectors.xy, k=2)[0][:, 1].min()
    if (
        nearest > tabulated.function.reach(tabulated.sigma, 1e-4)
        or tabulated.sigma > 20 * np.ptp(detectors.xy, axis=0).max()
    ):
        raise InputError(
            f"this layout could not estimate a sigma of {tabulated.sigma:g}; is it in metres?"
        )
    if not tabulated.expected_seen > 0:
        raise InputError(APART)


_DRAWS = 60_000
_ROLES = ("intercept", "sigma", "density")
_AS_TUPLE = BeforeValidator(lambda value: tuple(np.atleast_1d(value).tolist()))


class Assumed(Correction):
    """Allows for a stated group_size and cohesion; lists of them give a sensitivity table."""

    kind = "assumed"
    scope = "scr"
    described = (
        "The assumed correction is the variance that the estimates would have for groups of a "
        "stated size and cohesion, as defined by Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)

    group_size: Annotated[tuple[Annotated[float, Field(ge=1, le=10_000)], ...], _AS_TUPLE] = Field(
        min_length=1, max_length=12
    )
    cohesion: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], _AS_TUPLE] = Field(
        min_length=1, max_length=12
    )
    sizes: Literal["poisson", "fixed"] = "poisson"

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = ordinary_model(fit, "an assumed grouping")
        sessions = tabulate_fit(model._solution, "an assumed grouping")
        shared = [influence_correlations(model, sessions, c, _DRAWS, rng) for c in self.cohesion]
        return self._extend(
            fit, shared, lambda effects: [*widened(fit, model, effects, self.kind)]
        ).extended(notes=stand_in_notes(fit))

    def on_layout(
        self, fit: Fit, tabulated: TabulatedSurvey, fixed: bool, rng: np.random.Generator
    ) -> Fit:
        """Without capture data, from the survey that a layout and a detection function imply."""
        shared = [
            correlations([score_moments(tabulated, c, _DRAWS, rng)], np.eye(3), fixed=fixed)
            for c in self.cohesion
        ]

        def rows(effects: Sequence[Effect]) -> list[Estimate]:
            return [
                effects[_ROLES.index(role_of(row))].on(row, self.kind) for row in fit.uncorrected
            ]

        note = (
            f"The survey is taken as {len(tabulated.trials.slots.ranks)} "
            f"{'proximity' if tabulated.binary else 'count'} detectors with "
            f"{tabulated.trials.count:,} detector-occasions, {tabulated.function.intercept} = "
            f"{tabulated.intercept:g} and sigma = {tabulated.sigma:g} ({tabulated.function.name})."
        )
        return self._extend(fit, shared, rows).extended(notes=[note])

    def _extend(
        self,
        fit: AnyFit,
        shared: Sequence[Floats],
        rows: Callable[[Sequence[Effect]], list[Estimate]],
    ) -> AnyFit:
        estimates, ranged = [], len(self.group_size) * len(self.cohesion) > 1
        # A range is shown for densities alone, where there are any, to keep its table readable.
        has_density = any(role_of(row) == "density" for row in fit.uncorrected)
        for size in self.group_size:
            groupmates = sizes_of_mean(size, self.sizes).groupmates
            for cohesion, correlation in zip(self.cohesion, shared, strict=True):
                at = {"group_size": size, "cohesion": cohesion} if ranged else {}
                estimates += [
                    replace(row, at={**row.at, **at})
                    for row in rows([Effect(1 + groupmates * r) for r in correlation.tolist()])
                    if role_of(row) == "density" or not (ranged and has_density)
                ]
        spread = "all of one size" if self.sizes == "fixed" else "of 1 + Poisson about that mean"
        stated = "as listed" if ranged else f"{self.group_size[0]:g} and {self.cohesion[0]:g}"
        note = (
            f"assumed: group size and cohesion are {stated}, with groups {spread}, each with one "
            "activity centre. Nothing in the data is used to check this, and no bias is corrected."
        )
        return fit.extended(estimates=estimates, notes=[note])
