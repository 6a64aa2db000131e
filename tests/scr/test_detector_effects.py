"""A random effect of detectors, against quadrature, differences and simulated truth."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely
from dense_likelihood import log_likelihood
from scipy.special import logsumexp
from surveys import grid_mask, scenario, sessions_of, survey, untidy_survey, with_session

import scrgroup
from scrgroup.inference._optimise import differences
from scrgroup.scr.likelihood._detector_effects import MarginalLikelihood

MASK = grid_mask(80)
UNEVEN = {"detector_effects": {"sd": 0.7}, "detectors.occasions": 8}


def fit(data, model="g0 ~ (1 | detector)", **options):
    return scrgroup.fit(data, **{"mask": MASK, "model": model, "corrections": (), **options})


def given_effects(data, effects):
    def scaled(session):
        effort = session.detectors.effort * np.exp(effects)[:, None]
        return replace(session, detectors=replace(session.detectors, effort=effort))

    return replace(data, sessions=tuple(map(scaled, data.sessions)))


def test_laplaces_method_is_close_to_quadrature():
    layout = {"detectors.rows": 1, "detectors.columns": 3, "detectors.occasions": 5}
    data = survey({**UNEVEN, **layout, "detector_effects.sd": 1.0, "population.size": 150})
    mask = grid_mask(150)
    result = fit(data, mask=mask)
    values = {row["name"]: row["estimate"] for row in result.diagnostics["coefficients"]}
    sd, effects = values.pop("detector_sd"), result.detector_effects()
    assert sd > 0.2

    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    logs = []
    for which in map(list, itertools.product(range(5), repeat=3)):
        u = effects["effect"].to_numpy() + effects["se"].to_numpy() * nodes[which]
        joint = log_likelihood(given_effects(data, u), mask, "halfnormal", values, "poisson")
        prior = -(u @ u) / (2 * sd**2) - 3 * np.log(sd * np.sqrt(2 * np.pi))
        steps = np.log(weights[which] * effects["se"]) + nodes[which] ** 2 / 2
        logs.append(joint + prior + steps.sum())
    assert result.diagnostics["loglik"] == pytest.approx(logsumexp(logs), abs=0.05)


@pytest.mark.parametrize(
    ("detector", "model", "options"),
    [
        ("proximity", "g0 ~ bk + (1 | detector); D ~ height", {}),
        (
            "multi",
            "g0 ~ (1 | detector) + b; sigma ~ sex",
            {"likelihood": "full", "distribution": "fixed"},
        ),
        ("count", "g0 ~ (1|detector); sigma ~ mass", {}),
    ],
)
def test_the_derivatives_by_the_effects_are_those_of_the_likelihood(detector, model, options):
    data = untidy_survey(detector)
    sex = data.sessions[0].covariates["sex"].copy()
    sex[::4] = None
    first = replace(data.sessions[0], covariates={**data.sessions[0].covariates, "sex": sex})
    solution = fit(replace(data, sessions=(first, data.sessions[1])), model, **options)._solution
    marginal, point = MarginalLikelihood(solution.model, solution.likelihood), solution.coefficients
    rng = np.random.default_rng(0)
    effects, direction = rng.normal(0, 0.3, (2, 16))
    assert marginal._joint(point, 0 * effects).value == pytest.approx(
        solution.likelihood(point).value, abs=1e-4
    )
    here, up, down = (marginal._joint(point, effects + h * direction) for h in (0, 1e-3, -1e-3))
    assert here.gradient @ direction == pytest.approx((up.value - down.value) / 2e-3, abs=1e-3)
    bend = (down.gradient - up.gradient) / 2e-3
    np.testing.assert_allclose(here.information @ direction, bend, atol=5e-3)


def test_the_fit_is_the_maximum_of_the_marginal_likelihood_with_its_curvature():
    result = fit(survey(UNEVEN))
    solution = result._solution
    marginal = MarginalLikelihood(solution.model, solution.likelihood)

    def value(point):
        top, mode = marginal._mode(point)
        return top - mode.log_det / 2

    point = solution.coefficients
    gradient, hessian = differences(value, point, value(point), central=True, step=0.02)
    covariance = np.linalg.inv(-hessian)
    assert gradient @ covariance @ gradient < 0.03**2
    np.testing.assert_allclose(
        solution.variance.matrix.diagonal() ** 0.5, covariance.diagonal() ** 0.5, rtol=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_simulated_effects_are_recovered(seed):
    truth = scenario(UNEVEN)
    result = fit(truth.simulate(seed=seed))
    for name in ("D", "g0", "sigma", "detector_sd"):
        row = result.estimate(name)
        assert abs(row.estimate - truth.truth[name]) < 4 * row.se, row
    assert result.diagnostics["model"] == "D ~ 1; g0 ~ (1 | detector); sigma ~ 1"


def test_like_detectors_give_the_plain_fit_and_a_boundary():
    fits = [(fit(data := survey(seed=seed)), data) for seed in range(6)]
    at_zero = [pair for pair in fits if pair[0].estimate("detector_sd").estimate < 0.01]
    assert at_zero
    for result, data in at_zero:
        assert (result.status, "on its boundary, 0" in result.warnings[0]) == ("boundary", True)
        row, plain = result.estimate("D"), fit(data, None).estimate("D")
        assert (row.estimate, row.se) == pytest.approx((plain.estimate, plain.se), rel=0.01)
        assert result.estimate("detector_sd").lower == 0 < result.estimate("detector_sd").upper


def test_a_detector_keeps_its_effect_between_sessions_unless_it_moved():
    first, second = survey(UNEVEN), survey(UNEVEN, seed=2)
    same = fit(sessions_of(first, second)).detector_effects().groupby("session")["effect"]
    np.testing.assert_array_equal(*(part for _, part in same))
    layout = second.sessions[0].detectors
    moved = with_session(second, detectors=replace(layout, xy=layout.xy + 1))
    apart = fit(sessions_of(first, moved)).detector_effects().groupby("session")["effect"]
    assert np.abs(np.subtract(*(part.to_numpy() for _, part in apart))).max() > 0.2


def test_numbers_in_regions_add_up_with_effects():
    data, halves = survey(UNEVEN), [shapely.box(0, 0, 640, 1200), shapely.box(640, 0, 1200, 1200)]
    whole, *parts = (fit(data, region=region).estimate("N_realised") for region in (None, *halves))
    assert sum(part.estimate for part in parts) == pytest.approx(whole.estimate, rel=1e-3)
    assert all(0 < part.se < whole.se for part in parts)


def test_groups_are_found_beside_effects_and_their_false_part_is_pointed_out():
    packs = {
        "aggregation": {"kind": "fixed", "size": 4},
        "cohesion": {"kind": "shared", "strength": 0.8},
    }
    data = survey({**packs, "detectors.occasions": 8})
    result, plain = fit(data, corrections="pairwise"), fit(data, None, corrections="pairwise")
    found, expected = (f.estimate("groupmates", "pairwise").estimate for f in (result, plain))
    assert found == pytest.approx(expected)
    assert (
        result.estimate("detector_sd").lower > 0 == result.estimate("detector_sd", "pairwise").lower
    )
    assert any("detector_sd is too high" in text for text in result.warnings)


@pytest.mark.long
def test_uneven_detectors_are_no_evidence_of_groups_once_they_are_in_the_model():
    uneven = {**UNEVEN, "detector_effects.sd": 1.2}
    pairwise = [{"kind": "pairwise", "simulations": 19, "draws": 1000}]
    rejections = np.zeros(2)
    for seed in range(6):
        fits = [
            fit(survey(uneven, seed=seed), m, corrections=pairwise)
            for m in (None, "g0 ~ (1 | detector)")
        ]
        rejections += [result.tests[0].p_value <= 0.05 for result in fits]
        assert fits[1].estimate("groupmates", "pairwise").lower == 0
    assert rejections[1] <= 1 < rejections[0]
