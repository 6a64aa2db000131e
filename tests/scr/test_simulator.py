"""The simulator against theory, and against secrdesign's expected counts."""

import json

import numpy as np
import pytest
import shapely
from scipy import stats
from shared_files import SHARED, needs_shared
from surveys import scenario

COHESIONS = [
    "independent",
    {"kind": "shared", "strength": 0.7},
    {"kind": "copula", "correlation": 0.6},
    {"kind": "pair", "correlation": 0.6, "together": 0.8},
]
# Everyone lives at one point, 50 m from one detector and 100 m from the other.
ONE_PLACE = {
    "habitat": {"width": 1e-3, "height": 1e-3},
    "detectors": {"layout": "given", "points": [[50, 0], [0, 100]], "effort": [[1, 2], [0.5, 0]]},
    "detection.g0": 0.6,
    "population.size": 40_000,
    "aggregation": "pairs",
    "analysis": {},
}


def counts_at_one_place(changes):
    simulation = scenario({**ONE_PLACE, **changes}).simulation()
    rows = simulation.data.sessions[0].detections
    seen = np.flatnonzero([name is not None for name in simulation.population["animal"]])
    counts = np.zeros((40_000, 2, 2))
    np.add.at(counts, (seen[rows[:, 0]], rows[:, 1], rows[:, 2]), 1)
    return counts


def assert_mean(values, expected):
    error = np.std(values, axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(np.mean(values, axis=0) - expected), 4 * error + 1e-12)


@pytest.mark.parametrize("cohesion", COHESIONS, ids=str)
@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
def test_each_animal_keeps_its_distribution(detector, cohesion):
    counts = counts_at_one_place({"detectors.type": detector, "cohesion": cohesion})
    g = 0.6 * np.exp(-(np.array([50, 100]) ** 2) / (2 * 80**2))
    hazard = -np.log(1 - g) * np.array([[1, 0.5], [2, 0]])
    total = hazard.sum(axis=1, keepdims=True)
    expected = {
        "proximity": 1 - np.exp(-hazard),
        "count": hazard,
        "multi": hazard / total * (1 - np.exp(-total)),
    }
    for mates in (counts[::2], counts[1::2]):
        assert_mean(mates, expected[detector])
        if detector == "count":
            assert_mean(mates == 2, stats.poisson.pmf(2, hazard))


@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
def test_a_shared_draw_gives_the_square_of_its_strength(detector):
    counts = counts_at_one_place({"detectors.type": detector, "cohesion": COHESIONS[1]})[:, 0, 0]
    centred = (counts - counts.mean()) / counts.std()
    assert_mean(centred[::2] * centred[1::2], 0.49)


@needs_shared
@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
def test_counts_match_secrdesign(detector):
    expected = json.loads((SHARED / "reference" / "design.json").read_text())[detector]
    setting = scenario(
        {
            "population": {"density": 2, "per": "ha", "distribution": "poisson"},
            "habitat": {"buffer": 200},
            "detectors": {
                "layout": "grid",
                "rows": 8,
                "columns": 8,
                "spacing": 50,
                "occasions": 5,
                "type": detector,
            },
            "detection": {"function": "hazard-halfnormal", "lambda0": 0.2, "sigma": 30},
        }
    )
    rng = np.random.default_rng(1)
    described = [setting.draw(rng).data.describe() for _ in range(1000)]
    for key in ("animals", "recaptures"):
        assert_mean([counts[key] for counts in described], expected[key])


def test_scattered_members_stay_uniform_in_the_habitat():
    triangle = [[0, 0], [1200, 0], [0, 1200]]
    changes = {"habitat": {"polygon": triangle}, "population.size": 40_000}
    animals = (
        scenario({**changes, "aggregation": {"kind": "pairs", "spread": 150}})
        .simulation()
        .population
    )
    x, y = animals["x"], animals["y"]
    assert shapely.intersects_xy(shapely.Polygon(triangle), x, y).all()
    assert stats.kstest(x[::2] / 1200, stats.beta(1, 2).cdf).pvalue > 1e-3
    assert 100 < np.std(x[::2] - x[1::2]) < 150 * np.sqrt(2)


def test_a_poisson_population_has_a_poisson_number_of_groups():
    setting = scenario(
        {"population.distribution": "poisson", "aggregation": {"kind": "fixed", "size": 8}}
    )
    rng = np.random.default_rng(1)
    groups = np.array([len(setting.draw(rng).population["x"]) / 8 for _ in range(800)])
    assert_mean(groups, 10)
    assert_mean((groups - 10) ** 2, 10)
    assert setting.truth["D"] == pytest.approx(80 / 144)


def test_layouts():
    grid = scenario().layout.xy
    np.testing.assert_allclose([grid.min(axis=0), grid.max(axis=0)], [[350, 350], [850, 850]])
    scattered = {
        "habitat": {"polygon": "POLYGON ((0 0, 900 0, 0 900, 0 0))"},
        "detectors": {"layout": "random", "count": 50},
    }
    xy = scenario(scattered).layout.xy
    assert (xy.sum(axis=1) <= 900).all()
    np.testing.assert_array_equal(xy, scenario({**scattered, "seed": 9}).layout.xy)
    assert not np.array_equal(xy, scenario({**scattered, "detectors.seed": 9}).layout.xy)


def test_a_population_can_come_out_empty():
    setting = scenario({"population": {"size": 1, "distribution": "poisson"}})
    sizes = [len(setting.simulation(replicate=r).population["x"]) for r in range(12)]
    assert min(sizes) == 0


def test_labels_go_missing_or_to_the_nearest_other_group():
    changes = {"aggregation": {"kind": "fixed", "size": 4}, "population.size": 4000}
    true = np.array(scenario(changes).simulate().sessions[0].groups)
    recorded = np.array(
        scenario({**changes, "labels": {"missing": 0.3, "wrong": 0.2}})
        .simulate()
        .sessions[0]
        .groups
    )
    kept = np.array([label is not None for label in recorded])
    assert_mean(~kept, 0.3)
    assert_mean(recorded[kept] != true[kept], 0.2)


def test_patchy_density_has_the_stated_spread():
    changes = {"habitat": {"width": 12_000, "height": 12_000}, "population.size": 3000}
    setting = scenario({**changes, "population.patchiness": 0.5, "population.patch_size": 1000})
    crowding = []
    for replicate in range(12):
        animals = setting.simulation(replicate=replicate).population
        counts = np.histogram2d(animals["x"], animals["y"], bins=40, range=[[0, 12_000]] * 2)[0]
        crowding.append((counts * (counts - 1)).mean() / counts.mean() ** 2)
    assert_mean(crowding, np.exp(0.5**2))
