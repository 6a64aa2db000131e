"""Predicted counts and precision, against secrdesign, enumeration and simulation."""

import itertools
import json
import math

import numpy as np
import pytest
from shared_files import SHARED, needs_shared

import scrgroup
from scrgroup.design._planned_survey import Survey
from scrgroup.design._search import Search, goal_for

BASE = {
    "engine": "scr",
    "population": {"density": 2, "per": "ha", "distribution": "poisson"},
    "habitat": {"buffer": 200},
    "detectors": {"layout": "grid", "rows": 8, "columns": 8, "spacing": 50, "occasions": 5},
    "detection": {"function": "hazard-halfnormal", "lambda0": 0.2, "sigma": 30},
}
GROUPS = {
    "aggregation": {"kind": "poisson", "size": 5},
    "cohesion": {"kind": "shared", "strength": 0.7},
}


def scenario(changes=()):
    return scrgroup.load_scenario(BASE).replace(dict(changes))


def facts(changes=(), **options):
    return scrgroup.evaluate_design(scenario(changes), **options).diagnostics


def secrdesign(kind):
    return json.loads((SHARED / "reference" / "design.json").read_text())[kind]


@needs_shared
@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
def test_counts_match_secrdesign(kind):
    found = facts({"detectors.type": kind})
    for name in ("animals", "recaptures", "movements", "rule_of_thumb_rse"):
        assert found[name] == pytest.approx(secrdesign(kind)[name], rel=0.005)
    assert found["groups"] == pytest.approx(found["animals"])
    assert (found["design_effect_D"], found["coverage_D"]) == (1, pytest.approx(0.95))


@needs_shared
def test_best_spacing_matches_secrdesign(monkeypatch):
    monkeypatch.setattr("scrgroup.design._precision._DRAWS", 1200)  # the rule needs none
    found = scrgroup.design_spacing(scenario(), max_detectors=4, max_occasions=1).diagnostics
    expected = secrdesign("proximity")["best_spacing_by_rule_of_thumb"]
    assert found["best_spacing"]["rule_of_thumb"] == pytest.approx(expected, rel=0.02)


def enumerated_variances(xy, effort, multi, shared, mates):
    """V for log lambda0, sigma and D, by summing over every pair of histories and a fine mask."""
    cells = (np.indices((36, 36)).reshape(2, -1).T + 0.5) / 4
    squares = ((cells[:, None] - xy) ** 2).sum(axis=2)

    def trials(point):
        """For each trial, its outcomes' probabilities in each cell; the first is no detection."""
        for column in np.transpose(effort):
            hazard = (np.exp(point[0] - squares / 2 / np.exp(2 * point[1])) * column)[:, column > 0]
            for part in [hazard] if multi else hazard.T[:, :, None]:
                total = part.sum(axis=1, keepdims=True)
                yield np.hstack([np.exp(-total), -np.expm1(-total) * part / total])

    outcomes = np.array(list(itertools.product(*(range(t.shape[1]) for t in trials([0, 0])))))[1:]

    def intensities(point):
        chances = math.prod(t[:, o] for t, o in zip(trials(point), outcomes.T, strict=True))
        return np.exp(point[2]) * chances.sum(axis=0) / 16

    truth = np.log([0.8, 1.0, 3.0])
    steps = np.eye(3) * 1e-5
    scores = (
        np.array([np.log(intensities(truth + h) / intensities(truth - h)) for h in steps]) / 2e-5
    )
    both = math.prod(
        t[:, o, None] * (shared * (o[:, None] == o) + (1 - shared) * t[:, None, o])
        for t, o in zip(trials(truth), outcomes.T, strict=True)
    )
    inverse = np.linalg.inv((scores * intensities(truth)) @ scores.T)
    cross = scores @ (3 * both.sum(axis=0) / 16) @ scores.T
    return inverse.diagonal(), (inverse + mates * inverse @ cross @ inverse).diagonal()


@pytest.mark.parametrize(("kind", "spread"), [("proximity", 0), ("proximity", 1e-6), ("multi", 0)])
def test_variances_match_enumeration(kind, spread):
    xy = np.array([[3, 3], [5, 3.5], [4, 5.5]])
    effort = (
        [[1, 2], [1, 0.5], [1, 1]] if kind == "proximity" else [[1, 2, 1], [1, 0, 1], [1, 1, 1]]
    )
    changes = {
        **GROUPS,
        "aggregation": {"kind": "fixed", "size": 5, "spread": spread},
        "population": {"density": 3, "distribution": "poisson"},
        "habitat": {"width": 9, "height": 9},
        "detectors": {"layout": "given", "points": xy.tolist(), "effort": effort, "type": kind},
        "detection": {"function": "hazard-halfnormal", "lambda0": 0.8, "sigma": 1},
    }
    design = scrgroup.evaluate_design(scenario(changes))
    exact = enumerated_variances(xy, np.array(effort), kind == "multi", 0.7**2, 4)
    for correction, variances in zip(("none", "pairwise"), exact, strict=True):
        rows = [design.estimate(name, correction) for name in ("lambda0", "sigma", "D")]
        # The Monte Carlo error of each is about 1%.
        np.testing.assert_allclose([r.se / r.estimate for r in rows], variances**0.5, rtol=0.04)


