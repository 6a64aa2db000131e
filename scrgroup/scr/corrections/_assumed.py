"""Intervals under a group size and cohesion that are assumed, with capture data or a layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from scrgroup.core._analysis import Correction
from scrgroup.core._distances import distances_to
from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._fit import AnyFit, Estimate, Fit
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._registry import plugin_names
from scrgroup.core._text import first_word
from scrgroup.core._types import Floats
from scrgroup.dependence._stated_sizes import sizes_of_mean
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._data import Detectors
from scrgroup.scr._fitting import fit_options
from scrgroup.scr._habitat_fit import APART, WIDEST_BUFFER, Extent, mask_around
from scrgroup.scr.corrections._coordinates import Coordinates
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._false_effects import false_effects_warning
from scrgroup.scr.corrections._fitted_model import fitted_model
from scrgroup.scr.corrections._group_variance import GroupVariance
from scrgroup.scr.corrections._term_tests import term_tests
from scrgroup.scr.likelihood._solve import merged_cells
from scrgroup.scr.observation._curves import Curve, find_curve
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS
from scrgroup.scr.trials._of_fit import NEGLIGIBLE_SHAPE, tabulate_fit
from scrgroup.scr.trials._score_moments import correlations, score_moments
from scrgroup.scr.trials._tables import TabulatedSurvey, cells_to_tabulate
from scrgroup.scr.trials._trials import Trials

_OTHER_NAMES = {"p0": "g0", "lam0": "lambda0"}
_HEIGHTS = {"g0", "lambda0"}


def tabulate_layout(
    fit: Fit,
    detectors: Detectors,
    *,
    detector: str = "proximity",
    **others: Any,
) -> TabulatedSurvey:
    """Values of the detection function that are not given are taken from the fit's rows."""
    if detector not in DETECTOR_KINDS:
        raise InputError(
            f"unknown detector type {detector!r}; {choose_from(detector, DETECTOR_KINDS)}"
        )
    names = {n for kind in plugin_names("curve") for n in find_curve(kind).parameters}
    stated = {name: value for name in names if (value := others.pop(name, None)) is not None}
    rows = ((first_word(row.parameter), row.estimate) for row in reversed(fit.uncorrected))
    known = {_OTHER_NAMES.get(name, name): value for name, value in rows}
    if stated.keys() & _HEIGHTS:
        known = {name: value for name, value in known.items() if name not in _HEIGHTS}
    known |= stated
    usual = "hazard-halfnormal" if "lambda0" in known else "halfnormal"
    options = fit_options(**{"detection_function": usual, **others})
    detection = _detection(options.curve, known, stated)
    sigma, widest = detection.sigma, WIDEST_BUFFER * detection.sigma
    buffer = options.buffer or (
        min(detection.horizon(1e-5), widest) if options.habitat is None else None
    )
    extent = Extent(buffer, options.spacing or sigma / 2.5)
    cells = (options.masks[0] if options.masks else mask_around(detectors, options, extent))._cells
    (cells,) = merged_cells([cells], sigma / 3) or [cells]
    cells = cells_to_tabulate(cells, detectors, options.curve)
    kind, reach = DETECTOR_KINDS[detector], detection.horizon(NEGLIGIBLE_SHAPE)
    trials = Trials(detectors, cells.tiles, reach, competing=kind.competing)
    tabulated = TabulatedSurvey(trials, detection, kind, 0.0)
    _check_scale(tabulated, detectors)
    return tabulated


def _detection(curve: Curve, known: Mapping[str, float], stated: Mapping[str, float]) -> Detection:
    if known.keys() & _HEIGHTS - {curve.height}:
        raise InputError("lambda0 goes with the hazard-halfnormal function, and g0 with the others")
    if spare := sorted(known.keys() & {*stated, "z"} - {*curve.parameters}):
        raise InputError(
            f"{spare[0]} is no parameter of the {curve.kind} function; name the one that it "
            "belongs to with --detection-function"
        )
    if absent := [f"--{name}" for name in curve.parameters if name not in known]:
        flags = " and ".join(absent)
        raise InputError(f"without capture data the detection function must be given: {flags}")
    detection = Detection(curve, tuple(known[name] for name in curve.parameters))
    highest = 1000 if detection.is_hazard else 1
    if not (all(0 < value < np.inf for value in detection.values) and detection.height <= highest):
        raise InputError(f"{_in_words(detection, 'with')} is impossible")
    return detection


