"""Spatial capture-recapture data: detectors, and who was detected where and when."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from scrgroup.core._data import ColumnUse, Data
from scrgroup.core._display import length_text
from scrgroup.core._errors import InputError, choose_from, raise_problems
from scrgroup.core._keys import distinct
from scrgroup.core._types import Bools, Column, Floats, Ints, as_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DetectorType: TypeAlias = Literal["proximity", "count", "multi"]
DETECTOR_TYPES: tuple[DetectorType, ...] = get_args(DetectorType)


class Projection(str):
    """The code of the system, in true metres, in which a survey is worked.

    It carries what is needed to place other files beside the survey: its ``centre``, and the
    ``stated`` system of the user's coordinates, where that is another (feet, say).
    """

    centre: tuple[float, float]
    stated: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Detectors:
    """A layout of detectors, with the effort at each (rows) on each occasion (columns)."""

    names: tuple[str, ...]
    xy: Floats
    effort: Floats
    covariates: Mapping[str, Column] = field(default_factory=dict)
    _crs: str | None = field(default=None, repr=False)  # of a layout that was read alone

    def __post_init__(self) -> None:
        object.__setattr__(self, "xy", np.ascontiguousarray(self.xy, dtype=np.float64))
        object.__setattr__(self, "effort", np.ascontiguousarray(self.effort, dtype=np.float64))
        object.__setattr__(self, "covariates", as_columns(self.covariates))
        raise_problems(self._problems())

    def _problems(self) -> Iterator[str]:
        count = len(self.names)
        if len(set(self.names)) != count:
            yield "two detectors have the same name"
        if self.xy.shape != (count, 2) or not np.isfinite(self.xy).all():
            yield f"xy must hold a finite x and y for each of the {count} detectors"
        if self.effort.ndim != 2 or len(self.effort) != count or self.effort.size == 0:
            yield "effort must have a row for each detector and a column for each occasion"
        elif not (np.isfinite(self.effort) & (self.effort >= 0)).all():
            yield "effort must be finite and not negative"
        for name, values in self.covariates.items():
            if len(values) != count:
                yield f"detector covariate {name!r} needs one value for each detector"

    @property
    def occasions(self) -> int:
        """The number of occasions."""
        return self.effort.shape[1]

    @cached_property
    def _total_effort(self) -> Floats:
        return self.effort.sum(axis=1)

    @cached_property
    def ever_on(self) -> Bools:
        """Whether each detector had any effort."""
        return self._total_effort > 0


class _Spread(NamedTuple):
    """Each animal's number of detections and their mean place, and all their squares about it."""

    counts: Ints
    centres: Floats
    squares: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Session:
    """One closed survey.

    ``detections`` has a row (animal, occasion, detector) of zero-based indices for each
    detection, and so repeated rows for a count above one. ``groups`` gives each animal's social
    group, None where it has no label, and is empty if no labels were recorded. ``deaths`` maps an
    animal's index to the occasion on which it was removed. ``dates`` names the occasions (ISO
    8601), where they were days.

    In a ``summed`` session only each animal's total at each detector is known, and the occasions
    in ``detections`` mean nothing. ``overlaid`` is the number of like arrays whose captures were
    laid on this one layout, as by secr's ``mash``. ``session_covariates`` describe the session as a
    whole: each is a number, a text, or None where it is not known.
    """

    name: str = "1"
    detectors: Detectors
    animals: tuple[str, ...]
    detections: Ints
    groups: tuple[str | None, ...] = ()
    covariates: Mapping[str, Column] = field(default_factory=dict)
    deaths: Mapping[int, int] = field(default_factory=dict)
    dates: tuple[str, ...] = ()
    summed: bool = False
    overlaid: int = 1
    session_covariates: Mapping[str, float | str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows = np.asarray(self.detections, dtype=np.int64).reshape(-1, 3)
        object.__setattr__(self, "detections", rows[np.lexsort(rows.T[::-1])])
        object.__setattr__(self, "covariates", as_columns(self.covariates))
        raise_problems(f"session {self.name}: {problem}" for problem in self._problems())

    def _problems(self) -> Iterator[str]:
        count = len(self.animals)
        limits = (count, self.detectors.occasions, len(self.detectors.names))
        if ((self.detections < 0) | (self.detections >= limits)).any():
            yield "a detection names an animal, occasion or detector that does not exist"
            return
        animal, occasion, detector = self.detections.T
        if not np.bincount(animal, minlength=count).all():
            yield "every animal needs at least one detection"
        if not self.detectors.effort[detector, occasion].all():
            yield "an animal was detected where effort is zero"
        if any((occasion[animal == dead] > last).any() for dead, last in self.deaths.items()):
            yield "an animal was detected after its death"
        if self.overlaid < 1:
            yield "overlaid is a number of arrays, and so at least 1"
        if len(self.groups) not in (0, count):
            yield "groups needs one label, or None, for each animal"
        for name, values in self.covariates.items():
            if len(values) != count:
                yield f"animal covariate {name!r} needs one value for each animal"

    @cached_property
    def visits(self) -> Ints:
        """The distinct (animal, detector) pairs."""
        width = len(self.detectors.names)
        keys = distinct(self.detections[:, 0] * width + self.detections[:, 2])
        return np.array(np.divmod(keys, width)).T

    @property
    def animals_per_detector(self) -> Ints:
        """The number of distinct animals at each detector."""
        return np.bincount(self.visits[:, 1], minlength=len(self.detectors.names))

    @cached_property
    def _spread(self) -> _Spread:
        animal, places = self.detections[:, 0], self.detectors.xy.take(self.detections[:, 2], 0)
        counts = np.bincount(animal)
        centres = np.add.reduceat(places, counts.cumsum() - counts) / counts[:, None]
        return _Spread(counts, centres, float(((places - centres.take(animal, 0)) ** 2).sum()))

    @property
    def _removal(self) -> float:
        """The share of detections that ended in a death."""
        return len(self.deaths) / max(len(self.detections), 1)

    @cached_property
    def moves(self) -> Floats:
        """The distances between each animal's successive detections at different places.

        Sums have no order, so they give the fewest moves that could have made them.
        """
        animal, detector = (self.visits if self.summed else self.detections[:, ::2]).T
        places = self.detectors.xy.take(detector, 0)
        lengths = np.hypot(*(places[1:] - places[:-1]).T)
        return lengths[(lengths > 0) & (animal[1:] == animal[:-1])]


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialData(Data):
    """A spatial survey, from ``read_survey``: one or more sessions with one type of detector.

    ``crs`` is the projection of the coordinates, where it is known. ``notes`` says what a reader
    merged, inferred or left out, ``warnings`` what it doubts, and ``columns`` each one's role.
    """

    engine = "scr"

    sessions: tuple[Session, ...]
    detector: DetectorType = "proximity"
    crs: str | None = None
    length_unit: str = "m"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: tuple[ColumnUse, ...] = ()

    def __post_init__(self) -> None:
        if self.detector not in DETECTOR_TYPES:
            hint = choose_from(self.detector, DETECTOR_TYPES)
            raise InputError(f"unknown detector type {self.detector!r}; {hint}")
        if not self.sessions or len({s.name for s in self.sessions}) != len(self.sessions):
            raise InputError("the data need at least one session, and a different name for each")
        if self.detector == "count":
            return
        once_per = "occasion" if self.detector == "multi" else "occasion and detector"
        for session in self.sessions:
            keys = session.detections[:, : 2 if self.detector == "multi" else 3]
            if (keys[1:] == keys[:-1]).all(axis=1).any():
                raise InputError(
                    f"session {session.name}: {self.detector} detectors record an animal at most "
                    f"once per {once_per}"
                )

    def describe(self) -> dict[str, Any]:
        sessions = [_describe_session(session) for session in self.sessions]
        totals = {
            key: sum(session[key] for session in sessions)
            for key in ("animals", "detections", "recaptures", "movements")
        }
        return {"detector": self.detector, **totals, "sessions": sessions, "notes": [*self.notes]}

    def summary(self, length_unit: str | None = None) -> str:
        lines = []
        for session in self.describe()["sessions"]:
            label = f"Session {session['session']}: " if len(self.sessions) > 1 else ""
            lines += _session_in_words(
                session, label, self.detector, length_unit or self.length_unit
            )
        return "\n".join([*lines, *self.notes])

    def figures(self) -> dict[str, "Figure"]:
        """A map of the detectors and movements, and a chart of the effort."""
        from scrgroup.scr._data_plots import survey_figures

        return survey_figures(self)

    def __repr__(self) -> str:
        return f"<SpatialData\n{self.summary()}>"


def _describe_session(session: Session) -> dict[str, Any]:
    moves = session.moves
    ordered = len(moves) and not session.summed
    return {
        "session": session.name,
        "detectors": len(session.detectors.names),
        "detectors_on": int(session.detectors.ever_on.sum()),
        "occasions": session.detectors.occasions,
        "effort": float(session.detectors.effort.sum()),
        "animals": len(session.animals),
        "groups": len(set(session.groups) - {None}) if session.groups else None,
        "detections": len(session.detections),
        "recaptures": len(session.detections) - len(session.animals),
        "movements": len(moves),
        "mean_movement": float(moves.sum()) / len(moves) if ordered else None,
        "longest_movement": float(moves.max()) if ordered else None,
        "deaths": len(session.deaths),
        **({"summed": True} if session.summed else {}),
        **({"overlaid": session.overlaid} if session.overlaid > 1 else {}),
    }


def _session_in_words(counts: dict[str, Any], label: str, detector: str, unit: str) -> list[str]:
    def several(key: str) -> str:
        return f"{counts[key]:,} {key[:-1] if counts[key] == 1 else key}"

    off = counts["detectors"] - counts["detectors_on"]
    survey = f"{label}{several('detectors')} ({detector}{f'; {off} never on' if off else ''}), "
    survey += "summed over occasions" if counts.get("summed") else several("occasions")
    survey += f", effort {round(counts['effort'], 2):,.10g} detector-occasions"
    if "overlaid" in counts:
        survey += f" on each of {counts['overlaid']} arrays"
    seen = several("animals") + (f" in {several('groups')}" if counts["groups"] else "")
    seen += f", {several('detections')}, {several('recaptures')}, "
    seen += ("at least " if "summed" in counts else "") + several("movements")
    if counts["mean_movement"] is not None:
        mean, longest = (length_text(counts[f"{k}_movement"], unit) for k in ("mean", "longest"))
        seen += f" (mean {mean}, longest {longest})"
    if counts["deaths"]:
        seen += f", {several('deaths')}"
    return [survey, ("  " if label else "") + seen]
