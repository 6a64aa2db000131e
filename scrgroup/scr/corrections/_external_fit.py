"""Estimates that another program made, together with the survey behind them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import Fit
from scrgroup.core._text import paragraphs
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimator import fit_model
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AGREEMENT = 0.02  # on the link scale


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExternalFit(Fit):
    """``_options`` describes a model of ours to stand in where a correction needs expected values.

    It is text where there can be none, saying why. A stand-in for a saved fit must reproduce
    the ``_coefficients`` that were saved.
    """

    data: SpatialData
    _options: FitOptions | str = field(repr=False)
    _coefficients: dict[str, float] = field(default_factory=dict, repr=False)
    _fitted: list[SpatialFit] = field(default_factory=list, repr=False)  # shared by its corrections

    def stand_in(self, purpose: str) -> SpatialFit:
        refusal = (
            f"{purpose} needs this model's expected values, and scrgroup cannot fit it: {{}}. "
        )
        refusal += "The fletcher correction, or a given c-hat, needs no model"
        if isinstance(self._options, str):
            raise InputError(refusal.format(self._options))
        if self._fitted:
            return self._fitted[0]
        try:
            fit = fit_model(self.data, self._options)
        except (InputError, FitError) as error:
            raise InputError(refusal.format(error)) from error
        ours = {row["name"]: row["estimate"] for row in fit.diagnostics["coefficients"]}
        gaps = [abs(ours[name] - value) for name, value in self._coefficients.items()]
        if fit.status == "unconverged" or max(gaps, default=0) > _AGREEMENT:
            cause = _likely_cause(self.data)
            raise InputError(refusal.format(f"a refit does not reach the same estimates{cause}"))
        self._fitted.append(fit)
        return fit

    def figures(self) -> dict[str, "Figure"]:
        from scrgroup.scr._plots import groupmates_figure

        return {**super().figures(), **groupmates_figure(self, self.data)}

    def heading(self) -> str:
        return "\n".join(
            filter(None, [paragraphs(self.data.summary().splitlines()), super().heading()])
        )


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
