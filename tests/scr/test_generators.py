"""Placements, visits, paths, animals' own effects and sessions, each against its theory."""

import math

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist
from scipy.special import ndtr

import scrgroup

BOX = shapely.box(0, 0, 12, 12)
BASE = {
    "engine": "scr",
    "population": {"size": 72, "distribution": "poisson"},
    "habitat": {"width": 12, "height": 12},
    "detectors": {"layout": "grid", "rows": 2, "columns": 2, "spacing": 2, "occasions": 1},
    "detection": {"function": "hazard-halfnormal", "lambda0": 0.5, "sigma": 1},
    "aggregation": {"kind": "poisson", "size": 4},
}
THOMAS = {"kind": "thomas", "size": 4, "scatter": 2}
COX = {"kind": "cox", "variance": 0.5, "range": 6}


def scenario(changes):
    return scrgroup.load_scenario(BASE).replace(changes)


def draws(setting, count):
    rng = np.random.default_rng(1)
    return [setting.draw(rng) for _ in range(count)]


def assert_mean(values, expected):
    error = np.std(values) / math.sqrt(len(values))
    assert abs(np.mean(values) - expected) <= 4 * error + 1e-9


def thomas_excess(count):
    """A sibling lies in the box with a chance that is a product over the two coordinates."""
    side = 12 / (2 * math.sqrt(2))
    inside = 2 * ndtr(side) - 1 - math.sqrt(2 / math.pi) * -math.expm1(-(side**2) / 2) / side
    return count * 4 * inside**2


def cox_excess(count):
    dx, dy = np.meshgrid(*[(np.arange(200) + 0.5) / 200] * 2)
    weights = 4 * (1 - dx) * (1 - dy)
    return count**2 * np.mean(weights * np.expm1(0.5 * np.exp(-12 * np.hypot(dx, dy) / 6)))


@pytest.mark.parametrize(("table", "excess"), [(THOMAS, thomas_excess), (COX, cox_excess)])
def test_counts_vary_as_the_pair_correlation_says(table, excess):
    placement, rng = scrgroup.Placement.resolve(table), np.random.default_rng(1)
    counts = np.array([len(placement.draw(BOX, 50, rng)) for _ in range(800)])
    assert_mean((counts - 50) ** 2, 50 + excess(50))


def test_a_fixed_cox_number_is_the_process_given_that_number():
    placement = scrgroup.Placement.resolve({"kind": "cox", "variance": 4, "range": 6})
    rng = np.random.default_rng(1)
    given = [p for _ in range(600) if len(p := placement.draw(BOX, 3, rng)) == 3]
    exact = [placement.draw_exactly(BOX, 3, rng) for _ in given]
    assert_mean([pdist(a).mean() - pdist(b).mean() for a, b in zip(given, exact, strict=True)], 0)


def test_territories_keep_apart():
    even = scenario({"placement": {"kind": "territories", "jitter": 0}})
    for simulation in draws(even, 3):
        centres = np.unique(np.column_stack([simulation.population[c] for c in "xy"]), axis=0)
        assert pdist(centres).min() == pytest.approx(math.sqrt(144 / 18 * 2 / math.sqrt(3)))


@pytest.mark.parametrize("table", ["territories", THOMAS, COX])
def test_the_number_present_follows_the_distribution(table):
    numbers = [s.truth["N_realised"] for s in draws(scenario({"placement": table}), 100)]
    assert_mean(numbers, 72)
    assert np.std(numbers) > 0
    for fixed in draws(scenario({"placement": table, "population.distribution": "fixed"}), 3):
        assert fixed.truth["N_realised"] == len(fixed.population["x"]) == 72


def test_a_visit_shows_a_binomial_share_of_the_group():
    visits = scrgroup.Cohesion.resolve({"kind": "visits", "detection": 0.4})
    groups, rng = scrgroup.Groups(np.full(20_000, 3)), np.random.default_rng(1)
    seen = visits.draw(np.full((60_000, 1), 0.1), groups, rng).reshape(-1, 3).sum(axis=1)
    for count in (1, 2, 3):
        assert_mean(seen == count, 0.25 * math.comb(3, count) * 0.4**count * 0.6 ** (3 - count))


