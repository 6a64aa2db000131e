"""The range of a design effect, where only the grouping is known and nothing of the survey.

The design effect is 1 + m r, for m groupmates whose influences on the estimate have correlation r.
An influence is a function of an animal's outcomes. Split it into parts that involve k outcomes at
once, with shares w_k of its variance. If two groupmates' outcomes are pairwise correlated by c,
then r is the sum of w_k c^k. For detections c is the square of cohesion, and w_0 is the share that
a common activity centre explains.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from pydantic import Field

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._narrative import Narrative
from scrgroup.core._settings import Settings
from scrgroup.core._text import first_word
from scrgroup.dependence._stated_sizes import sizes_of_mean
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr.corrections._assumed import _AS_TUPLE, Assumed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDE, NARROW = Assumed.kind, "assumed-least"
# The most w_0 allowed for, from benchmarks/published_ranges.py. For anything else it is 1.
_SHARED_RANGE = {"sigma": 0.3, "intercept": 0.5}
_HEIGHTS = ("g0", "p0", "lambda0", "lam0")
_Share = Annotated[float, Field(ge=0, le=1)]


class _Range(NamedTuple):
    """Of r."""

    least: float
    most: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _BoundedFit(Fit):
    """Its finding gives both ends of the range."""

    def figures(self) -> dict[str, "Figure"]:
        """A sensitivity figure has one line for each assumption, which is the wide end's."""
        shown = (r for r in self.estimates if not (r.correction == NARROW and "cohesion" in r.at))
        return Fit.figures(replace(self, estimates=tuple(shown)))

    def narrative(self) -> Narrative:
        narrative = super().narrative()
        ends = [text for text in self.notes if text.startswith(("The design effect", "To narrow"))]
        method = (
            "The survey was not known, so the design effect of the stated grouping was bounded, "
            "and the wide end of its range is quoted."
        )
        return narrative._replace(
            finding=[*narrative.finding, *ends], methods=[*narrative.methods, method]
        )


class Grouping(Settings):
    """What was stated of the groups, of which a subclass bounds r."""

    group_size: Annotated[tuple[Annotated[float, Field(ge=1, le=10_000)], ...], _AS_TUPLE] = Field(
        min_length=1, max_length=12
    )
    sizes: Literal["poisson", "fixed"] = "poisson"

    @abstractmethod
    def _assumptions(self) -> tuple[str, tuple[float, ...]]:
        """The name and values of the setting that says how alike groupmates are."""

    @abstractmethod
    def _covers(self, row: Estimate) -> bool: ...

    @abstractmethod
    def _range(self, row: Estimate, value: float) -> _Range: ...

    @abstractmethod
    def _notes(self, rows: list[Estimate]) -> Iterator[str]: ...

    def _warnings(self) -> Iterator[str]:
        return iter(())

    def _groupmates(self, size: float) -> float:
        return sizes_of_mean(size, self.sizes).groupmates

    def apply(self, fit: Fit) -> Fit:
        name, values = self._assumptions()
        rows = [row for row in fit.uncorrected if self._covers(row)]
        others = ", ".join(row.label for row in fit.uncorrected if not self._covers(row))
        unsuited = (
            f"--{name} gives no range for {others}: --cohesion is for a density, sigma or g0, and "
            "--correlation for survival or recapture (name an estimate with --parameter)"
        )
        if not rows:
            raise InputError(unsuited)
        if ranged := len(self.group_size) * len(values) > 1:
            rows = [row for row in rows if role_of(row) == "density"] or rows
        estimates, ends = [], []
        for size in self.group_size:
            for value, row in ((value, row) for value in values for row in rows):
                least, most = (1 + self._groupmates(size) * r for r in self._range(row, value))
                at = {**row.at, **({"group_size": size, name: value} if ranged else {})}
                narrow, wide = Effect(least).on(row, NARROW), Effect(most).on(row, WIDE)
                estimates += [replace(narrow, at=at), replace(wide, at=at)]
                ends.append(
                    f"The design effect for {row.label} lies between {least:.3g} and {most:.3g}, "
                    f"for an interval from as narrow as {narrow.interval_text} to as wide as "
                    f"{wide.interval_text}."
                )
        spread = "all of one size" if self.sizes == "fixed" else "of 1 + Poisson about that mean"
        stated = "as listed" if ranged else f"{self.group_size[0]:g} and {values[0]:g}"
        note = (
            f"{WIDE} is the wide end of the range, and {NARROW} the narrow end. Group size and "
            f"{name} are {stated}, with groups {spread}. Nothing checks this, and no bias is "
            "corrected."
        )
        advice = {"correction": WIDE, "reason": "only the wide end is safe without the survey"}
        alone = len(fit.estimates) == len(fit.uncorrected)
        return _BoundedFit(**{f.name: getattr(fit, f.name) for f in fields(Fit)}).extended(
            estimates=estimates,
            diagnostics={"recommended": advice} if alone else {},
            notes=[*([] if ranged else ends), note, *self._notes(rows)],
            warnings=[*([f"{unsuited}."] if others else []), *self._warnings()],
        )


