"""From formulas to classes: the distinct parameter values that detections can have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.inference._design_matrix import MOST_COEFFICIENTS, Design
from scrgroup.inference._formulas import Formula, match_variable
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._summed_occasions import require_timing

# What an animal has learnt: nothing, that it was caught (b), or that it was caught here (bk).
NAIVE, CAUGHT, CAUGHT_HERE = range(3)
MOST_DESIGN_ENTRIES = 100_000_000

Source: TypeAlias = Literal["session", "occasion", "state", "detector", "animal"]
BUILT_IN: dict[str, Source] = {
    "t": "occasion",
    "T": "occasion",
    "b": "state",
    "bk": "state",
    "session": "session",
    "Session": "session",
}


@dataclass(frozen=True, eq=False)
class SessionDesign:
    """One session's classes, by animal profile, occasion, detector profile and state.

    A profile is a distinct set of values of the covariates in use. An axis that the model does
    not use has length one.
    """

    classes: Ints
    animal_profiles: Ints
    detector_profiles: Ints
    learns: bool = False
    learns_place: bool = False

    @property
    def profile_count(self) -> int:
        return self.classes.shape[0]

    @property
    def varies_by_occasion(self) -> bool:
        return self.classes.shape[1] > 1

    def class_at(self, profile: int, occasion: int, detector: int, state: int) -> int:
        if self.classes.size == 1:
            return self.classes.item()
        return self._by_detector_profile(profile, occasion, state).item(
            self.detector_profiles[detector]
        )

    def classes_at(self, profile: int, occasion: int, state: int) -> Ints:
        """The class at each detector."""
        return self._by_detector_profile(profile, occasion, state)[self.detector_profiles]

    def _by_detector_profile(self, profile: int, occasion: int, state: int) -> Ints:
        return self.classes[profile, occasion if self.varies_by_occasion else 0, :, state]


class DetectionDesign:
    """The designs of the intercept and of sigma. ``matrix`` holds both, a row for each class."""

    def __init__(self, data: SpatialData, intercept: Formula, sigma: Formula) -> None:
        self.sources = {
            name: _source(name, formula, data)
            for formula in (intercept, sigma)
            for name in formula.variables
        }
        if not self.sources:
            self.intercept, self.sigma = Design(intercept, {}, 1), Design(sigma, {}, 1)
            self.matrix: Floats = np.ones((1, 2))
            self.sessions = [_constant(session) for session in data.sessions]
            return
        grids = [_Grid(session, index, self.sources) for index, session in enumerate(data.sessions)]
        table = {name: np.concatenate([g.table[name] for g in grids]) for name in self.sources}
        rows = sum(grid.used.sum() for grid in grids)
        self.intercept, self.sigma = Design(intercept, table, rows), Design(sigma, table, rows)
        both = np.hstack([self.intercept.matrix, self.sigma.matrix])
        self.matrix, classes = np.unique(both, axis=0, return_inverse=True)
        pieces = np.split(classes.ravel(), np.cumsum([grid.used.sum() for grid in grids]))
        self.sessions = [grid.design(piece) for grid, piece in zip(grids, pieces, strict=False)]

    @property
    def animal_covariates(self) -> dict[str, str]:
        """Their names in the formulas, and in the data."""
        return {name: key for name, (source, key) in self.sources.items() if source == "animal"}

    def predictors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The linear predictors of the intercept and of sigma, for each class."""
        split, end = len(self.intercept.names), self.matrix.shape[1]
        return (
            self.matrix[:, :split] @ coefficients[:split],
            self.matrix[:, split:] @ coefficients[split:end],
        )


def session_value(name: str, session: Session, index: int) -> Column:
    """``session`` is a factor, and ``Session`` a trend over the sessions' order."""
    return np.array([session.name], object) if name == "session" else np.array([float(index)])


def missing(column: Column) -> Bools:
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=np.bool_)
    return np.isnan(column)


def _constant(session: Session) -> SessionDesign:
    animals, detectors = len(session.animals), len(session.detectors.names)
    return SessionDesign(
        np.zeros((1, 1, 1, 1), np.int64), np.zeros(animals, np.int64), np.zeros(detectors, np.int64)
    )


