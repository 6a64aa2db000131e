"""A result in plain words: what was found, and how."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from scrgroup.core._display import density_unit, value_text
from scrgroup.core._errors import InputError
from scrgroup.core._text import number
from scrgroup.core._trust import trust_in

if TYPE_CHECKING:
    from scrgroup.core._fit import Estimate, Fit

_MOST_LEVELS = 4
_UNCONVERGED = "The fit did not converge, so do not use these estimates."


class Answer(NamedTuple):
    """One of the figures with which a report opens."""

    label: str
    value: str
    interval: str = ""
    use: str = ""

    def sentence(self) -> str:
        """The same for a terminal."""
        return f"{self.label}: {self.value} ({self.interval}). {self.use}".strip()


class Narrative(NamedTuple):
    """The words of a report: its title, sentences on what was found and how, and sources.

    A page opens with the ``answers``, each of four texts: a label, a value, its interval and a
    remark. Then come ``trust``, one sentence on how far to rely on them, and the ``finding``,
    less those of its sentences that are ``folded`` away because the answers already give them.
    ``figure`` names the one to show; the default is the first.
    """

    title: str
    finding: Sequence[str]
    methods: Sequence[str]
    references: Sequence[str] = ()
    answers: Sequence[tuple[str, str, str, str]] = ()
    trust: str = ""
    folded: Sequence[str] = ()
    figure: str = ""

    @classmethod
    def of(
        cls,
        fit: "Fit",
        title: str,
        finding: Sequence[str],
        scope: str,
        *,
        lead: Mapping[str, str] | None = None,
    ) -> "Narrative":
        """The methods and their sources come from the plugins that made the fit.

        ``scope`` is the engine whose plugins they are, if they are listed under its name. ``lead``
        gives the parameters that are the answers, each with the name that ``sentences`` was given.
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
        cited = dict.fromkeys(source for plugin in used for source in plugin.references)
        lead = lead or {}
        rows = [row for parameter in lead for row in to_report(fit, parameter)]
        answers = [answer for item in lead.items() for answer in _answers(fit, *item)]
        folded = [text for item in lead.items() for text in sentences(fit, *item)]
        if fit.status == "unconverged":
            folded = finding = [_UNCONVERGED, *finding]
            answers = []
        methods = [plugin.method_text() for plugin in used]
        return cls(title, list(finding), methods, list(cited), answers, trust_in(fit, rows), folded)


def preferred_correction(fit: "Fit") -> str:
    """The one that was recommended, or else the last that gave an interval."""
    given = [row.correction for row in fit.estimates if not math.isnan(row.lower)] or ["none"]
    return fit.diagnostics.get("recommended", {}).get("correction", given[-1])


def _estimated(fit: "Fit", parameter: str, at: Mapping[str, Any]) -> "list[Estimate]":
    rows = (r for r in fit.uncorrected if r.parameter == parameter and at.items() <= r.at.items())
    return [row for row in rows if not math.isnan(row.estimate)]


def _totals(rows: "list[Estimate]") -> "list[Estimate]":
    return [row for row in rows if not any(r.at.items() < row.at.items() for r in rows)]


def _corrected(fit: "Fit", rows: "list[Estimate]") -> "Iterator[list[Estimate]]":
    """Each row's intervals under the preferred correction, widest first. A range gives several."""
    correction, parameters = preferred_correction(fit), {row.parameter for row in rows}
    names = {name for row in fit.uncorrected if row.parameter in parameters for name in row.at}
    own = [r for r in fit.estimates if r.correction == correction != "none" and r.lower <= r.upper]
    by_label: dict[str, list[Estimate]] = {}
    for row in sorted(own, key=lambda row: row.lower - row.upper):
        at = {name: value for name, value in row.at.items() if name in names}
        by_label.setdefault(row.label_for(row.parameter, at), []).append(row)
    return (by_label.get(row.label, []) for row in rows)


def to_report(fit: "Fit", parameter: str) -> "list[Estimate]":
    """Its totals, each with the interval to report."""
    return with_intervals_to_report(fit, _totals(_estimated(fit, parameter, {})))


def with_intervals_to_report(fit: "Fit", rows: "list[Estimate]") -> "list[Estimate]":
    """These uncorrected rows under the preferred correction; of a range, its ``worst_case``."""
    return [
        replace(wider[0], at=row.at, extra={"worst_case": True}) if wider[1:] else [*wider, row][0]
        for row, wider in zip(rows, _corrected(fit, rows), strict=True)
    ]


def _named(name: str, row: "Estimate", given: Mapping[str, Any]) -> str:
    levels = ", ".join(f"{k} {v}" for k, v in row.at.items() if k not in given)
    return f"{name} ({levels})" if levels else name


def _answers(fit: "Fit", parameter: str, name: str) -> Iterator[Answer]:
    rows, shown = _totals(_estimated(fit, parameter, {})), fit._display.row
    if len(rows) > _MOST_LEVELS:
        ends = [shown(f(rows, key=lambda row: row.estimate)) for f in (min, max)]
        span = " to ".join(value_text(row, row.estimate) for row in ends)
        about = f"The range of {len(rows)} estimates, whose intervals are in the tables"
        yield Answer(name, f"{span} {ends[0].unit}".strip(), about)
        return
    for own, wider in zip(rows, _corrected(fit, rows), strict=True):
        row = shown([*wider, own][0])
        limits = f"{value_text(row, row.lower)} to {value_text(row, row.upper)}"
        case = ", in the worst case that was assumed" * (len(wider) > 1)
        interval = "No interval" if math.isnan(row.lower) else f"95% interval {limits}{case}"
        value = f"{value_text(row, row.estimate)} {row.unit}".strip()
        unit, factor = density_unit(row.estimate) if row.unit == "per ha" else ("", 1)
        also = f"That is {number(row.estimate * factor, 3)} {unit}." * (factor > 1e3)
        yield Answer(_named(name, own, {}), value, interval, also)


def sentences(fit: "Fit", parameter: str, name: str, **at: Any) -> Iterator[str]:
    """What ``name`` is estimated at, with the interval to report and then the ordinary one."""
    rows, shown = _estimated(fit, parameter, at), fit._display.row
    if len(rows) > _MOST_LEVELS:  # totals first, without their parts
        rows = _totals(rows)
    if len(rows) > _MOST_LEVELS:
        least, most = (number(f(shown(row).estimate for row in rows), 3) for f in (min, max))
        span = f"{least} to {most} {shown(rows[0]).unit}".strip()
        yield f"{name} ranges from {span}; see the table."
        return
    for row, wider in zip(map(shown, rows), _corrected(fit, rows), strict=True):
        value = f"{number(row.estimate, 3)} {row.unit}".strip()
        text = f"{_named(name, row, at)} is estimated at {value}."
        if math.isnan(row.lower):
            yield f"{text} It has no interval."
        elif not wider:
            yield f"{text} Its 95% interval is {row.interval_text}."
        else:
            case = ", in the worst case that was assumed," if len(wider) > 1 else ""
            yield (
                f"{text} With the {wider[0].correction} correction{case} its 95% interval is "
                f"{shown(wider[0]).interval_text}; uncorrected, it would be {row.interval_text}."
            )
