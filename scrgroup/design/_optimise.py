"""Place detectors to estimate density well, and set the result beside the best grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import count as counting
from os import PathLike
from typing import Any

import numpy as np

from scrgroup.core._analysis import seeded
from scrgroup.core._errors import InputError, choose_from, raise_problems
from scrgroup.core._fit import announce
from scrgroup.core._progress import progress_bar
from scrgroup.core._scenario import Scenario
from scrgroup.core._text import paragraphs
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import forecast_tables, length, percent, setting, subject, table
from scrgroup.design._planned_survey import MOST_DETECTORS, Survey, own_values
from scrgroup.design._precision import expected_counts
from scrgroup.design._problem import CAUTION, Problem, Sites, best_grid
from scrgroup.design._result import Design, design
from scrgroup.design._search import STAGES, gaps
from scrgroup.io._files import FilePath
from scrgroup.io.scenarios._area_settings import in_working_system
from scrgroup.io.scenarios._place_files import read_sites
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._mask import within
from scrgroup.scr.simulation._allowed_sites import numbered
from scrgroup.scr.simulation._regular_layouts import Pattern

CRITERIA = ("rse", "min-n-r")
_MOST_VALUES = 12
# The first run starts from the best grid. The last is bolder, in case caution costs too much RSE.
_CAUTIONS = (CAUTION, CAUTION, CAUTION, CAUTION / 4)
_STEPS_A_DETECTOR, _FEWEST_STEPS, _MOST_STEPS = 600, 10_000, 120_000


def optimise_design(
    scenario: Scenario,
    *,
    count: int | None = None,
    fixed: Detectors | FilePath | Sequence[Sequence[float]] | None = None,
    sigma: float | Sequence[float] | None = None,
    group_size: float | Sequence[float] | None = None,
    criterion: str = "rse",
    site_spacing: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Design:
    """Choose the sites that minimise the RSE of D, allowing for groups.

    Args:
        scenario: Its ``detectors`` table says where they may go, and for how long.
        count: How many to place, the fixed ones included. By default, as many as it has.
        fixed: Sites that must be used, as a file, Detectors or [x, y] points.
        sigma: Values over which to average the RSE, in place of the scenario's one.
        group_size: Likewise for the mean size of a group.
        criterion: "min-n-r" maximises the lesser of animals and recaptures, as secrdesign does.
        site_spacing: The least distance between detectors, to which the sites are thinned. By
            default they keep 0.75 sigma apart, or as much as there is room for.
        seed: In place of the scenario's seed.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.
    """
    survey, notes = own_values(scenario)
    problem = Problem(
        survey=survey,
        count=len(survey.layout.xy) if count is None else count,
        fixed=_fixed_sites(fixed, survey),
        sigmas=_values(sigma, "sigma") or [survey.sigma],
        aggregations=[_resized(survey, size) for size in _values(group_size, "group size")]
        or [survey.aggregation],
        site_spacing=next(iter(_values(site_spacing, "site spacing")), None),
        seed=scenario.seed if seed is None else seed,
    )
    raise_problems(_faults(problem, criterion))
    rng, sites = seeded(problem.seed), problem.sites
    with progress_bar("Searching", (len(_CAUTIONS) + 1) * STAGES, shown=progress) as advance:
        grid = best_grid(problem, rng)
        advance(STAGES)
        found = list(_runs(problem, grid[1] if grid else None, criterion, rng, advance))
    if criterion == "rse":
        chosen = _safest(problem, found, [grid[1]] if grid else [])
    else:
        chosen = min(found, key=lambda xy: expected_counts(problem.running(xy)).rule_of_thumb_rse)
    best = problem.running(chosen)
    best = best.on(replace(best.layout, names=_names(problem, sites, chosen)))
    result = search_result(problem, best, grid, criterion, notes)
    announce(result.warnings)
    return result


def _runs(
    problem: Problem,
    start: Floats | None,
    criterion: str,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Iterator[Floats]:
    """Each layout has the fixed sites first, and then the others in the order of the candidates."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    search, fixed = problem.search_over(problem.sites.xy), len(problem.fixed.xy)
    steps = int(np.clip(_STEPS_A_DETECTOR * problem.free, _FEWEST_STEPS, _MOST_STEPS))
    for run, caution in enumerate(_CAUTIONS):
        free = rng.permutation(len(problem.sites.xy))[: problem.free]
        if start is not None and run in (0, len(_CAUTIONS) - 1):
            free = linear_sum_assignment(cdist(start[fixed:], problem.sites.xy, "sqeuclidean"))[1]
        goal = problem.goal._replace(by_rule_of_thumb=True)
        if criterion == "rse":
            goal = problem.goal._replace(caution=caution, gap=problem.safe_gap)
        sites = np.append(np.arange(fixed), fixed + free)
        sites = search.improved(sites, fixed, goal, steps=steps, rng=rng, advance=advance)
        yield search.xy[np.sort(sites)]