def _source(name: str, formula: Formula, data: SpatialData) -> tuple[Source, str]:
    of_animals = {key: None for session in data.sessions for key in session.covariates}
    of_detectors = {key: None for s in data.sessions for key in s.detectors.covariates}
    key = match_variable(name, list({**BUILT_IN, **of_animals, **of_detectors}), formula)
    sources: list[Source] = [BUILT_IN[key]] if key in BUILT_IN else []
    sources += ["animal"] if key in of_animals else []
    sources += ["detector"] if key in of_detectors else []
    if len(sources) > 1:
        raise InputError(f"{formula}: {key!r} has two meanings here; rename the column")
    if sources[0] in ("occasion", "state"):
        require_timing(data, f"the model {formula}")
    return sources[0], key


class _Grid:
    """Every combination of one session's profiles, occasions and states that had any effort."""

    def __init__(
        self, session: Session, index: int, sources: Mapping[str, tuple[Source, str]]
    ) -> None:
        def keys(wanted: Source) -> list[str]:
            return [key for source, key in sources.values() if source == wanted]

        detectors = session.detectors
        self.learns, self.learns_place = "b" in keys("state"), "bk" in keys("state")
        everyone = np.ones(len(session.animals), np.bool_)
        self.animals, animal_values = _profiles(
            session.covariates, keys("animal"), session.animals, everyone, "animal"
        )
        self.detectors, detector_values = _profiles(
            detectors.covariates, keys("detector"), detectors.names, detectors.ever_on, "detector"
        )
        effort = detectors.effort if keys("occasion") else detectors.effort.sum(1, keepdims=True)
        on = np.zeros((self.detectors.max() + 1, effort.shape[1]), np.bool_)
        np.logical_or.at(on, self.detectors, effort > 0)
        profiles = self.animals.max(initial=-1) + 1 if keys("animal") else 1
        states = np.array([True, self.learns, self.learns_place])
        _check_size(profiles * on.size * 3, effort.shape[1])
        self.used = np.ones((profiles, 1, 1, 1), np.bool_) & on.T[:, :, None] & states

        animal, occasion, detector, state = np.nonzero(self.used)
        columns: dict[tuple[Source, str], Column] = {
            ("occasion", "t"): np.arange(1, effort.shape[1] + 1)
            .astype(str)
            .astype(object)[occasion],
            ("occasion", "T"): occasion.astype(np.float64),
            ("state", "b"): (state >= CAUGHT).astype(np.float64),
            ("state", "bk"): (state == CAUGHT_HERE).astype(np.float64),
        }
        for key in keys("session"):
            columns["session", key] = session_value(key, session, index).repeat(len(state))
        for key, values in animal_values.items():
            columns["animal", key] = values[animal]
        for key, values in detector_values.items():
            columns["detector", key] = values[detector]
        self.table = {name: columns[source] for name, source in sources.items()}

    def design(self, classes: Ints) -> SessionDesign:
        grid = np.zeros(self.used.shape, np.int64)
        grid[self.used] = classes
        return SessionDesign(grid, self.animals, self.detectors, self.learns, self.learns_place)


def _check_size(combinations: int, occasions: int) -> None:
    if combinations * (occasions + 2) > MOST_DESIGN_ENTRIES or occasions > 4 * MOST_COEFFICIENTS:
        raise InputError(
            f"the model tells {combinations:,} combinations of animal, occasion and detector "
            "apart, which is too many. Round its covariates, or join days with --occasion-length"
        )


def _profiles(
    covariates: Mapping[str, Column],
    keys: Sequence[str],
    names: Sequence[str],
    needed: Bools,
    noun: str,
) -> tuple[Ints, dict[str, Column]]:
    """Each item's profile, and each profile's values."""
    if not keys or not needed.any():
        return np.zeros(len(names), np.int64), {key: np.zeros(0) for key in keys}
    for key in keys:
        absent = needed & missing(covariates[key]) if key in covariates else needed
        if absent.any():
            listed = ", ".join(names[i] for i in np.flatnonzero(absent)[:8])
            raise InputError(
                f"the model uses {key}, which is missing for {absent.sum()} {noun}(s): {listed}"
                f"{', ...' if absent.sum() > 8 else ''}. Fill it in, or leave it out of the model"
            )
    seen: dict[tuple[Any, ...], int] = {}
    profiles = np.zeros(len(names), np.int64)
    for item in np.flatnonzero(needed):
        profiles[item] = seen.setdefault(tuple(covariates[key][item] for key in keys), len(seen))
    first = np.flatnonzero(needed)[np.unique(profiles[needed], return_index=True)[1]]
    return profiles, {key: covariates[key][first] for key in keys}
