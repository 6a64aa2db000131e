"""Detection histories as sums of shared terms, which is the form that is integrated.

log Pr(history | centre) is minus the animal's whole exposure, plus one term for each detection:

    count      log(effort * hazard)
    proximity  the same, plus log((exp(H) - 1) / H) with H = effort * hazard
    multi      the same, with H summed over all the traps on that occasion

A *field* is a weighted sum of hazards, or the log hazard or log odds at one detector, at one
*class* of parameter values. A *compound* is one of two functions of a sum of fields. Animals
share them, so an animal costs its detections and not its detectors.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors, Session
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS, DetectorKind
from scrgroup.scr.observation._parameter_classes import CAUGHT, CAUGHT_HERE, NAIVE, SessionClasses

HAZARD, LOG_HAZARD, LOG_ODDS = range(3)
CAPTURE_FACTOR, LOG_SEEN = range(2)

Sum: TypeAlias = tuple[tuple[int, float], ...]


class Sums(NamedTuple):
    """Sparse rows: row r is ``weights * items`` over ``starts[r]:starts[r + 1]``."""

    starts: Ints
    items: Ints
    weights: Floats

    @classmethod
    def of(cls, rows: Sequence[Sum]) -> "Sums":
        pairs = [*chain.from_iterable(rows)]
        items, weights = zip(*pairs, strict=True) if pairs else ((), ())
        starts = [0, *accumulate(map(len, rows))]
        return cls(np.array(starts), np.array(items, np.int64), np.array(weights, np.float64))

    def matrix(self, columns: int) -> Any:
        from scipy.sparse import csr_array

        shape = len(self.starts) - 1, columns
        return csr_array((self.weights, self.items, self.starts), shape, copy=True)


class Terms(NamedTuple):
    """One session's histories, after one for "seen at all" for each variant of animal."""

    detectors: Floats
    field_kinds: Ints
    field_classes: Ints
    field_detectors: Sums
    compound_kinds: Ints
    compound_fields: Sums
    history_fields: Sums
    history_compounds: Sums


def sources_of(terms: Terms) -> tuple[Ints, Ints, Ints, Sums]:
    """The class and detector of each *source*; then the fields as sums of sources.

    Between them stands the kind of field to which each entry of those sums belongs.
    """
    sums = terms.field_detectors
    owners = np.repeat(np.arange(len(terms.field_kinds)), np.diff(sums.starts))
    keys = terms.field_classes[owners] * len(terms.detectors) + sums.items
    keys, source = np.unique(keys, return_inverse=True)
    classes, places = np.divmod(keys, len(terms.detectors))
    return classes, places, terms.field_kinds[owners], sums._replace(items=source)


class Histories(NamedTuple):
    """The likelihood has a row for being seen for each profile, and then one for each history.

    ``sources`` gives each row's terms under each animal class, or -1 where it cannot have that.
    """

    terms: Terms
    sources: Ints
    of_animal: Ints  # animals with the same terms share a row
    constant: float  # the part of the log-likelihood that no parameter changes


def compile_histories(
    session: Session, design: SessionClasses, detector: DetectorKind, *, by_odds: bool
) -> Histories:
    """``by_odds`` makes one field of a binary detection with an effort of 1, which is quicker."""
    builder = _Builder(session.detectors, design, detector, by_odds)
    detections: list[list[list[int]]] = [[] for _ in session.animals]
    for detection in session.detections.tolist():
        detections[detection[0]].append(detection)
    seen, count = seen_sources(design), design.possible.shape[1]
    firsts, last = (design.animal_profiles * count).tolist(), session.detectors.occasions - 1
    rows: dict[tuple[int, ...], int] = {}
    of_animal, constant = [], 0.0
    for animal, possible in enumerate(design.possible.tolist()):
        end, own = session.deaths.get(animal, last) + 1, []
        for variant, allowed in enumerate(possible, firsts[animal]):
            own.append(builder.history(variant, detections[animal], end) if allowed else -1)
        constant += builder.last_constant
        of_animal.append(rows.setdefault(tuple(own), len(seen) + len(rows)))
    sources = np.array([*seen, *rows], np.int64).reshape(-1, count)
    return Histories(builder.terms(), sources, np.array(of_animal, np.int64), constant)


def seen_sources(design: SessionClasses) -> Ints:
    return np.arange(design.variant_count).reshape(-1, design.possible.shape[1])


def compile_seen(detectors: Detectors, design: SessionClasses) -> Terms:
    """The terms for being seen at all, without the animals."""
    return _Builder(detectors, design, DETECTOR_KINDS["count"], by_odds=False).terms()


