"""Our own plugins keep the public contracts, and the checks catch those that do not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import scrgroup
from scrgroup.testing import check_plugin

EXAMPLES = Path(__file__).resolve().parents[1] / "scenarios" / "examples"
# Settings that must be given, or that keep a check quick.
SETTINGS = {
    "c-hat": {"value": 2},
    "assumed": {"group_size": 4, "cohesion": 0.5},
    "pairwise": {"simulations": 19, "draws": 1000},
    "overdispersion-test": {"simulations": 19},
    "bootstrap": {"simulations": 50},
    "median": {"simulations": 50},
    "nested": {"model": "phi ~ sex; p ~ 1"},
    "pairs": {"bootstrap": 100},
    "group-fates": {"method": "likelihood", "time_effects": "none"},
}
CLUSTERS = {
    "layout": "clusters",
    "rows": 3,
    "columns": 3,
    "spacing": 3000,
    "separation": 25000,
    "count": 36,
    "occasions": 5,
}


def example(name):
    return scrgroup.load_scenario(EXAMPLES / f"{name}.toml")


def every(*families):
    found = {
        f"{family} {name}": plugin
        for family in families
        for name, plugin in scrgroup.plugins(family).items()
    }
    return pytest.mark.parametrize("plugin", found.values(), ids=list(found))


def scenario_for(plugin):
    if plugin.kind == "group-fates":
        return example("flocks")
    if plugin.scope == "cjs":
        return example("birds").replace({"analysis.estimators": ["phi ~ 1; p ~ 1"]})
    if plugin.kind == "arrays":
        return example("packs").replace({"detectors": CLUSTERS, "detection.g0": 0.15})
    short = example("packs").replace({"detectors.occasions": 5, "detection.g0": 0.15})
    if plugin.kind == "sessions":
        return short.replace({"sessions": {"count": 2, "staying": 0}})
    return short


@every("aggregation", "cohesion", "placement", "movement", "curve")
def test_dependence_and_curves(plugin):
    check_plugin(plugin)


@every("estimator", "correction")
def test_analyses(plugin):
    check_plugin(plugin(**SETTINGS.get(plugin.kind, {})), scenario_for(plugin))


@pytest.mark.parametrize("name", ["packs", "birds"])
def test_engines(name):
    check_plugin(example(name))


@pytest.mark.parametrize("family", ["aggregation", "cohesion", "placement", "movement", "curve"])
def test_plugins_are_named_as_registered(family):
    for name, plugin in scrgroup.plugins(family).items():
        assert (plugin.kind, plugin.family) == (name, family)


class Understated(scrgroup.Aggregation):
    """Its sizes vary, though it says that they do not."""

    kind = "understated"
    mean_size = property(lambda self: 3.0)
    size_variance = property(lambda self: 0.0)

    def draw_sizes(self, groups, rng):
        return 1 + rng.poisson(2, groups)


class Averaged(scrgroup.Cohesion):
    """The mean of two uniform numbers is not uniform."""

    kind = "averaged"

    def couple(self, p, groups, rng):
        return (rng.random(p.shape) + rng.random(p.shape)) / 2

    def correlation_together(self, p1, p2):
        return 0.0


class ThinEdged(scrgroup.Placement):
    """It keeps its points back from the edge."""

    kind = "thin-edged"

    def draw(self, habitat, expected, rng):
        return scrgroup.plugins("placement")["uniform"]().draw(habitat.buffer(-0.3), expected, rng)


class Wandering(scrgroup.Movement):
    """Nothing draws it back to its centre."""

    kind = "wandering"

    def paths(self, groups, occasions, rng):
        return iter(rng.standard_normal((occasions, 1, len(groups.index), 2)).cumsum(axis=0))


class Unlogged(scrgroup.Curve):
    """It gives the shape, not its log."""

    kind = "unlogged"

    def log_shape(self, distance):
        return np.exp(-distance)


class Endless(scrgroup.Curve):
    """It falls as one over the distance."""

    kind = "endless"

    def log_shape(self, distance):
        return -np.log1p(distance)


class Widened(scrgroup.plugins("curve")["hazard-rate"]):
    """It inherits the derivatives of another shape."""

    kind = "widened"

    def log_shape(self, distance, z):
        return super().log_shape(distance / 2, z)


class Stretched(scrgroup.plugins("curve")["exponential"]):
    """It inherits the reach of another shape."""

    kind = "stretched"

    def log_shape(self, distance):
        return -distance / 2


class Unseeded(scrgroup.Estimator):
    """It ignores its generator."""

    kind = "unseeded"

    def fit(self, data, rng):
        row = scrgroup.Estimate(parameter="phi", estimate=np.random.default_rng().random())
        return scrgroup.Fit(estimator=self.kind, estimates=(row,))


class Overwriting(scrgroup.Correction):
    """It forgets to name its rows."""

    kind = "overwriting"

    def apply(self, fit, rng):
        return fit.extended(estimates=[replace(row, se=2 * row.se) for row in fit.estimates])


@pytest.mark.parametrize(
    ("plugin", "fault"),
    [
        (Understated, "not size_variance"),
        (Averaged, "not uniform"),
        (ThinEdged, "up to the edge"),
        (Wandering, "not standard normal"),
        (Unlogged, "at most 0"),
        (Endless, "no finite integral"),
        (Widened, "not those of log_shape"),
        (Stretched, "beyond its reach"),
        (Unseeded, "different fits"),
        (Overwriting, "uncorrected estimates"),
    ],
)
def test_a_broken_plugin_is_caught(plugin, fault):
    with pytest.raises(AssertionError, match=fault):
        check_plugin(plugin, example("birds"))


def test_a_broken_engine_is_caught(monkeypatch):
    scenario = example("birds")
    draw = type(scenario).draw
    monkeypatch.setattr(type(scenario), "draw", lambda self, _: draw(self, np.random.default_rng()))
    with pytest.raises(AssertionError, match="different data"):
        check_plugin(scenario)


def test_an_estimator_needs_a_scenario():
    with pytest.raises(scrgroup.InputError, match="give a scenario"):
        check_plugin(Unseeded)
