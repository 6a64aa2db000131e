"""All the tests for a set of strata, each worked out when it is first asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from cjs._data import Histories
from cjs.gof._components import component_tables, component_tests
from cjs.gof._heterogeneity import (
    CAROTHERS,
    LESLIE,
    Association,
    Block,
    Covariance,
    Permuting,
    Ranks,
    Windows,
    association,
    beyond_trap_test,
    blocks,
    cochran_test,
    covariance_beyond_trap,
)
from cjs.gof._schedules import schedules
from cjs.gof._tables import Table
from scrgroup import HypothesisTest


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one stratum brings to each test."""

    data: Histories
    closed: bool

    @cached_property
    def tables(self) -> list[Table]:
        return component_tables(self.data)

    @cached_property
    def windows(self) -> list[Windows]:
        """An m-array has none, as it does not follow an animal beyond one recapture."""
        parts = [] if self.data.from_m_array else schedules(self.data, closed=self.closed)
        return [Windows(part.data, self.closed) for part in parts]

    @cached_property
    def ranks(self) -> list[Ranks]:
        return [Ranks.of(windows) for windows in self.windows]

    @cached_property
    def ranks_by_occasion(self) -> dict[str, list[Ranks]]:
        found: dict[str, list[Ranks]] = {}
        margin = 1 if self.closed else 2
        for windows in self.windows:
            names = windows.data.occasions
            for index in range(margin, len(names) - margin - 1):
                found.setdefault(names[index], []).append(Ranks.of(windows, index))
        return found

    @cached_property
    def blocks(self) -> list[Block]:
        return [block for windows in self.windows for block in blocks(windows)]

    @cached_property
    def covariances(self) -> list[Covariance]:
        return [covariance_beyond_trap(windows) for windows in self.windows]


@dataclass(frozen=True, eq=False)
class Battery:
    """Animals are compared within their strata, and the strata's evidence is added up."""

    strata: Sequence[Evidence]
    permuting: Permuting

    @cached_property
    def components(self) -> list[HypothesisTest]:
        return component_tests([stratum.tables for stratum in self.strata])

    @cached_property
    def global_association(self) -> Association:
        ranks = [table for stratum in self.strata for table in stratum.ranks]
        return association(ranks, self.permuting)

    @cached_property
    def association_by_occasion(self) -> list[Association]:
        found = []
        for name in self.strata[0].data.occasions:
            if ranks := [t for s in self.strata for t in s.ranks_by_occasion.get(name, ())]:
                found.append(association(ranks, self.permuting, name))
        return found

    @property
    def leslie(self) -> HypothesisTest:
        return cochran_test(LESLIE, [block for block in self._blocks if block.suits_leslie])

    @property
    def leslie_by_occasion(self) -> Iterator[HypothesisTest]:
        large = [block for block in self._blocks if block.suits_leslie]
        for name in self.strata[0].data.occasions:
            if cohort := [block for block in large if block.first == name]:
                yield cochran_test(f"{LESLIE} from {name}", cohort)

    @property
    def carothers(self) -> HypothesisTest:
        return cochran_test(CAROTHERS, self._blocks)

    @property
    def beyond_trap(self) -> HypothesisTest:
        return beyond_trap_test([part for stratum in self.strata for part in stratum.covariances])

    @property
    def overall(self) -> list[HypothesisTest]:
        """The tests that take in every occasion."""
        heterogeneity = (
            self.global_association.test,
            self.beyond_trap,
            self.leslie,
            self.carothers,
        )
        return [*self.components, *heterogeneity]

    @property
    def by_occasion(self) -> list[HypothesisTest]:
        associations = (found.test for found in self.association_by_occasion)
        return [*associations, *self.leslie_by_occasion]

    @property
    def _blocks(self) -> list[Block]:
        return [block for stratum in self.strata for block in stratum.blocks]
