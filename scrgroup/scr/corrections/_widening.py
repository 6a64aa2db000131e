"""Apply a design effect for each estimate, to our own fit or to another program's."""

from collections.abc import Iterator, Sequence

from scrgroup.core._errors import FitError
from scrgroup.core._fit import Estimate, Fit
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._estimates import Reported
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.corrections._external_fit import model_of

_FEW_GROUPS = 5


def takes_n_as_fixed(model: SpatialFit, item: Reported) -> bool:
    """The error in the number present in the whole habitat is that of a fixed population."""
    whole = item.row.parameter == "N_realised" and model._options.region is None
    return whole or model._options.distribution == "fixed"


def few_groups_warning(groups: float, where: str = "") -> list[str]:
    if not 0 < round(groups) < _FEW_GROUPS:
        return []
    return [
        f"The animals seen{where} amount to only {round(groups)} group(s). That is the real sample "
        "size: D may be biased upwards, and no interval from so few can be trusted far."
    ]


def ordinary_model(fit: Fit, method: str) -> SpatialFit:
    model = model_of(fit, method)
    if model.status == "unconverged":
        raise FitError("did not converge", f"{method} needs a fit that converged")
    return model


def widened(
    fit: Fit, model: SpatialFit, effects: Sequence[Effect], correction: str
) -> Iterator[Estimate]:
    """``effects`` go with the model's estimates. Other rows take the widest of their kind."""
    ours = [(item.row, effect) for item, effect in zip(model._reported, effects, strict=True)]
    by_label = {row.label: effect for row, effect in ours}
    for row in fit.uncorrected:
        alike = (e for r, e in ours if role_of(r) == role_of(row) and r.parameter != "N_realised")
        effect = by_label.get(row.label) or max(alike, key=lambda effect: effect.reach)
        yield effect.on(row, correction)
