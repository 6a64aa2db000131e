"""Estimates that another program made, together with the survey behind them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Answer
from scrgroup.core._text import paragraphs
from scrgroup.core._trust import Doubts
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import Reported, coefficient_rows
from scrgroup.scr._estimator import fit_model
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._words import check_doubts
from scrgroup.scr.likelihood._solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# On the link scale; or in standard errors, as an optimiser stops early on a flat likelihood.
_AGREEMENT, _AGREEMENT_IN_SES = 0.02, 0.05


class Translation(Protocol):
    """A saved fit in the terms of its stand-in."""

    @property
    def coefficients(self) -> dict[str, float]:
        """The saved ones, as the stand-in names and defines all of its own."""

    def items(self, solution: Solution) -> list[Reported]:
        """The saved fit's rows, under their labels, as this solution would have them."""


class _StandIn(NamedTuple):
    fit: SpatialFit
    translation: Translation | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExternalFit(Fit):
    """``_options`` describes a model of ours to stand in where a correction needs expected values.

    It is text where there can be none, saying why. A saved fit can ``_translate`` itself, once
    for each order of any latent classes, and its stand-in must reproduce one of the results.
    """

    data: SpatialData
    _options: FitOptions | str = field(repr=False)
    _translate: Callable[[SpatialFit], Sequence[Translation]] | None = None
    _fitted: list[_StandIn] = field(default_factory=list, repr=False)  # shared by its corrections

    def stand_in(self, purpose: str) -> SpatialFit:
        refusal = (
            f"{purpose} needs this model's expected values, and scrgroup cannot fit it: {{}}. "
        )
        refusal += "The fletcher correction, or a given c-hat, needs no model"
        if isinstance(self._options, str):
            raise InputError(refusal.format(self._options))
        if not self._fitted:
            try:
                self._fitted.append(self._refit(self._options))
            except (InputError, FitError) as error:
                raise InputError(refusal.format(error)) from error
        return self._fitted[0].fit

    def translation(self, purpose: str) -> Translation | None:
        """None for published estimates, whose model is not known."""
        self.stand_in(purpose)
        return self._fitted[0].translation

    def _refit(self, options: FitOptions) -> _StandIn:
        """A start from the saved coefficients needs the meaning of ours, from a first fit."""
        fit = fit_model(self.data, options)
        if self._translate is None:
            if fit.status != "unconverged":
                return _StandIn(fit, None)
        else:
            translations = self._translate(fit)
            if not any(_agrees(fit, translation) for translation in translations):
                fit = fit_model(self.data, replace(options, start=translations[0].coefficients))
            for translation in translations:
                if _agrees(fit, translation):
                    return _StandIn(fit, translation)
        raise InputError(f"a refit does not reach the same estimates{_likely_cause(self.data)}")

    @property
    def _doubts(self) -> Doubts:
        return check_doubts(self.diagnostics.get("checks"), answered=False)

    @property
    def _opening(self) -> Sequence[str]:
        narrative = self.narrative()
        return [*(Answer(*card).sentence() for card in narrative.answers), narrative.trust]

    def figures(self) -> dict[str, "Figure"]:
        from scrgroup.scr._plots import groupmates_figure

        return {**super().figures(), **groupmates_figure(self, self.data)}

    def heading(self) -> str:
        return "\n".join(
            filter(None, [paragraphs(self.data.summary().splitlines()), super().heading()])
        )


def _agrees(fit: SpatialFit, translation: Translation) -> bool:
    """Judged on the likelihood's own coefficients, so that a covariate's units do not matter."""
    ours, saved = list(coefficient_rows(fit._solution, fit._options)), translation.coefficients
    gaps = np.linalg.solve(
        [item.gradient for item in ours],
        [item.row.estimate - saved[item.row.parameter] for item in ours],
    )
    ses = np.array([fit._solution.variance.se(axis) for axis in np.eye(len(gaps))])
    allowed = np.fmax(_AGREEMENT, _AGREEMENT_IN_SES * ses)
    return fit.status != "unconverged" and bool((np.abs(gaps) <= allowed).all())


def _likely_cause(data: SpatialData) -> str:
    """By default secr rounds down the summed effort of counts, which moves its estimates."""
    rounded = any(s.summed and (s.detectors.effort % 1).any() for s in data.sessions)
    if data.detector != "count" or not rounded:
        return ""
    return (
        ", as secr drops the fractions of summed effort; refit there with "
        "details = list(fastproximity = FALSE), or use `scrgroup fit`"
    )


def data_of(fit: Fit, purpose: str) -> SpatialData:
    if not isinstance(fit, SpatialFit | ExternalFit):
        raise InputError(f"{purpose} needs the capture data behind the estimates")
    return fit.data


def model_of(fit: Any, purpose: str) -> SpatialFit:
    """The fit itself, or the model of ours that stands in for it."""
    data_of(fit, purpose)
    if not fit._assumes_independence:
        raise InputError(f"{purpose} goes with the scr estimator, not with group")
    return fit if isinstance(fit, SpatialFit) else fit.stand_in(purpose)


def stand_in_notes(fit: Fit) -> list[str]:
    if not isinstance(fit, ExternalFit) or isinstance(fit._options, str):
        return []
    if fit.estimator == "secr":
        return ["This rests on a refit of the saved model, which gave the same estimates."]
    return [
        f"This rests on our own fit to these data ({fit._options.detection_function}"
        f", {fit._options.model or 'constant parameters'}), which may differ from your model."
    ]
