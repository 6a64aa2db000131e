"""Estimates as a paper or another program states them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

from scrgroup.core._errors import raise_problems
from scrgroup.core._fit import Estimate, Fit, Link
from scrgroup.inference._intervals import Z_95, in_range, link_se_of, stretched, to_link, wald
from scrgroup.inference._scales import infer_scale, named_scale, scale_matters, scale_of_limits

_DISAGREEMENT = 1.25


def published(
    estimate: float,
    *,
    se: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
    parameter: str = "D",
    scale: str | None = None,
    unit: str = "",
    at: Mapping[str, Any] | None = None,
) -> Fit:
    """An estimate with its SE, its interval or both, ready for ``correct``.

    ``scale`` is ``log`` for a density or other positive quantity and ``logit`` for a probability.
    By default it follows from the name (survival, ``1:Phi``, g0), or else from the skew of the
    interval. ``level`` is the interval's, which is converted to 95%.
    """
    warnings: list[str] = []
    if scale:
        link = named_scale(scale)
    else:
        link, warnings = infer_scale(parameter, estimate, se, lower, upper)
    level = level / 100 if level > 1 else level
    raise_problems(_problems(parameter, estimate, se, lower, upper, level, link))
    labels: dict[str, Any] = {"unit": unit, "at": dict(at or {})}
    notes = [f"{parameter} is taken to be normal on the {link} scale."]
    quantile = NormalDist().inv_cdf((1 + level) / 2)
    if lower is not None and upper is not None and in_range(lower, link) and in_range(upper, link):
        link_se = (to_link(upper, link) - to_link(lower, link)) / (2 * quantile)
        row = replace(
            wald(parameter, estimate, link_se * quantile / Z_95, link, **labels),
            lower=lower,
            upper=upper,
        )
        row = stretched(row, Z_95 / quantile if level != 0.95 else 1)
        notes.append(
            "A stated interval is stretched on that scale about the estimate, keeping its skew."
        )
        if level != 0.95:
            notes.append(f"A {level:.0%} interval was converted to 95%.")
        if se is not None:
            if not 1 / _DISAGREEMENT < se / row.se < _DISAGREEMENT:
                warnings.append(_mismatch(row, se))
            row = replace(row, se=se, link_se=link_se_of(estimate, se, link))
    else:
        if se is None:
            se = ((upper or 0) - (lower or 0)) / (2 * quantile)
        if lower is not None:
            notes.append(
                f"An interval that reaches the edge of the {link} scale was rebuilt from its SE."
            )
        row = wald(parameter, estimate, link_se_of(estimate, se, link), link, **labels)
    return Fit(
        estimator="published", estimates=(row,), notes=tuple(notes), warnings=tuple(warnings)
    )


def published_unnamed(estimate: float, **stated: Any) -> Fit:
    """An estimate without a name is a density, unless its scale or its limits say otherwise."""
    se, lower, upper, scale = (stated.get(key) for key in ("se", "lower", "upper", "scale"))
    shown = named_scale(scale) if scale else scale_of_limits(estimate, lower, upper)
    if shown == "logit":
        fit = published(estimate, **{**stated, "parameter": "probability", "scale": "logit"})
        doubt = "An estimate without a name was taken as a probability, as its limits are a logit's"
    else:
        fit = published(estimate, **stated)
        doubt = "An estimate without a name was taken as a density, though it may be a probability"
        if shown or stated.get("unit") or not scale_matters(estimate, se, lower, upper):
            return fit
    return fit if scale else fit.extended(warnings=[f"{doubt}. Name it with --parameter."])


def joined(fits: Sequence[Fit]) -> Fit:
    """Several published estimates as one Fit."""
    rows = tuple(row for fit in fits for row in fit.estimates)
    notes = (note for fit in fits for note in fit.notes)
    warnings = (warning for fit in fits for warning in fit.warnings)
    return Fit(estimator="published", estimates=rows).extended(notes=notes, warnings=warnings)


def _mismatch(row: Estimate, se: float) -> str:
    return (
        f"The interval of {row.label} implies an SE of {row.se:.3g}, and {se:.3g} was stated. Each "
        "is corrected from its own value; check that the interval is 95% and the SE is no CV or SD."
    )


def _problems(
    parameter: str,
    estimate: float,
    se: float | None,
    lower: float | None,
    upper: float | None,
    level: float,
    link: Link,
) -> Iterator[str]:
    if not in_range(estimate, link):
        bounds = {"log": "above 0", "logit": "between 0 and 1", "identity": "finite"}[link]
        fault = f"on the {link} scale {parameter} must be {bounds}, not {estimate:g} (--scale)"
        yield fault + "; divide a percentage by 100" * (link == "logit" and 1 < estimate < 100)
    if se is not None and not 0 < se < math.inf:
        yield f"the SE must be above 0, not {se:g}"
    if (lower is None) != (upper is None):
        yield "an interval needs both its lower and its upper limit"
    elif lower is None or upper is None:
        if se is None:
            yield "give the estimate's SE (--se) or its interval (--lower and --upper)"
    elif not -math.inf < lower < estimate < upper < math.inf:
        yield f"the interval {lower:g} to {upper:g} does not hold the estimate {estimate:g}"
    if not 0.5 <= level < 1:
        yield f"the level of the interval must be from 0.5 to under 1, not {level:g}"
