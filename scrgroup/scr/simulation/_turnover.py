"""Who lives where in each session: groups stay, die or settle, and members die or are recruited."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from shapely.geometry.base import BaseGeometry

from scrgroup.core._types import Column, Floats, Ints
from scrgroup.dependence._aggregation import Aggregation, Groups
from scrgroup.scr.simulation._placement import Placement
from scrgroup.scr.simulation._point_processes import Uniform
from scrgroup.scr.simulation._session_settings import SessionSettings


class Lives(NamedTuple):
    """Every animal that is ever there, with its group's centre, and those of each session."""

    groups: Groups
    homes: Floats
    traits: Mapping[str, Column]
    present: list[Ints]


@dataclass(frozen=True, eq=False)
class Settlement:
    """How groups fill a habitat, with so many animals in the first session."""

    habitat: BaseGeometry
    aggregation: Aggregation
    placement: Placement
    animals: float
    fixed: bool

    def draw(self, rng: np.random.Generator, level: float = 1.0) -> tuple[Groups, Floats]:
        """Groups and their centres."""
        aggregation, animals = self.aggregation, self.animals * level
        if self.fixed:
            groups = aggregation.divide(int(animals), rng)
        elif isinstance(self.placement, Uniform):
            groups = aggregation.populate(animals, rng)
        else:
            homes = self.placement.draw(self.habitat, animals / aggregation.mean_size, rng)
            return Groups(aggregation.draw_sizes(len(homes), rng)), homes
        homes = self.placement.draw_exactly(self.habitat, len(groups.sizes), rng)
        # The order of the groups may mean something, and so may that of a pattern's points.
        return groups, homes if isinstance(self.placement, Uniform) else rng.permutation(homes)

    def lives(self, sessions: SessionSettings | None, rng: np.random.Generator) -> Lives:
        if sessions is not None:
            return _Turnover(self, sessions, rng).lives()
        groups, homes = self.draw(rng)
        traits = self.aggregation.traits(groups)
        return Lives(groups, homes[groups.index], traits, [np.arange(len(groups.index))])


class _Turnover:
    """Groups and animals are numbered as they arrive."""

    def __init__(
        self, settlement: Settlement, sessions: SessionSettings, rng: np.random.Generator
    ) -> None:
        self.settlement, self.sessions, self.rng = settlement, sessions, rng
        self.aggregation = settlement.aggregation
        self.homes, self.group_of = np.empty((0, 2)), np.arange(0)
        self.traits = self.aggregation.traits(Groups(np.arange(0)))

    def lives(self) -> Lives:
        present = list(self._sessions())
        ever = np.unique(np.concatenate(present))
        ever = ever[np.argsort(self.group_of[ever], kind="stable")]
        groups = Groups(np.unique(self.group_of[ever], return_counts=True)[1])
        traits = {name: values[ever] for name, values in self.traits.items()}
        present = [np.flatnonzero(np.isin(ever, members)) for members in present]
        return Lives(groups, self.homes[self.group_of[ever]], traits, present)

    def _sessions(self) -> Iterator[Ints]:
        """The animals of each."""
        settings, rng = self.sessions, self.rng
        levels, steady = [*settings.levels.values()], [1.0] * settings.count
        numbers, sizes = (steady, levels) if settings.by_members else (levels, steady)
        lasting = self.settlement.placement.lasting
        sites = self.settlement.draw(rng, max(numbers))[1] if lasting else np.empty((0, 2))
        groups = members = site_of = np.arange(0)
        for session, (number, size) in enumerate(zip(numbers, sizes, strict=True)):
            stayed = 0.0
            if session:
                stayed = settings.staying * numbers[session - 1]
                groups = groups[rng.random(len(groups)) < settings.staying]
                members = members[np.isin(self.group_of[members], groups)]
                members = self._renewed(groups, members, sizes[session - 1], size)
            wanted = max(number - stayed, 0.0)
            if lasting:
                free = np.setdiff1d(np.arange(len(sites)), site_of[groups])
                taken = free[rng.random(len(free)) * (max(numbers) - stayed) < wanted]
                site_of = np.append(site_of, taken)
                settlers, homes = Groups(self.aggregation.draw_sizes(len(taken), rng)), sites[taken]
            else:
                settlers, homes = self.settlement.draw(rng, wanted)
            groups = np.append(groups, len(self.homes) + np.arange(len(homes)))
            members = np.append(members, self._settle(settlers, homes, size))
            yield members

    def _renewed(self, groups: Ints, members: Ints, before: float, after: float) -> Ints:
        """Survivors and recruits, by which the mean size goes from one level to another."""
        survival, factor = self.sessions.survival, after / before
        kept = (
            max(min(factor, 1.0), survival) if self.sessions.recruits == "vacancies" else survival
        )
        fates = self.rng.random(len(members))
        replaced = members[(fates >= survival) & (fates < kept)]
        traits = {name: values[replaced] for name, values in self.traits.items()}
        heirs = self._enrol(self.group_of[replaced], traits)
        others = self._recruit(groups, before * (factor - kept))
        return np.concatenate([members[fates < survival], heirs, others])

    def _settle(self, settlers: Groups, homes: Floats, size: float) -> Ints:
        """New groups have the mean size of their session."""
        groups = len(self.homes) + np.arange(len(homes))
        self.homes = np.concatenate([self.homes, homes])
        members = self._enrol(groups[settlers.index], self.aggregation.traits(settlers))
        members = members[self.rng.random(len(members)) < size]
        return np.append(members, self._recruit(groups, size - 1))

    def _recruit(self, groups: Ints, level: float) -> Ints:
        if level <= 0:
            return np.arange(0)
        recruits = self.rng.poisson(level * self.aggregation.mean_size, len(groups))
        return self._enrol(groups.repeat(recruits), {})

    def _enrol(self, groups: Ints, traits: Mapping[str, Column]) -> Ints:
        first = len(self.group_of)
        self.group_of = np.append(self.group_of, groups)
        self.traits = {name: np.append(old, traits[name]) for name, old in self.traits.items()}
        return np.arange(first, len(self.group_of))
