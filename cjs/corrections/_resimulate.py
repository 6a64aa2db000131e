"""New data from a fitted model, for the animals that were actually released."""

from dataclasses import replace

import numpy as np

from cjs._basics import Floats, Ints
from cjs._data import Histories
from cjs.corrections._multinomial import classes_of, cohorts_of, collapsed, loss_rates
from cjs.engine._simulate import bonds, captures, lives
from cjs.models._solve import Solution
from scrgroup import Cohesion, Groups


class Resimulator:
    def __init__(self, solution: Solution) -> None:
        source, classes = solution.likelihood.data, classes_of(solution)
        rows = np.flatnonzero(~(source.lost & (source.last == source.first)))
        cohorts = cohorts_of(source, classes)
        rows = rows[np.argsort(cohorts[rows], kind="stable")]
        rows = rows.repeat(source.counts[rows])
        blank = dict.fromkeys(("counts", "partners"))
        self._data = data = replace(source.subset(rows), animals=(), groups=(), **blank)  # type: ignore[arg-type]
        self._cohorts = cohorts[rows]
        self._cohort_starts = np.flatnonzero(np.diff(cohorts[rows], prepend=-1))
        self._losses = loss_rates(source, classes)[rows]
        self._solution, steps = solution, len(data.intervals)
        occasion = np.arange(data.seen.shape[1])
        self._marked = data.first[:, None] == occasion
        self._at_risk = data.first[:, None] <= np.arange(steps)
        if data.kind == "known-fate":
            # An animal that died would have been watched from then on.
            self._at_risk = data.seen | (np.cumsum(data.dead, axis=1) > 0)
        survival, *others = solution.likelihood.parameters
        self._survival = self._rates(survival, data, self._at_risk)
        if others:
            used = self._at_risk & data.surveyed[:, -steps:]
            self._detection = self._aware = self._rates(others[0], data, used)
        if data.kind == "live" and "trap" in solution.likelihood.model.variables:
            always = data.surveyed & (data.first[:, None] <= occasion)
            self._detection = self._rates("p", replace(data, seen=self._marked), used)
            self._aware = self._rates("p", replace(data, seen=always), used)
        self._first_class = (
            self._rates("pi", data, self._at_risk[:, :1] | True) if "pi" in others else None
        )

    def _rates(self, name: str, data: Histories, used: np.ndarray) -> Floats:
        likelihood = self._solution.likelihood
        cells = np.broadcast_to(used, (likelihood.model.classes, *used.shape))
        theta = self._solution.maximum.point[likelihood.slices[name]]
        return likelihood.parameters[name].probabilities(data, cells, theta)

    def draw(self, rng: np.random.Generator, c: float = 1.0) -> tuple[Histories, float]:
        """Data with about this overdispersion, made by copying histories, and its exact value."""
        data, exact = self._draw(rng, c)
        return collapsed(data, self._cohorts), exact

    def _draw(self, rng: np.random.Generator, c: float) -> tuple[Histories, float]:
        data, count = self._data, len(self._data.seen)
        animal, hidden = np.arange(count), np.zeros(count, dtype=np.int64)
        if self._first_class is not None:
            hidden += rng.random(count) >= self._first_class[0, :, 0]
        alone = Groups(np.ones(count, dtype=np.int64))
        independent = Cohesion.resolve("independent")
        living, meeting = bonds(independent, independent, alone, len(data.intervals) + 1, rng)
        alive = lives(
            data.first, np.where(self._at_risk, self._survival[hidden, animal], 1), living, rng
        )
        died, clones = alive[:, :-1] & ~alive[:, 1:], self._clones(c, rng)
        original = (np.cumsum(clones.sizes) - clones.sizes)[clones.index]
        exact = float(clones.sizes @ clones.sizes) / count
        if data.kind == "known-fate":
            watched = alive[original, :-1] & self._at_risk
            return replace(data, seen=watched, dead=died[original] & watched), exact
        if data.kind == "recovery":
            reported = died & (rng.random(died.shape) < self._detection[0])
            return replace(data, dead=reported[original]), exact
        usual, aware = (
            np.pad(p[hidden, animal], ((0, 0), (1, 0))) for p in (self._detection, self._aware)
        )
        seen = captures(
            alive,
            self._marked,
            usual,
            meeting,
            rng,
            None if self._aware is self._detection else aware,
        )
        removed = seen & ~self._marked & (rng.random(seen.shape) < self._losses)
        seen &= np.cumsum(removed, axis=1) - removed == 0
        return replace(data, seen=seen[original], lost=removed.any(axis=1)[original]), exact

    def _clones(self, c: float, rng: np.random.Generator) -> Groups:
        """Sets of one size or the next within cohorts, so that a typical animal's has c."""
        count, size, larger = len(self._data.seen), int(c), c % 1
        odds = larger * size / ((1 - larger) * (size + 1))
        ends: Ints = np.cumsum(size + (rng.random(count) < odds / (1 + odds)))
        return Groups(np.diff(np.union1d(self._cohort_starts, [*ends[ends < count], count])))
