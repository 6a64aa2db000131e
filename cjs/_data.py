"""Encounter histories: live recaptures, dead recoveries or known fates."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np

from cjs._basics import Bools, Column, Floats, Ints
from scrgroup import ColumnUse, Data, InputError
from scrgroup.engine import as_columns, choose_from, natural_key, paragraphs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind: TypeAlias = Literal["live", "recovery", "known-fate"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ALL = "all"
NO_PARTNER = -1
_BY_ROW = ("seen", "counts", "lost", "surveyed", "dead")
_NOT_GIVEN: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories(Data):
    """A row for each animal, or for ``counts`` alike, and a column for each occasion.

    Only ``seen`` is required. In ``recovery`` and ``known-fate`` data a column stands for an
    occasion and the interval after it, as a pair of MARK's LDLD digits does.

    Attributes:
        seen: Caught alive; or, for recoveries, released; or, for known fates, alive and watched
            through the interval.
        dead: Found dead in the interval. It is all False in ``live`` data.
        lost: Not released after the last capture.
        surveyed: False where the animal could not have been encountered: a ``.`` in a history.
        animals: A name for each row, or none at all.
        groups: Each row's social group, None where it has no label, or none at all.
        partners: The row of the mate with which an animal was seen, or -1; None if not recorded.
        shared_partners: Rows of two animals and an occasion, for mates of which one had several
            then. ``partners`` has -1 for them.
        covariates: A value for each row, or for each row and occasion.
        strata: The covariates that divide animals into classes, which are MARK's "groups".
        occasions: Their names, which are 1, 2, ... unless given.
        intervals: The time from each occasion to the next, which is 1 unless given.
        occasion_covariates: A value for each occasion. Survival takes that at an interval's start.
        from_m_array: Each row is one release and its first recapture, not an animal's whole life.
        notes: What a reader assumed or left out.
        warnings: A reader's guesses that would change the estimate if they were wrong.
        columns: What a reader did with each column of each file.
    """

    engine: ClassVar[str] = "cjs"

    seen: Bools
    kind: Kind = "live"
    counts: Ints = _NOT_GIVEN
    dead: Bools = _NOT_GIVEN
    lost: Bools = _NOT_GIVEN
    surveyed: Bools = _NOT_GIVEN
    animals: tuple[str, ...] = ()
    groups: tuple[str | None, ...] = ()
    partners: Ints | None = None
    shared_partners: Ints = _NOT_GIVEN
    covariates: Mapping[str, Column] = field(default_factory=dict)
    strata: tuple[str, ...] = ()
    occasions: tuple[str, ...] = ()
    intervals: Floats = _NOT_GIVEN
    occasion_covariates: Mapping[str, Column] = field(default_factory=dict)
    from_m_array: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: tuple[ColumnUse, ...] = ()

    def __post_init__(self) -> None:
        seen = np.ascontiguousarray(self.seen, dtype=np.bool_)
        if self.kind not in KINDS:
            raise InputError(f"unknown kind of data {self.kind!r}; {choose_from(self.kind, KINDS)}")
        if seen.ndim != 2 or not len(seen) or seen.shape[1] < 1 + (self.kind == "live"):
            raise InputError("histories need at least one animal and two occasions")
        rows, columns = seen.shape
        values: dict[str, Any] = {
            "seen": seen,
            "occasions": tuple(map(str, self.occasions or range(1, columns + 1))),
            "covariates": as_columns(self.covariates),
            "occasion_covariates": as_columns(self.occasion_covariates),
        }
        shared = () if self.shared_partners is None else self.shared_partners
        values["shared_partners"] = np.asarray(shared, dtype=np.int64).reshape(-1, 3)
        if self.partners is not None:
            values["partners"] = np.ascontiguousarray(self.partners, dtype=np.int64)
        problems = []
        for name, shape, default in (
            ("counts", (rows,), 1),
            ("lost", (rows,), False),
            ("dead", seen.shape, False),
            ("surveyed", seen.shape, True),
            ("intervals", (columns - (self.kind == "live"),), 1.0),
        ):
            given = getattr(self, name)
            values[name] = (
                np.full(shape, default)
                if given is None
                else np.ascontiguousarray(given, dtype=type(default))
            )
            if values[name].shape != shape:
                wanted, found = (" x ".join(map(str, s)) for s in (shape, values[name].shape))
                problems.append(f"{name} needs {wanted} values here, not {found}")
        self.__dict__.update(values)
        if problems := problems or [*self._history_problems(), *self._label_problems()]:
            raise InputError(*dict.fromkeys(problems))

    def _history_problems(self) -> Iterator[str]:
        if not self.seen.any(axis=1).all():
            yield "every history needs at least one encounter"
        if self.counts.min() < 1:
            yield "counts must be at least 1; use lost for animals that were not released"
        if not 0 < self.intervals.min() <= self.intervals.max() < np.inf:
            yield "intervals must be finite and above zero"
        if not self.surveyed.all() and (self.dead | self.seen)[~self.surveyed].any():
            yield "an animal was encountered on an occasion that was not surveyed"
        if self.kind == "live":
            if self.dead.any():
                yield "live recaptures hold no deaths; use lost, or another kind of data"
            return
        after_death = np.cumsum(self.dead, axis=1) - self.dead > 0
        if (self.dead | self.seen)[after_death].any():
            yield "an animal was encountered after its death"
        if self.kind == "known-fate" and (self.dead & ~self.seen).any():
            yield "with known fates, an animal can die only in an interval in which it is watched"
        if self.kind == "recovery" and (self.seen.sum(axis=1) > 1).any():
            yield "with recoveries, each animal is released once"
        if (self.dead & (np.arange(self.seen.shape[1]) < self.first[:, None])).any():
            yield "an animal was found dead before its release"

    def _label_problems(self) -> Iterator[str]:
        rows, columns = self.seen.shape
        for name in ("animals", "groups"):
            if len(getattr(self, name)) not in (0, rows):
                yield f"{name} needs one label for each of the {rows} histories"
        if not len(set(self.occasions)) == len(self.occasions) == columns:
            yield f"occasions needs {columns} different names"
        for name, values in self.covariates.items():
            if values.shape not in ((rows,), (rows, columns)):
                yield f"covariate {name!r} needs a value for each history, or for each occasion too"
        for name, values in self.occasion_covariates.items():
            if values.shape != (columns,):
                yield f"occasion covariate {name!r} needs a value for each of {columns} occasions"
        for name in self.strata:
            column = self.covariates.get(name)
            if column is None or column.dtype != object or column.ndim != 1 or None in column:
                yield f"strata by {name!r} need a covariate with a text label for every animal"
        if not ((self.shared_partners >= 0) & (self.shared_partners < (rows, rows, columns))).all():
            yield "shared_partners needs two row numbers and an occasion, from 0, for each pair"
        if self.partners is not None:
            yield from self._partner_problems(self.partners)

    def _partner_problems(self, partners: Ints) -> Iterator[str]:
        if partners.shape != self.seen.shape or not -1 <= partners.min() <= partners.max() < len(
            partners
        ):
            yield "partners needs a row number, or -1, for each animal and occasion"
            return
        animal, occasion = np.nonzero(partners != NO_PARTNER)
        mate = partners[animal, occasion]
        if ((partners[mate, occasion] != animal) | (mate == animal)).any():
            yield "partners must name each other"
        if not self.seen[animal, occasion].all() or (self.counts[animal] > 1).any():
            yield "partners must be single animals that were both seen"

    @cached_property
    def first(self) -> Ints:
        """The occasion of each row's first encounter, from 0."""
        return self.seen.argmax(axis=1)

    @cached_property
    def last(self) -> Ints:
        """The occasion on which each row was last seen alive, from 0."""
        return self.seen.shape[1] - 1 - self.seen[:, ::-1].argmax(axis=1)

    @cached_property
    def size(self) -> int:
        """The number of animals."""
        return int(self.counts.sum())

    @cached_property
    def encounters(self) -> int:
        """The number of times that an animal was seen alive."""
        return int((self.counts @ self.seen).sum())

    @cached_property
    def stratum(self) -> Column:
        """Each row's stratum by name, which is ``all`` where there are none."""
        if not self.strata:
            return np.full(len(self.seen), ALL, dtype=object)
        labels = zip(*(self.covariates[name] for name in self.strata), strict=True)
        return np.array([", ".join(parts) for parts in labels], dtype=object)

    def by_stratum(self) -> dict[str, Self]:
        """The data of each stratum."""
        if not self.strata:
            return {ALL: self}
        names = sorted(set(self.stratum), key=natural_key)
        return {name: self.subset(self.stratum == name) for name in names}

    def pooled(self) -> Self:
        """The same animals without strata. Formulas can still use those covariates."""
        return replace(self, strata=())

    def subset(self, rows: Bools | Ints | Sequence[int]) -> Self:
        """Some of the rows, by number or by a mask. A partner that is left out is forgotten."""
        chosen = np.arange(len(self.seen))[np.asarray(rows)]
        changes: dict[str, Any] = {name: getattr(self, name)[chosen] for name in _BY_ROW}
        for name in ("animals", "groups"):
            if labels := getattr(self, name):
                changes[name] = tuple(labels[row] for row in chosen)
        moved = np.full(len(self.seen) + 1, NO_PARTNER)  # the extra place maps -1 to itself
        moved[chosen] = np.arange(len(chosen))
        shared = np.column_stack([moved[self.shared_partners[:, :2]], self.shared_partners[:, 2]])
        changes["shared_partners"] = shared[(shared != NO_PARTNER).all(axis=1)]
        if self.partners is not None:
            changes["partners"] = moved[self.partners[chosen]]
        covariates = {name: values[chosen] for name, values in self.covariates.items()}
        return replace(self, **changes, covariates=covariates)

    def one_per_row(self) -> Self:
        """The same data with every count 1."""
        if self.counts.max() == 1:
            return self
        rows = np.repeat(np.arange(len(self.seen)), self.counts)
        return replace(self.subset(rows), counts=_NOT_GIVEN)

    def as_known_fates(self) -> Self:
        """Live histories read as tracking: an animal dies after its last 1.

        It is censored instead if it is ``lost``, or if the next occasion was not surveyed.
        """
        if self.kind == "known-fate":
            return self
        if self.kind != "live" or self.from_m_array:
            raise InputError("known fates cannot be worked out from recoveries or an m-array")
        interval = np.arange(self.seen.shape[1] - 1)
        dead = (interval == self.last[:, None]) & ~self.lost[:, None] & self.surveyed[:, 1:]
        watched = dead | ((self.first[:, None] <= interval) & (interval < self.last[:, None]))
        if not (kept := watched.any(axis=1)).any():
            raise InputError("no animal was followed through any interval")
        notes = ["Each animal is taken to have died after it was last seen alive, unless censored."]
        if not kept.all():
            notes.append(f"{self.counts[~kept].sum()} animal(s) were followed through no interval.")
        part = self.subset(kept)
        return replace(
            part,
            kind="known-fate",
            seen=watched[kept],
            dead=dead[kept],
            lost=_NOT_GIVEN,
            surveyed=_NOT_GIVEN,
            partners=None,
            shared_partners=_NOT_GIVEN,
            covariates={n: v if v.ndim == 1 else v[:, :-1] for n, v in part.covariates.items()},
            occasions=self.occasions[:-1],
            occasion_covariates={n: v[:-1] for n, v in self.occasion_covariates.items()},
            notes=(*self.notes, *notes),
        )

    def describe(self) -> dict[str, Any]:
        counts = self.counts
        facts: dict[str, Any] = {
            "kind": self.kind,
            "releases" if self.from_m_array else "animals": self.size,
            "occasions": self.seen.shape[1],
        }
        if self.kind == "live":
            facts["recaptures"] = self.encounters - self.size
            facts["not_released"] = 0 if self.from_m_array else int(counts @ self.lost)
        else:
            facts["deaths"] = int(counts @ self.dead.sum(axis=1))
        if self.strata:
            names = sorted(set(self.stratum), key=natural_key)
            facts["strata"] = {name: int(counts @ (self.stratum == name)) for name in names}
        if self.groups:
            facts["groups"] = len(set(self.groups) - {None})
        return facts

    def summary(self) -> str:
        facts = self.describe()
        kind, strata = facts.pop("kind"), facts.pop("strata", {})
        title = {"live": "Live recaptures", "recovery": "Recoveries", "known-fate": "Known fates"}
        nouns = {name.removesuffix("s") if n == 1 else name: n for name, n in facts.items() if n}
        parts = [f"{n:,} {name.replace('_', ' ')}" for name, n in nouns.items()]
        if strata:
            parts[0] += f" ({'; '.join(f'{name}: {n:,}' for name, n in strata.items())})"
        return paragraphs([f"{title[kind]}: {', '.join(parts)}."])

    def figures(self) -> dict[str, "Figure"]:
        """The animals of each occasion, and the histories themselves."""
        from cjs._data_figures import history_figures

        return history_figures(self)

    def __repr__(self) -> str:
        return self.summary()


def mate_links(data: Histories) -> Ints:
    """Two rows and an occasion, once for each time that two animals were seen as mates."""
    if data.partners is None:
        return data.shared_partners
    animal, occasion = np.nonzero(data.partners > np.arange(len(data.seen))[:, None])
    sole = np.column_stack([animal, data.partners[animal, occasion], occasion])
    return np.vstack([sole, data.shared_partners])


def mate_fields(links: Collection[tuple[int, int, int]], shape: tuple[int, ...]) -> dict[str, Any]:
    """The fields of Histories that hold these links, which ``mate_links`` gives back."""
    distinct = sorted({(min(one, other), max(one, other), at) for one, other, at in links})
    mates = Counter((animal, at) for *pair, at in distinct for animal in pair)
    partners, shared = np.full(shape, NO_PARTNER), []
    for one, other, at in distinct:
        if mates[one, at] == mates[other, at] == 1:
            partners[one, at], partners[other, at] = other, one
        else:
            shared.append((one, other, at))
    return {"partners": partners, "shared_partners": shared}


def as_histories(data: Any, purpose: str) -> Histories:
    if not isinstance(data, Histories):
        raise InputError(f"{purpose} needs Histories, as read_histories gives, not {data!r:.60}")
    return data
