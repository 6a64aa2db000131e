"""A result in plain words: what was found, and how."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.core._text import number

if TYPE_CHECKING:
    from scrgroup.core._fit import Fit

_MOST_LEVELS = 4


class Narrative(NamedTuple):
    """The words of a report: its title, sentences on what was found and how, and sources."""

    title: str
    finding: Sequence[str]
    methods: Sequence[str]
    references: Sequence[str] = ()

    @classmethod
    def of(cls, fit: "Fit", title: str, finding: Sequence[str], scope: str) -> "Narrative":
        """The methods and their sources come from the plugins that made the fit.

        ``scope`` is the engine whose plugins they are, if they are listed under its name.
        """
        from scrgroup.core._registry import find_for

        corrections = [r.correction for r in fit.estimates] + [s.correction for s in fit.statistics]
        wanted = [
            ("estimator", fit.estimator),
            *(("correction", c) for c in dict.fromkeys(corrections)),
        ]
        used = []
        for family, name in wanted:
            try:
                used += [] if name == "none" else [find_for(scope, family, name)]
            except InputError:  # such as estimates from another program
                continue
        if fit.status == "unconverged":
            finding = ["The fit did not converge, so do not use these estimates.", *finding]
        cited = dict.fromkeys(source for plugin in used for source in plugin.references)
        return cls(title, list(finding), [plugin.method_text() for plugin in used], list(cited))


def preferred_correction(fit: "Fit") -> str:
    """The one that was recommended, or else the last that gave an interval."""
    given = [row.correction for row in fit.estimates if not math.isnan(row.lower)] or ["none"]
    return fit.diagnostics.get("recommended", {}).get("correction", given[-1])


def sentences(fit: "Fit", parameter: str, name: str, **at: Any) -> Iterator[str]:
    """What ``name`` is estimated at, with the interval to report and then the ordinary one."""
    correction = preferred_correction(fit)
    own = [r for r in fit.estimates if r.parameter == parameter and at.items() <= r.at.items()]
    rows = [row for row in own if row.correction == "none" and not math.isnan(row.estimate)]
    names = {name for row in rows for name in row.at}
    if len(rows) > _MOST_LEVELS:  # totals first, without their parts
        rows = [row for row in rows if not any(r.at.items() < row.at.items() for r in rows)]
    if len(rows) > _MOST_LEVELS:
        least, most = (number(f(row.estimate for row in rows), 3) for f in (min, max))
        yield f"{name} ranges from {least} to {most} {rows[0].unit}".strip() + "; see the table."
        return
    for row in rows:
        levels = ", ".join(f"{k} {v}" for k, v in row.at.items() if k not in at)
        value = f"{number(row.estimate, 3)} {row.unit}".strip()
        text = f"{name}{f' ({levels})' if levels else ''} is estimated at {value}."
        wider = [
            r
            for r in own
            if r.correction == correction != "none"
            and row.at == {name: value for name, value in r.at.items() if name in names}
        ]
        if math.isnan(row.lower):
            yield f"{text} It has no interval."
        elif not wider:
            yield f"{text} Its 95% interval is {row.interval_text}."
        else:
            widest = max(wider, key=lambda r: r.upper - r.lower)
            case = ", in the worst case that was assumed," if len(wider) > 1 else ""
            yield (
                f"{text} With the {correction} correction{case} its 95% interval is "
                f"{widest.interval_text}; uncorrected, it would be {row.interval_text}."
            )