class _Builder:
    def __init__(
        self, detectors: Detectors, design: SessionClasses, detector: DetectorKind, by_odds: bool
    ) -> None:
        self.xy, self.effort = detectors.xy, detectors.effort
        self.northwards = self.xy[:, 1].argsort(kind="stable")  # the kernel searches fields by y
        self.design, self.detector, self.by_odds = (
            design,
            detector,
            by_odds and detector.binary and not detector.competing,
        )
        self.learns = design.learns or design.learns_place
        # By kind, class, and a detector or the bytes of several.
        self.fields: dict[tuple[int, int, int | bytes], int] = {}
        self.field_ends, self.places, self.weights = [0], list[int](), list[float]()
        self.compounds: dict[tuple[int, Sum], int] = {}
        self.exposures: dict[tuple[int, int, int, int], Sum] = {}
        self.last_constant = 0.0
        self.seen: list[tuple[Sum, Sum]] = []
        self.histories: dict[tuple[Sum, Sum], int] = {}
        for variant in range(design.variant_count):
            exposure = self._exposure(variant, NAIVE, 0, self.effort.shape[1])
            self.seen.append(((), ((self._compound(LOG_SEEN, exposure), 1.0),)))

    def terms(self) -> Terms:
        histories = [*self.seen, *self.histories]
        return Terms(
            detectors=self.xy,
            field_kinds=np.array([kind for kind, _, _ in self.fields], np.int64),
            field_classes=np.array([class_ for _, class_, _ in self.fields], np.int64),
            field_detectors=Sums(
                np.array(self.field_ends), np.array(self.places, np.int64), np.array(self.weights)
            ),
            compound_kinds=np.array([kind for kind, _ in self.compounds], np.int64),
            compound_fields=Sums.of([fields for _, fields in self.compounds]),
            history_fields=Sums.of([fields for fields, _ in histories]),
            history_compounds=Sums.of([compounds for _, compounds in histories]),
        )

    def history(self, variant: int, detections: Sequence[Sequence[int]], end: int) -> int:
        """Add an animal that was at risk until occasion ``end``; return its history's index."""
        first_at = {place: when for _, when, place in reversed(detections)} if self.learns else {}
        fields: dict[int, float] = {}
        compounds: dict[int, float] = {}
        for field, weight in self._own_exposure(variant, first_at, 0, end):
            fields[field] = fields.get(field, 0.0) - weight
        previous, repeats, state, self.last_constant = None, 0, NAIVE, 0.0
        for _, occasion, place in detections:
            if self.learns:
                state = self._state(occasion > detections[0][1], occasion > first_at[place])
            class_ = self.design.class_at(variant, occasion, place, state)
            effort = self.effort.item(place, occasion)
            kind = LOG_ODDS if self.by_odds and effort == 1 else LOG_HAZARD
            field = self._field(kind, class_, place)
            fields[field] = fields.get(field, 0.0) + 1
            if kind == LOG_ODDS:
                continue
            repeats = repeats + 1 if (occasion, place) == previous else 1
            previous = occasion, place
            self.last_constant += math.log(effort / repeats)
            if self.detector.competing:
                at_risk = self._own_exposure(variant, first_at, occasion, occasion + 1)
            elif self.detector.binary:
                at_risk = ((self._field(HAZARD, class_, place), effort),)
            else:
                continue
            compound = self._compound(CAPTURE_FACTOR, at_risk)
            compounds[compound] = compounds.get(compound, 0.0) + 1
        key = tuple(sorted(fields.items())), tuple(sorted(compounds.items())) if compounds else ()
        return self.histories.setdefault(key, len(self.seen) + len(self.histories))

    def _state(self, caught: bool, caught_here: bool) -> int:
        if caught_here and self.design.learns_place:
            return CAUGHT_HERE
        return CAUGHT if caught and self.design.learns else NAIVE

    def _own_exposure(self, variant: int, first_at: dict[int, int], start: int, end: int) -> Sum:
        """The total hazard over some occasions, for an animal first caught at these places then."""
        if not self.learns:
            return self._exposure(variant, NAIVE, start, end)
        learnt = min(max(min(first_at.values()) + 1, start), end) if self.design.learns else end
        total = self._exposure(variant, NAIVE, start, learnt)
        total += self._exposure(variant, CAUGHT, learnt, end)
        if not self.design.learns_place:
            return total
        for place, first in first_at.items():
            for since, until in self._spans(max(first + 1, start), end):
                effort = float(self.effort[place, since:until].sum())
                for state, sign in ((self._state(True, False), -1), (CAUGHT_HERE, 1)):
                    class_ = self.design.class_at(variant, since, place, state)
                    if effort:
                        total += ((self._field(HAZARD, class_, place), sign * effort),)
        return total

    def _exposure(self, variant: int, state: int, start: int, end: int) -> Sum:
        key = variant, state, start, end
        if key not in self.exposures:
            terms = []
            for since, until in self._spans(start, end):
                effort = self.effort[:, since:until].sum(axis=1)
                on = self.northwards[effort[self.northwards] > 0]
                scale = float(effort.max())  # efforts that are in proportion then share a field
                classes = self.design.classes_at(variant, since, state)[on]
                for class_ in sorted(set(classes.tolist())):
                    places = on[classes == class_]
                    terms.append((self._total(class_, places, effort[places] / scale), scale))
            self.exposures[key] = tuple(terms)
        return self.exposures[key]

    def _spans(self, start: int, end: int) -> list[tuple[int, int]]:
        """Runs of occasions that the model does not tell apart."""
        if self.design.varies_by_occasion:
            return [(occasion, occasion + 1) for occasion in range(start, end)]
        return [(start, end)] if start < end else []

    def _field(self, kind: int, class_: int, place: int) -> int:
        if (key := (kind, class_, place)) not in self.fields:
            self._add_field(key, (place,), (1.0,))
        return self.fields[key]

    def _total(self, class_: int, places: Ints, weights: Floats) -> int:
        """The field of some detectors' hazards together."""
        if (key := (HAZARD, class_, places.tobytes() + weights.tobytes())) not in self.fields:
            self._add_field(key, places.tolist(), weights.tolist())
        return self.fields[key]

    def _add_field(
        self, key: tuple[int, int, int | bytes], places: Sequence[int], weights: Sequence[float]
    ) -> None:
        self.fields[key] = len(self.fields)
        self.places += places
        self.weights += weights
        self.field_ends.append(len(self.places))

    def _compound(self, kind: int, fields: Sum) -> int:
        return self.compounds.setdefault((kind, fields), len(self.compounds))
