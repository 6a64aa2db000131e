"""Who was seen with whom, in one population or in many simulated ones at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cjs._basics import Bools, Ints
from cjs._data import NO_PARTNER, Histories
from cjs.engine._settings import SEXES
from scrgroup import FitError, InputError


@dataclass(frozen=True, eq=False)
class Mates:
    """``on`` marks the occasions that were surveyed, and ``population`` each animal's data set."""

    seen: Bools
    partners: Ints
    male: Bools
    lost: Bools
    on: Bools
    population: Ints

    @cached_property
    def populations(self) -> int:
        return int(self.population[-1]) + 1

    @cached_property
    def first(self) -> Ints:
        return self.seen.argmax(axis=1)

    @cached_property
    def last(self) -> Ints:
        return len(self.on) - 1 - self.seen[:, ::-1].argmax(axis=1)

    @cached_property
    def sightings(self) -> tuple[Ints, Ints, Ints]:
        """The female, the male and the occasion, for each time that a pair was seen."""
        female, occasion = np.nonzero((self.partners != NO_PARTNER) & ~self.male[:, None])
        return female, self.partners[female, occasion], occasion

    @cached_property
    def bonds(self) -> tuple[Ints, Ints, Ints]:
        """The same, for the first sighting of each pair."""
        female, male, occasion = self.sightings
        earliest = np.unique(female * len(self.male) + male, return_index=True)[1]
        return female[earliest], male[earliest], occasion[earliest]

    def divorces(self) -> int:
        """Pairs of which one was seen with another mate while both are known to have been alive."""
        female, male, start = self.bonds
        occasion = np.arange(len(self.on))
        during = (start[:, None] < occasion) & (occasion <= self.ends[:, None])
        strayed = [
            (self.partners[own] != NO_PARTNER) & (self.partners[own] != mate[:, None])
            for own, mate in ((female, male), (male, female))
        ]
        return int((during & (strayed[0] | strayed[1])).any(axis=1).sum())

    @property
    def ends(self) -> Ints:
        """The last occasion on which both of each pair are known to have been alive."""
        return np.minimum(self.last[self.bonds[0]], self.last[self.bonds[1]])


def sexed_pairs(data: Histories) -> Histories:
    """The animals of known sex, with their partners, checked for what the pair methods assume."""
    if data.kind != "live" or data.from_m_array:
        raise InputError("the pair methods need each animal's history of live recaptures")
    sexes = data.covariates.get("sex")
    if sexes is None or sexes.ndim != 1 or not set(SEXES) <= set(sexes.tolist()):
        raise InputError("the pair methods need a column sex, with female and male (or F and M)")
    if data.surveyed.any(axis=0).sum() < 3:
        raise FitError(
            "too few occasions", "with two occasions, survival cannot be told from recapture"
        )
    if data.intervals.min() != data.intervals.max():
        raise InputError(
            "a correlation of survival belongs to one length of interval; these differ"
        )
    if (data.surveyed != data.surveyed[0]).any():
        raise InputError("the pair methods need each occasion surveyed for all animals or for none")
    if not (known := np.isin(sexes, SEXES)).all():
        note = f"{data.counts[~known].sum()} animal(s) of unknown sex are left out."
        data = replace(data.subset(known), notes=(*data.notes, note))
    data = data.one_per_row()
    return replace(data, partners=_partners(data), groups=(), intervals=None)  # type: ignore[arg-type]


def _partners(data: Histories) -> Ints:
    """As recorded; or else groups of two are pairs."""
    if (partners := data.partners) is None:
        members: dict[str | None, list[int]] = {}
        for row, label in enumerate(data.groups):
            members.setdefault(label, []).append(row)
        members.pop(None, None)
        if max(map(len, members.values()), default=0) != 2:
            raise InputError(
                "the pair methods need a partner column, or a group column with at most two "
                "animals in each; for larger groups see `scrgroup cjs groups`"
            )
        partners = np.full(data.seen.shape, NO_PARTNER)
        for pair in (np.array(rows) for rows in members.values() if len(rows) == 2):
            partners[pair[:, None], np.flatnonzero(data.seen[pair].all(axis=0))] = pair[::-1, None]
    animal, occasion = np.nonzero(partners != NO_PARTNER)
    sexes, mate = data.covariates["sex"], partners[animal, occasion]
    if len(alike := np.flatnonzero(sexes[animal] == sexes[mate])):
        rows = animal[alike[0]], mate[alike[0]]
        names = " and ".join(data.animals[r] if data.animals else f"row {r + 1}" for r in rows)
        raise InputError(f"{names} are partners, but both are {sexes[rows[0]]}; check their sexes")
    if not len(animal):
        raise FitError("no pairs", "no pair was ever seen together, so no correlation is estimable")
    return partners


def mates_in(data: Histories) -> Mates:
    """For data that ``sexed_pairs`` has checked."""
    male, rows = data.covariates["sex"] == SEXES[1], np.zeros(len(data.seen), dtype=np.int64)
    return Mates(data.seen, _partners(data), male, data.lost, data.surveyed[0], rows)