def _safest(problem: Problem, found: list[Floats], grid: list[Floats]) -> Floats:
    """The least risk, among the layouts whose RSE is no worse than the grid's."""
    scores = [problem.score(problem.running(xy)) for xy in (*found, *grid)]
    limit = scores[-1].rse if grid else np.inf
    eligible = (at for at, score in enumerate(scores) if score.rse <= limit)
    return [*found, *grid][min(eligible, key=lambda at: scores[at].risk)]


def _names(problem: Problem, sites: Detectors, xy: Floats) -> tuple[str, ...]:
    """Sites keep the names that the user gave them, and others are numbered."""
    listed = problem.survey.scenario._allowed.sites is not None
    known = dict(zip(map(tuple, sites.xy.tolist()), sites.names, strict=True)) if listed else {}
    names = list(problem.fixed.names)
    taken = {*names, *known.values()}
    fresh = (name for number in counting(1) if (name := f"D{number}") not in taken)
    for place in map(tuple, xy[len(names) :].tolist()):
        names.append(known[place] if known.get(place) not in (None, *names) else next(fresh))
    return tuple(names)


def _fixed_sites(fixed: Any, survey: Survey) -> Sites:
    if isinstance(fixed, str | PathLike):
        fixed = read_sites(fixed, crs=survey.scenario.crs)
    if not isinstance(fixed, Detectors):
        try:
            xy = np.array([] if fixed is None else fixed, dtype=np.float64)
            xy = xy.reshape(len(xy), 2)
        except (TypeError, ValueError):
            raise InputError("fixed sites must be a file, Detectors or a list of [x, y]") from None
        if not len(xy):
            return Sites((), xy)
        fixed = numbered(in_working_system(xy, survey.scenario.crs), "F")
    return Sites(fixed.names, fixed.xy)


def _values(given: float | Sequence[float] | None, name: str) -> list[float]:
    values = [] if given is None else np.atleast_1d(np.asarray(given, np.float64)).tolist()
    if len(values) > _MOST_VALUES:
        raise InputError(f"{name} takes up to {_MOST_VALUES} values, not {len(values)}")
    raise_problems(f"{name} must be above 0, not {v:g}" for v in values if not 0 < v < np.inf)
    return values


def _resized(survey: Survey, size: float) -> Aggregation:
    """The scenario's kind of groups at another mean size, or else sizes of 1 + Poisson."""
    own = survey.aggregation
    settings = own.given() if "size" in type(own).model_fields else {"kind": "poisson"}
    try:
        return Aggregation.resolve({**settings, "size": size, "spread": own.spread})
    except InputError as error:
        raise InputError(f"group {error}") from None


def _faults(problem: Problem, criterion: str) -> Iterator[str]:
    if criterion not in CRITERIA:
        yield f"unknown criterion {criterion!r}; {choose_from(criterion, CRITERIA)}"
    if not 2 <= problem.count <= MOST_DETECTORS:
        yield f"the count must be from 2 to {MOST_DETECTORS:,}, not {problem.count:,}"
    elif problem.free < 1:
        yield (
            f"the {len(problem.fixed.xy):,} fixed sites leave none of the {problem.count:,} "
            "detectors to place; the count includes them"
        )
    survey = problem.survey
    for sigma in problem.sigmas:
        if not 1 / 20 <= sigma / survey.sigma <= 20:
            yield f"a sigma of {sigma:g} is far from the scenario's; is it in the same unit?"
    if len(problem.fixed.xy) and not survey.scenario.habitat.buffer:
        near = within(survey.shape.buffer(survey.reach(1e-4)), problem.fixed.xy)
        if not near.all():
            name = problem.fixed.names[int(near.argmin())]
            yield f"the fixed site {name!r} is far outside the habitat; check its coordinates"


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
    blocks = [setting(best), *forecast_tables(rows, subject(best))]
    if ranged:
        columns: dict[str, Any] = {"sigma": ("sigma", partial(length, survey=best))}
        columns["group size"] = ("group_size", "{:g}".format)
        columns |= {name: (name, percent) for name in surveys}
        title = f"RSE of {subject(best)} over the range, allowing for groups"
        blocks.append(table(title, ranged, columns))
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
            "comparison": partial(comparison_figure, rows, forecasts),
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
        f"The RSE of {problem.survey.aim}{', averaged over the range,' if ranged else ''} is "
        f"{percent(ours)}, against {percent(theirs)} for the best regular grid ({kind}, "
        f"{length(grid[0].spacing or math.nan, problem.survey)} apart)."
    )


def _notes(problem: Problem, best: Survey) -> Iterator[str]:
    if np.ptp(problem.survey.layout.effort, axis=0).any():
        yield "The scenario's effort differs by detector, so the new layouts take its mean."
    if outside := int((~best.scenario._allowed.allows(problem.fixed.xy)).sum()):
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
    tabulated = best.tabulated
    reached = tabulated.weights[tabulated.seen > tabulated.seen.max() / 20].sum() / best.animals
    if reached < _WELL_SPREAD:
        yield (
            f"This layout samples about {reached:.0%} of the habitat. It is best only if density "
            "is the same throughout; if that may vary, spread clusters over the whole area."
        )