def _is_rate(row: Estimate) -> bool:
    """A probability that is not the height of a detection function."""
    name = first_word(row.parameter)
    named = name in ("phi", "s", "survival", "p")  # whatever scale was stated
    return named or (row.link == "logit" and name not in _HEIGHTS)


class SharedDetections(Grouping):
    """Groups that share an activity centre, and are detected together by their cohesion.

    A sparse survey learns only from recaptures, which take two detections, so r falls to c^2.
    At most, all that is not in w_0 is in w_1. For a density w_0 itself can approach 1.
    """

    cohesion: Annotated[tuple[_Share, ...], _AS_TUPLE] = Field(min_length=1, max_length=12)

    def _assumptions(self) -> tuple[str, tuple[float, ...]]:
        return "cohesion", self.cohesion

    def _covers(self, row: Estimate) -> bool:
        return not _is_rate(row)

    def _range(self, row: Estimate, value: float) -> _Range:
        shared = self._shared_range(row)
        return _Range(value**4, shared + (1 - shared) * value**2)

    @staticmethod
    def _shared_range(row: Estimate) -> float:
        plain = first_word(row.parameter) in ("sigma", *_HEIGHTS) and row.link != "identity"
        return _SHARED_RANGE[role_of(row)] if plain else 1.0

    def _notes(self, rows: list[Estimate]) -> Iterator[str]:
        if any(role_of(row) == "density" for row in rows):
            yield (
                "A density is near the wide end, at any cohesion, where most animals within the "
                "array are detected, since groupmates share a range. It is near the narrow end "
                "where recaptures are few. Taking N as fixed lowers it within the same range."
            )
        if any(self._shared_range(row) < 1 for row in rows):
            yield (
                "For sigma and g0, each groupmate usually adds about cohesion squared to the "
                "design effect. Their wide end adds an allowance for the shared range, which can "
                "be too small if detectors are over 3 sigma apart or the array is under 2 sigma "
                "across."
            )
        yield (
            "To narrow the range, give the layout (--detectors, with --sigma and --g0), which "
            "settles one design effect; or the captures too (--captures), which estimate the "
            "grouping itself."
        )


class SharedFates(Grouping):
    """Groupmates whose survival over an interval, and whose recapture, are correlated.

    There is no w_0, so r is at most the greater of the two correlations. It falls to 0 as
    groupmates are marked at different times or part, and as recaptures become rare.
    """

    correlation: Annotated[tuple[_Share, ...], _AS_TUPLE] = Field(min_length=1, max_length=12)
    recapture_correlation: _Share | None = None

    def _assumptions(self) -> tuple[str, tuple[float, ...]]:
        return "correlation", self.correlation

    def _covers(self, row: Estimate) -> bool:
        return _is_rate(row)

    def _range(self, row: Estimate, value: float) -> _Range:
        return _Range(0.0, max(value, self.recapture_correlation or 0.0))

    def _notes(self, rows: list[Estimate]) -> Iterator[str]:
        yield (
            "Survival is near the wide end where groupmates are marked together, nearly all are "
            "recaptured, and the study is short or groups replace their dead. It nears the narrow "
            "end as recapture falls, and as deaths, partings or later marking thin the groups."
        )
        yield (
            "To narrow the range, fit the encounter histories with a group or partner column: the "
            "cluster correction then measures the design effect itself."
        )

    def _warnings(self) -> Iterator[str]:
        most = 1 + self._groupmates(max(self.group_size))
        if self.recapture_correlation is None and min(self.correlation) < 1 < most:
            yield (
                "Groupmates' recaptures are taken to be no more correlated than their survival. If "
                f"they are caught together the design effect can be up to {most:.3g}; say which "
                "with --recapture-correlation."
            )
