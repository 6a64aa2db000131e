"""The contracts of plugins, as checks that their authors can run under any test framework."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy import stats

from scrgroup.core._analysis import Correction, Estimator
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._registry import Plugin
from scrgroup.core._scenario import Scenario, build_scenario
from scrgroup.core._types import Bools, Floats
from scrgroup.dependence._aggregation import Aggregation, Groups
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.scr.habitat._mask import within
from scrgroup.scr.observation._curves import Curve
from scrgroup.scr.simulation._movement import Movement
from scrgroup.scr.simulation._placement import Placement

__all__ = ["check_plugin"]

_GROUPS = 20_000
_STANDARD_ERRORS = 4


def check_plugin(plugin: Any, scenario: Scenario | None = None, *, seed: int = 1) -> None:
    """Raise AssertionError, naming every broken promise, unless a plugin keeps its contract.

    ``plugin`` is an object, or a class, which is tried with each of its ``examples``. An engine is
    given as one of its scenarios. An estimator or a correction needs a ``scenario`` whose data suit
    it; a correction is applied to the fit of that scenario's first estimator.
    """
    if isinstance(plugin, type) and issubclass(plugin, Plugin):
        for settings in plugin.examples:
            check_plugin(plugin(**settings), scenario, seed=seed)
        return
    if not isinstance(plugin, Plugin | Scenario):
        raise InputError(
            f"check_plugin takes a plugin, or a scenario for an engine, not {plugin!r}"
        )
    if not isinstance(getattr(plugin, "kind", None), str):
        raise AssertionError(f"{type(plugin).__name__} has no kind")
    if faults := list(dict.fromkeys(_faults(plugin, scenario, seed))):
        raise AssertionError(f"{plugin!r} breaks its contract: {'; '.join(faults)}")


def _faults(plugin: Plugin | Scenario, scenario: Scenario | None, seed: int) -> Iterator[str]:
    if not type(plugin).__doc__:
        yield "it has no docstring for `scrgroup list`"
    if isinstance(plugin, Scenario):
        yield from _engine_faults(plugin, seed)
        return
    stored = plugin.model_dump(mode="json", exclude_none=True)
    read_back = plugin.resolve({**stored, "kind": type(plugin)})
    if read_back.model_dump() != plugin.model_dump():
        yield "its settings change when they are stored and read back"
    if isinstance(plugin, Aggregation):
        yield from _aggregation_faults(plugin, seed)
    elif isinstance(plugin, Cohesion):
        yield from _cohesion_faults(plugin, seed)
    elif isinstance(plugin, Placement):
        yield from _placement_faults(plugin, seed)
    elif isinstance(plugin, Movement):
        yield from _movement_faults(plugin, seed)
    elif isinstance(plugin, Curve):
        yield from _curve_faults(plugin)
    elif isinstance(plugin, Estimator | Correction):
        if scenario is None:
            raise InputError(f"to check the {plugin.family} {plugin.kind!r}, give a scenario")
        if isinstance(plugin, Estimator):
            yield from _estimator_faults(plugin, scenario, seed)
        else:
            yield from _correction_faults(plugin, scenario, seed)


def _has_mean(values: Any, expected: float) -> bool:
    error = np.std(values) / math.sqrt(len(values))
    return bool(abs(np.mean(values) - expected) <= _STANDARD_ERRORS * error + 1e-9)


def _aggregation_faults(plugin: Aggregation, seed: int) -> Iterator[str]:
    rng = np.random.default_rng(seed)
    sizes = plugin.draw_sizes(50_000, rng)
    if not np.array_equal(sizes, plugin.draw_sizes(50_000, np.random.default_rng(seed))):
        yield "one seed gives different sizes"
    if sizes.min() < 1 or sizes.max() > plugin.largest_size:
        yield "a size is not from 1 to largest_size"
        return
    if not _has_mean(sizes, plugin.mean_size):
        yield "the mean size is not mean_size"
    if not _has_mean(sizes * (sizes - 1) / plugin.mean_size, plugin.groupmates):
        yield "the variance of sizes is not size_variance"
    if not _has_mean([plugin.populate(60, rng).sizes.sum() for _ in range(2000)], 60):
        yield "populate does not give the expected number of animals"
    for animals in [0, 1, 2, 7, 128, *rng.integers(1, 500, 30).tolist()]:
        groups = plugin.divide(animals, rng)
        possible = (groups.sizes >= 1) & (groups.sizes <= plugin.largest_size)
        if groups.sizes.sum() != animals or not possible.all():
            yield "divide does not put each animal in one group of a possible size"
        if any(len(values) != animals for values in plugin.traits(groups).values()):
            yield "a trait has not one value for each animal"


def _standardised(outcomes: Bools, p: Floats) -> Floats:
    return (outcomes - p) / np.sqrt(p * (1 - p))


def _cohesion_faults(plugin: Cohesion, seed: int) -> Iterator[str]:
    rng, pairs = np.random.default_rng(seed), Groups(np.full(_GROUPS, 2))
    for p1, p2 in ((0.5, 0.5), (0.3, 0.45), (0.8, 0.7)):
        if not list(plugin.problems(2, [(p1, p2)])):
            yield from _pair_faults(plugin, p1, p2, rng)

    p, together = np.full((2 * _GROUPS, 1), 0.4), rng.random(_GROUPS) < 0.5
    first, second = _standardised(plugin.draw(p, pairs, rng, together), p).reshape(-1, 2).T
    if not _has_mean((first * second)[together], plugin.correlation_together(0.4, 0.4)):
        yield "groups that are together have not correlation_together"
    if not _has_mean((first * second)[~together], 0):
        yield "groups that are apart are not independent"
    once, again = (plugin.draw(p, pairs, np.random.default_rng(seed)) for _ in range(2))
    if not np.array_equal(once, again):
        yield "one seed gives different outcomes"

    certain = np.array([[0.0, 1], [1, 0], [0, 1], [1, 1], [0, 1]])
    if not np.array_equal(plugin.draw(certain, Groups(np.array([2, 1, 2])), rng), certain == 1):
        yield "a probability of 0 or 1 is not certain"
    if plugin.draw(np.empty((0, 3)), Groups(np.arange(0)), rng).shape != (0, 3):
        yield "no animals do not give an empty array"

    p, refusal = np.full((4 * _GROUPS, 1), 0.3), list(plugin.problems(4, [(0.3, 0.3)]))
    try:
        z = _standardised(plugin.draw(p, Groups(np.full(_GROUPS, 4)), rng), p).reshape(-1, 4)
    except InputError:
        if not refusal:
            yield "groups of four are refused, though problems allows them"
    else:
        if refusal:
            yield "groups of four are drawn, though problems refuses them"
        elif not _has_mean(z[:, 1] * z[:, 3], plugin.correlation_between(0.3, 0.3)):
            yield "the correlation in groups of four is not the stated one"


def _pair_faults(plugin: Cohesion, p1: float, p2: float, rng: np.random.Generator) -> Iterator[str]:
    p = np.tile([[p1, p1], [p2, p2]], (_GROUPS, 1))
    numbers = plugin.uniforms(p, Groups(np.full(_GROUPS, 2)), rng)
    by_member = (_GROUPS, 2, 2)  # pair, member, trial
    for member in numbers.reshape(by_member)[:, :, 0].T:
        if stats.kstest(member, "uniform").pvalue <= 1e-4:
            yield "its numbers are not uniform, so an animal's own probability changes"
    first, second = _standardised(numbers < p, p).reshape(by_member).swapaxes(0, 1)
    if not _has_mean(first[:, 0] * second[:, 0], plugin.correlation_between(p1, p2)):
        yield "the correlation in pairs is not the stated one"
    if not _has_mean(second[:-1, 0] * first[1:, 0], 0):
        yield "groups are not independent of each other"
    if not _has_mean(first[:, 0] * second[:, 1], 0):
        yield "trials are not independent of each other"


def _placement_faults(plugin: Placement, seed: int) -> Iterator[str]:
    rng, expected = np.random.default_rng(seed), 60
    habitat = shapely.box(100, 200, 120, 216) - shapely.box(110, 210, 120, 216)
    if refusal := list(plugin.problems(habitat, expected, fixed=True)):
        raise InputError(f"check it with settings for a habitat 20 across: {refusal[0]}")
    draws = [plugin.draw(habitat, expected, rng) for _ in range(200)]
    if not np.array_equal(draws[0], plugin.draw(habitat, expected, np.random.default_rng(seed))):
        yield "one seed gives different points"
    exact = {count: plugin.draw_exactly(habitat, count, rng) for count in (0, 1, expected)}
    if any(points.shape != (count, 2) for count, points in exact.items()):
        yield "draw_exactly does not give so many points"
    elif not within(habitat, np.concatenate([*draws, *exact.values()])).all():
        yield "a point is outside the habitat"
    if not _has_mean([len(points) for points in draws], expected):
        yield "the mean number of points is not the expected one"
    for part in (habitat - habitat.buffer(-1), habitat & shapely.box(100, 200, 106, 216)):
        counts = [within(part, points).sum() for points in draws]
        if not _has_mean(counts, expected * part.area / habitat.area):
            yield "the expected density is not uniform up to the edge"


def _movement_faults(plugin: Movement, seed: int) -> Iterator[str]:
    groups = Groups(np.full(2000, 2))
    paths, again = (list(plugin.paths(groups, 3, np.random.default_rng(seed))) for _ in range(2))
    if len(paths) != 3 or any(path.shape[1:] != (len(groups.index), 2) for path in paths):
        yield "paths does not give, for each occasion, positions by step, animal and coordinate"
        return
    if not all(map(np.array_equal, paths, again)):
        yield "one seed gives different paths"
    for x, y in (paths[0][0, ::2].T, paths[-1][-1, 1::2].T):
        if min(stats.kstest(z, "norm").pvalue for z in (x, y, (x + y) / math.sqrt(2))) <= 1e-4:
            yield "its positions are not standard normal, so the curve changes"
        if not _has_mean(x[1:] * x[:-1], 0):
            yield "groups are not independent of each other"


def _curve_faults(plugin: Curve) -> Iterator[str]:
    shape, distances = tuple(plugin.shape_parameters.values()), np.geomspace(1e-3, 1e4, 300)
    if any(start <= 0 for start in shape):
        yield "a shape parameter does not start above 0"
        return
    logs = plugin.log_shape(distances, *shape)
    if not (plugin.log_shape(np.append(0, distances), *shape) <= 0).all():
        yield "log_shape is not a number of at most 0 at every distance"
        return
    if logs[-1] + 2 * math.log(distances[-1]) > 0:
        yield "it falls so slowly that an animal's chance of being seen has no finite integral"
    for share in (0.1, 1e-6):
        if (logs[distances > plugin.reach(share, *shape)] > math.log(share)).any():
            yield "it is above the share beyond its reach"
    near = distances[logs > math.log(1e-6)]
    stated, differences = plugin.derivatives(near, *shape), Curve.derivatives(plugin, near, *shape)
    if not all(np.allclose(a, b, 1e-3, 1e-4) for a, b in zip(stated, differences, strict=True)):
        yield "its derivatives are not those of log_shape"


def _fit_faults(fit: Fit) -> Iterator[str]:
    try:
        json.dumps(fit.to_dict(), allow_nan=False)
    except (TypeError, ValueError):
        yield "to_dict is not JSON"
    if not (fit.summary() and fit.narrative().title):
        yield "the fit has no summary, or its narrative no title"
    if any(row.lower > row.upper or row.se < 0 for row in fit.estimates):
        yield "an interval is upside down, or a standard error negative"
    if any(test.p_value < 0 or test.p_value > 1 for test in fit.tests):
        yield "a p-value is not a probability"
    if len({(row.label, row.correction) for row in fit.estimates}) < len(fit.estimates):
        yield "two estimates have the same label and correction"


def _estimator_faults(plugin: Estimator, scenario: Scenario, seed: int) -> Iterator[str]:
    data = scenario.simulate(seed=seed)
    fit, again = (plugin.fit(data, np.random.default_rng(seed)) for _ in range(2))
    yield from _fit_faults(fit)
    if not (fit.estimates or fit.tests or fit.statistics):
        yield "the fit has no estimate, test or statistic"
    if repr(fit.to_dict()) != repr(again.to_dict()):
        yield "the same data and seed give different fits"


def _correction_faults(plugin: Correction, scenario: Scenario, seed: int) -> Iterator[str]:
    fit = scenario.estimators[0].fit(scenario.simulate(seed=seed), np.random.default_rng(seed))
    before = repr(fit.to_dict())
    result = plugin.apply(fit, np.random.default_rng(seed))
    yield from _fit_faults(result)
    if repr(fit.to_dict()) != before:
        yield "it changes the fit that it is given"
    if type(result) is not type(fit) or repr(result.uncorrected) != repr(fit.uncorrected):
        yield "it does not keep the fit's type and its uncorrected estimates"
    if repr(plugin.apply(result, np.random.default_rng(seed)).to_dict()) != repr(result.to_dict()):
        yield "applying it again with the same seed changes the result"


def _engine_faults(scenario: Scenario, seed: int) -> Iterator[str]:
    if build_scenario(scenario.to_dict()) != scenario:
        yield "its settings change when they are stored and read back"
    one_cell = scenario.replace({"sweep": {}, "cases": {}})
    if one_cell.without_dependence().dependence[0] != 0:
        yield "without_dependence leaves a dependence"
    if not all(map(math.isfinite, scenario.truth.values())):
        yield "a true value is not finite"
    first, again = (scenario.simulation(seed=seed) for _ in range(2))
    if first.data.engine != scenario.kind:
        yield "its data name another engine"
    if len({len(column) for column in first.population.values()}) > 1:
        yield "the columns of its population differ in length"
    same = (np.array_equal(column, again.population[n]) for n, column in first.population.items())
    if not all(same) or first.data.describe() != again.data.describe():
        yield "one seed gives different data"
    for estimator in scenario.estimators:
        yield from _estimator_faults(estimator, scenario, seed)
    for correction in scenario.corrections_for(scenario.estimators[0]):
        yield from _correction_faults(correction, scenario, seed)
