"""The default analysis: the pairwise correction, the checks of fit, and answers that heed them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from scrgroup.core._analysis import ANSWER, Correction
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import AnyFit, Estimate, Fit
from scrgroup.core._narrative import preferred_correction, with_intervals_to_report
from scrgroup.core._progress import doing
from scrgroup.scr._estimator import refitted
from scrgroup.scr._present import has_own_density
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._allowances import Allowances
from scrgroup.scr.answers._checks import Check
from scrgroup.scr.answers._choice import may_be_an_answer
from scrgroup.scr.answers._words import CHECKED, check_notes, check_warnings
from scrgroup.scr.corrections._external_fit import model_of
from scrgroup.scr.corrections._found_covariance import Grouping
from scrgroup.scr.corrections._pairwise import SESSIONS_DISAGREE, Pairwise
from scrgroup.scr.corrections._uneven_detectors import unevenness
from scrgroup.scr.likelihood._model import SpatialModel

_TIED = "This model ties the sessions' densities, which draws N_ratio towards what it assumes."
_EACH_SESSION = f"{_TIED} So the answers are from the same model with a density for each session."


class CheckedAnswer(Pairwise):
    """The default analysis: pairwise, then checks of fit, and answers that allow for faults."""

    kind = ANSWER
    described = f"{Pairwise.described} {CHECKED}"

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        fit, grouping = self._with_grouping(fit, rng)
        with doing("Checking the fit"):
            basis, detectors = self._basis(fit, rng), _uneven_detectors(fit, grouping, rng)
            rows, checks = Allowances(basis, detectors).rows_and_checks()
        facts = [check.to_dict() for check in checks]
        ours = isinstance(fit, SpatialFit)
        fit = fit.extended(
            diagnostics={"checks": facts},
            notes=check_notes(facts, answered=ours),
            warnings=check_warnings(facts, answered=ours),
        )
        return _answered(fit, rows) if ours else fit

    def _basis(self, fit: Fit, rng: np.random.Generator) -> SpatialFit:
        """Our own model, with the pairwise correction and a density for each session compared."""
        model, quietly = model_of(fit, ""), self.model_copy(update={"simulations": 0})
        if model is not fit:
            return quietly._with_grouping(model, rng)[0]
        freed = _with_each_session(model)
        return model if freed is None else quietly._with_grouping(freed, rng)[0]


def with_change_answered(
    fit: AnyFit, asked: Sequence[Correction] | None, rng: np.random.Generator
) -> AnyFit:
    """For a fit without the pairwise correction: its change, with no checks.

    It has the corrections that were ``asked`` for, or else what the default fell back on.
    """
    if not isinstance(fit, SpatialFit) or fit._answered or not _hides_change(fit):
        return fit
    wanted = preferred_correction(fit)
    with suppress(FitError, InputError):  # the fit's own rows then stand
        if fit._assumes_independence and (freed := _with_each_session(fit)):
            corrections = [Correction.resolve(wanted)] if asked is None else asked
            for correction in (c for c in corrections if c.kind == wanted):
                freed = correction.apply(freed, rng)
            rows = [row for row in freed.uncorrected if may_be_an_answer(row)]
            return _answered(fit, with_intervals_to_report(freed, rows))
    return fit.extended(warnings=[f"{_TIED} To judge a change, fit D ~ session."])


def _hides_change(fit: SpatialFit) -> bool:
    return "change" in fit.diagnostics and not has_own_density(fit._solution)


def _with_each_session(fit: SpatialFit) -> SpatialFit | None:
    if not _hides_change(fit):
        return None
    solution = fit._solution
    own = solution.model
    text = own.text(changed={"D": solution.density.with_each_session()})
    model = SpatialModel(own.data, own.curve, text, own.likelihood)
    return refitted(fit, model, solution.detection_coefficients)


def _answered(fit: Any, rows: Sequence[Estimate]) -> Any:
    if _hides_change(fit):  # what is amiss with the stated model does not touch the answers
        warnings = tuple(text for text in fit.warnings if text != SESSIONS_DISAGREE)
        notes = [SESSIONS_DISAGREE] if SESSIONS_DISAGREE in fit.warnings else []
        fit = replace(fit.extended(notes=[*notes, _EACH_SESSION]), warnings=warnings)
    return replace(fit, _answered=tuple(rows))


def _uneven_detectors(fit: Fit, grouping: Grouping, rng: np.random.Generator) -> Check | None:
    """None where the model has their effects, or too few animals were seen to compare them."""
    if model_of(fit, "")._solution.model.has_effects or not grouping.association.sessions:
        return None
    for test in fit.tests:
        if test.test == "detectors":
            return Check.of("detectors", test.statistic)
    return Check.of(
        "detectors", unevenness(grouping.association, grouping.found.chances, 0, rng)[0]
    )