@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
def test_counts_of_groups_match_the_simulator(kind):
    made = scenario({**GROUPS, "detectors.type": kind, "population.density": 400})
    made = made.replace({"detectors.rows": 3, "detectors.columns": 3, "habitat.buffer": 120})
    made = made.replace({"detectors.effort": [1, 3, 0.5, 1, 2]})
    predicted = scrgroup.evaluate_design(made).diagnostics
    surveys = [made.simulate(replicate=n).describe()["sessions"][0] for n in range(30)]
    for name in ("animals", "groups", "recaptures"):
        counts = np.array([survey[name] for survey in surveys])
        assert abs(counts.mean() - predicted[name]) < 4 * counts.std() / 30**0.5


def test_clones_count_as_one_animal():
    clones = {"aggregation": {"kind": "fixed", "size": 8}, "cohesion.strength": 1}
    found = facts({**GROUPS, **clones})
    assert found["groups"] == pytest.approx(found["animals"] / 8)
    assert (found["design_effect_D"], found["design_effect_sigma"]) == pytest.approx((8, 8))
    assert found["coverage_D"] == pytest.approx(math.erf(1.959964 / 4))


def test_a_fixed_population_loses_the_variance_of_its_number():
    settings = {**GROUPS, "population": {"size": 100, "per": "ha"}}
    fixed, poisson = (
        facts({**settings, "population.distribution": d}) for d in ("fixed", "poisson")
    )
    for name, mates in (("rse_D_none", 0), ("rse_D_pairwise", 4.8)):
        assert poisson[name] ** 2 - fixed[name] ** 2 == pytest.approx((1 + mates) / 100)


def test_scattered_groupmates_are_nearly_independent():
    effects = [
        facts({**GROUPS, "habitat.buffer": 1500, "aggregation.spread": spread})["design_effect_D"]
        for spread in (0, 60, 600)
    ]
    assert effects[0] > effects[1] > 2 > 1.3 > effects[2] >= 1


def test_predictions_repeat_and_their_noise_is_as_reported():
    runs = [facts(GROUPS, seed=seed) for seed in (1, 1, 2, 3, 4, 5)]
    assert runs[0] == runs[1]
    noise = np.std([run["rse_D_pairwise"] for run in runs[1:]], ddof=1)
    assert 0 < noise < 3 * np.mean([run["rse_D_mcse"] for run in runs]) < 0.005


def test_simulation_confirms_a_prediction():
    small = {"detectors.rows": 5, "detectors.columns": 5, "habitat.buffer": 120}
    found = facts({**GROUPS, **small, "population.density": 14}, simulations=150, jobs=1)
    simulated = found["simulation"]
    for name, predicted in (("rse_D", "rse_D_pairwise"), ("coverage_D", "coverage_D")):
        assert abs(simulated[name] - found[predicted]) < 4 * simulated[f"{name}_mcse"]
    assert simulated["rse_D"] > 1.5 * found["rse_D_none"]
    assert simulated["groups"] == pytest.approx(
        found["groups"], abs=4 * (found["groups"] / 150) ** 0.5
    )


def test_a_hopeless_layout_is_called_so():
    design = scrgroup.evaluate_design(scenario({"detectors.spacing": 900}), simulations=5, jobs=1)
    assert math.isnan(design.estimate("D", "pairwise").se)
    assert design.diagnostics["simulation"]["failures"] == {"no spatial recaptures": 5}
    assert any("D cannot be estimated" in text for text in design.warnings)
    json.dumps(design.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"detectors.spacing": 80, "population.distribution": "fixed"},
        {"detectors.occasions": 1, "detection.lambda0": 1.5},
        {"detectors.occasions": 1, "detection.lambda0": 1.5, "detectors.type": "count"},
        {"detection": {"function": "exponential", "g0": 0.4, "sigma": 20}},
    ],
)
def test_the_quick_criterion_is_close_to_the_full_prediction(changes):
    survey = Survey.of(scenario({**GROUPS, **changes}))
    quick = Search([survey]).value(np.arange(64), goal_for(survey, [survey.aggregation]))
    assert 0.99 < quick / facts({**GROUPS, **changes})["rse_D_pairwise"] < 1.05
