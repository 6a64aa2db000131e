"""The ordinary spatial estimator, which takes animals to be independent."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr

from scrgroup.core._analysis import Estimator
from scrgroup.core._data import Data
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import Estimate, Fit, Status
from scrgroup.core._references import BORCHERS_2008
from scrgroup.core._trust import FEW_UNITS
from scrgroup.core._types import Floats
from scrgroup.inference._comparison import information_criteria
from scrgroup.inference._intervals import with_link_se
from scrgroup.inference._optimise import Maximum
from scrgroup.scr._change import change_rows
from scrgroup.scr._class_checks import class_notes, mixture_facts, mixture_warnings
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import (
    coefficient_rows,
    coefficient_table,
    covariance_table,
    effective_area,
    estimate_rows,
)
from scrgroup.scr._habitat_fit import Extent, mask_warnings, place_warnings, solve_on_habitat
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import place_doubts, place_facts, place_notes, places_of
from scrgroup.scr._present import number_rows, stratum_rows
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._surveyed_area import surveyed_radius
from scrgroup.scr._timeline import order_warning
from scrgroup.scr.likelihood._log_likelihood import Form
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._model_text import spatial_formulas
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import check_estimable, pilot_estimates, solve
from scrgroup.scr.observation._detection import Detection

_NEAR_CERTAIN = 0.95
_FEW_MOVEMENTS = 5
_WELL_COVERED = 0.15
_NO_SD = 0.01


class SpatialEstimator(Estimator):
    """An estimator that takes the habitat and detection function from its scenario or caller."""

    _options: FitOptions = PrivateAttr(default_factory=FitOptions)

    def assuming(self, options: FitOptions) -> Self:
        copy = self.model_copy()
        copy._options = options
        return copy

    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        if not isinstance(data, SpatialData):
            raise InputError(f"the {self.kind} estimator needs spatial data; see read_survey")
        return self.fit_survey(data, self._options)

    def problems(self) -> tuple[str, ...]:
        """Faults in its settings that show without any data."""
        return ()

    @abstractmethod
    def fit_survey(self, data: SpatialData, options: FitOptions) -> Fit: ...


class ScrEstimator(SpatialEstimator):
    """Maximum likelihood for independent animals (Borchers and Efford 2008)."""

    kind = "scr"
    scope = "scr"
    described = (
        "Density was estimated by maximum-likelihood spatial capture-recapture, which takes "
        "animals as independent (Borchers and Efford 2008)."
    )
    references = (BORCHERS_2008,)

    model: str | None = None

    @property
    def label(self) -> str:
        return f"scr: {self.model}" if self.model else "scr"

    def problems(self) -> tuple[str, ...]:
        try:
            spatial_formulas(self.model, self._options.curve)
        except InputError as error:
            return error.problems
        return ()

    def fit_survey(self, data: SpatialData, options: FitOptions) -> SpatialFit:
        return fit_model(data, self._with_model(options))

    def _in_steps(self, data: Data, rng: np.random.Generator) -> Iterator[Fit | None]:
        if type(self) is ScrEstimator and isinstance(data, SpatialData):
            return _fit_in_steps(data, self._with_model(self._options))
        return super()._in_steps(data, rng)

    def _with_model(self, options: FitOptions) -> FitOptions:
        return replace(options, model=self.model) if self.model else options


def fit_model(data: SpatialData, options: FitOptions) -> SpatialFit:
    return next(fit for fit in _fit_in_steps(data, options) if fit is not None)


def _fit_in_steps(data: SpatialData, options: FitOptions) -> Iterator[SpatialFit | None]:
    check_estimable(data)
    if options.surveyed is True:
        options = replace(options, surveyed=surveyed_radius(data))
    model = SpatialModel(data, options.curve, options.model, options.likelihood)
    yield None
    pilot = pilot_estimates(data, model.curve)
    yield None
    _ = model.histories
    yield None
    solution, extent = solve_on_habitat(model, options, likelihood_form(model, options), pilot)
    yield None
    reported = [*estimate_rows(solution, options), *change_rows(solution, options)]
    warnings = list(fit_warnings(solution, [item.row for item in reported]))
    places = places_of(solution, options) if solution.maximum.converged else []
    reported += number_rows(solution, options, places)
    of_places = place_facts(solution, options, places)
    estimates = [*(item.row for item in reported), *stratum_rows(solution, options, places)]
    about_habitat = list(place_warnings(data, options, pilot)) if options.inspect else []
    about_habitat += dict.fromkeys(doubt for mask in options.masks for doubt in mask.warnings)
    if options.inspect and solution.interior:
        about_habitat += mask_warnings(solution, options, pilot)
    about_habitat += place_doubts(of_places, options)
    if model.uses_order or ("change" in of_places):
        about_habitat += order_warning(data.sessions)
    if not solution.maximum.converged:
        estimates = [with_link_se(row, math.nan) for row in estimates]
    yield None
    yield SpatialFit(
        estimator="scr",
        estimates=tuple(estimates),
        status=status_of(
            solution.maximum, on_bound=solution.at_number_seen or _no_effects(solution)
        ),
        diagnostics=_diagnostics(solution, options, extent) | of_places,
        notes=(
            *dict.fromkeys(fit_notes(solution, options, estimates)),
            *place_notes(of_places, options),
        ),
        warnings=(*data.warnings, *warnings, *about_habitat),
        _about_habitat=tuple(about_habitat),
        _solution=solution,
        _options=options,
        _reported=tuple(reported),
        _places=tuple(places),
    )


def solved_alike(
    fit: SpatialFit, model: SpatialModel, start: Floats | Mapping[str, float]
) -> Solution:
    """Another model, on the same masks and with the same form of likelihood."""
    pilot = pilot_estimates(model.data, model.curve)
    solution = solve(model, fit.masks, fit._solution.likelihood.form, pilot, start)
    if not solution.maximum.converged:
        raise FitError("did not converge", f"the model {model} did not converge")
    return solution


def refitted(
    fit: SpatialFit, model: SpatialModel, start: Floats | Mapping[str, float]
) -> SpatialFit:
    """Only the rows of another model, on the same masks and counted in the same places."""
    options, solution = fit._options, solved_alike(fit, model, start)
    reported = [*estimate_rows(solution, options), *change_rows(solution, options)]
    reported += number_rows(solution, options, fit._places)
    estimates = (*(item.row for item in reported), *stratum_rows(solution, options, fit._places))
    return replace(fit, estimates=estimates, _solution=solution, _reported=tuple(reported))


def likelihood_form(model: SpatialModel, options: FitOptions) -> Form:
    if model.conditional:
        return "conditional"
    return "poisson" if options.distribution == "poisson" else "binomial"


def status_of(maximum: Maximum, *, on_bound: bool) -> Status:
    if not maximum.converged:
        return "unconverged"
    return "converged" if maximum.interior and not on_bound else "boundary"


def _no_effects(solution: Solution) -> bool:
    return solution.model.has_effects and abs(solution.coefficients[-1]) < _NO_SD


def search_warnings(maximum: Maximum, estimates: list[Estimate]) -> Iterator[str]:
    if not maximum.converged:
        yield (
            "The search did not reach a maximum. These values are where it stopped: they are not "
            "estimates, and have no intervals. Try a simpler model, and check the habitat."
        )
    elif not maximum.interior:
        unfixed = (r for r in estimates if math.isnan(r.se) and r.parameter != "groupmates")
        lost = ", ".join(row.label for row in unfixed) or "a coefficient"
        yield (
            f"The data do not fix {lost}: the likelihood is flat there, as at a boundary or "
            "between confounded terms. It has no interval, and the others take it as known."
        )


def step_warning(detection: Detection) -> Iterator[str]:
    if detection.is_a_step:
        yield (
            f"Do not use sigma's interval: the fitted {detection.curve.kind} curve is a step, "
            "which habitat cells cannot follow, so it may be far too narrow. These data do not "
            "show the curve's shape; compare D with that of the halfnormal."
        )


def fit_warnings(solution: Solution, estimates: list[Estimate]) -> Iterator[str]:
    at_ceiling = any(row.parameter == "g0" and row.estimate > _NEAR_CERTAIN for row in estimates)
    if at_ceiling and solution.model.data.detector == "count":
        yield (
            "Do not use these estimates: the counts are too high for g0, a chance on one occasion, "
            "so sigma is stretched and D is too low. Counts that are totals need their effort, or "
            "a curve for the rate: --detection-function hazard-halfnormal."
        )
    yield from search_warnings(solution.maximum, estimates)
    for session in solution.model.data.sessions if solution.conditional else ():
        if not session.detectors.ever_on.any():
            yield (
                f"No detector was on in session {session.name}, so its density of 0 means "
                "nothing. Leave that session out."
            )
    yield from step_warning(solution.detection)
    yield from mixture_warnings(solution)
    if _no_effects(solution):
        yield (
            "detector_sd is estimated on its boundary, 0: these data show no difference between "
            "detectors. The other estimates are those of the model without the effect."
        )
    if solution.at_number_seen:
        yield (
            "The fixed population is estimated at its boundary, the number of animals seen. The "
            "interval for D is then only rough, and N cannot be below the estimate."
        )
    if (
        solution.density.spatial
        and (reached := effective_area(solution, 0) / solution.masks[0].area) < _WELL_COVERED
    ):
        yield (
            f"The detectors sample about {reached:.0%} of the habitat, so its mean density and N "
            "rest on carrying the density model far beyond them."
        )
    animals, size = sum(solution.likelihood.counts), solution.likelihood.size
    if animals < FEW_UNITS:
        yield (
            f"Only {animals} animal(s) were seen. Estimates from so few may be far off, and their "
            "intervals too narrow: treat them as a rough guide."
        )
    if animals < size:
        yield (
            f"The model has {size} parameters for {animals} animal(s), so it describes those "
            "animals and not the population. Use a simpler one."
        )
    movements = sum(len(session.moves) for session in solution.model.data.sessions)
    if movements < _FEW_MOVEMENTS:
        yield f"Sigma, and so D, rests on only {movements} movement(s) between detectors."


def fit_notes(solution: Solution, options: FitOptions, estimates: list[Estimate]) -> Iterator[str]:
    for mask in solution.masks:
        yield from mask.notes
    if any(mask._copies > 1 for mask in solution.masks):
        yield "Areas and any N are totals over the overlaid arrays, and D is their common density."
    if solution.density.spatial:
        yield "A row of D without covariate values is the mean density over the habitat."
    if solution.conditional:
        yield "The likelihood is conditional on the number seen; D is by Horvitz-Thompson."
    if any(row.parameter == "D_trend" for row in estimates):
        yield (
            "D_trend is the factor by which density changes, from a straight line through its log. "
            "Its interval is for these sessions, and does not allow for good and bad years."
        )
    yield from class_notes(solution)
    if solution.model.has_effects:
        yield (
            f"Each detector's hazard has a lognormal factor of its own, so "
            f"{solution.model.curve.height} is that of the median detector."
        )
    if options.distribution == "fixed" and options.habitat is None and not options.masks:
        yield "N is taken as fixed within the buffer, so the SE of D depends on the buffer's width."


def _diagnostics(solution: Solution, options: FitOptions, extent: Extent) -> dict[str, Any]:
    data, mask, area = solution.model.data, solution.masks[0], options.units.shown_area
    coefficients = list(coefficient_rows(solution, options))
    size, loglik = solution.likelihood.size, solution.maximum.value
    return {
        "converged": solution.maximum.converged,
        "model": str(solution.model),
        "detection_function": options.detection_function,
        "likelihood": solution.model.likelihood,
        "distribution": options.distribution,
        "loglik": loglik,
        "n_parameters": size,
        **information_criteria(loglik, size, sum(solution.likelihood.counts)),
        "coefficients": coefficient_table(item.row for item in coefficients),
        "covariance": covariance_table(coefficients, solution.variance.matrix),
        "effective_area": [effective_area(solution, s) / area for s in range(len(data.sessions))],
        "area_unit": options.units.area_name,
        "mask": {"cells": len(mask.xy), "area": mask.area / area, **extent._asdict()},
        "data": data.describe(),
        **mixture_facts(solution),
    }
