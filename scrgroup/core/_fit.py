"""The result of an analysis, in one shape for every engine."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypeVar

from scrgroup.core._display import Display
from scrgroup.core._errors import InputError, ScrgroupWarning
from scrgroup.core._html import Displayed
from scrgroup.core._narrative import Narrative, sentences, to_report
from scrgroup.core._text import for_json, number, paragraphs, text_table
from scrgroup.core._trust import Doubts

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd
    from matplotlib.figure import Figure

Link: TypeAlias = Literal["log", "logit", "identity"]
Status: TypeAlias = Literal["converged", "boundary", "unconverged"]
NAN = float("nan")
_FROM_ELSEWHERE = ("published", "secr")
_SHOWN_EXTRAS = {"ess": ",.0f", "rhat": ".3f", "status": ""}


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One parameter with its 95% interval. What could not be computed is NaN.

    The interval was built from ``link_se`` on the ``link`` scale, for the estimate's excess over
    ``floor``. ``at`` gives the covariate values to which the row applies, and ``extra`` whatever
    else an engine reports for it. No limit goes under ``least``.
    """

    parameter: str
    correction: str = "none"
    estimate: float
    se: float = NAN
    lower: float = NAN
    upper: float = NAN
    unit: str = ""
    link: Link = "identity"
    link_se: float = NAN
    floor: float = 0.0
    at: Mapping[str, Any] = field(default_factory=dict)
    extra: Mapping[str, Any] = field(default_factory=dict)
    least: float = -math.inf

    @property
    def label(self) -> str:
        """The parameter with its covariate values, such as ``sigma [sex=F]``."""
        return self.label_for(self.parameter, self.at)

    @staticmethod
    def label_for(parameter: str, at: Mapping[str, Any]) -> str:
        """Such as ``phi [sex=male]``. A simulation's ``truth`` knows an estimate by it."""
        where = ", ".join(f"{name}={_level(value)}" for name, value in at.items())
        return f"{parameter} [{where}]" if where else parameter

    @property
    def interval_text(self) -> str:
        """The limits, for a sentence."""
        if math.isnan(self.lower):
            return "no interval"
        return f"{number(self.lower, 3)} to {number(self.upper, 3)}"

    def to_dict(self) -> dict[str, Any]:
        """The row as ``--json`` prints it."""
        names = ("parameter", "correction", "estimate", "se", "lower", "upper", "unit")
        at = {"at": dict(self.at)} if self.at else {}
        return {**{name: getattr(self, name) for name in names}, **at, **self.extra}


def _p_value(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3g}"