def test_a_walk_forgets_and_members_part_as_stated():
    groups, rng = scrgroup.Groups(np.full(4000, 2)), np.random.default_rng(1)
    table = {"kind": "walking", "steps": 5, "persistence": 2, "apart": 0.3, "spell": 1.5}
    first, second = scrgroup.Movement.resolve(table).paths(groups, 2, rng)
    met = [(path[-1, ::2] == path[-1, 1::2]).all(axis=1) for path in (first, second)]
    assert_mean(met[1], 0.7**2)
    # Each member is a two-state chain that rejoins at the rate 1 / spell.
    assert_mean(met[1][met[0]], (0.7 + 0.3 * math.exp(-1 / (1.5 * 0.7))) ** 2)
    first, second = scrgroup.Movement.resolve({**table, "apart": 0}).paths(groups, 2, rng)
    assert_mean(first[-1, ::2, 0] * second[-1, ::2, 0], math.exp(-1 / 2))


def test_counts_along_paths_follow_the_curve():
    walk = {"kind": "walking", "steps": 3, "radius": 0.5, "apart": 0.3}
    counted = scenario(
        {
            "movement": walk,
            "detectors": {
                "layout": "given",
                "points": [[6, 6], [6, 6.001]],
                "type": "count",
                "occasions": 2,
            },
            "detection.sigma": 1.2,
            "population.size": 2000,
        }
    )
    moments = []
    for simulation in draws(counted, 40):
        table, (session,) = simulation.population, simulation.data.sessions
        squares = (table["x"] - 6) ** 2 + (table["y"] - 6) ** 2
        seen = squares[np.not_equal(table["animal"], None)][session.detections[:, 0]]
        expected = 2 * 2 * 0.5 * np.exp(-squares / (2 * 1.2**2))
        moments.append([len(seen) - expected.sum(), seen.sum() - expected @ squares])
    for excess in np.transpose(moments):
        assert_mean(excess, 0)
    assert (counted.truth["lambda0"], counted.truth["sigma"]) == (0.5, 1.2)
    binary = counted.replace({"detectors.type": "proximity"})
    assert not binary.truth.keys() & {"lambda0", "sigma", "cohesion"}


@pytest.mark.parametrize("by", ["animal", "group"])
def test_own_effects_raise_encounters_by_their_lognormal_means(by):
    effects = {"sd": 0.6, "sigma_sd": 0.25, "by": by}
    changes = {"detectors.type": "count", "population.size": 1500, "detection.sigma": 0.7}
    setting = scenario({"animal_effects": effects, **changes})
    simulations = draws(setting, 80)
    plain = 4 * 0.5 * 2 * math.pi * 0.7**2 * 1500 / 144
    counts = [len(s.data.sessions[0].detections) for s in simulations]
    assert_mean(counts, plain * math.exp(0.6**2 / 2 + 2 * 0.25**2))
    table = simulations[0].population
    assert (len({*table["sigma_effect"]}) == len({*table["group"]})) == (by == "group")
    assert not setting.truth.keys() & {"lambda0", "sigma"}
    assert setting.replace({"animal_effects.sd": 0}).truth["lambda0"] == 0.5


def by_session(simulation, column):
    table = simulation.population
    return [table[column][table["session"] == s.name] for s in simulation.data.sessions]


@pytest.mark.parametrize("placement", ["uniform", "territories"])
@pytest.mark.parametrize(
    "sessions",
    [
        {"ratios": [1, 1], "recruits": "poisson"},
        {"ratios": [0.6, 1.5]},
        {"ratios": [1.5, 1.2], "change_in": "groups"},
    ],
)
def test_turnover_gives_each_session_its_density(sessions, placement):
    table = {"count": 3, "staying": 0.7, "survival": 0.5, **sessions}
    setting = scenario({"sessions": table, "placement": placement, "population.size": 400})
    simulations = draws(setting, 40)
    for name, level in zip("123", (1, *sessions["ratios"]), strict=True):
        assert setting.true_value("D", {"session": name}) == pytest.approx(level * 400 / 144)
        assert_mean([s.truth[f"N_realised [session={name}]"] for s in simulations], level * 400)
    animals = (by_session(simulation, "individual") for simulation in simulations)
    assert_mean([np.isin(second, third).mean() for _, second, third in animals], 0.7 * 0.5)
    assert setting.without_dependence().truth["D [session=3]"] == setting.truth["D [session=3]"]


