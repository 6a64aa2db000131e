"""Estimates as a paper or another program states them."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

from scrgroup.core._errors import InputError, choose_from, raise_problems
from scrgroup.core._fit import Estimate, Fit, Link
from scrgroup.inference._intervals import Z_95, in_range, link_se_of, stretched, to_link, wald

_DISAGREEMENT = 1.25
# Any other link for a probability keeps limits within 0 and 1, as the logit does.
_SCALES: dict[str, Link] = {
    **{"log": "log", "logit": "logit", "identity": "identity"},
    **dict.fromkeys(("sin", "mlogit", "probit", "loglog", "cloglog"), "logit"),
}
_PROBABILITY = re.compile(r"phi|φ|ϕ|psi|ψ|pent|surv\w*|occupancy|prob(abilit\w+)?|fidelity")
_POSITIVE = re.compile(r"dens\w*|abund\w*|sigma|σ|lam(bda)?|λ|size|area|esa|growth|hazard|odds")
# These may also name a count, a rate per night or a recruitment.
_LIKELY_PROBABILITY = re.compile(
    r"(re)?(capture|sight\w*)|detect\w*|recover\w*|report\w*|return|mortality|transition"
    r"|[ei]m+igration|coloni[sz]ation|extinction|proportion|share|seniority|pmix"
)
_SYMBOLS: dict[str, Link] = {
    **dict.fromkeys(("p", "p0", "g0", "s"), "logit"),
    **dict.fromkeys(("d", "n", "dhat", "nhat", "lambda0", "lam0"), "log"),
}
_MATTERS = 0.1  # of the interval's width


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
    """An estimate from a paper or another program, ready for ``correct``.

    Give its standard error, both its limits, or all three.

    Args:
        estimate: Its value, in any unit.
        se: Its standard error, in that unit.
        lower: The lower limit of its interval.
        upper: The upper limit.
        level: That of the interval, which is converted to 95%.
        parameter: What it estimates, such as ``D``, ``sigma`` or ``phi``.
        scale: ``log`` for a density or other positive quantity, and ``logit`` for a probability.
            By default it follows from the name (survival, ``1:Phi``, g0), or else from the skew of
            the interval.
        unit: Text to show beside it.
        at: Labels that tell it from others, such as ``{"year": 2021}``.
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
        percent = link == "logit" and 1 < estimate < 100
        yield f"{fault}; divide a percentage by 100" if percent else fault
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


def named_scale(name: str) -> Link:
    if name.casefold() not in _SCALES:
        known = ("log", "logit", "identity")
        raise InputError(f"unknown scale {name!r}; {choose_from(name, known)}")
    return _SCALES[name.casefold()]


def _words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", label))
    return re.findall(r"[^\W\d_]+0?", spaced.casefold())


def scale_of_label(label: str) -> Link | None:
    """By the first word that leaves no doubt. MARK puts a number before it, as in 1:Phi."""
    words = _words(label)
    if words and words[0] in _SYMBOLS:
        return _SYMBOLS[words[0]]
    for word in words:
        if _PROBABILITY.fullmatch(word) or word in ("g0", "p0"):
            return "logit"
        if _POSITIVE.fullmatch(word.rstrip("0")):
            return "log"
    return None


def suggests_probability(label: str) -> bool:
    words = _words(label)
    return "per" not in words and any(map(_LIKELY_PROBABILITY.fullmatch, words))


def scale_of_limits(estimate: float, lower: float | None, upper: float | None) -> Link | None:
    """The one of the two scales on which an interval is clearly the more symmetric."""
    if lower is None or upper is None or not 0 < lower < estimate < upper:
        return None
    if upper > 1:
        return "log"

    def skew(link: Link) -> float:
        low, centre, high = (to_link(value, link) for value in (lower, estimate, upper))
        return abs(math.log((high - centre) / (centre - low)))

    # An interval that is symmetric as it stands was made on neither.
    if upper == 1 or skew("identity") < min(skew("log"), skew("logit")):
        return None
    for link, other in (("log", "logit"), ("logit", "log")):
        if skew(link) < 0.1 and skew(other) > 3 * skew(link) + 0.04:  # type: ignore[arg-type]
            return link  # type: ignore[return-value]
    return None


def infer_scale(
    label: str, estimate: float, se: float | None, lower: float | None, upper: float | None
) -> tuple[Link, list[str]]:
    """The scale, and any doubt about it that could change the interval."""
    said, shown = scale_of_label(label), scale_of_limits(estimate, lower, upper)
    if said is None and not in_range(estimate, "logit"):
        return "log", []
    link = said or shown or ("logit" if suggests_probability(label) else "log")
    if said == "log" and shown == "logit":
        reason = "though its limits are those of a probability"
    elif said or shown or not scale_matters(estimate, se, lower, upper):
        return link, []
    else:
        reason = "which is a guess from its name"
    kind, other = ("a probability", "log") if link == "logit" else ("no probability", "logit")
    return link, [
        f"{label} was taken to be {kind}, {reason}. If that is wrong give --scale {other}, and if "
        f"it is right --scale {link}."
    ]


def scale_matters(
    estimate: float, se: float | None, lower: float | None, upper: float | None
) -> bool:
    """Whether the two scales would give clearly different upper limits, at twice the variance."""
    spread = math.sqrt(2) * (se or ((upper or 0) - (lower or 0)) / 4)
    if not in_range(estimate, "logit") or not 0 < spread < math.inf:
        return False
    as_log = wald("", estimate, link_se_of(estimate, spread, "log"), "log")
    as_logit = wald("", estimate, link_se_of(estimate, spread, "logit"), "logit")
    return abs(as_log.upper - as_logit.upper) > _MATTERS * (as_log.upper - as_log.lower)
