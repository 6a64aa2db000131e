"""Fletcher's (2012) c-hat for counts, and the inflation of variances by it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import AnyFit, Estimate, Statistic
from scrgroup.core._registry import plugins
from scrgroup.core._text import first_word
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import Z_95, link_se_of, stretched, with_link_se

DETECTOR_BLIND_SPOT = (
    "A c-hat from animals per detector sees animals that are detected together, but hardly those "
    "that only share a home range. For such animals the corrected interval for D is still too "
    "narrow (Efford and Fletcher 2025)."
)
_FEW_REPLICATES = 10
_ROLES = {"sigma": "sigma", **dict.fromkeys(("g0", "lambda0", "lam0", "p0"), "intercept")}


def fletcher_c_hat(
    observed: ArrayLike, expected: ArrayLike | None = None, *, parameters: int = 1
) -> float:
    """Fletcher's c-hat for counts that would be Poisson if animals were independent.

    Args:
        observed: The counts, such as of distinct animals at each detector, zeros included.
        expected: What a model expects of each. The default is the mean count.
        parameters: How many were estimated to get those.

    Returns:
        How many times more the counts vary than they should. It may be below 1.

    Raises:
        FitError: There are too few counts, all are zero, or one is expected to be.
    """
    counts = np.asarray(observed, dtype=np.float64)
    if len(counts) <= parameters:
        raise FitError(
            "too few counts for c-hat",
            f"c-hat needs more counts ({len(counts)}) than estimated parameters ({parameters})",
        )
    means = counts.mean() if expected is None else np.asarray(expected, dtype=np.float64)
    if not counts.any() or not (means > 0).all():
        raise FitError(
            "c-hat is undefined", "c-hat needs a count above zero, and every expected count too"
        )
    residuals = counts - means
    relative = residuals / means
    pearson = residuals @ relative / (len(counts) - parameters)
    return float(pearson / (1 + relative.sum() / len(counts)))


def inflated(row: Estimate, factor: float, correction: str, quantile: float = Z_95) -> Estimate:
    """The estimate with its variance on the link scale multiplied by ``factor``."""
    if row.floor and math.isfinite(row.link_se):
        # The log of a small excess is no estimator's scale: inflate the count's own variance.
        se = row.se * math.sqrt(factor)
        link_se = link_se_of(row.estimate - row.floor, se * quantile / Z_95, row.link)
        return replace(with_link_se(row, link_se, correction=correction), se=se)
    return stretched(row, math.sqrt(factor), quantile, correction=correction)


def with_c_hat(
    fit: AnyFit,
    c_hat: float,
    correction: str,
    notes: Iterable[str] = (),
    rows: Iterable[Estimate] | None = None,
) -> AnyFit:
    """Add estimates whose variances are multiplied by max(1, c-hat), and record the raw c-hat."""
    rows = fit.uncorrected if rows is None else rows
    return fit.extended(
        estimates=[inflated(row, max(1.0, c_hat), correction) for row in rows],
        statistics=[Statistic(name="c_hat", correction=correction, value=c_hat)],
        notes=notes,
    )


def role_of(row: Estimate) -> str:
    """Whether a row, whatever program named it, is a ``density``, ``intercept`` or ``sigma``."""
    name = first_word(row.parameter)
    if row.parameter == "detector_sd":
        return "intercept"
    if name not in (*_ROLES, "d", "n") and any(
        name in c.shape_parameters for c in plugins("curve").values()
    ):
        return "sigma"  # both are of the curve's width
    return _ROLES.get(name, "intercept" if row.link == "logit" else "density")


def c_hat_note(correction: str, c_hat: float, source: str) -> str:
    effect = "variances are multiplied by it" if c_hat > 1 else "variances are left as they are"
    return f"{correction}: c-hat is {c_hat:.3f} ({source}); {effect}."


def with_replicate_c_hat(
    fit: AnyFit, observed: Floats, expected: Floats | None, parameters: int, correction: str
) -> AnyFit:
    """Correct densities and abundances by the scatter of the numbers caught in replicates."""
    rows = [row for row in fit.uncorrected if role_of(row) == "density"]
    if not rows:
        raise InputError(f"a c-hat from {correction} corrects a density or abundance; here is none")
    c_hat = fletcher_c_hat(observed, expected, parameters=parameters)
    notes = [
        c_hat_note(correction, c_hat, f"animals in each of {len(observed)} {correction}"),
        f"A c-hat from {correction} takes them as independent samples, with different animals. It "
        "counts real differences in density as overdispersion, and says nothing of the detection "
        "parameters, which it leaves as they are.",
    ]
    result = with_c_hat(fit, c_hat, correction, notes, rows)
    if len(observed) >= _FEW_REPLICATES:
        return result
    error = math.sqrt(2 / (len(observed) - parameters))
    doubt = f"From {len(observed)} {correction}, c-hat is itself uncertain by about {error:.0%}"
    return result.extended(warnings=[f"{doubt}, which the corrected interval does not allow for."])


class GivenCHat(Correction):
    """A c-hat from elsewhere, given as value."""

    kind = "c-hat"
    described = "Variances were multiplied by a c-hat that came from elsewhere."

    value: float = Field(gt=0)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        limit = (
            "One c-hat scales every variance alike, though grouping need not inflate them alike. "
            "It corrects no bias, and is only as good as its source."
        )
        notes = [c_hat_note(self.kind, self.value, "as given"), limit]
        return with_c_hat(fit, self.value, self.kind, notes)
