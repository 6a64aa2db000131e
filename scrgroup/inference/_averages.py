"""Estimates averaged over models, with a variance that counts the doubt between them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from scrgroup.core._fit import Estimate, Fit
from scrgroup.inference._intervals import Z_95, from_link, in_range, to_link, with_link_se

Places: TypeAlias = Mapping[str, Sequence[Mapping[str, Any]]]
# Models with less than this share of the weight between them cannot deny a row its average.
_NEGLIGIBLE = 0.01
_MOST_NAMED = 6


class _Rows:
    """A fit's rows, found by where they apply."""

    def __init__(self, fit: Fit) -> None:
        self._rows: dict[Any, dict[frozenset[str], dict[Any, Estimate]]] = defaultdict(dict)
        for row in fit.estimates:
            alike = self._rows[row.parameter, row.correction].setdefault(frozenset(row.at), {})
            alike[frozenset(row.at.items())] = row

    def find(
        self, parameter: str, correction: str, at: Mapping[str, Any], exact: bool
    ) -> Estimate | None:
        """Unless ``exact``, a row serves at every level of what it does not name."""
        by_names = self._rows[parameter, correction]
        for names in sorted(by_names, key=len, reverse=True):
            if names == at.keys() or (names < at.keys() and not exact):
                return by_names[names].get(frozenset((name, at[name]) for name in names))
        return None


def averaged(
    fits: Sequence[Fit], weights: Sequence[float], places: Places
) -> tuple[list[Estimate], list[str]]:
    """The rows under each correction, and notes on any that cannot be given."""
    models = [(weight, fit) for weight, fit in zip(weights, fits, strict=True) if weight > 0]
    if not models:
        return [], []
    leader = max(models, key=lambda model: model[0])[1]
    indexed = [(weight, _Rows(fit)) for weight, fit in models]
    corrections = dict.fromkeys(row.correction for row in leader.estimates)
    rows, lacking = [], []
    for parameter, at in _wanted(leader, places):
        for correction in corrections:
            exact = parameter not in places
            parts = [(w, own.find(parameter, correction, at, exact)) for w, own in indexed]
            if (row := _average([(w, r) for w, r in parts if r and _reach(r) > 0])) is not None:
                rows.append(replace(row, at=dict(at)))
            elif correction == "none" and not all(r and r.se == 0 for _, r in parts):
                lacking.append(Estimate.label_for(parameter, at))
    if not lacking:
        return rows, []
    more = f" and {len(lacking) - _MOST_NAMED} more" if len(lacking) > _MOST_NAMED else ""
    return rows, [
        f"No average is given for {', '.join(lacking[:_MOST_NAMED])}{more}: a model with weight "
        "lacks it, fixes it, or has no standard error for it."
    ]


def _wanted(leader: Fit, places: Places) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for parameter in dict.fromkeys(row.parameter for row in leader.uncorrected):
        own = [row.at for row in leader.uncorrected if row.parameter == parameter]
        yield from ((parameter, at) for at in places.get(parameter, own))


def _reach(row: Estimate) -> float:
    """The interval's longer arm on the link scale, which keeps a correction's wider quantile."""
    centre, *limits = (value - row.floor for value in (row.estimate, row.lower, row.upper))
    if not (in_range(centre, row.link) and row.link_se > 0):
        return math.nan
    arms = [
        abs(to_link(limit, row.link) - to_link(centre, row.link))
        for limit in limits
        if in_range(limit, row.link)
    ]
    return max([*arms, Z_95 * row.link_se])


def _average(parts: Sequence[tuple[float, Estimate]]) -> Estimate | None:
    """The variance is the weighted mean of each model's own plus its squared gap from the mean."""
    total = sum(weight for weight, _ in parts)
    if total < 1 - _NEGLIGIBLE or len({(r.link, r.floor, r.unit) for _, r in parts}) > 1:
        return None
    first = parts[0][1]

    def mean(values: Sequence[float]) -> float:
        return sum(w * value for (w, _), value in zip(parts, values, strict=True)) / total

    centres = [to_link(row.estimate - row.floor, row.link) for _, row in parts]
    centre = mean(centres)
    between = mean([(own - centre) ** 2 for own in centres])
    link_se = math.sqrt(between + mean([row.link_se**2 for _, row in parts]))
    reach = math.sqrt(Z_95**2 * between + mean([_reach(row) ** 2 for _, row in parts]))
    row = replace(first, estimate=first.floor + from_link(centre, first.link), extra={})
    return with_link_se(row, link_se, reach / link_se)