def _in_words(detection: Detection, joint: str) -> str:
    return f" {joint} ".join(f"{name} = {value:g}" for name, value in detection.named.items())


def _check_scale(tabulated: TabulatedSurvey, detectors: Detectors) -> None:
    nearest = distances_to(detectors.xy, detectors.xy, passing=1).min()
    if (
        nearest > tabulated.detection.reach(1e-4)
        or tabulated.detection.sigma > 20 * np.ptp(detectors.xy, axis=0).max()
    ):
        raise InputError(
            f"this layout could not estimate a sigma of {tabulated.detection.sigma:g}; "
            "is it in metres?"
        )
    if not tabulated.expected_seen > 0:
        raise InputError(APART)


_DRAWS = 60_000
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
    same_class: float | None = Field(default=None, ge=0, le=1)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = fitted_model(fit, "an assumed grouping")
        space, same_class = (
            Coordinates(model, tabulate_fit(model._solution)),
            self.same_class or 0.0,
        )
        shared = [GroupVariance.of(space, c, same_class, _DRAWS, rng) for c in self.cohesion]
        result = self._extend(
            fit,
            [variance.correlations for variance in shared],
            lambda effects: [*model._with_effects(self.kind, effects)],
        ).extended(
            notes=[
                *model._class_notes(self.kind, same_class),
                *model._session_notes(self.kind),
                *stand_in_notes(fit),
            ]
        )
        if self._is_a_range:
            return result
        groupmates = sizes_of_mean(self.group_size[0], self.sizes).groupmates
        effects = [Effect(1 + groupmates * r) for r in shared[0].correlations.tolist()]
        facts = model._corrected_coefficients(
            self.kind, effects, space.of_coefficients(space.ordinary + groupmates * shared[0].added)
        )
        cautions = false_effects_warning(model._solution, effects[-1])
        return result.extended(
            tests=term_tests(model, self.kind, facts, effects),
            diagnostics={self.kind: facts},
            warnings=cautions,
        )

    @property
    def _is_a_range(self) -> bool:
        return len(self.group_size) * len(self.cohesion) > 1

    def on_layout(
        self, fit: Fit, tabulated: TabulatedSurvey, fixed: bool, rng: np.random.Generator
    ) -> Fit:
        """Without capture data, from the survey that a layout and a detection function imply."""
        names = tabulated.detection.curve.parameters
        shared = [
            correlations(
                [score_moments(tabulated, c, _DRAWS, rng)], np.eye(len(names) + 1), fixed=fixed
            )
            for c in self.cohesion
        ]

        def place_of(row: Estimate) -> int:
            if (name := first_word(row.parameter)) in names:
                return names.index(name)
            return 0 if role_of(row) == "intercept" else len(names)

        def rows(effects: Sequence[Effect]) -> list[Estimate]:
            return [effects[place_of(row)].on(row, self.kind) for row in fit.uncorrected]

        note = (
            f"The survey is taken as {len(tabulated.trials.slots.ranks)} {tabulated.detector.name} "
            f"detectors with {tabulated.trials.count:,} detector-occasions, "
            f"{_in_words(tabulated.detection, 'and')} ({tabulated.detection.curve.kind})."
        )
        return self._extend(fit, shared, rows).extended(notes=[note])

    def _extend(
        self,
        fit: AnyFit,
        shared: Sequence[Floats],
        rows: Callable[[Sequence[Effect]], list[Estimate]],
    ) -> AnyFit:
        estimates, ranged = [], self._is_a_range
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
