"""Whether a published estimate is a probability, by its label and the shape of its interval."""

import math
import re
import unicodedata

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._fit import Link
from scrgroup.inference._intervals import in_range, link_se_of, to_link, wald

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
