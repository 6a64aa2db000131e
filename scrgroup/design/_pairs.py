"""Histories of two groupmates whose centres differ, or for whom traps compete."""

import numpy as np
from scipy.spatial import KDTree

from scrgroup.core._types import Floats, Ints
from scrgroup.design._survey import Survey
from scrgroup.design._traps import TrapArena
from scrgroup.scr._grouped._sampling import Families, Sampler
from scrgroup.scr._grouped._trials import Records
from scrgroup.scr._simulate import scatter_members


class PairSampler(Sampler):
    """Where two share a trial's draw, they share as many events as their hazards allow."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey.arena)
        self._survey, tiles = survey, survey.arena.trials.tiles
        self._xy = np.column_stack([tiles.x.ravel(), tiles.y.ravel()])
        self._competing = isinstance(survey.arena, TrapArena)

    def families(self, seen: int, cohesion: float, rng: np.random.Generator) -> Families:
        arena = self._arena
        first, weights = self._centres(seen / 2, rng)
        cells = np.column_stack([first, self._mates(first, rng)]).ravel()
        # Either member could have been the one that was drawn, which bounds the weights.
        favour = np.sqrt(arena.seen.ravel()[cells]).reshape(-1, 2)
        weights = weights * favour[:, 0] / favour.mean(axis=1)

        events = rng.poisson(arena.tables.exposure.ravel()[cells])
        owner, trial = self._scatter(cells, events, rng)
        draw = np.unique(self._unit(owner // 2, trial), return_inverse=True)[1]
        shared = (rng.random(len(draw)) < cohesion**2)[draw]
        ratio = self._hazard(cells[owner ^ 1], trial) / self._hazard(cells[owner], trial)
        common = shared & (rng.random(len(trial)) < ratio)
        # The second member's common events give way to copies of the first's.
        kept, copied = np.flatnonzero(~common | (owner % 2 == 0)), common & (owner % 2 == 0)
        source = np.concatenate([kept, np.flatnonzero(copied)])
        owner = np.concatenate([owner[kept], owner[copied] + 1])
        members, records = self._records(owner, trial[source], rng.random(len(trial))[source])
        return Families(records, members // 2, weights, 2)

    def _mates(self, cells: Ints, rng: np.random.Generator) -> Ints:
        """The step from a member to its group's centre is that from the centre to a member."""
        if not (spread := self._survey.aggregation.spread):
            return cells
        xy = self._xy[cells]
        for _ in range(2):
            xy = scatter_members(xy, self._survey.shape, spread, rng)
        return KDTree(self._xy).query(xy)[1]

    def _unit(self, owner: Ints, trial: Ints) -> Ints:
        """A key for each draw: a trial, or a whole occasion where traps compete."""
        trials = self._arena.trials
        width = max(trials.count, self._survey.layout.occasions)
        return owner * width + (trials.occasions[trial] if self._competing else trial)

    def _hazard(self, cells: Ints, trial: Ints) -> Floats:
        steps = self._xy[cells] - self._survey.layout.xy[self._arena.trials.places[trial]]
        return self._survey.hazard((steps**2).sum(axis=1)) + 1e-300

    def _records(self, owner: Ints, trial: Ints, times: Floats) -> tuple[Ints, Records]:
        trials = self._arena.trials
        if self._arena.binary:  # only the earliest event of each draw is recorded
            order = times.argsort()
            earliest = order[np.unique(self._unit(owner, trial)[order], return_index=True)[1]]
            owner, trial = owner[earliest], trial[earliest]
        keys, counts = np.unique(owner * trials.count + trial, return_counts=True)
        members, owners = np.unique(keys // trials.count, return_inverse=True)
        return members, trials.records(owners, keys % trials.count, counts, len(members))
