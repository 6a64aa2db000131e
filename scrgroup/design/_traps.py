"""Multi-catch traps, which compete for an animal on each occasion.

With total hazard H, it is caught in trap k with probability (1 - exp(-H)) h_k / H. That is still
the chance of never being caught times a factor for each capture, so only the marks differ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Detectors
from scrgroup.scr.trials._tables import Slopes, Tables, TabulatedSurvey


def occasion_kinds(layout: Detectors) -> Ints:
    """The same number for occasions on which every trap has the same effort."""
    return np.unique(layout.effort, axis=1, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class TabulatedTraps(TabulatedSurvey):
    """Its trials must be divided by ``occasion_kinds``."""

    layout: Detectors

    @cached_property
    def _rivals(self) -> Ints:
        """A number for each slot, which those of one tile and kind of occasion share."""
        trials = self.trials
        kinds = occasion_kinds(self.layout)[trials.occasions[trials.firsts]][trials.slot_types]
        return np.unique(kinds * len(trials.tiles.x) + trials.slots.tiles, return_inverse=True)[1]

    def on_occasion(self, table: Floats) -> Floats:
        """For each slot, the table summed over all the traps that are open with it."""
        from scipy.sparse import csc_array

        slots = len(self._rivals)
        summing = csc_array((np.ones(slots), self._rivals, np.arange(slots + 1)))
        return (summing @ table)[self._rivals]

    @cached_property
    def tables(self) -> Tables:
        plain = super().tables
        total = self.on_occasion(plain.hazards)
        marks = np.log(plain.hazards) + total + np.log(-np.expm1(-total) / total)
        return plain._replace(marks=marks)

    @cached_property
    def slopes(self) -> Slopes:
        hazards, slopes = self.tables.hazards, self.hazard_slopes()
        total = self.on_occasion(hazards)
        competition = -1 / np.expm1(-total) - 1 / total
        marks = [slope / hazards + self.on_occasion(slope) * competition for slope in slopes]
        base = [-self.trials.total(slope) for slope in slopes]
        return Slopes(np.stack(base, axis=1), np.stack(marks, axis=1))