def _level(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, kw_only=True)
class HypothesisTest:
    """The outcome of a test. ``df`` is None for a test by simulation."""

    test: str
    stratum: str = "all"
    statistic: float
    df: float | None = None
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """A figure without an interval, such as c-hat, that a study follows over replicates."""

    name: str
    correction: str = "none"
    value: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Displayed):
    """Estimates and tests, with what a reader needs in order to trust them.

    ``notes`` state what was assumed, and ``warnings`` what may be wrong.
    """

    estimator: str
    estimates: tuple[Estimate, ...] = ()
    tests: tuple[HypothesisTest, ...] = ()
    statistics: tuple[Statistic, ...] = ()
    status: Status = "converged"
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def estimate(self, parameter: str, correction: str = "none", **at: Any) -> Estimate:
        """The first row for a parameter and correction that has the given covariate values."""
        for row in self.estimates:
            wanted = (row.parameter, row.correction) == (parameter, correction)
            if wanted and at.items() <= row.at.items():
                return row
        held = ", ".join(f"{row.label} ({row.correction})" for row in self.estimates)
        raise InputError(f"no estimate of {parameter} ({correction}) {at or ''}; there are {held}")

    def statistic(self, name: str, correction: str = "none") -> float:
        """A figure such as ``statistic("c_hat", "fletcher")``."""
        for row in self.statistics:
            if (row.name, row.correction) == (name, correction):
                return row.value
        raise InputError(f"this fit has no {name} under the correction {correction}")

    @property
    def uncorrected(self) -> tuple[Estimate, ...]:
        """The rows with the ordinary interval, whose correction is ``none``."""
        return tuple(row for row in self.estimates if row.correction == "none")

    @property
    def answers(self) -> tuple[Estimate, ...]:
        """The few rows that people are shown, each with the one interval to report.

        By default they are the first parameter's. A fit that did not converge has none.
        """
        return self.to_report(*(row.parameter for row in self.estimates[:1]))

    def to_report(self, *parameters: str) -> tuple[Estimate, ...]:
        """The totals of these parameters under the recommended correction, or else the last."""
        if self.status == "unconverged":
            return ()
        return tuple(row for parameter in parameters for row in to_report(self, parameter))

    def extended(
        self,
        *,
        estimates: Iterable[Estimate] = (),
        tests: Iterable[HypothesisTest] = (),
        statistics: Iterable[Statistic] = (),
        diagnostics: Mapping[str, Any] | None = None,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> Self:
        """A new Fit with these added. They replace earlier rows of the same correction or test."""
        return replace(
            self,
            estimates=_merged(self.estimates, estimates, "parameter", "correction"),
            tests=_merged(self.tests, tests, "test", "stratum"),
            statistics=_merged(self.statistics, statistics, "name", "correction"),
            diagnostics={**self.diagnostics, **(diagnostics or {})},
            notes=tuple(dict.fromkeys((*self.notes, *notes))),
            warnings=tuple(dict.fromkeys((*self.warnings, *warnings))),
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--json`` prints. NaN becomes None."""
        statistics: dict[str, dict[str, float]] = {}
        for row in self.statistics:
            statistics.setdefault(row.name, {})[row.correction] = row.value
        diagnostics = {"estimator": self.estimator, "status": self.status, **self.diagnostics}
        return for_json(
            {
                "answers": [row.to_dict() for row in self.answers],
                "estimates": [row.to_dict() for row in self.estimates],
                "tests": [asdict(test) for test in self.tests],
                "diagnostics": {**diagnostics, **statistics},
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def to_pandas(self) -> "pd.DataFrame":
        """The estimates, with a column for each covariate that they depend on."""
        import pandas as pd

        rows = [{**row.at, **row.to_dict()} for row in self.estimates]
        return pd.DataFrame(rows).drop(columns="at", errors="ignore")

    def summary(self, *, warnings: bool = True) -> str:
        """The result as text."""
        cautions = [f"Warning: {text}" for text in self.warnings] if warnings else []
        advice = self.diagnostics.get("recommended", {})
        blocks = [
            paragraphs(self._opening),
            self.heading(),
            estimates_table(self.estimates, advice.get("correction")),
            paragraphs(
                ["* Recommended: {correction}, because {reason}.".format(**advice)]
                if advice
                else []
            ),
            tests_table(self.tests),
            paragraphs(self.notes),
            paragraphs(cautions),
        ]
        return "\n\n".join(filter(None, blocks))

    def plot(self) -> "Figure":
        """Each parameter's interval under each correction."""
        from scrgroup.core._figures import plot_intervals

        rows = [row for row in self.estimates if not _is_sensitivity(row)]
        return plot_intervals(rows, self._display)

    def figures(self) -> dict[str, "Figure"]:
        """Every figure of this result, by name."""
        from scrgroup.core._figures import plot_sensitivity

        figures = {"intervals": self.plot()}
        if ranged := [row for row in self.estimates if _is_sensitivity(row)]:
            figures["sensitivity"] = plot_sensitivity(self.uncorrected, ranged, self._display)
            if len(self.uncorrected) + len(ranged) == len(self.estimates):
                del figures["intervals"]  # it would show no correction
        return figures

    sentences = sentences

    @property
    def _assumes_independence(self) -> bool:
        """Whether a correction for grouping applies, as the estimator's plugin declares."""
        from scrgroup.core._registry import find, plugin_names

        known = self.estimator in plugin_names("estimator")
        return not known or find("estimator", self.estimator).assumes_independence

    @property
    def _display(self) -> Display:
        """Another analysis's estimates stay in its unit, so that they can be set beside it."""
        return Display.of(self, keeps_density=self.estimator in _FROM_ELSEWHERE)

    @property
    def _sample(self) -> tuple[int | None, float | None]:
        """The animals seen, and the independent groups to which they amount, where known."""
        facts, data = self.diagnostics, self.diagnostics.get("data", {})
        counts = (
            facts.get("cluster", {}).get("groups"),
            facts.get("groups_seen"),
            facts.get("pairwise", {}).get("groups_seen"),
            facts.get("groups"),
        )
        groups = next((count for count in counts if isinstance(count, int | float)), None)
        return data.get("animals") if isinstance(data, Mapping) else None, groups

    @property
    def _opening(self) -> Sequence[str]:
        """The answers in words, and how far to trust them, where its text leads with those."""
        return ()

    @property
    def _doubts(self) -> Doubts:
        """What its engine knows against the answers, beyond the warnings."""
        return Doubts()

    def write_extras(self, folder: "Path") -> Iterable["Path"]:
        """Write what else belongs with a saved result, such as draws, and give the paths."""
        return ()

    def heading(self) -> str:
        """The lines of ``summary`` that come before the estimates."""
        return "" if self.status == "converged" else f"Status: {self.status}"

    def narrative(self) -> Narrative:
        """The words of its report. The default speaks of the first parameter."""
        lead = {row.parameter: self._display.name(row.parameter) for row in self.estimates[:1]}
        finding = [text for item in lead.items() for text in self.sentences(*item)]
        narrative = Narrative.of(self, "Estimates and their intervals", finding, "", lead=lead)
        if any(map(_is_sensitivity, self.estimates)):
            narrative = narrative._replace(figure="sensitivity")
        if self.estimator in _FROM_ELSEWHERE:
            given = "The estimates came from another analysis, and were not changed."
            return narrative._replace(
                title="Corrected intervals", methods=[given, *narrative.methods]
            )
        return narrative


AnyFit = TypeVar("AnyFit", bound=Fit)


def announce(messages: Iterable[str]) -> None:
    """Issue warnings through Python, attributed to whoever called the public function."""
    for message in messages:
        warnings.warn(message, ScrgroupWarning, stacklevel=3)


def _is_sensitivity(row: Estimate) -> bool:
    return row.correction != "none" and {"group_size", "cohesion"} <= row.at.keys()


def _merged(old: tuple[Any, ...], new: Iterable[Any], *names: str) -> tuple[Any, ...]:
    added = tuple(new)
    first, second = names
    taken = {(getattr(row, first), getattr(row, second)) for row in added}
    return (*(r for r in old if (getattr(r, first), getattr(r, second)) not in taken), *added)


def estimates_table(estimates: Sequence[Estimate], starred: str | None = None) -> str:
    order = {label: place for place, label in enumerate(dict.fromkeys(r.label for r in estimates))}
    extras = [name for name in _SHOWN_EXTRAS if any(name in row.extra for row in estimates)]
    rows = [
        [
            r.label,
            f"{r.correction} *" if r.correction == starred and r.lower < r.upper else r.correction,
            *map(number, (r.estimate, r.se, r.lower, r.upper)),
            *(format(r.extra[n], _SHOWN_EXTRAS[n]) if n in r.extra else "" for n in extras),
            r.unit,
        ]
        for r in sorted(estimates, key=lambda row: order[row.label])
    ]
    header = ["parameter", "correction", "estimate", "SE", "95% lower", "95% upper", *extras]
    header.append("unit" if any(row.unit for row in estimates) else "")
    return text_table(header, rows, align=f"<<>>>>{'>' * len(extras)}<")


def tests_table(tests: Iterable[HypothesisTest]) -> str:
    rows = [
        [t.test, t.stratum, number(t.statistic), _level(t.df or "-"), _p_value(t.p_value)]
        for t in tests
    ]
    return text_table(["test", "stratum", "statistic", "df", "p"], rows, align="<<>>>")
