"""Links, and intervals that are built on the link scale."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any

from scrgroup.core._fit import Estimate, Link

Z_95 = NormalDist().inv_cdf(0.975)


def _exp(value: float) -> float:
    return math.inf if value > 709 else math.exp(value)


def in_range(value: float, link: Link) -> bool:
    """Whether the value is finite on the link scale."""
    return (-math.inf if link == "identity" else 0) < value < (1 if link == "logit" else math.inf)


def to_link(value: float, link: Link) -> float:
    """The value on the scale of "log", "logit" or "identity"."""
    if link == "identity":
        return value
    return math.log(value if link == "log" else value / (1 - value))


def from_link(value: float, link: Link) -> float:
    """The inverse of ``to_link``."""
    if link == "identity":
        return value
    return _exp(value) if link == "log" else 1 / (1 + _exp(-value))


def natural_se(value: float, link_se: float, link: Link) -> float:
    """As secr reports it: the lognormal's for a log link, and the delta method's for a logit."""
    if link == "log":
        return value * math.sqrt(math.inf if link_se > 26 else math.expm1(link_se**2))
    return link_se * (value * (1 - value) if link == "logit" else 1)


def link_se_of(value: float, se: float, link: Link) -> float:
    """The inverse of ``natural_se``."""
    if link == "log":
        return math.sqrt(math.log1p((se / value) ** 2))
    return se / (value * (1 - value) if link == "logit" else 1)


def wald(parameter: str, value: float, link_se: float, link: Link, **labels: Any) -> Estimate:
    """An estimate with the 95% interval that its standard error on the link scale gives."""
    limits = _limits(value, labels.get("floor", 0.0), link, link_se, Z_95)
    return _cut(Estimate(parameter=parameter, estimate=value, link=link, **limits, **labels))


def _cut(row: Estimate) -> Estimate:
    return replace(row, lower=row.least) if row.lower < row.least else row


def at_least(row: Estimate, least: float) -> Estimate:
    """The same, with no limit under this value, or under the estimate if that is lower."""
    return _cut(replace(row, least=min(least, row.estimate)))


def with_link_se(row: Estimate, link_se: float, quantile: float = Z_95, **labels: Any) -> Estimate:
    """The same estimate, with the interval for another standard error."""
    limits = _limits(row.estimate, row.floor, row.link, link_se, quantile)
    return _cut(replace(row, **limits, **labels))


def _limits(
    value: float, floor: float, link: Link, link_se: float, quantile: float
) -> dict[str, Any]:
    excess = value - floor
    se = lower = upper = math.nan
    if math.isfinite(link_se) and in_range(excess, link):
        centre = to_link(excess, link)
        se = natural_se(excess, link_se, link)
        lower = floor + from_link(centre - quantile * link_se, link)
        upper = floor + from_link(centre + quantile * link_se, link)
    return {"se": se, "lower": lower, "upper": upper, "link_se": link_se}


def quantile_95(df: float) -> float:
    if df == math.inf:
        return Z_95
    from scipy.special import stdtrit

    return float(stdtrit(df, 0.975))


def stretched(row: Estimate, factor: float, quantile: float = Z_95, **labels: Any) -> Estimate:
    """Multiply the standard error on the link scale, and move each limit out in proportion.

    That keeps any skew. A ``quantile`` above the normal's moves the limits further.
    """
    if factor == 1 and quantile == Z_95:
        return replace(row, **labels)
    widened = with_link_se(row, row.link_se * factor, quantile, **labels)
    if not all(in_range(value, row.link) for value in (row.lower, row.upper)):
        return widened
    centre, reach = to_link(row.estimate, row.link), factor * quantile / Z_95
    lower, upper = (
        from_link(centre + reach * (to_link(limit, row.link) - centre), row.link)
        for limit in (row.lower, row.upper)
    )
    return _cut(replace(widened, lower=lower, upper=upper))
