"""The best regular grid with so many detectors, against which a search is measured."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.design._problem import Problem
from scrgroup.design._search import gaps
from scrgroup.scr._patterns import Pattern

_PLACEMENTS = 16
_SPACINGS = 10
_FINALISTS = 3
_MOST_NODES = 12_000


def best_grid(problem: Problem, rng: np.random.Generator) -> tuple[Pattern, Floats] | None:
    """Square or hexagonal, at any spacing, angle and offset. Its places follow the fixed sites.

    The quick criterion picks a few by their RSE, and the full prediction one of those.
    """
    grids = list(_grids(problem, rng))
    if not grids:
        return None
    fixed, free = len(problem.fixed.xy), problem.free
    places, index = np.unique(np.concatenate([xy for _, xy in grids]), axis=0, return_inverse=True)
    search, goal = problem.search_over(places), problem.goal
    values = [
        search.value(np.append(np.arange(fixed), fixed + sites), goal)
        for sites in index.reshape(-1, free)
    ]
    finalists = [
        (grids[at][0], np.concatenate([problem.fixed.xy, grids[at][1]]))
        for at in np.argsort(values)[:_FINALISTS].tolist()
    ]
    return min(finalists, key=lambda grid: problem.score(problem.running(grid[1])).rse)


def _grids(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Pattern, Floats]]:
    ground, sigma = problem.survey.scenario._ground, float(np.mean(problem.sigmas))
    placements = int(np.clip(_MOST_NODES // (_SPACINGS * problem.free), 2, _PLACEMENTS))
    for turn in range(placements):
        pattern = Pattern(layout=("grid", "hexagonal")[turn % 2], count=problem.free)
        if turn > 1:
            x, y = (round(v, 6) for v in rng.uniform(-2 * sigma, 2 * sigma, 2).tolist())
            pattern = replace(pattern, angle=float(rng.integers(90)), offset=(x, y))
        try:
            widest = min(pattern.settled(ground).spacing or math.inf, 4 * sigma)
        except InputError:  # the candidates are too few to stand in for a grid
            continue
        for spacing in (widest * (1 - np.linspace(0, 0.9, _SPACINGS) ** 1.5)).tolist():
            with suppress(InputError):
                spaced = replace(pattern, spacing=spacing)
                xy = spaced.place(ground).xy
                if (
                    gaps(np.concatenate([xy, problem.fixed.xy]))[: len(xy)].min()
                    >= problem.least_gap
                ):
                    yield spaced, xy