def test_an_animal_keeps_its_name_group_sex_and_centre():
    table = {"count": 3, "staying": 0.7, "survival": 0.7}
    changes = {"aggregation": {"kind": "pairs", "spread": 0.3}, "population.size": 400}
    (simulation,) = draws(scenario({"sessions": table, **changes}), 1)
    rows, records, labels = simulation.population, [], set()
    for session in simulation.data.sessions:
        for name, label, sex in zip(
            session.animals, session.groups, session.covariates["sex"], strict=True
        ):
            (row,) = np.flatnonzero((rows["session"] == session.name) & (rows["animal"] == name))
            records.append((name, rows["individual"][row], label, sex, rows["x"][row]))
            labels.add((label, rows["group"][row]))
    names, individuals, *_ = map(set, zip(*records, strict=True))
    assert len(records) > len({*records}) == len(names) == len(individuals)
    assert len(labels) == len(dict(labels)) == len({group for _, group in labels})
    for sexes in by_session(simulation, "sex"):
        assert 2 * sum(sexes == "male") == len(sexes)


def test_the_truth_of_change():
    falling = scenario({"sessions": {"count": 3, "trend": 0.8, "survival": 0.7}})
    assert falling.true_value("D_ratio", {"session": "1", "against": "3"}) == pytest.approx(
        1 / 0.64
    )
    assert falling.truth["D_trend"] == 0.8
    assert not falling.truth.keys() & {"D", "group_size", "groupmates"}
    assert falling.true_value("D", {"session": "4"}) is None
    assert "D_trend" not in scenario({"sessions": {"count": 3, "ratios": [1, 2]}}).truth
    steady = scenario({"sessions": {"count": 2, "survival": 0.7}}).truth
    assert (steady["D"], steady["D_trend"], steady["group_size"]) == (0.5, 1, 4)


WALK, TWO = {"movement": "walking"}, {"sessions": {"count": 2}}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({**TWO, "sessions.trend": 0.6}, "sessions.survival: members cannot fall"),
        ({**TWO, "sessions.ratios": [1, 1]}, "one for each session after"),
        ({**TWO, "population.distribution": "fixed"}, "numbers change by chance"),
        ({**TWO, "sessions.trend": 2, "aggregation": "pairs"}, "cannot grow"),
        ({**WALK, "cohesion": {"kind": "shared", "strength": 1}}, "by their paths"),
        ({**WALK, "animal_effects.sigma_sd": 0.2}, "one sigma"),
        ({**WALK, "aggregation.spread": 1}, "one centre"),
        ({**WALK, "detection.function": "hazard-exponential"}, "and no other"),
        ({"placement": COX, "population.patchiness": 1, "population.patch_size": 1}, "either"),
        ({"placement": {**COX, "range": 0.001}}, "range must be at least"),
        ({"placement": {**THOMAS, "scatter": 9000}}, "same unit"),
    ],
)
def test_what_cannot_be_drawn_is_refused(changes, fault):
    with pytest.raises(scrgroup.InputError, match=fault):
        scenario(changes)


@pytest.mark.parametrize(
    "changes", [WALK, TWO, {"placement": COX}, {"animal_effects": {"sd": 0.3}}]
)
def test_they_are_stored_and_removed_and_no_design_ignores_them(changes):
    setting, (name,) = scenario(changes), changes
    assert scrgroup.load_scenario(setting.to_dict()) == setting
    assert setting.replace({"cases": {"plain": {name: {}}}}).cells()[0].scenario == scenario({})
    with pytest.raises(scrgroup.InputError, match=f"cannot allow for this scenario's {name}"):
        scrgroup.evaluate_design(setting)
