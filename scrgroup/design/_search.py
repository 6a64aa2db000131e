"""The search for a good subset of sites, by simulated annealing."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.design._planned_survey import Survey
from scrgroup.design._search_kernels import SUMS, TOTALS, Goal, Links, Moves, State, anneal, occupy
from scrgroup.scr.observation._curves import kernel_power
from scrgroup.scr.observation._detector_types import chance_seen

STAGES = 25
_JUMPS, _NUDGES, _NEIGHBOURS = 3, 5, 20
_MOST_LINKS = 20_000_000
# In distances at which a curve has fallen to a fifth. They give a site about 300 links.
_TAIL, _FINEST = 4.0, 0.4


def gaps(xy: Floats) -> Floats:
    """From each point to the nearest other."""
    return KDTree(xy).query(xy, k=2)[0][:, 1]


def goal_for(survey: Survey, aggregations: Sequence[Aggregation]) -> Goal:
    mates = np.array([aggregation.groupmates for aggregation in aggregations], np.float64)
    return Goal(mates, survey.cohesion**2, survey.fixed / survey.animals)


class Search:
    """Each view is one survey with a detector on every site, under its own sigma."""

    def __init__(self, views: Sequence[Survey]) -> None:
        self.xy, self._links = views[0].layout.xy, _joined([_links(view) for view in views])

    def value(self, sites: Ints, goal: Goal) -> float:
        return occupy(self._links, self._empty(), goal, sites)

    def improved(
        self,
        start: Ints,
        fixed: int,
        goal: Goal,
        *,
        steps: int,
        rng: np.random.Generator,
        advance: Callable[[int], None] = lambda stages: None,
    ) -> Ints:
        """The best layout that is found in so many steps. The first ``fixed`` sites stay."""
        sites, (total, count) = start.copy(), (len(self.xy), len(start))
        nearest = min(_NEIGHBOURS, total - 1)
        neighbours = np.ascontiguousarray(KDTree(self.xy).query(self.xy, nearest + 1)[1][:, 1:])
        best, least, size = start, np.inf, max(steps // STAGES, 1)
        # One detector is worth about 1 / count of the variance, so heat is on that scale.
        for heat in [*np.geomspace(0.02, 0.0002, STAGES - 2) / count, 0.0, 0.0]:
            moves = Moves(
                rng.integers(fixed, count, size),
                rng.integers(total, size=(size, _JUMPS)),
                rng.integers(nearest, size=(size, _NUDGES)),
                -heat * rng.gumbel(size=(size, 1 + _JUMPS + _NUDGES)),
            )
            state = self._empty()  # afresh, so that rounding errors cannot pile up
            occupy(self._links, state, goal, sites)
            anneal(self._links, state, goal, self.xy, sites, neighbours, moves)
            crowded = (gaps(self.xy[sites]) < goal.gap).sum()
            if (value := np.log(self.value(sites, goal)) + crowded) < least:
                best, least = sites.copy(), value
            advance(1)
        return best

    def _empty(self) -> State:
        cells, views = len(self._links.animals), len(self._links.starts)
        shapes = (cells, SUMS), (cells, TOTALS), (views, TOTALS)
        sums, parts, totals = map(np.zeros, shapes)
        taken = np.zeros(len(self.xy), np.bool_)
        return State(sums, parts, totals, taken, np.zeros(SUMS), np.zeros(TOTALS))


def _links(view: Survey) -> Links:
    sites, pointed = view.layout.xy, view.detection.is_pointed
    reach = view.reach(5e-3 if pointed else 1e-3)
    spacing = view.detection.finest_scale * (1.0 if pointed else 0.7)
    if not kernel_power(view.detection.curve):
        # A heavy tail would link every site to every cell, yet adds much the same to any layout.
        body = view.detection.reach(0.2)
        reach, spacing = min(reach, _TAIL * body), max(spacing, _FINEST * body)
    mask = view.mask(sites, reach, spacing)
    tree = KDTree(mask.xy)
    if tree.query_ball_point(sites, reach, return_length=True).sum() > _MOST_LINKS:
        raise InputError(f"{len(sites):,} sites are too many to choose from; thin them out")
    near = tree.query_ball_point(sites, reach, return_sorted=True)
    cells = np.concatenate(near).astype(np.int64)
    counts = np.array([len(row) for row in near])
    steps = sites.repeat(counts, axis=0) - mask.xy[cells]
    # Rounding off the exponential's peak stops a site from gaining by lying on a cell's centre.
    squares = (steps**2).sum(axis=1) + (mask.spacing**2 / 6 if pointed else 0)
    values = np.column_stack([steps / view.sigma, *_link_values(view, squares)])
    starts = np.append(0, counts.cumsum())[None]
    return Links(starts, cells, values, view.density * mask.cell_areas)


def _link_values(view: Survey, squares: Floats) -> list[Floats]:
    """Traps are taken for proximity detectors, and effort for its mean on the occasions used.

    The shape of the curve, such as z, is taken as known.
    """
    effort, hazard = view.layout.effort, view.detection.hazard(squares)
    total, each = effort.sum(axis=1).mean(), effort[effort > 0].mean()
    by_height, by_sigma, *_ = view.detection.hazard_slopes(squares, hazard)
    exposures = [total * hazard, total * by_height, total * by_sigma]
    trials, chance = total / each, chance_seen(each * hazard)
    mate = -trials * np.log1p(-(1 - view.cohesion**2) * np.minimum(chance, 1 - 1e-12))
    if not view.detector.binary:
        return [*exposures, total * hazard, 0 * hazard, mate, trials * (each * hazard) ** 2 / 2]
    return [*exposures, trials * chance, chance, mate, 0 * hazard]


def _joined(parts: Sequence[Links]) -> Links:
    links = np.cumsum([0, *(len(part.cells) for part in parts)])
    cells = np.cumsum([0, *(len(part.animals) for part in parts)])
    return Links(
        np.concatenate([part.starts + links[i] for i, part in enumerate(parts)]),
        np.concatenate([part.cells + cells[i] for i, part in enumerate(parts)]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.animals for part in parts]),
    )
