"""The result of a search for a layout, beside the best grid and the scenario's own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from scrgroup.core._text import number, paragraphs
from scrgroup.core._types import Floats
from scrgroup.design._forecast import Forecast
from scrgroup.design._problem import Problem
from scrgroup.design._result import Design, design
from scrgroup.design._search import gaps
from scrgroup.design._survey import Survey
from scrgroup.design._words import forecast_tables, length, percent, setting, table
from scrgroup.scr._patterns import Pattern

_WELL_SPREAD = 0.6
_SIDE_BY_SIDE = 0.25  # of sigma


def search_result(
    problem: Problem,
    best: Survey,
    grid: tuple[Pattern, Floats] | None,
    criterion: str,
    notes: Sequence[str],
) -> Design:
    from scrgroup.design._plots import comparison_figure, maps_figure

    surveys = {"optimised": best, **({"best grid": problem.running(grid[1])} if grid else {})}
    surveys["scenario's own"] = problem.survey
    forecasts = [Forecast(survey, problem.seed, name) for name, survey in surveys.items()]
    rows = [{"layout": forecast.name, **forecast.facts()} for forecast in forecasts]
    ranged = _over_range(problem, surveys)
    layout, fixed = best.layout, len(problem.fixed.xy)
    facts: dict[str, Any] = {
        "criterion": criterion,
        "seed": problem.seed,
        "candidates": len(problem.sites.xy),
        "crs": best.scenario.crs,
        "sites": [
            {"detector": name, "x": x, "y": y, "fixed": index < fixed}
            for index, (name, (x, y)) in enumerate(
                zip(layout.names, layout.xy.tolist(), strict=True)
            )
        ],
        "layouts": rows,
        "best_grid": grid and {k: v for k, v in asdict(grid[0]).items() if v is not None},
        **({"range": ranged} if ranged else {}),
    }
    blocks = [setting(best), *forecast_tables(rows)]
    if ranged:
        columns: dict[str, Any] = {"sigma": ("sigma", number)}
        columns["group size"] = ("group_size", "{:g}".format)
        columns |= {name: (name, percent) for name in surveys}
        blocks.append(table("RSE of D over the range, allowing for groups", ranged, columns))
    return design(
        forecasts[:1],
        facts,
        notes=[*notes, *_notes(problem, best)],
        warnings=list(_warnings(problem, best)),
        _verdict=(verdict := list(_verdict(problem, grid, ranged, rows))),
        _blocks=[*blocks, paragraphs(verdict)],
        _tables={"layouts": rows},
        _figures={
            "map": partial(maps_figure, forecasts[:1], problem.fixed.xy),
            "maps": partial(maps_figure, forecasts),
            "comparison": partial(comparison_figure, rows),
        },
    )


def _over_range(problem: Problem, surveys: dict[str, Survey]) -> list[dict[str, Any]]:
    own = problem.survey
    if problem.sigmas == [own.sigma] and problem.aggregations == [own.aggregation]:
        return []
    rows: dict[tuple[float, float], dict[str, Any]] = {}
    for name, survey in surveys.items():
        for sigma, aggregation, score in problem.scores(survey):
            values = {"sigma": sigma, "group_size": aggregation.mean_size}
            rows.setdefault((sigma, aggregation.mean_size), values)[name] = score.rse
    return list(rows.values())


def _verdict(
    problem: Problem,
    grid: tuple[Pattern, Floats] | None,
    ranged: Sequence[dict[str, Any]],
    rows: Sequence[dict[str, Any]],
) -> Iterator[str]:
    beside = f", beside {len(problem.fixed.xy):,} fixed" if len(problem.fixed.xy) else ""
    sites = len(problem.sites.xy)
    yield f"Chose {problem.free:,} of {sites:,} sites{beside}, with seed {problem.seed}."
    if grid is None:
        yield "No regular grid of that size could be laid on these sites, to compare with."
        return
    ours, theirs = (
        np.mean([row[r["layout"]] for row in ranged]) if ranged else r["rse_D_pairwise"]
        for r in rows[:2]
    )
    kind = "square" if grid[0].layout == "grid" else "hexagonal"
    yield (
        f"The RSE of D{', averaged over the range,' if ranged else ''} is {percent(ours)}, against "
        f"{percent(theirs)} for the best regular grid ({kind}, "
        f"{length(grid[0].spacing or math.nan, problem.survey)} apart)."
    )


def _notes(problem: Problem, best: Survey) -> Iterator[str]:
    if np.ptp(problem.survey.layout.effort, axis=0).any():
        yield "The scenario's effort differs by detector, so the new layouts take its mean."
    if outside := int((~best.scenario._ground.allows(problem.fixed.xy)).sum()):
        yield f"{outside} of the fixed sites lie where no detector may go, and were kept."


def _warnings(problem: Problem, best: Survey) -> Iterator[str]:
    nearest = gaps(best.layout.xy)[len(problem.fixed.xy) :]
    close = min(
        min(problem.sigmas) * _SIDE_BY_SIDE, replace(problem, site_spacing=None).safe_gap / 2
    )
    if (bunched := int((nearest < close).sum())) > problem.free / 10:
        yield (
            f"{bunched} detectors are within {length(close, best)} of another. If a survey's few "
            "movements are all so short, its estimate of D will be wild; and neighbours on one "
            "trail are not independent, as the model takes them to be. See --site-spacing."
        )
    if best.scenario.habitat.buffer:
        return
    arena = best.arena
    reached = arena.weights[arena.seen > arena.seen.max() / 20].sum() / best.animals
    if reached < _WELL_SPREAD:
        yield (
            f"This layout samples about {reached:.0%} of the habitat. It is best only if density "
            "is the same throughout; if that may vary, spread clusters over the whole area."
        )
