"""What every registered aggregation and cohesion must do, with each of its ``examples``."""

import numpy as np
import pytest
from scipy import stats

import scrgroup
from scrgroup import Groups, InputError

PAIRS = Groups(np.full(20_000, 2))


def every(family):
    examples = [
        plugin(**settings)
        for plugin in scrgroup.plugins(family).values()
        for settings in plugin.examples
    ]
    return pytest.mark.parametrize("plugin", examples, ids=repr)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def assert_mean(values, expected):
    assert np.mean(values) == pytest.approx(
        expected, abs=4 * np.std(values) / len(values) ** 0.5 + 1e-9
    )


def standardised(outcomes, p):
    return (outcomes - p) / np.sqrt(p * (1 - p))


@every("aggregation")
def test_sizes_add_up(plugin, rng):
    for animals in [0, 1, 2, 7, 128, *rng.integers(1, 500, 30)]:
        groups = plugin.divide(animals, rng)
        assert groups.sizes.sum() == len(groups.index) == animals
        assert ((groups.sizes >= 1) & (groups.sizes <= plugin.largest_size)).all()
        assert all(len(values) == animals for values in plugin.traits(groups).values())


@every("aggregation")
def test_sizes_have_the_stated_moments(plugin, rng):
    sizes = plugin.draw_sizes(50_000, rng)
    assert_mean(sizes, plugin.mean_size)
    assert_mean(sizes * (sizes - 1) / plugin.mean_size, plugin.groupmates)
    assert_mean([plugin.populate(60, rng).sizes.sum() for _ in range(2000)], 60)


@every("cohesion")
@pytest.mark.parametrize(("p1", "p2"), [(0.5, 0.5), (0.3, 0.45), (0.8, 0.7)])
def test_marginals_are_kept_and_the_correlation_is_the_stated_one(plugin, p1, p2, rng):
    p = np.tile([[p1, p1], [p2, p2]], (20_000, 1))
    numbers = plugin.uniforms(p, PAIRS, rng)
    for member in (numbers[::2, 0], numbers[1::2, 0]):
        assert stats.kstest(member, "uniform").pvalue > 1e-4
    z = standardised(numbers < p, p)
    assert_mean(z[::2, 0] * z[1::2, 0], plugin.correlation_between(p1, p2))
    assert_mean(z[1:-1:2, 0] * z[2::2, 0], 0)  # neighbours in different groups
    assert_mean(z[::2, 0] * z[1::2, 1], 0)  # mates in different trials


@every("cohesion")
def test_groups_that_are_apart_are_independent(plugin, rng):
    p, together = np.full((40_000, 1), 0.4), np.arange(20_000) % 2 == 0
    z = standardised(plugin.draw(p, PAIRS, rng, together), p)[:, 0]
    products = z[::2] * z[1::2]
    assert_mean(products[together], plugin.correlation_together(0.4, 0.4))
    assert_mean(products[~together], 0)


@every("cohesion")
def test_certain_outcomes_lone_animals_and_no_animals(plugin, rng):
    p = np.array([[0.0, 1], [1, 0], [0, 1], [1, 1], [0, 1]])
    np.testing.assert_array_equal(plugin.draw(p, Groups(np.array([2, 1, 2])), rng), p == 1)
    assert plugin.draw(np.empty((0, 3)), Groups(np.arange(0)), rng).shape == (0, 3)


@every("cohesion")
def test_larger_groups_are_served_or_refused(plugin, rng):
    groups, p = Groups(np.full(20_000, 4)), np.full((80_000, 1), 0.3)
    if list(plugin.problems(4, [(0.3, 0.3)])):
        with pytest.raises(InputError):
            plugin.draw(p, groups, rng)
    else:
        z = standardised(plugin.draw(p, groups, rng), p)[:, 0]
        assert_mean(z[1::4] * z[3::4], plugin.correlation_between(0.3, 0.3))


@pytest.mark.parametrize("family", ["aggregation", "cohesion"])
def test_plugins_are_documented_and_named_as_registered(family):
    for name, plugin in scrgroup.plugins(family).items():
        assert (plugin.kind, plugin.family) == (name, family)
        assert plugin.__doc__


def test_a_pair_correlation_outside_its_bounds_is_refused_with_them(rng):
    # For 0.2 and 0.8, both succeed with a probability from 0 to 0.2: (0 - 0.16) / 0.16 to 0.25.
    with pytest.raises(InputError, match=r"between -1 and 0\.25"):
        scrgroup.plugins("cohesion")["pair"](correlation=0.3).draw(
            np.array([[0.2], [0.8]]), Groups(np.array([2])), rng
        )


def test_pairs_are_a_female_and_a_male(rng):
    pairs = scrgroup.plugins("aggregation")["pairs"]()
    assert list(pairs.traits(pairs.divide(5, rng))["sex"]) == [
        "female",
        "male",
        "female",
        "male",
        "female",
    ]
