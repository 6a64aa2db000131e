"""The observation model: from formulas to classes, the distinct curves that detections follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Literal, TypeAlias

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Floats, Ints
from scrgroup.inference._design_matrix import MOST_COEFFICIENTS, Design
from scrgroup.inference._formulas import Formula
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._summed_occasions import require_timing
from scrgroup.scr._timeline import Timeline
from scrgroup.scr.observation._animal_classes import LATENT, AnimalClasses, missing
from scrgroup.scr.observation._curves import Curve
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS

# What an animal has learnt: nothing, that it was caught (b), or that it was caught here (bk).
NAIVE, CAUGHT, CAUGHT_HERE = range(3)
MOST_DESIGN_ENTRIES = 100_000_000

Source: TypeAlias = Literal["session", "occasion", "state", "detector", "animal", "class"]
BUILT_IN: dict[str, Source] = {
    "t": "occasion",
    "T": "occasion",
    "b": "state",
    "bk": "state",
    "session": "session",
    "Session": "session",
    LATENT: "class",
}


@dataclass(frozen=True, eq=False)
class SessionClasses:
    """One session's classes, by variant of animal, occasion, detector profile and state.

    A profile is a distinct set of values of the covariates in use. A *variant* is an animal's
    profile together with its animal class, which varies fastest; ``possible`` has the animal
    classes that each animal may belong to. An axis that the model does not use has length one.
    """

    classes: Ints
    animal_profiles: Ints
    detector_profiles: Ints
    possible: Bools
    learns: bool = False
    learns_place: bool = False

    @property
    def variant_count(self) -> int:
        return self.classes.shape[0]

    @property
    def profile_count(self) -> int:
        return self.variant_count // self.possible.shape[1]

    @property
    def varies_by_occasion(self) -> bool:
        return self.classes.shape[1] > 1

    def class_at(self, variant: int, occasion: int, detector: int, state: int) -> int:
        if self.classes.size == 1:
            return self.classes.item()
        return self._by_detector_profile(variant, occasion, state).item(
            self.detector_profiles[detector]
        )

    def classes_at(self, variant: int, occasion: int, state: int) -> Ints:
        """The class at each detector."""
        return self._by_detector_profile(variant, occasion, state)[self.detector_profiles]

    def classes_in_use(self, effort: Floats, variants: Ints) -> Ints:
        """Those that these variants can meet, with this effort by detector and occasion."""
        on = effort if self.varies_by_occasion else effort.sum(axis=1, keepdims=True)
        place, occasion = np.nonzero(on)
        classes = self.classes[variants[:, None], occasion, self.detector_profiles[place]]
        return np.unique(classes[..., [True, self.learns, self.learns_place][: classes.shape[2]]])

    def after(self, variants: Ints, occasion: int, visited: Bools) -> Ints:
        """The class of each animal (row) at each detector, given where it has been caught."""
        states = np.where(visited.any(axis=1, keepdims=True) & self.learns, CAUGHT, NAIVE)
        states = np.where(visited & self.learns_place, CAUGHT_HERE, states)
        when = occasion if self.varies_by_occasion else 0
        return self.classes[variants[:, None], when, self.detector_profiles, states]

    def _by_detector_profile(self, variant: int, occasion: int, state: int) -> Ints:
        return self.classes[variant, occasion if self.varies_by_occasion else 0, :, state]


class ObservationModel:
    """How a survey's animals are seen: its detector type, its curve, and the curve's classes.

    ``designs`` has one for each of the curve's parameters. ``matrix`` holds them side by side, with
    a row for each class.
    """

    def __init__(
        self,
        data: SpatialData,
        curve: Curve,
        formulas: Mapping[str, Formula],
        animal_classes: AnimalClasses,
    ) -> None:
        self.curve, self.detector = curve, DETECTOR_KINDS[data.detector]
        self.animal_classes = animal_classes
        own, of_classes = [formulas[name] for name in curve.parameters], animal_classes.labels
        found = {name: source_of(name, f, data) for f in own for name in f.variables}
        self.sources: dict[str, tuple[Source, str]] = {
            name: ("class" if key in of_classes else source, key)
            for name, (source, key) in found.items()
        }
        if self.sources or of_classes:
            ranks = Timeline.of(data.sessions).ranks.tolist()
            grids = [
                _Grid(session, rank, self.sources, animal_classes)
                for session, rank in zip(data.sessions, ranks, strict=True)
            ]
            table = {name: np.concatenate([g.table[name] for g in grids]) for name in self.sources}
            rows = [grid.used.sum() for grid in grids]
            self.designs = [Design(formula, table, sum(rows)) for formula in own]
            together = np.hstack([design.matrix for design in self.designs])
            self.matrix, classes = np.unique(together, axis=0, return_inverse=True)
            pieces = np.split(classes.ravel(), np.cumsum(rows))
            self.sessions = [grid.design(piece) for grid, piece in zip(grids, pieces, strict=False)]
            self._used = [grid.used for grid in grids]
        else:
            self.designs = [Design(formula, {}, 1) for formula in own]
            self.matrix = np.ones((1, len(own)))
            self.sessions = [_constant(session) for session in data.sessions]
        edges = [0, *accumulate(len(design.names) for design in self.designs)]
        self.columns = [slice(*pair) for pair in pairwise(edges)]

    @property
    def parameter_of_column(self) -> Ints:
        return np.repeat(np.arange(len(self.designs)), [len(d.names) for d in self.designs])

    @property
    def animal_covariates(self) -> dict[str, str]:
        """Their names in the formulas, and in the data."""
        return {name: key for name, (source, key) in self.sources.items() if source == "animal"}

    @cached_property
    def latent_partners(self) -> Ints:
        """For each class, its like in the other latent class."""
        count, partners = self.animal_classes.count, np.arange(len(self.matrix))
        for session, used in zip(self.sessions, self._used, strict=True):
            profile, own = np.divmod(np.arange(session.variant_count), count)
            others = profile * count + self.animal_classes.swapped()[own]
            partners[session.classes[used]] = session.classes[others][used]
        return partners

    def over_classes(self, values: Floats) -> Floats:
        """For each class, the mean of a value over the animal classes that have it."""
        parts = list(zip(self.sessions, self._used, strict=True))
        classes = np.concatenate([session.classes[used] for session, used in parts])
        variants = np.concatenate([np.nonzero(used)[0] for _, used in parts])
        return np.bincount(classes, values[variants % len(values)]) / np.bincount(classes)

    def detection(self, coefficients: Floats) -> Detection:
        """The curve of each class."""
        predictors = (self.matrix[:, own] @ coefficients[own] for own in self.columns)
        return Detection.from_links(self.curve, predictors)


def session_value(name: str, session: Session, rank: int) -> Column:
    """``session`` is a factor, ``Session`` its ``rank`` in time, and the rest are covariates."""
    if name in ("session", "Session"):
        return np.array([session.name], object) if name == "session" else np.array([float(rank)])
    value = session.session_covariates.get(name)
    if value is None or value != value:
        raise InputError(
            f"the model uses {name}, which is missing for session {session.name}. Fill it in, or "
            "leave it out of the model"
        )
    return np.array([value], object if isinstance(value, str) else np.float64)


def session_variables(data: SpatialData) -> list[str]:
    covariates = (key for session in data.sessions for key in session.session_covariates)
    return list(dict.fromkeys(["session", "Session", *covariates]))


def _constant(session: Session) -> SessionClasses:
    animals, detectors = len(session.animals), len(session.detectors.names)
    return SessionClasses(
        np.zeros((1, 1, 1, 1), np.int64),
        np.zeros(animals, np.int64),
        np.zeros(detectors, np.int64),
        np.ones((animals, 1), np.bool_),
    )


def source_of(name: str, formula: Formula, data: SpatialData) -> tuple[Source, str]:
    of_animals = {key: None for session in data.sessions for key in session.covariates}
    of_detectors = {key: None for s in data.sessions for key in s.detectors.covariates}
    own = dict.fromkeys(session_variables(data), "session") | BUILT_IN
    key = formula.match_variable(name, list({**own, **of_animals, **of_detectors}))
    sources: list[Any] = [own[key]] if key in own else []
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
        self,
        session: Session,
        rank: int,
        sources: Mapping[str, tuple[Source, str]],
        animal_classes: AnimalClasses,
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
        self.possible, count = animal_classes.possible(session), animal_classes.count
        variants = count * (self.animals.max(initial=-1) + 1 if keys("animal") else 1)
        states = np.array([True, self.learns, self.learns_place])
        _check_size(variants * on.size * 3, effort.shape[1])
        self.used = np.ones((variants, 1, 1, 1), np.bool_) & on.T[:, :, None] & states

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
            columns["session", key] = session_value(key, session, rank).repeat(len(state))
        for key, values in animal_values.items():
            columns["animal", key] = values[animal // count]
        for key, values in animal_classes.labels.items():
            columns["class", key] = values[animal % count]
        for key, values in detector_values.items():
            columns["detector", key] = values[detector]
        self.table = {name: columns[source] for name, source in sources.items()}

    def design(self, classes: Ints) -> SessionClasses:
        grid = np.zeros(self.used.shape, np.int64)
        grid[self.used] = classes
        return SessionClasses(
            grid, self.animals, self.detectors, self.possible, self.learns, self.learns_place
        )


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
